//! Moments of a channel, and how far it is from normal.

use std::f64::consts::SQRT_2;

use serde::Serialize;

use crate::AnalysisError;
use crate::numeric::{extent, mean, variance};

#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Stats {
    pub n: usize,
    pub mean: f64,
    /// Divides by n - 1.
    pub std: f64,
    pub rms: f64,
    pub min: f64,
    pub max: f64,
    /// Plain moment ratios: 0 and 3 for a normal distribution.
    pub skewness: Option<f64>,
    pub kurtosis: Option<f64>,
    /// A², against the normal distribution of the same mean and standard deviation.
    pub anderson_darling: Option<f64>,
    pub reason: Option<&'static str>,
}

pub fn describe(values: &[f64]) -> Result<Stats, AnalysisError> {
    let n = values.len();
    if n < 2 {
        return Err(AnalysisError::TooFewSamples { found: n, needed: 2 });
    }
    let (min, max) = extent(values.iter().copied());
    let varies = max > min;
    let (centre, std) = if varies { (mean(values), variance(values).sqrt()) } else { (min, 0.0) };
    let moment = |power| values.iter().map(|v| (v - centre).powi(power)).sum::<f64>() / n as f64;
    let second = moment(2);
    Ok(Stats {
        n,
        mean: centre,
        std,
        rms: (centre * centre + second).sqrt(),
        min,
        max,
        skewness: varies.then(|| moment(3) / second.powf(1.5)),
        kurtosis: varies.then(|| moment(4) / (second * second)),
        anderson_darling: varies.then(|| anderson_darling(values, centre, std)),
        reason: (!varies).then_some("the channel is constant"),
    })
}

/// A² = -n - (1/n) Σ (2i - 1) [ln Φ(z_i) + ln Φ(-z_(n+1-i))], with z sorted.
fn anderson_darling(values: &[f64], centre: f64, std: f64) -> f64 {
    let mut z: Vec<f64> = values.iter().map(|v| (v - centre) / std).collect();
    z.sort_unstable_by(f64::total_cmp);
    let pairs = z.iter().zip(z.iter().rev()).enumerate();
    let sum: f64 = pairs.map(|(i, (low, high))| (2 * i + 1) as f64 * (ln_normal(*low) + ln_normal(-high))).sum();
    -(z.len() as f64) - sum / z.len() as f64
}

/// ln Φ(z). Far into the tail erfc underflows, and its asymptotic series takes over.
fn ln_normal(z: f64) -> f64 {
    if z > -30.0 {
        (0.5 * statrs::function::erf::erfc(-z / SQRT_2)).ln()
    } else {
        -0.5 * z * z - (-z * std::f64::consts::TAU.sqrt()).ln() + (1.0 - 1.0 / (z * z)).ln()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn moments_match_their_closed_forms() {
        // A Bernoulli variable with p = 1/4: skewness 2/√3, kurtosis 7/3.
        let stats = describe(&[0.0, 0.0, 0.0, 1.0]).unwrap();
        assert_eq!((stats.mean, stats.std, stats.rms), (0.25, 0.5, 0.5));
        assert!((stats.skewness.unwrap() - 2.0 / 3f64.sqrt()).abs() < 1e-12);
        assert!((stats.kurtosis.unwrap() - 7.0 / 3.0).abs() < 1e-12);
    }

    #[test]
    fn a_constant_channel_has_no_shape_and_says_so() {
        let stats = describe(&[0.1; 30]).unwrap();
        assert_eq!((stats.std, stats.skewness, stats.reason), (0.0, None, Some("the channel is constant")));
    }
}
