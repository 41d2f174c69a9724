//! How a device on a bus is reached: its port, host or program, and what the rig file changes of its profile.

use std::sync::Arc;
use std::time::Duration;

use labfile::{Document, Item, Table, suggest};
use physics::Dimension;
use protocols::{Endpoint, LineSettings, Profile, Program, Route, Values};

use crate::{Polling, keys};

/// Whether each is RTU.
pub(crate) const FRAMINGS: [(&str, bool); 2] = [("tcp", false), ("rtu", true)];

pub(crate) fn host(item: Item<'_>) -> Option<Endpoint> {
    let host = item.text()?;
    if host
        .rsplit_once(':')
        .is_none_or(|(name, port)| name.is_empty() || port.parse::<u16>().is_err())
    {
        return item.refuse(
            "a host needs a name and a port number",
            "Modbus TCP is usually at \"name:502\"",
        );
    }
    Some(Endpoint::Tcp(host.to_owned()))
}

/// Moves inputs to the registers that the user's own manual gives.
fn move_registers(items: Vec<Item<'_>>, profile: &mut Profile) {
    for item in items {
        if profile.protocol.traits().values.is_generic() {
            item.refuse_key::<()>("this profile has no registers", "remove it");
            continue;
        }
        let names = || profile.inputs.iter().map(|input| input.name.as_str());
        let Some(index) = names().position(|name| name == item.key()) else {
            item.refuse_key::<()>(
                format!("unknown input \"{}\"", item.key()),
                suggest(item.key(), names()),
            );
            continue;
        };
        let first = profile.first_register;
        let input = &mut profile.inputs[index];
        let last =
            first + profile.protocol.traits().registers - u32::from(input.register.count().max(2));
        if let Some(number) = item.integer(first..=last) {
            input.register.address = (number - first) as u16;
            input.verified = true;
        }
    }
}

pub(crate) fn polling(
    name: &str,
    table: &mut Table<'_>,
    profile: Option<Profile>,
    document: &Document,
) -> Option<Polling> {
    let port = table.read(keys::device::PORT);
    let host = table.read(keys::device::HOST);
    let line = GivenLine::read(table);
    let [address, checksum, watchdog, stream_port] = [
        keys::device::ADDRESS,
        keys::device::CHECKSUM,
        keys::device::WATCHDOG,
        keys::device::STREAM_PORT,
    ]
    .map(|key| table.read(key));
    let registers = table.named(keys::device::REGISTERS.name);
    let timeout = table
        .read(keys::device::TIMEOUT)
        .and_then(|item| item.within(Dimension::TIME, 0.005..=10.0));
    let manners = [
        keys::device::REQUEST_GAP,
        keys::device::STARTUP,
        keys::device::WRITE_FUNCTION,
    ]
    .map(|key| table.read(key));
    let [command, framing] =
        [keys::device::COMMAND, keys::device::FRAMING].map(|key| table.read(key));
    let checks_settings = table
        .read(keys::device::CHECK_SETTINGS)
        .and_then(|item| item.flag())
        .unwrap_or(true);
    let byte_order = table
        .read(keys::device::BYTE_ORDER)
        .and_then(|item| item.variant());
    let mut profile = profile?;
    profile.byte_order = byte_order.unwrap_or(profile.byte_order);
    profile.read_manners(manners);
    let traits = profile.protocol.traits();
    profile.rtu_over_tcp = framing.and_then(|item| is_rtu(item, &profile, host.is_some()))
        == Some(true)
        && host.is_some();
    let address = address.map(|item| {
        Profile::read_address(
            profile.protocol,
            host.is_none() || profile.rtu_over_tcp,
            item,
        )
    });
    let program = match command {
        Some(item) => Some(program(item, &profile, port.or(host).is_some(), document)?),
        None if port.or(host).is_none() => profile.program.clone(),
        None => None,
    };
    profile.checksum = match checksum {
        Some(item) if !profile.protocol.traits().has_optional_checksum => {
            item.refuse_key("only an ADAM module has this setting", "remove it")?
        }
        item => item.and_then(|item| item.flag()).unwrap_or(false),
    };
    let watchdog = watchdog_time(watchdog, &profile);
    move_registers(registers, &mut profile);

    let endpoint = match (port, host) {
        (Some(port), None) => Endpoint::Serial {
            line: line.or_of(&profile, table)?,
            port: port.text()?.to_owned(),
        },
        (None, Some(item)) => self::host(item)?,
        // Its pipes are like a connection: they have no line settings, and serve one device.
        _ if program.is_some() => Endpoint::Tcp(format!("the program of {name}")),
        (None, None) if traits.values == Values::Named => {
            return table.refuse(
                "a program needs a command",
                "as in command = [\"python3\", \"driver.py\"]",
            );
        }
        _ => {
            return table.refuse(
                "a device needs either a port or a host",
                "as in port = \"/dev/ttyUSB0\" or host = \"name:502\"",
            );
        }
    };
    let address = address.unwrap_or_else(|| {
        profile
            .address
            .or_else(|| table.refuse("this profile has no factory address", "add address = ..."))
    })?;
    if let (Endpoint::Serial { .. }, Some(message)) = (&endpoint, traits.needs_tcp) {
        return table.refuse(message, "give it a host in place of a port");
    }
    let stream = stream_endpoint(&endpoint, &profile, stream_port)?;
    // Lines that come unasked are timed by their arrival, and not by their count.
    let stream =
        (table.has(keys::device::STREAM.name) && !profile.sends_unasked()).then_some(stream);
    let timeout = timeout.map_or(traits.usual_timeout, Duration::from_secs_f64);
    Some(Polling {
        profile: Arc::new(profile),
        endpoint,
        address,
        timeout,
        stream,
        watchdog,
        program,
        checks_settings,
    })
}

/// Where a stream would come from, which may be another port of the same host.
fn stream_endpoint(
    endpoint: &Endpoint,
    profile: &Profile,
    stream_port: Option<Item<'_>>,
) -> Option<Endpoint> {
    let traits = profile.protocol.traits();
    let stream = match (
        endpoint,
        traits.streaming.as_ref().map(|streaming| &streaming.route),
    ) {
        (Endpoint::Tcp(host), Some(Route::Port(usual, _))) => {
            let port = stream_port
                .and_then(|item| item.integer(1..=u16::MAX))
                .unwrap_or(*usual);
            Endpoint::Tcp(format!("{}:{port}", host.rsplit_once(':')?.0))
        }
        _ => endpoint.clone(),
    };
    Some(stream)
}

fn watchdog_time(watchdog: Option<Item<'_>>, profile: &Profile) -> Option<f64> {
    match (watchdog, &profile.watchdog) {
        (Some(item), _) if matches!(item.spelling().as_deref(), Some("off" | "false")) => None,
        (Some(item), Some(_)) => item.within(Dimension::TIME, 1.0..=60.0).map(f64::round),
        (Some(item), None) => item.refuse_key(
            "this profile has no watchdog",
            "remove it; the outputs keep their values if the computer fails",
        ),
        (None, has_one) => has_one.as_ref().map(|_| 10.0),
    }
}

fn program(
    item: Item<'_>,
    profile: &Profile,
    has_port: bool,
    document: &Document,
) -> Option<Program> {
    if profile.protocol.traits().values != Values::Named {
        return item.refuse_key(
            "this profile is not that of a program",
            "give it protocol = \"program\", or remove command",
        );
    }
    if has_port {
        return item.refuse_key("a device has one of command, port and host", "remove one");
    }
    Program::read(item, &document.source().path)
}

/// The settings of a serial port, as far as the rig file gives them.
struct GivenLine {
    /// `Some(None)` for a mistake.
    baud: Option<Option<u32>>,
    parity: Option<protocols::Parity>,
    stop_bits: u8,
}

impl GivenLine {
    fn read(table: &mut Table<'_>) -> Self {
        Self {
            baud: table
                .read(keys::device::BAUD)
                .map(|item| item.integer(300..=4_000_000)),
            parity: table
                .read(keys::device::PARITY)
                .and_then(|item| item.variant()),
            stop_bits: table
                .read(keys::device::STOP_BITS)
                .and_then(|item| item.integer(1..=2))
                .unwrap_or(1),
        }
    }

    fn or_of(self, profile: &Profile, table: &Table<'_>) -> Option<LineSettings> {
        let baud = match (self.baud, profile.baud) {
            (Some(given), _) => given?,
            (None, Some(factory)) => factory,
            (None, None) => {
                table.refuse("this profile has no factory baud rate", "add baud = ...")?
            }
        };
        Some(LineSettings {
            baud,
            parity: self.parity.unwrap_or(profile.parity),
            stop_bits: self.stop_bits,
        })
    }
}

fn is_rtu(item: Item<'_>, profile: &Profile, has_host: bool) -> Option<bool> {
    let traits = profile.protocol.traits();
    match item.choice(&FRAMINGS)? {
        _ if !traits.is_modbus || traits.needs_tcp.is_some() => {
            item.refuse_key("only a Modbus device has this setting", "remove it")
        }
        false if !has_host => item.refuse(
            "a serial port carries RTU frames",
            "remove framing, or give a host",
        ),
        is_rtu => Some(is_rtu),
    }
}
