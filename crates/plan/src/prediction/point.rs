//! One pair of steady flows, and the pressures along the pipe that go with it.

use physics::{ATMOSPHERE, Mixture, Pattern, Reach, gregory_scott, slug_frequency};

use super::Designer;

/// The gas expands along the pipe, so the pressure is found from the outlet back in so many reaches.
const REACHES: usize = 40;

pub(super) struct Point<'a> {
    /// With this point's slope and back pressure.
    pub(super) designer: Designer<'a>,
    /// In kg/s.
    pub(super) liquid_flow: f64,
    pub(super) gas_flow: f64,
    /// At the outlet's pressure, in the main bore and on the longest slope.
    pub(super) mixture: Mixture<'a>,
    pub(super) pattern: Pattern,
    /// Positions and gauge pressures, from the outlet to the inlet.
    pressures: Vec<(f64, f64)>,
}

impl<'a> Designer<'a> {
    fn mixture(&self, liquid_flow: f64, gas_flow: f64, pressure: f64) -> Mixture<'a> {
        let gas = self.gas(pressure);
        let area = self.pipe.area();
        self.moving(
            liquid_flow / self.slurry_density() / area,
            gas_flow / gas.density / area,
            pressure,
        )
    }

    /// At superficial velocities and a gauge pressure.
    pub(super) fn moving(&self, liquid: f64, gas: f64, pressure: f64) -> Mixture<'a> {
        let mut mixture = Mixture::new(self.pipe, (self.liquid, liquid), (self.gas(pressure), gas));
        mixture.solids = self.solids;
        mixture.inclination = self.main_slope();
        mixture.surface_tension = self.rig.layout.surface_tension_of(rig::Phase::Liquid);
        mixture
    }

    /// The pipe between two places, on the slope that was asked for if there is one.
    pub(super) fn reaches(&self, from: f64, to: f64) -> Vec<Reach> {
        let sloped = |reach: Reach| Reach {
            rise: self
                .inclination
                .map_or(reach.rise, |slope| (reach.to - reach.from) * slope.sin()),
            ..reach
        };
        self.pipe
            .reaches(from, to)
            .into_iter()
            .map(sloped)
            .collect()
    }

    /// The slope that most of the pipe has.
    fn main_slope(&self) -> f64 {
        let reaches = self.reaches(0.0, self.pipe.length);
        let length_at = |reach: &Reach| {
            let alike = reaches
                .iter()
                .filter(|other| (other.inclination() - reach.inclination()).abs() < 1e-6);
            alike.map(|other| other.to - other.from).sum::<f64>()
        };
        reaches
            .iter()
            .max_by(|a, b| length_at(a).total_cmp(&length_at(b)))
            .map_or(0.0, Reach::inclination)
    }
}

impl<'a> Point<'a> {
    /// `None` if nothing flows.
    pub(super) fn new(designer: Designer<'a>, liquid_flow: f64, gas_flow: f64) -> Option<Self> {
        let pipe = designer.pipe;
        let outlet = designer.outlet_pressure;
        let mixture = Some(designer.mixture(liquid_flow, gas_flow, outlet))
            .filter(|mixture| mixture.velocity() > 1e-9)?;
        let mut pressure = outlet;
        let mut pressures = vec![(pipe.length, outlet)];
        let mut head = None;
        let cell = |index: usize| pipe.length * index as f64 / REACHES as f64;
        for reach in (0..REACHES)
            .flat_map(|index| designer.reaches(cell(index), cell(index + 1)))
            .rev()
        {
            let bore = pipe.of_bore(reach.diameter);
            let faster = pipe.area() / reach.area();
            let there = |pressure: f64| {
                let mut there = designer.mixture(liquid_flow, gas_flow, pressure);
                there.pipe = &bore;
                there.liquid_velocity *= faster;
                there.gas_velocity *= faster;
                there
            };
            // At its downstream end: a change of bore, by Bernoulli, and a fitting.
            let density = there(pressure).as_one().density;
            let velocity = there(pressure).velocity();
            let beyond = head
                .replace(faster)
                .map_or(1.0, |beyond: f64| beyond / faster);
            pressure += 0.5 * density * velocity * velocity * (beyond * beyond - 1.0)
                + reach.fitting_loss(density, velocity);
            pressures.push((reach.to, pressure));
            let rise = |pressure: f64| {
                there(pressure)
                    .drops(&Reach { k: 0.0, ..reach })
                    .iter()
                    .sum::<f64>()
            };
            pressure += rise(pressure + 0.5 * rise(pressure));
            pressures.push((reach.from, pressure));
        }
        Some(Self {
            designer,
            liquid_flow,
            gas_flow,
            mixture,
            pattern: mixture.pattern(),
            pressures,
        })
    }

    /// The mean gauge pressure at a position.
    pub(super) fn pressure(&self, position: f64) -> f64 {
        let index = self
            .pressures
            .partition_point(|(at, _)| *at > position)
            .clamp(1, self.pressures.len() - 1);
        let [(to, beyond), (from, before)] = [self.pressures[index - 1], self.pressures[index]];
        if from == to {
            beyond
        } else {
            before + (beyond - before) * (position - from) / (to - from)
        }
    }

    pub(super) fn is_below_vacuum(&self) -> bool {
        self.pressures
            .iter()
            .any(|(_, pressure)| *pressure <= -ATMOSPHERE)
    }

    pub(super) fn inlet_pattern(&self) -> Pattern {
        self.designer
            .mixture(self.liquid_flow, self.gas_flow, self.pressure(0.0))
            .pattern()
    }

    /// Whether the slugs themselves are laminar, as in the glycerol loop.
    pub(super) fn is_viscous(&self) -> bool {
        let slurry = self.mixture.slurry();
        let mixture = &self.mixture;
        slurry.density * mixture.velocity() * mixture.pipe.diameter / slurry.viscosity < 2300.0
    }

    /// In Hz with the name of its law, if there are slugs.
    pub(super) fn slug_frequency(&self) -> Option<(f64, &'static str)> {
        let (law, name): (fn(f64, f64, f64) -> f64, _) = if self.is_viscous() {
            (slug_frequency, "Noguera Polania")
        } else {
            (gregory_scott, "Gregory and Scott")
        };
        let Mixture {
            liquid_velocity,
            gas_velocity,
            pipe,
            ..
        } = self.mixture;
        (self.pattern == Pattern::Intermittent)
            .then(|| (law(liquid_velocity, gas_velocity, pipe.diameter), name))
    }
}
