//! The loop itself: a pump that displaces a set volume, friction, leaks and slug flow.
//!
//! Pressures follow the flow at once, unless the rig asks for [`waves`] and there is no gas in the pipe,
//! or for the [`two_phase`] model.

mod slugs;
mod steady;
mod two_phase;
mod waves;

use std::f64::consts::FRAC_PI_4;

use physics::{ATMOSPHERE, End, Fluid, Gas, Liquid, Pipe, Probed, orifice_flow, slug_frequency};
use rand::RngExt;
use rig::{Between, Heat, Rig, SimulatorSettings};
use slugs::{Bubbles, Slugging};
use steady::Steady;
use two_phase::TwoPhase;
use waves::Waves;

use crate::world::Random;

/// A bend whose loss the rig does not give loses this many times its own length.
const BEND: f64 = 1.075;
/// The share of the pump's flow that slips back per pascal.
const SLIP: f64 = 5e-8;
/// Seconds for the compressor to fill its tank, and for the gas in the pipe to follow the pressure.
const TANK_LAG: f64 = 2.0;
const GAS_LAG: f64 = 5.0;

/// Each from 0 to 1.
#[derive(Clone, Copy, Default)]
pub(crate) struct Controls {
    pub(crate) pump: f64,
    pub(crate) air_valve: f64,
    pub(crate) compressor: f64,
    pub(crate) heater: f64,
    pub(crate) cooler: f64,
    /// The second liquid's mass flow, and what a valve at the outlet adds to the pressure there. These two are in SI.
    pub(crate) oil_flow: f64,
    pub(crate) back_pressure: f64,
}

pub(crate) struct Orifice {
    pub(crate) position: f64,
    /// From 0 to 1.
    pub(crate) opening: f64,
    /// In kg/s.
    pub(crate) flow: f64,
    /// The orifice's, when it is fully open.
    full_area: f64,
}

impl Orifice {
    fn area(&self) -> f64 {
        self.full_area * self.opening
    }
}

pub(crate) struct Plant {
    pipe: Pipe,
    liquid: Liquid,
    gas: Gas,
    settings: SimulatorSettings,
    bubbles: Bubbles,
    waves: Option<Waves>,
    two_phase: Option<TwoPhase>,
    /// Seeds the leak's hiss, which every hydrophone hears.
    pub(crate) hiss: u64,
    tank: f64,
    mean_inlet_pressure: f64,
    steady: Steady,
    /// The temperature at which `fluid` was worked out.
    fluid_temperature: f64,
    pub(crate) fluid: Fluid,
    /// The oil flows in the pipe as so much more of the main liquid.
    pub(crate) oil_density: f64,
    pub(crate) controls: Controls,
    pub(crate) temperature: f64,
    /// Kelvin since the start.
    pub(crate) warmed: f64,
    pub(crate) liquid_flow: f64,
    pub(crate) gas_flow: f64,
    /// The leak valves, and then the holes.
    pub(crate) leaks: Vec<Orifice>,
    pub(crate) mixture_velocity: f64,
}

impl Plant {
    /// A rig file that describes no pipe or liquid gets 50 m of 3-inch pipe and water.
    pub(crate) fn new(rig: &Rig, random: Random) -> Self {
        let layout = &rig.layout;
        let mut pipe = layout.pipe.clone().unwrap_or(Pipe::new(50.0, 0.0762, 0.0));
        for bend in &mut pipe.bends {
            bend.equivalent_length
                .get_or_insert(BEND * (bend.to - bend.from));
        }
        let liquid = layout.liquid.unwrap_or(Liquid::Glycerol(0.0));
        let settings = rig.simulator.clone();
        let valves = settings
            .leak_valves
            .iter()
            .map(|(_, position)| (*position, settings.leak_orifice));
        let holes = settings
            .holes
            .iter()
            .map(|hole| (hole.position, hole.diameter));
        let leak = |(position, diameter): (f64, f64)| Orifice {
            position: position.min(pipe.length),
            opening: 0.0,
            flow: 0.0,
            full_area: FRAC_PI_4 * diameter * diameter,
        };
        let leaks: Vec<Orifice> = valves.chain(holes).map(leak).collect();
        let mut steady = Steady::new(&pipe, &leaks);
        steady.update(liquid.at(layout.temperature), 0.0, 0.0, &leaks);
        Self {
            waves: Waves::new(rig, &pipe, liquid.at(layout.temperature), &leaks),
            two_phase: TwoPhase::new(rig, &pipe, liquid.at(layout.temperature)),
            hiss: random.clone().random(),
            pipe,
            liquid,
            gas: layout.gas,
            settings,
            bubbles: Bubbles::new(random),
            tank: 0.0,
            mean_inlet_pressure: 0.0,
            steady,
            fluid_temperature: layout.temperature,
            fluid: liquid.at(layout.temperature),
            oil_density: layout.oil.unwrap_or(liquid.at(layout.temperature)).density,
            controls: Controls::default(),
            temperature: layout.temperature,
            warmed: 0.0,
            liquid_flow: 0.0,
            gas_flow: 0.0,
            leaks,
            mixture_velocity: 0.0,
        }
    }

    pub(crate) fn step(&mut self, dt: f64, controls: Controls) {
        self.controls = controls;
        let Heat {
            heating,
            cooling,
            loss,
            ..
        } = self.settings.heat;
        let change = (self.settings.warming + heating * controls.heater
            - cooling * controls.cooler
            - loss * self.warmed)
            * dt;
        self.warmed += change;
        self.temperature += change;
        if (self.temperature - self.fluid_temperature).abs() > 1e-5 {
            self.fluid = self.liquid.at(self.temperature);
            self.fluid_temperature = self.temperature;
        }
        self.tank += (controls.compressor - self.tank) * dt / TANK_LAG;
        if let Some(line) = &mut self.two_phase {
            line.step(
                dt,
                [controls.air_valve * self.tank, controls.pump],
                &mut self.leaks,
            );
            [self.gas_flow, self.liquid_flow] = line.model.reading(0.0).flows;
            self.mixture_velocity = self.liquid_flow / self.fluid.density / self.pipe.area();
            return;
        }
        self.mean_inlet_pressure += (self.pressure(0.0) - self.mean_inlet_pressure) * dt / GAS_LAG;
        self.liquid_flow = self.settings.pump_flow * controls.pump
            / (1.0 + SLIP * self.mean_inlet_pressure.max(0.0))
            + self.oil_as_liquid();
        // The air valve is choked, so the line's pressure does not reach back through it.
        self.gas_flow = self.settings.air_flow * controls.air_valve * self.tank;

        let area = self.pipe.area();
        let length = self.pipe.length;
        let liquid_velocity = self.liquid_flow / self.fluid.density / area;
        let outlet = self.pipe.outlet_pressure.unwrap_or(0.0) + controls.back_pressure;
        let gas_density = self.gas_density(0.5 * (self.mean_inlet_pressure + outlet));
        let gas_velocity = self.gas_flow / gas_density / area;
        self.mixture_velocity = liquid_velocity + gas_velocity;
        // A trace of gas stays as small bubbles.
        let slugging =
            (liquid_velocity > 0.01 && gas_velocity > 0.12 * liquid_velocity).then(|| Slugging {
                // The correlation was fitted with the gas velocity at the outlet.
                frequency: slug_frequency(
                    liquid_velocity,
                    self.gas_flow / self.gas_density(outlet) / area,
                    self.pipe.diameter,
                )
                .min(5.0),
                share: liquid_velocity / self.mixture_velocity,
            });
        self.bubbles.step(
            dt,
            self.mixture_velocity * self.nose_speed(),
            slugging,
            length,
        );

        if self.step_waves(dt) {
            return;
        }
        for index in 0..self.leaks.len() {
            let Orifice { position, flow, .. } = self.leaks[index];
            let wetted = if self.bubbles.cover(position) {
                steady::FILM
            } else {
                1.0
            };
            let driven = orifice_flow(
                self.leaks[index].area() * wetted,
                self.fluid.density,
                self.pressure(position),
            );
            // The leak and the pressure that drives it settle together over a few steps.
            self.leaks[index].flow += 0.2 * (driven.min(self.liquid_flow) - flow);
        }

        // Gas cannot drive a full pipe of liquid at the mixture's speed: it is compressed instead.
        let filled = 1.0
            - self
                .bubbles
                .within(0.0, length)
                .map(|part| part.end - part.start)
                .sum::<f64>()
                / length;
        let slug_velocity = self
            .mixture_velocity
            .min(1.4 * liquid_velocity / filled.max(1e-3));
        self.steady.update(
            self.fluid,
            liquid_velocity * area,
            slug_velocity * area,
            &self.leaks,
        );
    }

    /// Over the mixture's. A bubble's nose runs with the liquid on the axis: twice the mean when laminar, else 1.2 times.
    fn nose_speed(&self) -> f64 {
        if self
            .fluid
            .reynolds(self.mixture_velocity, self.pipe.diameter)
            < 2300.0
        {
            2.0
        } else {
            1.2
        }
    }

    /// Gives whether the transient model has taken this step.
    fn step_waves(&mut self, dt: f64) -> bool {
        let (Some(waves), density) = (&mut self.waves, self.fluid.density) else {
            return false;
        };
        waves.model.set_fluid(self.fluid);
        if self.bubbles.within(0.0, self.pipe.length).next().is_some() {
            waves.rest(dt, self.liquid_flow / density);
            return false;
        }
        let outlet = self.pipe.outlet_pressure.unwrap_or(0.0);
        match self.settings.pump_head {
            // A centrifugal pump's head goes with the square of its speed.
            Some(head) => waves.step(
                dt,
                End::Pressure,
                outlet + head * self.controls.pump.powi(2),
                &self.leaks,
            ),
            None => waves.step(dt, End::Flow, self.liquid_flow / density, &self.leaks),
        }
        self.liquid_flow = waves.model.flow(0.0) * density;
        for leak in &mut self.leaks {
            leak.flow = waves.model.leak_flow_at(leak.position) * density;
        }
        self.mixture_velocity = self.liquid_flow.abs() / density / self.pipe.area();
        true
    }

    fn waves(&self) -> Option<&Waves> {
        self.waves.as_ref().filter(|waves| waves.is_running())
    }

    /// What the two-fluid model has at a place, if that is the plant.
    fn two_phase_at(&self, position: f64) -> Option<Probed> {
        self.two_phase
            .as_ref()
            .map(|line| line.model.reading(position))
    }

    /// How far a tap's pressure at a recent moment was from its present one.
    pub(crate) fn ripple(&self, position: f64, t: f64) -> f64 {
        self.waves()
            .and_then(|waves| Some(waves.pressure(position, t)? - waves.model.pressure(position)))
            .unwrap_or(0.0)
    }

    /// Gauge.
    pub(crate) fn pressure(&self, position: f64) -> f64 {
        let own = match (self.two_phase_at(position), self.waves()) {
            (Some(there), _) => there.pressure - ATMOSPHERE,
            (_, Some(waves)) => waves.model.pressure(position),
            _ => self.steady.pressure(position, &self.bubbles),
        };
        own + self.controls.back_pressure
    }

    /// The mass flow of the main liquid that has the oil's volume.
    fn oil_as_liquid(&self) -> f64 {
        self.controls.oil_flow / self.oil_density * self.fluid.density
    }

    /// The main liquid's share of the liquids' volume.
    pub(crate) fn main_share(&self) -> f64 {
        if self.liquid_flow > 0.0 {
            (1.0 - self.oil_as_liquid() / self.liquid_flow).max(0.0)
        } else {
            1.0
        }
    }

    pub(crate) fn slope(&self) -> f64 {
        self.pipe.slope().unwrap_or(0.0)
    }

    /// The models of waves and of two fluids know only a level pipe, and stay so.
    pub(crate) fn tilt(&mut self, slope: f64) {
        if self.pipe.slope().is_some() {
            self.pipe = self.pipe.at_slope(slope);
            self.steady = Steady::new(&self.pipe, &self.leaks);
            self.steady.update(self.fluid, 0.0, 0.0, &self.leaks);
        }
    }

    /// What a differential transmitter reads.
    pub(crate) fn difference(
        &self,
        Between {
            high,
            low,
            wet_legs,
        }: Between,
    ) -> f64 {
        let in_lines = if wet_legs {
            self.pipe.static_drop(self.fluid.density, high, low)
        } else {
            0.0
        };
        self.pressure(high) - self.pressure(low) - in_lines
    }

    pub(crate) fn gas_density(&self, gauge: f64) -> f64 {
        self.gas
            .density_at(ATMOSPHERE + gauge.max(0.0), self.temperature)
    }

    pub(crate) fn gas_flow_at(&self, position: f64) -> f64 {
        self.two_phase_at(position)
            .map_or(self.gas_flow, |there| there.flows[0])
    }

    pub(crate) fn void_fraction(&self, position: f64) -> f64 {
        self.two_phase_at(position).map_or(
            if self.in_bubble(position) {
                // So that the bubbles carry the gas that flows.
                self.nose_speed().recip()
            } else {
                0.0
            },
            |there| there.void,
        )
    }

    pub(crate) fn liquid_flow_at(&self, position: f64) -> f64 {
        if let Some(there) = self.two_phase_at(position) {
            return there.flows[1];
        }
        if let Some(waves) = self.waves() {
            return waves.model.flow(position) * self.fluid.density;
        }
        (self.liquid_flow
            - self
                .leaks
                .iter()
                .filter(|leak| position > leak.position)
                .map(|leak| leak.flow)
                .sum::<f64>())
        .max(0.0)
    }

    pub(crate) fn in_bubble(&self, position: f64) -> bool {
        self.bubbles.cover(position)
    }

    pub(crate) fn glycerol_fraction(&self) -> f64 {
        if let Liquid::Glycerol(fraction) = self.liquid {
            fraction
        } else {
            0.0
        }
    }

    pub(crate) fn slugs_entered(&self) -> usize {
        self.bubbles.slugs_entered
    }
}
