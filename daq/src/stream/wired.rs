//! Streams that come over a port or a socket, kept going through a lost connection.

use std::sync::Arc;
use std::time::Duration;

use protocols::{SampleStream, StreamSettings, Wire};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use super::{Capture, Feed, StreamError};
use crate::Interface;
use crate::bus::Command;
use crate::live::Shared;

const RESTART: Duration = Duration::from_millis(500);

fn wired(error: impl ToString) -> StreamError {
    StreamError::Wired(error.to_string())
}

pub(super) async fn open(shared: &Arc<Shared>, device: usize) -> Result<Feed, StreamError> {
    let mut stream = Ok(start(shared, device).await?);
    let ((sender, captures), width) = (mpsc::unbounded_channel(), shared.rig.frame(device).1);
    // A silent stream is started again, as after a power cut.
    let patience = Duration::from_secs_f64((3.0 / shared.rig.devices[device].rate).max(1.5));
    let (shared, mut task) = (shared.clone(), JoinSet::new());
    task.spawn(async move {
        // The feed ends this task, so a send cannot fail for long.
        let send = |capture| drop(sender.send(capture));
        loop {
            let error = match stream {
                Err(error) => error,
                Ok(mut stream) => loop {
                    match timeout(patience, stream.next()).await {
                        Ok(Ok(batch)) => {
                            if batch.lost_before {
                                send(Capture::Overrun);
                            }
                            send(Capture::Frames(batch.samples, Instant::now()));
                        }
                        Ok(Err(error)) => break wired(error),
                        Err(_) => break wired("the stream has stalled"),
                    }
                },
            };
            send(Capture::Failed(error));
            send(Capture::Overrun);
            sleep(RESTART).await;
            stream = start(&shared, device).await;
        }
    });
    Ok(Feed::new(captures, width, task))
}

async fn start(shared: &Arc<Shared>, device: usize) -> Result<SampleStream, StreamError> {
    let rig = &shared.rig;
    let (endpoint, polling) = match &rig.devices[device].interface {
        Interface::Polled(polling) => (&polling.stream, Some(polling)),
        Interface::Sound(card) => (&card.served, None),
    };
    let (Some(endpoint), Some((_, sensor))) = (endpoint, rig.sensors_on(device).next()) else {
        return Err(wired("it has nothing to stream"));
    };
    let (link, width) = (shared.connector.link(endpoint).await.map_err(wired)?, rig.frame(device).1);
    let Some(polling) = polling else { return Ok(SampleStream::floats(link, width)) };
    let streaming = polling.profile.protocol.traits().streaming.as_ref().ok_or(wired("it cannot stream"))?;
    if streaming.port.is_some() {
        shared.ask(device, |reply| Command::Stream { device, on: true, reply }).await.map_err(wired)?;
    }
    let (rate, unit) = (rig.devices[device].rate, sensor.conversion.raw_unit.clone());
    let settings = StreamSettings { rate, width, unit, timeout: polling.timeout };
    (streaming.open)(Wire::new(link, endpoint.clone()), settings).await.map_err(wired)
}
