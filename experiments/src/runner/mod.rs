//! The state machine that carries out a plan. It is given the time, the readings and what happens
//! to the rig, and gives back orders; it has no clock and no I/O, so a campaign, a rehearsal and a
//! test all run it.
//!
//! | In | On | It goes to |
//! |---|---|---|
//! | Set-up | its last step | the first pass that is left |
//! | A pass | its last step, or a skip | the next pass; tear-down after the last, or if time is short |
//! | A pass | a doubt, if the plan repeats those | the same pass, once |
//! | A pass | a failure | the same pass while retries last; then the next pass, or the end |
//! | Set-up or a pass | a pausing trip | its own start the first time; the second time is a failure |
//! | Set-up | a failure | the end |
//! | Tear-down | its last step, a failure or a trip | the end |
//!
//! Before each pass and before the tear-down, the rig is restored to what the set-up and the completed passes asked for.

mod conditions;
mod enough;
mod groups;
mod order;
mod pause;
mod planned;
mod restore;
mod sequence;
mod settle;
mod steps;
#[cfg(test)]
mod tests;

use std::task::Poll;

pub(crate) use enough::Sampled;
pub use order::Waiting;
pub(crate) use order::{Decision, OpenWindow, Order, RunEnd};
use plan::{Plan, Step, TAIL};
use planned::{Planned, shortest};
use restore::Restoration;
use rig::{Sample, SetpointId};
use sequence::{Sequence, Stumble};
use steps::Stepper;

use crate::ending::{Ending, RunFailure};

/// Seconds that the plan waits for the analysis of its last run.
const LONGEST_CHOICE: f64 = 1800.0;

/// How far earlier attempts at a campaign have come.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Done {
    /// The first pass that is left, and how many before it never completed.
    pub(crate) passes: usize,
    pub(crate) failed_passes: usize,
    pub(crate) teardown: bool,
}

/// What a restored rig is for.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Next {
    Pass(usize),
    Teardown,
}

enum Stage<'a> {
    Setup(Sequence<'a>),
    /// The way is chosen once the plan may go on, since a trip may come first.
    BeforeRestoring(Next),
    Restoring(Next, Restoration),
    /// The search has not given the pass's point yet.
    Choosing {
        pass: usize,
        since: f64,
    },
    Pass(usize, Sequence<'a>),
    /// After a pass's steps. `is_checked` says that its outputs are still as they were set.
    Tail {
        pass: usize,
        sequence: Sequence<'a>,
        since: f64,
        is_checked: bool,
    },
    /// The pass has completed, and runs again if its readings are in doubt.
    Checking {
        pass: usize,
        sequence: Sequence<'a>,
        since: f64,
        has_doubts: Option<bool>,
    },
    Teardown(Sequence<'a>),
    Finished,
}

pub(crate) struct Runner<'a> {
    plan: &'a Plan,
    stepper: Stepper<'a>,
    stage: Stage<'a>,
    paused_since: Option<f64>,
    done: Done,
    deadline: f64,
    /// How often this pass has failed, and whether a trip has made it start again.
    failures: u32,
    repeated: bool,
    /// Whether a doubt has made it run again.
    was_doubted: bool,
    failed_passes: usize,
    /// Passes left undone for lack of time.
    cut: usize,
    planned: Planned<'a>,
    /// The plan's shortest seconds up to the pass that is under way or next.
    seconds_done: f64,
    /// The steps that were given up since the rig was last restored.
    given_up: &'a [Step],
    /// Each pass's point, once that is known.
    chosen: Vec<Option<usize>>,
    /// The passes that earlier attempts completed.
    completed_earlier: Vec<bool>,
}

impl<'a> Runner<'a> {
    /// It does the set-up and then the passes that are left, and starts none that could not end by `deadline`.
    pub(crate) fn new(plan: &'a Plan, done: Done, deadline: f64) -> Self {
        Self {
            plan,
            stepper: Stepper::at_rest(&plan.rig),
            stage: Stage::Setup(Sequence::of(&plan.setup)),
            paused_since: None,
            done,
            deadline,
            failures: 0,
            repeated: false,
            was_doubted: false,
            failed_passes: done.failed_passes,
            cut: 0,
            planned: Planned::at_rest(&plan.rig),
            seconds_done: 0.0,
            given_up: &[],
            chosen: plan
                .passes
                .iter()
                .map(|pass| plan.search.is_none().then_some(pass.point))
                .collect(),
            completed_earlier: vec![false; plan.passes.len()],
        }
    }

    fn steps_of(&self, pass: usize) -> &'a [Step] {
        &self.plan.points[self.chosen[pass].unwrap_or(self.plan.passes[pass].point)].steps
    }

    /// Tells of a pass that an earlier attempt completed, and of the point that it took.
    pub(crate) fn recall(&mut self, pass: usize, point: usize) {
        self.chosen[pass] = Some(point);
        self.completed_earlier[pass] = true;
    }

    fn sequence(&self) -> Option<&Sequence<'a>> {
        match &self.stage {
            Stage::Setup(sequence) | Stage::Teardown(sequence) => Some(sequence),
            Stage::Pass(_, sequence) | Stage::Tail { sequence, .. } => Some(sequence),
            _ => None,
        }
    }

    pub(crate) fn decided(&mut self, decision: Decision) {
        match decision {
            Decision::Chosen { pass, value } => {
                self.chosen[pass].get_or_insert(self.plan.choices(pass).start + value);
            }
            Decision::Checked {
                pass: checked,
                has_doubts: found,
            } => {
                if let Stage::Checking {
                    pass, has_doubts, ..
                } = &mut self.stage
                    && *pass == checked
                {
                    *has_doubts = Some(found);
                }
            }
            Decision::Judged(judgement) => {
                if let Some(sequence) = self.stage.steps_under_way() {
                    sequence.judged(judgement);
                }
            }
        }
    }

    pub(crate) fn waiting(&self, now: f64) -> Option<Waiting> {
        self.sequence()?
            .waiting(&self.stepper, self.paused_since, now)
    }

    pub(crate) fn observe(&mut self, sample: &Sample) {
        self.stepper.observe(sample);
        if let Some(sequence) = self.stage.steps_under_way() {
            sequence.observe(sample, &self.stepper);
        }
    }

    pub(crate) fn outputs_checked(&mut self) {
        if let Stage::Tail { is_checked, .. } = &mut self.stage {
            *is_checked = true;
        }
    }

    /// How the campaign ends, if earlier attempts have left nothing to do.
    pub(crate) fn ended_already(&self) -> Option<Ending> {
        let is_done = self.done.passes >= self.plan.passes.len()
            && (self.done.teardown || self.plan.teardown.is_empty());
        is_done.then(|| self.ending())
    }

    pub(crate) fn applied(&mut self, setpoint: SetpointId) {
        self.stepper.pending.retain(|pending| *pending != setpoint);
    }

    pub(crate) fn answered(&mut self) {
        if let Some(sequence) = self.stage.steps_under_way() {
            sequence.answered();
        }
    }

    /// How many of the plan's shortest seconds are done.
    pub(crate) fn progress(&self, now: f64) -> f64 {
        self.seconds_done
            + self.sequence().map_or(0.0, |sequence| {
                sequence.progress(self.paused_since.unwrap_or(now))
            })
    }

    pub(crate) fn is_paused(&self) -> bool {
        self.paused_since.is_some()
    }

    /// From now on it starts nothing. [`Self::advance`] is still to be called, since some waits go on.
    pub(crate) fn pause(&mut self, now: f64) {
        self.paused_since = Some(now);
        if let Some(sequence) = self.stage.steps_under_way() {
            sequence.pause(&self.stepper, now);
        }
    }

    pub(crate) fn resume(&mut self, now: f64) {
        let Some(since) = self.paused_since.take() else {
            return;
        };
        if let Some(sequence) = self.stage.steps_under_way() {
            sequence.resume(&mut self.stepper, since, now);
        }
        if let Stage::Restoring(_, restoration) = &mut self.stage {
            restoration.postpone(since, now);
        }
    }

    /// Gives up the run under way, if there is one, unless another pass is meant.
    pub(crate) fn skip(&mut self, meant: Option<usize>, now: f64) {
        if let Stage::Pass(pass, _) | Stage::Tail { pass, .. } = self.stage
            && meant.is_none_or(|meant| meant == pass)
        {
            self.give_up_run(RunEnd::Skipped);
            self.pass_over(pass, now);
        }
    }

    /// An interlock or a changed output has made the rig safe. With `repeat`, the first time costs no retry.
    pub(crate) fn tripped(&mut self, cause: String, repeat: bool, now: f64) {
        if matches!(self.stage, Stage::Checking { .. }) {
            self.leave_pass(false, now);
        }
        self.stepper.come_to_rest();
        let is_free = repeat && !self.repeated;
        self.repeated |= repeat;
        match (&self.stage, self.pass()) {
            (Stage::Setup(_), _) if is_free => {
                self.stage = Stage::Setup(Sequence::of(&self.plan.setup))
            }
            (_, Some(pass)) if is_free => {
                self.give_up_run(RunEnd::Failed(cause));
                self.stage = Stage::BeforeRestoring(Next::Pass(pass));
            }
            _ => self.fail(cause, now),
        }
    }

    /// The orders that have come about, for when the plan is not to advance.
    pub(crate) fn orders(&mut self) -> Vec<Order> {
        std::mem::take(&mut self.stepper.orders)
    }

    /// Does all that can be done by `now`. The last order ever given is [`Order::Finish`].
    pub(crate) fn advance(&mut self, now: f64) -> Vec<Order> {
        while self.advance_stage(now).is_ready() {}
        self.orders()
    }

    /// It is ready if the stage has ended, and the next may begin at once.
    fn advance_stage(&mut self, now: f64) -> Poll<()> {
        let is_paused = self.is_paused();
        match &mut self.stage {
            Stage::Setup(sequence) | Stage::Pass(_, sequence) | Stage::Teardown(sequence) => {
                match std::task::ready!(sequence.carry_on(&mut self.stepper, now, is_paused)) {
                    Ok(()) => self.end_steps(now),
                    Err(Stumble::Failed(reason)) => self.fail(reason, now),
                    Err(Stumble::Overrun(reason)) => return self.fail_safe(reason, now),
                }
            }
            Stage::BeforeRestoring(next) => {
                let next = *next;
                self.begin_restoring(next, now);
            }
            Stage::Restoring(next, restoration) => {
                std::task::ready!(restoration.carry_on(
                    &mut self.stepper,
                    &self.planned,
                    now,
                    is_paused
                ));
                self.stage = match *next {
                    Next::Pass(pass) => Stage::Choosing { pass, since: now },
                    Next::Teardown => Stage::Teardown(Sequence::of(&self.plan.teardown)),
                };
            }
            Stage::Choosing { pass, since } => match (*pass, self.chosen[*pass]) {
                (pass, Some(point)) if !is_paused => self.start_run(pass, point),
                (_, None) if now - *since >= LONGEST_CHOICE => {
                    self.finish(RunFailure::NoSearchResult.into())
                }
                _ => return Poll::Pending,
            },
            Stage::Tail {
                since, is_checked, ..
            } => {
                if !*is_checked || now - *since < TAIL - 1e-6 || !self.stepper.pending.is_empty() {
                    return Poll::Pending;
                }
                self.stepper.orders.push(Order::EndRun(RunEnd::Completed));
                self.check_or_leave_pass(now);
            }
            Stage::Checking {
                since, has_doubts, ..
            } => match *has_doubts {
                None if now - *since < LONGEST_CHOICE => return Poll::Pending,
                found => self.leave_pass(found == Some(true), now),
            },
            Stage::Finished => return Poll::Pending,
        }
        Poll::Ready(())
    }

    fn end_steps(&mut self, now: f64) {
        match std::mem::replace(&mut self.stage, Stage::Finished) {
            Stage::Setup(sequence) => {
                self.planned.follow(sequence.steps, &sequence.taken);
                self.seconds_done = shortest(sequence.steps);
                for pass in 0..self.done.passes.min(self.plan.passes.len()) {
                    let steps = self.steps_of(pass);
                    match self.completed_earlier[pass] {
                        true => self.planned.recall(steps),
                        false => self.planned.pass_over(steps),
                    }
                    self.seconds_done += shortest(steps) + TAIL;
                }
                self.go_to_pass(self.done.passes, now);
            }
            Stage::Pass(pass, sequence) => {
                // A device that is polled slowly may not show until later what became of its outputs in this run.
                self.stepper.orders.push(Order::CheckOutputs);
                self.stage = Stage::Tail {
                    pass,
                    sequence,
                    since: now,
                    is_checked: false,
                };
            }
            _ => self.finish(self.ending()),
        }
    }

    fn check_or_leave_pass(&mut self, now: f64) {
        if !self.plan.policy.repeats_doubted || self.was_doubted {
            return self.leave_pass(false, now);
        }
        if let Stage::Tail { pass, sequence, .. } =
            std::mem::replace(&mut self.stage, Stage::Finished)
        {
            self.stepper.orders.push(Order::Check(pass));
            self.stage = Stage::Checking {
                pass,
                sequence,
                since: now,
                has_doubts: None,
            };
        }
    }

    /// After a pass that has completed. One that is to run again does so only if there is time.
    fn leave_pass(&mut self, runs_again: bool, now: f64) {
        let (Stage::Tail { pass, sequence, .. } | Stage::Checking { pass, sequence, .. }) =
            std::mem::replace(&mut self.stage, Stage::Finished)
        else {
            return;
        };
        if runs_again && self.has_time_for(pass, now) {
            self.was_doubted = true;
            self.given_up = sequence.steps;
            self.stage = Stage::BeforeRestoring(Next::Pass(pass));
        } else {
            self.planned.follow(sequence.steps, &sequence.taken);
            self.go_past(pass, now);
        }
    }

    fn has_time_for(&self, pass: usize, now: f64) -> bool {
        now + shortest(self.steps_of(pass)) + TAIL + shortest(&self.plan.teardown) <= self.deadline
    }

    fn begin_restoring(&mut self, next: Next, now: f64) {
        match next {
            // The rig is made safe next, so there is nothing to restore it for.
            Next::Teardown if self.plan.teardown.is_empty() => return self.finish(self.ending()),
            Next::Pass(pass) if self.chosen[pass].is_none() => {
                self.stepper.orders.push(Order::Choose(pass))
            }
            _ => {}
        }
        let is_there = self.stepper.setpoints == self.planned.setpoints;
        let teardown: &[Step] = if is_there { &[] } else { &self.plan.teardown };
        let others = self
            .planned
            .ways_of([std::mem::take(&mut self.given_up), teardown]);
        let steps = match next {
            Next::Pass(pass) => self.steps_of(pass),
            Next::Teardown => &self.plan.teardown,
        };
        self.stage = Stage::Restoring(
            next,
            Restoration::new(&mut self.stepper, &self.planned, others, steps, now),
        );
    }

    fn start_run(&mut self, pass: usize, point: usize) {
        let steps = self.steps_of(pass);
        self.stepper.orders.push(Order::StartRun { pass, point });
        self.stepper
            .orders
            .extend(self.planned.doubt(steps).map(Order::Warn));
        self.stage = Stage::Pass(pass, Sequence::of(steps));
    }

    /// The pass that is under way, or that the rig is being restored for.
    fn pass(&self) -> Option<usize> {
        match self.stage {
            Stage::BeforeRestoring(Next::Pass(pass)) | Stage::Restoring(Next::Pass(pass), _) => {
                Some(pass)
            }
            Stage::Choosing { pass, .. } | Stage::Pass(pass, _) | Stage::Tail { pass, .. } => {
                Some(pass)
            }
            _ => None,
        }
    }

    /// Ends the run, if one is under way.
    fn give_up_run(&mut self, end: RunEnd) {
        if let Stage::Pass(_, sequence) | Stage::Tail { sequence, .. } = &self.stage {
            self.given_up = sequence.steps;
            sequence.end_pulse(&mut self.stepper);
            self.stepper.orders.push(Order::EndRun(end));
        }
    }

    fn pass_over(&mut self, pass: usize, now: f64) {
        self.planned.pass_over(self.steps_of(pass));
        self.go_past(pass, now);
    }

    fn go_past(&mut self, pass: usize, now: f64) {
        self.seconds_done += shortest(self.steps_of(pass)) + TAIL;
        self.go_to_pass(pass + 1, now);
    }

    fn go_to_pass(&mut self, pass: usize, now: f64) {
        self.failures = 0;
        self.repeated = false;
        self.was_doubted = false;
        let count = self.plan.passes.len();
        if pass < count && !self.has_time_for(pass, now) {
            self.cut = count - pass;
        }
        let next = if pass < count && self.cut == 0 {
            Next::Pass(pass)
        } else {
            Next::Teardown
        };
        self.stage = Stage::BeforeRestoring(next);
    }

    /// Fails with the rig made safe. Nothing more is done until the rig has been let go again.
    fn fail_safe(&mut self, reason: String, now: f64) -> Poll<()> {
        self.stepper.come_to_rest();
        self.stepper.orders.push(Order::MakeSafe(reason.clone()));
        self.fail(reason, now);
        Poll::Pending
    }

    fn fail(&mut self, reason: String, now: f64) {
        self.failures += 1;
        match self.pass() {
            Some(pass) if self.failures <= self.plan.policy.retries => {
                self.give_up_run(RunEnd::Failed(reason));
                self.stage = Stage::BeforeRestoring(Next::Pass(pass));
            }
            Some(pass) if self.plan.policy.skip => {
                self.give_up_run(RunEnd::Failed(reason));
                self.failed_passes += 1;
                self.pass_over(pass, now);
            }
            _ if matches!(self.stage, Stage::Finished) => {}
            _ => self.finish(RunFailure::Run(reason).into()),
        }
    }

    fn finish(&mut self, ending: Ending) {
        self.stepper.orders.push(Order::Finish(ending));
        self.stage = Stage::Finished;
    }

    /// Of a campaign that has come to its end.
    fn ending(&self) -> Ending {
        let of = self.plan.passes.len();
        match (self.failed_passes, self.cut) {
            (0, 0) => Ending::Completed,
            (0, left_out) => Ending::PointsLeftOut { left_out, of },
            (failed, _) => Ending::PointsFailed { failed, of },
        }
    }
}

impl<'a> Stage<'a> {
    fn steps_under_way(&mut self) -> Option<&mut Sequence<'a>> {
        match self {
            Self::Setup(sequence) | Self::Pass(_, sequence) | Self::Teardown(sequence) => {
                Some(sequence)
            }
            _ => None,
        }
    }
}
