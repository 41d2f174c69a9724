//! Least squares with priors.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

/// One unknown: its column, and its prior standard deviation over the noise's (infinite for none).
#[derive(Clone)]
pub(super) struct Term {
    pub(super) column: DVector<f64>,
    pub(super) prior: f64,
}

impl Term {
    pub(super) fn free(column: DVector<f64>) -> Self {
        Self {
            column,
            prior: f64::INFINITY,
        }
    }
}

/// A linear model, ready to be fitted to any series of its length.
pub(super) struct Model {
    design: DMatrix<f64>,
    /// The coefficients' covariance for noise of variance 1.
    pub(super) covariance: DMatrix<f64>,
    penalties: DVector<f64>,
    ln_determinant: f64,
}

pub(super) struct Fit {
    pub(super) coefficients: DVector<f64>,
    pub(super) residuals: DVector<f64>,
    /// The residuals' sum of squares plus the priors' penalty.
    pub(super) cost: f64,
}

impl Model {
    /// `None` when the terms cannot be told apart.
    pub(super) fn new(terms: &[Term]) -> Option<Self> {
        let design = DMatrix::from_columns(
            &terms
                .iter()
                .map(|term| term.column.clone())
                .collect::<Vec<_>>(),
        );
        let penalties =
            DVector::from_iterator(terms.len(), terms.iter().map(|term| term.prior.powi(-2)));
        Self::of(design, penalties)
    }

    /// The same model less some of its terms.
    pub(super) fn without(self, terms: Range<usize>) -> Option<Self> {
        let first = terms.start;
        let count = terms.len();
        Self::of(
            self.design.remove_columns(first, count),
            self.penalties.remove_rows(first, count),
        )
    }

    fn of(design: DMatrix<f64>, penalties: DVector<f64>) -> Option<Self> {
        let factor = (design.tr_mul(&design) + DMatrix::from_diagonal(&penalties)).cholesky()?;
        let ln_priors: f64 = penalties
            .iter()
            .filter(|penalty| **penalty > 0.0)
            .map(|penalty| penalty.ln())
            .sum();
        Some(Self {
            design,
            covariance: factor.inverse(),
            penalties,
            ln_determinant: factor.ln_determinant() - ln_priors,
        })
    }

    pub(super) fn fit(&self, series: &DVector<f64>) -> Fit {
        let coefficients = &self.covariance * self.design.tr_mul(series);
        let residuals = series - &self.design * &coefficients;
        let cost = residuals.norm_squared() + coefficients.map(|c| c * c).dot(&self.penalties);
        Fit {
            coefficients,
            residuals,
            cost,
        }
    }

    /// -2 ln of the marginal likelihood, less a constant, for comparing priors.
    pub(super) fn surprise(&self, series: &DVector<f64>, noise: f64) -> f64 {
        self.fit(series).cost / noise + self.ln_determinant
    }

    /// How far the cost of a fit would fall if a column joined the model.
    pub(super) fn gain(&self, fit: &Fit, column: &DVector<f64>) -> f64 {
        let overlap = self.design.tr_mul(column);
        let novel = column.norm_squared() - overlap.dot(&(&self.covariance * &overlap));
        if novel > 1e-6 {
            column.dot(&fit.residuals).powi(2) / novel
        } else {
            0.0
        }
    }
}
