//! What an instrument is asked to do and what comes of it, as a trace has them. A replay does the same again.

use serde::{Deserialize, Serialize};

use super::{Instrument, Mismatch, OutputUse, Poll};
use crate::{DeviceError, SampleStream, TraceKind, Wire, trace};

/// What a rig uses of an instrument.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Usage {
    /// Its name in the rig file. One with none is only being searched for, and is not replayed.
    pub device: String,
    /// By index, each with its unit.
    pub inputs: Vec<(usize, Option<String>)>,
    pub outputs: Vec<OutputUse>,
    pub watchdog: Option<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Operation {
    Verify,
    CompareSettings,
    SetUp,
    ArmWatchdog {
        seconds: f64,
        safe: Vec<(usize, f64)>,
    },
    DisarmWatchdog,
    Poll,
    ReadOutputs,
    Write {
        output: usize,
        value: f64,
        is_started: bool,
    },
    HasReached {
        output: usize,
        value: f64,
    },
    Stream {
        rate: f64,
        inputs: Vec<usize>,
    },
}

/// An operation, and the wire's last transaction number before it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Begun {
    pub operation: Operation,
    sequence: u16,
}

/// What an operation gives, in words: an item for each value.
pub(super) trait Outcome {
    fn items(&self, _: &Instrument) -> Vec<String> {
        Vec::new()
    }
}

impl Outcome for () {}

impl Outcome for Option<SampleStream> {}

impl Outcome for bool {
    fn items(&self, _: &Instrument) -> Vec<String> {
        vec![
            (if *self {
                "it is there"
            } else {
                "it is not there yet"
            })
            .to_owned(),
        ]
    }
}

impl Outcome for Vec<Mismatch> {
    fn items(&self, _: &Instrument) -> Vec<String> {
        self.iter().map(Mismatch::to_string).collect()
    }
}

impl Outcome for Poll {
    fn items(&self, Instrument { profile, .. }: &Instrument) -> Vec<String> {
        let readings = self
            .readings
            .iter()
            .map(|reading| format!("{} = {}", profile.inputs[reading.input].name, reading.value));
        let changed = self.changed.iter().map(|(output, found)| {
            format!("{} has changed to {found}", profile.outputs[*output].name)
        });
        readings
            .chain(changed)
            .chain(self.fault.iter().map(|fault| format!("fault: {fault}")))
            .collect()
    }
}

impl Instrument {
    /// Does some work, and puts its beginning and its end into the trace unless it is part of other work.
    pub(super) async fn traced<T: Outcome>(
        &mut self,
        wire: &mut Wire,
        operation: Operation,
        work: impl AsyncFnOnce(&mut Self, &mut Wire) -> Result<T, DeviceError>,
    ) -> Result<T, DeviceError> {
        self.take_wire(wire);
        let is_noted = !self.is_busy && !self.usage.device.is_empty() && trace::is_on();
        if is_noted {
            if !std::mem::replace(&mut self.is_traced, true) {
                wire.tracer
                    .note(TraceKind::Driver, &self.profile.description, &self.usage);
            }
            wire.tracer.note(
                TraceKind::Begin,
                self.in_words(&operation),
                Begun {
                    operation,
                    sequence: wire.sequence,
                },
            );
            self.is_busy = true;
        }
        let outcome = work(self, wire).await;
        if is_noted {
            let items = self.items_of(&outcome);
            wire.tracer.note(
                TraceKind::End,
                if items.is_empty() {
                    "done".to_owned()
                } else {
                    items.join(", ")
                },
                items,
            );
            self.is_busy = false;
        }
        outcome
    }

    fn items_of<T: Outcome>(&self, outcome: &Result<T, DeviceError>) -> Vec<String> {
        match outcome {
            Ok(done) => done.items(self),
            // The system's words for it are not the driver's doing.
            Err(DeviceError::Link(_)) => vec!["failed: the connection was lost".to_owned()],
            Err(DeviceError::Silent(_)) => vec!["failed: no reply".to_owned()],
            Err(error) => vec![format!("failed: {error}")],
        }
    }

    fn in_words(&self, operation: &Operation) -> String {
        let name = |output: &usize| &self.profile.outputs[*output].name;
        match operation {
            Operation::Verify => "check that it is the right instrument".to_owned(),
            Operation::CompareSettings => "compare its settings with the rig file".to_owned(),
            Operation::SetUp => "set it up".to_owned(),
            Operation::ArmWatchdog { seconds, .. } => format!("arm its watchdog for {seconds} s"),
            Operation::DisarmWatchdog => "disarm its watchdog".to_owned(),
            Operation::Poll => "poll".to_owned(),
            Operation::ReadOutputs => "read its outputs back".to_owned(),
            Operation::Write { output, value, .. } => format!("set {} to {value}", name(output)),
            Operation::HasReached { output, value } => {
                format!("see whether {} is at {value}", name(output))
            }
            Operation::Stream { inputs, .. } if inputs.is_empty() => "stop its stream".to_owned(),
            Operation::Stream { rate, .. } => format!("start its stream at {rate} Hz"),
        }
    }

    /// Does what a trace says was done, and gives what came of it. `None` if the profile lacks an input or an output.
    pub async fn repeat(
        &mut self,
        wire: &mut Wire,
        Begun {
            operation,
            sequence,
        }: &Begun,
    ) -> Option<Vec<String>> {
        let input_count = self.profile.inputs.len();
        let output_count = self.profile.outputs.len();
        wire.sequence = *sequence;
        let done = match operation {
            Operation::Verify => self.verify(wire).await,
            Operation::SetUp => self.set_up(wire).await,
            Operation::DisarmWatchdog => self.disarm_watchdog(wire).await,
            Operation::ArmWatchdog { seconds, safe }
                if safe.iter().all(|(output, _)| *output < output_count) =>
            {
                self.arm_watchdog(wire, *seconds, safe).await
            }
            Operation::Write {
                output,
                value,
                is_started,
            } if *output < output_count => {
                self.written[*output].started = *is_started;
                self.write(wire, *output, *value).await
            }
            Operation::Stream { rate, inputs }
                if inputs.iter().all(|input| *input < input_count) =>
            {
                self.stream(wire, *rate, inputs).await
            }
            Operation::CompareSettings => {
                return Some(self.mismatches(wire).await).map(|found| self.items_of(&found));
            }
            Operation::Poll => return Some(self.poll(wire).await).map(|poll| self.items_of(&poll)),
            Operation::ReadOutputs => {
                return Some(self.read_outputs(wire, || false).await)
                    .map(|poll| self.items_of(&poll));
            }
            Operation::HasReached { output, value } if *output < output_count => {
                return Some(self.has_reached(wire, *output, *value).await)
                    .map(|reached| self.items_of(&reached));
            }
            _ => return None,
        };
        Some(self.items_of(&done))
    }
}
