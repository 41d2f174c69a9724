//! The operations of a formula, and what each makes of bounds.

use std::f64::consts::FRAC_PI_2;

use crate::Bounds;

const ANY: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];
const POSITIVE: [f64; 2] = [0.0, f64::INFINITY];

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Unary {
    Negative,
    Not,
    Abs,
    Exp,
    Ln,
    Log10,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
}

impl Unary {
    pub(crate) fn of(self, value: Bounds) -> Bounds {
        match self {
            Self::Negative => -value,
            Self::Not => Bounds::exact(1.0) - value,
            Self::Abs => value.abs(),
            Self::Exp => value.through(f64::exp, ANY),
            Self::Ln => value.through(f64::ln, POSITIVE),
            Self::Log10 => value.through(f64::log10, POSITIVE),
            Self::Sin => value.wave(f64::sin, FRAC_PI_2),
            Self::Cos => value.wave(f64::cos, 0.0),
            Self::Tan => value.tan(),
            Self::Asin => value.through(f64::asin, [-1.0, 1.0]),
            Self::Acos => value.through(f64::acos, [-1.0, 1.0]),
            Self::Atan => value.through(f64::atan, ANY),
        }
    }
}

/// The other comparisons are made of `Greater`, `Equal` and [`Unary::Not`].
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Min,
    Max,
    Greater,
    Equal,
    And,
    Or,
}

impl Binary {
    pub(crate) fn of(self, first: Bounds, second: Bounds) -> Bounds {
        match self {
            Self::Add => first + second,
            Self::Subtract => first - second,
            Self::Multiply => first * second,
            Self::Divide => first / second,
            Self::Power => first.power(second),
            // One side may settle it although the other is not known.
            Self::And if first.truth() == Some(false) || second.truth() == Some(false) => {
                Bounds::exact(0.0)
            }
            Self::Or if first.truth() == Some(true) || second.truth() == Some(true) => {
                Bounds::exact(1.0)
            }
            Self::Min | Self::And => first.min(second),
            Self::Max | Self::Or => first.max(second),
            Self::Greater => first.with(second, |a, b| {
                truth(exceeds(a.low, b.high), exceeds(a.high, b.low))
            }),
            Self::Equal => first.with(second, |a, b| {
                let may_differ = exceeds(a.high, b.low) || exceeds(b.high, a.low);
                let must_differ = exceeds(a.low, b.high) || exceeds(b.low, a.high);
                truth(!may_differ, !must_differ)
            }),
        }
    }
}

fn truth(is_certain: bool, is_possible: bool) -> Bounds {
    Bounds::new(is_certain.into(), is_possible.into())
}

/// Two values that differ only by the rounding of a unit's conversion are equal.
fn exceeds(a: f64, b: f64) -> bool {
    let excess = a - b;
    excess == f64::INFINITY || excess > 1e-12 * a.abs().max(b.abs())
}
