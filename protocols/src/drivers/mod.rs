//! One file for each protocol. It has a [`Driver`] for the exchanges, and [`Traits`] for all that the rest of flowloop
//! must know of it. No code outside these files asks which protocol it has.

mod adam;
mod alicat;
mod labjack;
mod modbus;
mod omega;
mod program;
mod text;
mod uss;

use std::ops::RangeInclusive;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
pub use omega::OMEGA_RATES;
use physics::Unit;
use tokio::time::Instant;

use crate::instrument::{Block, OutputUse};
use crate::wire::Answer;
use crate::{Bank, DeviceError, Profile, Register, SampleStream, Wire, Write};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Protocol {
    Modbus,
    /// Modbus TCP, and a hardware-timed stream on a second port.
    LabJack,
    Uss,
    Adam,
    Alicat,
    Omega,
    /// Any lines of text, as the profile describes them.
    Text,
    /// A child process, or whatever else speaks its protocol.
    Program,
}

/// In the order of [`Protocol`].
static ALL: [Traits; 8] = [
    modbus::TRAITS,
    labjack::TRAITS,
    uss::TRAITS,
    adam::TRAITS,
    alicat::TRAITS,
    omega::TRAITS,
    text::TRAITS,
    program::TRAITS,
];

impl Protocol {
    /// Whether its instruments answer in lines of text.
    pub fn is_text(self) -> bool {
        !matches!(self.traits().values, Values::Registers)
    }

    pub fn traits(self) -> &'static Traits {
        &ALL[self as usize]
    }

    pub(crate) fn by_name() -> Vec<(&'static str, Self)> {
        ALL.iter()
            .map(|traits| (traits.name, traits.protocol))
            .collect()
    }
}

pub struct Traits {
    protocol: Protocol,
    /// As a profile spells it.
    name: &'static str,
    pub values: Values,
    /// Its tables of registers, as a profile spells them.
    pub(crate) banks: &'static [(&'static str, Bank)],
    /// How many registers each table has.
    pub registers: u32,
    pub addressing: Addressing,
    pub(crate) has_outputs: bool,
    /// Whether an instrument can be set to use a checksum or not.
    pub has_optional_checksum: bool,
    /// What to say of a serial port, if it works over TCP only.
    pub needs_tcp: Option<&'static str>,
    pub is_modbus: bool,
    /// Whether a digital output may switch a relay on by going low, so that the rig file should say.
    pub has_bare_lines: bool,
    /// The wait for a reply, unless the rig file gives another.
    pub usual_timeout: Duration,
    pub streaming: Option<Streaming>,
    pub(crate) driver: fn(Settings<'_>) -> Box<dyn Driver>,
}

/// How a profile says where each value is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Values {
    Registers,
    /// By its place among the numbers of a fixed reply.
    Fields,
    Patterns,
    Named,
}

impl Values {
    /// Whether the protocol is not that of one kind of instrument, and gives out the fields itself.
    pub fn is_generic(self) -> bool {
        matches!(self, Self::Patterns | Self::Named)
    }
}

pub enum Addressing {
    /// A number, if the profile's requests have a place for it.
    InRequests,
    /// It is alone on its port.
    None,
    /// A capital letter. The words name the instrument.
    Letter(&'static str),
    Number {
        serial: RangeInclusive<u8>,
        tcp: RangeInclusive<u8>,
    },
}

impl Addressing {
    pub fn show(&self, address: u8) -> Option<String> {
        match self {
            Self::None => None,
            Self::Letter(_) => Some(char::from(address).to_string()),
            Self::Number { .. } | Self::InRequests => Some(address.to_string()),
        }
    }

    /// Those to try for an instrument that does not answer at its own.
    pub fn likely(&self, factory: Option<u8>) -> Vec<u8> {
        match self {
            Self::None => Vec::new(),
            Self::Letter(_) => (b'A'..=b'H').collect(),
            Self::Number { .. } | Self::InRequests => factory.into_iter().chain(1..=10).collect(),
        }
    }
}

/// How an instrument sends samples unasked.
pub struct Streaming {
    pub rates: Rates,
    /// The most values a second, of all its inputs together.
    pub most_values: f64,
    pub route: Route,
    /// Whether each sample is sent as it is taken.
    pub is_unbuffered: bool,
}

/// Makes a link ready, and reads a stream from it.
type OpenStream = fn(Wire, StreamSettings) -> BoxFuture<'static, Result<SampleStream, DeviceError>>;

/// Which way a stream's samples come.
pub enum Route {
    /// Over the device's only line, which then has no room for a bus.
    OwnLine(OpenStream),
    /// From a TCP port of its own, usually this one. The stream is started over the bus.
    Port(u16, OpenStream),
    /// Between the replies on the bus.
    Bus,
}

/// In Hz.
pub enum Rates {
    Any(RangeInclusive<f64>),
    Only(&'static [f64]),
}

pub struct StreamSettings {
    pub rate: f64,
    /// Samples in a frame.
    pub width: usize,
    /// What its first channel is taken to be in.
    pub unit: Unit,
    pub timeout: Duration,
}

pub(crate) struct Settings<'a> {
    pub(crate) profile: &'a Arc<Profile>,
    pub(crate) address: u8,
    pub(crate) timeout: Duration,
    /// What its first input is taken to be in, if that matters.
    pub(crate) unit: Option<Unit>,
    /// The inputs that are polled, by index.
    pub(crate) inputs: Vec<usize>,
}

pub(crate) type Exchange<'a, T> = BoxFuture<'a, Result<T, DeviceError>>;

/// What a text protocol's poll has brought.
#[derive(Default)]
pub(crate) struct Fields {
    /// In the order in which they came. One that is sent unasked may be there several times, or not at all.
    pub(crate) values: Vec<Field>,
    pub(crate) fault: Option<String>,
    pub(crate) notice: Option<String>,
    /// Values that should have come unasked and did not: the field, when, and why.
    pub(crate) missed: Vec<(u16, Instant, String)>,
}

#[derive(Clone, Copy)]
pub(crate) struct Field {
    pub(crate) index: u16,
    pub(crate) value: f64,
    pub(crate) at: Instant,
}

impl Field {
    pub(crate) fn value_of(self, register: &Register) -> f64 {
        self.value * register.scale + register.offset
    }
}

impl Fields {
    pub(crate) fn last_of(&self, register: &Register) -> Option<f64> {
        self.values
            .iter()
            .rfind(|field| field.index == register.address)
            .map(|field| field.value_of(register))
    }

    /// The numbers of one reply, from field 0.
    fn of(Answer { value: numbers, at }: Answer<Vec<f64>>) -> Self {
        Self {
            values: (0..)
                .zip(numbers)
                .map(|(index, value)| Field { index, value, at })
                .collect(),
            ..Self::default()
        }
    }
}

/// How an instrument has taken an output's value.
pub(crate) struct Taken {
    /// What its field shows, which is not the value yet while the instrument ramps to it.
    pub(crate) shown: f64,
    /// How closely the field shows a value.
    pub(crate) tolerance: f64,
}

fn lacks<'a, T: Send + 'a>(what: &str) -> Exchange<'a, T> {
    Box::pin(std::future::ready(Err(DeviceError::Misconfigured(
        format!("its protocol has no {what}"),
    ))))
}

/// A driver has the methods for registers or those for fields, and leaves the others as they are.
pub(crate) trait Driver: Send + Sync + UnwindSafe + RefUnwindSafe {
    /// The bytes on the wire in each exchange of a poll that reads these blocks.
    fn poll_bytes(&self, blocks: &[Block]) -> Vec<usize>;

    /// The bytes on the wire in each exchange of one write and its read-back.
    fn write_bytes(&self) -> Vec<usize> {
        Vec::new()
    }

    /// Whether a poll can show the value that an output holds, by its index.
    fn shows_output(&self, _: usize) -> bool {
        true
    }

    /// Whether each poll brings every field, whichever are asked for.
    fn reads_all_fields(&self) -> bool {
        true
    }

    /// Tells it which outputs the rig uses, and after how many seconds of silence they are to go safe.
    fn use_outputs(&mut self, _: &[OutputUse], _watchdog: Option<f64>) {}

    fn read_words<'a>(&'a mut self, _: &'a mut Wire, _: Block) -> Exchange<'a, Answer<Vec<u16>>> {
        lacks("registers")
    }

    fn write_words<'a>(
        &'a mut self,
        _: &'a mut Wire,
        _: Bank,
        _address: u16,
        _: &'a [u16],
    ) -> Exchange<'a, ()> {
        lacks("registers")
    }

    /// Makes a digital line an input, which no current flows into. Gives whether it has such a state.
    fn release<'a>(&'a mut self, _: &'a mut Wire, _: Block) -> Exchange<'a, bool> {
        Box::pin(async { Ok(false) })
    }

    fn read_fields<'a>(&'a mut self, _: &'a mut Wire, _: &'a [Block]) -> Exchange<'a, Fields> {
        lacks("fields")
    }

    /// `None` if the instrument did not take the value.
    fn set_field<'a>(
        &'a mut self,
        _: &'a mut Wire,
        _field: u16,
        _value: f64,
    ) -> Exchange<'a, Option<Taken>> {
        lacks("outputs")
    }

    /// Checks what the protocol itself needs before a first poll.
    fn verify<'a>(&'a mut self, _: &'a mut Wire) -> Exchange<'a, ()> {
        Box::pin(async { Ok(()) })
    }

    /// Sends the profile's set-up, where that is not a list of registers.
    fn set_up<'a>(&'a mut self, _: &'a mut Wire) -> Exchange<'a, ()> {
        Box::pin(async { Ok(()) })
    }

    /// The unit of a field, if the protocol has a way to ask.
    fn unit<'a>(&'a mut self, _: &'a mut Wire, _field: u16) -> Exchange<'a, Option<Unit>> {
        Box::pin(async { Ok(None) })
    }

    /// Why a field cannot be set in a unit, by what `verify` has learnt.
    fn output_mismatch(&self, _field: u16, _: &Unit) -> Option<String> {
        None
    }

    /// The write that stops a stream on a port of its own, and those that start one of the inputs at these addresses.
    fn stream_writes(&self, _rate: f64, _addresses: &[u16]) -> Option<(Write, Vec<Write>)> {
        None
    }

    /// Starts a stream of these inputs that comes over the bus.
    fn start_stream<'a>(
        &'a mut self,
        _: &'a mut Wire,
        _rate: f64,
        _inputs: &'a [usize],
    ) -> Exchange<'a, SampleStream> {
        lacks("stream that comes over its bus")
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_protocol_finds_its_own_traits() {
        for traits in &super::ALL {
            assert_eq!(traits.protocol.traits().name, traits.name);
        }
    }
}
