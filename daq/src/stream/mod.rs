//! Streams: samples that come in blocks on a clock of their own, such as a sound card's.

mod dealer;
#[cfg(any(feature = "soundcard", not(target_os = "linux")))]
pub(crate) mod soundcard;
mod timing;
mod wired;

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::{Instant, timeout};

use crate::live::Shared;
use crate::{Event, Interface, SoundCard};
use dealer::Dealer;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StreamError {
    #[error(
        "this build cannot use a sound card; install libasound2-dev and pkg-config, and build with --features soundcard"
    )]
    NotBuilt,
    #[error("no sound input matches \"{wanted}\"; the inputs are: {found}")]
    NoCard { wanted: String, found: String },
    #[error("the sound card cannot capture {inputs} channels at {rate} Hz")]
    Unsupported { inputs: usize, rate: u32 },
    #[error("the sound card failed: {0}")]
    Card(String),
    #[error("{0}")]
    Wired(String),
}

/// What a stream's source sends.
#[derive(Debug)]
#[non_exhaustive]
pub enum Capture {
    /// Interleaved frames, and when they reached this computer.
    Frames(Vec<f32>, Instant),
    /// Frames were lost before the next ones; how many is not known.
    Overrun,
    Failed(StreamError),
}

/// An open stream. Dropping it stops the source.
pub struct Feed {
    captures: mpsc::UnboundedReceiver<Capture>,
    /// Samples in a frame.
    width: usize,
    _source: Box<dyn Send>,
}

impl Feed {
    /// `source` is whatever must stay alive for captures to come.
    pub fn new(captures: mpsc::UnboundedReceiver<Capture>, width: usize, source: impl Send + 'static) -> Self {
        Self { captures, width: width.max(1), _source: Box::new(source) }
    }
}

pub(crate) async fn open(shared: &Arc<Shared>, device: usize) -> Result<Feed, StreamError> {
    match &shared.rig.devices[device].interface {
        Interface::Sound(card @ SoundCard { served: None, .. }) => {
            // Opening a card can take a good part of a second, which the buses must not wait for.
            let (shared, card) = (shared.clone(), card.clone());
            let opened = tokio::task::spawn_blocking(move || shared.connector.sound(&shared.rig, device, &card)).await;
            opened.unwrap_or_else(|error| Err(StreamError::Card(error.to_string())))
        }
        _ => wired::open(shared, device).await,
    }
}

/// Hands on a device's samples, and reports what is missing from them.
pub(crate) async fn run(shared: Arc<Shared>, index: usize, mut feed: Feed) {
    const STALL: Duration = Duration::from_secs(1);
    let device = &shared.rig.devices[index];
    let is_card = matches!(device.interface, Interface::Sound(SoundCard { served: None, .. }));
    let mut dealer = Dealer::new(shared.clone(), index);
    let (mut heard, mut trouble) = (shared.clock.now(), None);
    loop {
        match timeout(STALL, feed.captures.recv()).await {
            Ok(Some(Capture::Frames(frames, _))) if frames.len() < feed.width => {}
            Ok(Some(Capture::Frames(frames, arrived))) => {
                (heard, trouble) = (shared.clock.at(arrived), None);
                if let Some(rate) = dealer.deal(&frames, feed.width, heard) {
                    let text = format!("{} runs at {rate:.0} Hz, not {} Hz", device.name, device.rate);
                    return shared.emit(Event::Fault { t: heard, text });
                }
                continue;
            }
            Ok(Some(Capture::Overrun)) => dealer.overrun(),
            Ok(Some(Capture::Failed(error))) => trouble = Some(error.to_string()),
            // A wired stream starts itself again. A card that has failed or gone is opened afresh.
            Err(_) if trouble.is_none() || !is_card => {}
            Ok(None) | Err(_) => {
                feed = Feed::new(mpsc::unbounded_channel().1, feed.width, ());
                tokio::time::sleep(STALL / 2).await;
                dealer.overrun();
                match open(&shared, index).await {
                    Ok(fresh) => feed = fresh,
                    Err(error) => trouble = Some(error.to_string()),
                }
            }
        }
        let t = shared.clock.now();
        if t - heard >= STALL.as_secs_f64().max(2.5 / device.rate) {
            let cause = format!("{}: {}", device.name, trouble.as_deref().unwrap_or("the stream has stalled"));
            for channel in shared.rig.fed_by(index) {
                shared.emit(Event::Missed { channel, t: heard, cause: cause.clone() });
            }
            if t - heard > device.give_up {
                return shared.emit(Event::Fault { t, text: format!("{cause}, for {} s", device.give_up) });
            }
        }
    }
}
