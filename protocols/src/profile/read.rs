//! Reads a profile's TOML.

use std::time::Duration;

use labfile::{Document, Item, Table};
use physics::{Dimension, Unit};

use super::{Bank, ByteOrder, Encoding, Expectation, Feedback, Input, Output, Profile, Register, Status, Write};
use crate::Parity;

const BANKS: [(&str, Bank); 4] =
    [("holding", Bank::Holding), ("input", Bank::Input), ("coil", Bank::Coil), ("discrete", Bank::Discrete)];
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
    let reader = Reader { first_register };
    let input_items = root.named("inputs");
    let names: Vec<&str> = input_items.iter().map(Item::key).collect();
    let delay = root.get("reply_delay").and_then(|item| item.within(Dimension::TIME, 0.0..=10.0));
    Some(Profile {
        source: document.source(),
        description: root.get("description").and_then(|item| item.text()).unwrap_or_default().to_owned(),
        address: root.get("address").and_then(|item| item.integer(0..=255)),
        baud: root.get("baud").and_then(|item| item.integer(300..=4_000_000)),
        parity: root.get("parity").and_then(|item| item.choice(&Parity::NAMES)).unwrap_or(Parity::None),
        reply_delay: Duration::from_secs_f64(delay.unwrap_or(0.005)),
        byte_order: root.get("byte_order").and_then(|item| item.choice(&ByteOrder::NAMES)).unwrap_or(ByteOrder::Abcd),
        first_register,
        setup: reader.writes(&mut root, "setup"),
        status: root.get("status").and_then(|item| reader.status(item)),
        inputs: input_items.iter().filter_map(|item| reader.input(*item)).collect(),
        outputs: root.named("outputs").into_iter().filter_map(|item| reader.output(item, &names)).collect(),
    })
}

struct Reader {
    first_register: u32,
}

impl Reader {
    fn register(&self, table: &mut Table<'_>, banks: &[(&str, Bank)]) -> Option<Register> {
        let bank = table.get("table").and_then(|item| item.choice(banks)).unwrap_or(Bank::Holding);
        let encoding = table.get("type").and_then(|item| item.choice(&ENCODINGS)).unwrap_or(Encoding::U16);
        let bit = table.get("bit").and_then(|item| item.integer(0..=15));
        let encoding = if bank.holds_bits() { Encoding::Bit(0) } else { bit.map_or(encoding, Encoding::Bit) };
        let scale = table.get("scale").and_then(|item| {
            item.number()
                .filter(|scale| *scale != 0.0)
                .or_else(|| item.refuse("scale must be a number other than 0", "1 leaves it as sent"))
        });
        let offset = table.get("offset").and_then(|item| item.number()).unwrap_or(0.0);
        let mut register = Register { bank, address: 0, encoding, scale: scale.unwrap_or(1.0), offset };
        let last = self.first_register + 65_536 - u32::from(register.count());
        register.address = (table.need("register")?.integer(self.first_register..=last)? - self.first_register) as u16;
        Some(register)
    }

    fn writable(&self, table: &mut Table<'_>) -> Option<Register> {
        let register = self.register(table, &[BANKS[0], BANKS[2]])?;
        if register.bank == Bank::Holding && matches!(register.encoding, Encoding::Bit(_)) {
            return table.refuse("one bit of a register cannot be written alone", "write the whole word");
        }
        Some(register)
    }

    fn writes<'a>(&self, table: &mut Table<'a>, key: &'a str) -> Vec<Write> {
        let write = |item: Item<'_>| {
            let mut table = item.table()?;
            let (register, item) = (self.writable(&mut table), table.need("value")?);
            let (register, value) = (register?, item.number()?);
            let fits = register.encode(value, ByteOrder::Abcd).map(|_| Write { register, value });
            fits.or_else(|| item.refuse(format!("{value} does not fit the register"), "check its type"))
        };
        table.listed(key).into_iter().filter_map(write).collect()
    }

    fn status(&self, item: Item<'_>) -> Option<Status> {
        let mut table = item.table()?;
        let named_bit = |item: Item<'_>| {
            let bit = item.key().parse().ok().filter(|bit| *bit < 32);
            Some((
                bit.or_else(|| item.refuse_key("a bit is a number from 0 to 31", "as in 3 = \"fault\""))?,
                item.text()?.to_owned(),
            ))
        };
        Some(Status {
            healthy: table.get("healthy").and_then(|item| item.integer(0..=u32::MAX)),
            fault_bits: table.named("fault_bits").into_iter().filter_map(named_bit).collect(),
            register: self.register(&mut table, &BANKS)?,
        })
    }

    fn input(&self, item: Item<'_>) -> Option<Input> {
        let mut table = item.table()?;
        let register = self.register(&mut table, &BANKS);
        let is_bit = register.is_some_and(|register| matches!(register.encoding, Encoding::Bit(_)));
        Some(Input {
            name: item.key().to_owned(),
            unit: table.get("unit").and_then(|item| item.unit()).or(is_bit.then(|| Unit::si(Dimension::NONE))),
            resolution: table.get("resolution").and_then(|item| item.positive(Dimension::NONE)),
            expect: table.get("expect").and_then(|item| self.expectation(item)),
            verified: table.get("verified").and_then(|item| item.flag()).unwrap_or(true),
            register: register?,
        })
    }

    fn expectation(&self, item: Item<'_>) -> Option<Expectation> {
        let mut table = item.table()?;
        let register = self.register(&mut table, &BANKS);
        let values = table.need("values").and_then(|item| item.list()?.iter().map(Item::number).collect());
        let otherwise = table.need("otherwise")?.text()?.to_owned();
        Some(Expectation { register: register?, values: values?, otherwise })
    }

    fn output(&self, item: Item<'_>, inputs: &[&str]) -> Option<Output> {
        let mut table = item.table()?;
        let register = self.writable(&mut table);
        let (start, stop) = (self.writes(&mut table, "start"), self.writes(&mut table, "stop"));
        let [position, running] =
            ["position", "running"].map(|key| table.get(key).and_then(|item| item.one_of("input", inputs)));
        let feedback = position.map(Feedback::Position).or(running.map(Feedback::Running));
        let unit = table.get("unit").and_then(|item| item.unit()).unwrap_or(Unit::si(Dimension::NONE));
        let range = match register {
            Some(Register { bank: Bank::Coil, .. }) => [0.0, 1.0],
            _ => table.need("range")?.range(Dimension::NONE)?,
        };
        let register = register?;
        if range.iter().any(|end| register.encode(*end, ByteOrder::Abcd).is_none()) {
            return table.refuse("the range does not fit the register", "check its type and scale");
        }
        Some(Output { name: item.key().to_owned(), register, unit, range, start, stop, feedback })
    }
}
