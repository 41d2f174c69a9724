//! What the runner asks for, and the answers that take time.

use std::ops::Range;

use plan::{TimeNeeded, Wanted};
use records::RunStatus;
use rig::{ChannelId, SetpointId, Switching, Target};

use super::enough::{self, Sampled};
use crate::ending::Ending;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Order {
    Set {
        setpoint: SetpointId,
        target: Target,
    },
    /// Every output is to be compared with its command, and [`Runner::outputs_checked`](super::Runner::outputs_checked) called then.
    CheckOutputs,
    Tare {
        channel: ChannelId,
        by: f64,
    },
    /// [`Runner::answered`](super::Runner::answered) is to be called once this has been given. The text is for a person.
    Ask(Wanted, String),
    Switch(Switching),
    /// [`Runner::decided`](super::Runner::decided) is to be given the answer: whether a record has enough, or the value for a search's pass.
    Judge(Sampled),
    Choose(usize),
    /// The same is to be told whether the run of this pass, which has just completed, has a doubt.
    Check(usize),
    /// Indices into the plan's passes and points.
    StartRun {
        pass: usize,
        point: usize,
    },
    EndRun(RunEnd),
    Record {
        name: String,
        duration: f64,
    },
    /// It ends sooner than it might have.
    EndRecord {
        name: String,
        during: Range<f64>,
    },
    Warn(String),
    Log {
        kind: &'static str,
        text: String,
    },
    /// The rig is to be made safe, as after a trip, for this cause.
    MakeSafe(String),
    Finish(Ending),
}

/// How the runner ends a run.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum RunEnd {
    Completed,
    /// A person has given it up.
    Skipped,
    Failed(String),
}

impl RunEnd {
    pub(crate) fn status(&self) -> RunStatus {
        match self {
            Self::Completed => RunStatus::Completed,
            Self::Skipped => RunStatus::Aborted,
            Self::Failed(_) => RunStatus::Failed,
        }
    }

    pub(crate) fn reason(&self) -> Option<String> {
        match self {
            Self::Completed => None,
            Self::Skipped => Some("skipped by the operator".to_owned()),
            Self::Failed(reason) => Some(reason.clone()),
        }
    }
}

pub(crate) enum Decision {
    Judged(enough::Judgement),
    Checked {
        pass: usize,
        has_doubts: bool,
    },
    /// With an index into the search's values.
    Chosen {
        pass: usize,
        value: usize,
    },
}

/// The step under way.
#[derive(Debug, Clone)]
pub struct Waiting {
    pub on: String,
    pub left: TimeNeeded,
    pub recording: Option<OpenWindow>,
}

#[derive(Debug, Clone)]
pub struct OpenWindow {
    pub name: String,
    pub lasted: f64,
}
