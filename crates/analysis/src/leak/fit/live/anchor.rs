//! Learns a leak-free state from the latest seconds, and compares later ones with it.

use nalgebra::{DMatrix, DVector};

use super::{LEARNING, LeakWatch, RECENT, Valves};
use crate::leak::fit::baseline::{Baseline, can_show_a_leak};
use crate::leak::fit::changes::Change;
use crate::leak::fit::drift::Estimate;
use crate::leak::fit::model::{Reads, Sensor};
use crate::leak::fit::observed::Circumstances;
use crate::leak::fit::solve::Observed;
use crate::leak::{Line, screen};
use crate::numeric::{StraightLine, extent, mean, median, spread};

/// Readings that move by less than this share while they are learned are steady.
const STEADY: f64 = 0.005;

/// A leak-free state, as some of the sensors see it.
pub(super) struct Anchor {
    pub(super) sensors: Vec<usize>,
    pub(super) baseline: Baseline,
    pub(super) readings: DVector<f64>,
    /// The variance of one second's reading.
    pub(super) noise: DVector<f64>,
    /// What a change of each reading is a share of: the flow, or the pipe's friction.
    pub(super) units: DVector<f64>,
    pub(super) kelvin: Option<f64>,
    /// How much the temperature differed along the pipe.
    pub(super) unevenness: f64,
    /// How long each sensor keeps one value.
    pub(super) holds: Vec<f64>,
    pub(super) t: f64,
}

/// The whole set of sensors, and the two meters alone for a change that the whole set cannot explain.
pub(super) struct Learned {
    pub(super) all: Anchor,
    pub(super) meters: Option<Anchor>,
}

impl Anchor {
    /// The same state without one sensor, if the others can still show a leak.
    fn without(&self, sensor: usize, line: &Line) -> Option<Self> {
        let index = self.sensors.iter().position(|own| *own == sensor)?;
        let mut described = self.baseline.model.sensors[..self.sensors.len()].to_vec();
        let (mut sensors, mut holds) = (self.sensors.clone(), self.holds.clone());
        described.remove(index);
        sensors.remove(index);
        holds.remove(index);
        let [readings, noise, units] = [&self.readings, &self.noise, &self.units]
            .map(|values| values.clone().remove_row(index));
        let described = Some(described).filter(|described| can_show_a_leak(line, described))?;
        let baseline = Baseline::new(
            line,
            self.kelvin.unwrap_or(line.nominal_temperature),
            described,
            readings.as_slice().to_vec(),
        );
        Some(Self {
            sensors,
            baseline: baseline.ok()?,
            readings,
            noise,
            units,
            holds,
            ..*self
        })
    }
}

impl Learned {
    /// Learning afresh would take in a leak that opens meanwhile.
    pub(super) fn without(self, sensor: usize, line: &Line) -> Option<Self> {
        let meters = self
            .meters
            .filter(|meters| !meters.sensors.contains(&sensor));
        match self.all.without(sensor, line) {
            Some(all) => Some(Self { all, meters }),
            None => meters.map(|all| Self { all, meters: None }),
        }
    }
}

impl LeakWatch {
    /// The mean temperature of the latest seconds, and its range in the liquid that is in the pipe.
    fn temperature(&self, seconds: usize, transit: f64) -> (Option<f64>, f64) {
        let latest = |count: usize| {
            Vec::from_iter(
                self.seconds
                    .iter()
                    .rev()
                    .take(count)
                    .filter_map(|second| second.kelvin),
            )
        };
        let (low, high) = extent(
            latest((1.3 * transit) as usize + RECENT)
                .chunks_exact(RECENT)
                .map(mean),
        );
        (
            Some(mean(&latest(seconds))).filter(|kelvin| kelvin.is_finite()),
            (high - low).max(0.0),
        )
    }

    /// The state of the latest seconds, if they are steady.
    pub(super) fn learned(&self) -> Result<Option<Learned>, String> {
        if self.seconds.len() < LEARNING {
            return Ok(None);
        }
        let is_heard = |sensor: &usize| {
            let readings = self.column(*sensor, 0..LEARNING);
            5 * readings.len() >= 4 * LEARNING
                && !(self.frozen.contains(sensor)
                    && readings.windows(2).all(|pair| pair[0] == pair[1]))
        };
        let heard: Vec<usize> = (0..self.sensors.len()).filter(is_heard).collect();
        let meters: Vec<usize> = heard
            .iter()
            .copied()
            .filter(|sensor| self.sensors[*sensor].reads.is_flow())
            .collect();
        let mut unheld = self.line.clone();
        unheld.pipe.outlet_pressure = None;
        let by_meters = || self.anchor(&unheld, meters.clone());
        Ok(match self.anchor(&self.line, heard.clone()) {
            Ok(Some(all)) => Some(Learned {
                all,
                meters: if heard == meters {
                    None
                } else {
                    by_meters().ok().flatten()
                },
            }),
            Ok(None) => None,
            Err(reason) => by_meters()
                .map_err(|_| reason)?
                .map(|all| Learned { all, meters: None }),
        })
    }

    fn anchor(&self, line: &Line, sensors: Vec<usize>) -> Result<Option<Anchor>, String> {
        let described: Vec<Sensor> = sensors
            .iter()
            .map(|sensor| self.sensors[*sensor].clone())
            .collect();
        if !can_show_a_leak(line, &described) {
            return Err("too few of its sensors have good readings".to_owned());
        }
        let columns: Vec<Vec<f64>> = sensors
            .iter()
            .map(|sensor| self.column(*sensor, 0..LEARNING))
            .collect();
        let trend = |values: &Vec<f64>| {
            StraightLine::of(
                &Vec::from_iter((0..values.len()).map(|second| second as f64)),
                values,
            )
        };
        let trends: Vec<StraightLine> = columns.iter().map(trend).collect();
        let readings: Vec<f64> = trends.iter().map(|trend| trend.centre[1]).collect();
        let noise = |(trend, reading): (&StraightLine, &f64)| {
            (trend.misfit / (LEARNING - 2) as f64).max((1e-6 * reading).powi(2))
        };
        let noise = DVector::from_iterator(sensors.len(), trends.iter().zip(&readings).map(noise));
        if let Some(meter) = described.iter().position(|sensor| sensor.reads.is_flow())
            && screen::is_no_flow(readings[meter], spread(&columns[meter]))
        {
            return Ok(None);
        }
        let (kelvin, _) = self.temperature(LEARNING, 0.0);
        let baseline = Baseline::new(
            line,
            kelvin.unwrap_or(line.nominal_temperature),
            described.clone(),
            readings.clone(),
        );
        let baseline = baseline.map_err(|why| why.to_string())?;
        let friction: f64 = baseline.model.work_out(&baseline.state).losses.iter().sum();
        let unit = |(sensor, reading): (&Sensor, &f64)| {
            if sensor.reads.is_flow() {
                *reading
            } else {
                friction
            }
        };
        let units =
            DVector::from_iterator(sensors.len(), described.iter().zip(&readings).map(unit));
        // A reading that bends is on its way somewhere, so its noise is taken from one second to the next.
        let is_steady = |sensor: usize| {
            let (low, high) = extent(columns[sensor].chunks_exact(LEARNING / 5).map(mean));
            high - low
                < STEADY * units[sensor] + 3.0 * crate::noise::white_noise(&columns[sensor]).sqrt()
        };
        let hold =
            |values: &Vec<f64>| match values.windows(2).filter(|pair| pair[0] != pair[1]).count() {
                0 | 1 => 0.0,
                changes => LEARNING as f64 / changes as f64,
            };
        Ok((0..sensors.len()).all(is_steady).then(|| Anchor {
            holds: columns.iter().map(hold).collect(),
            unevenness: self.temperature(LEARNING, baseline.model.transit()).1,
            readings: DVector::from_vec(readings),
            t: self.seconds.back().map_or(0.0, |second| second.t),
            sensors,
            baseline,
            noise,
            units,
            kelvin,
        }))
    }

    /// The latest readings against a state. `None` until there are enough of them.
    pub(super) fn observe(&self, anchor: &Anchor, valves: Valves) -> Option<Observed> {
        /// A sensor that lags is behind by at most this share of what the readings have just done.
        const BEHIND: f64 = 0.5;
        /// The watch is asked every second of a night, so it always allows for the drift of so many seconds.
        const LEAST_DRIFT: f64 = 1800.0;
        /// In K: how much the temperature may differ along the pipe with no sign at the thermometer.
        const UNEVEN: f64 = 0.02;
        /// In Pa, and again for each kelvin. A transducer's zero errs by a share of its span, however little it reads.
        const OF_SPAN: f64 = 15.0;
        /// The share of a change of flow by which an open leak valve's part of the flow may change.
        const OF_VALVE: f64 = 0.1;
        let hold = anchor.holds.iter().copied().fold(0.0, f64::max);
        let lag = anchor.baseline.lag(hold);
        let back = RECENT + lag.ceil() as usize;
        if self.seconds.len() < back + 2 {
            return None;
        }
        let count = anchor.sensors.len();
        let level = |back: std::ops::Range<usize>| {
            DVector::from_iterator(
                count,
                anchor
                    .sensors
                    .iter()
                    .map(|sensor| median(self.column(*sensor, back.clone()))),
            )
        };
        let [now, first, last] = [0..RECENT, back..back + 2, 0..2].map(level);
        let by = now - &anchor.readings;
        let moved = (last - first).abs() - 3.0 * anchor.noise.map(f64::sqrt);
        if by.iter().chain(&moved).any(|value| !value.is_finite()) {
            return None;
        }
        let motion = moved.component_div(&anchor.units).max().max(0.0);
        let mut variances = &anchor.noise * 0.75;
        if valves == Valves::Open {
            // A leak lowers the outflow, and the pump moves the inflow too.
            let pumped = anchor
                .sensors
                .iter()
                .position(|sensor| matches!(self.sensors[*sensor].reads, Reads::Inflow(_)));
            let shares = by.component_div(&anchor.units).abs();
            variances +=
                (&anchor.units * OF_VALVE * pumped.map_or(shares.max(), |meter| shares[meter]))
                    .map(|error| error * error);
        }
        let (kelvin, unevenness) = self.temperature(RECENT, anchor.baseline.model.transit());
        let warming = kelvin.zip(anchor.kelvin).map(|(now, then)| now - then);
        for (variance, sensor) in variances.iter_mut().zip(&anchor.sensors) {
            if let Reads::Pressure(_) = self.sensors[*sensor].reads {
                *variance += (OF_SPAN * (1.0 + warming.unwrap_or(0.0).abs())).powi(2);
            }
        }
        let change = Change {
            by,
            covariance: DMatrix::from_diagonal(&variances),
            rates: &anchor.units * (BEHIND * motion / lag),
            warming: warming.map(|value| Estimate {
                value,
                variance: 0.0,
            }),
        };
        let per_kelvin = anchor.baseline.thinning.0.abs();
        let circumstances = Circumstances {
            elapsed: (self.seconds.back()?.t - anchor.t).max(LEAST_DRIFT),
            hold,
            uneven: per_kelvin * UNEVEN.hypot(0.5 * unevenness.hypot(anchor.unevenness)),
        };
        let mut observed = anchor.baseline.observe(&change, circumstances);
        observed.friction.1 = observed.friction.1.hypot(circumstances.uneven);
        Some(observed)
    }
}
