//! Reads and writes one instrument as its profile describes, whatever its protocol.

mod blocks;
mod outputs;
mod settings;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use blocks::Block;
use blocks::blocks;
use outputs::Written;
use physics::Unit;
use tokio::time::Instant;

use crate::drivers::{Driver, Settings};
use crate::wire::Answer;
use crate::{DeviceError, Endpoint, Profile, Register, Wire, Write};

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
    /// Each watched output that no longer holds what was written, with what it holds.
    #[doc(hidden)]
    pub changed: Vec<(usize, f64)>,
}

pub struct Instrument {
    profile: Arc<Profile>,
    driver: Box<dyn Driver>,
    /// Each polled input's index, and the unit that it is taken to be in.
    inputs: Vec<(usize, Option<Unit>)>,
    blocks: Vec<Block>,
    /// Whether `blocks` are read only so that silence shows.
    has_nothing_to_read: bool,
    /// The outputs that are compared with what was written, and the further reads that this takes.
    watched: Vec<usize>,
    output_blocks: Vec<Block>,
    written: Vec<Written>,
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
        let has_nothing_to_read = registers.is_empty();
        if has_nothing_to_read {
            registers.extend(profile.outputs.first().map(|output| output.read_back.unwrap_or(output.register)));
        }
        let unit = inputs.first().and_then(|input| input.1.clone());
        Self {
            driver: (profile.protocol.traits().driver)(Settings { profile: &profile, address, timeout, unit }),
            inputs,
            blocks: blocks(registers),
            has_nothing_to_read,
            watched: Vec::new(),
            output_blocks: Vec::new(),
            written: vec![Written::default(); profile.outputs.len()],
            profile,
        }
    }

    /// How long one poll keeps a bus busy.
    pub fn poll_time(&self, endpoint: &Endpoint) -> Duration {
        self.bus_time(endpoint, self.driver.poll_bytes(&self.blocks))
    }

    /// How long one write and its read-back keep a bus busy.
    pub fn write_time(&self, endpoint: &Endpoint) -> Duration {
        self.bus_time(endpoint, self.driver.write_bytes())
    }

    fn bus_time(&self, endpoint: &Endpoint, exchanges: Vec<usize>) -> Duration {
        exchanges
            .into_iter()
            .map(|bytes| endpoint.wire_time(bytes) + endpoint.frame_gap() + self.profile.reply_delay)
            .sum()
    }

    pub async fn poll(&mut self, wire: &mut Wire) -> Result<Poll, DeviceError> {
        if self.profile.protocol.is_text() { self.poll_fields(wire).await } else { self.poll_registers(wire).await }
    }

    async fn poll_fields(&mut self, wire: &mut Wire) -> Result<Poll, DeviceError> {
        let Answer { value: (fields, fault), at } = self.driver.read_fields(wire).await?;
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
        let readings = self.inputs.iter().map(reading).collect::<Result<_, DeviceError>>()?;
        let changed = self.changed(|register| fields.get(usize::from(register.address)).copied());
        Ok(Poll { readings, fault, changed })
    }

    async fn poll_registers(&mut self, wire: &mut Wire) -> Result<Poll, DeviceError> {
        let mut poll = Poll::default();
        for index in 0..self.blocks.len() {
            let block = self.blocks[index];
            let answer = self.driver.read_words(wire, block).await?;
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
            poll.changed.extend(self.changed(value_of));
        }
        Ok(poll)
    }

    /// One register's value.
    pub async fn read(&mut self, wire: &mut Wire, register: &Register) -> Result<f64, DeviceError> {
        let answer = self.driver.read_words(wire, Block::of(register)).await?;
        Ok(register.decode(&answer.value, self.profile.byte_order))
    }

    async fn send(&mut self, wire: &mut Wire, Write { register, value, .. }: Write) -> Result<Vec<u16>, DeviceError> {
        let unwritable = || DeviceError::Unwritable { output: format!("at register {}", register.address), value };
        let words = register.encode(value, self.profile.byte_order).ok_or_else(unwritable)?;
        self.driver.write_words(wire, register.bank, register.address, &words).await?;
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
