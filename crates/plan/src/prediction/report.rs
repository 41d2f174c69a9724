//! One point's answers.

use std::f64::consts::FRAC_PI_4;

use physics::orifice_flow;
use rig::Measured;

use super::result::{Air, Place, PredictedLeak, PredictedSlugs, Prediction, Reynolds};
use super::{Point, instruments};

/// A count of so many slugs is good to 10 %, even if they come at random.
const SLUGS_TO_COUNT: f64 = 100.0;
/// Short slugs are about so many diameters long (Dukler and Hubbard 1975).
const SHORT_SLUG: f64 = 12.0;

impl Point<'_> {
    pub(super) fn report(&self) -> Prediction {
        let mixture = &self.mixture;
        let pipe = self.designer.pipe;
        let [liquid, gas, together] = mixture.reynolds();
        let one = mixture.as_one();
        let friction = mixture.friction_gradient();
        let weight = mixture.static_gradient();
        let (supply_flow, supply_pressure) = self.supply();
        Prediction {
            liquid_kg_per_s: self.liquid_flow,
            gas_kg_per_s: self.gas_flow,
            liquid_m_per_s: mixture.liquid_velocity,
            gas_m_per_s: mixture.gas_velocity,
            reynolds: Reynolds {
                liquid,
                gas,
                mixture: together,
            },
            mixture_density_kg_per_m3: one.density,
            mixture_viscosity_pa_s: one.viscosity,
            void_fraction: mixture.void_fraction(),
            entrance_length_m: mixture.entrance_length(),
            places: self.places(),
            pressure_gradient_pa_per_m: friction + weight,
            friction_gradient_pa_per_m: friction,
            static_gradient_pa_per_m: weight,
            inlet_pressure_pa: self.pressure(0.0),
            pressure_drop_pa: self.pressure(0.0) - self.pressure(pipe.length),
            flow_pattern: self.pattern.name(),
            slugs: self.slugs(),
            leaks: self.leaks(),
            air: Air {
                free_air_m3_per_s: self.gas_flow / self.designer.gas(0.0).density,
                supply_kg_per_s: supply_flow,
                supply_pressure_pa: supply_pressure,
                share_of_supply: supply_flow.map(|supply| self.gas_flow / supply),
                reason: supply_flow.is_none().then_some(
                    "the rig does not say what its compressor gives; add supply_flow to [gas]",
                ),
            },
            transducers: instruments::transducers(std::slice::from_ref(self)),
            troubles: self.troubles(),
            warnings: self.cautions(),
        }
    }

    /// The taps and the leak valves, each with whether the flow has developed there.
    fn places(&self) -> Vec<Place> {
        let layout = &self.designer.rig.layout;
        let taps = layout.channels.iter().filter(|channel| {
            matches!(
                channel.measured,
                Measured::Pressure | Measured::DifferentialPressure
            )
        });
        let valves = layout
            .leak_valves
            .iter()
            .map(|valve| match layout.leak_valves.len() {
                1 => ("the leak valve", valve.position),
                _ => (valve.output.as_str(), valve.position),
            });
        let places = taps
            .map(|tap| (tap.name.as_str(), tap.position))
            .chain(valves);
        let place = |(name, position): (&str, Option<f64>)| {
            Some(Place {
                name: name.to_owned(),
                position_m: position?,
                past_entrance: position? >= self.mixture.entrance_length(),
            })
        };
        places.filter_map(place).collect()
    }

    fn slugs(&self) -> PredictedSlugs {
        let Some((frequency, law)) = self.slug_frequency() else {
            return PredictedSlugs::None {
                frequency_hz: (),
                reason: "the flow is not intermittent",
            };
        };
        let speed = self.mixture.velocity() * if self.is_viscous() { 2.0 } else { 1.2 };
        // Twenty samples to a cycle, and five while a short slug passes.
        let rate = (20.0 * frequency).max(5.0 * speed / (SHORT_SLUG * self.designer.pipe.diameter));
        PredictedSlugs::Expected {
            frequency_hz: frequency,
            law,
            record_s: SLUGS_TO_COUNT / frequency,
            sample_rate_hz: rate,
        }
    }

    /// At each leak valve, or midway. The hole is taken to be under the liquid, if there is any.
    fn leaks(&self) -> Vec<PredictedLeak> {
        let designer = &self.designer;
        let is_wet = self.liquid_flow > 0.0;
        let leak = |position: f64, diameter: &f64| {
            let pressure = self.pressure(position);
            let flow = is_wet.then(|| {
                orifice_flow(
                    FRAC_PI_4 * diameter * diameter,
                    designer.slurry_density(),
                    pressure,
                )
            });
            // The line's pressure would fall before a hole took more than flows.
            let flow = flow.map(|flow| flow.min(self.liquid_flow));
            PredictedLeak {
                orifice_m: *diameter,
                position_m: position,
                mass_flow_kg_per_s: flow,
                flow_fraction: flow.map(|flow| flow / self.liquid_flow),
                reason: (!is_wet).then_some("the orifice law is for a liquid"),
            }
        };
        let positions = designer
            .rig
            .layout
            .leak_valves
            .iter()
            .map(|valve| valve.position.unwrap_or(0.5 * designer.pipe.length));
        positions
            .flat_map(|position| {
                designer
                    .orifices
                    .iter()
                    .map(move |diameter| leak(position, diameter))
            })
            .collect()
    }
}
