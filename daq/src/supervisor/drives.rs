//! Carries each setpoint to its output, directly or through its control loop.

use std::sync::Arc;

use protocols::Poll;

use super::following::{Following, Seen};
use crate::bus::{BusError, Command};
use crate::control::{Controller, MOST_WRITES};
use crate::live::Shared;
use crate::{Duty, Event, Quality, Sample, Target};

/// Seconds between tries of a write that has failed twice, which leaves the bus to the others.
const RETRY: f64 = 1.0;

/// One setpoint's way to its output. One write is under way at a time, and the newest value wins.
#[derive(Default)]
struct Drive {
    controller: Option<Controller>,
    wanted: Option<f64>,
    writing: bool,
    /// When writes began to fail, and when the next may be tried.
    failing: Option<(f64, f64)>,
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
    shared: Arc<Shared>,
    drives: Vec<Drive>,
}

impl Drives {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        let rig = &shared.rig;
        let drives = rig.setpoints.iter().map(|setpoint| Drive {
            controller: setpoint
                .control
                .map(|control| Controller::new(control, rig.outputs[setpoint.output].scale.limits)),
            ..Drive::default()
        });
        Self { drives: drives.collect(), shared }
    }

    /// Forgets all that was asked for, since the rig is being made safe.
    pub(super) fn abandon(&mut self) {
        for drive in &mut self.drives {
            drive.controller.iter_mut().for_each(|controller| controller.aim(Target::Off));
            *drive = Drive {
                controller: drive.controller.take(),
                following: std::mem::take(&mut drive.following),
                switchings: std::mem::take(&mut drive.switchings),
                ..Drive::default()
            };
        }
    }

    /// The last value written to an output.
    pub(super) fn value_of(&self, output: usize) -> Option<f64> {
        self.drives[self.setpoint_of(output)?].following.commanded()
    }

    pub(super) fn set(&mut self, setpoint: usize, target: Target) {
        if self.shared.is_barred() {
            return self.shared.emit(Event::Applied { setpoint });
        }
        let drive = &mut self.drives[setpoint];
        let safe = self.shared.rig.outputs[self.shared.rig.setpoints[setpoint].output].safe;
        let direct = match target {
            Target::Off => Some(safe),
            Target::Hold(value) => drive.controller.is_none().then_some(value),
        };
        if let Some(controller) = &mut drive.controller {
            if controller.target().is_none() {
                drive.last_reading = self.shared.clock.now();
            }
            controller.aim(target);
        }
        drive.awaited = direct.is_some();
        let Some(value) = direct else { return self.shared.emit(Event::Applied { setpoint }) };
        let (output, t) =
            (&self.shared.rig.outputs[self.shared.rig.setpoints[setpoint].output], self.shared.clock.now());
        drive.held = None;
        if let Some((until, why)) = output.duty.delay(&drive.switchings, value != 0.0, t) {
            drive.held = Some(value);
            let text =
                format!("{} waits {:.0} s to go {}, for its {why}", output.name, until - t, output.scale.show(value));
            self.shared.emit(Event::Notice { t, text });
        } else if output.backlash > 0.0
            && value > output.scale.limits[0]
            && drive.following.commanded().is_some_and(|before| value < before)
        {
            drive.held = Some(value);
            self.write(setpoint, (value - output.backlash).max(output.scale.limits[0]));
        } else {
            self.write(setpoint, value);
        }
    }

    pub(super) fn recall(&mut self, output: usize, switchings: Vec<(f64, bool)>) {
        if let Some(setpoint) = self.setpoint_of(output) {
            let now = self.shared.clock.now();
            self.drives[setpoint].switchings = switchings.into_iter().map(|(ago, on)| (now - ago, on)).collect();
        }
    }

    fn setpoint_of(&self, output: usize) -> Option<usize> {
        self.shared.rig.setpoints.iter().position(|setpoint| setpoint.output == output)
    }

    /// Checks that a valve or a motor does as it was told. Gives where it is, if it has left that by itself.
    pub(super) fn observe(&mut self, index: usize, poll: &Poll) -> Option<String> {
        let (shared, t, setpoint) = (self.shared.clone(), self.shared.clock.now(), self.setpoint_of(index)?);
        let (drive, output) = (&mut self.drives[setpoint], &shared.rig.outputs[index]);
        let is_at_rest = drive.following.commanded() == Some(output.safe);
        let (device, is_barred) = (&shared.rig.devices[output.device], shared.is_barred());
        if is_barred {
            drive.following.doubt(device, output, output.safe);
        }
        let is_settled = if is_barred { is_at_rest } else { drive.failing.is_none() };
        match drive.following.observe(device, output, poll, t, is_settled) {
            // An interlock on its position says how far it may stray, and for how long.
            Seen::Left(state) => return Some(state).filter(|_| is_at_rest || !shared.rig.is_followed(index)),
            Seen::Stalled(text) if !is_barred => shared.emit(Event::Fault { t, text }),
            Seen::Arrived if output.backlash > 0.0 && !drive.writing && drive.wanted.is_none() && !is_barred => {
                drive.held.take().into_iter().for_each(|value| self.write(setpoint, value));
            }
            _ => {}
        }
        None
    }

    /// Notes and reports a value that an output has taken.
    pub(super) fn commanded(&mut self, output: usize, value: f64) {
        let t = self.shared.clock.now();
        if let Some(setpoint) = self.setpoint_of(output) {
            let (drive, described) = (&mut self.drives[setpoint], &self.shared.rig.outputs[output]);
            drive.following.command(&self.shared.rig.devices[described.device], described, value, t);
            let on = value != 0.0;
            if described.duty != Duty::default() && drive.switchings.last().is_some_and(|(_, was)| *was) != on {
                drive.switchings.push((t, on));
                self.shared.emit(Event::Switched { output, on });
            }
        }
        self.shared.emit(Event::Command { output, t, value });
    }

    /// Gives a sample to the control loops.
    pub(super) fn follow(&mut self, sample: &Sample) {
        for setpoint in 0..self.drives.len() {
            let drive = &mut self.drives[setpoint];
            if sample.quality != Quality::Good || self.shared.rig.setpoints[setpoint].channel() != Some(sample.channel)
            {
                continue;
            }
            drive.last_reading = sample.t;
            let output = drive.controller.as_mut().and_then(|controller| controller.update(sample.t, sample.value));
            if let Some(value) = output.filter(|_| sample.t - drive.last_write > 0.9 / MOST_WRITES) {
                drive.last_write = sample.t;
                self.write(setpoint, value);
            }
        }
    }

    fn write(&mut self, setpoint: usize, value: f64) {
        let (drive, output) = (&mut self.drives[setpoint], self.shared.rig.setpoints[setpoint].output);
        let held = drive.writing || drive.failing.is_some_and(|(_, retry)| self.shared.clock.now() < retry);
        drive.wanted = held.then_some(value);
        if !held {
            drive.writing = true;
            let described = &self.shared.rig.outputs[output];
            if value != described.safe {
                self.shared.set_moved(output, true);
            }
            self.shared.command(described.device, Command::Write { output, value });
        }
    }

    pub(super) fn written(&mut self, output: usize, value: f64, outcome: Result<(), BusError>) {
        let Some(setpoint) = self.setpoint_of(output) else { return };
        if outcome.is_ok() {
            self.commanded(output, value);
        }
        let (rig, t) = (&self.shared.rig, self.shared.clock.now());
        let drive = &mut self.drives[setpoint];
        drive.following.doubt(&rig.devices[rig.outputs[output].device], &rig.outputs[output], value);
        // A write that was abandoned on its way must not be tried again.
        if !std::mem::take(&mut drive.writing) {
            return;
        }
        match outcome {
            Ok(()) => {
                drive.failing = None;
                if drive.wanted.or(drive.held).is_none() && std::mem::take(&mut drive.awaited) {
                    self.shared.emit(Event::Applied { setpoint });
                }
                if let Some(next) = drive.wanted {
                    self.write(setpoint, next);
                }
            }
            // The next watch tries again, which gives a port time to come back.
            Err(error) => {
                let (since, retry) = drive.failing.map_or((t, t), |(since, _)| (since, t + RETRY));
                drive.failing = Some((since, retry));
                drive.wanted = drive.wanted.or(Some(value));
                let output = &rig.outputs[output];
                if t - since >= rig.devices[output.device].give_up {
                    let (value, device) = (output.scale.show(value), rig.devices[output.device].label());
                    self.shared.emit(Event::Fault {
                        t,
                        text: format!("{} could not be set to {value} on {device}: {error}", output.name),
                    });
                }
            }
        }
    }

    pub(super) fn watch(&mut self) {
        let (shared, t) = (self.shared.clone(), self.shared.clock.now());
        for (index, setpoint) in shared.rig.setpoints.iter().enumerate() {
            if let Drive { wanted: Some(value), writing: false, .. } = self.drives[index] {
                self.write(index, value);
            }
            let (drive, duty) = (&mut self.drives[index], shared.rig.outputs[setpoint.output].duty);
            let allowed =
                |value: &mut f64| setpoint.is_switch() && duty.delay(&drive.switchings, *value != 0.0, t).is_none();
            if let Some(value) = drive.held.take_if(allowed) {
                self.write(index, value);
            }
            if !shared.is_barred() {
                self.watch_loop(index, t);
            }
        }
    }

    fn watch_loop(&mut self, index: usize, t: f64) -> Option<()> {
        let (shared, rig) = (&self.shared, &self.shared.rig);
        let setpoint = &rig.setpoints[index];
        let is_starved =
            setpoint.needs.is_some_and(|needed| self.drives[needed].following.commanded().unwrap_or(0.0) == 0.0);
        let drive = &mut self.drives[index];
        let (controller, channel) = (drive.controller.as_mut()?, setpoint.channel()?);
        let was_warned = std::mem::replace(&mut drive.warned, controller.is_out_of_reach(t));
        let (name, target, output) = (&setpoint.name, controller.target()?, &rig.outputs[setpoint.output]);
        let measured = &rig.layout.channels[channel].name;
        if is_starved {
            controller.forget_travel();
        }
        if let Some([from, to]) = controller.unanswered(t).map(|ends| ends.map(|end| output.show(end))) {
            controller.forget_travel();
            let moved = format!("{} went from {from} to {to}, and {measured} did not follow", output.name);
            shared.emit(Event::Fault { t, text: format!("{name} cannot be held: {moved}") });
        } else if drive.warned && !was_warned {
            let text = format!("{name} cannot reach {}: {} is at its limit", setpoint.show(target), output.name);
            shared.emit(Event::Warning { t, text });
        }
        // A second more than the device is given, so that its own silence is what gets reported.
        let patience = 1.0 + rig.sensors[channel].as_ref().map_or(5.0, |sensor| rig.devices[sensor.device].give_up);
        if t - drive.last_reading > patience {
            drive.last_reading = t;
            let text = format!("{name} cannot be held: {measured} gave no good reading for {patience} s");
            shared.emit(Event::Fault { t, text });
        }
        Some(())
    }
}
