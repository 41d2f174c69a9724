//! What the engine does with all that the rig reports.

use std::panic::{AssertUnwindSafe, catch_unwind};

use daq::{Block, Event, SafeState, Trip};
use records::RunStatus;
use rig::{Response, Sample};

use super::{Engine, Hold, State};
use crate::campaign::Progress;
use crate::ending::Failure;

impl Engine<'_> {
    /// For while the rig starts or stops, when a trip must still set the latch at once. Nothing here may cut that work
    /// short, so a failure is kept for the plan's first tick, if that is still to come.
    pub(in crate::campaign) fn take_events_aside(&mut self) {
        if let Err(failure) = catch_unwind(AssertUnwindSafe(|| self.take_events())).unwrap_or(Err(Failure::Internal)) {
            self.early_failure.get_or_insert(failure);
        }
        self.show_readings();
    }

    /// Files all that the rig has reported. Gives the first failure that calls for the campaign's end.
    pub(super) fn take_events(&mut self) -> Result<(), Failure> {
        let mut outcome = Ok(());
        while let Ok(event) = self.events.try_recv() {
            let acted = self.act_on(&event);
            outcome = outcome.and(acted);
            let channel = match event {
                Event::Sample(Sample { channel, .. }) | Event::Block(Block { channel, .. }) => Some(channel),
                _ => None,
            };
            if self.campaign.attended || (channel.is_some() && channel == self.slug_channel) {
                self.frame.take(&event, |channel| self.recorder.tare(channel));
            }
            self.recorder.take(event);
        }
        self.recorder.flush();
        if matches!(self.state, State::Ended) {
            self.send_frame();
        }
        outcome
    }

    fn act_on(&mut self, event: &Event) -> Result<(), Failure> {
        match event {
            Event::Sample(sample) => {
                if !matches!(self.state, State::Ended) {
                    self.runner.observe(sample);
                }
                self.latest[sample.channel] = Some(*sample);
            }
            Event::Applied { setpoint } => self.runner.applied(*setpoint),
            Event::Tripped(trip) => return self.tripped(trip),
            Event::OutputChanged { t, text } => self.output_changed(*t, text),
            Event::OutputsChecked => self.runner.outputs_checked(),
            Event::Interlocks(states) => self.note_cleared(states),
            Event::Held(state) => return self.held(state),
            Event::Switched { output, on } => self.tell(Progress::Switched(*output, *on)),
            Event::Stuck(sensor) => self.tell(Progress::Stuck(*sensor)),
            Event::Notice { text, .. } => self.tell(Progress::Step(text.clone())),
            Event::Command { output, value, .. } => self.outputs[*output] = Some(*value),
            Event::Warning { t, text } if self.campaign.plan.is_idle() => {
                self.recorder.warn(*t, text, text);
                self.reporter.fault(text);
            }
            Event::Warning { t, text } => self.warn(*t, text, text),
            Event::Standing { t, subject, text } => {
                self.recorder.warn_in_every_run(subject, text.clone());
                if let Some(text) = text {
                    self.warn(*t, subject, text);
                }
            }
            Event::Fault { text, .. } => return Err(Failure::Rig(text.clone())),
            _ => {}
        }
        Ok(())
    }

    /// Only a run's first warning on a subject is shown.
    pub(super) fn warn(&mut self, t: f64, subject: &str, text: &str) {
        if self.recorder.warn(t, subject, text) {
            self.tell(Progress::Warning(text.to_owned()));
        }
    }

    /// Whether a run of the plan fails if the rig is made safe now. Such a run tells people itself.
    fn has_run_to_fail(&self) -> bool {
        self.is_free() && self.recorder.has_open_run() && self.manual.is_none()
    }

    fn tripped(&mut self, trip: &Trip) -> Result<(), Failure> {
        let interlock = &self.campaign.plan.rig.interlocks[trip.interlock];
        let cause = format!("interlock {}", trip.cause);
        self.reporter.trip(trip, self.has_run_to_fail());
        if interlock.response == Response::Warn {
            if self.recorder.warn(trip.t, &interlock.name, &cause) {
                self.recorder.log(trip.t, "trip", trip.cause.clone());
            }
            self.recorder.warn_in_every_run(&interlock.name, Some(cause));
            return Ok(());
        }
        self.recorder.log(trip.t, "trip", trip.cause.clone());
        if interlock.response == Response::Shutdown && !self.campaign.plan.is_idle() {
            return Err(Failure::Shutdown(trip.cause.clone()));
        }
        let hold = Hold { cause, fails_at: trip.t + interlock.timeout };
        self.interrupt(hold, &format!("wait for {} to clear", interlock.name), interlock.response == Response::Pause);
        Ok(())
    }

    fn note_cleared(&mut self, states: &[&str]) {
        for (interlock, state) in self.campaign.plan.rig.interlocks.iter().zip(states) {
            if *state != "tripped" {
                self.recorder.warn_in_every_run(&interlock.name, None);
            }
        }
    }

    /// The run fails as it would by an interlock, so the plan says whether it is tried again.
    fn output_changed(&mut self, t: f64, text: &str) {
        let cause = format!("an output changed by itself: {text}");
        self.campaign.remote.forget_safe_state();
        self.recorder.log(t, "fault", cause.clone());
        if !self.has_run_to_fail() {
            self.reporter.fault(&cause);
        }
        self.interrupt(Hold { cause, fails_at: t + self.patience() }, "wait for the rig to be safe", false);
    }

    /// The rig is being made safe behind the plan's back. With `repeat`, the first time costs the plan no retry.
    fn interrupt(&mut self, mut hold: Hold, step: &str, repeat: bool) {
        let now = self.clock.now();
        match self.state {
            // A second cause, while the first is being dealt with, is no second failure.
            State::MakingSafe(..) | State::HeldSafe(_) | State::Ended => return,
            _ if self.campaign.plan.is_idle() => {
                hold.fails_at = f64::INFINITY;
                self.end_manual_run(now, RunStatus::Failed, Some(hold.cause.clone()));
            }
            State::WarmingUp { .. } => {}
            State::Free => self.runner.tripped(hold.cause.clone(), repeat, now),
        }
        self.begin_hold(hold, step);
    }

    fn held(&mut self, safe: &SafeState) -> Result<(), Failure> {
        self.state = match std::mem::replace(&mut self.state, State::Ended) {
            State::MakingSafe(hold, stops) => {
                self.campaign.remote.set_safe_state(stops, safe.clone());
                State::HeldSafe(hold)
            }
            State::HeldSafe(hold) => {
                self.campaign.remote.set_safe_state_again(safe.clone());
                State::HeldSafe(hold)
            }
            other => other,
        };
        match safe.unconfirmed.first() {
            Some(output) => Err(Failure::Rig(output.to_string())),
            None => Ok(()),
        }
    }
}
