//! What a virtual instrument shows of its outputs, and the fields of one that has no registers.

use protocols::{Feedback, Status};
use rig::{DeviceId, FaultKind, OutputId};

use crate::world::World;

impl World {
    /// The inputs of a device that show what its outputs do, each with its signal.
    pub(crate) fn feedback(&self, device: DeviceId) -> Vec<(usize, f64)> {
        let Some(profile) = self.rig.devices[device]
            .polling()
            .map(|polling| &polling.profile)
        else {
            return Vec::new();
        };
        let mut inputs = Vec::new();
        for (output, actuator) in self
            .rig
            .outputs
            .iter()
            .zip(&self.actuators)
            .filter(|(output, _)| output.device == device)
        {
            let terminal = &profile.outputs[output.terminal];
            let actual = output.curve.value(actuator.actual);
            inputs.extend(terminal.feedback.map(|feedback| match feedback {
                Feedback::Running(_) => (
                    feedback.input(),
                    f64::from(actuator.actual > 0.002 && !actuator.is_coasting),
                ),
                _ => (feedback.input(), actual),
            }));
            // An input of the output's own name is its actual value.
            inputs.extend(
                profile
                    .inputs
                    .iter()
                    .position(|input| input.name == terminal.name)
                    .map(|input| (input, actual)),
            );
        }
        let is_forced = |input: usize| {
            self.rig
                .sensors_on(device)
                .any(|(channel, sensor)| sensor.input == input && self.forced(channel).is_some())
        };
        inputs.retain(|(input, _)| !is_forced(*input));
        inputs
    }

    pub(crate) fn status_word(&self, device: DeviceId, status: &Status) -> u32 {
        /// A code that is neither healthy nor a notice.
        const FAULT: u32 = 7;
        match status.notices.last() {
            _ if self.has(device, FaultKind::Status) => {
                status.fault_bits.first().map_or(FAULT, |(bit, _)| 1 << bit)
            }
            Some((notice, _)) if self.has(device, FaultKind::Notice) => *notice,
            _ => status.healthy.unwrap_or(0),
        }
    }

    /// The number that a device sends for a field. Its inputs come first, then its outputs, and then its status.
    pub(crate) fn field(&mut self, device: DeviceId, field: usize) -> f64 {
        let rig = self.rig.clone();
        let Some(profile) = rig.devices[device]
            .polling()
            .map(|polling| &polling.profile)
        else {
            return 0.0;
        };
        let terminal = field.checked_sub(profile.inputs.len());
        let (register, signal) = match (
            profile.inputs.get(field),
            terminal.and_then(|terminal| profile.outputs.get(terminal)),
        ) {
            (Some(input), _) => {
                let shown = self
                    .feedback(device)
                    .into_iter()
                    .find(|(input, _)| *input == field)
                    .map(|(_, signal)| signal);
                (
                    input.register,
                    shown.or_else(|| self.input(device, field, self.now)),
                )
            }
            (_, Some(output)) => {
                let wired = self.wired(device, field).map(|index| {
                    rig.outputs[index]
                        .curve
                        .value(self.actuators[index].commanded)
                });
                (output.register, wired)
            }
            _ => {
                return profile
                    .status
                    .as_ref()
                    .map_or(0.0, |status| self.status_word(device, status).into());
            }
        };
        let number = signal.map_or(0.0, |signal| (signal - register.offset) / register.scale);
        if register.bit.is_some() {
            number.round()
        } else {
            number
        }
    }

    pub(crate) fn set_field(&mut self, device: DeviceId, field: usize, number: f64) -> Option<()> {
        let index = self.wired(device, field)?;
        let output = &self.rig.outputs[index];
        let register =
            self.rig.devices[device].polling()?.profile.outputs[output.terminal].register;
        self.actuators[index].commanded = output
            .curve
            .signal(number * register.scale + register.offset, 0.0);
        Some(())
    }

    /// The rig's output on a field.
    fn wired(&self, device: DeviceId, field: usize) -> Option<OutputId> {
        let terminal =
            field.checked_sub(self.rig.devices[device].polling()?.profile.inputs.len())?;
        self.rig
            .outputs
            .find(|output| (output.device, output.terminal) == (device, terminal))
    }
}
