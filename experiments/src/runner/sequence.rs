//! Goes through the steps of a set-up, a pass or a tear-down, also across a pause.

use std::task::{Poll, ready};

use plan::{Action, Step};
use rig::{Sample, SetpointId};

use super::Order;
use super::enough::Judgement;
use super::groups::Groups;
use super::pause::{Delayed, InPause, Outlook, held_up, is_of_open_length, moves_the_rig, overrun};
use super::planned::{Taken, shortest};
use super::steps::{Current, Stepper};
use crate::runner::Waiting;

/// Why the steps cannot go on, in words.
pub(super) enum Stumble {
    Failed(String),
    /// A pause has kept the plan from acting in time, so the rig must be made safe.
    Overrun(String),
}

pub(super) struct Sequence<'a> {
    pub(super) steps: &'a [Step],
    pub(super) taken: Vec<Taken>,
    /// The step that is under way or next.
    index: usize,
    current: Option<Current>,
    /// When the step first began, if a pause makes it start again.
    first_began: Option<f64>,
    /// Whether the step is a `settle` that has come to its end in this pause.
    has_settled: bool,
    has_event: bool,
    turned_on: Vec<SetpointId>,
    groups: Groups<'a>,
    delayed: Option<Delayed>,
}

impl<'a> Sequence<'a> {
    pub(super) fn of(steps: &'a [Step]) -> Self {
        Self {
            steps,
            taken: Vec::new(),
            index: 0,
            current: None,
            first_began: None,
            has_settled: false,
            has_event: false,
            turned_on: Vec::new(),
            groups: Groups::of(steps),
            delayed: None,
        }
    }

    fn outlook<'b>(&'b self, stepper: &'b Stepper<'_>) -> Outlook<'b> {
        Outlook {
            rig: stepper.rig,
            steps: self.steps,
            setpoints: &stepper.setpoints,
            has_event: self.has_event,
            turned_on: &self.turned_on,
        }
    }

    fn under_way(&self) -> Option<(&'a Step, &Current)> {
        self.steps.get(self.index).zip(self.current.as_ref())
    }

    pub(super) fn observe(&mut self, sample: &Sample, stepper: &Stepper<'_>) {
        self.groups.observe(sample, stepper);
        if let Some(current) = &mut self.current {
            current.observe(sample, stepper);
        }
        if let Some(delayed) = &mut self.delayed {
            delayed.observe(sample, stepper);
        }
    }

    pub(super) fn judged(&mut self, judgement: Judgement) {
        if let Some(current) = &mut self.current {
            current.judged(judgement);
        }
    }

    pub(super) fn answered(&mut self) {
        if let Some(current) = &mut self.current {
            current.answered = true;
        }
    }

    pub(super) fn waiting(
        &self,
        stepper: &Stepper<'_>,
        paused_since: Option<f64>,
        now: f64,
    ) -> Option<Waiting> {
        let (step, current) = self.under_way()?;
        let until = match paused_since {
            Some(since) if self.outlook(stepper).in_pause(self.index, true) != InPause::GoesOn => {
                since
            }
            _ => now,
        };
        Some(stepper.waiting(step, until - current.start))
    }

    /// How many of the steps' shortest seconds are done.
    pub(super) fn progress(&self, now: f64) -> f64 {
        let partly = |(step, current): (&Step, &Current)| {
            (now - current.start).clamp(0.0, step.duration().least)
        };
        shortest(&self.steps[..self.index.min(self.steps.len())])
            + self.under_way().map_or(0.0, partly)
    }

    /// Ends a pulse that is under way, for steps that are given up.
    pub(super) fn end_pulse(&self, stepper: &mut Stepper<'_>) {
        let Some(Action::Switch(switching)) = self.under_way().map(|(step, _)| &step.action) else {
            return;
        };
        if switching.width.is_none() {
            return;
        }
        for (setpoint, _) in &switching.targets {
            if stepper.pending.contains(setpoint) {
                stepper.set(*setpoint, stepper.setpoints[*setpoint]);
            }
        }
    }

    pub(super) fn pause(&mut self, stepper: &Stepper<'_>, now: f64) {
        if let Some((step, current)) = self.under_way() {
            let left = step.action.duration().least - (now - current.start);
            self.look_ahead(left.max(0.0), stepper, now);
        }
    }

    /// For a step that the pause holds, and that would have taken so many more seconds.
    fn look_ahead(&mut self, left: f64, stepper: &Stepper<'_>, now: f64) {
        let is_held = self
            .outlook(stepper)
            .in_pause(self.index, self.current.is_some())
            != InPause::GoesOn;
        if self.delayed.is_none() && (is_held || self.has_settled) {
            self.delayed = Delayed::behind(self.outlook(stepper), self.index, left, stepper, now);
        }
    }

    pub(super) fn resume(&mut self, stepper: &mut Stepper<'_>, since: f64, now: f64) {
        let Some(step) = self.steps.get(self.index) else {
            return;
        };
        let in_pause = self
            .outlook(stepper)
            .in_pause(self.index, self.current.is_some());
        match (in_pause, &mut self.current) {
            _ if std::mem::take(&mut self.has_settled) => self.current = None,
            (InPause::IsPutOff, Some(current)) => current.postpone(now - since),
            (InPause::StartsAgain, Some(current)) => {
                self.first_began.get_or_insert(current.start);
                self.current = None;
            }
            _ => {}
        }
        if self.current.is_none() && self.follows_a_move(step) {
            let text = format!(
                "after a pause, \"{}\" began late, and lacks what followed the step before it",
                step.text
            );
            stepper.orders.push(Order::Warn(text));
        } else if self.has_event && in_pause != InPause::GoesOn {
            let text = "a pause came between a pulse or a switching and the record of it, so that record is late";
            stepper.orders.push(Order::Warn(text.to_owned()));
        }
    }

    /// Whether it is a record that is to begin as soon as the rig has been moved.
    fn follows_a_move(&self, step: &Step) -> bool {
        let before = self
            .taken
            .last()
            .map(|(index, _)| &self.steps[*index].action);
        matches!(step.action, Action::Record { .. }) && before.is_some_and(moves_the_rig)
    }

    /// It is ready when the last step has ended.
    pub(super) fn carry_on(
        &mut self,
        stepper: &mut Stepper<'_>,
        now: f64,
        is_paused: bool,
    ) -> Poll<Result<(), Stumble>> {
        while let Some(step) = self.steps.get(self.index) {
            if let Some(late) = self.overrun(stepper, now, is_paused) {
                return Poll::Ready(Err(Stumble::Overrun(overrun(late))));
            }
            if is_paused && self.holds_up_a_dose(stepper) {
                return Poll::Ready(Err(Stumble::Overrun(held_up(step))));
            }
            if is_paused {
                ready!(self.carry_on_in_pause(step, stepper, now)).map_err(Stumble::Overrun)?;
            } else {
                let skipped =
                    ready!(self.carry_on_with(step, stepper, now)).map_err(Stumble::Failed)?;
                self.leave_step(skipped, now);
            }
        }
        if is_paused && self.taken.is_empty() {
            Poll::Pending
        } else {
            Poll::Ready(Ok(()))
        }
    }

    /// Whether the pause holds this step in a dose, with no wait after it that could make up for the time.
    fn holds_up_a_dose(&self, stepper: &Stepper<'_>) -> bool {
        let outlook = self.outlook(stepper);
        let is_held = outlook.in_pause(self.index, self.current.is_some()) != InPause::GoesOn;
        is_held && self.delayed.is_none() && outlook.is_in_a_dose(self.index)
    }

    /// The step whose end has come, though a pause has kept the plan from it.
    fn overrun(&self, stepper: &Stepper<'_>, now: f64, is_paused: bool) -> Option<&'a Step> {
        if let Some(delayed) = self
            .delayed
            .as_ref()
            .filter(|delayed| delayed.index > self.index)
            && delayed.would_have_ended(&self.steps[delayed.index], now)
        {
            return Some(&self.steps[delayed.index]);
        }
        let outlook = self.outlook(stepper);
        if !is_paused || outlook.in_pause(self.index, self.current.is_some()) == InPause::GoesOn {
            return None;
        }
        if let Some((step, current)) = self.under_way()
            && let Action::Record {
                duration,
                until: Some(until),
                ..
            } = &step.action
            && now - self.first_began.unwrap_or(current.start) > until.timeout - duration
        {
            return Some(step);
        }
        let mut ended = self
            .groups
            .ended()
            .filter(|(_, exit)| outlook.next_move_turns_down(*exit));
        ended.next().map(|(test, _)| &self.steps[test])
    }

    /// Any failure is an overrun, since the plan cannot deal with it.
    fn carry_on_in_pause(
        &mut self,
        step: &Step,
        stepper: &mut Stepper<'_>,
        now: f64,
    ) -> Poll<Result<(), String>> {
        if self.has_settled
            || self
                .outlook(stepper)
                .in_pause(self.index, self.current.is_some())
                != InPause::GoesOn
        {
            return Poll::Pending;
        }
        let ended = self.carry_on_with(step, stepper, now);
        if matches!(step.action, Action::Record { .. })
            && self.current.as_mut().is_some_and(Current::note_pause)
        {
            let why = if self.has_event {
                "its event is not repeated"
            } else {
                "a dose was running"
            };
            let text = format!(
                "the rig was paused during \"{}\", which went on, since {why}",
                step.text
            );
            stepper.orders.push(Order::Warn(text));
        }
        let skipped = ready!(ended)?;
        if self.outlook(stepper).turns_down(self.index + 1 + skipped) {
            return Poll::Ready(Err(overrun(step)));
        }
        if matches!(step.action, Action::Settle(_)) {
            self.has_settled = true;
            self.look_ahead(0.0, stepper, now);
            return Poll::Pending;
        }
        self.leave_step(skipped, now);
        if matches!(step.action, Action::Until(_)) {
            return Poll::Ready(Err(overrun(step)));
        }
        if let Some(next) = self.steps.get(self.index) {
            self.look_ahead(next.action.duration().least, stepper, now);
        }
        Poll::Ready(Ok(()))
    }

    /// Begins the step if it has not begun. At its end, it gives how many steps to pass over.
    fn carry_on_with(
        &mut self,
        step: &Step,
        stepper: &mut Stepper<'_>,
        now: f64,
    ) -> Poll<Result<usize, String>> {
        let mut current = self
            .current
            .take()
            .unwrap_or_else(|| self.begin(step, stepper, now));
        let ended = stepper.carry_on(step, &mut current, now);
        self.current = Some(current);
        ended
    }

    fn begin(&mut self, step: &Step, stepper: &mut Stepper<'_>, now: f64) -> Current {
        if self.index == 0 && self.first_began.is_none() {
            stepper.origin = now;
        }
        self.groups.reach(self.index, stepper.origin, now);
        if is_of_open_length(&step.action) {
            self.turned_on.clear();
        }
        for (setpoint, _) in step.action.targets() {
            let is_at_rest = stepper.setpoints[setpoint] == stepper.rig[setpoint].rest(stepper.rig);
            if is_at_rest && !self.turned_on.contains(&setpoint) {
                self.turned_on.push(setpoint);
            }
        }
        self.has_event |= matches!(step.action, Action::Switch(_));
        let delayed = self.delayed.take_if(|delayed| delayed.index <= self.index);
        let mut current = match delayed
            .filter(|delayed| delayed.index == self.index && delayed.wait.start < now)
        {
            Some(delayed) => delayed.wait,
            None => stepper.fresh(&step.action, now),
        };
        current.spent = self.first_began.map_or(0.0, |first| now - first);
        if let Some(watch) = self.groups.watch_for(step) {
            current.condition = Some(watch);
        }
        stepper.begin(step, &current);
        current
    }

    fn leave_step(&mut self, skipped: usize, now: f64) {
        let start = self.current.take().map_or(now, |current| current.start);
        self.taken.push((self.index, now - start));
        // Steps that wait for a steady rig or for a person leave an event behind them, as a record does.
        if matches!(
            self.steps[self.index].action,
            Action::Record { .. } | Action::Settle(_) | Action::Ask { .. }
        ) {
            self.has_event = false;
        }
        self.index += 1 + skipped;
        self.first_began = None;
    }
}
