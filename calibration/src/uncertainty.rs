//! Standard uncertainties, combined and expanded by the GUM (JCGM 100:2008).

use serde::{Deserialize, Serialize};
use statrs::distribution::{ContinuousCDF, StudentsT};

/// What a certificate or a data sheet says of a sensor: an expanded uncertainty with k = 2, as a
/// size in SI and a share of the reading.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Accuracy {
    pub absolute: f64,
    pub relative: f64,
}

impl Accuracy {
    /// Type B, at a reading.
    pub fn at(self, reading: f64) -> Uncertainty {
        Uncertainty::known(self.absolute.hypot(self.relative * reading) / 2.0)
    }
}

/// A standard uncertainty and its degrees of freedom.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Uncertainty {
    pub standard: f64,
    pub freedom: f64,
}

impl Uncertainty {
    pub(crate) fn new(standard: f64, freedom: f64) -> Self {
        Self { standard, freedom }
    }

    /// One that is itself known exactly, as a type B is taken to be.
    pub fn known(standard: f64) -> Self {
        Self::new(standard, f64::INFINITY)
    }

    /// Type A for the mean of two or more evenly spaced samples, with how many independent samples
    /// they are worth. The GUM's s/√n holds only for independent ones (4.2.7).
    ///
    /// The autocovariances are summed in neighbouring pairs for as long as those sums stay positive
    /// and keep falling (Geyer's initial monotone sequence).
    pub fn of_mean(values: &[f64]) -> (Self, f64) {
        /// Longer series are averaged in blocks first, which leaves their mean's variance as it is.
        const MOST: usize = 4000;
        let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
        // Measured from the first value, a constant has no scatter at all, not even rounding.
        let count = values.len() as f64;
        let values: Vec<f64> = values.iter().map(|value| value - values[0]).collect();
        let centre = mean(&values);
        let variance = values
            .iter()
            .map(|value| (value - centre).powi(2))
            .sum::<f64>()
            / (count - 1.0);
        let blocks: Vec<f64> = values
            .chunks_exact(values.len().div_ceil(MOST).max(1))
            .map(|block| mean(block) - centre)
            .collect();
        let n = blocks.len() as f64;
        let covariance = |lag: usize| {
            blocks
                .iter()
                .zip(&blocks[lag..])
                .map(|(a, b)| a * b)
                .sum::<f64>()
                / n
        };

        let mut sum = -covariance(0);
        let mut ceiling = f64::INFINITY;
        let mut lags = 1.0;
        for lag in (0..blocks.len() / 2).map(|pair| 2 * pair) {
            ceiling = ceiling.min(covariance(lag) + covariance(lag + 1));
            if ceiling <= 0.0 {
                break;
            }
            sum += 2.0 * ceiling;
            lags = (2 * lag + 1) as f64;
        }
        // Taking out the mean has lowered every covariance by about the mean's own variance.
        let of_mean = (sum / (n - lags).max(0.25 * n)).clamp(variance / count, variance.max(0.0));
        let independent = if variance > 0.0 {
            variance / of_mean
        } else {
            count
        };
        (
            Self::new(of_mean.sqrt(), (n / lags).min(independent - 1.0).max(1.0)),
            independent,
        )
    }

    /// Independent parts in quadrature, with the Welch-Satterthwaite degrees of freedom (G.4.1).
    pub fn combined(parts: impl IntoIterator<Item = Self>) -> Self {
        let add = |(squares, shares): (f64, f64), part: Self| {
            (
                squares + part.standard.powi(2),
                shares + part.standard.powi(4) / part.freedom,
            )
        };
        let (squares, shares) = parts.into_iter().fold((0.0, 0.0), add);
        Self::new(
            squares.sqrt(),
            if shares > 0.0 {
                squares * squares / shares
            } else {
                f64::INFINITY
            },
        )
    }

    #[must_use]
    pub fn times(self, factor: f64) -> Self {
        Self::new(self.standard * factor.abs(), self.freedom)
    }

    /// Student's t for 95.45 %, which is 2 with unlimited degrees of freedom (table G.2).
    pub fn coverage_factor(self) -> f64 {
        let student = StudentsT::new(0.0, 1.0, self.freedom)
            .ok()
            .filter(|_| self.freedom < 1e4);
        student.map_or(2.0, |student| student.inverse_cdf(0.977_25))
    }

    pub fn expanded(self) -> f64 {
        self.standard * self.coverage_factor()
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_distr::StandardNormal;

    use super::*;

    /// Table G.2, and the example of G.4.1.
    #[test]
    fn coverage_and_degrees_of_freedom_match_the_gum() {
        for (freedom, factor) in [
            (1.0, 13.97),
            (5.0, 2.65),
            (20.0, 2.13),
            (f64::INFINITY, 2.0),
        ] {
            assert!((Uncertainty::new(1.0, freedom).coverage_factor() - factor).abs() < 0.006);
        }
        let combined = Uncertainty::combined(
            [(0.25, 9.0), (0.57, 4.0), (0.82, 14.0)]
                .map(|(u, freedom)| Uncertainty::new(u, freedom)),
        );
        assert!((combined.standard - 1.03).abs() < 0.005 && (combined.freedom - 19.0).abs() < 0.1);
    }

    /// The mean of n samples of x' = φ x + e has a standard deviation of 1 / ((1 - φ) √n).
    #[test]
    fn the_mean_of_correlated_noise_is_as_uncertain_as_its_closed_form() {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        for (phi, count) in [(0.0, 500), (0.9, 2000), (0.99, 9000)] {
            let mut covered = 0;
            let mut total = 0.0;
            for _ in 0..300 {
                let step = |x: &mut f64, _| {
                    *x = phi * *x + rng.sample::<f64, _>(StandardNormal);
                    Some(*x)
                };
                let values: Vec<f64> = (0..count + 500).scan(0.0, step).skip(500).collect();
                let (uncertainty, _) = Uncertainty::of_mean(&values);
                total += uncertainty.standard;
                covered += i32::from(
                    (values.iter().sum::<f64>() / count as f64).abs() <= uncertainty.expanded(),
                );
            }
            let ratio = total / 300.0 * (1.0 - phi) * (count as f64).sqrt();
            assert!(
                (0.9..1.15).contains(&ratio) && (276..=297).contains(&covered),
                "φ {phi}: {ratio}, {covered} of 300"
            );
        }
    }

    #[test]
    fn a_constant_has_no_scatter() {
        assert_eq!(Uncertainty::of_mean(&[0.2; 50]).0.expanded(), 0.0);
    }
}
