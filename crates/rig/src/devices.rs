//! `[devices.*]`: the instruments, and how each is reached.

use std::sync::Arc;
use std::time::Duration;

use labfile::{Document, Item, Place, suggest};
use physics::Dimension;
use protocols::{Endpoint, Profile, Program, Rates, Route};

use crate::keys;
use crate::reach::{host, polling};

const SOUND_CARD: &str = "sound-card";

#[derive(Debug, Clone)]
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
    pub place: Place,
}

#[derive(Debug, Clone)]
pub enum Interface {
    Polled(Polling),
    Sound(SoundCard),
}

#[derive(Debug, Clone)]
pub struct Polling {
    pub profile: Arc<Profile>,
    pub endpoint: Endpoint,
    pub address: u8,
    pub timeout: Duration,
    /// Where its samples come from, if it sends them unasked.
    pub stream: Option<Endpoint>,
    /// The seconds of silence after which it is to go safe by itself.
    pub watchdog: Option<f64>,
    /// If it has one, that is started in place of opening `endpoint`, which is then only a name.
    pub program: Option<Program>,
    /// Whether a run compares its units and its byte order with the rig file.
    pub checks_settings: bool,
}

impl Polling {
    /// Which way its samples come, if it streams.
    pub fn stream_route(&self) -> Option<&'static Route> {
        self.stream
            .as_ref()
            .and(self.profile.protocol.traits().streaming.as_ref())
            .map(|streaming| &streaming.route)
    }

    /// Whether a connection that it closes is made again at once.
    pub fn reconnects(&self) -> bool {
        matches!(self.endpoint, Endpoint::Tcp(_)) && self.program.is_none()
    }
}

#[derive(Debug, Clone)]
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
        self.polling()
            .is_none_or(|polling| polling.stream.is_some())
    }

    /// Whether its samples are handled in blocks and not one by one.
    pub fn is_fast(&self) -> bool {
        self.is_streamed() && self.rate >= 1e3
    }

    /// How often a bus asks it something. A streaming device is asked only to show that it is there.
    pub fn poll_rate(&self) -> f64 {
        if self.is_streamed() { 4.0 } else { self.rate }
    }

    /// Its name and where it is, for messages.
    pub fn label(&self) -> String {
        match self.polling() {
            Some(polling) => {
                let address = polling.profile.addressing().show(polling.address);
                let address =
                    address.map_or(String::new(), |address| format!("address {address} "));
                match &polling.endpoint {
                    _ if polling.program.is_some() => self.name.clone(),
                    Endpoint::Serial { port, line } => {
                        format!("{} ({address}on {port}, {line})", self.name)
                    }
                    Endpoint::Tcp(host) => format!("{} ({address}at {host})", self.name),
                }
            }
            None => self.name.clone(),
        }
    }
}

pub(crate) fn read(item: Item<'_>, document: &Document) -> Option<Device> {
    let mut table = item.table()?;
    let latency = table
        .read(keys::device::LATENCY)
        .and_then(|item| item.within(Dimension::TIME, 0.0..=0.4))
        .unwrap_or(0.0);
    let give_up = table
        .read(keys::device::GIVE_UP)
        .and_then(|item| item.within(Dimension::TIME, 1.0..=86_400.0));
    let profile = table.read(keys::device::PROFILE);
    let (rate_item, rate, interface) =
        if profile.and_then(|item| item.spelling()).as_deref() == Some(SOUND_CARD) {
            let name = table
                .read(keys::device::NAME)
                .and_then(|item| item.text())
                .map(str::to_owned);
            let full_scale = table
                .read(keys::device::FULL_SCALE)
                .and_then(|item| item.positive(Dimension::VOLTAGE));
            let item = table.read(keys::device::RATE);
            let rate = item
                .and_then(|item| item.within(Dimension::FREQUENCY, 1e3..=384e3))
                .unwrap_or(48e3);
            let served = table.read(keys::device::HOST).and_then(host);
            (
                item,
                rate.round(),
                Interface::Sound(SoundCard {
                    name,
                    full_scale,
                    served,
                }),
            )
        } else {
            let poll = table.read(keys::device::POLL);
            let stream = table.read(keys::device::STREAM);
            let polling = polling(
                item.key(),
                &mut table,
                profile.and_then(|item| load_profile(item, document)),
                document,
            )?;
            let rate = match (poll, stream) {
                (Some(_), Some(item)) => item.refuse_key(
                    "a device is polled or streamed, not both",
                    "remove poll or stream",
                ),
                (_, Some(item)) if polling.stream.is_some() => stream_rate(item, &polling.profile),
                _ => poll_rate(poll.or(stream), &polling),
            };
            (poll.or(stream), rate?, Interface::Polled(polling))
        };
    // A board that restarts when its port is opened needs that much longer to come back.
    let restart = match &interface {
        Interface::Polled(polling) if polling.program.is_none() => {
            polling.profile.startup.as_secs_f64()
        }
        _ => 0.0,
    };
    let mut give_up = give_up.unwrap_or(5.0 + restart).max(3.0 / rate);
    // Once its watchdog may have acted, its outputs are no longer what the plan set.
    if let Interface::Polled(Polling {
        watchdog: Some(seconds),
        ..
    }) = interface
    {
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
    let slowest = polling.watchdog.map_or(0.01, |seconds| 4.0 / seconds);
    let fastest = polling.profile.max_poll.unwrap_or(1e3);
    item.map_or(Some(fastest.min(5.0)), |item| {
        item.within(Dimension::FREQUENCY, slowest..=fastest)
    })
}

fn stream_rate(item: Item<'_>, profile: &Profile) -> Option<f64> {
    match profile
        .protocol
        .traits()
        .streaming
        .as_ref()
        .map(|streaming| &streaming.rates)
    {
        Some(Rates::Any(rates)) => item.within(Dimension::FREQUENCY, rates.clone()),
        Some(Rates::Only(rates)) => Some(item.quantity(Dimension::FREQUENCY)?)
            .filter(|rate| rates.contains(rate))
            .or_else(|| {
                let rates: Vec<String> = rates.iter().map(f64::to_string).collect();
                item.refuse(
                    "it cannot stream at this rate",
                    format!("choose from {} Hz", rates.join(", ")),
                )
            }),
        None => item.refuse_key("this instrument cannot stream", "use poll"),
    }
}

fn load_profile(item: Item<'_>, document: &Document) -> Option<Profile> {
    let name = item.text()?;
    let loaded = match Profile::built_in(name) {
        Some(loaded) => loaded,
        None if name.ends_with(".toml") => Profile::load(&item.path()?),
        None => {
            return item.refuse(
                format!("unknown profile \"{name}\""),
                suggest(name, Profile::names().chain([SOUND_CARD])),
            );
        }
    };
    loaded.map_err(|problems| document.absorb(problems)).ok()
}
