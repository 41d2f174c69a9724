//! A calibration curve, from a signal in SI to a value in SI.

use physics::Unit;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Curve {
    /// Coefficients from the constant upwards.
    Polynomial(Vec<f64>),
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
        let (a, b) = (signal.express(0.0), 1.0 / signal.scale());
        let mut si: Vec<f64> = Vec::new();
        for coefficient in coefficients.iter().rev() {
            let shifted = std::iter::once(coefficient * value.scale()).chain(si.iter().map(|c| c * b));
            si = shifted.zip(si.iter().map(|c| c * a).chain([0.0])).map(|(x, y)| x + y).collect();
        }
        si.iter_mut().take(1).for_each(|constant| *constant += value.to_si(0.0));
        Self::Polynomial(si)
    }

    pub fn value(&self, signal: f64) -> f64 {
        match self {
            Self::Polynomial(coefficients) => coefficients.iter().rev().fold(0.0, |sum, c| sum * signal + c),
        }
    }

    /// The value's change per unit of signal.
    pub fn slope(&self, signal: f64) -> f64 {
        match self {
            Self::Polynomial(coefficients) => {
                coefficients.iter().enumerate().skip(1).rev().fold(0.0, |sum, (n, c)| sum * signal + n as f64 * c)
            }
        }
    }

    /// The signal that gives a value, by Newton's method from a signal near it.
    pub fn signal(&self, value: f64, near: f64) -> f64 {
        (0..8).fold(near, |signal, _| signal - (self.value(signal) - value) / self.slope(signal))
    }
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
    fn a_polynomial_keeps_its_meaning_in_si() {
        let unit = |symbol: &str| symbol.parse::<Unit>().unwrap();
        // 1 + 2 x + 3 x² is 321 at x = 10.
        assert!((Curve::polynomial_in(&[1.0, 2.0, 3.0], &unit("mA"), &unit("kPa")).value(0.01) - 321e3).abs() < 1e-6);
        let celsius = Curve::polynomial_in(&[1.0, 2.0, 3.0], &unit("degC"), &unit("degC"));
        assert!((celsius.value(283.15) - 594.15).abs() < 1e-6);
    }
}
