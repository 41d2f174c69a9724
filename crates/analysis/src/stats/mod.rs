//! Moments of a channel, and the shape of its distribution.

mod mixture;
mod normality;
mod paired;

pub use mixture::Component;
use mixture::Mixture;
use normality::{Departure, Normality};
pub use paired::{PairedTest, TTest, paired_test};
use serde::{Deserialize, Serialize};

use crate::AnalysisError;
use crate::numeric::{extent, least_step, mean, median, variance};

#[derive(Debug, Clone, Serialize, Deserialize)]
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
    pub reason: Option<String>,
}

pub fn describe(values: &[f64]) -> Result<Stats, AnalysisError> {
    describe_with(values, None)
}

/// Describes the values, with the work that their distribution has done already.
pub fn describe_with(values: &[f64], known: Option<&Distribution>) -> Result<Stats, AnalysisError> {
    let n = values.len();
    if n < 2 {
        return Err(AnalysisError::TooFewSamples {
            found: n,
            needed: 2,
        });
    }
    let (min, max) = extent(values.iter().copied());
    let varies = max > min;
    let (centre, std) = if varies {
        (mean(values), variance(values).sqrt())
    } else {
        (min, 0.0)
    };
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
        anderson_darling: varies.then(|| {
            known.map_or_else(
                || Departure::of(&sorted(values)).anderson_darling,
                |known| known.normality.anderson_darling.statistic,
            )
        }),
        reason: (!varies).then(|| "the channel is constant".to_owned()),
    })
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Distribution {
    pub histogram: Histogram,
    pub normality: Normality,
    pub mixture: Mixture,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Histogram {
    /// One more than the counts. A bin holds its lower edge.
    pub edges: Vec<f64>,
    pub counts: Vec<usize>,
}

/// The distribution of values that are worth so many `independent` samples, unless they are constant.
pub fn distribution(values: &[f64], independent: f64) -> Option<Distribution> {
    let sorted = sorted(values);
    if !(sorted.first() < sorted.last() && variance(&sorted).is_normal()) {
        return None;
    }
    let test = || Normality::of(values, &sorted, independent);
    // For a long record, the tests of normality take as long as all the rest.
    std::thread::scope(|scope| {
        let beside = (values.len() > 100_000)
            .then(|| std::thread::Builder::new().spawn_scoped(scope, test).ok())
            .flatten();
        let histogram = histogram(&sorted);
        let mixture = Mixture::of(&sorted, independent);
        let normality = beside
            .and_then(|thread| thread.join().ok())
            .unwrap_or_else(test);
        Some(Distribution {
            histogram,
            normality,
            mixture,
        })
    })
}

fn sorted<'a>(values: impl IntoIterator<Item = &'a f64>) -> Vec<f64> {
    // Whole numbers in the order of `total_cmp` are sorted much faster. Turning them twice gives the same bits back.
    let turned = |bits: i64| bits ^ ((bits >> 63).cast_unsigned() >> 1).cast_signed();
    let mut keys: Vec<i64> = values
        .into_iter()
        .map(|value| turned(value.to_bits().cast_signed()))
        .collect();
    keys.sort_unstable();
    keys.into_iter()
        .map(|key| f64::from_bits(turned(key).cast_unsigned()))
        .collect()
}

/// The step between a converter's codes. The difference of two calibrated channels has a tight
/// cluster of values for each code, so where there are four or more, evenly spaced, it is their spacing.
fn code_step(sorted: &[f64]) -> f64 {
    let gap = |pair: &[f64]| pair[1] - pair[0];
    let bulk = &sorted[sorted.len() / 100..sorted.len() - sorted.len() / 100];
    let (_, widest) = extent(bulk.windows(2).map(gap));
    let is_wide = |pair: &&[f64]| gap(pair) > widest / 2.0;
    let empty: f64 = bulk.windows(2).filter(is_wide).map(gap).sum();
    let middles: Vec<f64> = sorted.windows(2).filter(is_wide).map(mean).collect();
    if empty > 0.5 * (bulk[bulk.len() - 1] - bulk[0])
        && (3..sorted.len() / 10).contains(&middles.len())
    {
        let spacing = median(middles.windows(2).map(gap));
        let even = middles
            .windows(2)
            .filter(|pair| (gap(pair) / spacing - 1.0).abs() < 0.15)
            .count();
        if 2 * even >= middles.len() {
            return spacing;
        }
    }
    least_step(sorted)
}

/// About 2 n^⅓ bins (Rice's rule), each a whole number of the converter's codes so that none gets one more.
fn histogram(sorted: &[f64]) -> Histogram {
    let low = sorted[0];
    let high = sorted[sorted.len() - 1];
    let code = code_step(sorted);
    let wanted = (high - low) / (2.0 * (sorted.len() as f64).cbrt()).clamp(5.0, 100.0);
    let code = code.max(1e-6 * wanted);
    let width = (wanted / code).ceil() * code;
    let first = low - code / 2.0;
    let bins = ((high - first) / width) as usize + 1;
    let edges: Vec<f64> = (0..=bins).map(|edge| first + edge as f64 * width).collect();
    let below = |edge: usize| {
        if edge == bins {
            sorted.len()
        } else {
            sorted.partition_point(|value| *value < edges[edge])
        }
    };
    Histogram {
        counts: (0..bins).map(|bin| below(bin + 1) - below(bin)).collect(),
        edges,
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

    /// Two 8 Pa codes whose gains differ a little, as two certificates make them.
    #[test]
    fn the_codes_of_a_difference_are_no_modes() {
        let codes = [
            0.0, 1.0, 1.0, 1.0, 1.0, 2.0, 2.0, 2.0, 2.0, 2.0, 2.0, 3.0, 3.0, 3.0, 3.0, 4.0,
        ];
        let values: Vec<f64> = codes
            .iter()
            .flat_map(|a| codes.map(|b| 500.0 + 8.0 * a - 8.3 * b))
            .collect();
        let mixture = distribution(&values, 256.0).unwrap().mixture;
        assert_eq!((mixture.modes.len(), mixture.bimodal), (1, false));
    }

    #[test]
    fn a_constant_channel_has_no_shape_and_says_so() {
        let stats = describe(&[0.1; 30]).unwrap();
        assert_eq!(
            (stats.std, stats.skewness, stats.reason.as_deref()),
            (0.0, None, Some("the channel is constant"))
        );
    }
}
