//! A virtual instrument made from a profile: its registers, tied to sensors and actuators.

use std::collections::BTreeMap;

use protocols::{Bank, ByteOrder, CodedSetting, Encoding, Register, Write};
use rig::{DeviceId, FaultKind, Rig};

use crate::twins;
use crate::world::{World, full_value};

pub(crate) struct Registers {
    /// Every register that the profile names. Any other is refused.
    words: BTreeMap<(Bank, u16), u16>,
    /// For each output, how many writes of its start sequence have come in order.
    progress: Vec<usize>,
    /// When it was last written to.
    written_at: f64,
    /// When its watchdog acts, unless it hears something first.
    pub(crate) watchdog_due: f64,
    /// The rate that its stream is set to, and whether it is streaming.
    pub(crate) stream: (f64, bool),
    pub(crate) greeting: twins::Greeting,
}

/// Whether an output is a line that is high, and so off, from when its power comes on.
fn is_pulled_up(rig: &Rig, output: &rig::Output) -> bool {
    let polling = rig.devices[output.device].polling();
    output.inverted == Some(true)
        && polling.is_some_and(|polling| polling.profile.protocol.traits().has_bare_lines)
}

impl Registers {
    pub(crate) fn new(rig: &Rig, device: DeviceId) -> Option<Self> {
        let profile = &rig.devices[device].polling()?.profile;
        let order = profile.byte_order;
        let mut registers = Self {
            words: BTreeMap::new(),
            progress: vec![0; profile.outputs.len()],
            watchdog_due: f64::INFINITY,
            written_at: 0.0,
            stream: (5.0, false),
            greeting: twins::Greeting::default(),
        };
        let sequences = profile
            .outputs
            .iter()
            .flat_map(|output| [&output.start, &output.stop, &output.watchdog]);
        let sequences = sequences.chain(
            profile
                .watchdog
                .iter()
                .flat_map(|watchdog| [&watchdog.arm, &watchdog.disarm]),
        );
        let written = sequences
            .chain([&profile.setup, &profile.zero])
            .flatten()
            .map(|write| write.register);
        let outputs = profile
            .outputs
            .iter()
            .flat_map(|output| [Some(output.register), output.read_back])
            .flatten();
        for register in profile
            .inputs
            .iter()
            .map(|input| input.register)
            .chain(outputs)
            .chain(written)
        {
            registers.words.extend(
                (0..register.count()).map(|word| ((register.bank, register.address + word), 0)),
            );
        }
        let own = twins::of(rig.devices[device].polling()?)
            .own_registers
            .iter()
            .cloned()
            .flatten();
        let scan = profile.scan_buffer.iter().flat_map(|scan| {
            (scan.list..scan.list + scan.slots).chain(scan.data..scan.data + 2 * scan.slots)
        });
        for output in rig
            .outputs
            .iter()
            .filter(|output| output.device == device && is_pulled_up(rig, output))
        {
            let terminal = &profile.outputs[output.terminal];
            [Some(terminal.register), terminal.read_back]
                .iter()
                .flatten()
                .for_each(|register| registers.put(register, 1.0, order));
        }
        registers
            .words
            .extend(own.chain(scan).map(|address| ((Bank::Holding, address), 0)));
        for expect in profile
            .inputs
            .iter()
            .filter_map(|input| input.expect.as_ref())
            .chain(&profile.expect)
        {
            registers.put(
                &expect.register,
                expect.values.first().copied().unwrap_or(0.0),
                order,
            );
        }
        let mut choose = |setting: &CodedSetting, chosen: &dyn Fn(&str) -> bool| {
            let code = setting
                .codes
                .iter()
                .find(|(_, name)| chosen(name))
                .map_or(65_535, |(code, _)| *code);
            registers.put(&setting.register, code.into(), order);
        };
        if let Some(setting) = &profile.byte_order_setting {
            choose(setting, &|name| name == order.name());
        }
        for (_, sensor) in rig.sensors_on(device) {
            let is_set = |name: &str| {
                name.parse::<physics::Unit>()
                    .is_ok_and(|unit| unit.to_si(1.0) == sensor.conversion.raw_unit.to_si(1.0))
            };
            if let Some(setting) = &profile.inputs[sensor.input].unit_setting {
                choose(setting, &is_set);
            }
        }
        profile.status.iter().for_each(|status| {
            registers.put(&status.register, status.healthy.unwrap_or(0).into(), order)
        });
        Some(registers)
    }

    /// Stores a value, saturating as a converter does.
    fn put(&mut self, register: &Register, value: f64, order: ByteOrder) {
        let number = (value - register.offset) / register.scale;
        let (low, high) = match register.encoding {
            Encoding::U16 => (0.0, 65_535.0),
            Encoding::I16 => (-32_768.0, 32_767.0),
            Encoding::U32 => (0.0, f64::from(u32::MAX)),
            Encoding::U64 => (0.0, 1e19),
            _ => (f64::MIN, f64::MAX),
        };
        let mut words = register
            .encode(
                number.clamp(low, high) * register.scale + register.offset,
                order,
            )
            .unwrap_or_default();
        if let (Some(mask), Some(before)) = (
            register.bit.and(register.encode(1.0, order)),
            self.slice(register.bank, register.address, register.count()),
        ) {
            words = words
                .iter()
                .zip(mask)
                .zip(before)
                .map(|((word, mask), before)| before & !mask | word)
                .collect();
        }
        self.words.extend(
            (0..)
                .zip(words)
                .map(|(offset, word)| ((register.bank, register.address + offset), word)),
        );
    }

    fn get(&self, register: &Register, order: ByteOrder) -> f64 {
        register.decode(
            &self
                .slice(register.bank, register.address, register.count())
                .unwrap_or(vec![0; 4]),
            order,
        )
    }

    pub(crate) fn slice(&self, bank: Bank, address: u16, count: u16) -> Option<Vec<u16>> {
        (0..count)
            .map(|offset| {
                self.words
                    .get(&(bank, address.checked_add(offset)?))
                    .copied()
            })
            .collect()
    }
}

impl World {
    /// `None` if the instrument has no such registers.
    pub(crate) fn read_registers(
        &mut self,
        device: DeviceId,
        bank: Bank,
        address: u16,
        count: u16,
    ) -> Option<Vec<u16>> {
        let rig = self.rig.clone();
        let profile = &rig.devices[device].polling()?.profile;
        // Many instruments answer functions 03 and 04 alike.
        let has_inputs = self.instruments[device]
            .as_ref()?
            .words
            .keys()
            .any(|key| key.0 == Bank::Input);
        let bank = if bank == Bank::Input && !has_inputs {
            Bank::Holding
        } else {
            bank
        };
        let faulty = self.has(device, FaultKind::Status);

        if let Some(scan) = profile.scan_buffer.filter(|scan| {
            bank == Bank::Holding && address.wrapping_sub(scan.data) < 2 * scan.slots
        }) {
            let list = self.instruments[device]
                .as_ref()?
                .slice(bank, scan.list, scan.slots)?;
            let copy = |number: u16| {
                let own =
                    u16::try_from(u32::from(number).checked_sub(profile.first_register)?).ok()?;
                let own = Some(own)
                    .filter(|address| address.wrapping_sub(scan.data) >= 2 * scan.slots)?;
                self.read_registers(device, bank, own, 2)
                    .or_else(|| Some(vec![self.read_registers(device, bank, own, 1)?[0], 0]))
            };
            let copies: Vec<u16> = list
                .into_iter()
                .map(copy)
                .flat_map(|words| words.unwrap_or(vec![0; 2]))
                .collect();
            return Some(
                copies
                    .get(usize::from(address - scan.data)..)?
                    .get(..usize::from(count))?
                    .to_vec(),
            );
        }

        let mut values = Vec::from_iter(
            profile
                .status
                .iter()
                .map(|status| (status.register, self.status_word(device, status).into())),
        );
        for (index, input) in profile.inputs.iter().enumerate() {
            if input.register.bank == bank && input.register.address.wrapping_sub(address) < count {
                let signal = self.input(device, index, self.now).map(|signal| {
                    input
                        .resolution
                        .map_or(signal, |step| (signal / step).round() * step)
                });
                values.extend(
                    signal.map(|signal| (input.register, if faulty { f64::NAN } else { signal })),
                );
            }
        }
        values.extend(
            self.feedback(device)
                .into_iter()
                .map(|(input, signal)| (profile.inputs[input].register, signal)),
        );
        let registers = self.instruments[device].as_mut()?;
        for (register, value) in &values {
            registers.put(register, *value, profile.byte_order);
        }
        registers.slice(bank, address, count)
    }

    pub(crate) fn write_registers(
        &mut self,
        device: DeviceId,
        bank: Bank,
        address: u16,
        words: &[u16],
    ) -> Option<()> {
        let registers = self.instruments[device].as_mut()?;
        let profile = &self.rig.devices[device].polling()?.profile;
        let order = profile.byte_order;
        registers.slice(bank, address, words.len() as u16)?;
        registers.words.extend(
            (0..)
                .zip(words)
                .map(|(offset, word)| ((bank, address + offset), *word)),
        );

        let waited = self.now - std::mem::replace(&mut registers.written_at, self.now);
        let is_written = |register: &Register| {
            register.bank == bank
                && usize::from(register.address.wrapping_sub(address)) < words.len()
        };
        for (index, terminal) in profile.outputs.iter().enumerate() {
            let done = |write: &Write| {
                is_written(&write.register)
                    && registers.get(&write.register, order) == write.value
                    && waited >= write.after.as_secs_f64()
            };
            // A drive runs only once its whole start sequence has come, in order and with its pauses.
            registers.progress[index] = match registers.progress[index] {
                progress if terminal.start.get(progress).is_some_and(done) => progress + 1,
                _ if terminal.start.first().is_some_and(done) => 1,
                _ if terminal.stop.iter().any(done) => 0,
                progress => progress,
            };
            let signal = registers.get(&terminal.register, order);
            if let Some(register) = &terminal.read_back {
                registers.put(register, signal, order);
            }
            let wired = self
                .rig
                .outputs
                .find(|output| (output.device, output.terminal) == (device, index));
            if let Some(output) = wired
                && (is_written(&terminal.register) || !terminal.start.is_empty())
            {
                let started = registers.progress[index] == terminal.start.len();
                self.actuators[output].commanded = if started {
                    self.rig.outputs[output].curve.signal(signal, 0.0).max(0.0)
                } else {
                    0.0
                };
            }
        }
        Some(())
    }

    /// Brings a device back as it is when its power comes on.
    pub(crate) fn restart_device(&mut self, device: DeviceId) {
        self.instruments[device] = Registers::new(&self.rig, device);
        for (output, actuator) in self.rig.outputs.iter().zip(self.actuators.iter_mut()) {
            if output.device == device {
                actuator.is_coasting = true;
                actuator.commanded = output
                    .curve
                    .signal(u8::from(is_pulled_up(&self.rig, output)).into(), 0.0)
                    .max(0.0);
            }
        }
    }

    /// Writes a device's outputs as another master on its bus would.
    pub(crate) fn switch_on(&mut self, device: DeviceId) {
        let rig = self.rig.clone();
        let Some(polling) = rig.devices[device].polling() else {
            return;
        };
        for (index, output) in rig
            .outputs
            .entries()
            .filter(|(_, output)| output.device == device)
        {
            let terminal = &polling.profile.outputs[output.terminal];
            let value = if terminal.is_switch() {
                1.0
            } else {
                0.7 * full_value(&rig, index, rig.simulator.air_flow)
            };
            let start = terminal
                .start
                .iter()
                .map(|write| (write.register, write.value));
            for (register, value) in [(terminal.register, output.curve.value(value))]
                .into_iter()
                .chain(start)
                .filter(|(register, _)| register.bank != Bank::Field)
            {
                let words = register
                    .encode(value, polling.profile.byte_order)
                    .unwrap_or_default();
                self.write_registers(device, register.bank, register.address, &words);
            }
            self.actuators[index].commanded = value;
        }
    }

    /// Any request feeds a watchdog, which is on while the last register of its arming is not zero.
    pub(crate) fn feed_watchdog(&mut self, device: DeviceId) -> Option<()> {
        let registers = self.instruments[device].as_mut()?;
        let polling = self.rig.devices[device].polling()?;
        let armed = registers.get(
            &polling.profile.watchdog.as_ref()?.arm.last()?.register,
            polling.profile.byte_order,
        ) != 0.0;
        registers.watchdog_due = polling
            .watchdog
            .filter(|_| armed)
            .map_or(f64::INFINITY, |seconds| self.now + seconds);
        Some(())
    }
}
