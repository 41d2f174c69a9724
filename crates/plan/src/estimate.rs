//! How long a plan takes, and how much disk.

use rig::ChannelId;

use crate::schedule::TAIL;
use crate::{Action, Plan, Step};

/// As measured on the example plans' databases.
const BYTES_PER_READING: f64 = 34.0;
const BYTES_PER_STREAM_SAMPLE: f64 = 2.4;
const BYTES_PER_ANALYSIS: f64 = 40e3;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Estimate {
    /// Seconds, if every step that waits ends at its first chance, and if every one runs to its bound.
    pub shortest_s: f64,
    pub longest_s: f64,
    /// For the shortest time.
    pub bytes: f64,
}

/// The seconds that something can take.
#[derive(Debug, Clone, Copy)]
pub struct TimeNeeded {
    pub least: f64,
    pub most: f64,
}

impl Action {
    pub fn duration(&self) -> TimeNeeded {
        let (least, most) = match self {
            Self::Set(_) | Self::GiveUp(_) => (0.0, 0.0),
            Self::Record {
                duration,
                until: Some(until),
                ..
            } => (*duration, until.timeout),
            Self::Ramp { over: time, .. }
            | Self::Wait(time)
            | Self::Record { duration: time, .. }
            | Self::Tare { duration: time, .. } => (*time, *time),
            Self::Switch(switching) => (
                switching.width.unwrap_or(0.0),
                switching.width.unwrap_or(0.0) + 1.0,
            ),
            Self::Ask { timeout, .. } => (0.0, *timeout),
            Self::Settle(settle) => (settle.window, settle.timeout),
            Self::Until(until) => (until.condition.delay() + until.hold, until.timeout),
            Self::Branch { condition, .. } => (condition.delay(), condition.patience()),
        };
        TimeNeeded { least, most }
    }
}

impl Step {
    /// It takes no time if it is passed over.
    pub fn duration(&self) -> TimeNeeded {
        let own = self.action.duration();
        if self.is_conditional {
            TimeNeeded { least: 0.0, ..own }
        } else {
            own
        }
    }
}

impl Plan {
    /// A sum over all the steps. Where a search chooses among points, `pick` takes one of their sums.
    fn total(&self, each: impl Fn(&Step) -> f64, pick: fn(f64, f64) -> f64) -> f64 {
        let sum = |steps: &[Step]| steps.iter().map(&each).sum::<f64>();
        let sums: Vec<f64> = self.points.iter().map(|point| sum(&point.steps)).collect();
        let of_pass = |pass: usize| {
            self.choices(pass)
                .map(|point| sums[point])
                .fold(f64::NAN, pick)
        };
        sum(&self.setup) + (0..self.passes.len()).map(of_pass).sum::<f64>() + sum(&self.teardown)
    }

    pub fn estimate(&self) -> Estimate {
        let runs = self.passes.len() as f64;
        let shortest_s = self.total(|step| step.duration().least, f64::min) + runs * TAIL;
        let longest_s = self.total(|step| step.duration().most, f64::max) + runs * TAIL;
        let recorded = self.total(
            |step| {
                if matches!(step.action, Action::Record { .. }) {
                    step.duration().least
                } else {
                    0.0
                }
            },
            f64::min,
        );
        let bytes_of = |channel: ChannelId| {
            let per_hertz = if self.rig.is_stream(channel) {
                recorded * BYTES_PER_STREAM_SAMPLE
            } else {
                shortest_s * BYTES_PER_READING
            };
            self.rig.rate(channel).unwrap_or(0.0) * per_hertz
        };
        let samples: f64 = self.rig.sensors.ids().map(bytes_of).sum();
        Estimate {
            shortest_s,
            longest_s,
            bytes: samples + runs * self.analyses.len() as f64 * BYTES_PER_ANALYSIS,
        }
    }
}
