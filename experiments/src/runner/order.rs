//! What the runner asks for, and the answers that take time.

use std::ops::Range;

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
    /// A person is to read a text and answer, with this channel's value if there is one.
    Ask(Option<ChannelId>, String),
    Switch(Switching),
    /// [`Runner::decided`](super::Runner::decided) is to be given the answer: whether a record has enough, or the value for a search's pass.
    Judge(Sampled),
    Choose(usize),
    /// Indices into the plan's passes and points.
    StartRun {
        pass: usize,
        point: usize,
    },
    EndRun(RunStatus, Option<String>),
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

pub(crate) enum Decision {
    Judged(enough::Judgement),
    /// With an index into the search's values.
    Chosen {
        pass: usize,
        value: usize,
    },
}
