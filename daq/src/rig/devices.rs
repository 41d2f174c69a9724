//! `[devices.*]`: the instruments, and how each is reached.

use std::sync::Arc;
use std::time::Duration;

use super::keys;

use labfile::{Document, Item, Place, Table, suggest};
use physics::Dimension;
use protocols::{ByteOrder, Endpoint, LineSettings, Parity, Profile, Rates};

const SOUND_CARD: &str = "sound-card";

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Device {
    pub name: String,
    /// Polls or frames a second.
    pub rate: f64,
    /// How much older a value is than its arrival says, in seconds.
    pub latency: f64,
    /// How long it may be silent before the campaign ends, in seconds.
    pub give_up: f64,
    pub interface: Interface,
    /// Its rate's place in the file, or its own.
    pub(super) place: Place,
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Interface {
    Polled(Polling),
    Sound(SoundCard),
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Polling {
    pub profile: Arc<Profile>,
    pub endpoint: Endpoint,
    pub address: u8,
    pub timeout: Duration,
    /// Where its samples come from, if it sends them unasked.
    pub stream: Option<Endpoint>,
    /// The seconds of silence after which it is to go safe by itself.
    pub watchdog: Option<f64>,
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct SoundCard {
    /// Part of the card's name; `None` for the system's default input.
    pub name: Option<String>,
    /// The peak voltage of a full-scale sample.
    pub full_scale: Option<f64>,
    /// Where `flowloop sim` serves it, in place of a card.
    pub served: Option<Endpoint>,
}

impl Device {
    pub fn polling(&self) -> Option<&Polling> {
        match &self.interface {
            Interface::Polled(polling) => Some(polling),
            Interface::Sound(_) => None,
        }
    }

    /// Whether its samples come by themselves, on its own clock.
    pub fn is_streamed(&self) -> bool {
        self.polling().is_none_or(|polling| polling.stream.is_some())
    }

    /// Whether its samples are handled in blocks and not one by one.
    pub(crate) fn is_fast(&self) -> bool {
        self.is_streamed() && self.rate >= 1e3
    }

    /// How often a bus asks it something. A streaming device is asked only to show that it is there.
    pub(crate) fn poll_rate(&self) -> f64 {
        if self.is_streamed() { 4.0 } else { self.rate }
    }

    /// Its name and where it is, for messages.
    pub(crate) fn label(&self) -> String {
        match self.polling() {
            Some(polling) => {
                let address = polling.profile.protocol.traits().addressing.show(polling.address);
                let address = address.map_or(String::new(), |address| format!("address {address} "));
                match &polling.endpoint {
                    Endpoint::Serial { port, line } => format!("{} ({address}on {port}, {line})", self.name),
                    Endpoint::Tcp(host) => format!("{} ({address}at {host})", self.name),
                }
            }
            None => self.name.clone(),
        }
    }
}

pub(super) fn read(item: Item<'_>, document: &Document) -> Option<Device> {
    let mut table = item.table()?;
    let latency =
        table.read(keys::device::LATENCY).and_then(|item| item.within(Dimension::TIME, 0.0..=0.4)).unwrap_or(0.0);
    let give_up = table.read(keys::device::GIVE_UP).and_then(|item| item.within(Dimension::TIME, 1.0..=86_400.0));
    let profile = table.read(keys::device::PROFILE);
    let (rate_item, rate, interface) = if profile.and_then(|item| item.spelling()).as_deref() == Some(SOUND_CARD) {
        let name = table.read(keys::device::NAME).and_then(|item| item.text()).map(str::to_owned);
        let full_scale = table.read(keys::device::FULL_SCALE).and_then(|item| item.positive(Dimension::VOLTAGE));
        let item = table.read(keys::device::RATE);
        let rate = item.and_then(|item| item.within(Dimension::FREQUENCY, 1e3..=384e3)).unwrap_or(48e3);
        let served = table.read(keys::device::HOST).and_then(host);
        (item, rate.round(), Interface::Sound(SoundCard { name, full_scale, served }))
    } else {
        let (poll, stream) = (table.read(keys::device::POLL), table.read(keys::device::STREAM));
        let polling = polling(&mut table, profile.and_then(|item| load_profile(item, document)))?;
        let rate = match (poll, stream) {
            (Some(_), Some(item)) => {
                item.refuse_key("a device is polled or streamed, not both", "remove poll or stream")
            }
            (_, Some(item)) => stream_rate(item, &polling.profile),
            _ => poll_rate(poll, &polling),
        };
        (poll.or(stream), rate?, Interface::Polled(polling))
    };
    let mut give_up = give_up.unwrap_or(5.0).max(3.0 / rate);
    // Once its watchdog may have acted, its outputs are no longer what the plan set.
    if let Interface::Polled(Polling { watchdog: Some(seconds), .. }) = interface {
        give_up = give_up.min(0.8 * seconds);
    }
    Some(Device {
        name: item.key().to_owned(),
        rate,
        latency,
        give_up,
        interface,
        place: rate_item.unwrap_or(item).place(),
    })
}

fn poll_rate(item: Option<Item<'_>>, polling: &Polling) -> Option<f64> {
    // Several polls must fit into a watchdog's time, so that one may fail.
    let (slowest, fastest) =
        (polling.watchdog.map_or(0.01, |seconds| 4.0 / seconds), polling.profile.max_poll.unwrap_or(1e3));
    item.map_or(Some(fastest.min(5.0)), |item| item.within(Dimension::FREQUENCY, slowest..=fastest))
}

fn stream_rate(item: Item<'_>, profile: &Profile) -> Option<f64> {
    match profile.protocol.traits().streaming.as_ref().map(|streaming| &streaming.rates) {
        Some(Rates::Any(rates)) => item.within(Dimension::FREQUENCY, rates.clone()),
        Some(Rates::Only(rates)) => {
            Some(item.quantity(Dimension::FREQUENCY)?).filter(|rate| rates.contains(rate)).or_else(|| {
                let rates: Vec<String> = rates.iter().map(f64::to_string).collect();
                item.refuse("it cannot stream at this rate", format!("choose from {} Hz", rates.join(", ")))
            })
        }
        None => item.refuse_key("this instrument cannot stream", "use poll"),
    }
}

fn host(item: Item<'_>) -> Option<Endpoint> {
    let host = item.text()?;
    if host.rsplit_once(':').is_none_or(|(name, port)| name.is_empty() || port.parse::<u16>().is_err()) {
        return item.refuse("a host needs a name and a port number", "Modbus TCP is usually at \"name:502\"");
    }
    Some(Endpoint::Tcp(host.to_owned()))
}

/// Moves inputs to the registers that the user's own manual gives.
fn move_registers(items: Vec<Item<'_>>, profile: &mut Profile) {
    for item in items {
        let names = || profile.inputs.iter().map(|input| input.name.as_str());
        let Some(index) = names().position(|name| name == item.key()) else {
            item.refuse_key::<()>(format!("unknown input \"{}\"", item.key()), suggest(item.key(), names()));
            continue;
        };
        let (first, input) = (profile.first_register, &mut profile.inputs[index]);
        let last = first + profile.protocol.traits().registers - 2;
        if let Some(number) = item.integer(first..=last) {
            (input.register.address, input.verified) = ((number - first) as u16, true);
        }
    }
}

fn load_profile(item: Item<'_>, document: &Document) -> Option<Profile> {
    let name = item.text()?;
    let loaded = match Profile::built_in(name) {
        Some(loaded) => loaded,
        None if name.ends_with(".toml") => Profile::load(&item.path()?),
        None => {
            return item
                .refuse(format!("unknown profile \"{name}\""), suggest(name, Profile::names().chain([SOUND_CARD])));
        }
    };
    loaded.map_err(|problems| document.absorb(problems)).ok()
}

fn polling(table: &mut Table<'_>, profile: Option<Profile>) -> Option<Polling> {
    let (port, host) = (table.read(keys::device::PORT), table.read(keys::device::HOST));
    let baud = table.read(keys::device::BAUD).map(|item| item.integer(300..=4_000_000));
    let parity = table.read(keys::device::PARITY).and_then(|item| item.choice(&Parity::NAMES));
    let stop_bits = table.read(keys::device::STOP_BITS).and_then(|item| item.integer(1..=2)).unwrap_or(1);
    let [address, checksum, watchdog, stream_port] =
        [keys::device::ADDRESS, keys::device::CHECKSUM, keys::device::WATCHDOG, keys::device::STREAM_PORT]
            .map(|key| table.read(key));
    let registers = table.named(keys::device::REGISTERS.name);
    let timeout =
        table.read(keys::device::TIMEOUT).and_then(|item| item.within(Dimension::TIME, 0.005..=10.0)).unwrap_or(0.2);
    let byte_order = table.read(keys::device::BYTE_ORDER).and_then(|item| item.choice(&ByteOrder::NAMES));
    let mut profile = profile?;
    profile.byte_order = byte_order.unwrap_or(profile.byte_order);
    let address = address.map(|item| Profile::read_address(profile.protocol, host.is_none(), item));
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
            "remove it; the outputs hold their values if the computer dies",
        ),
        (None, has_one) => has_one.as_ref().map(|_| 10.0),
    };
    move_registers(registers, &mut profile);
    let no_default = |key: &str| format!("this profile has no factory {key}");
    let endpoint = match (port, host) {
        (Some(port), None) => {
            let baud = baud
                .unwrap_or_else(|| profile.baud.or_else(|| table.refuse(no_default("baud rate"), "add baud = ...")));
            let line = LineSettings { baud: baud?, parity: parity.unwrap_or(profile.parity), stop_bits };
            Endpoint::Serial { port: port.text()?.to_owned(), line }
        }
        (None, Some(item)) => self::host(item)?,
        _ => {
            return table.refuse(
                "a device needs either a port or a host",
                "as in port = \"/dev/ttyUSB0\" or host = \"name:502\"",
            );
        }
    };
    let address = address
        .unwrap_or_else(|| profile.address.or_else(|| table.refuse(no_default("address"), "add address = ...")))?;
    let traits = profile.protocol.traits();
    if let (Endpoint::Serial { .. }, Some(message)) = (&endpoint, traits.needs_tcp) {
        return table.refuse(message, "give it a host in place of a port");
    }
    let stream = match (&endpoint, traits.streaming.as_ref().and_then(|streaming| streaming.port)) {
        (Endpoint::Tcp(host), Some(usual)) => {
            let port = stream_port.and_then(|item| item.integer(1..=u16::MAX)).unwrap_or(usual);
            Endpoint::Tcp(format!("{}:{port}", host.rsplit_once(':')?.0))
        }
        _ => endpoint.clone(),
    };
    let (timeout, stream) = (Duration::from_secs_f64(timeout), table.has(keys::device::STREAM.name).then_some(stream));
    Some(Polling { profile: Arc::new(profile), endpoint, address, timeout, stream, watchdog })
}
