//! One file for each protocol. It has a [`Driver`] for the exchanges, and [`Traits`] for all that the rest of flowloop
//! must know of it. No code outside these files asks which protocol it has.

mod adam;
mod alicat;
mod labjack;
mod modbus;
mod omega;
mod uss;

use std::ops::RangeInclusive;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::Duration;

use futures_util::future::BoxFuture;
pub use omega::OMEGA_RATES;
use physics::Unit;

use crate::instrument::Block;
use crate::wire::Answer;
use crate::{Bank, DeviceError, Profile, SampleStream, Wire, Write};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Protocol {
    Modbus,
    /// Modbus TCP, and a hardware-timed stream on a second port.
    LabJack,
    Uss,
    Adam,
    Alicat,
    Omega,
}

/// In the order of [`Protocol`].
static ALL: [Traits; 6] = [modbus::TRAITS, labjack::TRAITS, uss::TRAITS, adam::TRAITS, alicat::TRAITS, omega::TRAITS];

impl Protocol {
    /// Whether its instruments answer in lines of text.
    pub fn is_text(self) -> bool {
        self.traits().banks.is_empty()
    }

    #[doc(hidden)]
    pub fn traits(self) -> &'static Traits {
        &ALL[self as usize]
    }

    pub(crate) fn by_name() -> Vec<(&'static str, Self)> {
        ALL.iter().map(|traits| (traits.name, traits.protocol)).collect()
    }
}

pub struct Traits {
    protocol: Protocol,
    /// As a profile spells it.
    name: &'static str,
    /// Its tables of registers, as a profile spells them. A protocol of text has none.
    pub(crate) banks: &'static [(&'static str, Bank)],
    /// How many registers each table has.
    pub registers: u32,
    pub addressing: Addressing,
    pub(crate) has_outputs: bool,
    /// Whether an instrument can be set to use a checksum or not.
    pub has_optional_checksum: bool,
    /// What to say of a serial port, if it works over TCP only.
    pub needs_tcp: Option<&'static str>,
    pub streaming: Option<Streaming>,
    pub(crate) driver: fn(Settings<'_>) -> Box<dyn Driver>,
}

pub enum Addressing {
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
            Self::Number { .. } => Some(address.to_string()),
        }
    }

    /// Those to try for an instrument that does not answer at its own.
    pub fn likely(&self, factory: Option<u8>) -> Vec<u8> {
        match self {
            Self::None => Vec::new(),
            Self::Letter(_) => (b'A'..=b'H').collect(),
            Self::Number { .. } => factory.into_iter().chain(1..=10).collect(),
        }
    }
}

/// How an instrument sends samples unasked.
pub struct Streaming {
    pub rates: Rates,
    /// Its usual TCP port, if the stream has one of its own. The stream is then started over the bus.
    pub port: Option<u16>,
    /// Whether each sample is sent as it is taken.
    pub is_unbuffered: bool,
    /// Makes a link ready, and reads the stream from it.
    pub open: fn(Wire, StreamSettings) -> BoxFuture<'static, Result<SampleStream, DeviceError>>,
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
    pub(crate) profile: &'a Profile,
    pub(crate) address: u8,
    pub(crate) timeout: Duration,
    /// What its first input is taken to be in, if that matters.
    pub(crate) unit: Option<Unit>,
}

pub(crate) type Exchange<'a, T> = BoxFuture<'a, Result<T, DeviceError>>;

/// A text protocol's answer: its numbers in order, and any fault that it names.
pub(crate) type Fields = (Vec<f64>, Option<String>);

fn lacks<'a, T: Send + 'a>(what: &str) -> Exchange<'a, T> {
    Box::pin(std::future::ready(Err(DeviceError::Misconfigured(format!("its protocol has no {what}")))))
}

/// A driver has the methods for registers or those for fields, and leaves the others as they are.
pub(crate) trait Driver: Send + Sync + UnwindSafe + RefUnwindSafe {
    /// The bytes on the wire in each exchange of a poll that reads these blocks.
    fn poll_bytes(&self, blocks: &[Block]) -> Vec<usize>;

    /// The same for one write and its read-back.
    fn write_bytes(&self) -> Vec<usize> {
        Vec::new()
    }

    /// Whether a poll can show the value that an output holds.
    fn shows_outputs(&self) -> bool {
        true
    }

    fn read_words<'a>(&'a mut self, _: &'a mut Wire, _: Block) -> Exchange<'a, Answer<Vec<u16>>> {
        lacks("registers")
    }

    fn write_words<'a>(&'a mut self, _: &'a mut Wire, _: Bank, _address: u16, _: &'a [u16]) -> Exchange<'a, ()> {
        lacks("registers")
    }

    fn read_fields<'a>(&'a self, _: &'a mut Wire) -> Exchange<'a, Answer<Fields>> {
        lacks("fields")
    }

    /// Gives how closely a field shows the value, if the instrument took it.
    fn set_field<'a>(&'a self, _: &'a mut Wire, _field: u16, _value: f64) -> Exchange<'a, Option<f64>> {
        lacks("outputs")
    }

    /// Checks what the protocol itself needs before a first poll.
    fn verify<'a>(&'a self, _: &'a mut Wire) -> Exchange<'a, ()> {
        Box::pin(async { Ok(()) })
    }

    /// The unit of its inputs, if the protocol has a way to ask.
    fn unit<'a>(&'a self, _: &'a mut Wire) -> Exchange<'a, Option<&'static str>> {
        Box::pin(async { Ok(None) })
    }

    /// The write that stops a stream on a port of its own, and those that start one of the inputs at these addresses.
    fn stream_writes(&self, _rate: f64, _addresses: &[u16]) -> Option<(Write, Vec<Write>)> {
        None
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_protocol_finds_its_own_traits() {
        super::ALL.iter().for_each(|traits| assert_eq!(traits.protocol.traits().name, traits.name));
    }
}
