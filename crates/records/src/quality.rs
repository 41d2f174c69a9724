//! The flag that every value carries.

use formula::Bounds;

/// In the order of the database's `qualities` table.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr, strum::VariantArray, strum::EnumString,
)]
#[strum(serialize_all = "kebab-case", const_into_str)]
pub enum Quality {
    Good,
    UnderRange,
    OverRange,
    /// A broken loop, a NaN, or an instrument that reports a fault. There is no value.
    Fault,
}

impl Quality {
    pub const fn name(self) -> &'static str {
        self.into_str()
    }

    /// Where the true value lies, by a value with this flag.
    pub fn bounds(self, value: f64) -> Bounds {
        match self {
            Self::Good => Bounds::exact(value),
            Self::Fault => Bounds::NONE,
            Self::UnderRange | Self::OverRange if value.is_nan() => Bounds::UNKNOWN,
            Self::UnderRange => Bounds::at_most(value),
            Self::OverRange => Bounds::at_least(value),
        }
    }

    /// The value and the flag that stand for some bounds. Of two ends, the lower is kept unless it is zero.
    pub fn of(bounds: Bounds) -> (f64, Self) {
        match bounds {
            Bounds { low, high } if low == high => (low, Self::Good),
            Bounds { low, high } if high.is_finite() && (low == 0.0 || low.is_infinite()) => {
                (high, Self::UnderRange)
            }
            Bounds { low, .. } if low.is_finite() => (low, Self::OverRange),
            _ => (f64::NAN, Self::Fault),
        }
    }
}

/// One value and its quality less another. What is too high in the second is too low in the difference.
pub fn difference(first: (f64, Quality), second: (f64, Quality)) -> (f64, Quality) {
    Quality::of(first.1.bounds(first.0) - second.1.bounds(second.0))
}
