//! Reads a profile's TOML.

use std::time::Duration;

use labfile::{Document, Item, Table};
use physics::{Dimension, Unit};

use super::text::{STATUS, TextReader};
use super::{
    Bank, ByteOrder, CodedSetting, Encoding, Expectation, Feedback, Input, Profile, ProfileOutput,
    Protocol, Register, ScanBuffer, Status, Watchdog, Write,
};
use crate::drivers::Values;
use crate::{Parity, Program};

/// The keys that list an input's sentinels, and what each kind stands for.
const SENTINELS: [(&str, f64); 3] = [
    ("sentinels", f64::NAN),
    ("over_range", f64::INFINITY),
    ("under_range", f64::NEG_INFINITY),
];
/// The range of an output whose limits are left to the rig file.
pub(super) const OPEN_RANGE: [f64; 2] = [0.0, 1e6];

pub(super) fn profile(document: &Document) -> Option<Profile> {
    let mut root = document.root();
    let first_register = root
        .get("first_register")
        .and_then(|item| item.integer(0..=400_001))
        .unwrap_or(0);
    let protocol = root
        .get("protocol")
        .and_then(|item| item.choice(&Protocol::by_name()))
        .unwrap_or(Protocol::Modbus);
    let traits = protocol.traits();
    let source = document.source();
    let input_items = root.named("inputs");
    let output_items = root.named("outputs");
    let names: Vec<&str> = input_items.iter().map(Item::key).collect();
    let all_names = input_items.iter().chain(&output_items).map(Item::key);
    let text = (traits.values == Values::Patterns).then(|| TextReader::new(&mut root, all_names));
    let mut reader = Reader {
        first_register,
        protocol,
        text,
        fields: 0,
    };
    let inputs = input_items
        .iter()
        .filter_map(|item| reader.input(*item))
        .collect();
    let outputs: Vec<ProfileOutput> = output_items
        .iter()
        .filter_map(|item| reader.output(*item, &names))
        .collect();
    let status = root.get("status").and_then(|item| reader.status(item));
    let is_program = traits.values == Values::Named;
    let program = is_program
        .then(|| Program::read(root.get("command")?, &source.path))
        .flatten();
    let watchdog = match is_program {
        true => (!outputs.is_empty()).then(program_watchdog),
        false => root.get("watchdog").and_then(|item| reader.watchdog(item)),
    };
    let (setup, expect) = settings(&mut reader, &mut root);
    let is_generic = traits.values.is_generic();
    let address = root
        .get("address")
        .and_then(|item| Profile::read_address(protocol, false, item));
    let mut profile = Profile {
        source,
        description: root
            .get("description")
            .and_then(|item| item.text())
            .unwrap_or_default()
            .to_owned(),
        protocol,
        checksum: false,
        max_poll: root
            .get("max_poll")
            .and_then(|item| item.positive(Dimension::FREQUENCY)),
        address: address.or(is_generic.then_some(0)),
        baud: root
            .get("baud")
            .and_then(|item| item.integer(300..=4_000_000))
            .or(is_generic.then_some(9600)),
        parity: root
            .get("parity")
            .and_then(|item| item.variant())
            .unwrap_or(Parity::None),
        reply_delay: duration(root.get("reply_delay"), 10.0).unwrap_or(Duration::from_millis(5)),
        byte_order: root
            .get("byte_order")
            .and_then(|item| item.variant())
            .unwrap_or(ByteOrder::Abcd),
        first_register,
        setup,
        expect,
        zero: reader.writes(&mut root, "zero"),
        watchdog,
        byte_order_setting: root
            .get("byte_order_setting")
            .and_then(|item| reader.setting(item)),
        status,
        inputs,
        outputs,
        request_gap: Duration::ZERO,
        startup: Duration::from_secs(if is_program { 10 } else { 0 }),
        writes_multiple: false,
        rtu_over_tcp: false,
        scan_buffer: traits
            .is_modbus
            .then(|| reader.scan_buffer(root.get("scan_buffer")?))
            .flatten(),
        dialogue: reader.text.map(|text| text.dialogue).unwrap_or_default(),
        program,
    };
    profile.read_manners(["request_gap", "startup", "write_function"].map(|key| root.get(key)));
    Some(profile)
}

/// What is written when the instrument is opened, and what is then expected of it.
fn settings(reader: &mut Reader, root: &mut Table<'_>) -> (Vec<Write>, Vec<Expectation>) {
    match reader.text {
        Some(_) => Default::default(),
        None => (
            reader.writes(root, "setup"),
            root.listed("expect")
                .into_iter()
                .filter_map(|item| reader.expectation(item))
                .collect(),
        ),
    }
}

/// A program is told its watchdog's time when it is greeted.
fn program_watchdog() -> Watchdog {
    Watchdog {
        arm: Vec::new(),
        disarm: Vec::new(),
        verified: true,
    }
}

impl Profile {
    /// Reads `request_gap`, `startup` and `write_function`, which a profile or a rig file may give.
    pub fn read_manners(&mut self, [request_gap, startup, write_function]: [Option<Item<'_>>; 3]) {
        let traits = self.protocol.traits();
        self.request_gap = duration(request_gap, 5.0).unwrap_or(self.request_gap);
        let startup = startup.and_then(|item| match traits.values.is_generic() {
            true => duration(Some(item), 120.0),
            false => item.refuse_key(
                "only a text instrument or a program has this setting",
                "remove it",
            ),
        });
        self.startup = startup.unwrap_or(self.startup);
        let writes_multiple = write_function.and_then(|item| match item.spelling().as_deref() {
            _ if !traits.is_modbus => {
                item.refuse_key("only a Modbus device has this setting", "remove it")
            }
            Some(function @ ("6" | "16")) => Some(function == "16"),
            _ => item.refuse(
                "write_function is 6 or 16",
                "use 16 for a device that lacks function 6",
            ),
        });
        self.writes_multiple = writes_multiple.unwrap_or(self.writes_multiple);
    }
}

struct Reader<'a> {
    first_register: u32,
    protocol: Protocol,
    text: Option<TextReader<'a>>,
    /// How many fields have been given out, where they are not numbered in the file.
    fields: u16,
}

fn duration(item: Option<Item<'_>>, most: f64) -> Option<Duration> {
    item?
        .within(Dimension::TIME, 0.0..=most)
        .map(Duration::from_secs_f64)
}

fn scale_and_offset(table: &mut Table<'_>) -> (f64, f64) {
    let scale = table.get("scale").and_then(|item| {
        item.number()
            .filter(|scale| *scale != 0.0)
            .or_else(|| item.refuse("scale must be a number other than 0", "1 leaves it as sent"))
    });
    (
        scale.unwrap_or(1.0),
        table
            .get("offset")
            .and_then(|item| item.number())
            .unwrap_or(0.0),
    )
}

fn verified(table: &mut Table<'_>) -> bool {
    table
        .get("verified")
        .and_then(|item| item.flag())
        .unwrap_or(true)
}

/// A table of names by number, up to `most`.
fn numbered<'a>(table: &mut Table<'a>, key: &'a str, most: u32) -> Vec<(u32, String)> {
    let entry = |item: Item<'_>| {
        let number = item.key().parse().ok().filter(|number| *number <= most);
        let number = number.or_else(|| {
            item.refuse_key(
                format!("this must be a number from 0 to {most}"),
                "as in 3 = \"name\"",
            )
        });
        Some((number?, item.text()?.to_owned()))
    };
    table.named(key).into_iter().filter_map(entry).collect()
}

impl Reader<'_> {
    /// Where the value of an input, an output or the status is.
    fn own_register(&mut self, table: &mut Table<'_>, is_written: bool) -> Option<Register> {
        if !self.protocol.traits().values.is_generic() {
            return if is_written {
                self.writable(table)
            } else {
                self.register(table)
            };
        }
        let is_switch = table
            .get("switch")
            .and_then(|item| item.flag())
            .unwrap_or(false);
        let (scale, offset) = scale_and_offset(table);
        let address = self.fields;
        self.fields = self.fields.checked_add(1)?;
        Some(Register {
            bit: is_switch.then_some(0),
            scale,
            offset,
            ..Register::plain(Bank::Field, address, Encoding::F32)
        })
    }

    fn register(&self, table: &mut Table<'_>) -> Option<Register> {
        if self.protocol.traits().values.is_generic() {
            return table.refuse("this protocol has no registers", "remove it");
        }
        if self.protocol.is_text() {
            return Some(Register::plain(
                Bank::Field,
                table.need("field")?.integer(0..=31)?,
                Encoding::F32,
            ));
        }
        let bank = table
            .get("table")
            .and_then(|item| item.choice(self.protocol.traits().banks))
            .unwrap_or(Bank::Holding);
        let encoding = table
            .get("type")
            .and_then(|item| item.variant())
            .unwrap_or(Encoding::U16);
        let bit = table.get("bit").and_then(|item| {
            item.integer(
                0..=if matches!(encoding, Encoding::U32 | Encoding::I32) {
                    31
                } else {
                    15
                },
            )
        });
        // A coil is a bit, unless a type says that it takes a whole word, as a timed relay does.
        let is_bit = bank.holds_bits()
            && !(bank == Bank::Coil && table.has("type") && encoding == Encoding::U16);
        let (encoding, bit) = if is_bit {
            (Encoding::U16, Some(0))
        } else {
            (encoding, bit)
        };
        let (scale, offset) = scale_and_offset(table);
        let mut register = Register {
            bank,
            address: 0,
            encoding,
            bit,
            scale,
            offset,
        };
        if register.count() > 2 && !self.protocol.traits().is_modbus {
            return table.refuse("this protocol has no 64-bit values", "use another type");
        }
        let addresses = match bank {
            Bank::Parameter => 4000,
            _ => self.protocol.traits().registers,
        };
        let last = self.first_register + addresses - u32::from(register.count());
        register.address = (table
            .need("register")?
            .integer(self.first_register..=last)?
            - self.first_register) as u16;
        Some(register)
    }

    fn writable(&self, table: &mut Table<'_>) -> Option<Register> {
        let register = self.register(table)?;
        match (register.bank, register.bit) {
            (Bank::Input | Bank::Discrete, _) => {
                table.refuse("this table cannot be written", "use holding or coil")
            }
            (Bank::Holding | Bank::Parameter, Some(_)) => table.refuse(
                "one bit of a register cannot be written alone",
                "write the whole word",
            ),
            _ => Some(register),
        }
    }

    fn writes<'a>(&self, table: &mut Table<'a>, key: &'a str) -> Vec<Write> {
        let write = |item: Item<'_>| {
            let mut table = item.table()?;
            if self.protocol.is_text() {
                return item.refuse("this protocol has no registers to write", "remove it");
            }
            let after = duration(table.get("after"), 1.0).unwrap_or_default();
            let register = self.writable(&mut table);
            let item = table.need("value")?;
            if matches!(key, "arm" | "watchdog")
                && item
                    .spelling()
                    .is_some_and(|text| text.parse::<f64>().is_err())
            {
                return Some(Write {
                    register: register?,
                    value: 0.0,
                    variable: Some(item.variant()?),
                    after,
                });
            }
            let register = register?;
            let value = item.number()?;
            let fits = register.encode(value, ByteOrder::Abcd).map(|_| Write {
                after,
                ..Write::of(register, value)
            });
            fits.or_else(|| {
                item.refuse(
                    format!("{value} does not fit the register"),
                    "check its type",
                )
            })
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

    fn setting(&self, item: Item<'_>) -> Option<CodedSetting> {
        let mut table = item.table()?;
        Some(CodedSetting {
            codes: numbered(&mut table, "codes", 65_535),
            verified: verified(&mut table),
            register: self.register(&mut table)?,
        })
    }

    fn scan_buffer(&self, item: Item<'_>) -> Option<ScanBuffer> {
        let mut table = item.table()?;
        let first = self.first_register;
        let reply_delay = duration(table.need("reply_delay"), 10.0);
        let [list, data] = ["list", "data"]
            .map(|key| Some((table.need(key)?.integer(first..=first + 65_000)? - first) as u16));
        Some(ScanBuffer {
            slots: table.need("slots")?.integer(1..=60)?,
            list: list?,
            data: data?,
            reply_delay: reply_delay?,
        })
    }

    fn status(&mut self, item: Item<'_>) -> Option<Status> {
        let mut table = item.table()?;
        if self.protocol.traits().values == Values::Named {
            return item.refuse_key("a program reports its faults itself", "remove it");
        }
        let is_read = self
            .text
            .as_mut()
            .is_none_or(|text| text.input(STATUS, &mut table, &[]).is_some());
        Some(Status {
            healthy: table
                .get("healthy")
                .and_then(|item| item.integer(0..=u32::MAX)),
            fault_bits: numbered(&mut table, "fault_bits", 31),
            notices: numbered(&mut table, "notices", u32::MAX),
            register: self.own_register(&mut table, false).filter(|_| is_read)?,
        })
    }

    fn input(&mut self, item: Item<'_>) -> Option<Input> {
        let mut table = item.table()?;
        let register = self.own_register(&mut table, false);
        let listed = SENTINELS
            .iter()
            .filter_map(|(key, meaning)| Some((table.get(key)?.one_or_more(), *meaning)));
        let (lines, numbers): (Vec<_>, Vec<_>) = listed
            .flat_map(|(items, meaning)| items.into_iter().map(move |item| (item, meaning)))
            .partition(|(item, _)| item.is_text() && self.text.is_some());
        let sentinel = |(item, meaning): (Item<'_>, f64)| {
            let value = register?.value_when_sent(item.number()?);
            Some((
                value.or_else(|| {
                    item.refuse(
                        "this does not fit the register",
                        "give the number as it is sent",
                    )
                })?,
                meaning,
            ))
        };
        let is_read = self
            .text
            .as_mut()
            .is_none_or(|text| text.input(item.key(), &mut table, &lines).is_some());
        let is_bit = register.is_some_and(|register| register.bit.is_some());
        Some(Input {
            name: item.key().to_owned(),
            unit: table
                .get("unit")
                .and_then(|item| item.unit())
                .or(is_bit.then(|| Unit::si(Dimension::NONE))),
            resolution: table
                .get("resolution")
                .and_then(|item| item.positive(Dimension::NONE)),
            expect: table.get("expect").and_then(|item| self.expectation(item)),
            unit_setting: table
                .get("unit_setting")
                .and_then(|item| self.setting(item)),
            verified: verified(&mut table),
            sentinels: numbers.into_iter().filter_map(sentinel).collect(),
            register: register.filter(|_| is_read)?,
        })
    }

    fn expectation(&self, item: Item<'_>) -> Option<Expectation> {
        let mut table = item.table()?;
        let register = self.register(&mut table);
        let values = table
            .need("values")
            .and_then(|item| item.list()?.iter().map(Item::number).collect());
        let verified = verified(&mut table);
        let otherwise = table.need("otherwise")?.text()?.to_owned();
        Some(Expectation {
            register: register?,
            values: values?,
            otherwise,
            verified,
        })
    }

    fn output(&mut self, item: Item<'_>, inputs: &[&str]) -> Option<ProfileOutput> {
        let mut table = item.table()?;
        let is_read = self
            .text
            .as_mut()
            .is_none_or(|text| text.output(item.key(), &mut table).is_some());
        let register = self.own_register(&mut table, true).filter(|_| is_read);
        let start = self.writes(&mut table, "start");
        let stop = self.writes(&mut table, "stop");
        let [position, running] = ["position", "running"]
            .map(|key| table.get(key).and_then(|item| item.one_of("input", inputs)));
        if let Some(text) = &self.text
            && let Some(input) = position.or(running)
        {
            if text
                .dialogue
                .queries
                .get(input)
                .is_some_and(super::Query::is_unasked)
            {
                table.refuse::<()>(
                    "position and running need an input that is asked for",
                    "give that input a request",
                );
            }
            _ = position.map(|_| table.need("range"));
        }
        let feedback = position
            .map(Feedback::Position)
            .or(running.map(Feedback::Running));
        let read_back = table
            .get("read_back")
            .and_then(|item| self.register(&mut item.table()?));
        let watchdog = self.writes(&mut table, "watchdog");
        let unit = table.get("unit").and_then(|item| item.unit());
        let range = table.get("range").map(|item| item.range(Dimension::NONE));
        let name = item.key().to_owned();
        let mut output = ProfileOutput {
            name,
            register: register?,
            read_back,
            watchdog,
            unit,
            range: [0.0, 1.0],
            start,
            stop,
            feedback,
        };
        if output.is_switch() {
            output.unit = Some(Unit::si(Dimension::NONE));
        } else if range.is_none() && self.text.is_some() {
            output.range = OPEN_RANGE;
        } else {
            output.range = range.unwrap_or_else(|| table.need("range").and(None))?;
        }
        if !self.protocol.traits().has_outputs {
            return table.refuse("this protocol has no outputs", "remove it");
        }
        if output
            .range
            .iter()
            .any(|end| output.register.encode(*end, ByteOrder::Abcd).is_none())
        {
            return table.refuse(
                "the range does not fit the register",
                "check its type and scale",
            );
        }
        Some(output)
    }
}
