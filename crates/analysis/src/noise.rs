//! The noise that a series has from one sample to the next, and that its long averages have.

use crate::numeric::mean;

/// The variance of the white part of a series, from neighbours' differences. The largest tenth are
/// left out, since steps live there; for normal noise that keeps 0.623 of the mean square.
pub(crate) fn white_noise(series: &[f64]) -> f64 {
    let mut squares: Vec<f64> = series
        .windows(2)
        .map(|pair| (pair[1] - pair[0]).powi(2) / 2.0)
        .collect();
    squares.sort_by(f64::total_cmp);
    mean(&squares[..squares.len() - squares.len() / 10]) / 0.623
}

/// n times the variance of a mean of n residuals, by batch means. Drift makes it larger than their
/// variance, and it is this figure that says whether a step is real.
pub(crate) fn long_run_noise(residuals: &[f64]) -> f64 {
    let of_batches = |size: usize| {
        let means: Vec<f64> = residuals
            .windows(size)
            .map(|batch| mean(batch).powi(2))
            .collect();
        mean(&means) * size as f64
    };
    let plain = of_batches(1);
    let sizes = (1..)
        .map(|power| 1 << power)
        .take_while(|size| size * 5 <= residuals.len());
    let estimates: Vec<(f64, f64)> = sizes
        .map(|size| {
            (
                of_batches(size),
                (size as f64 / residuals.len() as f64).sqrt(),
            )
        })
        .collect();
    // Few batches scatter widely, so an excess counts only once chance cannot explain it.
    if estimates
        .iter()
        .all(|(estimate, scatter)| *estimate < plain * (1.0 + 2.5 * scatter))
    {
        return plain;
    }
    // The fit has absorbed the slowest drift, which the residuals then understate.
    let largest = estimates
        .iter()
        .map(|(estimate, _)| *estimate)
        .fold(plain, f64::max);
    largest * (largest / plain).sqrt().min(3.0)
}

/// The variance of a series' mean.
pub(crate) fn variance_of_mean(values: &[f64]) -> f64 {
    let centre = mean(values);
    long_run_noise(
        &values
            .iter()
            .map(|value| value - centre)
            .collect::<Vec<_>>(),
    ) / (values.len() as f64 - 1.0).max(1.0)
}
