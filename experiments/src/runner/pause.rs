//! What a pause does to the steps. It holds the plan's moves and its measurements, but the rig keeps running, so it
//! holds no clock and no condition that the plan uses to turn something off.
//!
//! A dose is a setpoint that a list of steps turns on and later turns off, with no step of an open length between.

use plan::{Action, Step};
use rig::{Per, Rig, Sample, SetpointId, Target};

use super::restore::is_towards_rest;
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
    /// What these steps have turned on since the last step of an open length.
    pub(super) turned_on: &'a [SetpointId],
}

fn only_waits(action: &Action) -> bool {
    matches!(
        action,
        Action::Wait(_) | Action::Branch { .. } | Action::GiveUp(_)
    )
}

pub(super) fn moves_the_rig(action: &Action) -> bool {
    matches!(
        action,
        Action::Set(_) | Action::Ramp { .. } | Action::Switch(_)
    )
}

/// Whether the plan leaves it to the rig or to a person how long this lasts, so that it cannot be a part of a dose.
pub(super) fn is_of_open_length(action: &Action) -> bool {
    match action {
        Action::Ask { wanted, .. } => !matches!(wanted, plan::Wanted::Picture(_)),
        other => matches!(
            other,
            Action::Settle(_) | Action::Record { until: Some(_), .. }
        ),
    }
}

impl Outlook<'_> {
    /// Whether a setpoint is on, and is turned off from this step on, before any step of an open length.
    fn is_dosed(&self, setpoint: SetpointId, index: usize) -> bool {
        let rest = self.rig[setpoint].rest(self.rig);
        let mut ahead = self
            .steps
            .iter()
            .skip(index)
            .take_while(|step| !is_of_open_length(&step.action));
        self.turned_on.contains(&setpoint)
            && self.setpoints[setpoint] != rest
            && ahead.any(|step| step.action.targets().contains(&(setpoint, rest)))
    }

    pub(super) fn is_in_a_dose(&self, index: usize) -> bool {
        self.turned_on
            .iter()
            .any(|setpoint| self.is_dosed(*setpoint, index))
    }

    /// Whether this step turns something off that is on now, or turns a dose down.
    pub(super) fn turns_down(&self, index: usize) -> bool {
        let is_turned_down = |(setpoint, target): (SetpointId, Target)| {
            let now = self.setpoints[setpoint];
            let is_lower = target != now && is_towards_rest(self.rig, setpoint, now, target);
            is_lower
                && (target == self.rig[setpoint].rest(self.rig) || self.is_dosed(setpoint, index))
        };
        self.steps
            .get(index)
            .is_some_and(|step| step.action.targets().into_iter().any(is_turned_down))
    }

    /// Whether the first move from this step on does that.
    pub(super) fn next_move_turns_down(&self, index: usize) -> bool {
        let next_move =
            (index..self.steps.len()).find(|later| moves_the_rig(&self.steps[*later].action));
        next_move.is_some_and(|later| self.turns_down(later))
    }

    /// Whether only waiting lies between this step and something that must not come late.
    fn is_urgent(&self, index: usize) -> bool {
        let Some(next) =
            (index..self.steps.len()).find(|later| !only_waits(&self.steps[*later].action))
        else {
            return false;
        };
        match self.steps[next].action {
            Action::Until(_) => true,
            Action::Record { .. } => self.has_event,
            _ => self.turns_down(next),
        }
    }

    pub(super) fn in_pause(&self, index: usize, has_begun: bool) -> InPause {
        match &self.steps[index].action {
            _ if index == 0 && !has_begun => InPause::IsPutOff,
            Action::Until(_) | Action::GiveUp(_) => InPause::GoesOn,
            Action::Wait(_) | Action::Branch { .. }
                if self.is_urgent(index) || self.is_in_a_dose(index) =>
            {
                InPause::GoesOn
            }
            Action::Record { .. } if self.has_event || self.is_in_a_dose(index) => InPause::GoesOn,
            Action::Ramp { .. } if has_begun && self.turns_down(index) => InPause::GoesOn,
            Action::Set(_) | Action::Switch(_) | Action::Ask { .. } | Action::Settle(_)
                if has_begun =>
            {
                InPause::GoesOn
            }
            Action::Record { .. } | Action::Tare { .. } | Action::Branch { .. } => {
                InPause::StartsAgain
            }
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
        if !outlook.next_move_turns_down(index + 1) {
            return None;
        }
        // Measuring ends no dose, so only a ramp can be the start of one that is timed.
        let mut is_timed = matches!(outlook.steps[index].action, Action::Ramp { .. });
        let mut start = now + left;
        let mut last_wait = None;
        for (later, step) in outlook.steps.iter().enumerate().skip(index + 1) {
            match &step.action {
                Action::Until(_) => {
                    return Some(Self {
                        index: later,
                        wait: stepper.fresh(&step.action, start),
                    });
                }
                Action::Wait(_) => {
                    last_wait = Some(Self {
                        index: later,
                        wait: stepper.fresh(&step.action, start),
                    })
                }
                Action::Record { .. } | Action::Settle(_) | Action::Tare { .. } => is_timed = false,
                action => {
                    return if is_timed && moves_the_rig(action) {
                        last_wait
                    } else {
                        None
                    };
                }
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
    format!(
        "the step \"{}\" came to its end while a pause held the plan up, so the rig was made safe",
        step.text
    )
}

/// Why a run fails whose dose a pause would have made longer.
pub(super) fn held_up(step: &Step) -> String {
    format!(
        "a pause held up the step \"{}\" while a dose was running, so the rig was made safe",
        step.text
    )
}
