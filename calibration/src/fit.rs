//! Fits a curve to calibration points by least squares, in the points' own units.

use nalgebra::{DMatrix, DVector};
use physics::Unit;
use serde::Serialize;

use crate::{Curve, Uncertainty};

#[derive(Debug, Clone)]
pub struct Points {
    pub signal_unit: Unit,
    pub unit: Unit,
    /// Signal and reference value, in the order in which they were taken.
    pub pairs: Vec<[f64; 2]>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Model {
    /// Of this degree; 1 is a straight line.
    Polynomial(usize),
    Table,
}

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum FitError {
    #[error(
        "this curve needs at least {0} points at {1} different values, so that its error can be judged"
    )]
    TooFew(usize, usize),
    #[error(
        "the curve turns back within its range, so one signal would mean two values; check the points, or fit a simpler curve"
    )]
    NotMonotonic,
    #[error(
        "the signal did not change with the reference; check the channel, and that its isolating valve is open"
    )]
    Unmoved,
}

/// All in the points' units.
#[derive(Debug, Clone, Serialize)]
pub struct Fit {
    /// A polynomial's, from the constant upwards, and their covariance.
    pub coefficients: Vec<f64>,
    pub covariance: Vec<Vec<f64>>,
    /// A table's signals and values.
    pub table: Vec<[f64; 2]>,
    /// Each reference less the curve.
    pub residuals: Vec<f64>,
    pub residual_std: f64,
    /// The largest difference between going up and coming down at one reference, if both were done.
    pub hysteresis: Option<f64>,
    /// Expanded to 95 %, at the worst place in the range.
    pub uncertainty: f64,
}

impl Points {
    /// The mean signal and reference at each level. References within 0.5 % of the range are one level.
    fn levels(&self) -> Vec<[f64; 2]> {
        let mut sorted = self.pairs.clone();
        let [low, high] = self.range();
        sorted.sort_by(|a, b| a[1].total_cmp(&b[1]));
        let mut levels = Vec::new();
        let mut rest = &sorted[..];
        while let Some(first) = rest.first() {
            let (same, later) = rest
                .split_at(rest.partition_point(|pair| pair[1] - first[1] <= 0.005 * (high - low)));
            levels.push(
                [0, 1].map(|side| {
                    same.iter().map(|pair| pair[side]).sum::<f64>() / same.len() as f64
                }),
            );
            rest = later;
        }
        levels
    }

    /// The lowest and the highest reference.
    pub(crate) fn range(&self) -> [f64; 2] {
        self.pairs
            .iter()
            .fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], pair| {
                [low.min(pair[1]), high.max(pair[1])]
            })
    }

    /// `reference` is the expanded uncertainty (k = 2) of the standard that was used.
    pub fn fit(&self, model: Model, reference: f64) -> Result<Fit, FitError> {
        let levels = self.levels();
        // Means of one and the same reading differ in their last digits.
        let unmoved = self
            .pairs
            .iter()
            .all(|pair| (pair[0] - self.pairs[0][0]).abs() <= 1e-9 * pair[0].abs());
        let (mut fit, of_curve) = match model {
            Model::Polynomial(degree)
                if levels.len() <= degree || self.pairs.len() < degree + 2 =>
            {
                return Err(FitError::TooFew(degree + 2, degree + 1));
            }
            Model::Table if levels.len() < 3 => return Err(FitError::TooFew(3, 3)),
            _ if unmoved => return Err(FitError::Unmoved),
            Model::Polynomial(degree) => self.polynomial(degree).ok_or(FitError::NotMonotonic)?,
            Model::Table => self.table(levels).ok_or(FitError::NotMonotonic)?,
        };
        fit.hysteresis = self.hysteresis(&fit.residuals);
        fit.uncertainty =
            Uncertainty::combined([of_curve, Uncertainty::known(reference / 2.0)]).expanded();
        Ok(fit)
    }

    /// The fit of the GUM's example H.3, for any degree. The residuals' own scatter counts towards
    /// the uncertainty, since it holds the hysteresis and whatever the curve's shape misses.
    fn polynomial(&self, degree: usize) -> Option<(Fit, Uncertainty)> {
        let count = self.pairs.len();
        let terms = degree + 1;
        // Powers of the signal over its largest keep the columns of one size.
        let size = self
            .pairs
            .iter()
            .map(|pair| pair[0].abs())
            .fold(0.0, f64::max);
        let design = DMatrix::from_fn(count, terms, |row, power| {
            (self.pairs[row][0] / size).powi(power as i32)
        });
        let values = DVector::from_iterator(count, self.pairs.iter().map(|pair| pair[1]));
        let (q, r) = design.clone().qr().unpack();
        let inverse = r.try_inverse()?;
        let scaled = &inverse * q.tr_mul(&values);
        let residuals = values - design * &scaled;
        let variance = residuals.norm_squared() / (count - terms) as f64;
        let covariance = &inverse * inverse.transpose() * variance;
        let unscale = |power: usize| size.powi(-(power as i32));
        let coefficients: Vec<f64> = (0..terms)
            .map(|power| scaled[power] * unscale(power))
            .collect();

        let curve = Curve::Polynomial(coefficients.clone());
        let (low, high) = self
            .pairs
            .iter()
            .fold((f64::MAX, f64::MIN), |(low, high), pair| {
                (low.min(pair[0]), high.max(pair[0]))
            });
        let across = || (0..=100).map(|step| low + (high - low) * f64::from(step) / 100.0);
        let at = |signal: f64| {
            let powers = DVector::from_fn(terms, |power, _| (signal / size).powi(power as i32));
            powers.dot(&(&covariance * &powers))
        };
        let uncertainty = Uncertainty::new(
            (variance + across().map(at).fold(0.0, f64::max)).sqrt(),
            (count - terms) as f64,
        );
        let covariance = (0..terms)
            .map(|i| {
                (0..terms)
                    .map(|j| covariance[(i, j)] * unscale(i + j))
                    .collect()
            })
            .collect();
        let residuals = residuals.iter().copied().collect();
        let fit = Fit {
            coefficients,
            covariance,
            table: Vec::new(),
            residuals,
            residual_std: variance.sqrt(),
            hysteresis: None,
            uncertainty: 0.0,
        };
        (low < high && across().all(|signal| curve.slope(signal) * curve.slope(low) > 0.0))
            .then_some((fit, uncertainty))
    }

    fn table(&self, mut table: Vec<[f64; 2]>) -> Option<(Fit, Uncertainty)> {
        let curve = Curve::table(table.clone())?;
        table.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let residuals: Vec<f64> = self
            .pairs
            .iter()
            .map(|[signal, value]| value - curve.value(*signal))
            .collect();
        let freedom = (self.pairs.len() - table.len()).max(1) as f64;
        let residual_std = (residuals.iter().map(|r| r * r).sum::<f64>() / freedom).sqrt();
        // A chord over two segments misses the point between by four times what one segment misses.
        let chord = |three: &[[f64; 2]]| {
            (Curve::through([three[0][0], three[2][0]], [three[0][1], three[2][1]])
                .value(three[1][0])
                - three[1][1])
                .abs()
        };
        let bow = table.windows(3).map(chord).fold(0.0, f64::max) / 4.0;
        let uncertainty = Uncertainty::combined([
            Uncertainty::new(residual_std, freedom),
            Uncertainty::known(bow / 3f64.sqrt()),
        ]);
        let fit = Fit {
            coefficients: Vec::new(),
            covariance: Vec::new(),
            table,
            residuals,
            residual_std,
            hysteresis: None,
            uncertainty: 0.0,
        };
        Some((fit, uncertainty))
    }

    fn hysteresis(&self, residuals: &[f64]) -> Option<f64> {
        // A point is on the way that the reference last moved; the first, on the way that it moves next.
        let moves: Vec<Option<bool>> = self
            .pairs
            .windows(2)
            .map(|pair| (pair[1][1] != pair[0][1]).then(|| pair[1][1] > pair[0][1]))
            .collect();
        let mut rising = vec![moves.iter().flatten().next().copied()?];
        for step in moves {
            rising.push(step.unwrap_or(rising[rising.len() - 1]));
        }
        // A reference is seldom set to quite the same value twice.
        let near = 0.02 * (self.range()[1] - self.range()[0]);
        let mean = |reference: f64, up: bool| {
            let here = (0..residuals.len())
                .filter(|i| rising[*i] == up && (self.pairs[*i][1] - reference).abs() <= near);
            let (sum, count) = here.fold((0.0, 0.0), |(sum, count), i| {
                (sum + residuals[i], count + 1.0)
            });
            (count > 0.0).then_some(sum / count)
        };
        self.pairs
            .iter()
            .filter_map(|pair| Some((mean(pair[1], true)? - mean(pair[1], false)?).abs()))
            .reduce(f64::max)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn points(pairs: impl IntoIterator<Item = [f64; 2]>) -> Points {
        Points {
            signal_unit: "mA".parse().unwrap(),
            unit: "kPa".parse().unwrap(),
            pairs: pairs.into_iter().collect(),
        }
    }

    /// The thermometer of the GUM's example H.3: corrections against the reading less 20 °C.
    #[test]
    fn a_line_matches_the_gums_worked_example() {
        let readings = [
            21.521, 22.012, 22.512, 23.003, 23.507, 23.999, 24.513, 25.002, 25.503, 26.010, 26.511,
        ];
        let corrections = [
            -0.171, -0.169, -0.166, -0.159, -0.164, -0.165, -0.156, -0.157, -0.159, -0.161, -0.160,
        ];
        let fit = points(readings.iter().zip(corrections).map(|(t, b)| [t - 20.0, b]))
            .fit(Model::Polynomial(1), 0.0)
            .unwrap();
        let sigma = [0, 1].map(|i| fit.covariance[i][i].sqrt());
        let found = [
            fit.coefficients[0],
            fit.coefficients[1],
            sigma[0],
            sigma[1],
            fit.covariance[0][1] / sigma[0] / sigma[1],
            fit.residual_std,
        ];
        let published = [
            (-0.1712, 5e-5),
            (0.00218, 5e-6),
            (0.0029, 5e-5),
            (0.00067, 5e-6),
            (-0.930, 5e-4),
            (0.0035, 5e-5),
        ];
        assert!(
            found
                .iter()
                .zip(published)
                .all(|(ours, (theirs, digit))| (ours - theirs).abs() <= digit),
            "{found:?}"
        );
    }

    #[test]
    fn hysteresis_is_the_gap_between_the_ways_up_and_down() {
        let loop_of = [
            [4.0, 0.0],
            [11.96, 50.0],
            [20.0, 100.0],
            [12.04, 50.0],
            [4.0, 0.0],
        ];
        for model in [Model::Polynomial(1), Model::Table] {
            let fit = points(loop_of).fit(model, 0.0).unwrap();
            assert!(
                (fit.hysteresis.unwrap() - 0.5).abs() < 1e-3 && fit.uncertainty > 0.25,
                "{fit:?}"
            );
        }
        assert_eq!(
            points(loop_of[..3].to_vec())
                .fit(Model::Polynomial(1), 0.0)
                .unwrap()
                .hysteresis,
            None
        );
    }

    #[test]
    fn a_perfect_fit_is_as_uncertain_as_its_reference() {
        let fit = points((0..6).map(f64::from).map(|x| [x + 1.0, x * x + x]))
            .fit(Model::Polynomial(2), 0.3)
            .unwrap();
        assert!((fit.uncertainty - 0.3).abs() < 1e-9 && (fit.coefficients[2] - 1.0).abs() < 1e-9);
    }

    #[test]
    fn points_that_make_no_curve_are_refused() {
        assert_eq!(
            points([[4.0, 0.0], [20.0, 1.0]])
                .fit(Model::Polynomial(1), 0.0)
                .unwrap_err(),
            FitError::TooFew(3, 2)
        );
        let bowl = points([[0.0, 4.0], [1.0, 1.1], [2.0, 0.0], [3.0, 1.0]]);
        let stuck = points([[4.0, 0.0], [4.0, 1.0], [4.0, 2.0]]);
        let rounded = points([
            [4.0, 0.0],
            [4f64.next_up(), 1.0],
            [4f64.next_up().next_up(), 2.0],
        ]);
        for model in [Model::Polynomial(2), Model::Table] {
            assert_eq!(bowl.fit(model, 0.0).unwrap_err(), FitError::NotMonotonic);
        }
        for model in [Model::Polynomial(1), Model::Table] {
            assert_eq!(
                [&stuck, &rounded].map(|points| points.fit(model, 0.0).err()),
                [const { Some(FitError::Unmoved) }; 2]
            );
        }
    }
}
