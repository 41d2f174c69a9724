//! Interval arithmetic: what can be said of a value when a reading is only a bound (Moore's rules, without outward
//! rounding).

use std::f64::consts::{FRAC_PI_2, PI, TAU};
use std::ops::{Add, Div, Mul, Neg, Sub};

const INFINITY: f64 = f64::INFINITY;

/// The least and the most that something can be. The value itself is finite, even where an end is not.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Bounds {
    pub low: f64,
    pub high: f64,
}

impl From<[f64; 2]> for Bounds {
    fn from([low, high]: [f64; 2]) -> Self {
        Self { low, high }
    }
}

impl Bounds {
    /// It may be anything, as behind a signal that is broken or saturated.
    pub const UNKNOWN: Self = Self {
        low: -INFINITY,
        high: INFINITY,
    };
    /// There is no value, as when an instrument sends no number or a formula divides by zero.
    pub const NONE: Self = Self {
        low: f64::NAN,
        high: f64::NAN,
    };

    /// A number that is not finite is no value.
    pub fn exact(value: f64) -> Self {
        Self::new(value, value)
    }

    pub fn at_least(low: f64) -> Self {
        Self::new(low, INFINITY)
    }

    pub fn at_most(high: f64) -> Self {
        Self::new(-INFINITY, high)
    }

    pub(crate) fn new(low: f64, high: f64) -> Self {
        if low < INFINITY && high > -INFINITY {
            Self { low, high }
        } else {
            Self::NONE
        }
    }

    /// From two ends in any order.
    pub fn between(one: f64, other: f64) -> Self {
        if one <= other {
            Self::new(one, other)
        } else {
            Self::new(other, one)
        }
    }

    pub fn is_none(self) -> bool {
        self.low.is_nan()
    }

    /// The value, if it is pinned down.
    pub fn value(self) -> Option<f64> {
        (self.low == self.high).then_some(self.low)
    }

    /// Whether it is a range of values: neither one value nor none.
    pub fn is_wide(self) -> bool {
        self.low < self.high
    }

    /// For a condition, whether it is certainly true or certainly false.
    pub fn truth(self) -> Option<bool> {
        self.value().map(|value| value != 0.0)
    }

    /// All that either can be.
    #[must_use]
    pub fn hull(self, other: Self) -> Self {
        if self.is_none() || other.is_none() {
            return Self::UNKNOWN;
        }
        Self {
            low: self.low.min(other.low),
            high: self.high.max(other.high),
        }
    }

    /// Applies a rule to two values. One that is missing must not hide that the other is out of its range.
    pub(crate) fn with(self, other: Self, rule: impl FnOnce(Self, Self) -> Self) -> Self {
        if !self.is_none() && !other.is_none() {
            rule(self, other)
        } else if self.is_wide() || other.is_wide() {
            Self::UNKNOWN
        } else {
            Self::NONE
        }
    }

    /// Through a function that only rises or only falls within its domain.
    pub(crate) fn through(self, function: impl Fn(f64) -> f64, [least, most]: [f64; 2]) -> Self {
        if self.is_none() || self.high < least || self.low > most {
            return Self::NONE;
        }
        Self::between(function(self.low.max(least)), function(self.high.min(most)))
    }

    fn holds_zero(self) -> bool {
        self.low <= 0.0 && self.high >= 0.0
    }

    pub(crate) fn abs(self) -> Self {
        if self.holds_zero() {
            return Self::new(0.0, self.high.abs().max(self.low.abs()));
        }
        Self::between(self.low.abs(), self.high.abs())
    }

    pub(crate) fn min(self, other: Self) -> Self {
        self.with(other, |a, b| {
            Self::new(a.low.min(b.low), a.high.min(b.high))
        })
    }

    pub(crate) fn max(self, other: Self) -> Self {
        self.with(other, |a, b| {
            Self::new(a.low.max(b.low), a.high.max(b.high))
        })
    }

    fn reciprocal(self) -> Self {
        match (self.low == 0.0, self.high == 0.0) {
            (true, true) => Self::NONE,
            (true, false) => Self::at_least(self.high.recip()),
            (false, true) => Self::at_most(self.low.recip()),
            (false, false) if self.holds_zero() => Self::UNKNOWN,
            (false, false) => Self::between(self.low.recip(), self.high.recip()),
        }
    }

    pub(crate) fn power(self, exponent: Self) -> Self {
        const POSITIVE: [f64; 2] = [0.0, INFINITY];
        self.with(exponent, |base, exponent| {
            match (base.value(), exponent.value()) {
                (Some(base), Some(by)) => Self::exact(base.powf(by)),
                (None, Some(by)) if by < 0.0 => base.power(Self::exact(-by)).reciprocal(),
                (None, Some(by)) if by % 2.0 == 0.0 => {
                    base.abs().through(|base| base.powf(by), POSITIVE)
                }
                (None, Some(by)) if by % 2.0 == 1.0 => {
                    base.through(|base| base.powf(by), [-INFINITY, INFINITY])
                }
                (None, Some(by)) => base.through(|base| base.powf(by), POSITIVE),
                (_, None) if base.low > 0.0 => (base.through(f64::ln, POSITIVE) * exponent)
                    .through(f64::exp, [-INFINITY, INFINITY]),
                (_, None) => Self::UNKNOWN,
            }
        })
    }

    /// Whether it holds `first` plus some whole number of periods.
    fn holds_one_of(self, first: f64, period: f64) -> bool {
        first + ((self.low - first) / period).ceil() * period <= self.high
    }

    /// Through a sine or a cosine, which is 1 at `crest`.
    pub(crate) fn wave(self, function: fn(f64) -> f64, crest: f64) -> Self {
        if !self.is_wide() {
            return Self::exact(function(self.low));
        }
        let ends = Self::between(function(self.low), function(self.high));
        let low = if self.holds_one_of(crest + PI, TAU) {
            -1.0
        } else {
            ends.low
        };
        let high = if self.holds_one_of(crest, TAU) {
            1.0
        } else {
            ends.high
        };
        Self::new(low, high)
    }

    pub(crate) fn tan(self) -> Self {
        if self.is_wide() && self.holds_one_of(FRAC_PI_2, PI) {
            return Self::UNKNOWN;
        }
        Self::between(self.low.tan(), self.high.tan())
    }
}

impl Neg for Bounds {
    type Output = Self;

    fn neg(self) -> Self {
        Self {
            low: -self.high,
            high: -self.low,
        }
    }
}

impl Add for Bounds {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.with(other, |a, b| Self::new(a.low + b.low, a.high + b.high))
    }
}

impl Sub for Bounds {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.with(other, |a, b| Self::new(a.low - b.high, a.high - b.low))
    }
}

impl Mul for Bounds {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        self.with(other, |a, b| {
            let corners = [
                a.low * b.low,
                a.low * b.high,
                a.high * b.low,
                a.high * b.high,
            ];
            // Zero times an open end is zero, since the value itself is finite.
            let corners = corners.map(|corner| if corner.is_nan() { 0.0 } else { corner });
            Self::new(
                corners.into_iter().fold(INFINITY, f64::min),
                corners.into_iter().fold(-INFINITY, f64::max),
            )
        })
    }
}

impl Div for Bounds {
    type Output = Self;

    fn div(self, other: Self) -> Self {
        match (self.value(), other.value()) {
            (Some(above), Some(below)) => Self::exact(above / below),
            _ => self * other.reciprocal(),
        }
    }
}
