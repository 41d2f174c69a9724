//! Empirical mode decomposition (Belmashkan 2020, 4.2.1): a signal as a sum of ever slower oscillations.

use serde::{Deserialize, Serialize};

use crate::numeric::{mean, variance};

const MOST_MODES: usize = 10;
/// A fixed number of siftings keeps the modes of two records comparable.
const SIFTINGS: usize = 10;

/// An intrinsic mode function.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Mode {
    /// From its zero crossings.
    pub frequency_hz: f64,
    pub rms: f64,
    /// Its share of the signal's variance.
    pub energy_share: f64,
}

impl Mode {
    /// Only this many samples are decomposed.
    pub const MOST_SAMPLES: usize = 1 << 15;

    /// The modes of evenly spaced samples, fastest first.
    pub fn decompose(samples: &[f64], rate: f64) -> Vec<Self> {
        let mut rest = samples[..samples.len().min(Self::MOST_SAMPLES)].to_vec();
        let total = variance(&rest);
        let mut modes = Vec::new();
        while modes.len() < MOST_MODES
            && let Some(mode) = (0..SIFTINGS).try_fold(rest.clone(), |mode, _| sift(mode))
        {
            let crossings = mode
                .windows(2)
                .filter(|pair| (pair[0] < 0.0) != (pair[1] < 0.0))
                .count();
            let power = mean(&mode.iter().map(|value| value * value).collect::<Vec<_>>());
            modes.push(Self {
                frequency_hz: crossings as f64 * rate / (2 * mode.len()) as f64,
                rms: power.sqrt(),
                energy_share: power / total,
            });
            rest.iter_mut()
                .zip(mode)
                .for_each(|(rest, mode)| *rest -= mode);
        }
        modes
    }
}

/// Takes off the mean of the two envelopes. `None` when too few extremes are left to draw them.
fn sift(mut signal: Vec<f64>) -> Option<Vec<f64>> {
    let [upper, lower] = [1.0, -1.0].map(|sign| envelope(&signal, sign));
    signal
        .iter_mut()
        .zip(upper?.into_iter().zip(lower?))
        .for_each(|(value, (upper, lower))| *value -= 0.5 * (upper + lower));
    Some(signal)
}

/// A natural cubic spline through the peaks or the troughs, with two mirrored past each end.
fn envelope(signal: &[f64], sign: f64) -> Option<Vec<f64>> {
    let is_top = |i: &usize| {
        sign * signal[*i] > sign * signal[i - 1] && sign * signal[*i] >= sign * signal[i + 1]
    };
    let tops: Vec<(f64, f64)> = (1..signal.len().saturating_sub(1))
        .filter(is_top)
        .map(|i| (i as f64, signal[i]))
        .collect();
    let [a, b, .., c] = tops[..] else { return None };
    let mirror = |about: f64, (at, value): (f64, f64)| (2.0 * about - at, value);
    let last = (signal.len() - 1) as f64;
    let knots = [
        &[mirror(0.0, b), mirror(0.0, a)],
        &tops[..],
        &[mirror(last, c), mirror(last, tops[tops.len() - 2])],
    ]
    .concat();

    // The second derivatives, by the Thomas algorithm.
    let mut ratios = vec![0.0; knots.len()];
    let mut bends = vec![0.0; knots.len()];
    for i in 1..knots.len() - 1 {
        let before = knots[i].0 - knots[i - 1].0;
        let after = knots[i + 1].0 - knots[i].0;
        let turn = (knots[i + 1].1 - knots[i].1) / after - (knots[i].1 - knots[i - 1].1) / before;
        let pivot = 2.0 * (before + after) - before * ratios[i - 1];
        ratios[i] = after / pivot;
        bends[i] = (6.0 * turn - before * bends[i - 1]) / pivot;
    }
    (1..knots.len() - 1)
        .rev()
        .for_each(|i| bends[i] -= ratios[i] * bends[i + 1]);
    let mut knot = 0;
    let value = |i: usize| {
        while knots[knot + 1].0 < i as f64 {
            knot += 1;
        }
        let width = knots[knot + 1].0 - knots[knot].0;
        let along = (i as f64 - knots[knot].0) / width;
        let side = |knot: usize, share: f64| {
            share * knots[knot].1 + (share.powi(3) - share) * bends[knot] * width * width / 6.0
        };
        side(knot, 1.0 - along) + side(knot + 1, along)
    };
    Some((0..signal.len()).map(value).collect())
}
