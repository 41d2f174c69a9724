//! Reads a rig for a while, through the same acquisition as a run, and writes no output.

use std::sync::Arc;
use std::time::Duration;

use rig::{ChannelId, Measured, Per, Rig, Sample};
use tokio::time::{Instant, sleep, timeout_at};

use crate::{Block, Connector, Daq, Event, NotConnected};

/// Gives each channel's samples over at least `seconds` and `count` samples, and what is wrong with
/// any device. Each block of a fast stream counts as one sample: its mean, or a sound's rms.
pub async fn listen(
    rig: Rig,
    connector: Arc<dyn Connector>,
    seconds: f64,
    count: usize,
) -> (Per<ChannelId, Vec<Sample>>, Vec<NotConnected>) {
    let rig = Arc::new(rig);
    let (mut daq, mut events) = Daq::read_only(rig.clone(), connector);
    let problems = daq.connect().await;
    while events.try_recv().is_ok() {}

    // A fast stream gives ten blocks a second or more.
    let rates: Vec<(ChannelId, f64)> = rig
        .sensors
        .ids()
        .filter_map(|channel| {
            Some((
                channel,
                if rig.is_stream(channel) {
                    10.0
                } else {
                    rig.rate(channel).filter(|_| rig.reads_at_once(channel))?
                },
            ))
        })
        .collect();
    let longest = rates
        .iter()
        .map(|(_, rate)| 1.5 * (count + 1) as f64 / rate)
        .fold(seconds, f64::max);
    let started = Instant::now();
    let mut samples = Per::defaults(&rig);
    let enough = |samples: &Per<ChannelId, Vec<Sample>>| {
        started.elapsed().as_secs_f64() >= seconds
            && rates
                .iter()
                .all(|(channel, _)| samples[*channel].len() >= count)
    };
    while !enough(&samples)
        && let Ok(Some(event)) = timeout_at(
            started + Duration::from_secs_f64(longest + 2.0),
            events.recv(),
        )
        .await
    {
        let sample = match event {
            Event::Sample(sample) => Some(sample),
            Event::Block(block) => summary(&rig, &block),
            _ => None,
        };
        if let Some(sample) = sample {
            samples[sample.channel].push(sample);
        }
    }
    daq.close().await;
    // A bus lets go of its port once its last exchange is over, and the caller may want it next.
    sleep(Duration::from_millis(250)).await;
    (samples, problems)
}

fn summary(rig: &Rig, block: &Block) -> Option<Sample> {
    let sensor = rig.sensors[block.channel].as_ref()?;
    let mean = |power: i32| {
        block
            .samples
            .iter()
            .map(|sample| f64::from(*sample).powi(power))
            .sum::<f64>()
            / block.samples.len() as f64
    };
    let raw = if rig.layout.channels[block.channel].measured == Measured::Sound {
        mean(2).sqrt()
    } else {
        mean(1)
    };
    Some(sensor.sample(block.channel, block.t, raw))
}
