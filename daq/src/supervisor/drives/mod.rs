//! Carries each setpoint to its output, directly or through its control loop.

mod timed;

use std::ops::Range;
use std::sync::Arc;

use protocols::Poll;
use records::Quality;
use rig::{Duty, MOST_WRITES, OutputId, Per, Sample, SetpointId, Target};

use super::following::{Following, Seen};
use crate::Event;
use crate::bus::{Buses, Command};
use crate::context::{BusError, Context};
use crate::control::{Controller, Travel};
use crate::safe::Safety;

/// Seconds between tries of a write that has failed twice, which leaves the bus to the others.
const RETRY: f64 = 1.0;

/// Writes that keep failing.
#[derive(Clone, Copy)]
struct Failing {
    since: f64,
    next_try: f64,
}

/// One setpoint's way to its output. One write is under way at a time, and the newest value wins.
#[derive(Default)]
struct Drive {
    controller: Option<Controller>,
    wanted: Option<f64>,
    /// The last value that went to the bus.
    last_ordered: Option<f64>,
    writing: bool,
    /// Whether the last write was for a later moment.
    is_timed: bool,
    failing: Option<Failing>,
    /// Whether the runner waits to hear that the value took effect.
    awaited: bool,
    last_write: f64,
    last_reading: f64,
    warned: bool,
    following: Following,
    /// A value that waits for a valve to get below it, or for a compressor's timer.
    held: Option<f64>,
    /// When a switch went on and off.
    switchings: Vec<(f64, bool)>,
}

pub(super) struct Drives {
    context: Arc<Context>,
    buses: Arc<Buses>,
    safety: Arc<Safety>,
    drives: Per<SetpointId, Drive>,
    timings: Vec<timed::Timing>,
}

impl Drives {
    pub(super) fn new(context: Arc<Context>, buses: Arc<Buses>, safety: Arc<Safety>) -> Self {
        let rig = &context.rig;
        let drives = Per::new(rig, |setpoint: SetpointId| Drive {
            controller: rig[setpoint]
                .control
                .map(|control| Controller::new(control, rig[rig[setpoint].output].scale.limits)),
            ..Drive::default()
        });
        Self {
            drives,
            timings: Vec::new(),
            context,
            buses,
            safety,
        }
    }

    /// Forgets all that was asked for, since the rig is being made safe.
    pub(super) fn abandon(&mut self) {
        self.timings.clear();
        for drive in self.drives.iter_mut() {
            if let Some(controller) = &mut drive.controller {
                controller.aim(Target::Off);
            }
            *drive = Drive {
                controller: drive.controller.take(),
                following: std::mem::take(&mut drive.following),
                switchings: std::mem::take(&mut drive.switchings),
                ..Drive::default()
            };
        }
    }

    pub(super) fn hold(&mut self) {
        self.abandon();
        self.safety.hold();
    }

    /// The last value written to an output.
    pub(super) fn value_of(&self, output: OutputId) -> Option<f64> {
        self.drives[self.context.rig.setpoint_of(output)?]
            .following
            .commanded()
    }

    pub(super) fn set(&mut self, setpoint: SetpointId, target: Target) {
        if self.buses.state.is_barred() {
            return self.context.emit(Event::Applied { setpoint });
        }
        self.cancel_timing(setpoint);
        if self.drives[setpoint].is_timed {
            self.buses.send(Command::Withdraw {
                output: self.context.rig[setpoint].output,
            });
        }
        let drive = &mut self.drives[setpoint];
        let safe = self.context.rig[self.context.rig[setpoint].output].safe;
        let direct = match target {
            Target::Off => Some(safe),
            Target::Hold(value) => drive.controller.is_none().then_some(value),
        };
        if let Some(controller) = &mut drive.controller {
            if controller.target().is_none() {
                drive.last_reading = self.context.clock.now();
            }
            controller.aim(target);
        }
        drive.awaited = direct.is_some();
        let Some(value) = direct else {
            return self.context.emit(Event::Applied { setpoint });
        };
        let output = &self.context.rig[self.context.rig[setpoint].output];
        let t = self.context.clock.now();
        drive.held = None;
        if let Some((until, why)) = output.duty.delay(&drive.switchings, value != 0.0, t) {
            drive.held = Some(value);
            let text = format!(
                "{} waits {:.0} s to go {}, for its {why}",
                output.name,
                until - t,
                output.scale.show(value)
            );
            self.context.emit(Event::Notice { t, text });
        } else if output.backlash > 0.0
            && value > output.scale.limits.low
            && drive
                .following
                .commanded()
                .is_some_and(|before| value < before)
        {
            drive.held = Some(value);
            self.write(
                setpoint,
                (value - output.backlash).max(output.scale.limits.low),
            );
        } else {
            self.write(setpoint, value);
        }
    }

    pub(super) fn recall(&mut self, output: OutputId, switchings: Vec<(f64, bool)>) {
        if let Some(setpoint) = self.context.rig.setpoint_of(output) {
            let now = self.context.clock.now();
            self.drives[setpoint].switchings = switchings
                .into_iter()
                .map(|(ago, on)| (now - ago, on))
                .collect();
        }
    }

    /// Checks that a valve or a motor does as it was told. Gives where it is, if it has left that by itself.
    pub(super) fn observe(&mut self, id: OutputId, poll: &Poll) -> Option<String> {
        let context = self.context.clone();
        let t = self.context.clock.now();
        let setpoint = self.context.rig.setpoint_of(id)?;
        let drive = &mut self.drives[setpoint];
        let output = &context.rig[id];
        let is_at_rest = drive.following.commanded() == Some(output.safe);
        let device = &context.rig[context.rig[id].device];
        let is_barred = self.buses.state.is_barred();
        if is_barred {
            drive.following.doubt(device, output, output.safe);
        }
        let is_settled = if is_barred {
            is_at_rest
        } else {
            drive.failing.is_none()
        };
        match drive.following.observe(device, output, poll, t, is_settled) {
            // An interlock on its position says how far it may stray, and for how long.
            Seen::Left(state) => {
                return (is_at_rest || !context.rig.is_followed(id)).then_some(state);
            }
            Seen::Stalled(text) if !is_barred => context.emit(Event::Fault { t, text }),
            Seen::Arrived
                if output.backlash > 0.0
                    && !drive.writing
                    && drive.wanted.is_none()
                    && !is_barred =>
            {
                if let Some(value) = drive.held.take() {
                    self.write(setpoint, value);
                }
            }
            _ => {}
        }
        None
    }

    /// Notes and reports a value that an output has taken.
    pub(super) fn commanded(&mut self, output: OutputId, value: f64) {
        let t = self.context.clock.now();
        tracing::trace!(
            "{} has taken {}",
            self.context.rig[output].name,
            self.context.rig[output].show(value)
        );
        if let Some(setpoint) = self.context.rig.setpoint_of(output) {
            let drive = &mut self.drives[setpoint];
            let described = &self.context.rig[output];
            drive.following.command(
                &self.context.rig[self.context.rig[output].device],
                described,
                value,
                t,
            );
            let on = value != 0.0;
            if described.duty != Duty::default()
                && drive.switchings.last().is_some_and(|(_, was)| *was) != on
            {
                drive.switchings.push((t, on));
                self.context.emit(Event::Switched { output, on });
            }
        }
        self.context.emit(Event::Command { output, t, value });
    }

    /// Gives a sample to the control loops.
    pub(super) fn follow(&mut self, sample: &Sample) {
        for setpoint in self.context.rig.ids() {
            let drive = &mut self.drives[setpoint];
            if sample.quality != Quality::Good
                || self.context.rig[setpoint].channel() != Some(sample.channel)
            {
                continue;
            }
            drive.last_reading = sample.t;
            let output = drive
                .controller
                .as_mut()
                .and_then(|controller| controller.update(sample.t, sample.value));
            if let Some(value) = output
                && sample.t - drive.last_write > 0.9 / MOST_WRITES
            {
                drive.last_write = sample.t;
                self.write(setpoint, value);
            }
        }
    }

    fn write(&mut self, setpoint: SetpointId, value: f64) {
        self.write_at(setpoint, value, None);
    }

    /// With no time, or behind a write that is under way, it goes as soon as it can.
    fn write_at(&mut self, setpoint: SetpointId, value: f64, at: Option<f64>) {
        let drive = &mut self.drives[setpoint];
        let output = self.context.rig[setpoint].output;
        let held = drive.writing
            || drive
                .failing
                .is_some_and(|failing| self.context.clock.now() < failing.next_try);
        drive.wanted = held.then_some(value);
        if !held {
            drive.writing = true;
            drive.last_ordered = Some(value);
            drive.is_timed = at.is_some();
            let described = &self.context.rig[output];
            if value != described.safe {
                self.safety.set_moved(output, true);
            }
            self.buses.send(Command::Write {
                output,
                value,
                at: at.map(|t| self.context.clock.instant(t)),
            });
        }
    }

    pub(super) fn written(
        &mut self,
        output: OutputId,
        value: f64,
        outcome: Result<Range<f64>, BusError>,
    ) {
        let Some(setpoint) = self.context.rig.setpoint_of(output) else {
            return;
        };
        if outcome.is_ok() {
            self.commanded(output, value);
        }
        let rig = &self.context.rig;
        let t = self.context.clock.now();
        let drive = &mut self.drives[setpoint];
        drive
            .following
            .doubt(&rig[rig[output].device], &rig[output], value);
        // A write that was abandoned on its way must not be tried again.
        if !std::mem::take(&mut drive.writing) {
            return;
        }
        match outcome {
            Ok(during) => {
                drive.failing = None;
                if drive.wanted.or(drive.held).is_none() && std::mem::take(&mut drive.awaited) {
                    self.context.emit(Event::Applied { setpoint });
                }
                if let Some(next) = drive.wanted {
                    self.write(setpoint, next);
                }
                self.note_timing(setpoint, value, &during);
                self.watch_timings();
            }
            // The next watch tries again, which gives a port time to come back.
            Err(error) => {
                let (since, next_try) = drive
                    .failing
                    .map_or((t, t), |failing| (failing.since, t + RETRY));
                drive.failing = Some(Failing { since, next_try });
                drive.wanted = drive.wanted.or(Some(value));
                let (output, device) = (&rig[output], &rig[rig[output].device]);
                if t - since >= device.give_up {
                    let value = output.scale.show(value);
                    let device = device.label();
                    self.context.emit(Event::Fault {
                        t,
                        text: format!(
                            "{} could not be set to {value} on {device}: {error}",
                            output.name
                        ),
                    });
                }
            }
        }
    }

    pub(super) fn watch(&mut self) {
        let context = self.context.clone();
        let t = self.context.clock.now();
        self.watch_timings();
        for id in context.rig.ids::<SetpointId>() {
            if let Drive {
                wanted: Some(value),
                writing: false,
                ..
            } = self.drives[id]
            {
                self.write(id, value);
            }
            let drive = &mut self.drives[id];
            let duty = context.rig[context.rig[id].output].duty;
            let allowed = |value: &mut f64| {
                context.rig[id].is_switch()
                    && duty.delay(&drive.switchings, *value != 0.0, t).is_none()
            };
            if let Some(value) = drive.held.take_if(allowed) {
                self.write(id, value);
            }
            if !self.buses.state.is_barred() {
                self.watch_loop(id, t);
            }
        }
    }

    fn watch_loop(&mut self, id: SetpointId, t: f64) -> Option<()> {
        let context = &self.context;
        let rig = &self.context.rig;
        let setpoint = &rig[id];
        let is_starved = rig[id]
            .needs
            .is_some_and(|needed| self.drives[needed].following.commanded().unwrap_or(0.0) == 0.0);
        let drive = &mut self.drives[id];
        let controller = drive.controller.as_mut()?;
        let channel = rig[id].channel()?;
        let was_warned = std::mem::replace(&mut drive.warned, controller.is_out_of_reach(t));
        let name = &setpoint.name;
        let target = controller.target()?;
        let output = &rig[rig[id].output];
        let measured = &rig[channel].name;
        if is_starved {
            controller.forget_travel();
        }
        if let Some(Travel { from, to }) = controller.unanswered(t) {
            let from = output.show(from);
            let to = output.show(to);
            controller.forget_travel();
            let moved = format!(
                "{} went from {from} to {to}, and {measured} did not follow",
                output.name
            );
            context.emit(Event::Fault {
                t,
                text: format!("{name} cannot be held: {moved}"),
            });
        } else if drive.warned && !was_warned {
            let text = format!(
                "{name} cannot reach {}: {} is at its limit",
                setpoint.show(target),
                output.name
            );
            context.emit(Event::Warning { t, text });
        }
        // A second more than the device is given, so that its own silence is what gets reported.
        let patience = 1.0
            + rig
                .sensor(channel)
                .map_or(5.0, |sensor| rig.devices[sensor.device].give_up);
        if t - drive.last_reading > patience && t > patience + rig.delay(channel) {
            drive.last_reading = t;
            let text =
                format!("{name} cannot be held: {measured} gave no good reading for {patience} s");
            context.emit(Event::Fault { t, text });
        }
        Some(())
    }
}
