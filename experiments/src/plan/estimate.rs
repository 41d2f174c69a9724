//! How long a plan takes, and how much disk.

use std::path::Path;

use super::{Action, Plan, Step};
use crate::execution::runner::TAIL;

/// As measured on the example plans' databases.
const BYTES_PER_READING: f64 = 34.0;
const BYTES_PER_STREAM_SAMPLE: f64 = 2.4;
const BYTES_PER_ANALYSIS: f64 = 40e3;

#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// Seconds, if every settle step passes at its first chance, and if every one takes its timeout.
    pub shortest_s: f64,
    pub longest_s: f64,
    /// For the shortest time.
    pub bytes: f64,
}

/// The seconds that something can take.
#[derive(Debug, Clone, Copy)]
pub(crate) struct TimeNeeded {
    pub(crate) least: f64,
    pub(crate) most: f64,
}

impl Step {
    pub(crate) fn duration(&self) -> TimeNeeded {
        let (least, most) = match &self.action {
            Action::Set(_) => (0.0, 0.0),
            Action::Ramp { over: time, .. }
            | Action::Wait(time)
            | Action::Record { duration: time, .. }
            | Action::Tare { duration: time, .. } => (*time, *time),
            Action::Ask { timeout, .. } => (0.0, *timeout),
            Action::Settle(settle) => (settle.window, settle.timeout),
        };
        TimeNeeded { least, most }
    }
}

impl Plan {
    pub fn estimate(&self) -> Estimate {
        let runs = self.passes.len() as f64;
        let total =
            |end: fn(TimeNeeded) -> f64| self.all_steps().map(|step| end(step.duration())).sum::<f64>() + runs * TAIL;
        let (shortest_s, longest_s) = (total(|time| time.least), total(|time| time.most));
        let recorded = self
            .all_steps()
            .filter(|step| matches!(step.action, Action::Record { .. }))
            .map(|step| step.duration().least)
            .sum::<f64>();
        let bytes_of = |channel: usize| {
            let per_hertz = if self.rig.is_stream(channel) {
                recorded * BYTES_PER_STREAM_SAMPLE
            } else {
                shortest_s * BYTES_PER_READING
            };
            self.rig.rate(channel).unwrap_or(0.0) * per_hertz
        };
        let samples: f64 = (0..self.rig.sensors.len()).map(bytes_of).sum();
        Estimate { shortest_s, longest_s, bytes: samples + runs * self.analyses.len() as f64 * BYTES_PER_ANALYSIS }
    }
}

/// A warning if the disk under a database may not take so many more bytes.
pub fn space_warning(database: &Path, bytes: f64) -> Option<String> {
    /// The estimate is for the shortest time, and the `-wal` file takes room too.
    const MARGIN: f64 = 1.2;
    const LOG: f64 = 10e6;
    let free = store::free_space(database)? as f64;
    (free < MARGIN * bytes + LOG).then(|| {
        format!(
            "about {:.0} MB are to be recorded, and the disk under {} has only {:.0} MB free; make room, or the campaign may end early",
            (bytes / 1e6).ceil(),
            database.display(),
            (free / 1e6).floor()
        )
    })
}
