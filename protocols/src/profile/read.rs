//! Reads a profile's TOML.

use std::time::Duration;

use labfile::{Document, Item, Table};
use physics::{Dimension, Unit};

use super::{
    Bank, ByteOrder, Encoding, Expectation, Feedback, Input, Output, Profile, Protocol, Register, Setting, Status,
    Variable, Watchdog, Write,
};
use crate::Parity;

const VARIABLES: [(&str, Variable); 6] = [
    ("seconds", Variable::Seconds),
    ("milliseconds", Variable::Milliseconds),
    ("safe", Variable::Safe),
    ("used lines", Variable::UsedLines),
    ("safe lines", Variable::SafeLines),
    ("other lines", Variable::OtherLines),
];
const ENCODINGS: [(&str, Encoding); 5] = [
    ("u16", Encoding::U16),
    ("i16", Encoding::I16),
    ("u32", Encoding::U32),
    ("i32", Encoding::I32),
    ("f32", Encoding::F32),
];

pub(super) fn profile(document: &Document) -> Option<Profile> {
    let mut root = document.root();
    let first_register = root.get("first_register").and_then(|item| item.integer(0..=400_001)).unwrap_or(0);
    let protocol = root.get("protocol").and_then(|item| item.choice(&Protocol::by_name())).unwrap_or(Protocol::Modbus);
    let reader = Reader { first_register, protocol };
    let input_items = root.named("inputs");
    let names: Vec<&str> = input_items.iter().map(Item::key).collect();
    let delay = root.get("reply_delay").and_then(|item| item.within(Dimension::TIME, 0.0..=10.0));
    Some(Profile {
        source: document.source(),
        description: root.get("description").and_then(|item| item.text()).unwrap_or_default().to_owned(),
        protocol,
        checksum: false,
        max_poll: root.get("max_poll").and_then(|item| item.positive(Dimension::FREQUENCY)),
        address: root.get("address").and_then(|item| Profile::read_address(protocol, false, item)),
        baud: root.get("baud").and_then(|item| item.integer(300..=4_000_000)),
        parity: root.get("parity").and_then(|item| item.choice(&Parity::NAMES)).unwrap_or(Parity::None),
        reply_delay: Duration::from_secs_f64(delay.unwrap_or(0.005)),
        byte_order: root.get("byte_order").and_then(|item| item.choice(&ByteOrder::NAMES)).unwrap_or(ByteOrder::Abcd),
        first_register,
        setup: reader.writes(&mut root, "setup"),
        expect: root.listed("expect").into_iter().filter_map(|item| reader.expectation(item)).collect(),
        zero: reader.writes(&mut root, "zero"),
        watchdog: root.get("watchdog").and_then(|item| reader.watchdog(item)),
        byte_order_setting: root.get("byte_order_setting").and_then(|item| reader.setting(item)),
        status: root.get("status").and_then(|item| reader.status(item)),
        inputs: input_items.iter().filter_map(|item| reader.input(*item)).collect(),
        outputs: root.named("outputs").into_iter().filter_map(|item| reader.output(item, &names)).collect(),
    })
}

struct Reader {
    first_register: u32,
    protocol: Protocol,
}

fn verified(table: &mut Table<'_>) -> bool {
    table.get("verified").and_then(|item| item.flag()).unwrap_or(true)
}

/// A table of names by number, up to `most`.
fn numbered<'a>(table: &mut Table<'a>, key: &'a str, most: u32) -> Vec<(u32, String)> {
    let entry = |item: Item<'_>| {
        let number = item.key().parse().ok().filter(|number| *number <= most);
        let number =
            number.or_else(|| item.refuse_key(format!("this must be a number from 0 to {most}"), "as in 3 = \"name\""));
        Some((number?, item.text()?.to_owned()))
    };
    table.named(key).into_iter().filter_map(entry).collect()
}

impl Reader {
    fn register(&self, table: &mut Table<'_>) -> Option<Register> {
        if self.protocol.is_text() {
            return Some(Register::plain(Bank::Field, table.need("field")?.integer(0..=31)?, Encoding::F32));
        }
        let bank =
            table.get("table").and_then(|item| item.choice(self.protocol.traits().banks)).unwrap_or(Bank::Holding);
        let encoding = table.get("type").and_then(|item| item.choice(&ENCODINGS)).unwrap_or(Encoding::U16);
        let bit = table
            .get("bit")
            .and_then(|item| item.integer(0..=if matches!(encoding, Encoding::U32 | Encoding::I32) { 31 } else { 15 }));
        // A coil is a bit, unless a type says that it takes a whole word, as a timed relay does.
        let is_bit = bank.holds_bits() && !(bank == Bank::Coil && table.has("type") && encoding == Encoding::U16);
        let (encoding, bit) = if is_bit { (Encoding::U16, Some(0)) } else { (encoding, bit) };
        let scale = table.get("scale").and_then(|item| {
            item.number()
                .filter(|scale| *scale != 0.0)
                .or_else(|| item.refuse("scale must be a number other than 0", "1 leaves it as sent"))
        });
        let offset = table.get("offset").and_then(|item| item.number()).unwrap_or(0.0);
        let mut register = Register { bank, address: 0, encoding, bit, scale: scale.unwrap_or(1.0), offset };
        let addresses = match bank {
            Bank::Parameter => 4000,
            _ => self.protocol.traits().registers,
        };
        let last = self.first_register + addresses - u32::from(register.count());
        register.address = (table.need("register")?.integer(self.first_register..=last)? - self.first_register) as u16;
        Some(register)
    }

    fn writable(&self, table: &mut Table<'_>) -> Option<Register> {
        let register = self.register(table)?;
        match (register.bank, register.bit) {
            (Bank::Input | Bank::Discrete, _) => table.refuse("this table cannot be written", "use holding or coil"),
            (Bank::Holding | Bank::Parameter, Some(_)) => {
                table.refuse("one bit of a register cannot be written alone", "write the whole word")
            }
            _ => Some(register),
        }
    }

    fn writes<'a>(&self, table: &mut Table<'a>, key: &'a str) -> Vec<Write> {
        let write = |item: Item<'_>| {
            let mut table = item.table()?;
            if self.protocol.is_text() {
                return item.refuse("this protocol has no registers to write", "remove it");
            }
            let (register, item) = (self.writable(&mut table), table.need("value")?);
            if matches!(key, "arm" | "watchdog") && item.spelling().is_some_and(|text| text.parse::<f64>().is_err()) {
                return Some(Write { register: register?, value: 0.0, variable: Some(item.choice(&VARIABLES)?) });
            }
            let (register, value) = (register?, item.number()?);
            let fits = register.encode(value, ByteOrder::Abcd).map(|_| Write::of(register, value));
            fits.or_else(|| item.refuse(format!("{value} does not fit the register"), "check its type"))
        };
        table.listed(key).into_iter().filter_map(write).collect()
    }

    fn watchdog(&self, item: Item<'_>) -> Option<Watchdog> {
        let mut table = item.table()?;
        table.need("arm");
        Some(Watchdog {
            arm: self.writes(&mut table, "arm"),
            disarm: self.writes(&mut table, "disarm"),
            verified: verified(&mut table),
        })
    }

    fn setting(&self, item: Item<'_>) -> Option<Setting> {
        let mut table = item.table()?;
        Some(Setting {
            codes: numbered(&mut table, "codes", 65_535),
            verified: verified(&mut table),
            register: self.register(&mut table)?,
        })
    }

    fn status(&self, item: Item<'_>) -> Option<Status> {
        let mut table = item.table()?;
        Some(Status {
            healthy: table.get("healthy").and_then(|item| item.integer(0..=u32::MAX)),
            fault_bits: numbered(&mut table, "fault_bits", 31),
            register: self.register(&mut table)?,
        })
    }

    fn input(&self, item: Item<'_>) -> Option<Input> {
        let mut table = item.table()?;
        let register = self.register(&mut table);
        let is_bit = register.is_some_and(|register| register.bit.is_some());
        Some(Input {
            name: item.key().to_owned(),
            unit: table.get("unit").and_then(|item| item.unit()).or(is_bit.then(|| Unit::si(Dimension::NONE))),
            resolution: table.get("resolution").and_then(|item| item.positive(Dimension::NONE)),
            expect: table.get("expect").and_then(|item| self.expectation(item)),
            unit_setting: table.get("unit_setting").and_then(|item| self.setting(item)),
            verified: verified(&mut table),
            register: register?,
        })
    }

    fn expectation(&self, item: Item<'_>) -> Option<Expectation> {
        let mut table = item.table()?;
        let register = self.register(&mut table);
        let values = table.need("values").and_then(|item| item.list()?.iter().map(Item::number).collect());
        let verified = verified(&mut table);
        let otherwise = table.need("otherwise")?.text()?.to_owned();
        Some(Expectation { register: register?, values: values?, otherwise, verified })
    }

    fn output(&self, item: Item<'_>, inputs: &[&str]) -> Option<Output> {
        let mut table = item.table()?;
        let register = self.writable(&mut table);
        let (start, stop) = (self.writes(&mut table, "start"), self.writes(&mut table, "stop"));
        let [position, running] =
            ["position", "running"].map(|key| table.get(key).and_then(|item| item.one_of("input", inputs)));
        let feedback = position.map(Feedback::Position).or(running.map(Feedback::Running));
        let read_back = table.get("read_back").and_then(|item| self.register(&mut item.table()?));
        let watchdog = self.writes(&mut table, "watchdog");
        let unit = table.get("unit").and_then(|item| item.unit());
        let range = table.get("range").map(|item| item.range(Dimension::NONE));
        let name = item.key().to_owned();
        let mut output =
            Output { name, register: register?, read_back, watchdog, unit, range: [0.0, 1.0], start, stop, feedback };
        if output.is_switch() {
            output.unit = Some(Unit::si(Dimension::NONE));
        } else {
            output.range = range.unwrap_or_else(|| table.need("range").and(None))?;
        }
        if !self.protocol.traits().has_outputs {
            return table.refuse("this protocol has no outputs", "remove it");
        }
        if output.range.iter().any(|end| output.register.encode(*end, ByteOrder::Abcd).is_none()) {
            return table.refuse("the range does not fit the register", "check its type and scale");
        }
        Some(output)
    }
}
