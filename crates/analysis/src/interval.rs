//! Two ends, which the JSON has as a list.

use std::ops::Range;

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(from = "[f64; 2]", into = "[f64; 2]")]
pub struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub fn is_unknown(&self) -> bool {
        self.low.is_nan() || self.high.is_nan()
    }

    pub fn range(self) -> Option<Range<f64>> {
        (!self.is_unknown()).then_some(self.low..self.high)
    }

    pub fn contains(self, value: f64) -> bool {
        (self.low..=self.high).contains(&value)
    }
}

impl Default for Interval {
    fn default() -> Self {
        Self {
            low: f64::NAN,
            high: f64::NAN,
        }
    }
}

impl From<[f64; 2]> for Interval {
    fn from([low, high]: [f64; 2]) -> Self {
        Self { low, high }
    }
}

impl From<&Range<f64>> for Interval {
    fn from(range: &Range<f64>) -> Self {
        Self {
            low: range.start,
            high: range.end,
        }
    }
}

impl From<Interval> for [f64; 2] {
    fn from(Interval { low, high }: Interval) -> Self {
        [low, high]
    }
}
