//! Streams: samples that come in blocks on a clock of their own, such as a sound card's.

#[cfg(any(feature = "soundcard", not(target_os = "linux")))]
pub(crate) mod soundcard;
mod splitter;
mod timing;
mod wired;

use std::sync::Arc;
use std::time::Duration;

use rig::{DeviceId, Interface, SoundCard};
use splitter::ChannelSplitter;
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout};

use crate::Event;
use crate::bus::Buses;
use crate::context::Context;

#[derive(Debug, thiserror::Error)]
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
    pub fn new(
        captures: mpsc::UnboundedReceiver<Capture>,
        width: usize,
        source: impl Send + 'static,
    ) -> Self {
        Self {
            captures,
            width: width.max(1),
            _source: Box::new(source),
        }
    }
}

/// A device that streams.
#[derive(Clone)]
pub(crate) struct Source {
    pub(crate) context: Arc<Context>,
    pub(crate) buses: Arc<Buses>,
    pub(crate) device: DeviceId,
}

impl Source {
    pub(crate) async fn open(&self) -> Result<Feed, StreamError> {
        match &self.context.rig[self.device].interface {
            Interface::Sound(card @ SoundCard { served: None, .. }) => {
                // Opening a card can take a good part of a second, which the buses must not wait for.
                let context = self.context.clone();
                let device = self.device;
                let card = card.clone();
                let opened = tokio::task::spawn_blocking(move || {
                    context.connector.sound(&context.rig, device, &card)
                })
                .await;
                opened.unwrap_or_else(|error| Err(StreamError::Card(error.to_string())))
            }
            _ => wired::open(self.clone()).await,
        }
    }

    /// Hands on a device's samples, and reports what is missing from them.
    pub(crate) async fn run(self, mut feed: Feed) {
        const STALL: Duration = Duration::from_secs(1);
        let context = &self.context;
        let device = &self.context.rig[self.device];
        let is_card = matches!(
            device.interface,
            Interface::Sound(SoundCard { served: None, .. })
        );
        let mut splitter = ChannelSplitter::new(context.clone(), self.device);
        let mut heard = context.clock.now();
        let mut trouble = None;
        loop {
            match timeout(STALL, feed.captures.recv()).await {
                Ok(Some(Capture::Frames(frames, _))) if frames.len() < feed.width => {}
                Ok(Some(Capture::Frames(frames, arrived))) => {
                    heard = context.clock.at(arrived);
                    trouble = None;
                    if let Some(rate) = splitter.split(&frames, feed.width, heard) {
                        let text = format!(
                            "{} runs at {rate:.0} Hz, not {} Hz",
                            device.name, device.rate
                        );
                        return context.emit(Event::Fault { t: heard, text });
                    }
                    continue;
                }
                Ok(Some(Capture::Overrun)) => splitter.overrun(),
                Ok(Some(Capture::Failed(error))) => trouble = Some(error.to_string()),
                // A wired stream starts itself again. A card that has failed or gone is opened afresh.
                Err(_) if trouble.is_none() || !is_card => {}
                Ok(None) | Err(_) => {
                    feed = Feed::new(mpsc::unbounded_channel().1, feed.width, ());
                    tokio::time::sleep(STALL / 2).await;
                    splitter.overrun();
                    match self.open().await {
                        Ok(fresh) => feed = fresh,
                        Err(error) => trouble = Some(error.to_string()),
                    }
                }
            }
            let t = context.clock.now();
            if t - heard >= STALL.as_secs_f64().max(2.5 / device.rate) {
                let cause = format!(
                    "{}: {}",
                    device.name,
                    trouble.as_deref().unwrap_or("the stream has stalled")
                );
                for channel in context.rig.fed_by(|sensor| sensor.device == self.device) {
                    context.emit(Event::Missed {
                        channel,
                        t: heard,
                        cause: cause.clone(),
                    });
                }
                if t - heard > device.give_up {
                    return context.emit(Event::Fault {
                        t,
                        text: format!("{cause}, for {} s", device.give_up),
                    });
                }
            }
        }
    }
}
