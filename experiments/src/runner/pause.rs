//! What a pause does to the steps. It holds the plan's moves and its measurements, but the rig keeps running, so it
//! holds no clock and no condition that the plan uses to turn something off.

use plan::{Action, Step};
use rig::{Per, Rig, Sample, SetpointId, Target};

use super::steps::{Current, Stepper};

/// What becomes of a step while the plan is paused.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum InPause {
    /// It is followed as at any other time. It moves nothing that was not on its way already.
    GoesOn,
    /// It stands still, and has as long left afterwards.
    IsPutOff,
    /// It needs a rig that nobody is working on, so it starts again afterwards.
    StartsAgain,
}

/// The steps of a set-up, a pass or a tear-down, as they look from one of them.
#[derive(Clone, Copy)]
pub(super) struct Outlook<'a> {
    pub(super) rig: &'a Rig,
    pub(super) steps: &'a [Step],
    pub(super) setpoints: &'a Per<SetpointId, Target>,
    /// Whether outputs have been pulsed or switched together, and no record has followed yet.
    pub(super) has_event: bool,
}

fn only_waits(action: &Action) -> bool {
    matches!(action, Action::Wait(_) | Action::Branch { .. } | Action::GiveUp(_))
}

pub(super) fn moves_the_rig(action: &Action) -> bool {
    matches!(action, Action::Set(_) | Action::Ramp { .. } | Action::Switch(_))
}

impl Outlook<'_> {
    /// The setpoint that a step brings to rest, if there is one that is not at rest now.
    pub(super) fn turned_off_by(&self, action: &Action) -> Option<SetpointId> {
        let is_turned_off = |(id, target): &(SetpointId, Target)| {
            *target == self.rig[*id].rest(self.rig) && self.setpoints[*id] != *target
        };
        action.targets().into_iter().find(is_turned_off).map(|(id, _)| id)
    }

    /// The setpoint that the first move from this step on brings to rest.
    pub(super) fn turned_off_from(&self, index: usize) -> Option<SetpointId> {
        let next_move = self.steps.get(index..)?.iter().find(|step| moves_the_rig(&step.action))?;
        self.turned_off_by(&next_move.action)
    }

    /// Whether only waiting lies between this step and something that must not come late.
    fn is_urgent(&self, index: usize) -> bool {
        match self.steps[index..].iter().map(|step| &step.action).find(|action| !only_waits(action)) {
            Some(Action::Until(_)) => true,
            Some(Action::Record { .. }) => self.has_event,
            Some(action) => self.turned_off_by(action).is_some(),
            None => false,
        }
    }

    pub(super) fn in_pause(&self, index: usize, has_begun: bool) -> InPause {
        match &self.steps[index].action {
            _ if index == 0 && !has_begun => InPause::IsPutOff,
            Action::Until(_) | Action::GiveUp(_) => InPause::GoesOn,
            Action::Wait(_) | Action::Branch { .. } if self.is_urgent(index) => InPause::GoesOn,
            Action::Record { .. } if self.has_event => InPause::GoesOn,
            Action::Set(_) | Action::Switch(_) | Action::Ask { .. } | Action::Settle(_) if has_begun => InPause::GoesOn,
            Action::Record { .. } | Action::Tare { .. } | Action::Branch { .. } => InPause::StartsAgain,
            _ => InPause::IsPutOff,
        }
    }
}

/// A wait that ends a dose, and that a pause in an earlier step keeps the plan from. It is followed from the time at
/// which it would have begun.
pub(super) struct Delayed {
    pub(super) index: usize,
    pub(super) wait: Current,
}

impl Delayed {
    /// `left` is how many more seconds the step at `index`, which the pause holds, would have taken.
    pub(super) fn behind(
        outlook: Outlook<'_>,
        index: usize,
        left: f64,
        stepper: &Stepper<'_>,
        now: f64,
    ) -> Option<Self> {
        outlook.turned_off_from(index + 1)?;
        // Measuring ends no dose, so only a ramp can be the start of one that is timed.
        let mut is_timed = matches!(outlook.steps[index].action, Action::Ramp { .. });
        let (mut start, mut last_wait) = (now + left, None);
        for (later, step) in outlook.steps.iter().enumerate().skip(index + 1) {
            match &step.action {
                Action::Until(_) => return Some(Self { index: later, wait: stepper.fresh(&step.action, start) }),
                Action::Wait(_) => last_wait = Some(Self { index: later, wait: stepper.fresh(&step.action, start) }),
                Action::Record { .. } | Action::Settle(_) | Action::Tare { .. } => is_timed = false,
                action => return if is_timed && moves_the_rig(action) { last_wait } else { None },
            }
            start += step.action.duration().least;
        }
        None
    }

    pub(super) fn observe(&mut self, sample: &Sample, stepper: &Stepper<'_>) {
        self.wait.observe(sample, stepper);
    }

    pub(super) fn would_have_ended(&self, step: &Step, now: f64) -> bool {
        let is_met = matches!(&step.action, Action::Until(until) if self.wait.is_met(until));
        is_met || now - self.wait.start >= step.action.duration().most
    }
}

/// Why a run fails whose step would have ended, or has, while the plan could not go on.
pub(super) fn overrun(step: &Step) -> String {
    format!("the step \"{}\" came to its end while a pause held the plan up, so the rig was made safe", step.text)
}
