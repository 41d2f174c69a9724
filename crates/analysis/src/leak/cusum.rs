//! A sequential test for changes of level: Page's cumulative sum, two-sided, begun afresh at each new level.

use std::ops::Range;

use crate::noise::{long_run_noise, white_noise};
use crate::numeric::{StraightLine, mean, median, spread, student, variance};

/// The sum at which it alarms, in standard deviations of a block.
const LIMIT: f64 = 8.0;
/// No block adds more than this share of the limit, so a brief excursion never alarms however large.
const MOST_OF_LIMIT: f64 = 0.22;
/// How many blocks it takes to see that a level is steady.
const STEADY: usize = 6;

/// What the baseline taught.
pub(super) struct Cusum {
    pub(super) level: f64,
    /// One block's standard deviation.
    noise: f64,
    /// How far the level may stray with no cause.
    slack: f64,
    baseline: usize,
}

/// Indices are blocks.
#[derive(Debug, Clone)]
pub(super) struct Change {
    pub(super) onset: usize,
    pub(super) alarm: usize,
    /// The steady stretches before and after it.
    pub(super) before: Range<usize>,
    pub(super) after: Range<usize>,
    pub(super) by: f64,
}

/// A rise above the baseline, and the block at which it was undone.
pub(super) struct Rise {
    pub(super) change: Change,
    pub(super) end: Option<usize>,
}

impl Cusum {
    /// `floor` is the drift that the instruments may have though the baseline shows none.
    pub(super) fn learn(baseline: &[f64], floor: f64) -> Self {
        // A disturbance in the baseline, such as the pump's start, is no part of its noise.
        let mut quiet = baseline.to_vec();
        for _ in 0..3 {
            let centre = median(quiet.iter().copied());
            let limit = (3.5 * spread(&quiet)).max(floor);
            quiet.retain(|value| (value - centre).abs() <= limit);
        }
        let quiet = if quiet.len() < 5 { baseline } else { &quiet };
        let level = mean(quiet);
        let count = quiet.len() as f64;
        let doubt = student(count - 1.0) / 1.96;
        let wander = (variance(quiet) - white_noise(quiet)).max(0.0);
        let of_level =
            long_run_noise(&quiet.iter().map(|value| value - level).collect::<Vec<_>>()) / count;
        let noise = (doubt * variance(quiet).sqrt()).max(floor / 5.0);
        let slack = floor.hypot(3.0 * doubt * (wander + of_level).sqrt()) + 0.5 * noise;
        Self {
            level,
            noise,
            slack,
            baseline: baseline.len(),
        }
    }

    /// The least change that alarms within about twenty blocks.
    pub(super) fn detectable(&self) -> f64 {
        self.slack + 0.5 * self.noise
    }

    /// Every change after the baseline. `allowance` is each block's further slack.
    pub(super) fn changes(&self, values: &[f64], allowance: &[f64]) -> Vec<Change> {
        let mut changes: Vec<Change> = Vec::new();
        let mut from = self.baseline;
        let mut level = self.level;
        let mut unsure = 0.0;
        while let Some((onset, alarm)) = self.alarm(values, allowance, from, level, unsure) {
            let settled = self.settled(values, onset);
            let first = &values[settled..(settled + 2 * STEADY).min(values.len())];
            let by = median(first.iter().copied()) - level;
            from = settled.max(alarm + 1);
            if by.abs() < self.slack {
                continue;
            }
            level += by;
            unsure = 3.0 * self.noise / (first.len() as f64).sqrt();
            let start = changes.last().map_or(0, |last| last.after.start);
            // A slow opening is under way for some time before the sum leaves zero.
            let margin = 1 + (settled - onset) / 3;
            let before = start..onset.saturating_sub(margin).max(start + 1);
            let change = Change {
                onset,
                alarm,
                before,
                after: settled..values.len(),
                by,
            };
            match changes.last_mut() {
                Some(last) if self.goes_on(values, last, &change) => last.after = change.after,
                Some(last) => {
                    last.after = change.before.clone();
                    changes.push(change);
                }
                None => changes.push(change),
            }
        }
        let mut level = self.level;
        for change in &mut changes {
            change.by = mean(&values[change.after.clone()]) - level;
            level += change.by;
        }
        changes
    }

    /// The changes that take the level above the baseline's, each with the fall that undoes it.
    pub(super) fn rises(&self, changes: &[Change]) -> Vec<Rise> {
        let mut rises = Vec::<Rise>::new();
        let mut above = 0.0;
        for change in changes {
            above += change.by;
            let open = rises.iter_mut().filter(|rise| rise.end.is_none());
            let mismatch = |rise: &Rise| (rise.change.by + change.by).abs();
            if above < self.slack {
                open.for_each(|rise| rise.end = Some(change.onset));
            } else if change.by > 0.0 {
                rises.push(Rise {
                    change: change.clone(),
                    end: None,
                });
            } else if let Some(rise) = open.min_by(|a, b| mismatch(a).total_cmp(&mismatch(b)))
                && mismatch(rise) < 0.3 * rise.change.by
            {
                rise.end = Some(change.onset);
            }
        }
        rises
    }

    /// The block at which the sum last left zero, and the one at which it reached the limit.
    fn alarm(
        &self,
        values: &[f64],
        allowance: &[f64],
        from: usize,
        level: f64,
        unsure: f64,
    ) -> Option<(usize, usize)> {
        let mut sums = [(0.0, from); 2];
        for k in from..values.len() {
            for ((sum, onset), sign) in sums.iter_mut().zip([1.0, -1.0]) {
                let excess = sign * (values[k] - level) - self.slack.hypot(unsure) - allowance[k];
                *sum += (excess / self.noise / LIMIT).min(MOST_OF_LIMIT);
                if *sum <= 0.0 {
                    *sum = 0.0;
                    *onset = k + 1;
                } else if *sum >= 1.0 {
                    return Some((*onset, k));
                }
            }
        }
        None
    }

    /// The first block of the new level. If none is reached, the last few blocks stand for it.
    fn settled(&self, values: &[f64], onset: usize) -> usize {
        let last = values.len().saturating_sub(STEADY / 2).max(onset);
        let is_flat = |window: &[f64]| {
            (mean(&window[..STEADY / 2]) - mean(&window[STEADY / 2..])).abs() < 1.5 * self.noise
        };
        let travel = values[onset..].windows(STEADY).position(is_flat);
        travel.map_or(last, |travel| (onset + travel + 2 + travel / 4).min(last))
    }

    /// Whether a change is only more of the last, as when a leak grows.
    fn goes_on(&self, values: &[f64], last: &Change, next: &Change) -> bool {
        let between = next.before.clone();
        let since = next.after.start..(next.after.start + 2 * STEADY).min(next.after.end);
        let trend = |blocks: &[&Range<usize>]| {
            let (x, y): (Vec<f64>, Vec<f64>) = blocks
                .iter()
                .flat_map(|blocks| (*blocks).clone())
                .map(|k| (k as f64, values[k]))
                .unzip();
            StraightLine::of(&x, &y)
        };
        let before = trend(&[&between]);
        let squares =
            |blocks: &Range<usize>| variance(&values[blocks.clone()]) * (blocks.len() as f64 - 1.0);
        let crept = before.slope * between.len() as f64 / next.by > 0.3
            && before.slope.abs() * before.leverage.sqrt() > 2.5 * self.noise;
        let no_step = trend(&[&between, &since]).misfit
            < squares(&between) + squares(&since) + (3.0 * self.noise).powi(2);
        last.by * next.by > 0.0 && (between.len() < STEADY || crept || no_step)
    }
}
