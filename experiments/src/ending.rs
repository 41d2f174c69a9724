//! How a campaign ends. The words are made from these for people, and nothing is decided by them.

use std::fmt;

use records::RunStatus;

/// The cause of the latch that a person sets.
pub const EMERGENCY_STOP: &str = "emergency stop";

#[derive(Debug, Clone, PartialEq)]
pub enum Ending {
    Completed,
    /// It went to its end, but some of its points never completed.
    PointsFailed {
        failed: usize,
        of: usize,
    },
    /// It went to its tear-down early, to be in time.
    PointsLeftOut {
        left_out: usize,
        of: usize,
    },
    EndTimeCame,
    Halted(Halt),
    Failed(RunFailure),
}

/// What ends a campaign from outside.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Halt {
    #[error("stopped by {0}")]
    Signal(&'static str),
    /// Its job is left for the next daemon to settle, as after a crash.
    #[error("the daemon was stopped by {0}")]
    DaemonEnds(&'static str),
    #[error("{EMERGENCY_STOP}")]
    EmergencyStop,
    #[error("aborted by the operator")]
    Operator,
    /// A rehearsal from the page.
    #[error("ended by the operator")]
    EndedByOperator,
    /// With the latch's cause.
    #[error("{0}")]
    Latched(String),
    /// These three end only the watching of an idle rig.
    #[error("the rig file was edited")]
    NewRig,
    #[error("reset")]
    Reset,
    #[error("a job is due")]
    JobIsDue,
}

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum RunFailure {
    /// A step, a trip or a changed output has failed a run, and the plan does not say to go on.
    #[error("{0}")]
    Run(String),
    /// An interlock whose action is to shut down.
    #[error("interlock {0}")]
    Shutdown(String),
    #[error("it did not clear in time: {0}")]
    NotCleared(String),
    /// A device, an output or a control loop.
    #[error("{0}")]
    Rig(String),
    #[error("the rig could not be started:\n  {}", .0.join("\n  "))]
    NotStarted(Vec<String>),
    #[error("the samples cannot be stored: {0}")]
    Storage(String),
    #[error("the samples could not be stored: {0}")]
    RecordNotWhole(String),
    #[error("the computer slept for {0:.0} s, in which the rig was not watched or recorded")]
    Slept(f64),
    #[error("there is nobody to type {0}; give it with --answer")]
    NobodyToType(String),
    #[error("there is nobody to answer the prompt")]
    NobodyToAnswer,
    #[error("the search got no result from its last run")]
    NoSearchResult,
    #[error("an internal error in flowloop has stopped the interlocks")]
    Unsupervised,
    #[error("an internal error in flowloop")]
    Internal,
}

impl From<RunFailure> for Ending {
    fn from(failure: RunFailure) -> Self {
        Self::Failed(failure)
    }
}

impl Ending {
    pub fn status(&self) -> RunStatus {
        match self {
            Self::Completed => RunStatus::Completed,
            Self::PointsFailed { .. } | Self::Failed(_) => RunStatus::Failed,
            Self::PointsLeftOut { .. } | Self::EndTimeCame | Self::Halted(_) => RunStatus::Aborted,
        }
    }

    /// Whether the campaign has nothing left to do, not even its tear-down.
    pub(crate) fn is_final(&self) -> bool {
        matches!(self, Self::Completed | Self::PointsFailed { .. })
    }

    pub fn reason(&self) -> Option<String> {
        match self {
            Self::Completed => None,
            Self::PointsFailed { failed, of } => Some(format!("{failed} of {of} points failed")),
            Self::PointsLeftOut { left_out, of } => Some(format!(
                "{left_out} of {of} points were left out, so that the job ends before its end time"
            )),
            Self::EndTimeCame => Some("its end time has come".to_owned()),
            Self::Halted(halt) => Some(halt.to_string()),
            Self::Failed(failure) => Some(failure.to_string()),
        }
    }
}

impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&ended_as(self.status(), self.reason().as_deref()))
    }
}

/// How a run, a campaign or a job ended, in words.
pub(crate) fn ended_as(status: RunStatus, reason: Option<&str>) -> String {
    format!(
        "ended as {}{}",
        status.name(),
        reason.map_or(String::new(), |reason| format!(": {reason}"))
    )
}
