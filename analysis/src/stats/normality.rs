//! Tests of normality, with the mean and spread taken from the data.

use std::f64::consts::SQRT_2;

use serde::{Deserialize, Serialize};
use statrs::function::erf::erfc;

use crate::numeric::{mean, variance};
use crate::stored::{FixedText, optional_fixed_text};

/// Fewer samples than this are outside the range of the p-value formulas.
const FEWEST: usize = 8;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Normality {
    pub anderson_darling: Test,
    /// The Kolmogorov-Smirnov distance, judged by Lilliefors' distribution.
    pub lilliefors: Test,
    /// How many samples are left once they are thinned until neighbours are independent.
    pub thinned_to: usize,
    #[serde(deserialize_with = "optional_fixed_text")]
    pub reason: Option<FixedText>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Test {
    pub statistic: f64,
    /// From the thinned samples, so that it allows for autocorrelation.
    pub p: Option<f64>,
    /// From every sample, as statistics packages give it. It is too small for a correlated signal.
    pub p_if_independent: Option<f64>,
}

impl Normality {
    /// `sorted` is `values` in order of size, and they are worth so many `independent` samples.
    pub(super) fn of(values: &[f64], sorted: &[f64], independent: f64) -> Self {
        let stride = (values.len() as f64 / independent.max(1.0)).round().max(1.0) as usize;
        let mut thinned: Vec<f64> = values.iter().step_by(stride).copied().collect();
        thinned.sort_unstable_by(f64::total_cmp);
        let (all, few) = (standardised(sorted), standardised(&thinned));
        let usable = |z: &[f64]| z.len() >= FEWEST && z[0] < z[z.len() - 1];
        let test = |statistic_of: fn(&[f64]) -> f64, p: fn(f64, f64) -> f64| {
            let statistic = statistic_of(&all);
            Test {
                statistic,
                p: usable(&few).then(|| p(statistic_of(&few), few.len() as f64)),
                p_if_independent: usable(&all).then(|| p(statistic, all.len() as f64)),
            }
        };
        Self {
            anderson_darling: test(anderson_darling, anderson_darling_p),
            lilliefors: test(distance, lilliefors_p),
            thinned_to: few.len(),
            reason: (!usable(&few)).then_some("the record holds too few independent samples for a p-value"),
        }
    }
}

pub(super) fn standardised(values: &[f64]) -> Vec<f64> {
    let (centre, std) = (mean(values), variance(values).sqrt());
    values.iter().map(|value| (value - centre) / std).collect()
}

/// A² = -n - (1/n) Σ (2i - 1) [ln Φ(z_i) + ln Φ(-z_(n+1-i))], with z sorted.
pub(super) fn anderson_darling(z: &[f64]) -> f64 {
    let pairs = z.iter().zip(z.iter().rev()).enumerate();
    let sum: f64 = pairs.map(|(i, (low, high))| (2 * i + 1) as f64 * (ln_normal(*low) + ln_normal(-high))).sum();
    -(z.len() as f64) - sum / z.len() as f64
}

/// D'Agostino and Stephens' fit, as in statsmodels. It turns upwards far past any p that matters.
fn anderson_darling_p(statistic: f64, n: f64) -> f64 {
    let a = statistic * (1.0 + 0.75 / n + 2.25 / (n * n));
    let fit = |[c0, c1, c2]: [f64; 3]| (c0 + c1 * a + c2 * a * a).exp();
    match a {
        ..0.2 => 1.0 - fit([-13.436, 101.14, -223.73]),
        ..0.34 => 1.0 - fit([-8.318, 42.796, -59.938]),
        ..0.6 => fit([0.9177, -4.279, -1.38]),
        ..13.0 => fit([1.2937, -5.709, 0.0186]),
        _ => 0.0,
    }
}

/// The largest gap between the samples' distribution and the normal one.
fn distance(z: &[f64]) -> f64 {
    let n = z.len() as f64;
    let gap = |(i, z): (usize, &f64)| (normal(*z) - i as f64 / n).max((i + 1) as f64 / n - normal(*z));
    z.iter().enumerate().map(gap).fold(0.0, f64::max)
}

/// Dallal and Wilkinson's formula below 0.1, and above it quantiles of D √n + 0.18 / √n. Those are
/// from 20,000 simulated normal samples each of 10 to 900 values, and hold p to about 0.02.
fn lilliefors_p(distance: f64, n: f64) -> f64 {
    let (d, m) = if n > 100.0 { (distance * (n / 100.0).powf(0.49), 100.0) } else { (distance, n) };
    let shifted = m + 2.780_19;
    let tail =
        (-7.012_56 * d * d * shifted + 2.995_87 * d * shifted.sqrt() - 0.122_119 + 0.974_598 / m.sqrt() + 1.679_97 / m)
            .exp();
    if tail <= 0.1 {
        return tail;
    }
    const QUANTILES: [(f64, f64); 8] =
        [(0.0, 1.0), (0.378, 0.99), (0.464, 0.9), (0.548, 0.7), (0.617, 0.5), (0.699, 0.3), (0.79, 0.15), (0.837, 0.1)];
    let k = distance * n.sqrt() + 0.18 / n.sqrt();
    let around = QUANTILES.windows(2).find(|pair| k < pair[1].0);
    around.map_or(0.1, |pair| pair[0].1 + (pair[1].1 - pair[0].1) * (k - pair[0].0) / (pair[1].0 - pair[0].0))
}

fn normal(z: f64) -> f64 {
    0.5 * erfc(-z / SQRT_2)
}

/// ln Φ(z). Far into the tail erfc underflows, and its asymptotic series takes over.
fn ln_normal(z: f64) -> f64 {
    if z > -30.0 {
        normal(z).ln()
    } else {
        -0.5 * z * z - (-z * std::f64::consts::TAU.sqrt()).ln() + (1.0 - 1.0 / (z * z)).ln()
    }
}
