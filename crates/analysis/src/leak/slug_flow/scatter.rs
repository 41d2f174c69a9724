//! How far the rows' means move by chance, and how they move together.

use std::f64::consts::PI;
use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use super::Rows;

pub(super) struct Scatter {
    /// The second stretch's means less the first's.
    pub(super) change: DVector<f64>,
    pub(super) covariance: DMatrix<f64>,
    pub(super) freedom: f64,
}

/// A mean whose weights fade over `fade` blocks at each end, so that a slug which an end cuts counts little.
/// Also gives how many blocks it is worth.
fn faded_mean(rows: &Rows, blocks: &Range<usize>, fade: usize) -> (DVector<f64>, f64) {
    let mut sum = DVector::zeros(rows.values.ncols());
    let mut total = 0.0;
    let mut squares = 0.0;
    for k in blocks.clone() {
        let from_end = ((k - blocks.start).min(blocks.end - 1 - k) as f64 + 0.5) / fade as f64;
        let weight = (0.5 * PI * from_end.min(1.0)).sin().powi(2);
        sum.iter_mut()
            .zip(rows.values.row(k))
            .for_each(|(sum, value)| *sum += weight * value);
        total += weight;
        squares += weight * weight;
    }
    (sum / total, total * total / squares)
}

/// One block's long-run covariance from overlapping Hann batches (Welch's estimate at 0 Hz), and its degrees of freedom.
fn long_run(
    rows: &Rows,
    stretches: [&Range<usize>; 2],
    means: &[DVector<f64>; 2],
    batch: usize,
) -> (DMatrix<f64>, f64) {
    let mut sum = DMatrix::zeros(means[0].len(), means[0].len());
    let mut count = 0.0;
    let mut freedom = 0.0;
    for (blocks, centre) in stretches
        .into_iter()
        .zip(means)
        .filter(|(blocks, _)| blocks.len() >= 2 * batch)
    {
        for start in (blocks.start..=blocks.end - batch).step_by((batch / 4).max(1)) {
            let (mean, worth) = faded_mean(rows, &(start..start + batch), batch.div_ceil(2));
            let apart = mean - centre;
            let share = worth / blocks.len() as f64;
            sum += &apart * apart.transpose() * worth / (1.0 - share);
            count += 1.0;
        }
        freedom += 2.08 * (blocks.len() as f64 / batch as f64 - 1.0);
    }
    (sum / count, freedom)
}

impl Scatter {
    /// `None` if the stretches are too short to measure it.
    pub(super) fn of(rows: &Rows, stretches: [&Range<usize>; 2]) -> Option<Self> {
        let columns = rows.values.ncols() as f64;
        let total = stretches[0].len() + stretches[1].len();
        let batch = rows.batch.max(total / 60).min(total / 10).max(2);
        if stretches.iter().any(|blocks| blocks.len() < rows.batch) {
            return None;
        }
        let [(first, first_worth), (second, second_worth)] =
            stretches.map(|blocks| faded_mean(rows, blocks, rows.batch.div_ceil(3)));
        let means = [first, second];
        let (covariance, freedom) = long_run(rows, stretches, &means, batch);
        if freedom < columns + 6.0 {
            return None;
        }
        // Slow swings show only in longer batches. They are few, so an excess counts once chance cannot explain it.
        let (slow, slow_freedom) = long_run(rows, stretches, &means, 3 * batch);
        let ridge = DMatrix::from_diagonal(&(covariance.diagonal() * 1e-3))
            + DMatrix::identity(slow.nrows(), slow.nrows()) * 1e-14;
        let covariance = covariance + ridge;
        let ratio = (covariance.clone().try_inverse()? * slow).trace() / columns;
        let wander = if ratio > 1.0 + 2.0 * (2.0 / (columns * slow_freedom)).sqrt() {
            ratio * ratio
        } else {
            1.0
        };
        // A covariance that was itself measured makes a fit look surer than it is (Rao 1967).
        let estimated =
            freedom * (freedom - 1.0) / ((freedom - columns + 1.0) * (freedom - columns));
        let covariance =
            covariance * (wander * estimated * (first_worth.recip() + second_worth.recip()));
        Some(Self {
            change: &means[1] - &means[0],
            covariance,
            freedom: freedom - columns + 1.0,
        })
    }
}
