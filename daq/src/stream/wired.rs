//! Streams that come over a port or a socket, kept going through a lost connection.

use std::time::Duration;

use protocols::{Route, SampleStream, StreamSettings, Wire};
use rig::Interface;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use super::{Capture, Feed, Source, StreamError};
use crate::bus::Command;

const RESTART: Duration = Duration::from_millis(500);

fn wired(error: impl ToString) -> StreamError {
    StreamError::Wired(error.to_string())
}

pub(super) async fn open(source: Source) -> Result<Feed, StreamError> {
    let rig = &source.context.rig;
    let device = source.device;
    let mut stream = Ok(start(&source).await?);
    let (sender, captures) = mpsc::unbounded_channel();
    let width = rig.frame(device).1;
    // A silent stream is started again, as after a power cut.
    let patience = Duration::from_secs_f64((3.0 / rig[device].rate).max(1.5));
    let mut task = JoinSet::new();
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
            stream = start(&source).await;
        }
    });
    Ok(Feed::new(captures, width, task))
}

async fn start(
    &Source {
        ref context,
        ref buses,
        device,
    }: &Source,
) -> Result<SampleStream, StreamError> {
    let rig = &context.rig;
    let (endpoint, polling) = match &rig[device].interface {
        Interface::Polled(polling) => (&polling.stream, Some(polling)),
        Interface::Sound(card) => (&card.served, None),
    };
    let (Some(endpoint), Some((_, sensor))) = (endpoint, rig.sensors_on(device).next()) else {
        return Err(wired("it has nothing to stream"));
    };
    let link = async || context.connector.link(endpoint).await.map_err(wired);
    let width = rig.frame(device).1;
    let Some(polling) = polling else {
        return Ok(SampleStream::floats(link().await?, width));
    };
    let switch_on = async || {
        buses
            .ask(|reply| Command::Stream {
                device,
                on: true,
                reply,
            })
            .await
            .map_err(wired)
    };
    let (open, link) = match polling.stream_route() {
        Some(Route::OwnLine(open) | Route::Port(_, open)) => (open, link().await?),
        Some(Route::Bus) | None => return switch_on().await?.ok_or(wired("it cannot stream")),
    };
    if *endpoint != polling.endpoint {
        switch_on().await?;
    }
    let rate = rig[device].rate;
    let unit = sensor.conversion.raw_unit.clone();
    let settings = StreamSettings {
        rate,
        width,
        unit,
        timeout: polling.timeout,
    };
    open(Wire::new(link, endpoint.clone()), settings)
        .await
        .map_err(wired)
}
