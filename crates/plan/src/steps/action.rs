//! What a step does, once its values are filled in. Times are seconds.

use std::sync::Arc;

use labfile::Place;
use rig::{ChannelId, Evaluator, SetpointId, Switching, Target};

/// A clone is the same step, so all the rounds and points that have it take its room only once.
#[derive(Debug, Clone)]
pub struct Step(Arc<StepFields>);

impl Step {
    pub(super) fn new(action: Action, text: String, place: Place, is_conditional: bool) -> Self {
        Self(Arc::new(StepFields {
            action,
            text,
            place,
            is_conditional,
        }))
    }
}

impl std::ops::Deref for Step {
    type Target = StepFields;

    fn deref(&self) -> &StepFields {
        &self.0
    }
}

#[derive(Debug)]
pub struct StepFields {
    pub action: Action,
    /// In words, for the log and the progress bar.
    pub text: String,
    pub place: Place,
    /// Whether a branch may pass over it.
    pub is_conditional: bool,
}

#[derive(Debug, Clone)]
pub enum Action {
    Set(Vec<(SetpointId, Target)>),
    Ramp {
        targets: Vec<(SetpointId, Target)>,
        over: f64,
    },
    Switch(Switching),
    Wait(f64),
    Until(Until),
    Settle(Settle),
    Record {
        name: String,
        /// The least, if it goes on until it has enough.
        duration: f64,
        until: Option<Enough>,
    },
    Tare {
        channels: Vec<ChannelId>,
        duration: f64,
    },
    /// Waits for a person or a camera.
    Ask {
        wanted: Wanted,
        timeout: f64,
    },
    /// Passes over the next steps if a condition is found to have this truth.
    Branch {
        condition: Condition,
        truth: bool,
        skipped: usize,
        /// The index of the first step of the repeated group that it is in or ends. Its totals count from there.
        group: Option<usize>,
    },
    /// A group has been repeated as often as it may be. The step's text says so.
    GiveUp(Overdue),
}

/// What a step waits to be given.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Wanted {
    /// A person's word that the plan may go on.
    GoAhead,
    /// The value of a typed channel.
    Value(ChannelId),
    /// A person's word that they have set a manual output to this value.
    Setting(ChannelId, f64),
    /// From the camera at this place in the rig's list.
    Picture(usize),
}

impl Action {
    /// The setpoints that it leaves changed.
    pub fn targets(&self) -> Vec<(SetpointId, Target)> {
        match self {
            Self::Set(targets) | Self::Ramp { targets, .. } => targets.clone(),
            Self::Switch(Switching {
                targets,
                width: None,
                ..
            }) => targets
                .iter()
                .map(|(setpoint, value)| (*setpoint, Target::Hold(*value)))
                .collect(),
            _ => Vec::new(),
        }
    }
}

/// What follows when a step reaches its bound.
#[derive(Debug, Clone, Copy, PartialEq, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Overdue {
    Fail,
    Warn,
}

#[derive(Debug, Clone)]
pub struct Condition(pub Arc<Evaluator>);

impl Condition {
    /// The seconds that a mean or a rate in it needs.
    pub fn delay(&self) -> f64 {
        self.0.formula().delay()
    }

    /// How long a branch waits for readings that settle it.
    pub fn patience(&self) -> f64 {
        self.delay() + 3.0 / self.0.rate + 10.0
    }

    pub fn text(&self) -> &str {
        self.0.formula().text()
    }
}

#[derive(Debug, Clone)]
pub struct Until {
    pub condition: Condition,
    /// How long it must stay true.
    pub hold: f64,
    pub timeout: f64,
    pub overdue: Overdue,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Enough {
    pub channel: ChannelId,
    pub goal: Goal,
    pub timeout: f64,
    pub overdue: Overdue,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Goal {
    Slugs(usize),
    /// Each is the half-width of a 95 % interval.
    Mean(Tolerance),
    SlugFrequency(Tolerance),
}

#[derive(Debug, Clone, Copy)]
pub struct Settle {
    pub channel: ChannelId,
    pub within: Tolerance,
    pub window: f64,
    pub timeout: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Tolerance {
    OfMean(f64),
    Absolute(f64),
}

impl Tolerance {
    pub fn at(self, mean: f64) -> f64 {
        match self {
            Self::OfMean(share) => share * mean.abs(),
            Self::Absolute(size) => size,
        }
    }
}
