//! An instrument's outputs: writing them, and checking that they stay as they were written.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::blocks::{Block, blocks};
use super::{Instrument, Operation, Poll};
use crate::{DeviceError, Endpoint, Feedback, ProfileOutput, Register, Wire, Write};

/// An output that a rig uses.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct OutputUse {
    /// In the profile.
    pub index: usize,
    /// What the instrument is taken to be set in.
    pub unit: String,
    /// In that unit. `None` if nothing is to be moved.
    pub safe: Option<f64>,
    /// Whether it is a switch that is on at 0.
    pub is_inverted: bool,
    /// Whether polls compare it with what was written.
    pub is_watched: bool,
    /// Whether polls read it back even if they do not compare it.
    #[serde(default)]
    pub is_read: bool,
}

/// What is known of one output.
#[derive(Clone, Default)]
pub(super) struct Written {
    /// Whether its start sequence has been sent.
    pub(super) started: bool,
    /// The last value that was read back, and how far a later reading may be from it.
    confirmed: Option<(f64, f64)>,
    /// The values sent since, any of which may have arrived.
    unconfirmed: Vec<f64>,
    /// While the instrument ramps to that value, what it last showed and when that last changed.
    ramp: Option<(f64, Instant)>,
}

impl Written {
    fn attempt(&mut self, value: f64) {
        const KEPT: usize = 32;
        self.unconfirmed.retain(|known| *known != value);
        self.unconfirmed
            .drain(..self.unconfirmed.len().saturating_sub(KEPT));
        self.unconfirmed.push(value);
    }

    fn confirm(&mut self, held: f64, shown: f64, tolerance: f64) {
        self.confirmed = Some((held, tolerance));
        self.unconfirmed = Vec::new();
        self.ramp = ((shown - held).abs() > tolerance).then(|| (shown, Instant::now()));
    }

    fn rules_out(&mut self, found: f64) -> bool {
        /// A ramp that shows no change for this long has stopped short.
        const STALL: Duration = Duration::from_secs(10);
        let Some((held, tolerance)) = self.confirmed else {
            return false;
        };
        let is_between = |from: f64, to: f64| {
            (from.min(to) - tolerance..=from.max(to) + tolerance).contains(&found)
        };
        if let Some((shown, moved)) = self.ramp.take()
            && (found - held).abs() > tolerance
        {
            let moved = if found == shown {
                moved
            } else {
                Instant::now()
            };
            let is_on_its_way = self
                .unconfirmed
                .iter()
                .chain([&held])
                .any(|to| is_between(shown, *to))
                && moved.elapsed() < STALL;
            self.ramp = Some((if is_on_its_way { found } else { shown }, moved));
            return !is_on_its_way;
        }
        !self
            .unconfirmed
            .iter()
            .chain([&held])
            .any(|value| is_between(*value, *value))
    }
}

fn read_back(output: &ProfileOutput) -> Register {
    output.read_back.unwrap_or(output.register)
}

impl Instrument {
    /// Gives it its name in the rig file, the outputs that the rig uses, and its watchdog's time.
    pub fn use_as(&mut self, device: &str, outputs: Vec<OutputUse>, watchdog: Option<f64>) {
        self.driver.use_outputs(&outputs, watchdog);
        let wanted = outputs
            .iter()
            .filter(|output| output.is_watched || output.is_read)
            .map(|output| output.index);
        self.read_back = wanted
            .filter(|index| self.driver.shows_output(*index))
            .collect();
        self.usage.device = device.to_owned();
        self.usage.outputs = outputs;
        self.usage.watchdog = watchdog;
        let registers = self
            .read_back
            .iter()
            .map(|output| read_back(&self.profile.outputs[*output]));
        let are_polled = self.profile.protocol.is_text() && self.driver.reads_all_fields();
        let registers: Vec<Register> = if are_polled {
            Vec::new()
        } else {
            registers.collect()
        };
        if let Some(first) = registers.first()
            && self.has_nothing_to_read
        {
            self.blocks = blocks(vec![*first]);
        }
        let is_polled = |register: &Register| self.blocks.iter().any(|block| block.holds(register));
        self.output_blocks = blocks(
            registers
                .into_iter()
                .filter(|register| !is_polled(register))
                .collect(),
        );
    }

    /// How much longer than a poll [`Self::poll_with_outputs`] keeps a bus busy.
    pub fn watch_time(&self, endpoint: &Endpoint) -> Duration {
        if self.output_blocks.is_empty() {
            Duration::ZERO
        } else {
            self.bus_time(
                endpoint,
                self.driver.poll_bytes(&self.output_blocks),
                self.profile.reply_delay,
            )
        }
    }

    pub fn watches_outputs(&self) -> bool {
        !self.read_back.is_empty()
    }

    /// Whether an output can be read back at all.
    pub fn shows_output(&self, index: usize) -> bool {
        self.driver.shows_output(index)
    }

    /// A poll that also reads the watched outputs that take a request of their own, until it must `give_way`.
    pub async fn poll_with_outputs(
        &mut self,
        wire: &mut Wire,
        give_way: impl Fn() -> bool,
    ) -> Result<Poll, DeviceError> {
        // Lines that were sent unasked cannot be asked for again, so nothing that can fail comes after taking them.
        let polled = if self.profile.sends_unasked() {
            None
        } else {
            Some(self.poll(wire).await?)
        };
        let is_wanted = !self.output_blocks.is_empty() && !give_way();
        let outputs = if is_wanted {
            self.read_outputs(wire, give_way).await?
        } else {
            Poll::default()
        };
        let mut poll = match polled {
            Some(poll) => poll,
            None => self.poll(wire).await?,
        };
        poll.changed.extend(outputs.changed);
        poll.held.extend(outputs.held);
        Ok(poll)
    }

    pub(super) async fn read_outputs(
        &mut self,
        wire: &mut Wire,
        give_way: impl Fn() -> bool,
    ) -> Result<Poll, DeviceError> {
        self.traced(wire, Operation::ReadOutputs, async move |this, wire| {
            let mut poll = Poll::default();
            let mut next = 0;
            let order = this.profile.byte_order;
            while let Some(&block) = this.output_blocks.get(next)
                && !give_way()
            {
                if this.profile.protocol.is_text() {
                    let fields = this.driver.read_fields(wire, &[block]).await?;
                    this.note_outputs(&mut poll, |register| fields.last_of(register));
                } else {
                    match this.driver.read_words(wire, block).await {
                        Ok(answer) => this.note_outputs(&mut poll, |register| {
                            block.value(&answer.value, register, order)
                        }),
                        // Some instruments give their outputs only one at a time.
                        Err(DeviceError::Exception { code: 2 | 3, .. }) if this.split(next) => {
                            continue;
                        }
                        Err(error) => return Err(error),
                    }
                }
                next += 1;
            }
            Ok(poll)
        })
        .await
    }

    /// Gives each output in a block a block of its own, and says whether there were several.
    fn split(&mut self, index: usize) -> bool {
        let block = self.output_blocks[index];
        let outputs = &self.profile.outputs;
        let registers = self
            .read_back
            .iter()
            .map(|output| read_back(&outputs[*output]));
        let own = registers
            .filter(|register| block.holds(register))
            .flat_map(|register| blocks(vec![register]));
        let smaller: Vec<Block> = own.filter(|part| part.count < block.count).collect();
        !smaller.is_empty() && self.output_blocks.splice(index..=index, smaller).count() == 1
    }

    /// Adds what a reply shows the outputs to hold, and which watched ones hold another value than was written.
    pub(super) fn note_outputs(
        &mut self,
        poll: &mut Poll,
        value_of: impl Fn(&Register) -> Option<f64>,
    ) {
        for &index in &self.read_back {
            let Some(found) = value_of(&read_back(&self.profile.outputs[index])) else {
                continue;
            };
            poll.held.push((index, found));
            let is_watched = self
                .usage
                .outputs
                .iter()
                .any(|output| output.index == index && output.is_watched);
            if is_watched && self.written[index].rules_out(found) {
                poll.changed.push((index, found));
            }
        }
    }

    /// Whether the instrument shows in any way what an output does.
    pub fn reads_back(&self, index: usize) -> bool {
        self.profile.outputs[index].feedback.is_some() || self.driver.shows_output(index)
    }

    /// Makes the next write send the output's start sequence, for a drive that may have been stopped by other means.
    pub fn forget_start(&mut self, index: usize) {
        self.written[index].started = false;
    }

    /// Writes an output, in its own unit, and reads it back.
    pub async fn write(
        &mut self,
        wire: &mut Wire,
        index: usize,
        value: f64,
    ) -> Result<(), DeviceError> {
        let operation = Operation::Write {
            output: index,
            value,
            is_started: self.written[index].started,
        };
        self.traced(wire, operation, async |this, wire| {
            this.write_and_confirm(wire, index, value).await
        })
        .await
    }

    async fn write_and_confirm(
        &mut self,
        wire: &mut Wire,
        index: usize,
        value: f64,
    ) -> Result<(), DeviceError> {
        let profile = self.profile.clone();
        let output = &profile.outputs[index];
        if !(output.range[0]..=output.range[1]).contains(&value) {
            return Err(DeviceError::Unwritable {
                output: output.name.clone(),
                value,
            });
        }
        let misread = || Err(DeviceError::ReadBack(output.name.clone()));
        let nearest = if profile.protocol.is_text() {
            None
        } else {
            output.register.encode(value, profile.byte_order)
        };
        self.written[index].attempt(nearest.map_or(value, |words| {
            output.register.decode(&words, profile.byte_order)
        }));
        if profile.protocol.is_text() {
            let Register {
                address,
                scale,
                offset,
                ..
            } = output.register;
            let Some(taken) = self
                .driver
                .set_field(wire, address, (value - offset) / scale)
                .await?
            else {
                return misread();
            };
            self.written[index].confirm(
                value,
                taken.shown * scale + offset,
                taken.tolerance * scale.abs(),
            );
            return Ok(());
        }
        let is_inverted = self
            .usage
            .outputs
            .iter()
            .any(|used| used.index == index && used.is_inverted);
        if is_inverted
            && value == 1.0
            && output.read_back.is_some()
            && self
                .driver
                .release(wire, Block::of(&output.register))
                .await?
            && self.read(wire, &read_back(output)).await? == value
        {
            self.written[index].confirm(value, value, 0.0);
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
        let sent = output.register.decode(&words, profile.byte_order);
        let tolerance = 1e-3 * (output.range[1] - output.range[0]);
        if held.is_nan() || (held - sent).abs() > tolerance {
            return misread();
        }
        self.written[index].confirm(held, held, 2.0 * tolerance);
        if value != 0.0 && !self.written[index].started {
            self.send_all(wire, &output.start).await?;
            self.written[index].started = true;
        }
        refused
    }

    /// Whether the valve or motor behind an output has followed it to `value`, as far as it can tell.
    pub async fn has_reached(
        &mut self,
        wire: &mut Wire,
        index: usize,
        value: f64,
    ) -> Result<bool, DeviceError> {
        self.traced(
            wire,
            Operation::HasReached {
                output: index,
                value,
            },
            async |this, wire| {
                let profile = this.profile.clone();
                let output = &profile.outputs[index];
                let written = &this.written[index];
                let ramping = if written.ramp.is_some() {
                    written.confirmed
                } else {
                    None
                };
                Ok(match (output.feedback, ramping) {
                    (None, None) => true,
                    (None, Some((_, tolerance))) => {
                        (this.read(wire, &output.register).await? - value).abs() <= tolerance
                    }
                    (Some(Feedback::Running(input)), _) => {
                        let running = this.read(wire, &profile.inputs[input].register).await?;
                        !running.is_nan() && (running != 0.0) == (value != 0.0)
                    }
                    (Some(Feedback::Position(input)), _) => output.is_at(
                        this.read(wire, &profile.inputs[input].register).await?,
                        value,
                    ),
                })
            },
        )
        .await
    }
}
