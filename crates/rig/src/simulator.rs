//! `[simulator]`: what the virtual loop needs to know beyond the wiring.

use labfile::Item;
use labfile::keys::Key;
use physics::{Dimension, Pipe, Regime};

use crate::{
    DeviceId, Fault, Hole, LeakValve, Measured, OutputId, Per, Phase, Rig, Setpoint, keys,
};

const UNIFORM_ONLY: &str = "this model is for a level pipe of one bore with no fittings";

#[derive(Debug, Clone, Default)]
pub struct SimulatorSettings {
    /// The outputs that play each part.
    pub pump: Option<OutputId>,
    pub air_valve: Option<OutputId>,
    pub compressor: Option<OutputId>,
    pub holes: Vec<Hole>,
    /// Each leak valve's output, if the rig has it, and its position.
    pub leak_valves: Vec<(Option<OutputId>, f64)>,
    /// Mass flows with the pump and the air valve fully on.
    pub pump_flow: f64,
    pub air_flow: f64,
    /// Whether pressure waves travel.
    pub waves: bool,
    /// With this, the pump holds the inlet's pressure and not its flow: so far above the outlet's at full speed.
    pub pump_head: Option<f64>,
    /// With this, the line follows the two-fluid model, with this regime's friction.
    pub two_fluid: Option<Regime>,
    /// The diameter of the leak valve's orifice when fully open.
    pub leak_orifice: f64,
    /// The leak valve's time from shut to open.
    pub leak_travel: f64,
    /// In K/s.
    pub warming: f64,
    pub heat: Heat,
    /// Multiplies every sensor's noise, offset and drift.
    pub noise: f64,
    /// How fast each device's own clock runs.
    pub clock_errors: Per<DeviceId, f64>,
    /// When a pressure pulse reaches every tap and hydrophone at once.
    pub pulses: Vec<f64>,
    pub faults: Vec<Fault>,
}

/// How the liquid is heated and cooled.
#[derive(Debug, Clone, Copy, Default)]
pub struct Heat {
    /// The outputs that play each part.
    pub heater: Option<OutputId>,
    pub cooler: Option<OutputId>,
    /// In K/s, with each fully on.
    pub heating: f64,
    pub cooling: f64,
    /// The share of its difference from the nominal temperature that the liquid loses in a second.
    pub loss: f64,
}

impl Heat {
    fn read<'a>(get: &mut impl FnMut(Key) -> Option<Item<'a>>, rig: &Rig) -> Self {
        use keys::simulator::*;
        let [heater, cooler] = [(HEATER, false), (COOLER, true)].map(|(key, is_reverse)| {
            let holds_temperature = |setpoint: &&Setpoint| {
                setpoint
                    .control
                    .is_some_and(|control| control.measured == Measured::Temperature)
                    && setpoint.is_reverse() == is_reverse
            };
            let named = || rig.outputs.find(|output| output.name == key.name);
            let usual = || {
                named().or(rig
                    .setpoints
                    .iter()
                    .find(holds_temperature)
                    .map(|setpoint| setpoint.output))
            };
            get(key).map_or_else(usual, |item| rig.output_named(item))
        });
        let [heating, cooling] = [HEATING, COOLING].map(|key| {
            get(key)
                .and_then(|item| item.within(Dimension::HEATING_RATE, 0.0..=1.0))
                .unwrap_or(0.05)
        });
        let time = get(COOLING_TIME).and_then(|item| item.within(Dimension::TIME, 1.0..=1e7));
        Self {
            heater,
            cooler,
            heating,
            cooling,
            loss: time
                .or(heater.or(cooler).map(|_| 600.0))
                .map_or(0.0, f64::recip),
        }
    }
}

impl SimulatorSettings {
    pub fn read(item: Option<Item<'_>>, rig: &Rig) -> Self {
        let mut table = item.and_then(|item| item.table());
        let mut get = |key| table.as_mut().and_then(|table| table.read(key));
        // The layout has taken the leak valve. It is read here too, so that a wrong name is a mistake.
        let [pump, air_valve, compressor, _] = [
            keys::simulator::PUMP,
            keys::simulator::AIR_VALVE,
            keys::simulator::COMPRESSOR,
            keys::simulator::LEAK_VALVE,
        ]
        .map(|key| {
            get(key).map_or_else(
                || rig.outputs.find(|output| output.name == key.name),
                |item| rig.output_named(item),
            )
        });
        let moving = |phase: Phase| {
            let setpoint = rig
                .setpoints
                .ids()
                .find(|setpoint| rig.phase_of(*setpoint) == Some(phase));
            setpoint.map(|setpoint| rig[setpoint].output)
        };
        let pump = pump.or_else(|| moving(Phase::Liquid));
        let air_valve = air_valve.or_else(|| moving(Phase::Gas));
        let heat = Heat::read(&mut get, rig);
        let output_of = |valve: &LeakValve| rig.outputs.find(|output| output.name == valve.output);
        let placed = |valve: &LeakValve| {
            (
                output_of(valve),
                valve.virtual_position.unwrap_or(f64::INFINITY),
            )
        };
        let leak_valves = rig.layout.leak_valves.iter().map(placed).collect();
        let is_uniform = rig.layout.pipe.as_ref().is_none_or(Pipe::is_uniform);
        let [pulses, faults] = [keys::simulator::PULSES, keys::simulator::FAULT]
            .map(|key| get(key).and_then(|item| item.list()).unwrap_or_default());

        let errors = get(keys::simulator::CLOCK_ERROR).and_then(|item| item.table());
        let clock_errors = clock_errors(errors, rig);
        let (length, diameter) = rig
            .layout
            .pipe
            .as_ref()
            .map_or((f64::INFINITY, 1.0), |pipe| (pipe.length, pipe.diameter));
        let (holes, faults) = holes_and_faults(faults, rig, [length, diameter]);
        let waves = get(keys::simulator::WAVES).and_then(|item| waves(item, rig, is_uniform));
        let pump_head = get(keys::simulator::PUMP_HEAD).and_then(|item| match (waves, air_valve) {
            (Some(true), None) => item.positive(Dimension::PRESSURE),
            _ => item.refuse(
                "a pump that holds its head needs waves = true, and a rig with no air",
                "or leave it out",
            ),
        });
        let two_fluid = get(keys::simulator::TWO_FLUID)
            .and_then(|item| two_fluid(item, rig, waves, is_uniform));
        // That model starts from the mixture of both full flows, so it needs some of each.
        let least = if two_fluid.is_some() { 1e-6 } else { 0.0 };
        let mut within = |key, dimension, low: f64, high: f64| {
            get(key).and_then(|item| item.within(dimension, low..=high))
        };
        // The layout has taken this too, and has left its range to be checked.
        within(
            keys::simulator::LEAK_POSITION,
            Dimension::LENGTH,
            0.0,
            length,
        );
        Self {
            pump,
            air_valve,
            compressor,
            leak_valves,
            holes,
            pump_flow: within(keys::simulator::PUMP_FLOW, Dimension::MASS_FLOW, least, 1e4)
                .unwrap_or(7.5),
            air_flow: within(keys::simulator::AIR_FLOW, Dimension::MASS_FLOW, least, 1e3)
                .unwrap_or(0.045),
            waves: waves.unwrap_or(false),
            pump_head,
            heat,
            two_fluid,
            leak_orifice: within(
                keys::simulator::LEAK_ORIFICE,
                Dimension::LENGTH,
                0.0,
                diameter,
            )
            .unwrap_or(0.08 * diameter),
            leak_travel: within(keys::simulator::LEAK_TRAVEL, Dimension::TIME, 0.01, 3600.0)
                .unwrap_or(10.0),
            warming: within(keys::simulator::WARMING, Dimension::HEATING_RATE, -1.0, 1.0)
                .unwrap_or(1.0 / 3600.0),
            noise: within(keys::simulator::NOISE, Dimension::NONE, 0.0, 100.0).unwrap_or(1.0),
            clock_errors,
            pulses: pulses
                .iter()
                .filter_map(|item| item.positive(Dimension::TIME))
                .collect(),
            faults,
        }
    }
}

/// `size` is the pipe's length and bore.
fn holes_and_faults(items: Vec<Item<'_>>, rig: &Rig, size: [f64; 2]) -> (Vec<Hole>, Vec<Fault>) {
    let (holes, faults): (Vec<_>, Vec<_>) =
        items.into_iter().partition(|item| Hole::is_meant(*item));
    (
        holes
            .into_iter()
            .filter_map(|item| Hole::read(item, size))
            .collect(),
        faults
            .into_iter()
            .filter_map(|item| Fault::read(item, rig))
            .collect(),
    )
}

fn clock_errors<'a>(mut errors: Option<labfile::Table<'a>>, rig: &'a Rig) -> Per<DeviceId, f64> {
    let error = |name| {
        errors
            .as_mut()?
            .get(name)?
            .within(Dimension::NONE, -0.01..=0.01)
    };
    rig.devices
        .iter()
        .map(|device| device.name.as_str())
        .map(error)
        .map(|error| error.unwrap_or(30e-6))
        .collect()
}

fn two_fluid(item: Item<'_>, rig: &Rig, waves: Option<bool>, is_uniform: bool) -> Option<Regime> {
    let regime = item.variant()?;
    match (rig.layout.wave_speed, waves) {
        (None, _) => item.refuse(
            "the two-fluid model needs the liquid's speed of sound",
            "give sound_speed in [liquid]",
        ),
        (_, Some(true)) => item.refuse(
            "the two-fluid model has waves of its own",
            "leave out waves = true",
        ),
        _ if !is_uniform => item.refuse(UNIFORM_ONLY, "leave out two_fluid"),
        _ => Some(regime),
    }
}

fn waves(item: Item<'_>, rig: &Rig, is_uniform: bool) -> Option<bool> {
    match item.flag()? {
        true if rig.layout.wave_speed.is_none() => {
            item.refuse("waves need their speed", "give wave_speed in [pipe]")
        }
        true if !is_uniform => item.refuse(UNIFORM_ONLY, "leave out waves = true"),
        waves => Some(waves),
    }
}
