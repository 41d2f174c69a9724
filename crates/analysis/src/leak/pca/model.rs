//! Principal components of a baseline, and the limits of T² and Q (Jiménez-Cabas et al. 2020, 3.1).

use nalgebra::{DMatrix, DVector};
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_xoshiro::Xoshiro256PlusPlus;
use statrs::distribution::{ChiSquared, ContinuousCDF, FisherSnedecor};

use crate::numeric::{mean, quantile, variance};

/// The share of normal samples under each limit.
pub(super) const CONFIDENCE: f64 = 0.99;

pub(super) struct Model {
    means: DVector<f64>,
    stds: DVector<f64>,
    /// Largest first, and the eigenvectors of those that are kept, as columns.
    pub(super) eigenvalues: Vec<f64>,
    loadings: DMatrix<f64>,
    /// For T² and Q. There is none for a part with no dimensions.
    pub(super) limits: [Option<f64>; 2],
    /// How many times the textbook's limits these are.
    pub(super) widening: [f64; 2],
}

impl Model {
    /// Each row is a variable that varies.
    ///
    /// The textbook's limits take the samples as independent, and a plant that wanders passes them
    /// all day. So each half of the baseline is judged by a model of the other, and the limits are
    /// raised by as much as its statistics exceed those that the model expects.
    pub(super) fn fit(baseline: &[&[f64]]) -> Self {
        let mut model = Self::textbook(baseline, None);
        let count = baseline[0].len();
        let halves = [0..count / 2, count / 2..count];
        let mut excess = [0.0; 2];
        for (known, unseen) in halves.iter().zip(halves.iter().rev()) {
            let half = Self::textbook(
                &baseline
                    .iter()
                    .map(|row| &row[known.clone()])
                    .collect::<Vec<_>>(),
                Some(&model),
            );
            let expected = [
                half.components() as f64,
                half.eigenvalues[half.components()..].iter().sum(),
            ];
            for k in unseen.clone() {
                let found = half.statistics(&half.scaled(DVector::from_iterator(
                    baseline.len(),
                    baseline.iter().map(|row| row[k]),
                )));
                (0..2).for_each(|which| {
                    excess[which] += found[which] / expected[which].max(1e-9) / count as f64
                });
            }
        }
        model.widening = excess.map(|excess| excess.max(1.0));
        model.limits = [0, 1].map(|which| Some(model.limits[which]? * model.widening[which]));
        model
    }

    /// A part of a baseline takes its number of components, and a floor for its scales, from the model of the `whole`.
    fn textbook(baseline: &[&[f64]], whole: Option<&Self>) -> Self {
        let variables = baseline.len();
        let count = baseline[0].len();
        let means = DVector::from_iterator(variables, baseline.iter().map(|row| mean(row)));
        let stds = DVector::from_fn(variables, |i, _| {
            variance(baseline[i])
                .sqrt()
                .max(whole.map_or(0.0, |whole| 0.1 * whole.stds[i]))
        });
        let scaled = DMatrix::from_fn(count, variables, |k, i| {
            (baseline[i][k] - means[i]) / stds[i]
        });
        let (eigenvalues, vectors) = decompose(&scaled);
        let kept = whole.map_or_else(|| parallel_analysis(scaled, &eigenvalues), Self::components);

        let n = count as f64;
        let a = kept as f64;
        let t2 = FisherSnedecor::new(a, n - a)
            .ok()
            .map(|f| a * (n * n - 1.0) / (n * (n - a)) * f.inverse_cdf(CONFIDENCE));
        // Box's scaled χ², which unlike Jackson and Mudholkar's formula holds for any eigenvalues.
        let [sum, squares] = [1, 2].map(|power| {
            eigenvalues[kept..]
                .iter()
                .map(|value| value.max(1e-9).powi(power))
                .sum::<f64>()
        });
        let q = ChiSquared::new(sum * sum / squares)
            .ok()
            .map(|chi| squares / sum * chi.inverse_cdf(CONFIDENCE));
        Self {
            means,
            stds,
            loadings: vectors.columns(0, kept).into_owned(),
            eigenvalues,
            limits: [t2, q],
            widening: [1.0; 2],
        }
    }

    pub(super) fn components(&self) -> usize {
        self.loadings.ncols()
    }

    /// A sample's distance from the baseline's mean, in its standard deviations.
    pub(super) fn scaled(&self, sample: DVector<f64>) -> DVector<f64> {
        (sample - &self.means).component_div(&self.stds)
    }

    /// T² and Q: (18).
    pub(super) fn statistics(&self, scaled: &DVector<f64>) -> [f64; 2] {
        let scores = self.loadings.tr_mul(scaled);
        let t2 = scores
            .iter()
            .zip(&self.eigenvalues)
            .map(|(score, eigenvalue)| score * score / eigenvalue)
            .sum::<f64>();
        [
            t2.max(0.0),
            (scaled - &self.loadings * scores).norm_squared(),
        ]
    }
}

fn decompose(scaled: &DMatrix<f64>) -> (Vec<f64>, DMatrix<f64>) {
    let eigen = (scaled.tr_mul(scaled) / (scaled.nrows() as f64 - 1.0)).symmetric_eigen();
    let mut order: Vec<usize> = (0..scaled.ncols()).collect();
    order.sort_by(|a, b| eigen.eigenvalues[*b].total_cmp(&eigen.eigenvalues[*a]));
    (
        order.iter().map(|i| eigen.eigenvalues[*i]).collect(),
        eigen.eigenvectors.select_columns(&order),
    )
}

/// Horn's method: keeps the components that exceed 95 % of those of the same data with each variable shuffled.
fn parallel_analysis(mut scaled: DMatrix<f64>, eigenvalues: &[f64]) -> usize {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
    let count = scaled.nrows();
    let shuffled = |_| {
        scaled
            .as_mut_slice()
            .chunks_mut(count)
            .for_each(|variable| variable.shuffle(&mut random));
        decompose(&scaled).0
    };
    let chance: Vec<Vec<f64>> = (0..40).map(shuffled).collect();
    let stands_out =
        |i: &usize| eigenvalues[*i] > quantile(chance.iter().map(|values| values[*i]), 0.95) + 1e-9;
    (0..eigenvalues.len()).take_while(stands_out).count()
}
