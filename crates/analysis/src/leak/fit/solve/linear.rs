//! Linear least squares with bounds, which are stiff springs that act from one side.

use nalgebra::{DMatrix, DVector};

/// The problem about one value of its unknowns.
pub(super) struct Linear {
    /// The whitened residuals and their slopes, with a row for each sensor and each prior.
    pub(super) residuals: DVector<f64>,
    pub(super) slopes: DMatrix<f64>,
    /// What must not be negative, and its slopes. The first `of_cause` hold even if the ends changed.
    pub(super) bounds: DVector<f64>,
    pub(super) bound_slopes: DMatrix<f64>,
    pub(super) of_cause: usize,
    pub(super) whitener: DMatrix<f64>,
}

impl Linear {
    /// The best step within the first `count` bounds, and its χ².
    pub(super) fn step(&self, count: usize) -> Option<(DVector<f64>, f64)> {
        let plain = self.slopes.tr_mul(&self.slopes);
        let pull = self.slopes.tr_mul(&self.residuals);
        let mut active: Vec<usize> = Vec::new();
        let mut best: Option<(DVector<f64>, f64)> = None;
        for _ in 0..=2 * count {
            let mut normal = plain.clone();
            let mut right = pull.clone();
            for bound in &active {
                let slope = self.bound_slopes.row(*bound).transpose();
                normal.ger(1.0, &slope, &slope, 1.0);
                right.axpy(-self.bounds[*bound], &slope, 1.0);
            }
            let step = normal.cholesky()?.solve(&right);
            let values = self.bounds.rows(0, count) + self.bound_slopes.rows(0, count) * &step;
            let broken: f64 = values.iter().map(|value| value.min(0.0).powi(2)).sum();
            let misfit = (&self.residuals - &self.slopes * &step).norm_squared() + broken;
            if best.as_ref().is_none_or(|(_, least)| misfit < *least) {
                best = Some((step, misfit));
            }
            let held = active.len();
            active.retain(|bound| values[*bound] < 0.0);
            let worst = (0..count)
                .filter(|bound| values[*bound] < -0.1 && !active.contains(bound))
                .min_by(|a, b| values[*a].total_cmp(&values[*b]));
            if active.len() == held && worst.is_none() {
                break;
            }
            active.extend(worst);
        }
        best
    }
}
