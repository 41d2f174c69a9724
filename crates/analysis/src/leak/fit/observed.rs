//! Gives a change of the readings the errors that its noise does not show: drift, lag, line pack and temperature.

use nalgebra::{DMatrix, DVector};

use super::baseline::{Baseline, drift_in};
use super::changes::Change;
use super::drift::Estimate;
use super::model::Reads;
use super::priors;
use super::solve::Observed;
use crate::numeric::{extent, mean};

/// How a change came about.
#[derive(Clone, Copy)]
pub(super) struct Circumstances {
    /// The seconds in which the sensors and the liquid may have drifted unseen.
    pub(super) elapsed: f64,
    /// The longest that a sensor keeps one value.
    pub(super) hold: f64,
    /// How much the sections' frictions may have changed apart from each other.
    pub(super) uneven: f64,
}

impl Baseline {
    /// The seconds by which one sensor may follow a change later than another.
    pub(super) fn lag(&self, hold: f64) -> f64 {
        priors::LAG.max(hold).max(2.0 * self.crossing)
    }

    pub(super) fn observe(
        &self,
        change: &Change,
        Circumstances {
            elapsed,
            hold,
            uneven,
        }: Circumstances,
    ) -> Observed {
        /// A held outlet pressure is held to this share of what the taps do.
        const HELD: f64 = 0.003;
        /// In seconds. Nothing drifts in a shorter time but what the trend has taken out.
        const SUDDEN: f64 = 20.0;
        let count = self.model.sensors.len();
        let measured = change.by.len();
        let in_model = |values: &DVector<f64>| {
            values
                .component_mul(&self.scales)
                .resize_vertically(count, 0.0)
        };
        let by = in_model(&change.by);
        let rates = in_model(&change.rates);
        let scales = DMatrix::from_diagonal(&self.scales);
        let mut covariance = (&scales * &change.covariance * &scales).resize(count, count, 0.0);
        let taps: Vec<usize> = (0..count)
            .filter(|tap| matches!(self.model.sensors[*tap].reads, Reads::Pressure(_)))
            .collect();
        let filling = Some(mean(&Vec::from_iter(taps.iter().map(|tap| rates[*tap]))))
            .filter(|rate| rate.is_finite());
        let elapsed = if elapsed < SUDDEN { 0.0 } else { elapsed };
        let drift = self.drift(elapsed);
        for (index, sensor) in self.model.sensors.iter().enumerate() {
            let own = if index >= measured {
                (HELD * extent(taps.iter().map(|tap| by[*tap].abs())).1)
                    .max(1e-6 * self.readings.amax())
                    .max(0.01)
            } else if sensor.reads.is_flow() {
                self.packing * filling.unwrap_or(0.0)
            } else {
                0.0
            };
            covariance[(index, index)] +=
                own.powi(2) + drift[index].powi(2) + (self.lag(hold) * rates[index]).powi(2);
        }
        Observed {
            change: by,
            covariance,
            friction: self.friction_after(change.warming, elapsed),
            uneven,
            is_slow: elapsed > 0.0,
        }
    }

    /// What a change of temperature does to ln(friction), and the error of that.
    fn friction_after(&self, warming: Option<Estimate>, elapsed: f64) -> (f64, f64) {
        let (per_kelvin, has_law) = self.thinning;
        let Some(Estimate { value, variance }) = warming else {
            return (0.0, per_kelvin.abs() * priors::WARMING * drift_in(elapsed));
        };
        let unseen = per_kelvin.abs() * priors::UNSEEN_WARMING * drift_in(elapsed);
        let is_real = value * value > 9.0 * variance;
        let (effect, unseen) = if is_real || elapsed > 0.0 {
            (
                per_kelvin * value,
                unseen.hypot(per_kelvin * variance.sqrt()),
            )
        } else {
            (0.0, unseen)
        };
        match has_law {
            true => (effect, unseen.hypot(priors::THERMAL_LAW * effect)),
            false => (0.0, unseen.hypot(effect)),
        }
    }
}
