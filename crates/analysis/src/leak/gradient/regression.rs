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

    /// For trying ramps that are multiplied by `weights`, each in a time that does not grow with the series.
    pub(super) fn ramps(self, fit: &Fit, weights: &DVector<f64>) -> Ramps {
        let (blocks, terms) = self.design.shape();
        let mut tails = DMatrix::zeros(terms + 1, blocks + 1);
        let mut once = vec![0.0; terms + 1];
        let mut squares = vec![0.0; blocks + 1];
        for block in (0..blocks).rev() {
            for (term, value) in self
                .design
                .row(block)
                .iter()
                .chain([&fit.residuals[block]])
                .enumerate()
            {
                once[term] += value * weights[block];
                tails[(term, block)] = tails[(term, block + 1)] + once[term];
            }
            squares[block] = squares[block + 1] + weights[block].powi(2);
        }
        Ramps {
            covariance: self.covariance,
            tails,
            squares,
        }
    }
}

/// A ramp is the mean of the steps along it, so its overlap with a term is a difference of two sums of sums.
pub(super) struct Ramps {
    covariance: DMatrix<f64>,
    /// For each term and last the residuals, the sum of its overlaps with the steps from each block on.
    tails: DMatrix<f64>,
    /// The sum of the squared weights from each block on.
    squares: Vec<f64>,
}

impl Ramps {
    /// How far the cost of the fit would fall if a ramp that is complete in its last block joined the model.
    pub(super) fn gain(&self, blocks: Range<usize>) -> f64 {
        let terms = self.covariance.nrows();
        let length = blocks.len() as f64;
        let overlap = (self.tails.column(blocks.start) - self.tails.column(blocks.end)) / length;
        let on_the_way = |(step, block): (u32, usize)| {
            (f64::from(step) / length).powi(2) * (self.squares[block] - self.squares[block + 1])
        };
        let size = self.squares[blocks.end] + (1..).zip(blocks).map(on_the_way).sum::<f64>();
        let known = overlap.rows(0, terms);
        let novel = size - known.dot(&(&self.covariance * known));
        if novel > 1e-6 {
            overlap[terms].powi(2) / novel
        } else {
            0.0
        }
    }
}
