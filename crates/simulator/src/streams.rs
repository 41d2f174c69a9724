//! The timing of a source that sends on a clock of its own, and the virtual sound card.

use std::time::Duration;

use daq::{Capture, Feed};
use protocols::Link;
use rand::{RngExt, SeedableRng};
use rig::{ChannelId, DeviceId, FaultKind};
use tokio::io::AsyncWriteExt;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};

use crate::VirtualRig;
use crate::hydrophone::Hydrophone;
use crate::world::{Random, World};

/// A stream's own clock, and what its faults make of each block.
pub(crate) struct BlockTimer {
    virtual_rig: VirtualRig,
    device: DeviceId,
    started: Instant,
    /// The true time between frames.
    period: f64,
    /// Frames in a block.
    frames: usize,
    blocks: u32,
    random: Random,
    overrun: bool,
}

/// A block that is due.
pub(crate) struct DueBlock {
    /// Its first frame's time and number.
    t: f64,
    pub(crate) first: u64,
    /// Whether blocks were lost before it, and the source knows.
    pub(crate) overrun: bool,
}

impl BlockTimer {
    pub(crate) fn new(
        virtual_rig: &VirtualRig,
        device: DeviceId,
        rate: f64,
        frames: usize,
    ) -> Self {
        let period = 1.0 / rate / (1.0 + virtual_rig.rig.simulator.clock_errors[device]);
        let random = Random::from_rng(&mut virtual_rig.world().seeds);
        Self {
            virtual_rig: virtual_rig.clone(),
            device,
            started: Instant::now(),
            period,
            frames: frames.max(1),
            blocks: 0,
            random,
            overrun: false,
        }
    }

    /// Waits for the next block that is not lost. `None` once the device is unplugged.
    pub(crate) async fn next(&mut self) -> Option<DueBlock> {
        const JITTER: f64 = 0.002;
        const BURST: f64 = 0.3;
        loop {
            let start = f64::from(self.blocks) * self.frames as f64 * self.period;
            let end = start + self.frames as f64 * self.period;
            self.blocks += 1;
            let has = |kind| self.virtual_rig.world().has(self.device, kind);
            let due = if has(FaultKind::Bursts) {
                (end / BURST).ceil() * BURST
            } else {
                end + self.random.random_range(0.0..JITTER)
            };
            sleep_until(self.started + Duration::from_secs_f64(due)).await;
            if has(FaultKind::Unplugged) {
                return None;
            }
            self.overrun |= has(FaultKind::Overrun);
            if !has(FaultKind::Overrun) && !has(FaultKind::Silent) && !has(FaultKind::PowerCut) {
                return Some(DueBlock {
                    t: self.virtual_rig.epoch + self.virtual_rig.clock.at(self.started) + start,
                    first: u64::from(self.blocks - 1) * self.frames as u64,
                    overrun: std::mem::take(&mut self.overrun),
                });
            }
        }
    }

    /// A block of the signals on some inputs, interleaved.
    pub(crate) fn signals(
        &self,
        world: &mut World,
        block: &DueBlock,
        inputs: &[usize],
    ) -> Vec<f64> {
        let slots = (0..self.frames).flat_map(|frame| {
            inputs
                .iter()
                .map(move |input| (block.t + frame as f64 * self.period, *input))
        });
        slots
            .map(|(t, input)| world.input(self.device, input, t).unwrap_or(0.0))
            .collect()
    }
}

/// A sound card's blocks, until it is unplugged or nobody listens.
async fn play_sound(
    virtual_rig: VirtualRig,
    device: DeviceId,
    sender: mpsc::UnboundedSender<Capture>,
) {
    let rig = virtual_rig.rig.clone();
    let rate = rig.devices[device].rate;
    let width = rig.frame(device).1;
    let listen = |(channel, sensor): (ChannelId, &rig::Sensor)| {
        (
            sensor.input,
            Hydrophone::new(&mut virtual_rig.world(), channel, sensor),
        )
    };
    let mut hydrophones: Vec<(usize, Hydrophone)> = rig.sensors_on(device).map(listen).collect();
    let mut timer = BlockTimer::new(&virtual_rig, device, rate, (rate / 20.0) as usize);
    while let Some(block) = timer.next().await {
        let world = virtual_rig.world();
        let mut samples = vec![0.0; timer.frames * width];
        for (input, hydrophone) in &mut hydrophones {
            hydrophone.hear(
                &world,
                block.t,
                samples.iter_mut().skip(*input).step_by(width),
            );
        }
        for (channel, sensor) in rig
            .sensors_on(device)
            .filter(|(channel, _)| world.played(*channel, 0.0).is_some())
        {
            for (frame, slot) in samples
                .iter_mut()
                .skip(sensor.input)
                .step_by(width)
                .enumerate()
            {
                let t = block.t + frame as f64 * timer.period - rig.devices[device].latency;
                let value = world.played(channel, t).filter(|value| value.is_finite());
                *slot = value.map_or(0.0, |value| {
                    sensor.conversion.raw(value).clamp(-1.0, 1.0) as f32
                });
            }
        }
        let captures = block
            .overrun
            .then_some(Capture::Overrun)
            .into_iter()
            .chain([Capture::Frames(samples, Instant::now())]);
        if captures
            .map(|capture| sender.send(capture))
            .any(|sent| sent.is_err())
        {
            return;
        }
    }
}

pub(crate) fn open_sound(virtual_rig: VirtualRig, device: DeviceId) -> Feed {
    let (sender, captures) = mpsc::unbounded_channel();
    let width = virtual_rig.rig.frame(device).1;
    tokio::spawn(play_sound(virtual_rig, device, sender));
    Feed::new(captures, width, ())
}

/// A sound card's frames as bare little-endian floats.
pub(crate) async fn serve_sound(virtual_rig: VirtualRig, device: DeviceId, mut link: impl Link) {
    let (sender, mut captures) = mpsc::unbounded_channel();
    tokio::spawn(play_sound(virtual_rig, device, sender));
    while let Some(capture) = captures.recv().await {
        let Capture::Frames(samples, _) = capture else {
            continue;
        };
        if link
            .write_all(
                &samples
                    .into_iter()
                    .flat_map(f32::to_le_bytes)
                    .collect::<Vec<u8>>(),
            )
            .await
            .is_err()
        {
            return;
        }
    }
}
