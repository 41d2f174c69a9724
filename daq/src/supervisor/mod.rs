//! Turns what the buses and streams report into events, and runs the interlocks and control loops.
//!
//! It sits below the plan's runner and waits for nothing, so a stalled disk or terminal does not
//! stop either.

mod activity;
mod drives;
mod following;
mod formulas;
mod guards;
mod latest;
mod notices;
mod outputs;
mod readings;
mod sticking;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use drives::Drives;
use formulas::Formulas;
use guards::Guards;
use notices::Notices;
use outputs::OutputWatch;
use protocols::Poll;
use readings::{GuardedSample, Readings};
use rig::{DeviceId, OutputId};
use tokio::sync::mpsc;

use crate::Event;
use crate::bus::Buses;
use crate::context::{Context, Report};
use crate::safe::Safety;

pub(crate) struct Supervisor {
    context: Arc<Context>,
    buses: Arc<Buses>,
    readings: Readings,
    formulas: Formulas,
    notices: Notices,
    drives: Drives,
    guards: Guards,
    outputs: OutputWatch,
}

impl Supervisor {
    /// It keeps `clear` at whether no interlock stands in the way.
    pub(crate) fn new(
        context: &Arc<Context>,
        buses: &Arc<Buses>,
        safety: &Arc<Safety>,
        clear: Arc<AtomicBool>,
    ) -> Self {
        Self {
            context: context.clone(),
            buses: buses.clone(),
            readings: Readings::new(context.clone()),
            formulas: Formulas::new(context.clone()),
            notices: Notices::new(context.clone()),
            drives: Drives::new(context.clone(), buses.clone(), safety.clone()),
            guards: Guards::new(context.clone(), buses.clone(), safety.clone(), clear),
            outputs: OutputWatch::new(context.clone(), buses.clone(), safety.clone()),
        }
    }

    pub(crate) async fn run(mut self, mut reports: mpsc::UnboundedReceiver<Report>) {
        let mut watch = tokio::time::interval(Duration::from_millis(250));
        watch.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                biased;
                report = reports.recv() => match report {
                    Some(report) => self.take(report),
                    None => return,
                },
                _ = watch.tick() => {
                    self.readings.watch();
                    self.guards.judge(&mut self.drives);
                    self.drives.watch();
                    self.outputs.repeat_checks();
                }
            }
        }
    }

    fn take(&mut self, report: Report) {
        self.note_activity(&report);
        let Self {
            context,
            readings,
            drives,
            outputs,
            ..
        } = self;
        match report {
            Report::Polled {
                device,
                outcome: Ok(poll),
                ..
            } => {
                outputs.observe(device, &poll, drives);
                self.take_poll(device, &poll);
            }
            Report::Heard { device, poll } => self.take_poll(device, &poll),
            Report::Streamed { t, readings: raw } => {
                let taken = readings.convert(
                    raw.into_iter().map(|(channel, raw)| (channel, t, raw)),
                    false,
                );
                self.pass_on(taken);
            }
            Report::Extremes {
                channel,
                t,
                extremes,
            } => {
                self.guards.observe_block(channel, t, extremes);
                self.guards.judge(drives);
            }
            Report::Recall { output, switchings } => drives.recall(output, switchings),
            Report::Polled {
                device,
                due,
                outcome: Err(error),
            } => readings.fail(device, due, &error),
            Report::Skipped { device, due } => readings.miss(
                device,
                due,
                "the bus or the computer was too busy to poll it in time",
            ),
            Report::Checked { device, poll } => outputs.checked(device, poll.as_ref(), drives),
            Report::RecallStuck(fingerprint) => self.guards.stuck = Some(fingerprint),
            Report::Leaking(share) => {
                self.guards.leaking = share;
                self.guards.judge(drives);
            }
            Report::Hold => drives.hold(),
            Report::Withdrawn { output } => drives.withdrawn(output),
            Report::CheckOutputs => outputs.check_all(),
            Report::Written {
                output,
                value,
                outcome,
            } => drives.written(output, value, outcome),
            Report::MadeSafe { output } => drives.commanded(output, context.rig[output].safe),
            Report::Set { setpoint, target } => drives.set(setpoint, target),
            Report::Switch(switching) => drives.switch(switching),
            Report::Typed(sample) => self.formulas.typed(sample),
            Report::RunStarted { t } => self.formulas.restart(t),
            Report::RunEnded => self.formulas.end_run(),
            Report::Tare { channel, by } => readings.tare(channel, by),
        }
    }

    fn note_activity(&mut self, report: &Report) {
        let activity = &mut self.guards.activity;
        let mut commanded = |output: OutputId, value: f64| {
            activity.commanded(output, value);
            self.formulas.commanded(output, value);
        };
        match report {
            Report::Polled {
                device,
                outcome: Ok(poll),
                ..
            }
            | Report::Heard { device, poll }
            | Report::Checked {
                device,
                poll: Some(poll),
            } => activity.observe(*device, poll),
            Report::Written {
                output,
                value,
                outcome: Ok(_),
            } => commanded(*output, *value),
            Report::Written {
                output,
                value,
                outcome: Err(_),
            } => activity.write_failed(*output, *value),
            Report::MadeSafe { output } => commanded(*output, self.context.rig[*output].safe),
            _ => {}
        }
    }

    /// A device that sends unasked may have sent several lines, with losses between them.
    fn take_poll(&mut self, device: DeviceId, poll: &Poll) {
        self.readings.note_answer(device, poll.fault.as_deref());
        self.notices.observe(device, poll);
        let mut rest = &poll.readings[..];
        let mut missed = Vec::from_iter(&poll.missed);
        loop {
            let repeats = |at: &usize| {
                rest[..*at]
                    .iter()
                    .any(|earlier| earlier.input == rest[*at].input)
            };
            let (line, later) = rest.split_at((0..rest.len()).find(repeats).unwrap_or(rest.len()));
            let has_later = |input: usize| {
                rest.iter()
                    .find(|reading| reading.input == input)
                    .map(|reading| reading.at)
            };
            for (input, at, cause) in missed.extract_if(.., |(input, at, _)| {
                has_later(*input).is_none_or(|next| *at <= next)
            }) {
                self.readings.miss_input(device, *input, *at, cause);
            }
            let taken = self.readings.take(device, line, poll.fault.is_some());
            self.pass_on(taken);
            if later.is_empty() && missed.is_empty() {
                return;
            }
            rest = later;
        }
    }

    fn pass_on(&mut self, mut taken: Vec<GuardedSample>) {
        let is_held = self.buses.state.is_barred() && !self.buses.state.is_latched();
        self.formulas
            .forget_doubts(is_held, self.guards.activity.is_at_rest());
        self.formulas.extend(&mut taken);
        for reading in &taken {
            self.context.emit(Event::Sample(reading.sample));
            self.guards.observe(reading);
        }
        // Interlocks go first, so that a trip's safe values are not behind a loop's next write.
        self.guards.judge(&mut self.drives);
        for reading in &taken {
            self.drives.follow(&reading.sample);
        }
    }
}
