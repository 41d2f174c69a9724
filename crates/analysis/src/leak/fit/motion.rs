//! When the readings are plainly on their way from one steady state to another, and when a change began.

use std::ops::Range;

use super::table::Table;
use crate::numeric::{StraightLine, extent, mean, median, spread};

/// A reading is moving when it changes by so many times its usual change. Noise alone does that once in 10⁸ blocks.
const MOVING: f64 = 6.0;
/// A disturbance has died down when it has fallen to this share of its peak.
const DIED_DOWN: f64 = 0.05;

/// How many blocks are needed to call a stretch steady, and the most that one change may take.
#[derive(Clone, Copy)]
pub(super) struct Pace {
    pub(super) steady: usize,
    pub(super) longest: usize,
    /// What a wave needs to bring a change to every sensor.
    pub(super) crossing: usize,
}

/// For each block, the largest change of any reading about it, over that reading's usual change.
fn activity(table: &Table) -> Vec<f64> {
    let count = table.rows.len();
    let mut activity = vec![0.0; count];
    for sensor in 0..table.sensors.len() {
        let level = |blocks: Range<usize>| {
            let values: Option<Vec<f64>> = table
                .rows
                .get(blocks)?
                .iter()
                .map(|row| Some(row.as_ref()?[sensor]))
                .collect();
            Some(mean(&values?))
        };
        // A sensor that keeps its value for some blocks has no change at all in most of them.
        let held = (table.holds[sensor] / table.block).round() as usize;
        for width in [held.max(1), held.max(3)] {
            let change = |block: usize| {
                Some(
                    level(block + 1..block + 1 + width)? - level(block.checked_sub(width)?..block)?,
                )
            };
            let changes: Vec<Option<f64>> = (0..count).map(change).collect();
            let [quiet, all] = [table.baseline, count]
                .map(|end| Vec::from_iter(changes[..end].iter().flatten().copied()));
            let usual = median(quiet.iter().copied());
            let noise = spread(&quiet)
                .max(spread(&all))
                .max(10.0 * table.rounding[sensor]);
            for (most, change) in activity.iter_mut().zip(changes) {
                *most = change.map_or(*most, |change| ((change - usual).abs() / noise).max(*most));
            }
        }
    }
    activity
}

/// Joins the stretches that have no steady one between them. They must be in the order of their starts.
pub(super) fn joined(
    stretches: impl IntoIterator<Item = Range<usize>>,
    steady: usize,
) -> Vec<Range<usize>> {
    let mut all: Vec<Range<usize>> = Vec::new();
    for stretch in stretches {
        match all.last_mut() {
            Some(last) if stretch.start < last.end + steady => last.end = last.end.max(stretch.end),
            _ => all.push(stretch),
        }
    }
    all
}

/// The stretches in which the readings move, and the start of one that the record ends in. A long movement is a trend,
/// and is left out.
pub(super) fn transitions(table: &Table, pace: Pace) -> (Vec<Range<usize>>, Option<usize>) {
    let activity = activity(table);
    let count = activity.len();
    let above = |blocks: Range<usize>, limit: f64| {
        joined(
            blocks
                .filter(|block| activity[*block] > limit)
                .map(|block| block..block + 1),
            pace.steady,
        )
    };
    let is_whole = |run: &Range<usize>| run.len() <= pace.longest && run.end + pace.steady <= count;
    let mut transitions = Vec::new();
    let mut unfinished = None;
    for run in above(0..count, MOVING) {
        let (_, peak) = extent(activity[run.clone()].iter().copied());
        let parts = if is_whole(&run) {
            vec![run]
        } else {
            above(run, MOVING.max(DIED_DOWN * peak))
        };
        for part in parts {
            if is_whole(&part) {
                transitions.push(with_tail(part, pace, count));
            } else if part.len() <= 3 * pace.steady {
                unfinished = Some(part.start.saturating_sub(pace.crossing));
            }
        }
    }
    (joined(transitions, pace.steady), unfinished)
}

/// A change ends more slowly than it begins, and its end is under the noise.
pub(super) fn with_tail(run: Range<usize>, pace: Pace, count: usize) -> Range<usize> {
    let end = (run.end + run.len() / 3 + pace.crossing).min(count.saturating_sub(pace.steady));
    run.start.saturating_sub(pace.crossing)..end.max(run.end)
}

/// The ramp that best fits some blocks and their values, in blocks. It begins within `starts`.
pub(super) fn ramp(
    points: &[(f64, f64)],
    starts: Range<f64>,
    longest: f64,
    has_trend: bool,
) -> Range<f64> {
    const TRIES: u8 = 40;
    let (times, values): (Vec<f64>, Vec<f64>) = points.iter().copied().unzip();
    let detrended = |values: Vec<f64>| -> Vec<f64> {
        let line = StraightLine::of(&times, &values);
        let at = |t: &f64| {
            if has_trend {
                line.at(*t)
            } else {
                line.centre[1]
            }
        };
        times
            .iter()
            .zip(values)
            .map(|(t, value)| value - at(t))
            .collect()
    };
    let values = detrended(values);
    let explained = |ramp: &Range<f64>| {
        let shape = detrended(
            times
                .iter()
                .map(|t| ((t - ramp.start) / (ramp.end - ramp.start)).clamp(0.0, 1.0))
                .collect(),
        );
        let shared: f64 = shape.iter().zip(&values).map(|(a, b)| a * b).sum();
        shared.max(0.0).powi(2) / (shape.iter().map(|a| a * a).sum::<f64>() + 1e-9)
    };
    let durations = || {
        std::iter::successors(Some(1.0), |last: &f64| {
            (*last < longest).then_some(last * 1.4)
        })
    };
    let best = |starts: Range<f64>| {
        let starts = (0..=TRIES)
            .map(|k| starts.start + (starts.end - starts.start) * f64::from(k) / f64::from(TRIES));
        let ramps =
            starts.flat_map(|start| durations().map(move |duration| start..start + duration));
        ramps
            .map(|ramp| (explained(&ramp), ramp))
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map(|(_, ramp)| ramp)
    };
    let stride = (starts.end - starts.start) / f64::from(TRIES);
    let rough = best(starts.clone()).unwrap_or(starts.clone());
    if stride < 0.5 {
        return rough;
    }
    best(
        (rough.start - 2.0 * stride).max(starts.start)
            ..(rough.start + 2.0 * stride).min(starts.end),
    )
    .unwrap_or(rough)
}
