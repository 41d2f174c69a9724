//! A channel's good samples against time.

use std::ops::Range;

use crate::numeric::{mean, median};

/// Finite values at rising times in seconds. A gap shows as a jump in time.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Series {
    times: Vec<f64>,
    values: Vec<f64>,
}

/// Keeps the finite samples, which must come in order of time.
impl FromIterator<(f64, f64)> for Series {
    fn from_iter<I: IntoIterator<Item = (f64, f64)>>(samples: I) -> Self {
        let (times, values) = samples
            .into_iter()
            .filter(|(t, v)| t.is_finite() && v.is_finite())
            .unzip();
        Self { times, values }
    }
}

impl Series {
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    pub fn values(&self) -> &[f64] {
        &self.values
    }

    pub fn samples(&self) -> impl Iterator<Item = (f64, f64)> {
        self.times.iter().copied().zip(self.values.iter().copied())
    }

    /// Each value changed by a function of its time and itself. One that becomes NaN is left out.
    pub(crate) fn mapped(&self, change: impl Fn(f64, f64) -> f64) -> Self {
        self.samples()
            .map(|(t, value)| (t, change(t, value)))
            .collect()
    }

    /// The value at a time, drawn straight between samples and level beyond them.
    pub(crate) fn at(&self, t: f64) -> f64 {
        match self.times.partition_point(|time| *time < t) {
            0 => self.values.first().copied().unwrap_or(f64::NAN),
            after if after == self.times.len() => self.values[after - 1],
            after => {
                let share =
                    (t - self.times[after - 1]) / (self.times[after] - self.times[after - 1]);
                self.values[after - 1] + share * (self.values[after] - self.values[after - 1])
            }
        }
    }

    /// The means over even blocks of a window, each at its middle.
    pub(crate) fn in_blocks(&self, window: &Range<f64>, block: f64) -> Self {
        let starts = (0..((window.end - window.start) / block).round() as usize)
            .map(|k| window.start + k as f64 * block);
        starts
            .map(|start| {
                (
                    start + 0.5 * block,
                    mean(self.during(&(start..start + block))),
                )
            })
            .collect()
    }

    /// The values from the window's start up to, but not at, its end.
    pub(crate) fn during(&self, window: &Range<f64>) -> &[f64] {
        let index = |time: f64| self.times.partition_point(|t| *t < time);
        self.values
            .get(index(window.start)..index(window.end))
            .unwrap_or_default()
    }

    pub(crate) fn within(&self, window: &Range<f64>) -> Self {
        let first = self.times.partition_point(|t| *t < window.start);
        self.times[first..]
            .iter()
            .copied()
            .zip(self.during(window).iter().copied())
            .collect()
    }

    /// For how many of a window's seconds it has samples.
    pub(crate) fn covered(&self, window: &Range<f64>) -> f64 {
        (self.during(window).len() as f64 * self.period()).max(0.0)
    }

    /// Block means of a channel that may be slower than the blocks: an empty one is widened until it
    /// holds a sample. `None` if one stays empty, since a change could hide there.
    pub(crate) fn means_near(&self, windows: &[Range<f64>]) -> Option<Vec<f64>> {
        let period = self.period();
        let block = |window: &Range<f64>| {
            let widened = [0.0, 0.5, 2.0, 10.0, 30.0]
                .map(|by| self.during(&(window.start - by * period..window.end + by * period)));
            widened
                .into_iter()
                .find(|values| !values.is_empty())
                .map(mean)
        };
        windows.iter().map(block).collect()
    }

    /// The usual time between samples.
    pub(crate) fn period(&self) -> f64 {
        // A thousand steps from all through the series give it as well as all would.
        median(
            self.times
                .windows(2)
                .step_by((self.times.len() / 1000) | 1)
                .map(|pair| pair[1] - pair[0]),
        )
    }

    /// The stretches within which no two samples are more than `periods` apart.
    pub(crate) fn stretches(&self, periods: f64) -> Vec<Range<usize>> {
        let longest = periods * self.period();
        let count = self.times.len();
        let ends =
            (1..=count).filter(|&i| i == count || self.times[i] - self.times[i - 1] > longest);
        let mut start = 0;
        ends.map(|end| std::mem::replace(&mut start, end)..end)
            .collect()
    }

    /// The stretches with no sample missing, and the sample rate over them.
    pub fn unbroken(&self) -> (Vec<&[f64]>, f64) {
        let stretches = self.stretches(1.75);
        let steps: usize = stretches.iter().map(|s| s.len() - 1).sum();
        let time: f64 = stretches
            .iter()
            .map(|s| self.times[s.end - 1] - self.times[s.start])
            .sum();
        (
            stretches.into_iter().map(|s| &self.values[s]).collect(),
            steps as f64 / time,
        )
    }

    /// This series less another, wherever the other has a sample within half a period.
    pub fn minus(&self, other: &Self) -> Self {
        self.combined(other, |own, other| own - other)
    }

    /// Each value with another series' at the same time, wherever that has a sample within half a period.
    #[must_use]
    pub fn combined(&self, other: &Self, combine: impl Fn(f64, f64) -> f64) -> Self {
        let near = 0.5 * self.period().max(other.period());
        let difference = |(t, v): (f64, f64)| {
            let after = other.times.partition_point(|time| *time < t);
            let beside = after.saturating_sub(1)..(after + 1).min(other.times.len());
            let nearest = beside.min_by(|a, b| {
                (other.times[*a] - t)
                    .abs()
                    .total_cmp(&(other.times[*b] - t).abs())
            })?;
            ((other.times[nearest] - t).abs() <= near)
                .then(|| (t, combine(v, other.values[nearest])))
        };
        self.samples().filter_map(difference).collect()
    }
}

/// Takes a series in pieces, and keeps the means of so many samples at a time that it stays small.
pub struct Thinned {
    /// How long all the pieces last.
    duration: f64,
    /// The samples in one mean and the seconds between two samples, once those are known.
    pace: Option<(usize, f64)>,
    waiting: Vec<(f64, f64)>,
    means: Series,
}

impl Thinned {
    /// About the most values that it keeps.
    pub(crate) const MOST: f64 = 1e5;

    pub fn new(duration: f64) -> Self {
        Self {
            duration,
            pace: None,
            waiting: Vec::new(),
            means: Series::default(),
        }
    }

    /// `shift` is added to the piece's times.
    pub fn take(&mut self, piece: &Series, shift: f64) {
        if self.pace.is_none() && piece.period() > 0.0 {
            self.pace = Some((
                (self.duration / piece.period() / Self::MOST).ceil() as usize,
                piece.period(),
            ));
        }
        let (size, period) = self.pace.unwrap_or((1, 0.0));
        for (t, value) in piece.samples() {
            // No mean reaches across a gap.
            if self
                .waiting
                .first()
                .is_some_and(|(first, _)| t + shift - first > 2.0 * size as f64 * period)
            {
                self.finish_mean();
            }
            self.waiting.push((t + shift, value));
            if self.waiting.len() >= size {
                self.finish_mean();
            }
        }
    }

    fn finish_mean(&mut self) {
        let count = self.waiting.len() as f64;
        let (times, values) = self.waiting.drain(..).fold((0.0, 0.0), |sum, (t, value)| {
            (sum.0 + t, sum.1 + value / count)
        });
        self.means.times.push(times / count);
        self.means.values.push(values);
    }

    pub fn into_series(self) -> Series {
        self.means
    }
}
