//! The virtual sources that send on a clock of their own: a sound card, a LabJack and an Omega transducer.

use std::time::Duration;

use daq::{Capture, FaultKind, Feed};
use protocols::{Bank, Link};
use rand::{RngExt, SeedableRng};
use tokio::io::AsyncWriteExt;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, sleep_until};

use crate::VirtualRig;
use crate::hydrophone::Hydrophone;
use crate::world::{Random, World};

/// A stream's own clock, and what its faults make of each block.
struct Metronome {
    virtual_rig: VirtualRig,
    device: usize,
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
struct Beat {
    /// Its first frame's time.
    t: f64,
    /// Whether blocks were lost before it, and the source knows.
    overrun: bool,
}

impl Metronome {
    fn new(virtual_rig: &VirtualRig, device: usize, rate: f64, frames: usize) -> Self {
        let (period, random) = (
            1.0 / rate / (1.0 + virtual_rig.rig.simulator.clock_errors[device]),
            Random::from_rng(&mut virtual_rig.world().seeds),
        );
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
    async fn next(&mut self) -> Option<Beat> {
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
                return Some(Beat {
                    t: self.virtual_rig.epoch + self.virtual_rig.clock.at(self.started) + start,
                    overrun: std::mem::take(&mut self.overrun),
                });
            }
        }
    }

    /// A block of the signals on some inputs, interleaved.
    fn signals(&self, world: &mut World, beat: &Beat, inputs: &[usize]) -> Vec<f64> {
        let slots = (0..self.frames)
            .flat_map(|frame| inputs.iter().map(move |input| (beat.t + frame as f64 * self.period, *input)));
        slots.map(|(t, input)| world.input(self.device, input, t).unwrap_or(0.0)).collect()
    }
}

/// A sound card's blocks, until it is unplugged or nobody listens.
async fn play_sound(virtual_rig: VirtualRig, device: usize, sender: mpsc::UnboundedSender<Capture>) {
    let rig = virtual_rig.rig.clone();
    let (rate, width) = (rig.devices[device].rate, rig.frame(device).1);
    let listen = |(channel, sensor): (usize, &daq::Sensor)| {
        (sensor.input, Hydrophone::new(&mut virtual_rig.world(), channel, sensor))
    };
    let mut hydrophones: Vec<(usize, Hydrophone)> = rig.sensors_on(device).map(listen).collect();
    let mut metronome = Metronome::new(&virtual_rig, device, rate, (rate / 20.0) as usize);
    while let Some(beat) = metronome.next().await {
        let (world, mut samples) = (virtual_rig.world(), vec![0.0; metronome.frames * width]);
        for (input, hydrophone) in &mut hydrophones {
            hydrophone.hear(&world, beat.t, samples.iter_mut().skip(*input).step_by(width));
        }
        for (channel, sensor) in rig.sensors_on(device).filter(|(channel, _)| world.played(*channel, 0.0).is_some()) {
            for (frame, slot) in samples.iter_mut().skip(sensor.input).step_by(width).enumerate() {
                let t = beat.t + frame as f64 * metronome.period - rig.devices[device].latency;
                let value = world.played(channel, t).filter(|value| value.is_finite());
                *slot = value.map_or(0.0, |value| sensor.conversion.raw(value).clamp(-1.0, 1.0) as f32);
            }
        }
        let captures =
            beat.overrun.then_some(Capture::Overrun).into_iter().chain([Capture::Frames(samples, Instant::now())]);
        if captures.map(|capture| sender.send(capture)).any(|sent| sent.is_err()) {
            return;
        }
    }
}

pub(crate) fn open_sound(virtual_rig: VirtualRig, device: usize) -> Feed {
    let ((sender, captures), width) = (mpsc::unbounded_channel(), virtual_rig.rig.frame(device).1);
    tokio::spawn(play_sound(virtual_rig, device, sender));
    Feed::new(captures, width, ())
}

/// A sound card's frames as bare little-endian floats.
pub(crate) async fn serve_sound(virtual_rig: VirtualRig, device: usize, mut link: impl Link) {
    let (sender, mut captures) = mpsc::unbounded_channel();
    tokio::spawn(play_sound(virtual_rig, device, sender));
    while let Some(capture) = captures.recv().await {
        let Capture::Frames(samples, _) = capture else { continue };
        if link.write_all(&samples.into_iter().flat_map(f32::to_le_bytes).collect::<Vec<u8>>()).await.is_err() {
            return;
        }
    }
}

pub(crate) async fn stream_omega(virtual_rig: VirtualRig, device: usize, sender: mpsc::UnboundedSender<Vec<u8>>) {
    const SYNC: u8 = 0xAA;
    let state = |world: &World| world.twins[device].as_ref().map_or((5.0, false), |twin| twin.stream);
    let (rate, _) = state(&virtual_rig.world());
    let mut metronome = Metronome::new(&virtual_rig, device, rate, (rate / 100.0) as usize);
    while let Some(beat) = metronome.next().await {
        let mut world = virtual_rig.world();
        let stuffed = |byte: u8| std::iter::repeat_n(byte, if byte == SYNC { 2 } else { 1 });
        let packet =
            |value: f64| [SYNC, 0x3B].into_iter().chain((value as f32).to_le_bytes().into_iter().flat_map(stuffed));
        let mut bytes: Vec<u8> = metronome.signals(&mut world, &beat, &[0]).into_iter().flat_map(packet).collect();
        // It has no way to tell of a loss, but what is left of a packet shows one.
        if beat.overrun || world.has(device, FaultKind::Short) {
            bytes.drain(..3);
        }
        if !state(&world).1 || sender.send(bytes).is_err() {
            return;
        }
    }
}

/// A LabJack's stream port, which sends as its registers say for as long as its switch is on.
pub(crate) async fn serve_labjack(virtual_rig: VirtualRig, device: usize, mut link: impl Link) {
    const RECOVERED: u16 = 2941;
    let long = |address: u16| {
        let words = virtual_rig.world().twins[device]
            .as_ref()
            .and_then(|twin| twin.slice(Bank::Holding, address, 2))
            .unwrap_or(vec![0; 2]);
        u32::from(words[0]) << 16 | u32::from(words[1])
    };
    // The driver connects first, and then stops any old stream and starts its own.
    for on in [false, true] {
        for _ in (0..2000).take_while(|_| (long(4990) == 1) != on) {
            sleep(Duration::from_millis(1)).await;
        }
    }
    let (rate, width, samples) =
        (f64::from(f32::from_bits(long(4002))), long(4004).clamp(1, 128) as u16, long(4006).min(512) as usize);
    let inputs: Vec<usize> = (0..width).map(|slot| long(4100 + 2 * slot) as usize / 2).collect();
    let mut metronome =
        Metronome::new(&virtual_rig, device, if rate >= 1.0 { rate.min(1e5) } else { 1.0 }, samples / inputs.len());
    let mut number = 0u16;
    while let Some(beat) = metronome.next().await.filter(|_| long(4990) == 1) {
        let volts = metronome.signals(&mut virtual_rig.world(), &beat, &inputs);
        let header = [
            number,
            0,
            10 + 2 * volts.len() as u16,
            1 << 8 | 76,
            16 << 8,
            0,
            if beat.overrun { RECOVERED } else { 0 },
            0,
        ];
        let codes = volts.iter().map(|volts| (volts / 0.000_315_805_78 + 33_523.0).round() as u16);
        if link
            .write_all(&header.into_iter().chain(codes).flat_map(u16::to_be_bytes).collect::<Vec<u8>>())
            .await
            .is_err()
        {
            return;
        }
        number = number.wrapping_add(1);
    }
}
