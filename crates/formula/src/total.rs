//! The integral of a value since a start, by the trapezium rule.

use crate::memory::anchor;
use crate::{Bounds, Outlook};

/// A total is carried over a gap of up to this many seconds, or of this many samples if that is longer.
const LONGEST_GAP: f64 = 5.0;
const LONGEST_GAP_IN_SAMPLES: f64 = 3.0;

#[derive(Debug, Clone)]
pub(crate) struct Total {
    longest_gap: f64,
    /// How long a mean or a rate inside it may take to give its first value.
    delay: f64,
    sum: Bounds,
    /// The same sum with each bound taken as a value, and without the long gaps.
    counted: f64,
    is_lost: bool,
    /// The time of the first sample, and the last sample that had a value.
    first: Option<f64>,
    last: Option<(f64, Bounds)>,
}

impl Total {
    pub(crate) fn new(period: f64, delay: f64) -> Self {
        let longest_gap = LONGEST_GAP.max(LONGEST_GAP_IN_SAMPLES * period);
        Self {
            longest_gap,
            delay,
            sum: Bounds::exact(0.0),
            counted: 0.0,
            is_lost: false,
            first: None,
            last: None,
        }
    }

    pub(crate) fn restart(&mut self) {
        self.counted = 0.0;
        self.forget_doubts();
    }

    pub(crate) fn forget_doubts(&mut self) {
        self.sum = Bounds::exact(self.counted);
        self.is_lost = false;
        if let Some((_, value)) = &mut self.last {
            *value = Bounds::exact(anchor(*value));
        }
    }

    pub(crate) fn take(&mut self, t: f64, value: Bounds, start: f64) -> Bounds {
        let first = *self.first.get_or_insert(t);
        let step = t - self
            .last
            .map_or(first + self.delay, |(then, _)| then)
            .max(start);
        let is_bridged = step <= self.longest_gap;
        self.is_lost |= !is_bridged;
        if value.is_none() {
            return Bounds::NONE;
        }
        if let Some((_, before)) = self.last.replace((t, value))
            && is_bridged
            && step > 0.0
        {
            self.sum = self.sum + (before + value) * Bounds::exact(0.5 * step);
            self.counted += (anchor(before) + anchor(value)) * (0.5 * step);
        }
        if self.is_lost { Bounds::NONE } else { self.sum }
    }

    pub(crate) fn outlook(&self) -> Outlook {
        if self.is_lost {
            return Outlook::LOST;
        }
        Outlook::open(self.sum.low.is_infinite(), self.sum.high.is_infinite())
    }
}
