//! The samples of the latest stretch of time, for a mean or a rate. The work for a sample does not grow with its length.

use std::collections::VecDeque;
use std::ops::Range;

use crate::Bounds;
use crate::memory::anchor;

/// The share of a window's samples that may have no value. An instrument may fail just when its value is extreme, so
/// the others stand for only a few of them.
const MOST_FAULTY: f64 = 0.1;
/// The share of a window that may be gaps. A sample that never came is no more likely to be high than low.
const MOST_MISSING: f64 = 0.5;
/// Times that differ by less than this are the same.
const ROUNDING: f64 = 1e-9;

#[derive(Debug, Clone, Copy)]
struct Point {
    t: f64,
    value: f64,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Window {
    length: f64,
    /// A longer step from one sample to the next is a gap.
    longest_step: f64,
    /// The time of the first sample with a value, and of the latest sample.
    first: Option<f64>,
    now: f64,
    /// Each sample with a value, or with the anchor of its bounds.
    points: VecDeque<Point>,
    /// Of t, x, t² and t·x, each counted from the origin.
    sums: [f64; 4],
    origin: Option<Point>,
    /// Points that have left since the sums were last made afresh.
    left: usize,
    higher: Doubts,
    lower: Doubts,
    /// The times of the samples that had no value.
    faulty: VecDeque<f64>,
    gaps: VecDeque<Range<f64>>,
}

/// The samples that may lie to one side of their anchors, each with how far.
#[derive(Debug, Clone, Default)]
struct Doubts {
    points: VecDeque<Point>,
    /// How many may be any distance away, and the sum of the other distances.
    open: usize,
    sum: f64,
}

impl Doubts {
    fn add(&mut self, t: f64, distance: f64) {
        if distance == 0.0 {
            return;
        }
        self.points.push_back(Point { t, value: distance });
        if distance.is_finite() {
            self.sum += distance;
        } else {
            self.open += 1;
        }
    }

    fn drop_before(&mut self, oldest: f64) {
        while let Some(old) = self.points.pop_front_if(|old| old.t < oldest) {
            if old.value.is_finite() {
                self.sum -= old.value;
            } else {
                self.open -= 1;
            }
        }
        if self.points.len() == self.open {
            self.sum = 0.0;
        }
    }

    fn total(&self) -> f64 {
        if self.open > 0 {
            f64::INFINITY
        } else {
            self.sum.max(0.0)
        }
    }

    fn any_before(&self, t: f64) -> bool {
        self.points.front().is_some_and(|point| point.t < t)
    }

    fn any_after(&self, t: f64) -> bool {
        self.points.back().is_some_and(|point| point.t > t)
    }
}

impl Window {
    pub(crate) fn new(length: f64, period: f64) -> Self {
        Self {
            length,
            longest_step: 2.0 * period + 1.0,
            ..Self::default()
        }
    }

    /// Gives the window if its samples can stand for the whole of it.
    pub(crate) fn take(&mut self, t: f64, value: Bounds) -> Option<&Self> {
        if self.first.is_none() && value.is_none() {
            return None;
        }
        if self.first.is_some() && t - self.now > self.longest_step {
            self.gaps.push_back(self.now..t);
        }
        self.now = t;
        let oldest = (t - self.length + ROUNDING).min(t);
        while self.faulty.pop_front_if(|old| *old < oldest).is_some() {}
        while self.gaps.pop_front_if(|old| old.end < oldest).is_some() {}
        if value.is_none() {
            self.faulty.push_back(t);
            return None;
        }
        let point = Point {
            t,
            value: anchor(value),
        };
        self.higher.add(t, value.high - point.value);
        self.lower.add(t, point.value - value.low);
        self.higher.drop_before(oldest);
        self.lower.drop_before(oldest);
        self.move_on(point, oldest);

        let is_full = t - *self.first.get_or_insert(t) >= self.length - ROUNDING;
        let samples = (self.points.len() + self.faulty.len()) as f64;
        let is_sound = self.faulty.len() as f64 <= (MOST_FAULTY * samples).max(1.0);
        let missing: f64 = self
            .gaps
            .iter()
            .map(|gap| gap.end - gap.start.max(oldest))
            .sum();
        (is_full && is_sound && missing <= MOST_MISSING * self.length).then_some(self)
    }

    fn move_on(&mut self, point: Point, oldest: f64) {
        self.points.push_back(point);
        self.add(point, 1.0);
        let mut has_lost_digits = false;
        while let Some(old) = self.points.pop_front_if(|old| old.t < oldest) {
            self.add(old, -1.0);
            self.left += 1;
            has_lost_digits |= old.value.abs() > 1e6 * point.value.abs() && point.value != 0.0;
        }
        // Running sums gather rounding errors.
        if self.left >= self.points.len() || has_lost_digits {
            self.sums = [0.0; 4];
            self.origin = None;
            self.left = 0;
            (0..self.points.len()).for_each(|index| self.add(self.points[index], 1.0));
        }
    }

    fn add(&mut self, point: Point, sign: f64) {
        let origin = *self.origin.get_or_insert(point);
        let t = point.t - origin.t;
        let x = point.value - origin.value;
        self.sums
            .iter_mut()
            .zip([t, x, t * t, t * x])
            .for_each(|(sum, part)| *sum += sign * part);
    }

    pub(crate) fn mean(&self) -> Bounds {
        let Some(origin) = self.origin else {
            return Bounds::NONE;
        };
        let count = self.points.len() as f64;
        let mean = origin.value + self.sums[1] / count;
        Bounds::new(
            mean - self.lower.total() / count,
            mean + self.higher.total() / count,
        )
    }

    /// The slope of the least-squares line. A higher sample raises it if it lies after the middle, and else lowers it.
    pub(crate) fn rate(&self) -> Bounds {
        let (Some(origin), Some(front)) = (self.origin, self.points.front()) else {
            return Bounds::NONE;
        };
        // A few close points would give mostly noise.
        if self.now - front.t < 0.25 * self.length {
            return Bounds::NONE;
        }
        let count = self.points.len() as f64;
        let [t, x, tt, tx] = self.sums;
        let slope = (count * tx - t * x) / (count * tt - t * t);
        let middle = origin.t + t / count;
        let may_be_less = self.higher.any_before(middle) || self.lower.any_after(middle);
        let may_be_more = self.higher.any_after(middle) || self.lower.any_before(middle);
        Bounds::new(
            if may_be_less {
                f64::NEG_INFINITY
            } else {
                slope
            },
            if may_be_more { f64::INFINITY } else { slope },
        )
    }
}
