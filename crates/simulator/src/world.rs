//! The plant with its actuators, sensors and instruments, stepped through time together.

use std::sync::Arc;

use formula::Bounds;
use physics::{ATMOSPHERE, Dimension, GasBasis, Liquid};
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use rig::{
    ChannelId, Conversion, DeviceId, Fault, FaultKind, Layout, Measured, OutputId, Per, Phase, Rig,
    SetpointId,
};

use crate::plant::{Controls, Plant};
use crate::registers::Registers;
use crate::sensor::{self, VirtualSensor};
use crate::tape::Tape;
use crate::twins;

pub(crate) type Random = Xoshiro256PlusPlus;

/// The plant's time step, in seconds.
const STEP: f64 = 0.01;

/// What an output moves.
pub(crate) struct Actuator {
    pub(crate) commanded: f64,
    pub(crate) actual: f64,
    /// Whether its drive has lost power and has not been started since. The motor may still turn, but nothing drives it.
    pub(crate) is_coasting: bool,
    /// Seconds for the whole travel, for a motorised valve. Anything else follows with a lag.
    travel: Option<f64>,
}

impl Actuator {
    fn step(&mut self) {
        const LAG: f64 = 0.6;
        self.is_coasting &= self.commanded == 0.0;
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
    pub(crate) actuators: Per<OutputId, Actuator>,
    pub(crate) sensors: Per<ChannelId, VirtualSensor>,
    pub(crate) instruments: Per<DeviceId, Option<Registers>>,
    pub(crate) faults: Vec<Fault>,
    /// Seconds since the start.
    pub(crate) now: f64,
    /// How often a port or a connection has been asked for.
    pub(crate) openings: usize,
    /// Each part draws from a generator of its own, so that reading one more often changes no other.
    pub(crate) seeds: Random,
    /// What is being replayed, and when it starts.
    pub(crate) tape: Option<(Arc<Tape>, f64)>,
    /// For each device, when its connections last went deaf.
    pub(crate) deafened: Per<DeviceId, f64>,
    /// For each fault, whether it was on at the last step.
    were_on: Vec<bool>,
    meter_shares: Per<ChannelId, f64>,
    /// Each channel's last signal.
    signals: Per<ChannelId, Option<f64>>,
    steps: u64,
}

impl World {
    pub(crate) fn starting_at(rig: Arc<Rig>, seed: u64, now: f64) -> Self {
        let mut seeds = Random::seed_from_u64(seed);
        let settings = &rig.simulator;
        let actuator = |(index, output): (OutputId, &rig::Output)| Actuator {
            is_coasting: false,
            commanded: output.safe,
            actual: output.safe,
            travel: settings
                .leak_valves
                .iter()
                .copied()
                .any(|(valve, _)| valve == Some(index))
                .then_some(settings.leak_travel),
        };
        Self {
            plant: Plant::new(&rig, Random::from_rng(&mut seeds)),
            actuators: rig.outputs.entries().map(actuator).collect(),
            sensors: rig
                .sensors
                .iter()
                .map(|_| VirtualSensor::new(Random::from_rng(&mut seeds), settings.noise))
                .collect(),
            instruments: rig
                .devices
                .ids()
                .map(|device| Registers::new(&rig, device))
                .collect(),
            faults: settings.faults.clone(),
            now,
            openings: 0,
            seeds,
            tape: None,
            deafened: Per::new(&rig, |_| f64::NEG_INFINITY),
            were_on: Vec::new(),
            meter_shares: meter_shares(&rig.layout),
            signals: Per::defaults(&rig),
            steps: (now / STEP) as u64,
            rig,
        }
    }

    pub(crate) fn has(&self, device: DeviceId, kind: FaultKind) -> bool {
        self.faults
            .iter()
            .any(|fault| fault.device == device && fault.kind == kind && fault.is_on(self.now))
    }

    /// The value that a fault gives a channel now.
    pub(crate) fn forced(&self, channel: ChannelId) -> Option<f64> {
        self.faults
            .iter()
            .rev()
            .filter(|fault| fault.is_on(self.now))
            .find_map(|fault| match fault.kind {
                FaultKind::Reads(own, value) if own == channel => Some(value),
                _ => None,
            })
    }

    /// A channel's value on the tape, which is NaN where the recording has none.
    pub(crate) fn played(&self, channel: ChannelId, t: f64) -> Option<f64> {
        let (tape, start) = self.tape.as_ref()?;
        tape.value(channel, (t - start).max(0.0))
    }

    /// A channel's raw signal for the moment `t`, which differs from now only in what a pulse adds.
    pub(crate) fn signal(&mut self, channel: ChannelId, t: f64) -> f64 {
        let is_frozen = self.rig.sensors[channel]
            .as_ref()
            .is_some_and(|sensor| self.has(sensor.device, FaultKind::Frozen));
        let signal = self.signals[channel]
            .filter(|_| is_frozen)
            .unwrap_or_else(|| self.fresh_signal(channel, t) - self.junction_signal(channel));
        *self.signals[channel].insert(signal)
    }

    /// What the terminals of a thermocouple take off its signal.
    fn junction_signal(&self, channel: ChannelId) -> f64 {
        let Some((sensor, junction)) = self.rig.sensors[channel]
            .as_ref()
            .and_then(|sensor| Some((sensor, sensor.cold_junction?)))
        else {
            return 0.0;
        };
        let temperature = self.forced(junction).or(self.played(junction, self.now));
        sensor.junction_signal(temperature.unwrap_or(self.plant.temperature))
    }

    /// What a channel measures. The plant has no cooler and no tank, so the output of a reverse loop takes its channel
    /// straight from its full scale down to the plant's value, or to an empty tank.
    pub(crate) fn truth(&self, channel: ChannelId) -> f64 {
        let plain = sensor::truth(&self.plant, &self.rig[channel]) * self.meter_shares[channel];
        let mut reverse = self
            .rig
            .setpoints
            .ids()
            .filter(|id| self.rig[*id].is_reverse() && !self.rig.holds_back_pressure(*id));
        let Some((most, setpoint)) =
            reverse.find_map(|id: SetpointId| Some((self.rig[id].full_scale_of(channel)?, id)))
        else {
            return plain;
        };
        let least = if self.rig[channel].measured == Measured::Level {
            0.0
        } else {
            plain
        };
        most + (least - most) * self.opening(setpoint)
    }

    /// How far open a loop's output is.
    fn opening(&self, setpoint: SetpointId) -> f64 {
        let output = self.rig[setpoint].output;
        share(&self.rig, output, self.actuators[output].actual, 1.0)
    }

    /// The second liquid's mass flow, and what the valves at the outlet add to the pressure there.
    fn oil_and_back_pressure(&self) -> [f64; 2] {
        let mut sums = [0.0; 2];
        for (id, setpoint) in self.rig.setpoints.entries() {
            let Some(control) = setpoint.control else {
                continue;
            };
            let channel = &self.rig[control.channel];
            if channel.phase == Phase::Oil && channel.is_meter() {
                let density = if channel.measured == Measured::VolumeFlow {
                    self.plant.oil_density
                } else {
                    1.0
                };
                sums[0] += control.full_scale * density * self.opening(id);
            } else if self.rig.holds_back_pressure(id) {
                let most = control.full_scale - if channel.absolute { ATMOSPHERE } else { 0.0 };
                sums[1] += most * (1.0 - self.opening(id));
            }
        }
        sums
    }

    /// Does what a person has said that they have done.
    pub(crate) fn set_by_hand(&mut self, channel: ChannelId, value: f64) {
        let layout = &self.rig.layout;
        let channel = &layout.channels[channel];
        if channel.measured == Measured::Angle {
            self.plant.tilt(value);
        }
        if let Some(valve) = layout
            .leak_valves
            .iter()
            .position(|valve| valve.output == channel.name)
        {
            self.plant.leaks[valve].opening = value.clamp(0.0, 1.0);
        }
    }

    fn fresh_signal(&mut self, channel: ChannelId, t: f64) -> f64 {
        let Some(sensor) = &self.rig.sensors[channel] else {
            return 0.0;
        };
        if self.has(sensor.device, FaultKind::BrokenWire) {
            return 0.0;
        }
        let pulse = pulse(&self.rig, t - self.rig.devices[sensor.device].latency);
        if let Some(value) = self.forced(channel) {
            return sensor.conversion.raw(value);
        }
        match self.played(channel, t - self.rig.devices[sensor.device].latency) {
            // A missing sample is sent as a fault would be: no current in a loop, and otherwise NaN.
            Some(value) if value.is_nan() => {
                let signal = Conversion::signal_dimension(
                    &sensor.conversion.raw_unit,
                    sensor.conversion.shunt,
                );
                return if signal == Dimension::CURRENT {
                    0.0
                } else {
                    f64::NAN
                };
            }
            Some(value) => return sensor.conversion.raw(value + sensor.zero),
            None => {}
        }
        let truth = self.truth(channel);
        self.sensors[channel].signal(
            &self.plant,
            truth,
            (t, pulse),
            &self.rig.layout.channels[channel],
            sensor,
        )
    }

    /// The present signal on an input, if a channel is wired to it.
    pub(crate) fn input(&mut self, device: DeviceId, input: usize, t: f64) -> Option<f64> {
        let (channel, _) = self
            .rig
            .sensors_on(device)
            .find(|(_, sensor)| sensor.input == input)?;
        Some(self.signal(channel, t))
    }

    /// Does what a fault does once, as it begins.
    pub(crate) fn begin_faults(&mut self) {
        self.were_on.resize(self.faults.len(), false);
        for index in 0..self.faults.len() {
            let fault = self.faults[index];
            let is_on = self.faults[index].is_on(self.now);
            match fault.kind {
                _ if std::mem::replace(&mut self.were_on[index], is_on) || !is_on => {}
                FaultKind::Deaf => self.deafened[fault.device] = self.now,
                FaultKind::PowerCut => self.restart_device(fault.device),
                FaultKind::SwitchedOn => self.switch_on(fault.device),
                _ => {}
            }
        }
    }

    pub(crate) fn advance_to(&mut self, t: f64) {
        let rig = self.rig.clone();
        let settings = &rig.simulator;
        while (self.steps + 1) as f64 * STEP <= t {
            self.steps += 1;
            self.now = self.steps as f64 * STEP;
            self.begin_faults();
            for (index, output) in rig.outputs.entries() {
                if self.instruments[output.device]
                    .as_ref()
                    .is_some_and(|twin| self.now > twin.watchdog_due)
                {
                    let twin = rig.devices[output.device].polling().map(twins::of);
                    self.actuators[index].commanded =
                        twin.map_or(output.safe, |twin| (twin.watchdog_value)(self, index));
                }
                if !self.has(output.device, FaultKind::Stuck) {
                    self.actuators[index].step();
                }
            }
            let part = |output: Option<OutputId>, full: f64| {
                output.map(|index| share(&rig, index, self.actuators[index].actual, full))
            };
            let [oil_flow, back_pressure] = self.oil_and_back_pressure();
            let controls = Controls {
                oil_flow,
                back_pressure,
                pump: part(settings.pump, settings.pump_flow).unwrap_or(0.0),
                air_valve: part(settings.air_valve, settings.air_flow).unwrap_or(0.0),
                // With no compressor on the rig, the air comes from the building's supply.
                compressor: part(settings.compressor, 1.0).unwrap_or(1.0),
                heater: part(settings.heat.heater, 1.0).unwrap_or(0.0),
                cooler: part(settings.heat.cooler, 1.0).unwrap_or(0.0),
            };
            for (leak, (valve, _)) in self
                .plant
                .leaks
                .iter_mut()
                .zip(settings.leak_valves.iter().copied())
            {
                leak.opening = part(valve, 1.0).unwrap_or(leak.opening);
            }
            let holes = self.plant.leaks.iter_mut().skip(settings.leak_valves.len());
            for (leak, hole) in holes.zip(&settings.holes) {
                leak.opening = f64::from(hole.timing.is_on(self.now));
            }
            self.plant.step(STEP, controls);
        }
        self.now = t;
    }
}

/// An output's value when it is fully open. A flow controller's is the `full` mass flow.
pub(crate) fn full_value(rig: &Rig, output: OutputId, full: f64) -> f64 {
    match rig[output].dimension() {
        Dimension::MASS_FLOW => full,
        Dimension::VOLUME_FLOW => {
            if rig.simulator.air_valve != Some(output) {
                return full
                    / rig
                        .layout
                        .liquid
                        .unwrap_or(Liquid::WATER)
                        .at(rig.layout.temperature)
                        .density;
            }
            let standard = rig
                .setpoint_of(output)
                .and_then(|setpoint| Some(rig[setpoint].scale.gas_state()?.standard));
            let basis = rig[output]
                .scale
                .unit
                .gas_basis()
                .unwrap_or(GasBasis::Actual);
            full / rig
                .layout
                .planned_gas_state(rig.layout.gas_state(basis, standard))
                .density()
                .unwrap_or(1.0)
        }
        _ => 1.0,
    }
}

/// How far open an output is.
fn share(rig: &Rig, output: OutputId, value: f64, full: f64) -> f64 {
    let share = value / full_value(rig, output, full);
    if share > 0.0 { share.min(1.0) } else { 0.0 }
}

/// The share of its phase's flow that passes each channel. Meters that a formula adds up stand side by side.
fn meter_shares(layout: &Layout) -> Per<ChannelId, f64> {
    let mut shares: Per<ChannelId, f64> = layout.channels.iter().map(|_| 1.0).collect();
    for (channel, formula) in layout
        .channels
        .iter()
        .filter_map(|channel| Some((channel, channel.formula.as_ref()?)))
    {
        let meters = layout.combined_by(channel);
        let reading = |source: ChannelId| {
            if meters.contains(&source) {
                Bounds::exact(1.0)
            } else {
                Bounds::between(0.0, 1.0)
            }
        };
        if let Some(sum) = formula
            .reach(reading)
            .value()
            .filter(|sum| meters.len() > 1 && *sum > 1.0)
        {
            for meter in meters {
                shares[meter] = sum.recip();
            }
        }
    }
    shares
}

/// How much of a test pulse there is at a time, from 0 to 1: a Gaussian with a sigma of 0.1 s.
pub(crate) fn pulse(rig: &Rig, t: f64) -> f64 {
    rig.simulator
        .pulses
        .iter()
        .map(|at| (t - at) / 0.1)
        .filter(|z| z.abs() < 8.0)
        .map(|z| (-0.5 * z * z).exp())
        .sum()
}
