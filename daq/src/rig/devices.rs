//! `[devices.*]`: the instruments, and how each is reached.

use std::sync::Arc;
use std::time::Duration;

use labfile::{Document, Item, Place, Table, suggest};
use physics::Dimension;
use protocols::{ByteOrder, Endpoint, LineSettings, Parity, Profile};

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
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct SoundCard {
    /// Part of the card's name; `None` for the system's default input.
    pub name: Option<String>,
    /// The peak voltage of a full-scale sample.
    pub full_scale: Option<f64>,
}

impl Device {
    pub fn polling(&self) -> Option<&Polling> {
        match &self.interface {
            Interface::Polled(polling) => Some(polling),
            Interface::Sound(_) => None,
        }
    }

    /// Its name and where it is, for messages.
    pub(crate) fn label(&self) -> String {
        match self.polling() {
            Some(Polling { endpoint: endpoint @ Endpoint::Serial { line, .. }, address, .. }) => {
                format!("{} (address {address} on {endpoint}, {line})", self.name)
            }
            Some(Polling { endpoint, address, .. }) => format!("{} (address {address} at {endpoint})", self.name),
            None => self.name.clone(),
        }
    }
}

pub(super) fn read(item: Item<'_>, document: &Document) -> Option<Device> {
    let mut table = item.table()?;
    let latency = table.get("latency").and_then(|item| item.within(Dimension::TIME, 0.0..=0.4)).unwrap_or(0.0);
    let give_up = table.get("give_up").and_then(|item| item.within(Dimension::TIME, 1.0..=86_400.0));
    let profile = table.need("profile");
    let (rate_item, rate, interface) = if profile.and_then(|item| item.spelling()).as_deref() == Some(SOUND_CARD) {
        let name = table.get("name").and_then(|item| item.text()).map(str::to_owned);
        let full_scale = table.get("full_scale").and_then(|item| item.positive(Dimension::VOLTAGE));
        let item = table.get("rate");
        let rate = item.and_then(|item| item.within(Dimension::FREQUENCY, 1e3..=384e3)).unwrap_or(48e3);
        (item, rate.round(), Interface::Sound(SoundCard { name, full_scale }))
    } else {
        let item = table.get("poll");
        let rate = item.and_then(|item| item.within(Dimension::FREQUENCY, 0.01..=1e3)).unwrap_or(5.0);
        (item, rate, Interface::Polled(polling(&mut table, profile.and_then(|item| load_profile(item, document)))?))
    };
    let give_up = give_up.unwrap_or(5.0).max(3.0 / rate);
    Some(Device {
        name: item.key().to_owned(),
        rate,
        latency,
        give_up,
        interface,
        place: rate_item.unwrap_or(item).place(),
    })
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
    let (port, host) = (table.get("port"), table.get("host"));
    let baud = table.get("baud").map(|item| item.integer(300..=4_000_000));
    let parity = table.get("parity").and_then(|item| item.choice(&Parity::NAMES));
    let stop_bits = table.get("stop_bits").and_then(|item| item.integer(1..=2)).unwrap_or(1);
    // On a serial line, address 0 is a broadcast, which nothing answers.
    let address = table.get("address").map(|item| item.integer(if host.is_some() { 0..=255 } else { 1..=247 }));
    let timeout = table.get("timeout").and_then(|item| item.within(Dimension::TIME, 0.005..=10.0)).unwrap_or(0.2);
    let byte_order = table.get("byte_order").and_then(|item| item.choice(&ByteOrder::NAMES));
    let mut profile = profile?;
    profile.byte_order = byte_order.unwrap_or(profile.byte_order);
    let no_default = |key: &str| format!("this profile has no factory {key}");
    let endpoint = match (port, host) {
        (Some(port), None) => {
            let baud = baud
                .unwrap_or_else(|| profile.baud.or_else(|| table.refuse(no_default("baud rate"), "add baud = ...")));
            let line = LineSettings { baud: baud?, parity: parity.unwrap_or(profile.parity), stop_bits };
            Endpoint::Serial { port: port.text()?.to_owned(), line }
        }
        (None, Some(item)) => {
            let host = item.text()?;
            if host.rsplit_once(':').is_none_or(|(name, port)| name.is_empty() || port.parse::<u16>().is_err()) {
                return item.refuse("a host needs a name and a port number", "Modbus TCP is usually at \"name:502\"");
            }
            Endpoint::Tcp(host.to_owned())
        }
        _ => {
            return table.refuse(
                "a device needs either a port or a host",
                "as in port = \"/dev/ttyUSB0\" or host = \"name:502\"",
            );
        }
    };
    let address = address
        .unwrap_or_else(|| profile.address.or_else(|| table.refuse(no_default("address"), "add address = ...")))?;
    Some(Polling { profile: Arc::new(profile), endpoint, address, timeout: Duration::from_secs_f64(timeout) })
}
