//! Reads and writes one instrument as its profile describes.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use crate::modbus::{self, Client};
use crate::{Bank, DeviceError, Endpoint, Feedback, Profile, Register, Wire, Write};

/// One input's value, in the input's own unit.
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

/// Neighbouring registers that one request reads.
#[derive(Debug, Clone, Copy)]
struct Block {
    bank: Bank,
    address: u16,
    count: u16,
}

pub struct Instrument {
    profile: Arc<Profile>,
    client: Client,
    inputs: Vec<usize>,
    blocks: Vec<Block>,
    started: Vec<bool>,
}

impl Instrument {
    /// An instrument of which `inputs`, by index in the profile, are polled.
    pub fn new(profile: Arc<Profile>, address: u8, timeout: Duration, inputs: &[usize]) -> Self {
        let mut inputs = inputs.to_vec();
        inputs.sort_unstable();
        inputs.dedup();
        let mut registers: Vec<Register> = inputs.iter().map(|input| profile.inputs[*input].register).collect();
        registers.extend(profile.status.iter().map(|status| status.register));
        // An instrument with nothing to read is still asked something, so that its silence shows.
        if registers.is_empty() {
            registers.extend(profile.outputs.first().map(|output| output.register));
        }
        let client = Client { unit: address, timeout, first_register: profile.first_register };
        Self { client, inputs, blocks: blocks(registers), started: vec![false; profile.outputs.len()], profile }
    }

    /// How long one poll keeps a bus busy.
    pub fn poll_time(&self, endpoint: &Endpoint) -> Duration {
        self.blocks.iter().map(|block| self.exchange_time(endpoint, modbus::read_bytes(block.bank, block.count))).sum()
    }

    /// How long one write and its read-back keep a bus busy.
    pub fn write_time(&self, endpoint: &Endpoint) -> Duration {
        2 * self.exchange_time(endpoint, 16)
    }

    fn exchange_time(&self, endpoint: &Endpoint, bytes: usize) -> Duration {
        endpoint.wire_time(bytes) + endpoint.frame_gap() + self.profile.reply_delay
    }

    /// Checks the settings that the readings depend on and writes the profile's set-up.
    pub async fn prepare(&mut self, wire: &mut Wire) -> Result<(), DeviceError> {
        for input in self.inputs.iter().map(|input| &self.profile.inputs[*input]) {
            if let Some(expect) = &input.expect {
                let found = self.read(wire, &expect.register).await?;
                if !expect.values.contains(&found) {
                    let message = format!("{}: {} (the setting reads {found})", input.name, expect.otherwise);
                    return Err(DeviceError::Misconfigured(message));
                }
            }
        }
        for write in &self.profile.setup {
            // Settings live in memory that wears, so one that is right already is left alone.
            if self.read(wire, &write.register).await? != write.value {
                self.send(wire, "setup", *write).await?;
            }
        }
        Ok(())
    }

    pub async fn poll(&mut self, wire: &mut Wire) -> Result<Poll, DeviceError> {
        let mut poll = Poll::default();
        for block in &self.blocks {
            let answer = self.client.read(wire, block.bank, block.address, block.count).await?;
            let value_of = |register: &Register| {
                let offset =
                    usize::from(register.address.checked_sub(block.address).filter(|_| register.bank == block.bank)?);
                Some(
                    register.decode(
                        answer.value.get(offset..offset + usize::from(register.count()))?,
                        self.profile.byte_order,
                    ),
                )
            };
            for &input in &self.inputs {
                let value = value_of(&self.profile.inputs[input].register);
                poll.readings.extend(value.map(|value| Reading { input, value, at: answer.at }));
            }
            if let Some(status) = &self.profile.status
                && let Some(word) = value_of(&status.register)
            {
                poll.fault = status.fault(word as i64 as u32);
            }
        }
        Ok(poll)
    }

    /// Writes an output, in its own unit, and reads the register back.
    pub async fn write(&mut self, wire: &mut Wire, index: usize, value: f64) -> Result<(), DeviceError> {
        let output = &self.profile.outputs[index];
        if !(output.range[0]..=output.range[1]).contains(&value) {
            return Err(DeviceError::Unwritable { output: output.name.clone(), value });
        }
        let mut refused = Ok(());
        if value == 0.0 {
            self.started[index] = false;
            for write in &output.stop {
                match self.send(wire, &output.name, *write).await {
                    // A drive that refuses to stop can still be given a reference of zero.
                    Err(error @ DeviceError::Exception { .. }) => refused = Err(error),
                    other => drop(other?),
                }
            }
        }
        let words = self.send(wire, &output.name, Write { register: output.register, value }).await?;
        let Register { bank, address, .. } = output.register;
        if self.client.read(wire, bank, address, output.register.count()).await?.value != words {
            return Err(DeviceError::ReadBack(output.name.clone()));
        }
        if value != 0.0 && !self.started[index] {
            for write in &output.start {
                self.send(wire, &output.name, *write).await?;
            }
            self.started[index] = true;
        }
        refused
    }

    /// Whether the valve or motor behind an output has followed it to `value`, as far as it can tell.
    pub async fn has_reached(&mut self, wire: &mut Wire, index: usize, value: f64) -> Result<bool, DeviceError> {
        /// Of the output's range.
        const TOLERANCE: f64 = 0.005;
        let output = &self.profile.outputs[index];
        Ok(match output.feedback {
            None => true,
            Some(Feedback::Running(input)) => {
                (self.read(wire, &self.profile.inputs[input].register).await? != 0.0) == (value != 0.0)
            }
            Some(Feedback::Position(input)) => {
                let position = self.read(wire, &self.profile.inputs[input].register).await?;
                (position - value).abs() <= TOLERANCE * (output.range[1] - output.range[0])
            }
        })
    }

    async fn read(&self, wire: &mut Wire, register: &Register) -> Result<f64, DeviceError> {
        let answer = self.client.read(wire, register.bank, register.address, register.count()).await?;
        Ok(register.decode(&answer.value, self.profile.byte_order))
    }

    async fn send(
        &self,
        wire: &mut Wire,
        name: &str,
        Write { register, value }: Write,
    ) -> Result<Vec<u16>, DeviceError> {
        let words = register.encode(value, self.profile.byte_order);
        let words = words.ok_or_else(|| DeviceError::Unwritable { output: name.to_owned(), value })?;
        self.client.write(wire, register.bank, register.address, &words).await?;
        Ok(words)
    }
}

/// Only registers that touch are joined: an instrument may refuse the ones between.
fn blocks(mut registers: Vec<Register>) -> Vec<Block> {
    const MOST: u16 = 120;
    registers.sort_by_key(|register| (register.bank, register.address));
    let mut blocks: Vec<Block> = Vec::new();
    for register in registers {
        match blocks.last_mut() {
            Some(block)
                if block.bank == register.bank
                    && register.address - block.address <= block.count
                    && block.count < MOST =>
            {
                block.count = block.count.max(register.address - block.address + register.count());
            }
            _ => blocks.push(Block { bank: register.bank, address: register.address, count: register.count() }),
        }
    }
    blocks
}
