//! Takes spikes and noise out of a series, and leaves its fronts sharp.

use crate::numeric::median;

/// A value far from the median of the five about it gives way to that median, which a step or a ramp equals.
pub(super) fn without_spikes(values: &[f64], noise: f64) -> Vec<f64> {
    let clean = |(k, value): (usize, &f64)| {
        let from = k.saturating_sub(2).min(values.len().saturating_sub(5));
        let usual = median(values[from..].iter().take(5).copied());
        if (value - usual).abs() > 8.0 * noise {
            usual
        } else {
            *value
        }
    };
    values.iter().enumerate().map(clean).collect()
}

/// Haar wavelets at every shift, less the details that white noise could make (Coifman and Donoho 1995).
/// Call it with a `span` of 1.
pub(super) fn shrink(values: &[f64], noise: f64, span: usize) -> Vec<f64> {
    let count = values.len();
    if span > 64 || 2 * span > count {
        return values.to_vec();
    }
    let pairs = || values.iter().zip(&values[span..]);
    let noise = noise / std::f64::consts::SQRT_2;
    let means = shrink(
        &pairs().map(|(a, b)| 0.5 * (a + b)).collect::<Vec<_>>(),
        noise,
        2 * span,
    );
    let details: Vec<f64> = pairs()
        .map(|(a, b)| 0.5 * (b - a))
        .map(|half| if half.abs() > 3.5 * noise { half } else { 0.0 })
        .collect();
    let rebuilt = |k: usize| {
        let as_first = means.get(k).map(|mean| mean - details[k]);
        let as_second = k.checked_sub(span).map(|k| means[k] + details[k]);
        as_first
            .zip(as_second)
            .map(|(a, b)| 0.5 * (a + b))
            .or(as_first)
            .or(as_second)
            .unwrap_or(values[k])
    };
    (0..count).map(rebuilt).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_stays_and_ripple_and_a_spike_go() {
        let step = |k: usize| if k < 150 { 0.0 } else { 30.0 };
        let mut noisy: Vec<f64> = (0..300).map(|k| step(k) + (2.4 * k as f64).sin()).collect();
        noisy[40] = 500.0;
        let clean = shrink(&without_spikes(&noisy, 0.7), 0.7, 1);
        assert!(
            clean
                .iter()
                .enumerate()
                .all(|(k, value)| (value - step(k)).abs() < 1.0)
        );
        assert!(clean[..100].iter().all(|value| value.abs() < 0.2));
    }
}
