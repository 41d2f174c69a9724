//! A calibration curve, from a signal in SI to a value in SI.

use physics::Unit;
use serde::{Deserialize, Serialize};

use crate::Thermometer;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Curve {
    /// Coefficients from the constant upwards.
    Polynomial(Vec<f64>),
    /// Signal and value at two or more points, with straight lines between and beyond. Signals rise,
    /// and values all rise or all fall.
    Table(Vec<[f64; 2]>),
    /// A standard curve. `junction` is added to the signal first: it is that of a thermocouple's cold junction.
    Thermometer { kind: Thermometer, junction: f64 },
}

impl Curve {
    /// The signal is the value already.
    pub fn identity() -> Self {
        Self::Polynomial(vec![0.0, 1.0])
    }

    /// The straight line on which two different signals give two values.
    pub fn through(signals: [f64; 2], values: [f64; 2]) -> Self {
        let slope = (values[1] - values[0]) / (signals[1] - signals[0]);
        Self::Polynomial(vec![values[0] - slope * signals[0], slope])
    }

    /// A polynomial that was written for a signal and a value in these units.
    pub(crate) fn polynomial_in(coefficients: &[f64], signal: &Unit, value: &Unit) -> Self {
        // Horner's rule on polynomials, with the signal in its own unit as a + b x.
        let a = signal.express(0.0);
        let b = 1.0 / signal.scale();
        let mut si: Vec<f64> = Vec::new();
        for coefficient in coefficients.iter().rev() {
            let shifted =
                std::iter::once(coefficient * value.scale()).chain(si.iter().map(|c| c * b));
            si = shifted
                .zip(si.iter().map(|c| c * a).chain([0.0]))
                .map(|(x, y)| x + y)
                .collect();
        }
        si.iter_mut()
            .take(1)
            .for_each(|constant| *constant += value.to_si(0.0));
        Self::Polynomial(si)
    }

    pub fn value(&self, signal: f64) -> f64 {
        match self {
            Self::Polynomial(coefficients) => coefficients
                .iter()
                .rev()
                .fold(0.0, |sum, c| sum * signal + c),
            Self::Table(points) => {
                let ([x, y], slope) = segment(points, |point| point[0] < signal);
                y + slope * (signal - x)
            }
            Self::Thermometer { kind, junction } => kind.temperature(signal + junction),
        }
    }

    /// The value's change per unit of signal.
    pub fn slope(&self, signal: f64) -> f64 {
        match self {
            Self::Polynomial(coefficients) => coefficients
                .iter()
                .enumerate()
                .skip(1)
                .rev()
                .fold(0.0, |sum, (n, c)| sum * signal + n as f64 * c),
            Self::Table(points) => segment(points, |point| point[0] < signal).1,
            Self::Thermometer { kind, .. } => kind.sensitivity(self.value(signal)).recip(),
        }
    }

    /// The signal that gives a value; for a polynomial, by Newton's method from a signal near it.
    pub fn signal(&self, value: f64, near: f64) -> f64 {
        match self {
            Self::Polynomial(_) => (0..12).fold(near, |signal, _| {
                signal - (self.value(signal) - value) / self.slope(signal)
            }),
            Self::Table(points) => {
                let ([x, y], slope) = segment(points, |point| {
                    (point[1] < value) == (points[0][1] < points[1][1])
                });
                x + (value - y) / slope
            }
            Self::Thermometer { kind, junction } => kind.signal(value) - junction,
        }
    }

    /// The same curve with every pressure higher by an amount.
    #[must_use]
    pub fn raised(mut self, by: f64) -> Self {
        match &mut self {
            Self::Polynomial(coefficients) => coefficients
                .iter_mut()
                .take(1)
                .for_each(|constant| *constant += by),
            Self::Table(points) => points.iter_mut().for_each(|[_, value]| *value += by),
            Self::Thermometer { .. } => {}
        }
        self
    }

    /// The same curve with every value multiplied. A thermometer's has no other scale.
    #[must_use]
    pub(crate) fn times(mut self, factor: f64) -> Self {
        match &mut self {
            Self::Polynomial(coefficients) => coefficients
                .iter_mut()
                .for_each(|coefficient| *coefficient *= factor),
            Self::Table(points) => points.iter_mut().for_each(|[_, value]| *value *= factor),
            Self::Thermometer { .. } => {}
        }
        self
    }

    pub fn is_straight(&self) -> bool {
        match self {
            Self::Polynomial(coefficients) => coefficients.iter().skip(2).all(|c| *c == 0.0),
            Self::Table(points) => points.len() == 2,
            Self::Thermometer { .. } => false,
        }
    }

    /// A table, if the points make one.
    pub(crate) fn table(mut points: Vec<[f64; 2]>) -> Option<Self> {
        points.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let steady = |sign: f64| {
            points
                .windows(2)
                .all(|pair| pair[1][0] > pair[0][0] && sign * (pair[1][1] - pair[0][1]) > 0.0)
        };
        (points.len() >= 2 && (steady(1.0) || steady(-1.0))).then_some(Self::Table(points))
    }
}

/// The start and slope of the table's segment that follows the points that lie `before` a place.
fn segment(points: &[[f64; 2]], before: impl Fn(&[f64; 2]) -> bool) -> ([f64; 2], f64) {
    let end = points.partition_point(before).clamp(1, points.len() - 1);
    let from = points[end - 1];
    let to = points[end];
    (from, (to[1] - from[1]) / (to[0] - from[0]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn twelve_milliamps_is_half_the_span() {
        let curve = Curve::through([0.004, 0.020], [0.0, 345e3]);
        assert!((curve.value(0.012) - 172_500.0).abs() < 1e-6);
        assert!((curve.signal(172_500.0, 0.0) - 0.012).abs() < 1e-12);
    }

    #[test]
    fn a_table_is_straight_between_and_beyond_its_points() {
        let curve = Curve::table(vec![[2.0, 10.0], [0.0, 40.0], [1.0, 20.0]]).unwrap();
        assert_eq!(
            [-1.0, 0.5, 1.5, 3.0].map(|signal| curve.value(signal)),
            [60.0, 30.0, 15.0, 0.0]
        );
        assert_eq!(
            [60.0, 30.0, 15.0].map(|value| curve.signal(value, 0.0)),
            [-1.0, 0.5, 1.5]
        );
        assert_eq!(Curve::table(vec![[0.0, 1.0], [1.0, 3.0], [2.0, 2.0]]), None);
    }

    #[test]
    fn a_polynomial_keeps_its_meaning_in_si() {
        let unit = |symbol: &str| symbol.parse::<Unit>().unwrap();
        // 1 + 2 x + 3 x² is 321 at x = 10.
        assert!(
            (Curve::polynomial_in(&[1.0, 2.0, 3.0], &unit("mA"), &unit("kPa")).value(0.01) - 321e3)
                .abs()
                < 1e-6
        );
        let celsius = Curve::polynomial_in(&[1.0, 2.0, 3.0], &unit("degC"), &unit("degC"));
        assert!((celsius.value(283.15) - 594.15).abs() < 1e-6);
    }
}
