//! Reads and writes one instrument as its profile describes, whatever its protocol.

mod blocks;
mod settings;

use std::sync::Arc;
use std::time::Duration;

use blocks::{Block, blocks};
use physics::Unit;
use tokio::time::Instant;

use crate::wire::Answer;
use crate::{
    Bank, DeviceError, Endpoint, Feedback, Profile, Protocol, Register, Wire, Write, adam, alicat, modbus, omega, uss,
};

/// One input's value, in the input's own unit. An infinity is past the end of the instrument's range.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Reading {
    /// Its index in the profile.
    pub input: usize,
    pub value: f64,
    /// The middle of the transaction.
    pub at: Instant,
}

#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Poll {
    pub readings: Vec<Reading>,
    /// What the instrument says is wrong with it.
    pub fault: Option<String>,
}

/// A text protocol's answer: its numbers in order, and any fault that it names.
pub(crate) type Fields = (Vec<f64>, Option<String>);

enum Client {
    Modbus(modbus::Client),
    Uss(uss::Client),
    Adam(adam::Client),
    Alicat(alicat::Client),
    Omega(omega::Client),
}

pub struct Instrument {
    profile: Arc<Profile>,
    client: Client,
    /// Each polled input's index, and the unit that it is taken to be in.
    inputs: Vec<(usize, Option<Unit>)>,
    blocks: Vec<Block>,
    started: Vec<bool>,
}

impl Instrument {
    /// An instrument of which some inputs are polled, each by its index in the profile and with the
    /// unit that it is taken to be in, if that matters.
    pub fn new(profile: Arc<Profile>, address: u8, timeout: Duration, inputs: &[(usize, Option<Unit>)]) -> Self {
        let mut inputs = inputs.to_vec();
        inputs.sort_by_key(|input| input.0);
        inputs.dedup_by_key(|input| input.0);
        let mut registers: Vec<Register> = inputs.iter().map(|input| profile.inputs[input.0].register).collect();
        registers.extend(profile.status.iter().map(|status| status.register));
        // An instrument with nothing to read is still asked something, so that its silence shows.
        if registers.is_empty() {
            registers.extend(profile.outputs.first().map(|output| output.read_back.unwrap_or(output.register)));
        }
        let client = match profile.protocol {
            Protocol::Modbus | Protocol::LabJack => {
                Client::Modbus(modbus::Client { unit: address, timeout, first_register: profile.first_register })
            }
            Protocol::Uss => Client::Uss(uss::Client::new(address, timeout)),
            Protocol::Adam => Client::Adam(adam::Client { address, checksum: profile.checksum, timeout }),
            Protocol::Alicat => Client::Alicat(alicat::Client { id: char::from(address), timeout }),
            Protocol::Omega => {
                Client::Omega(omega::Client { unit: inputs.first().and_then(|input| input.1.clone()), timeout })
            }
        };
        Self { client, inputs, blocks: blocks(registers), started: vec![false; profile.outputs.len()], profile }
    }

    /// How long one poll keeps a bus busy.
    pub fn poll_time(&self, endpoint: &Endpoint) -> Duration {
        let each = |bytes: &dyn Fn(&Block) -> usize| {
            self.blocks.iter().map(|block| self.exchange_time(endpoint, bytes(block))).sum()
        };
        match self.client {
            Client::Modbus(_) => each(&|block| modbus::read_bytes(block.bank, block.count)),
            Client::Uss(_) => each(&|_| 2 * uss::TELEGRAM),
            Client::Adam(_) => self.exchange_time(endpoint, adam::POLL_BYTES),
            Client::Alicat(_) => self.exchange_time(endpoint, alicat::POLL_BYTES),
            Client::Omega(_) => self.exchange_time(endpoint, omega::POLL_BYTES),
        }
    }

    /// How long one write and its read-back keep a bus busy.
    pub fn write_time(&self, endpoint: &Endpoint) -> Duration {
        match self.client {
            Client::Modbus(_) => 2 * self.exchange_time(endpoint, 16),
            Client::Uss(_) => self.exchange_time(endpoint, 2 * uss::TELEGRAM),
            _ => self.exchange_time(endpoint, alicat::POLL_BYTES + 10),
        }
    }

    fn exchange_time(&self, endpoint: &Endpoint, bytes: usize) -> Duration {
        endpoint.wire_time(bytes) + endpoint.frame_gap() + self.profile.reply_delay
    }

    pub async fn poll(&mut self, wire: &mut Wire) -> Result<Poll, DeviceError> {
        let Answer { value: (fields, fault), at } = match &self.client {
            Client::Adam(client) => client.read_all(wire).await?,
            Client::Alicat(client) => client.poll(wire).await?,
            Client::Omega(client) => client.read(wire).await?,
            Client::Modbus(_) | Client::Uss(_) => return self.poll_registers(wire).await,
        };
        let reading = |(input, _): &(usize, _)| {
            let described = &self.profile.inputs[*input];
            let value = fields.get(usize::from(described.register.address));
            let missing = || {
                DeviceError::Misconfigured(format!(
                    "its reply has {} numbers, and none for {}",
                    fields.len(),
                    described.name
                ))
            };
            Ok(Reading { input: *input, value: *value.ok_or_else(missing)?, at })
        };
        Ok(Poll { readings: self.inputs.iter().map(reading).collect::<Result<_, DeviceError>>()?, fault })
    }

    async fn poll_registers(&mut self, wire: &mut Wire) -> Result<Poll, DeviceError> {
        let mut poll = Poll::default();
        for index in 0..self.blocks.len() {
            let block = self.blocks[index];
            let answer = self.read_words(wire, block.bank, block.address, block.count).await?;
            let value_of = |register: &Register| block.value(&answer.value, register, self.profile.byte_order);
            for (input, _) in &self.inputs {
                let value = value_of(&self.profile.inputs[*input].register);
                poll.readings.extend(value.map(|value| Reading { input: *input, value, at: answer.at }));
            }
            if let Some(status) = &self.profile.status
                && let Some(word) = value_of(&status.register)
            {
                poll.fault = status.fault(word as i64 as u32);
            }
        }
        Ok(poll)
    }

    /// Writes an output, in its own unit, and reads it back.
    pub async fn write(&mut self, wire: &mut Wire, index: usize, value: f64) -> Result<(), DeviceError> {
        let profile = self.profile.clone();
        let output = &profile.outputs[index];
        if !(output.range[0]..=output.range[1]).contains(&value) {
            return Err(DeviceError::Unwritable { output: output.name.clone(), value });
        }
        let read_back = |same: bool| if same { Ok(()) } else { Err(DeviceError::ReadBack(output.name.clone())) };
        if let Client::Alicat(client) = &self.client {
            return read_back(client.set(wire, output.register.address, value).await?);
        }
        let mut refused = Ok(());
        if value == 0.0 {
            self.started[index] = false;
            refused = self.send_all(wire, &output.stop).await;
            // A drive that refuses to stop can still be given a reference of zero.
            if refused.as_ref().is_err_and(|error| !error.is_refusal()) {
                return refused;
            }
        }
        let words = self.send(wire, Write::of(output.register, value)).await?;
        let held = self.read(wire, &output.read_back.unwrap_or(output.register)).await?;
        // A converter may report the nearest value that it can make.
        read_back(
            (held - output.register.decode(&words, profile.byte_order)).abs()
                <= 1e-3 * (output.range[1] - output.range[0]),
        )?;
        if value != 0.0 && !self.started[index] {
            self.send_all(wire, &output.start).await?;
            self.started[index] = true;
        }
        refused
    }

    /// Whether the valve or motor behind an output has followed it to `value`, as far as it can tell.
    pub async fn has_reached(&mut self, wire: &mut Wire, index: usize, value: f64) -> Result<bool, DeviceError> {
        let profile = self.profile.clone();
        let output = &profile.outputs[index];
        Ok(match output.feedback {
            None => true,
            Some(Feedback::Running(input)) => {
                (self.read(wire, &profile.inputs[input].register).await? != 0.0) == (value != 0.0)
            }
            Some(Feedback::Position(input)) => {
                output.is_at(self.read(wire, &profile.inputs[input].register).await?, value)
            }
        })
    }

    /// One register's value.
    pub async fn read(&mut self, wire: &mut Wire, register: &Register) -> Result<f64, DeviceError> {
        let answer = self.read_words(wire, register.bank, register.address, register.count()).await?;
        Ok(register.decode(&answer.value, self.profile.byte_order))
    }

    async fn read_words(
        &mut self,
        wire: &mut Wire,
        bank: Bank,
        address: u16,
        count: u16,
    ) -> Result<Answer<Vec<u16>>, DeviceError> {
        match &mut self.client {
            Client::Modbus(client) => client.read(wire, bank, address, count).await,
            Client::Uss(client) => client.read(wire, bank, address, count).await,
            _ => Err(no_registers()),
        }
    }

    async fn send(&mut self, wire: &mut Wire, Write { register, value, .. }: Write) -> Result<Vec<u16>, DeviceError> {
        let unwritable = || DeviceError::Unwritable { output: format!("at register {}", register.address), value };
        let words = register.encode(value, self.profile.byte_order).ok_or_else(unwritable)?;
        match &mut self.client {
            Client::Modbus(client) => client.write(wire, register.bank, register.address, &words).await?,
            Client::Uss(client) => client.write(wire, register.bank, register.address, &words).await?,
            _ => return Err(no_registers()),
        }
        Ok(words)
    }

    /// Carries out one of the profile's sequences.
    pub async fn send_all(&mut self, wire: &mut Wire, writes: &[Write]) -> Result<(), DeviceError> {
        for write in writes {
            self.send(wire, *write).await?;
        }
        Ok(())
    }
}

fn no_registers() -> DeviceError {
    DeviceError::Misconfigured("its protocol has no registers".to_owned())
}
