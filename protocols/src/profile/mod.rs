//! What a kind of instrument offers and where, read from a TOML file.

mod read;
mod register;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use labfile::{Document, Problems, Source};
use physics::Unit;
pub use register::{Bank, ByteOrder, Encoding, Register};

use crate::Parity;

macro_rules! built_in {
    ($($name:literal),* $(,)?) => { [$(($name, include_str!(concat!("../../profiles/", $name, ".toml")))),*] };
}

const BUILT_IN: &[(&str, &str)] =
    &built_in!["abb-drive", "hanbay-valve", "promass-83", "waveshare-ai8", "waveshare-ao8", "waveshare-relay"];

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Profile {
    pub source: Arc<Source>,
    pub description: String,
    /// Factory settings, where they are known.
    pub address: Option<u8>,
    pub baud: Option<u32>,
    pub parity: Parity,
    /// How long the instrument thinks before it replies.
    pub reply_delay: Duration,
    pub byte_order: ByteOrder,
    /// What the manual calls wire address 0.
    pub first_register: u32,
    /// Written each time the instrument is connected.
    pub setup: Vec<Write>,
    pub status: Option<Status>,
    pub inputs: Vec<Input>,
    pub outputs: Vec<Output>,
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Input {
    pub name: String,
    pub register: Register,
    /// `None` when the unit is set on the instrument, so that the rig file must say.
    pub unit: Option<Unit>,
    /// The converter's step, in the input's unit, where it is coarser than the register's.
    pub resolution: Option<f64>,
    pub expect: Option<Expectation>,
    /// Whether a source confirms the register.
    pub verified: bool,
}

/// A setting that an input's meaning depends on, checked on connecting.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Expectation {
    pub register: Register,
    pub values: Vec<f64>,
    pub otherwise: String,
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Output {
    pub name: String,
    pub register: Register,
    pub unit: Unit,
    /// In the output's unit.
    pub range: [f64; 2],
    /// Written when the output leaves zero, and before it returns there.
    pub start: Vec<Write>,
    pub stop: Vec<Write>,
    pub feedback: Option<Feedback>,
}

/// An input, by index, that shows what an output has really done.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Feedback {
    /// It reaches the output's value.
    Position(usize),
    /// It is 1 exactly when the output is not zero.
    Running(usize),
}

#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Write {
    pub register: Register,
    pub value: f64,
}

/// A word that says whether the instrument's readings can be trusted.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Status {
    pub register: Register,
    /// Any other value is a fault.
    pub healthy: Option<u32>,
    /// Bits that are set in a fault, and what each means.
    pub fault_bits: Vec<(u8, String)>,
}

impl Status {
    pub(crate) fn fault(&self, word: u32) -> Option<String> {
        let mut named = self.fault_bits.iter().filter(|(bit, _)| word >> bit & 1 == 1).map(|(_, name)| name.clone());
        named.next().or_else(|| self.healthy.filter(|healthy| *healthy != word).map(|_| format!("status {word}")))
    }
}

impl Profile {
    /// The names of the profiles that come with the program.
    pub fn names() -> impl Iterator<Item = &'static str> {
        BUILT_IN.iter().map(|(name, _)| *name)
    }

    pub fn built_in(name: &str) -> Option<Result<Self, Problems>> {
        let (_, text) = BUILT_IN.iter().find(|(known, _)| *known == name)?;
        Some(Document::parse(Path::new(name), (*text).to_owned()).and_then(Self::from_document))
    }

    pub fn load(path: &Path) -> Result<Self, Problems> {
        Document::load(path).and_then(Self::from_document)
    }

    fn from_document(document: Document) -> Result<Self, Problems> {
        let profile = read::profile(&document);
        document.finish(profile)
    }
}
