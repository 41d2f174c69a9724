//! A device that is a program, which speaks lines of JSON. docs/programs.md has the protocol.

mod messages;

use std::sync::Arc;
use std::time::Duration;

use messages::{Messages, Reply, SharedStream};
use serde_json::{Map, Value, json};
use tokio::time::Instant;

use super::{
    Addressing, Driver, Exchange, Field, Fields, Protocol, Rates, Route, Streaming, Taken, Traits,
    Values, modbus,
};
use crate::instrument::Block;
use crate::wire::{Answer, Request};
use crate::{DeviceError, OutputUse, Profile, SampleStream, Wire};

const VERSION: u32 = 1;
/// How far a stream's true rate may be from the one that was asked for. Its clock fit follows that much.
const RATE_TOLERANCE: f64 = 2e-4;

pub(super) const TRAITS: Traits = Traits {
    protocol: Protocol::Program,
    name: "program",
    values: Values::Named,
    addressing: Addressing::None,
    usual_timeout: Duration::from_secs(1),
    streaming: Some(Streaming {
        rates: Rates::Any(1.0..=1e6),
        most_values: 4e6,
        route: Route::Bus,
        is_unbuffered: false,
    }),
    driver: |settings| {
        Box::new(Client {
            profile: settings.profile.clone(),
            timeout: settings.timeout,
            inputs: settings.inputs,
            safe: Vec::new(),
            watchdog: None,
            is_greeted: false,
            read_back: vec![ReadBack::NotKnown; settings.profile.outputs.len()],
            stream: SharedStream::default(),
        })
    },
    ..modbus::TEXT_TRAITS
};

/// What a program tells of an output, as its reply to the last write has shown.
#[derive(Clone, Copy, PartialEq)]
enum ReadBack {
    NotKnown,
    FromInstrument,
    /// That still shows a program that has gone safe by itself, or has started again.
    OnlyRepeated,
    Nothing,
}

struct Client {
    profile: Arc<Profile>,
    timeout: Duration,
    inputs: Vec<usize>,
    /// Each output in use, and its safe value as it is sent.
    safe: Vec<(usize, f64)>,
    watchdog: Option<f64>,
    is_greeted: bool,
    /// For each of the profile's outputs.
    read_back: Vec<ReadBack>,
    stream: SharedStream,
}

impl Driver for Client {
    fn poll_bytes(&self, _: &[Block]) -> Vec<usize> {
        vec![48 + 24 * (self.inputs.len() + self.safe.len())]
    }

    fn write_bytes(&self) -> Vec<usize> {
        vec![96]
    }

    fn use_outputs(&mut self, outputs: &[OutputUse], watchdog: Option<f64>) {
        let as_sent = |output: &OutputUse| {
            let register = self.profile.outputs[output.index].register;
            Some((
                output.index,
                (output.safe? - register.offset) / register.scale,
            ))
        };
        self.safe = outputs.iter().filter_map(as_sent).collect();
        self.watchdog = watchdog;
    }

    fn shows_output(&self, index: usize) -> bool {
        matches!(
            self.read_back[index],
            ReadBack::NotKnown | ReadBack::FromInstrument
        )
    }

    fn read_fields<'a>(&'a mut self, wire: &'a mut Wire, _: &'a [Block]) -> Exchange<'a, Fields> {
        Box::pin(async {
            let Answer { value: reply, at } = self.greet_and_ask(wire, "read", json!({})).await?;
            let inputs = self.inputs.iter().map(|input| &self.profile.inputs[*input]);
            let outputs = self
                .safe
                .iter()
                .filter(|(output, _)| self.read_back[*output] != ReadBack::Nothing);
            let outputs = outputs.map(|(output, _)| &self.profile.outputs[*output]);
            let wanted = inputs
                .map(|input| (&reply.inputs, &input.name, input.register))
                .chain(outputs.map(|output| (&reply.outputs, &output.name, output.register)));
            let values = wanted.map(|(sent, name, register)| {
                Ok(Field {
                    index: register.address,
                    value: number(sent, name)?,
                    at,
                })
            });
            let values = values.collect::<Result<_, DeviceError>>()?;
            Ok(Fields {
                values,
                fault: reply.fault.map(brief),
                notice: reply.notice.map(brief),
                missed: Vec::new(),
            })
        })
    }

    fn set_field<'a>(
        &'a mut self,
        wire: &'a mut Wire,
        field: u16,
        value: f64,
    ) -> Exchange<'a, Option<Taken>> {
        Box::pin(async move {
            let profile = self.profile.clone();
            let Some(index) = profile
                .outputs
                .iter()
                .position(|output| output.register.address == field)
            else {
                return Ok(None);
            };
            let output = &profile.outputs[index];
            let reply = self
                .greet_and_ask(
                    wire,
                    "write",
                    json!({ "output": output.name, "value": value }),
                )
                .await?
                .value;
            let tolerance =
                1e-3 * (output.range[1] - output.range[0]) / output.register.scale.abs();
            let shown = number(&reply.outputs, &output.name)?;
            self.read_back[index] = match self.read_back[index] {
                ReadBack::NotKnown | ReadBack::Nothing if shown.is_nan() => ReadBack::Nothing,
                // One that has given a value before, and gives none now, has a fault.
                known if shown.is_nan() => known,
                _ if reply.read_back == Some(false) => ReadBack::OnlyRepeated,
                _ => ReadBack::FromInstrument,
            };
            let is_taken =
                self.read_back[index] == ReadBack::Nothing || (shown - value).abs() <= tolerance;
            Ok(is_taken.then_some(Taken {
                shown: value,
                tolerance: 2.0 * tolerance,
            }))
        })
    }

    fn verify<'a>(&'a mut self, wire: &'a mut Wire) -> Exchange<'a, ()> {
        Box::pin(self.greet(wire))
    }

    fn start_stream<'a>(
        &'a mut self,
        wire: &'a mut Wire,
        rate: f64,
        inputs: &'a [usize],
    ) -> Exchange<'a, SampleStream> {
        Box::pin(async move {
            self.greet(wire).await?;
            let profile = self.profile.clone();
            let names: Vec<&str> = inputs
                .iter()
                .map(|input| profile.inputs[*input].name.as_str())
                .collect();
            let registers = inputs
                .iter()
                .map(|input| profile.inputs[*input].register)
                .collect();
            let stream = self
                .stream
                .expect(wire.sequence.wrapping_add(1), rate, registers);
            // Setting up a stream's hardware takes longer than a reading.
            let patience = self.timeout.max(Duration::from_secs(3));
            let start = json!({ "rate": rate, "inputs": names });
            match self.ask(wire, "start", start, patience).await?.value.rate {
                Some(own) if (own / rate - 1.0).abs() > RATE_TOLERANCE => {
                    Err(DeviceError::Misconfigured(format!(
                        "it streams at {own} Hz, and not at {rate} Hz; put that rate in the rig file"
                    )))
                }
                _ => Ok(stream),
            }
        })
    }
}

fn brief(text: String) -> String {
    crate::child::quoted(&text, 300)
}

fn number(sent: &Map<String, Value>, name: &str) -> Result<f64, DeviceError> {
    match sent.get(name) {
        Some(Value::Null) => Ok(f64::NAN),
        Some(Value::Bool(is_on)) => Ok(u8::from(*is_on).into()),
        Some(Value::Number(number)) => Ok(number.as_f64().unwrap_or(f64::NAN)),
        _ => Err(DeviceError::Misconfigured(format!(
            "its program's reply has no number for {name}"
        ))),
    }
}

impl Client {
    /// Tells a program that has just started what is safe, before it is asked for anything else.
    async fn greet(&mut self, wire: &mut Wire) -> Result<(), DeviceError> {
        if !wire.is_sorted() {
            wire.sort_with(Messages::new(self.stream.clone()));
            self.is_greeted = false;
        }
        if self.is_greeted {
            return Ok(());
        }
        let inputs: Vec<&str> = self
            .inputs
            .iter()
            .map(|input| self.profile.inputs[*input].name.as_str())
            .collect();
        let safe: Map<String, Value> = self
            .safe
            .iter()
            .map(|(output, safe)| (self.profile.outputs[*output].name.clone(), json!(safe)))
            .collect();
        let hello = json!({ "protocol": VERSION, "inputs": inputs, "safe": safe, "watchdog": self.watchdog });
        let patience = self
            .timeout
            .max((wire.opened() + self.profile.startup).saturating_duration_since(Instant::now()));
        match self
            .ask(wire, "hello", hello, patience)
            .await?
            .value
            .protocol
        {
            Some(VERSION) => self.is_greeted = true,
            _ => {
                return Err(DeviceError::Misconfigured(format!(
                    "its program does not speak version {VERSION} of the protocol"
                )));
            }
        }
        Ok(())
    }

    async fn greet_and_ask(
        &mut self,
        wire: &mut Wire,
        work: &str,
        details: Value,
    ) -> Result<Answer<Reply>, DeviceError> {
        self.greet(wire).await?;
        self.ask(wire, work, details, self.timeout).await
    }

    async fn ask(
        &self,
        wire: &mut Wire,
        work: &str,
        details: Value,
        timeout: Duration,
    ) -> Result<Answer<Reply>, DeviceError> {
        let id = wire.next_sequence();
        let mut message =
            Map::from_iter([("id".to_owned(), json!(id)), ("do".to_owned(), json!(work))]);
        message.extend(details.as_object().cloned().unwrap_or_default());
        let line = format!("{}\n", Value::Object(message));
        let length = self.poll_bytes(&[])[0];
        let find = |received: &[u8]| {
            let lines = received
                .split_inclusive(|byte| *byte == b'\n')
                .filter(|line| line.ends_with(b"\n"));
            lines
                .filter_map(|line| serde_json::from_slice::<Reply>(line).ok())
                .find(|reply| reply.id == Some(id.into()))
        };
        let answer = wire
            .exchange(
                &Request {
                    station: None,
                    ..Request::line(&line, work, 4 * length, timeout)
                },
                find,
            )
            .await?;
        match answer.value.error.clone() {
            Some(error) => Err(DeviceError::Reported(brief(error))),
            None => Ok(answer),
        }
    }
}
