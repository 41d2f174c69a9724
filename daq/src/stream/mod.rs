//! Streams: samples that come in blocks on a clock of their own, such as a sound card's.

#[cfg(any(feature = "soundcard", not(target_os = "linux")))]
pub(crate) mod soundcard;
mod timing;

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::{Instant, timeout};

use crate::live::Shared;
use crate::{Block, Event};
use timing::StreamClock;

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

/// Puts a device's blocks on the rig's clock, and reports what is missing from them.
pub(crate) async fn run(shared: Arc<Shared>, index: usize, mut feed: Feed) {
    const STALL: Duration = Duration::from_secs(1);
    let device = &shared.rig.devices[index];
    let channels: Vec<(usize, usize)> =
        shared.rig.sensors_on(index).map(|(channel, sensor)| (channel, sensor.input)).collect();
    let mut clock = StreamClock::new(device.rate);
    let (mut heard, mut trouble) = (shared.clock.now(), None);
    loop {
        match timeout(STALL, feed.captures.recv()).await {
            Ok(Some(Capture::Frames(frames, arrived))) => {
                (heard, trouble) = (shared.clock.at(arrived), None);
                let stamp = clock.stamp(frames.len() / feed.width, heard);
                if let Some(rate) = stamp.runaway {
                    let text = format!("{} runs at {rate:.0} Hz, not {} Hz", device.name, device.rate);
                    return shared.emit(Event::Fault { t: heard, text });
                }
                for &(channel, input) in &channels {
                    if let Some(loss) = &stamp.loss {
                        let cause = format!("{}: about {} samples were lost", device.name, loss.frames);
                        shared.emit(Event::Lost {
                            channel,
                            from: loss.from - device.latency,
                            to: stamp.t - device.latency,
                            cause,
                        });
                    }
                    let samples = frames.iter().skip(input).step_by(feed.width).copied().collect();
                    shared.emit(Event::Block(Block {
                        channel,
                        t: stamp.t - device.latency,
                        first: stamp.first,
                        rate: stamp.rate,
                        samples,
                    }));
                }
                continue;
            }
            Ok(Some(Capture::Overrun)) => clock.overrun(),
            Ok(Some(Capture::Failed(error))) => trouble = Some(error.to_string()),
            Ok(None) => tokio::time::sleep(STALL).await,
            Err(_) => {}
        }
        let t = shared.clock.now();
        if t - heard >= STALL.as_secs_f64() {
            let cause = format!("{}: {}", device.name, trouble.as_deref().unwrap_or("the stream has stalled"));
            for &(channel, _) in &channels {
                shared.emit(Event::Missed { channel, t: heard, cause: cause.clone() });
            }
            if t - heard > device.give_up {
                return shared.emit(Event::Fault { t, text: format!("{cause}, for {} s", device.give_up) });
            }
        }
    }
}
