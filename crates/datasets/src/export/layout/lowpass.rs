//! The low-pass filter before decimation: a sinc under a Kaiser window, taken at the samples' own times.
//!
//! By Kaiser's formulas (Oppenheim and Schafer, Discrete-Time Signal Processing), a window of 20 rows with
//! β = 5.65 passes 0.32 of the grid's rate within 0.1 %, and is 60 dB down from half of that rate on.

use std::f64::consts::PI;
use std::sync::LazyLock;

use records::Reading;

/// In rows, to either side.
pub(super) const REACH: f64 = 10.0;
/// With less room than this, the row's mean is the better filter.
const LEAST_REACH: f64 = 2.0;
/// As a share of the grid's rate.
const CUT_OFF: f64 = 0.405;
const BETA: f64 = 5.65;
const STEPS: usize = 4096;

/// From the window's middle to its edge.
static WINDOW: LazyLock<Vec<f64>> = LazyLock::new(|| {
    let bessel = |x: f64| {
        let terms = (1..30).scan(1.0, |term: &mut f64, k| {
            *term *= (x / 2.0 / f64::from(k)).powi(2);
            Some(*term)
        });
        1.0 + terms.sum::<f64>()
    };
    (0..=STEPS)
        .map(|step| bessel(BETA * (1.0 - (step as f64 / STEPS as f64).powi(2)).sqrt()))
        .collect()
});

/// The filtered value at `t`, from readings that are all good and have no gap. Near their ends the
/// window narrows, so that it stays centred; `None` where there is no room for it.
pub(super) fn at(unbroken: &[Reading], t: f64, rate: f64) -> Option<f64> {
    let reach = (REACH / rate)
        .min(t - unbroken.first()?.t)
        .min(unbroken.last()?.t - t);
    if reach * rate < LEAST_REACH {
        return None;
    }
    let [from, to] =
        [t - reach, t + reach].map(|edge| unbroken.partition_point(|reading| reading.t < edge));
    // Measured from one sample, a steady value comes through to its last digit.
    let level = unbroken.get(from)?.value;
    let mut sum = 0.0;
    let mut total = 0.0;
    for index in from..to {
        let reading = unbroken[index];
        let phase = 2.0 * PI * CUT_OFF * rate * (unbroken[index].t - t);
        // Each sample stands for the time between its neighbours, which allows for jitter.
        let share =
            unbroken[(index + 1).min(unbroken.len() - 1)].t - unbroken[index.saturating_sub(1)].t;
        let window =
            WINDOW[(((reading.t - t).abs() / reach * STEPS as f64).round() as usize).min(STEPS)];
        let weight = share
            * window
            * if phase == 0.0 {
                1.0
            } else {
                phase.sin() / phase
            };
        sum += weight * (reading.value - level);
        total += weight;
    }
    (total > 0.0).then(|| level + sum / total)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The largest error at 1 Hz, against a tone of amplitude 1 times `gain`.
    fn error(frequency: f64, gain: f64) -> f64 {
        let tone = |t: f64| (2.0 * PI * frequency * t + 1.0).sin();
        let reading = |t: f64| Reading {
            t,
            raw: None,
            value: 1e5 + tone(t),
            quality: records::Quality::Good,
        };
        let readings: Vec<Reading> = (0..2500)
            .map(|index| reading(0.013 + f64::from(index) / 25.0))
            .collect();
        (11..89)
            .map(f64::from)
            .map(|t| (at(&readings, t, 1.0).unwrap() - 1e5 - gain * tone(t)).abs())
            .fold(0.0, f64::max)
    }

    #[test]
    fn it_passes_what_the_grid_can_hold_without_delay_and_stops_the_rest() {
        for frequency in [0.01, 0.1, 0.2, 0.3] {
            assert!(
                error(frequency, 1.0) < 2e-3,
                "{frequency} Hz: {}",
                error(frequency, 1.0)
            );
        }
        for frequency in [0.5, 0.55, 0.7, 1.0, 1.4, 3.3, 12.0] {
            assert!(
                error(frequency, 0.0) < 1.2e-3,
                "{frequency} Hz: {}",
                error(frequency, 0.0)
            );
        }
    }
}
