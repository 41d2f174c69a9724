//! The noise of the pump, the flow and the leak, as a hydrophone hears it.
//!
//! The levels are plausible, not measured: no recording of this loop's sound was published.

use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::SplitMix64;
use rig::ChannelId;

use crate::plant::{Orifice, Plant};
use crate::world::{Random, World, pulse};

/// How much of a test pulse's height a hydrophone hears, in Pa.
const PULSE: f64 = 200.0;
/// The codes of a 24-bit converter on each side of zero.
const CODES: f64 = 8_388_608.0;
/// The full scale of a hydrophone whose sensitivity the rig does not give.
const UNKNOWN_FULL_SCALE: f64 = 350.0;

pub(crate) struct Hydrophone {
    channel: ChannelId,
    position: f64,
    full_scale: f64,
    rate: f64,
    random: Random,
    filters: [f64; 4],
    phase: f64,
    jets: Vec<Jet>,
    /// The pump's and the flow's, in Pa rms, as they were at the end of the last block.
    levels: [f64; 2],
}

/// One leak, as this hydrophone hears it.
struct Jet {
    /// The number of its sample that has just arrived.
    frame: u64,
    /// In Pa rms, and how much that changes with each sample.
    level: f64,
    slope: f64,
}

impl Hydrophone {
    pub(crate) fn new(world: &mut World, channel: ChannelId, sensor: &rig::Sensor) -> Self {
        let position = world.rig.layout.channels[channel].position.unwrap_or(0.0);
        let rate = world.rig.devices[sensor.device].rate;
        let jet = |(index, leak): (u64, &Orifice)| {
            let travel = (position - leak.position).abs()
                / world.rig.layout.wave_speed.unwrap_or(f64::INFINITY);
            // Each leak's noise is a far part of the same sequence.
            Jet {
                frame: (index << 48).wrapping_sub((travel * rate).round() as u64),
                level: 0.0,
                slope: 0.0,
            }
        };
        Self {
            channel,
            position,
            jets: (0..).zip(&world.plant.leaks).map(jet).collect(),
            full_scale: if sensor.calibrated {
                sensor.conversion.value(1.0)
            } else {
                UNKNOWN_FULL_SCALE
            },
            rate,
            random: Random::from_rng(&mut world.seeds),
            filters: [0.0; 4],
            phase: 0.0,
            levels: [0.0; 2],
        }
    }

    /// Fills its slots in a block of frames whose first is at `t`.
    pub(crate) fn hear<'a>(
        &mut self,
        world: &World,
        t: f64,
        slots: impl ExactSizeIterator<Item = &'a mut f32>,
    ) {
        let plant: &Plant = &world.plant;
        let rig = &world.rig;
        let t = t - rig.sensors[self.channel]
            .as_ref()
            .map_or(0.0, |sensor| rig.devices[sensor.device].latency);
        const BACKGROUND: f64 = 0.2;
        let wetted = if plant.in_bubble(self.position) {
            0.3
        } else {
            1.0
        };
        let targets = [
            3.0 * plant.controls.pump,
            3e-3 * plant.fluid.density * plant.mixture_velocity.powf(1.5) * wetted,
        ];
        let count = slots.len() as f64;
        let slopes: [f64; 2] = std::array::from_fn(|i| (targets[i] - self.levels[i]) / count);
        for (jet, leak) in self.jets.iter_mut().zip(&plant.leaks) {
            // A leak's sound grows with the root of the power that its jet loses.
            let power = leak.flow / plant.fluid.density * plant.pressure(leak.position).max(0.0);
            jet.slope = (2.0 * power.max(0.0).sqrt()
                / (1.0 + (self.position - leak.position).abs() / 5.0)
                - jet.level)
                / count;
        }
        let [low, high_pass, top] =
            [120.0, 2500.0, 8000.0].map(|corner| 1.0 - (-TAU * corner / self.rate).exp());
        let turn = TAU * 110.0 * plant.controls.pump / self.rate;
        // The tone turns as a unit vector, which is far cheaper than a sine per sample.
        let (mut sine, mut cosine) = self.phase.sin_cos();
        let (turn_sine, turn_cosine) = turn.sin_cos();
        self.phase = (self.phase + turn * count) % TAU;
        // Two poles in a row pass about a quarter of their coefficient of white noise's power.
        let rumble_gain = (4.0 / low).sqrt();
        for (index, slot) in slots.enumerate() {
            let [a, c] =
                std::array::from_fn(|_| (self.random.random::<f64>() - 0.5) * 12f64.sqrt());
            let mut b = 0.0;
            for own in &mut self.jets {
                own.frame = own.frame.wrapping_add(1);
                own.level += own.slope;
                b += own.level * jet(plant.hiss, own.frame);
            }
            let [first, rumble, below, hiss] = &mut self.filters;
            *first += low * (a - *first);
            *rumble += low * (*first - *rumble);
            *below += high_pass * (b - *below);
            *hiss += top * (b - *below - *hiss);
            (sine, cosine) = (
                sine * turn_cosine + cosine * turn_sine,
                cosine * turn_cosine - sine * turn_sine,
            );
            self.levels
                .iter_mut()
                .zip(slopes)
                .for_each(|(level, slope)| *level += slope);
            let [pump, flow] = self.levels;
            let pascals = pump * 2f64.sqrt() * sine
                + flow * rumble_gain * *rumble
                + 2.0 * *hiss
                + BACKGROUND * c;
            let pascals = pascals + PULSE * pulse(rig, t + index as f64 / self.rate);
            let code = (pascals / self.full_scale * CODES).clamp(-CODES, CODES - 1.0) as i32;
            *slot = code as f32 / CODES as f32;
        }
    }
}

/// The leak's own white noise, of variance 1. It hangs on the sample's number alone, so that two
/// hydrophones hear the same sound, each after its own delay.
fn jet(seed: u64, frame: u64) -> f64 {
    (SplitMix64::seed_from_u64(seed.wrapping_add(frame.wrapping_mul(0x9E37_79B9_7F4A_7C15)))
        .random::<f64>()
        - 0.5)
        * 12f64.sqrt()
}
