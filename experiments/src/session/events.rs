//! What the engine does with all that the rig reports.

use std::panic::{AssertUnwindSafe, catch_unwind};

use daq::{Block, Event, InterlockState, SafeState, Trip};
use rig::{Response, Sample};

use super::bench::State;
use super::engine::Engine;
use super::{Hold, Progress};
use crate::ending::RunFailure;

impl Engine<'_> {
    /// For while the rig starts or stops, when a trip must still set the latch at once. Nothing here may cut that work
    /// short, so a failure is kept for the first tick, if that is still to come.
    pub(super) fn take_events_aside(&mut self) {
        if let Err(failure) = catch_unwind(AssertUnwindSafe(|| self.take_events()))
            .unwrap_or(Err(RunFailure::Internal))
        {
            self.early_failure.get_or_insert(failure);
        }
        self.show_readings();
    }

    /// Files all that the rig has reported. Gives the first failure that calls for the session's end.
    pub(super) fn take_events(&mut self) -> Result<(), RunFailure> {
        let mut outcome = Ok(());
        while let Ok(event) = self.events.try_recv() {
            let acted = self.act_on(&event);
            outcome = outcome.and(acted);
            let channel = match event {
                Event::Sample(Sample { channel, .. }) | Event::Block(Block { channel, .. }) => {
                    Some(channel)
                }
                _ => None,
            };
            if self.bench.session.attended || (channel.is_some() && channel == self.slug_channel) {
                self.frame
                    .take(&event, |channel| self.bench.recorder.tare(channel));
            }
            if let Some(leaks) = &mut self.leaks {
                leaks.observe(&event, &self.bench);
            }
            self.bench.recorder.take(event);
        }
        self.bench.recorder.flush();
        if matches!(self.bench.state, State::Ended) {
            self.send_frame();
        }
        outcome
    }

    fn act_on(&mut self, event: &Event) -> Result<(), RunFailure> {
        if !matches!(self.bench.state, State::Ended) {
            self.conductor.observe(event);
        }
        match event {
            Event::Sample(sample) => self.latest[sample.channel] = Some(*sample),
            Event::Tripped(trip) => return self.tripped(trip),
            Event::OutputChanged { t, text } => self.output_changed(*t, text),
            Event::Interlocks(states) => self.note_cleared(states),
            Event::Held(state) => return self.held(state),
            Event::Switched { output, on } => self.bench.tell(Progress::Switched(*output, *on)),
            Event::Stuck(sensor) => self.bench.tell(Progress::Stuck(*sensor)),
            Event::Notice { text, .. } => self.bench.tell(Progress::Step(text.clone())),
            Event::Command { output, value, .. } => self.bench.outputs[*output] = Some(*value),
            Event::Warning { t, text } => self.conductor.warned(&mut self.bench, *t, text),
            Event::Standing { t, subject, text } => {
                self.bench.recorder.warn_in_every_run(subject, text.clone());
                if let Some(text) = text {
                    self.bench.warn(*t, subject, text);
                }
            }
            Event::Fault { text, .. } => return Err(RunFailure::Rig(text.clone())),
            _ => {}
        }
        Ok(())
    }

    /// Whether a run of the plan fails if the rig is made safe now. Such a run tells people itself.
    fn has_run_to_fail(&self) -> bool {
        self.bench.session.plan.is_some()
            && self.bench.is_free()
            && self.bench.recorder.has_open_run()
    }

    fn tripped(&mut self, trip: &Trip) -> Result<(), RunFailure> {
        let interlock = &self.bench.session.rig.interlocks[trip.interlock];
        let cause = format!("interlock {}", trip.cause);
        self.bench.reporter.trip(trip, self.has_run_to_fail());
        if interlock.response == Response::Warn {
            if self.bench.recorder.warn(trip.t, &interlock.name, &cause) {
                self.bench.recorder.log(trip.t, "trip", trip.cause.clone());
            }
            self.bench
                .recorder
                .warn_in_every_run(&interlock.name, Some(cause));
            return Ok(());
        }
        self.bench.recorder.log(trip.t, "trip", trip.cause.clone());
        if interlock.response == Response::Shutdown {
            self.conductor.latched(trip)?;
        }
        let hold = Hold {
            cause,
            fails_at: trip.t + interlock.timeout,
        };
        self.interrupt(
            hold,
            &format!("wait for {} to clear", interlock.name),
            interlock.response == Response::Pause,
        );
        Ok(())
    }

    fn note_cleared(&mut self, states: &[InterlockState]) {
        for (interlock, state) in self.bench.session.rig.interlocks.iter().zip(states) {
            if *state != InterlockState::Tripped {
                self.bench.recorder.warn_in_every_run(&interlock.name, None);
            }
        }
    }

    /// The run fails as it would by an interlock, so the plan says whether it is tried again.
    fn output_changed(&mut self, t: f64, text: &str) {
        let cause = format!("an output changed by itself: {text}");
        self.bench.session.remote.forget_safe_state();
        self.bench.recorder.log(t, "fault", cause.clone());
        if !self.has_run_to_fail() {
            self.bench.reporter.fault(&cause);
        }
        self.interrupt(
            self.bench.hold(cause, t),
            "wait for the rig to be safe",
            false,
        );
    }

    /// The rig is being made safe behind the conductor's back. `step` says what is waited for.
    fn interrupt(&mut self, mut hold: Hold, step: &str, repeat: bool) {
        // A second cause, while the first is being dealt with, is no second failure.
        if matches!(self.bench.state, State::WarmingUp { .. } | State::Free) {
            self.conductor
                .interrupted(&mut self.bench, &mut hold, repeat);
            self.bench.begin_hold(hold, step);
        }
    }

    fn held(&mut self, safe: &SafeState) -> Result<(), RunFailure> {
        self.bench.state = match std::mem::replace(&mut self.bench.state, State::Ended) {
            State::MakingSafe(hold, stops) => {
                self.bench
                    .session
                    .remote
                    .set_safe_state(stops, safe.clone());
                State::HeldSafe(hold)
            }
            State::HeldSafe(hold) => {
                self.bench.session.remote.set_safe_state_again(safe.clone());
                State::HeldSafe(hold)
            }
            other => other,
        };
        match safe.unconfirmed.first() {
            Some(output) => Err(RunFailure::Rig(output.to_string())),
            None => Ok(()),
        }
    }
}
