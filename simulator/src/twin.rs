//! A virtual instrument made from a profile: its registers, tied to sensors and actuators.

use std::collections::BTreeMap;

use protocols::{Bank, ByteOrder, Encoding, Feedback, Profile, Register};

use crate::world::World;

/// Modbus exception codes.
const NO_SUCH_REGISTER: u8 = 2;

pub(crate) struct Twin {
    /// Every register that the profile names. Any other is refused.
    words: BTreeMap<(Bank, u16), u16>,
    /// For each output, how many writes of its start sequence have come in order.
    progress: Vec<usize>,
}

impl Twin {
    pub(crate) fn new(profile: &Profile) -> Self {
        let mut twin = Self { words: BTreeMap::new(), progress: vec![0; profile.outputs.len()] };
        let sequences = profile.outputs.iter().flat_map(|output| output.start.iter().chain(&output.stop));
        let registers = profile
            .inputs
            .iter()
            .map(|input| input.register)
            .chain(profile.outputs.iter().map(|output| output.register));
        for register in registers.chain(sequences.chain(&profile.setup).map(|write| write.register)) {
            twin.words.extend((0..register.count()).map(|word| ((register.bank, register.address + word), 0)));
        }
        for expect in profile.inputs.iter().filter_map(|input| input.expect.as_ref()) {
            twin.put(&expect.register, expect.values.first().copied().unwrap_or(0.0), profile.byte_order);
        }
        if let Some(status) = &profile.status {
            twin.put(&status.register, f64::from(status.healthy.unwrap_or(0)), profile.byte_order);
        }
        twin
    }

    /// Stores a value, saturating as a converter does.
    fn put(&mut self, register: &Register, value: f64, order: ByteOrder) {
        let number = (value - register.offset) / register.scale;
        let (low, high) = match register.encoding {
            Encoding::U16 => (0.0, 65_535.0),
            Encoding::I16 => (-32_768.0, 32_767.0),
            Encoding::U32 => (0.0, f64::from(u32::MAX)),
            _ => (f64::MIN, f64::MAX),
        };
        let words =
            register.encode(number.clamp(low, high) * register.scale + register.offset, order).unwrap_or_default();
        let keep = if let Encoding::Bit(bit) = register.encoding { !(1 << bit) } else { 0 };
        for (offset, word) in (0..).zip(words) {
            let slot = self.words.entry((register.bank, register.address + offset)).or_default();
            *slot = *slot & keep | word;
        }
    }

    fn get(&self, register: &Register, order: ByteOrder) -> f64 {
        register.decode(&self.slice(register.bank, register.address, register.count()).unwrap_or(vec![0; 2]), order)
    }

    fn slice(&self, bank: Bank, address: u16, count: u16) -> Option<Vec<u16>> {
        (0..count).map(|offset| self.words.get(&(bank, address.checked_add(offset)?)).copied()).collect()
    }
}

impl World {
    pub(crate) fn read_registers(
        &mut self,
        device: usize,
        bank: Bank,
        address: u16,
        count: u16,
    ) -> Result<Vec<u16>, u8> {
        let (Some(twin), Some(polling)) = (&mut self.twins[device], self.rig.devices[device].polling()) else {
            return Err(NO_SUCH_REGISTER);
        };
        let profile = &polling.profile;
        // Many instruments answer functions 03 and 04 alike.
        let bank = if bank == Bank::Input && twin.words.keys().all(|key| key.0 != bank) { Bank::Holding } else { bank };
        let asked = |register: &Register| register.bank == bank && register.address.wrapping_sub(address) < count;
        for (channel, sensor) in self.rig.sensors_on(device) {
            let input = &profile.inputs[sensor.input];
            if asked(&input.register) {
                let signal = self.sensors[channel].signal(&self.plant, &self.rig.layout.channels[channel], sensor);
                twin.put(
                    &input.register,
                    input.resolution.map_or(signal, |step| (signal / step).round() * step),
                    profile.byte_order,
                );
            }
        }
        for (output, actuator) in
            self.rig.outputs.iter().zip(&self.actuators).filter(|(output, _)| output.device == device)
        {
            let (input, value) = match profile.outputs[output.terminal].feedback {
                Some(Feedback::Position(input)) => (input, output.curve.value(actuator.actual)),
                Some(Feedback::Running(input)) => {
                    (input, f64::from(actuator.commanded > 0.0 || actuator.actual > 0.002))
                }
                _ => continue,
            };
            twin.put(&profile.inputs[input].register, value, profile.byte_order);
        }
        twin.slice(bank, address, count).ok_or(NO_SUCH_REGISTER)
    }

    pub(crate) fn write_registers(&mut self, device: usize, bank: Bank, address: u16, words: &[u16]) -> Result<(), u8> {
        let (Some(twin), Some(polling)) = (&mut self.twins[device], self.rig.devices[device].polling()) else {
            return Err(NO_SUCH_REGISTER);
        };
        let order = polling.profile.byte_order;
        twin.slice(bank, address, words.len() as u16).ok_or(NO_SUCH_REGISTER)?;
        twin.words.extend((0..).zip(words).map(|(offset, word)| ((bank, address + offset), *word)));

        for (index, terminal) in polling.profile.outputs.iter().enumerate() {
            let written = |write: &protocols::Write| {
                (write.register.bank, write.register.address) == (bank, address)
                    && twin.get(&write.register, order) == write.value
            };
            // A drive runs only once its whole start sequence has come, in order.
            if terminal.start.get(twin.progress[index]).is_some_and(written) {
                twin.progress[index] += 1;
            } else if terminal.stop.iter().any(written) {
                twin.progress[index] = 0;
            }
        }
        for (output, actuator) in
            self.rig.outputs.iter().zip(&mut self.actuators).filter(|(output, _)| output.device == device)
        {
            let terminal = &polling.profile.outputs[output.terminal];
            let started = twin.progress[output.terminal] == terminal.start.len();
            actuator.commanded =
                if started { output.curve.signal(twin.get(&terminal.register, order), 0.0).max(0.0) } else { 0.0 };
        }
        Ok(())
    }
}
