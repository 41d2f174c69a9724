//! Reads and writes one instrument as its profile describes, whatever its protocol.

mod blocks;
mod mismatches;
mod operation;
mod outputs;
mod scan;
mod settings;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use blocks::Block;
use blocks::blocks;
pub use mismatches::Mismatch;
pub use operation::Usage;
pub(crate) use operation::{Begun, Operation};
pub use outputs::OutputUse;
use outputs::Written;
use physics::Unit;
use scan::Scan;
use tokio::time::Instant;

use crate::drivers::{Driver, Settings};
use crate::{DeviceError, Endpoint, Profile, Register, Wire, Write, wait_until};

/// One input's value, in the input's own unit. An infinity is past the end of the instrument's range.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct InputValue {
    /// Its index in the profile.
    pub input: usize,
    pub value: f64,
    /// The middle of the transaction.
    pub at: Instant,
}

#[derive(Debug, Clone, Default)]
pub struct Poll {
    /// An input that is sent unasked is here once for each time that it came since the last poll.
    pub readings: Vec<InputValue>,
    /// What the instrument says is wrong with it.
    pub fault: Option<String>,
    /// Each watched output that no longer holds what was written, with what it holds.
    pub changed: Vec<(usize, f64)>,
    /// What each output that was read back holds.
    pub held: Vec<(usize, f64)>,
    /// What is worth telling, though the readings are good.
    pub notices: Vec<String>,
    /// Values that the instrument should have sent unasked: the input, when, and what came instead.
    pub missed: Vec<(usize, Instant, String)>,
}

pub struct Instrument {
    profile: Arc<Profile>,
    driver: Box<dyn Driver>,
    /// Each polled input's index, and the unit that it is taken to be in.
    inputs: Vec<(usize, Option<Unit>)>,
    blocks: Vec<Block>,
    /// Whether `blocks` are read only so that silence shows.
    has_nothing_to_read: bool,
    /// The outputs that are read back, and the further reads that this takes.
    read_back: Vec<usize>,
    output_blocks: Vec<Block>,
    written: Vec<Written>,
    usage: Usage,
    scan: Option<Scan>,
    /// The settings that it would not tell.
    unchecked: Vec<String>,
    /// Whether its floats have been seen to make sense in the profile's byte order.
    has_sensible_floats: bool,
    /// Whether a trace has been told of it, and whether an operation is under way.
    is_traced: bool,
    is_busy: bool,
}

impl Instrument {
    /// An instrument of which some inputs are polled, each by its index in the profile and with the
    /// unit that it is taken to be in, if that matters.
    pub fn new(
        profile: Arc<Profile>,
        address: u8,
        timeout: Duration,
        inputs: &[(usize, Option<Unit>)],
    ) -> Self {
        let mut inputs = inputs.to_vec();
        inputs.sort_by_key(|input| input.0);
        inputs.dedup_by_key(|input| input.0);
        let mut registers: Vec<Register> = inputs
            .iter()
            .map(|input| profile.inputs[input.0].register)
            .collect();
        registers.extend(profile.status.iter().map(|status| status.register));
        // An instrument with nothing to read is still asked something, so that its silence shows.
        let has_nothing_to_read = registers.is_empty();
        if has_nothing_to_read {
            registers.extend(
                profile
                    .outputs
                    .first()
                    .map(|output| output.read_back.unwrap_or(output.register)),
            );
        }
        let unit = inputs.first().and_then(|input| input.1.clone());
        let polled = inputs.iter().map(|input| input.0).collect();
        let scan = Scan::of(&profile, &registers);
        let named =
            |(input, unit): &(usize, Option<Unit>)| (*input, unit.as_ref().map(Unit::to_string));
        Self {
            driver: (profile.protocol.traits().driver)(Settings {
                profile: &profile,
                address,
                timeout,
                unit,
                inputs: polled,
            }),
            usage: Usage {
                inputs: inputs.iter().map(named).collect(),
                ..Usage::default()
            },
            inputs,
            blocks: blocks(registers),
            has_nothing_to_read,
            read_back: Vec::new(),
            output_blocks: Vec::new(),
            written: vec![Written::default(); profile.outputs.len()],
            scan,
            unchecked: Vec::new(),
            has_sensible_floats: false,
            is_traced: false,
            is_busy: false,
            profile,
        }
    }

    /// How long one poll keeps a bus busy.
    pub fn poll_time(&self, endpoint: &Endpoint) -> Duration {
        match &self.scan {
            Some(scan) => self.bus_time(
                endpoint,
                self.driver.poll_bytes(&[scan.block()]),
                scan.buffer.reply_delay,
            ),
            None => self.bus_time(
                endpoint,
                self.driver.poll_bytes(&self.blocks),
                self.profile.reply_delay,
            ),
        }
    }

    /// How long one write and its read-back keep a bus busy.
    pub fn write_time(&self, endpoint: &Endpoint) -> Duration {
        self.bus_time(
            endpoint,
            self.driver.write_bytes(),
            self.profile.reply_delay,
        )
    }

    fn bus_time(
        &self,
        endpoint: &Endpoint,
        exchanges: Vec<usize>,
        reply_delay: Duration,
    ) -> Duration {
        let gap = endpoint.frame_gap().max(self.profile.request_gap);
        exchanges
            .into_iter()
            .map(|bytes| endpoint.wire_time(bytes) + gap + reply_delay)
            .sum()
    }

    pub async fn poll(&mut self, wire: &mut Wire) -> Result<Poll, DeviceError> {
        self.traced(wire, Operation::Poll, async |this, wire| {
            let is_text = this.profile.protocol.is_text();
            let mut poll = if is_text {
                this.poll_fields(wire).await
            } else {
                this.poll_registers(wire).await
            }?;
            for reading in &mut poll.readings {
                let sentinel = this.profile.inputs[reading.input]
                    .sentinels
                    .iter()
                    .find(|(sent, _)| *sent == reading.value);
                reading.value = sentinel.map_or(reading.value, |(_, meaning)| *meaning);
            }
            poll.notices
                .extend(this.scan.as_ref().and_then(Scan::notice));
            poll.notices.extend(
                this.unchecked
                    .iter()
                    .map(|what| format!("it does not tell {what}; check that at its display")),
            );
            Ok(poll)
        })
        .await
    }

    async fn poll_fields(&mut self, wire: &mut Wire) -> Result<Poll, DeviceError> {
        let fields = self.driver.read_fields(wire, &self.blocks).await?;
        let inputs = &self.inputs;
        let described = &self.profile.inputs;
        let input_at = |index: u16| {
            inputs
                .iter()
                .map(|input| input.0)
                .filter(move |input| described[*input].register.address == index)
        };
        let mut poll = Poll {
            fault: fields.fault.clone(),
            notices: Vec::from_iter(fields.notice.clone()),
            ..Poll::default()
        };
        for field in &fields.values {
            let reading = |input: usize| InputValue {
                input,
                value: field.value_of(&self.profile.inputs[input].register),
                at: field.at,
            };
            poll.readings.extend(input_at(field.index).map(reading));
        }
        for (index, at, cause) in &fields.missed {
            poll.missed
                .extend(input_at(*index).map(|input| (input, *at, cause.clone())));
        }
        let is_missing = |input: &usize| {
            self.driver.reads_all_fields()
                && poll.readings.iter().all(|reading| reading.input != *input)
        };
        if let Some(input) = self.inputs.iter().map(|input| input.0).find(is_missing) {
            let count = fields.values.len();
            let name = &self.profile.inputs[input].name;
            return Err(DeviceError::Misconfigured(format!(
                "its reply has {count} numbers, and none for {name}"
            )));
        }
        self.judge(&mut poll, |register| fields.last_of(register));
        Ok(poll)
    }

    async fn poll_registers(&mut self, wire: &mut Wire) -> Result<Poll, DeviceError> {
        let mut poll = Poll::default();
        let order = self.profile.byte_order;
        let scan = self.scan.clone().filter(Scan::is_in_use);
        for block in scan
            .as_ref()
            .map_or(self.blocks.clone(), |scan| vec![scan.block()])
        {
            let answer = self.driver.read_words(wire, block).await?;
            let value_of = |register: &Register| {
                block.value(
                    &answer.value,
                    &scan
                        .as_ref()
                        .map_or(Some(*register), |scan| scan.copy_of(register))?,
                    order,
                )
            };
            for (input, _) in &self.inputs {
                let value = value_of(&self.profile.inputs[*input].register);
                poll.readings.extend(value.map(|value| InputValue {
                    input: *input,
                    value,
                    at: answer.at,
                }));
            }
            self.judge(&mut poll, value_of);
        }
        Ok(poll)
    }

    /// Adds what a reply shows of the instrument's status and its outputs.
    fn judge(&mut self, poll: &mut Poll, value_of: impl Fn(&Register) -> Option<f64>) {
        if let Some(status) = &self.profile.status
            && let Some(word) = value_of(&status.register)
        {
            poll.fault = status.fault(word as i64 as u32);
            poll.notices.extend(status.notice(word as i64 as u32));
        }
        self.note_outputs(poll, value_of);
    }

    /// One register's value.
    pub async fn read(&mut self, wire: &mut Wire, register: &Register) -> Result<f64, DeviceError> {
        self.take_wire(wire);
        if self.profile.protocol.is_text() {
            let fields = self
                .driver
                .read_fields(wire, &[Block::of(register)])
                .await?;
            return Ok(fields.last_of(register).unwrap_or(f64::NAN));
        }
        let answer = self.driver.read_words(wire, Block::of(register)).await?;
        Ok(register.decode(&answer.value, self.profile.byte_order))
    }

    async fn send(
        &mut self,
        wire: &mut Wire,
        Write {
            register,
            value,
            after,
            ..
        }: Write,
    ) -> Result<Vec<u16>, DeviceError> {
        let unwritable = || DeviceError::Unwritable {
            output: format!("at register {}", register.address),
            value,
        };
        let words = register
            .encode(value, self.profile.byte_order)
            .ok_or_else(unwritable)?;
        self.take_wire(wire);
        wait_until(Instant::now() + after).await;
        self.driver
            .write_words(wire, register.bank, register.address, &words)
            .await?;
        Ok(words)
    }

    fn take_wire(&self, wire: &mut Wire) {
        wire.request_gap = self.profile.request_gap;
        wire.tracer.device.clone_from(&self.usage.device);
    }

    /// Carries out one of the profile's sequences.
    pub async fn send_all(&mut self, wire: &mut Wire, writes: &[Write]) -> Result<(), DeviceError> {
        for write in writes {
            self.send(wire, *write).await?;
        }
        Ok(())
    }
}
