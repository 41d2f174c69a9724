//! An instrument's outputs: writing them, and checking that they stay as they were written.

use std::time::Duration;

use super::blocks::{Block, blocks};
use super::{Instrument, Poll};
use crate::{DeviceError, Endpoint, Feedback, Output, Register, Wire, Write};

/// What is known of one output.
#[derive(Clone, Default)]
pub(super) struct Written {
    /// Whether its start sequence has been sent.
    started: bool,
    /// The last value that was read back, and how far a later reading may be from it.
    confirmed: Option<(f64, f64)>,
    /// The values sent since, any of which may have arrived.
    unconfirmed: Vec<f64>,
}

impl Written {
    fn attempt(&mut self, value: f64) {
        const KEPT: usize = 32;
        self.unconfirmed.retain(|known| *known != value);
        self.unconfirmed.drain(..self.unconfirmed.len().saturating_sub(KEPT));
        self.unconfirmed.push(value);
    }

    fn confirm(&mut self, held: f64, tolerance: f64) {
        (self.confirmed, self.unconfirmed) = (Some((held, tolerance)), Vec::new());
    }

    fn rules_out(&self, found: f64) -> bool {
        self.confirmed.is_some_and(|(held, tolerance)| {
            !self.unconfirmed.iter().chain([&held]).any(|value| (found - value).abs() <= tolerance)
        })
    }
}

fn read_back(output: &Output) -> Register {
    output.read_back.unwrap_or(output.register)
}

impl Instrument {
    /// Makes polls compare these outputs, by index, with what was written to them.
    #[doc(hidden)]
    pub fn watch(&mut self, outputs: &[usize]) {
        self.watched = if self.driver.shows_outputs() { outputs.to_vec() } else { Vec::new() };
        let registers = self.watched.iter().map(|output| read_back(&self.profile.outputs[*output]));
        let registers: Vec<Register> = registers.filter(|_| !self.profile.protocol.is_text()).collect();
        if let Some(first) = registers.first().filter(|_| self.has_nothing_to_read) {
            self.blocks = blocks(vec![*first]);
        }
        let is_polled = |register: &Register| self.blocks.iter().any(|block| block.holds(register));
        self.output_blocks = blocks(registers.into_iter().filter(|register| !is_polled(register)).collect());
    }

    /// How much longer than a poll [`Self::poll_with_outputs`] keeps a bus busy.
    #[doc(hidden)]
    pub fn watch_time(&self, endpoint: &Endpoint) -> Duration {
        if self.output_blocks.is_empty() {
            Duration::ZERO
        } else {
            self.bus_time(endpoint, self.driver.poll_bytes(&self.output_blocks))
        }
    }

    #[doc(hidden)]
    pub fn watches_outputs(&self) -> bool {
        !self.watched.is_empty()
    }

    /// A poll that also reads the watched outputs that take a request of their own, until it must `give_way`.
    #[doc(hidden)]
    pub async fn poll_with_outputs(
        &mut self,
        wire: &mut Wire,
        give_way: impl Fn() -> bool,
    ) -> Result<Poll, DeviceError> {
        let (mut poll, order) = (self.poll(wire).await?, self.profile.byte_order);
        let mut next = 0;
        while let Some(&block) = self.output_blocks.get(next).filter(|_| !give_way()) {
            match self.driver.read_words(wire, block).await {
                Ok(answer) => poll.changed.extend(self.changed(|register| block.value(&answer.value, register, order))),
                // Some instruments give their outputs only one at a time.
                Err(DeviceError::Exception { code: 2 | 3, .. }) if self.split(next) => continue,
                Err(error) => return Err(error),
            }
            next += 1;
        }
        Ok(poll)
    }

    /// Gives each output in a block a block of its own, and says whether there were several.
    fn split(&mut self, index: usize) -> bool {
        let (block, outputs) = (self.output_blocks[index], &self.profile.outputs);
        let registers = self.watched.iter().map(|output| read_back(&outputs[*output]));
        let own = registers.filter(|register| block.holds(register)).flat_map(|register| blocks(vec![register]));
        let smaller: Vec<Block> = own.filter(|own| own.count < block.count).collect();
        !smaller.is_empty() && self.output_blocks.splice(index..=index, smaller).count() == 1
    }

    /// The watched outputs that a reply shows to hold another value than was written.
    pub(super) fn changed(&self, value_of: impl Fn(&Register) -> Option<f64>) -> Vec<(usize, f64)> {
        let found = |index: &usize| Some((*index, value_of(&read_back(&self.profile.outputs[*index]))?));
        self.watched.iter().filter_map(found).filter(|(index, found)| self.written[*index].rules_out(*found)).collect()
    }

    /// Makes the next write send the output's start sequence, for a drive that may have been stopped by other means.
    #[doc(hidden)]
    pub fn forget_start(&mut self, index: usize) {
        self.written[index].started = false;
    }

    /// Writes an output, in its own unit, and reads it back.
    pub async fn write(&mut self, wire: &mut Wire, index: usize, value: f64) -> Result<(), DeviceError> {
        let profile = self.profile.clone();
        let output = &profile.outputs[index];
        if !(output.range[0]..=output.range[1]).contains(&value) {
            return Err(DeviceError::Unwritable { output: output.name.clone(), value });
        }
        let misread = || Err(DeviceError::ReadBack(output.name.clone()));
        let nearest = output.register.encode(value, profile.byte_order).filter(|_| !profile.protocol.is_text());
        self.written[index].attempt(nearest.map_or(value, |words| output.register.decode(&words, profile.byte_order)));
        if profile.protocol.is_text() {
            let Some(tolerance) = self.driver.set_field(wire, output.register.address, value).await? else {
                return misread();
            };
            self.written[index].confirm(value, tolerance);
            return Ok(());
        }
        let mut refused = Ok(());
        if value == 0.0 {
            self.written[index].started = false;
            refused = self.send_all(wire, &output.stop).await;
            // A drive that refuses to stop can still be given a reference of zero.
            if refused.as_ref().is_err_and(|error| !error.is_refusal()) {
                return refused;
            }
        }
        let words = self.send(wire, Write::of(output.register, value)).await?;
        let held = self.read(wire, &read_back(output)).await?;
        // A converter may report the nearest value that it can make.
        let (sent, tolerance) =
            (output.register.decode(&words, profile.byte_order), 1e-3 * (output.range[1] - output.range[0]));
        if held.is_nan() || (held - sent).abs() > tolerance {
            return misread();
        }
        self.written[index].confirm(held, 2.0 * tolerance);
        if value != 0.0 && !self.written[index].started {
            self.send_all(wire, &output.start).await?;
            self.written[index].started = true;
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
}
