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
    let baud = table
        .read(keys::device::BAUD)
        .map(|item| item.integer(300..=4_000_000));
    let parity = table
        .read(keys::device::PARITY)
        .and_then(|item| item.variant());
    let stop_bits = table
        .read(keys::device::STOP_BITS)
        .and_then(|item| item.integer(1..=2))
        .unwrap_or(1);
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
    let is_rtu = framing.and_then(|item| match item.choice(&FRAMINGS)? {
        _ if !traits.is_modbus || traits.needs_tcp.is_some() => {
            item.refuse_key("only a Modbus device has this setting", "remove it")
        }
        false if host.is_none() => item.refuse(
            "a serial port carries RTU frames",
            "remove framing, or give a host",
        ),
        is_rtu => Some(is_rtu),
    });
    profile.rtu_over_tcp = is_rtu == Some(true) && host.is_some();
    let address = address.map(|item| {
        Profile::read_address(
            profile.protocol,
            host.is_none() || profile.rtu_over_tcp,
            item,
        )
    });
    let program = match command {
        Some(item) if traits.values != Values::Named => item.refuse_key(
            "this profile is not that of a program",
            "give it protocol = \"program\", or remove command",
        )?,
        Some(item) if port.or(host).is_some() => {
            item.refuse_key("a device has one of command, port and host", "remove one")?
        }
        Some(item) => Some(Program::read(item, &document.source().path)?),
        None => profile.program.clone().filter(|_| port.or(host).is_none()),
    };
    profile.checksum = match checksum {
        Some(item) if !profile.protocol.traits().has_optional_checksum => {
            item.refuse_key("only an ADAM module has this setting", "remove it")?
        }
        item => item.and_then(|item| item.flag()).unwrap_or(false),
    };
    let watchdog = match (watchdog, &profile.watchdog) {
        (Some(item), _) if matches!(item.spelling().as_deref(), Some("off" | "false")) => None,
        (Some(item), Some(_)) => item.within(Dimension::TIME, 1.0..=60.0).map(f64::round),
        (Some(item), None) => item.refuse_key(
            "this profile has no watchdog",
            "remove it; the outputs keep their values if the computer fails",
        ),
        (None, has_one) => has_one.as_ref().map(|_| 10.0),
    };
    move_registers(registers, &mut profile);
    let no_default = |key: &str| format!("this profile has no factory {key}");
    let endpoint = match (port, host) {
        (Some(port), None) => {
            let baud = baud.unwrap_or_else(|| {
                profile
                    .baud
                    .or_else(|| table.refuse(no_default("baud rate"), "add baud = ..."))
            });
            let line = LineSettings {
                baud: baud?,
                parity: parity.unwrap_or(profile.parity),
                stop_bits,
            };
            Endpoint::Serial {
                port: port.text()?.to_owned(),
                line,
            }
        }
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
            .or_else(|| table.refuse(no_default("address"), "add address = ..."))
    })?;
    if let (Endpoint::Serial { .. }, Some(message)) = (&endpoint, traits.needs_tcp) {
        return table.refuse(message, "give it a host in place of a port");
    }
    let stream = match (
        &endpoint,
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
