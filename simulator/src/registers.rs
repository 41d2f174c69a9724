//! A virtual instrument made from a profile: its registers, tied to sensors and actuators.

use std::collections::BTreeMap;

use daq::{FaultKind, Rig};
use protocols::{Bank, ByteOrder, Encoding, Feedback, Register, Setting, Write};

use crate::twins;
use crate::world::{World, full_value};

pub(crate) struct Registers {
    /// Every register that the profile names. Any other is refused.
    words: BTreeMap<(Bank, u16), u16>,
    /// For each output, how many writes of its start sequence have come in order.
    progress: Vec<usize>,
    /// When its watchdog acts, unless it hears something first.
    pub(crate) watchdog_due: f64,
    /// The rate that an Omega transducer is set to, and whether it is streaming.
    pub(crate) stream: (f64, bool),
}

impl Registers {
    pub(crate) fn new(rig: &Rig, device: usize) -> Option<Self> {
        let profile = &rig.devices[device].polling()?.profile;
        let order = profile.byte_order;
        let mut registers = Self {
            words: BTreeMap::new(),
            progress: vec![0; profile.outputs.len()],
            watchdog_due: f64::INFINITY,
            stream: (5.0, false),
        };
        let sequences = profile.outputs.iter().flat_map(|output| [&output.start, &output.stop, &output.watchdog]);
        let sequences = sequences.chain(profile.watchdog.iter().flat_map(|watchdog| [&watchdog.arm, &watchdog.disarm]));
        let written = sequences.chain([&profile.setup, &profile.zero]).flatten().map(|write| write.register);
        let outputs = profile.outputs.iter().flat_map(|output| [Some(output.register), output.read_back]).flatten();
        for register in profile.inputs.iter().map(|input| input.register).chain(outputs).chain(written) {
            registers.words.extend((0..register.count()).map(|word| ((register.bank, register.address + word), 0)));
        }
        let own = twins::of(rig.devices[device].polling()?).own_registers.iter().cloned().flatten();
        registers.words.extend(own.map(|address| ((Bank::Holding, address), 0)));
        for expect in profile.inputs.iter().filter_map(|input| input.expect.as_ref()).chain(&profile.expect) {
            registers.put(&expect.register, expect.values.first().copied().unwrap_or(0.0), order);
        }
        let mut choose = |setting: &Setting, chosen: &dyn Fn(&str) -> bool| {
            let code = setting.codes.iter().find(|(_, name)| chosen(name)).map_or(65_535, |(code, _)| *code);
            registers.put(&setting.register, code.into(), order);
        };
        profile.byte_order_setting.iter().for_each(|setting| choose(setting, &|name| name == order.name()));
        for (_, sensor) in rig.sensors_on(device) {
            let is_set = |name: &str| {
                name.parse::<physics::Unit>().is_ok_and(|unit| unit.to_si(1.0) == sensor.conversion.raw_unit.to_si(1.0))
            };
            profile.inputs[sensor.input].unit_setting.iter().for_each(|setting| choose(setting, &is_set));
        }
        profile
            .status
            .iter()
            .for_each(|status| registers.put(&status.register, status.healthy.unwrap_or(0).into(), order));
        Some(registers)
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
        let mut words =
            register.encode(number.clamp(low, high) * register.scale + register.offset, order).unwrap_or_default();
        if let (Some(mask), Some(before)) = (
            register.bit.and(register.encode(1.0, order)),
            self.slice(register.bank, register.address, register.count()),
        ) {
            words = words.iter().zip(mask).zip(before).map(|((word, mask), before)| before & !mask | word).collect();
        }
        self.words.extend((0..).zip(words).map(|(offset, word)| ((register.bank, register.address + offset), word)));
    }

    fn get(&self, register: &Register, order: ByteOrder) -> f64 {
        register.decode(&self.slice(register.bank, register.address, register.count()).unwrap_or(vec![0; 2]), order)
    }

    pub(crate) fn slice(&self, bank: Bank, address: u16, count: u16) -> Option<Vec<u16>> {
        (0..count).map(|offset| self.words.get(&(bank, address.checked_add(offset)?)).copied()).collect()
    }
}

impl World {
    /// `None` if the instrument has no such registers.
    pub(crate) fn read_registers(&mut self, device: usize, bank: Bank, address: u16, count: u16) -> Option<Vec<u16>> {
        let rig = self.rig.clone();
        let profile = &rig.devices[device].polling()?.profile;
        // Many instruments answer functions 03 and 04 alike.
        let has_inputs = self.instruments[device].as_ref()?.words.keys().any(|key| key.0 == Bank::Input);
        let bank = if bank == Bank::Input && !has_inputs { Bank::Holding } else { bank };
        let faulty = self.has(device, FaultKind::Status);

        let mut values: Vec<(Register, f64)> = Vec::new();
        if let Some(status) = &profile.status {
            let bad = status.fault_bits.first().map_or(112, |(bit, _)| 1 << bit);
            values.push((status.register, if faulty { bad } else { status.healthy.unwrap_or(0) }.into()));
        }
        for (index, input) in profile.inputs.iter().enumerate() {
            if input.register.bank == bank && input.register.address.wrapping_sub(address) < count {
                let signal = self
                    .input(device, index, self.now)
                    .map(|signal| input.resolution.map_or(signal, |step| (signal / step).round() * step));
                values.extend(signal.map(|signal| (input.register, if faulty { f64::NAN } else { signal })));
            }
        }
        for (output, actuator) in rig.outputs.iter().zip(&self.actuators).filter(|(output, _)| output.device == device)
        {
            let (terminal, actual) = (&profile.outputs[output.terminal], output.curve.value(actuator.actual));
            let feedback = terminal.feedback.map(|feedback| match feedback {
                Feedback::Running(_) => (feedback.input(), f64::from(actuator.actual > 0.002)),
                _ => (feedback.input(), actual),
            });
            // An input of the output's own name is its actual value.
            let namesake =
                profile.inputs.iter().position(|input| input.name == terminal.name).map(|input| (input, actual));
            let is_forced = |input: usize| {
                self.rig
                    .sensors_on(device)
                    .any(|(channel, sensor)| sensor.input == input && self.forced(channel).is_some())
            };
            values.extend(
                feedback
                    .into_iter()
                    .chain(namesake)
                    .filter(|(input, _)| !is_forced(*input))
                    .map(|(input, value)| (profile.inputs[input].register, value)),
            );
        }
        let registers = self.instruments[device].as_mut()?;
        values.iter().for_each(|(register, value)| registers.put(register, *value, profile.byte_order));
        registers.slice(bank, address, count)
    }

    pub(crate) fn write_registers(&mut self, device: usize, bank: Bank, address: u16, words: &[u16]) -> Option<()> {
        let (registers, profile) = (self.instruments[device].as_mut()?, &self.rig.devices[device].polling()?.profile);
        let order = profile.byte_order;
        registers.slice(bank, address, words.len() as u16)?;
        registers.words.extend((0..).zip(words).map(|(offset, word)| ((bank, address + offset), *word)));

        let is_written = |register: &Register| {
            register.bank == bank && usize::from(register.address.wrapping_sub(address)) < words.len()
        };
        for (index, terminal) in profile.outputs.iter().enumerate() {
            let done =
                |write: &Write| is_written(&write.register) && registers.get(&write.register, order) == write.value;
            // A drive runs only once its whole start sequence has come, in order.
            registers.progress[index] = match registers.progress[index] {
                progress if terminal.start.get(progress).is_some_and(done) => progress + 1,
                _ if terminal.start.first().is_some_and(done) => 1,
                _ if terminal.stop.iter().any(done) => 0,
                progress => progress,
            };
            let signal = registers.get(&terminal.register, order);
            terminal.read_back.iter().for_each(|register| registers.put(register, signal, order));
            let wired = self.rig.outputs.iter().position(|output| (output.device, output.terminal) == (device, index));
            if let Some(output) = wired.filter(|_| is_written(&terminal.register) || !terminal.start.is_empty()) {
                let started = registers.progress[index] == terminal.start.len();
                self.actuators[output].commanded =
                    if started { self.rig.outputs[output].curve.signal(signal, 0.0).max(0.0) } else { 0.0 };
            }
        }
        Some(())
    }

    /// Brings a device back as it is when its power comes on.
    pub(crate) fn restart_device(&mut self, device: usize) {
        self.instruments[device] = Registers::new(&self.rig, device);
        for (output, actuator) in self.rig.outputs.iter().zip(&mut self.actuators) {
            if output.device == device {
                actuator.commanded = output.curve.signal(0.0, 0.0).max(0.0);
            }
        }
    }

    /// Writes a device's outputs as another master on its bus would.
    pub(crate) fn switch_on(&mut self, device: usize) {
        let rig = self.rig.clone();
        let Some(polling) = rig.devices[device].polling() else { return };
        for (index, output) in rig.outputs.iter().enumerate().filter(|(_, output)| output.device == device) {
            let terminal = &polling.profile.outputs[output.terminal];
            let value = if terminal.is_switch() { 1.0 } else { 0.7 * full_value(output, rig.simulator.air_flow) };
            let start = terminal.start.iter().map(|write| (write.register, write.value));
            for (register, value) in [(terminal.register, output.curve.value(value))].into_iter().chain(start) {
                let words = register.encode(value, polling.profile.byte_order).unwrap_or_default();
                self.write_registers(device, register.bank, register.address, &words);
            }
            self.actuators[index].commanded = value;
        }
    }

    /// Any request feeds a watchdog, which is on while the last register of its arming is not zero.
    pub(crate) fn feed_watchdog(&mut self, device: usize) -> Option<()> {
        let (registers, polling) = (self.instruments[device].as_mut()?, self.rig.devices[device].polling()?);
        let armed =
            registers.get(&polling.profile.watchdog.as_ref()?.arm.last()?.register, polling.profile.byte_order) != 0.0;
        registers.watchdog_due = polling.watchdog.filter(|_| armed).map_or(f64::INFINITY, |seconds| self.now + seconds);
        Some(())
    }
}
