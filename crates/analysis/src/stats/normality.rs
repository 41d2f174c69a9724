//! Tests of normality, with the mean and spread taken from the data.

use std::f64::consts::SQRT_2;

use serde::{Deserialize, Serialize};
use statrs::function::erf::erfc;

use crate::numeric::{mean, variance};

/// Fewer samples than this are outside the range of the p-value formulas.
const FEWEST: usize = 8;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Normality {
    pub anderson_darling: Test,
    /// The Kolmogorov-Smirnov distance, judged by Lilliefors' distribution.
    pub lilliefors: Test,
    /// How many samples are left once they are thinned until neighbours are independent.
    pub thinned_to: usize,
    pub reason: Option<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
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
        let stride = (values.len() as f64 / independent.max(1.0))
            .round()
            .max(1.0) as usize;
        let all = Departure::of(sorted);
        let few = if stride == 1 {
            all
        } else {
            Departure::of(&super::sorted(values.iter().step_by(stride)))
        };
        let test = |statistic_of: fn(Departure) -> f64, p: fn(f64, f64) -> f64| {
            let p_of = |departure: Departure| {
                departure
                    .is_usable
                    .then(|| p(statistic_of(departure), departure.count as f64))
            };
            Test {
                statistic: statistic_of(all),
                p: p_of(few),
                p_if_independent: p_of(all),
            }
        };
        Self {
            anderson_darling: test(|found| found.anderson_darling, anderson_darling_p),
            lilliefors: test(|found| found.distance, lilliefors_p),
            thinned_to: few.count,
            reason: (!few.is_usable)
                .then(|| "the record holds too few independent samples for a p-value".to_owned()),
        }
    }
}

/// How far some values are from the normal distribution of the same mean and standard deviation.
#[derive(Clone, Copy)]
pub(super) struct Departure {
    count: usize,
    is_usable: bool,
    /// A² = -n - (1/n) Σ (2i - 1) [ln Φ(z_i) + ln Φ(-z_(n+1-i))], with z sorted.
    pub(super) anderson_darling: f64,
    /// The largest gap between the two distributions.
    distance: f64,
}

impl Departure {
    pub(super) fn of(sorted: &[f64]) -> Self {
        let count = sorted.len();
        let n = sorted.len() as f64;
        let centre = mean(sorted);
        let std = variance(sorted).sqrt();
        // The sum is taken sample by sample, since Φ(z) and Φ(-z) come from one tail.
        let add = |(sum, distance): (f64, f64), (i, value): (usize, &f64)| {
            let z = (value - centre) / std;
            let before = i as f64;
            let tail = 0.5 * erfc(z.abs() / SQRT_2);
            let ln_tail = ln_tail(z.abs(), tail);
            let ln_rest = (1.0 - tail).ln();
            let (below, ln_below, ln_above) = if z < 0.0 {
                (tail, ln_tail, ln_rest)
            } else {
                (1.0 - tail, ln_rest, ln_tail)
            };
            // Each term has its share of -n, so that the sum stays small and keeps its digits.
            let term =
                ((2.0 * before + 1.0) * ln_below + (2.0 * (n - before) - 1.0) * ln_above) / n + 1.0;
            (
                sum - term,
                distance
                    .max(below - before / n)
                    .max((before + 1.0) / n - below),
            )
        };
        let (anderson_darling, distance) = sorted.iter().enumerate().fold((0.0, 0.0), add);
        Self {
            count,
            is_usable: count >= FEWEST && sorted[0] < sorted[count - 1],
            anderson_darling,
            distance,
        }
    }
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

/// Dallal and Wilkinson's formula below 0.1, and above it quantiles of D √n + 0.18 / √n. Those are
/// from 20,000 simulated normal samples each of 10 to 900 values, and hold p to about 0.02.
fn lilliefors_p(distance: f64, n: f64) -> f64 {
    let (d, m) = if n > 100.0 {
        (distance * (n / 100.0).powf(0.49), 100.0)
    } else {
        (distance, n)
    };
    let shifted = m + 2.780_19;
    let tail = (-7.012_56 * d * d * shifted + 2.995_87 * d * shifted.sqrt() - 0.122_119
        + 0.974_598 / m.sqrt()
        + 1.679_97 / m)
        .exp();
    if tail <= 0.1 {
        return tail;
    }
    const QUANTILES: [(f64, f64); 8] = [
        (0.0, 1.0),
        (0.378, 0.99),
        (0.464, 0.9),
        (0.548, 0.7),
        (0.617, 0.5),
        (0.699, 0.3),
        (0.79, 0.15),
        (0.837, 0.1),
    ];
    let k = distance * n.sqrt() + 0.18 / n.sqrt();
    let around = QUANTILES.windows(2).find(|pair| k < pair[1].0);
    around.map_or(0.1, |pair| {
        pair[0].1 + (pair[1].1 - pair[0].1) * (k - pair[0].0) / (pair[1].0 - pair[0].0)
    })
}

/// ln Φ(-z). Far into the tail erfc underflows, and its asymptotic series takes over.
fn ln_tail(z: f64, tail: f64) -> f64 {
    if z < 30.0 {
        tail.ln()
    } else {
        -0.5 * z * z - (z * std::f64::consts::TAU.sqrt()).ln() + (1.0 - 1.0 / (z * z)).ln()
    }
}
