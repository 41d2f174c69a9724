//! The paired t-test (Noguera Polania 2021, 3.4.1).

use serde::{Deserialize, Serialize};
use statrs::distribution::{ContinuousCDF, StudentsT};

use crate::AnalysisError;
use crate::numeric::{mean, student, variance};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PairedTest {
    pub n: usize,
    pub mean_difference: f64,
    pub std_difference: f64,
    /// With the pairs counted as the independent samples that they are worth.
    pub allowing_for_autocorrelation: TTest,
    /// As the thesis and statistics packages have it.
    pub if_independent: TTest,
    pub reason: Option<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct TTest {
    pub t: Option<f64>,
    pub degrees_of_freedom: f64,
    /// Two-sided.
    pub p: Option<f64>,
    /// Of the mean difference, 95 %.
    pub interval: [f64; 2],
}

/// Tests whether differences, which are worth so many `independent` samples, are zero on average.
pub fn paired_test(differences: &[f64], independent: f64) -> Result<PairedTest, AnalysisError> {
    let n = differences.len();
    if n < 2 {
        return Err(AnalysisError::TooFewSamples {
            found: n,
            needed: 2,
        });
    }
    let varies = differences
        .iter()
        .any(|difference| *difference != differences[0]);
    let centre = mean(differences);
    let std = if varies {
        variance(differences).sqrt()
    } else {
        0.0
    };
    let test = |samples: f64| {
        let error = std / samples.sqrt();
        let degrees_of_freedom = (samples - 1.0).max(1.0);
        let t = varies.then_some(centre / error);
        let reach = student(degrees_of_freedom) * error;
        let p = |t: f64| {
            Some(
                2.0 * StudentsT::new(0.0, 1.0, degrees_of_freedom)
                    .ok()?
                    .sf(t.abs()),
            )
        };
        TTest {
            t,
            degrees_of_freedom,
            p: t.filter(|t| t.is_finite()).and_then(p),
            interval: [centre - reach, centre + reach],
        }
    };
    Ok(PairedTest {
        n,
        mean_difference: centre,
        std_difference: std,
        allowing_for_autocorrelation: test(independent.clamp(1.0, n as f64)),
        if_independent: test(n as f64),
        reason: (!varies).then(|| "the difference is constant".to_owned()),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Table 3.2 of the thesis, from its means, variances and correlation.
    #[test]
    fn the_thesis_table_is_reproduced() {
        let first: f64 = 217_756_001.2;
        let second: f64 = 224_235_314.2;
        let std = ((first + second - 2.0 * 0.999_827_183 * (first * second).sqrt()) * 2363.0
            / 2364.0)
            .sqrt();
        let differences: Vec<f64> = (0..2364)
            .map(|i| 86_615.086_7 - 88_106.911_1 + [std, -std][i % 2])
            .collect();
        let test = paired_test(&differences, 23.64).unwrap();
        assert!(
            (test.if_independent.t.unwrap() + 206.09).abs() < 0.01
                && test.if_independent.p < Some(1e-100)
        );
        assert!((test.if_independent.interval[1] + 1477.6).abs() < 0.1);
        assert!((test.allowing_for_autocorrelation.t.unwrap() + 20.609).abs() < 0.01);
    }
}
