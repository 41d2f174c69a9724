//! What a sensor makes of the plant: the true value with offset, temperature drift and noise.

use physics::{ATMOSPHERE, GasState};
use rand::RngExt;
use rand_distr::StandardNormal;
use rig::{Channel, Measured, Phase, Sensor};

use crate::plant::Plant;
use crate::world::Random;

/// The height of a test pulse, in Pa.
const PULSE: f64 = 20e3;

pub(crate) struct VirtualSensor {
    random: Random,
    /// This unit's offset and drift, each from -1 to 1 of its limit.
    offset: f64,
    drift: f64,
    /// Multiplies all errors.
    roughness: f64,
}

impl VirtualSensor {
    pub(crate) fn new(mut random: Random, roughness: f64) -> Self {
        Self {
            offset: random.random_range(-1.0..1.0),
            drift: random.random_range(-1.0..1.0),
            random,
            roughness,
        }
    }

    /// The raw signal at a moment, in the instrument's unit.
    pub(crate) fn signal(
        &mut self,
        plant: &Plant,
        truth: f64,
        (t, pulse): (f64, f64),
        channel: &Channel,
        sensor: &Sensor,
    ) -> f64 {
        let value = truth
            + if channel.measured == Measured::Pressure {
                PULSE * pulse + plant.ripple(channel.position.unwrap_or(0.0), t)
            } else {
                0.0
            };
        let span = sensor
            .conversion
            .range
            .map_or(345e3, |[low, high]| high - low);
        // Offset limit, drift limit per kelvin, and noise.
        let [offset, drift, noise] = match channel.measured {
            Measured::Pressure | Measured::DifferentialPressure => {
                [1e-3, 5e-5, 1.7e-4].map(|share| share * span)
            }
            Measured::Temperature => [0.2, 0.0, 0.02],
            _ => [5e-4, 0.0, 5e-4].map(|share| share * value),
        };
        let error = offset * self.offset
            + drift * self.drift * plant.warmed
            + noise * self.random.sample::<f64, _>(StandardNormal);
        sensor.conversion.raw(value + self.roughness * error)
    }
}

pub(crate) fn truth(plant: &Plant, channel: &Channel) -> f64 {
    let position = channel.position.unwrap_or(0.0);
    let flow = match channel.phase {
        Phase::Liquid => plant.liquid_flow_at(position) * plant.main_share(),
        Phase::Oil => {
            plant.liquid_flow_at(position) * (1.0 - plant.main_share()) * plant.oil_density
                / plant.fluid.density
        }
        Phase::Gas => plant.gas_flow_at(position),
    };
    let density = || match channel.phase {
        Phase::Liquid => plant.fluid.density,
        Phase::Oil => plant.oil_density,
        Phase::Gas => plant.gas_density(plant.pressure(position)),
    };
    match channel.measured {
        Measured::Pressure => {
            plant.pressure(position) + if channel.absolute { ATMOSPHERE } else { 0.0 }
        }
        Measured::DifferentialPressure => channel
            .between
            .map_or(0.0, |between| plant.difference(between)),
        Measured::MassFlow => flow,
        Measured::VolumeFlow => {
            flow / channel
                .gas_state
                .and_then(GasState::density)
                .unwrap_or_else(density)
        }
        Measured::Temperature => plant.temperature,
        Measured::Density => density(),
        Measured::Viscosity => plant.fluid.viscosity,
        Measured::GlycerolFraction => plant.glycerol_fraction(),
        Measured::Level | Measured::Mass | Measured::Force | Measured::Choice => 1.0,
        Measured::Volume => 1e-3,
        Measured::Angle => plant.slope(),
        Measured::Holdup => 1.0 - plant.void_fraction(position),
        Measured::Resistance => 100.0,
        // As a closed contact would pass.
        Measured::Current => 0.012,
        Measured::Voltage => 5.0,
        Measured::VoidFraction => plant.void_fraction(position),
        _ => 0.0,
    }
}
