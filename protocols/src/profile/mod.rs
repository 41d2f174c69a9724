//! What a kind of instrument offers and where, read from a TOML file.

mod pattern;
mod read;
mod register;
mod text;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use labfile::{Document, Problems, Source};
pub use pattern::{Number, Pattern};
use physics::Unit;
pub use register::{Bank, ByteOrder, Encoding, Register};
pub use text::{ADDRESS, Query};
pub(crate) use text::{Dialogue, TextCommand};

use crate::{Addressing, Parity, Program, Protocol};

macro_rules! built_in {
    ($($name:literal),* $(,)?) => { [$(($name, include_str!(concat!("../../profiles/", $name, ".toml")))),*] };
}

const BUILT_IN: &[(&str, &str)] = &built_in![
    "abb-drive",
    "adam-4017",
    "alicat-mc",
    "csv-lines",
    "hanbay-valve",
    "labjack-t7",
    "micro-motion",
    "micromaster-420",
    "mt-sics",
    "omega-px409",
    "promass-83",
    "scpi-supply",
    "waveshare-ai8",
    "waveshare-ai8-volts",
    "waveshare-ao8",
    "waveshare-relay",
];

#[derive(Debug, Clone)]
pub struct Profile {
    pub source: Arc<Source>,
    pub description: String,
    pub protocol: Protocol,
    /// Whether ADAM commands carry a checksum.
    pub checksum: bool,
    /// Polling faster than this would only repeat values.
    pub max_poll: Option<f64>,
    /// Factory settings, where they are known.
    pub address: Option<u8>,
    pub baud: Option<u32>,
    pub parity: Parity,
    /// The instrument's delay before it replies.
    pub reply_delay: Duration,
    pub byte_order: ByteOrder,
    /// What the manual calls wire address 0.
    pub first_register: u32,
    /// Written each time the instrument is connected.
    pub setup: Vec<Write>,
    /// Checked each time the instrument is connected.
    pub expect: Vec<Expectation>,
    /// Starts the instrument's own zero adjustment.
    pub zero: Vec<Write>,
    pub watchdog: Option<Watchdog>,
    /// Where the instrument tells its byte order.
    pub byte_order_setting: Option<CodedSetting>,
    pub status: Option<Status>,
    pub inputs: Vec<Input>,
    pub outputs: Vec<ProfileOutput>,
    /// The silence that it needs before a request.
    pub request_gap: Duration,
    /// How long it may need to start, once its port is opened or its program is run.
    pub startup: Duration,
    /// Whether it lacks the Modbus functions that write a single register or coil.
    pub writes_multiple: bool,
    /// Whether Modbus RTU frames are sent over TCP, as to a serial server.
    pub rtu_over_tcp: bool,
    pub scan_buffer: Option<ScanBuffer>,
    /// Empty unless its protocol is `text`.
    pub dialogue: Dialogue,
    pub program: Option<Program>,
}

/// Registers in which an instrument keeps fresh copies of others, so that one quick request reads them all.
#[derive(Debug, Clone, Copy)]
pub struct ScanBuffer {
    /// The wire addresses of the list of registers to copy, and of the copies, which take two registers each.
    pub list: u16,
    pub data: u16,
    pub slots: u16,
    pub reply_delay: Duration,
}

#[derive(Debug, Clone)]
pub struct Input {
    pub name: String,
    pub register: Register,
    /// `None` when the unit is set on the instrument, so that the rig file must say.
    pub unit: Option<Unit>,
    /// The converter's step, in the input's unit, where it is coarser than the register's.
    pub resolution: Option<f64>,
    pub expect: Option<Expectation>,
    /// Where the instrument tells the input's unit.
    pub unit_setting: Option<CodedSetting>,
    /// Whether a source confirms the register.
    pub verified: bool,
    /// Values that are no measurement, each with the NaN or the infinity that it stands for.
    pub sentinels: Vec<(f64, f64)>,
}

/// A register whose codes stand for names.
#[derive(Debug, Clone)]
pub struct CodedSetting {
    pub register: Register,
    pub codes: Vec<(u32, String)>,
    pub verified: bool,
}

impl CodedSetting {
    pub(crate) fn name_of(&self, code: f64) -> Option<&str> {
        self.codes
            .iter()
            .find(|(known, _)| f64::from(*known) == code)
            .map(|(_, name)| name.as_str())
    }
}

/// Makes an instrument go safe by itself when the bus falls silent.
#[derive(Debug, Clone)]
pub struct Watchdog {
    /// The outputs' own writes come before the last of these, which switches it on.
    pub arm: Vec<Write>,
    pub disarm: Vec<Write>,
    pub verified: bool,
}

/// A value in a watchdog's writes that depends on the rig.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
pub(crate) enum Variable {
    Seconds,
    Milliseconds,
    /// The output's safe value.
    Safe,
    /// Masks of the digital lines that are driven, of those that are safe when high, and of those not in use.
    #[strum(serialize = "used lines")]
    UsedLines,
    #[strum(serialize = "safe lines")]
    SafeLines,
    #[strum(serialize = "other lines")]
    OtherLines,
}

/// A setting that an input's meaning depends on, checked on connecting.
#[derive(Debug, Clone)]
pub struct Expectation {
    pub register: Register,
    pub values: Vec<f64>,
    pub otherwise: String,
    /// If not, an instrument that refuses the register is let through.
    pub verified: bool,
}

#[derive(Debug, Clone)]
pub struct ProfileOutput {
    pub name: String,
    pub register: Register,
    /// Where the value is read back, if not where it is written.
    pub read_back: Option<Register>,
    /// Written in arming the watchdog, if the output is used.
    pub watchdog: Vec<Write>,
    /// `None` when the unit is set on the instrument.
    pub unit: Option<Unit>,
    /// In the output's unit.
    pub range: [f64; 2],
    /// Written when the output leaves zero, and before it returns there.
    pub start: Vec<Write>,
    pub stop: Vec<Write>,
    pub feedback: Option<Feedback>,
}

/// An input, by index, that shows what an output has really done.
#[derive(Debug, Clone, Copy)]
pub enum Feedback {
    /// It reaches the output's value.
    Position(usize),
    /// It is 1 exactly when the output is not zero.
    Running(usize),
}

impl Feedback {
    pub fn input(self) -> usize {
        let (Self::Position(input) | Self::Running(input)) = self;
        input
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Write {
    pub register: Register,
    pub value: f64,
    pub(crate) variable: Option<Variable>,
    /// How long the instrument needs after the write before this one.
    pub after: Duration,
}

impl Write {
    pub(crate) fn of(register: Register, value: f64) -> Self {
        Self {
            register,
            value,
            variable: None,
            after: Duration::ZERO,
        }
    }
}

impl ProfileOutput {
    /// Whether it is only ever on or off.
    pub fn is_switch(&self) -> bool {
        self.read_back.unwrap_or(self.register).bit.is_some()
    }

    /// The width of its range, unless that is left to the rig file.
    pub(crate) fn span(&self) -> Option<f64> {
        (self.range != read::OPEN_RANGE).then(|| self.range[1] - self.range[0])
    }

    /// Whether a position that was read back is at a value, both in the output's unit.
    pub fn is_at(&self, position: f64, value: f64) -> bool {
        (position - value).abs() <= 0.005 * self.span().unwrap_or(value.abs())
    }
}

/// A word that says whether the instrument's readings can be trusted.
#[derive(Debug, Clone)]
pub struct Status {
    pub register: Register,
    /// Any other value is a fault.
    pub healthy: Option<u32>,
    /// Bits that are set in a fault, and what each means.
    pub fault_bits: Vec<(u32, String)>,
    /// Values that are worth telling but leave the readings good, and what each means.
    pub notices: Vec<(u32, String)>,
}

impl Status {
    pub(crate) fn notice(&self, word: u32) -> Option<String> {
        self.notices
            .iter()
            .find(|(code, _)| *code == word)
            .map(|(_, text)| format!("it shows notice {word}: {text}"))
    }

    pub(crate) fn fault(&self, word: u32) -> Option<String> {
        if self.notice(word).is_some() {
            return None;
        }
        let mut named = self
            .fault_bits
            .iter()
            .filter(|(bit, _)| word >> bit & 1 == 1)
            .map(|(_, name)| name.clone());
        named.next().or_else(|| {
            self.healthy
                .filter(|healthy| *healthy != word)
                .map(|_| format!("status {word}"))
        })
    }
}

impl Profile {
    /// The names of the profiles that come with the program.
    pub fn names() -> impl Iterator<Item = &'static str> {
        BUILT_IN.iter().map(|(name, _)| *name)
    }

    /// A profile that comes with the program.
    pub fn built_in(name: &str) -> Option<Result<Self, Problems>> {
        let (_, text) = BUILT_IN.iter().find(|(known, _)| *known == name)?;
        Some(Document::parse(Path::new(name), (*text).to_owned()).and_then(Self::from_document))
    }

    pub fn load(path: &Path) -> Result<Self, Problems> {
        Document::load(path).and_then(Self::from_document)
    }

    /// A device's address as a file gives it: a number, or an Alicat's letter. On a serial line,
    /// Modbus address 0 is a broadcast, which nothing answers.
    pub fn read_address(protocol: Protocol, serial: bool, item: labfile::Item<'_>) -> Option<u8> {
        match &protocol.traits().addressing {
            Addressing::Letter(instrument) => match item.text()?.as_bytes() {
                [letter] if letter.is_ascii_alphabetic() => Some(letter.to_ascii_uppercase()),
                _ => item.refuse(
                    format!("{instrument}'s address is one letter"),
                    "such as \"A\"",
                ),
            },
            Addressing::Number {
                serial: on_a_line,
                tcp,
            } => item.integer(if serial { on_a_line } else { tcp }.clone()),
            Addressing::None | Addressing::InRequests => item.integer(0..=255),
        }
    }

    /// How its instruments are told apart on a bus.
    pub fn addressing(&self) -> &'static Addressing {
        match &self.protocol.traits().addressing {
            Addressing::InRequests if !self.dialogue.has_address() => &Addressing::None,
            addressing => addressing,
        }
    }

    /// Whether its set-up may be sent where nothing is to be moved. A sensor may need it to give a reading at all.
    pub fn set_up_moves_nothing(&self) -> bool {
        self.outputs.is_empty() && !self.dialogue.setup.is_empty()
    }

    /// Whether any of its lines of text come without a request.
    pub fn sends_unasked(&self) -> bool {
        self.dialogue.queries.iter().any(Query::is_unasked)
    }

    /// What in this profile no source confirms, of the inputs given.
    pub fn unverified(&self, inputs: &[usize]) -> Vec<String> {
        let number = |register: &Register| u32::from(register.address) + self.first_register;
        let mut doubts = Vec::new();
        for input in inputs.iter().map(|input| &self.inputs[*input]) {
            doubts.extend(
                (!input.verified)
                    .then(|| format!("{} at register {}", input.name, number(&input.register))),
            );
            let setting = input
                .unit_setting
                .as_ref()
                .filter(|setting| !setting.verified);
            doubts.extend(setting.map(|setting| {
                format!(
                    "the unit of {} at register {}",
                    input.name,
                    number(&setting.register)
                )
            }));
        }
        let setting = self
            .byte_order_setting
            .as_ref()
            .filter(|setting| !setting.verified);
        doubts
            .extend(setting.map(|setting| {
                format!("the byte order at register {}", number(&setting.register))
            }));
        doubts
    }

    fn from_document(document: Document) -> Result<Self, Problems> {
        labfile::secrets::remember(&document.source().text);
        let profile = read::profile(&document);
        document.finish(profile)
    }
}
