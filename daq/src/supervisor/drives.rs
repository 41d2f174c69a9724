//! Carries each setpoint to its output, directly or through its control loop.

use std::sync::Arc;

use protocols::Poll;

use super::following::Following;
use crate::bus::{BusError, Command};
use crate::control::{Controller, MOST_WRITES};
use crate::live::Shared;
use crate::{Duty, Event, Quality, Sample};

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
            drive.controller.iter_mut().for_each(|controller| controller.aim(0.0));
            *drive = Drive {
                controller: drive.controller.take(),
                switchings: std::mem::take(&mut drive.switchings),
                ..Drive::default()
            };
        }
    }

    /// The last value written to an output.
    pub(super) fn value_of(&self, output: usize) -> Option<f64> {
        self.drives[self.setpoint_of(output)?].following.commanded()
    }

    pub(super) fn set(&mut self, setpoint: usize, value: f64) {
        if self.shared.is_barred() {
            return self.shared.emit(Event::Applied { setpoint });
        }
        let drive = &mut self.drives[setpoint];
        let mut direct = Some(value);
        if let Some(controller) = &mut drive.controller {
            if controller.target() == 0.0 {
                drive.last_reading = self.shared.clock.now();
            }
            controller.aim(value);
            drive.warned = false;
            direct = (value == 0.0).then(|| self.shared.rig.outputs[self.shared.rig.setpoints[setpoint].output].safe);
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

    /// Checks that a device's valves and motors do as they were told.
    pub(super) fn observe(&mut self, device: usize, poll: &Poll) {
        let (shared, t) = (self.shared.clone(), self.shared.clock.now());
        for (index, setpoint) in shared.rig.setpoints.iter().enumerate() {
            let (drive, output) = (&mut self.drives[index], &shared.rig.outputs[setpoint.output]);
            if output.device != device || shared.is_barred() {
                continue;
            }
            match drive.following.observe(&shared.rig.devices[device], output, poll, t) {
                Err(text) => shared.emit(Event::Fault { t, text }),
                Ok(arrived) => {
                    let idle = !drive.writing && drive.wanted.is_none();
                    if let Some(value) = drive.held.take_if(|_| arrived && idle && output.backlash > 0.0) {
                        self.write(index, value);
                    }
                }
            }
        }
    }

    /// Notes and reports a value that an output has taken.
    pub(super) fn commanded(&mut self, output: usize, value: f64) {
        let t = self.shared.clock.now();
        if let Some(setpoint) = self.setpoint_of(output) {
            let drive = &mut self.drives[setpoint];
            drive.following.command(value, t);
            let on = value != 0.0;
            if self.shared.rig.outputs[output].duty != Duty::default()
                && drive.switchings.last().is_some_and(|(_, was)| *was) != on
            {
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
            self.shared.command(self.shared.rig.outputs[output].device, Command::Write { output, value });
        }
    }

    pub(super) fn written(&mut self, output: usize, value: f64, outcome: Result<(), BusError>) {
        let Some(setpoint) = self.setpoint_of(output) else { return };
        if outcome.is_ok() {
            self.commanded(output, value);
        }
        let (rig, t) = (&self.shared.rig, self.shared.clock.now());
        let drive = &mut self.drives[setpoint];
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
            let drive = &mut self.drives[index];
            let (Some(controller), Some(channel)) = (&drive.controller, setpoint.channel()) else { continue };
            if controller.target() == 0.0 || shared.is_barred() {
                continue;
            }
            let name = &setpoint.name;
            if controller.is_out_of_reach(t) && !std::mem::replace(&mut drive.warned, true) {
                let (target, output) = (setpoint.show(controller.target()), &shared.rig.outputs[setpoint.output].name);
                shared.emit(Event::Warning {
                    t,
                    text: format!("{name} cannot reach {target}: {output} is at its limit"),
                });
            }
            // A second more than the device is given, so that its own silence is what gets reported.
            let patience = 1.0
                + shared.rig.sensors[channel].as_ref().map_or(5.0, |sensor| shared.rig.devices[sensor.device].give_up);
            if t - drive.last_reading > patience {
                drive.last_reading = t;
                let channel = &shared.rig.layout.channels[channel].name;
                shared.emit(Event::Fault {
                    t,
                    text: format!("{name} cannot be held: {channel} gave no good reading for {patience} s"),
                });
            }
        }
    }
}
