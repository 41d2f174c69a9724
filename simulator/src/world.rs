//! The plant with its actuators, sensors and instruments, stepped through time together.

use std::sync::Arc;

use daq::Rig;
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::plant::{Controls, Plant};
use crate::sensor::VirtualSensor;
use crate::twin::Twin;

pub(crate) type Random = Xoshiro256PlusPlus;

/// The plant's time step, in seconds.
const STEP: f64 = 0.01;

/// What an output moves.
pub(crate) struct Actuator {
    pub(crate) commanded: f64,
    pub(crate) actual: f64,
    /// Seconds for the whole travel, for a motorised valve. Anything else follows with a lag.
    travel: Option<f64>,
}

impl Actuator {
    fn step(&mut self) {
        const LAG: f64 = 0.6;
        let left = self.commanded - self.actual;
        self.actual += match self.travel {
            Some(travel) => left.clamp(-STEP / travel, STEP / travel),
            None if left.abs() < 1e-6 => left,
            None => left * STEP / LAG,
        };
    }
}

pub(crate) struct World {
    pub(crate) rig: Arc<Rig>,
    pub(crate) plant: Plant,
    /// One per output.
    pub(crate) actuators: Vec<Actuator>,
    /// One per channel.
    pub(crate) sensors: Vec<VirtualSensor>,
    /// One per device.
    pub(crate) twins: Vec<Option<Twin>>,
    pub(crate) silent: Vec<bool>,
    /// Each part draws from a generator of its own, so that reading one more often changes no other.
    pub(crate) seeds: Random,
    steps: u64,
}

impl World {
    pub(crate) fn new(rig: Arc<Rig>, seed: u64) -> Self {
        let mut seeds = Random::seed_from_u64(seed);
        let settings = &rig.simulator;
        let actuator = |(index, output): (usize, &daq::Output)| Actuator {
            commanded: output.safe,
            actual: output.safe,
            travel: (settings.leak_valve == Some(index)).then_some(settings.leak_travel),
        };
        Self {
            plant: Plant::new(&rig, Random::from_rng(&mut seeds)),
            actuators: rig.outputs.iter().enumerate().map(actuator).collect(),
            sensors: rig
                .sensors
                .iter()
                .map(|_| VirtualSensor::new(Random::from_rng(&mut seeds), settings.noise))
                .collect(),
            twins: rig.devices.iter().map(|device| Some(Twin::new(&device.polling()?.profile))).collect(),
            silent: vec![false; rig.devices.len()],
            seeds,
            steps: 0,
            rig,
        }
    }

    pub(crate) fn advance_to(&mut self, t: f64) {
        let settings = &self.rig.simulator;
        while (self.steps + 1) as f64 * STEP <= t {
            self.steps += 1;
            self.actuators.iter_mut().for_each(Actuator::step);
            let part = |output: Option<usize>, absent: f64| {
                output.map_or(absent, |index| self.actuators[index].actual.clamp(0.0, 1.0))
            };
            let controls = Controls {
                pump: part(settings.pump, 0.0),
                air_valve: part(settings.air_valve, 0.0),
                // With no compressor on the rig, the air comes from the building's supply.
                compressor: part(settings.compressor, 1.0),
                leak_valve: part(settings.leak_valve, 0.0),
            };
            self.plant.step(STEP, controls);
        }
    }
}
