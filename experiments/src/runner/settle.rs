//! Whether a channel's mean has stopped moving, be the signal quiet or slugging.

use plan::Tolerance;

const BATCHES: usize = 8;
/// Swings through the mean in each half of a window, for their scatter to be taken as slugging.
const CYCLES: usize = 4;

/// A stationary mean.
#[derive(Debug, Clone, Copy)]
pub(super) struct Level {
    pub(super) mean: f64,
    /// The standard error of the mean.
    pub(super) error: f64,
    /// The seconds that it took to tell.
    pub(super) window: f64,
}

/// Looks at the last `window` seconds of samples since `start`, and then at ever longer stretches,
/// since slow slugs need several cycles to show their mean. A control loop's channel must also be
/// at its `target`.
pub(super) fn level(
    samples: &[(f64, f64)],
    start: f64,
    now: f64,
    window: f64,
    within: Tolerance,
    target: Option<f64>,
) -> Option<Level> {
    let windows = (0..)
        .map(|step| window * 1.5f64.powi(step))
        .take_while(|window| *window <= now - start + 1e-6);
    windows
        .filter_map(|window| stationary(samples, now, window, within))
        .find(|(level, tolerance)| {
            target.is_none_or(|target| {
                (level.mean - target).abs() <= tolerance.max(2.0 * level.error)
            })
        })
        .map(|(level, _)| level)
}

/// The level over one window and the tolerance there, if the mean holds.
fn stationary(
    samples: &[(f64, f64)],
    now: f64,
    window: f64,
    within: Tolerance,
) -> Option<(Level, f64)> {
    let index = |batch: usize| {
        samples.partition_point(|(t, _)| *t < now - window * (1.0 - batch as f64 / BATCHES as f64))
    };
    let average =
        |part: &[(f64, f64)]| part.iter().map(|(_, value)| value).sum::<f64>() / part.len() as f64;
    let means: [f64; BATCHES] =
        std::array::from_fn(|batch| average(&samples[index(batch)..index(batch + 1)]));
    let count = BATCHES as f64;
    // A batch with no samples makes this NaN: a gap is never taken for calm.
    let mean = Some(means.iter().sum::<f64>() / count).filter(|mean| mean.is_finite())?;
    let tolerance = within.at(mean);

    // A straight line through the batch means gives the drift across the window, and its error.
    let place = |batch: usize| (batch as f64 + 0.5) / count - 0.5;
    let spread: f64 = (0..BATCHES).map(|batch| place(batch).powi(2)).sum();
    let drift = (0..BATCHES)
        .map(|batch| place(batch) * means[batch])
        .sum::<f64>()
        / spread;
    let misses = (0..BATCHES).map(|batch| (means[batch] - mean - drift * place(batch)).powi(2));
    let scatter = (misses.sum::<f64>() / (count - 2.0)).sqrt();
    let drift_error = scatter / spread.sqrt();

    // Slugs never hold a batch within the tolerance. Their mean is stationary when they swing about
    // it all through the window, and what drift there is is no more than they cause by chance.
    let quiet = drift.abs() + 2.0 * drift_error <= tolerance;
    let halves = [
        index(0)..index(BATCHES / 2),
        index(BATCHES / 2)..index(BATCHES),
    ];
    let swinging = || {
        halves
            .into_iter()
            .all(|half| cycles(&samples[half], mean) >= CYCLES)
            && drift.abs() <= tolerance.max(0.5 * drift_error)
    };
    (quiet || swinging()).then_some((
        Level {
            mean,
            error: scatter / count.sqrt(),
            window,
        },
        tolerance,
    ))
}

/// How often the samples rise through the mean, by a margin that ripple does not reach.
fn cycles(samples: &[(f64, f64)], mean: f64) -> usize {
    let margin = 0.4
        * samples
            .iter()
            .map(|(_, value)| (value - mean).abs())
            .sum::<f64>()
        / samples.len() as f64;
    let mut sides: Vec<bool> = samples
        .iter()
        .filter(|(_, value)| (value - mean).abs() > margin)
        .map(|(_, value)| *value > mean)
        .collect();
    sides.dedup();
    sides.len() / 2
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_distr::StandardNormal;

    use super::*;

    /// When a signal at 10 Hz with noise of 0.1 is first found to hold within 1 % for 20 s, within five minutes.
    fn settles_at(target: Option<f64>, signal: impl Fn(f64) -> f64) -> Option<f64> {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        let noisy = |t: f64| (t, signal(t) + 0.1 * rng.sample::<f64, _>(StandardNormal));
        let samples: Vec<_> = (0..3000)
            .map(|i| f64::from(i) / 10.0)
            .map(noisy)
            .filter(|(_, value)| value.is_finite())
            .collect();
        (1..300)
            .map(f64::from)
            .find(|now| level(&samples, 0.0, *now, 20.0, Tolerance::OfMean(0.01), target).is_some())
    }

    fn slugs(t: f64) -> f64 {
        if (t + (t / 3.0).sin()) % 8.0 < 2.0 {
            60.0
        } else {
            0.0
        }
    }

    #[test]
    fn a_steady_signal_settles_after_one_window() {
        assert_eq!(settles_at(None, |_| 100.0), Some(20.0));
    }

    /// 100 (1 - e^(-t/10)) gains less than 1 % over the last 20 s from t = 65 s on.
    #[test]
    fn an_approach_settles_when_its_drift_is_within_the_tolerance() {
        let time = settles_at(None, |t| 100.0 * (1.0 - (-t / 10.0).exp())).unwrap();
        assert!((63.0..72.0).contains(&time), "{time}");
    }

    #[test]
    fn slugging_settles_once_several_cycles_have_passed() {
        let time = settles_at(None, |t| 100.0 + slugs(t)).unwrap();
        assert!((56.0..110.0).contains(&time), "{time}");
    }

    #[test]
    fn a_drift_a_gap_or_a_missed_target_never_settles() {
        assert_eq!(settles_at(None, |t| 100.0 + 0.2 * t), None);
        assert_eq!(settles_at(None, |t| 100.0 + 0.5 * t + slugs(t)), None);
        assert_eq!(
            settles_at(None, |t| if t < 10.0 { 100.0 } else { f64::NAN }),
            None
        );
        assert_eq!(settles_at(Some(110.0), |_| 100.0), None);
    }
}
