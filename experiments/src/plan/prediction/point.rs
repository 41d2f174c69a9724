//! One pair of steady flows, and the pressures along the pipe that go with it.

use physics::{ATMOSPHERE, Mixture, Pattern, gregory_scott, slug_frequency};

use super::Designer;

/// The gas expands along the pipe, so the pressure is found from the outlet back in so many reaches.
const REACHES: usize = 40;

pub(super) struct Point<'a> {
    pub(super) designer: &'a Designer<'a>,
    /// In kg/s.
    pub(super) liquid_flow: f64,
    pub(super) gas_flow: f64,
    /// At the outlet, where the pressure is known.
    pub(super) mixture: Mixture<'a>,
    pub(super) pattern: Pattern,
    /// Gauge, at even steps of equivalent length from the outlet to the inlet.
    pressures: Vec<f64>,
}

impl<'a> Designer<'a> {
    fn mixture(&self, liquid_flow: f64, gas_flow: f64, pressure: f64) -> Mixture<'a> {
        let (gas, area) = (self.gas(pressure), self.pipe.area());
        self.moving(liquid_flow / self.slurry_density() / area, gas_flow / gas.density / area, pressure)
    }

    /// At superficial velocities and a gauge pressure.
    pub(super) fn moving(&self, liquid: f64, gas: f64, pressure: f64) -> Mixture<'a> {
        let mut mixture = Mixture::new(self.pipe, (self.liquid, liquid), (self.gas(pressure), gas));
        (mixture.solids, mixture.inclination) = (self.solids, self.inclination);
        mixture
    }
}

impl<'a> Point<'a> {
    /// `None` if nothing flows.
    pub(super) fn new(designer: &'a Designer<'a>, liquid_flow: f64, gas_flow: f64) -> Option<Self> {
        let (pipe, outlet) = (designer.pipe, designer.outlet_pressure());
        let mixture =
            Some(designer.mixture(liquid_flow, gas_flow, outlet)).filter(|mixture| mixture.velocity() > 1e-9)?;
        let rise = |pressure: f64| {
            let there = designer.mixture(liquid_flow, gas_flow, pressure);
            (there.friction_gradient() * pipe.equivalent_length_beyond(0.0) + there.static_gradient() * pipe.length)
                / REACHES as f64
        };
        let pressures =
            std::iter::successors(Some(outlet), |pressure| Some(pressure + rise(pressure + 0.5 * rise(*pressure))));
        let pressures = pressures.take(REACHES + 1).collect();
        Some(Self { designer, liquid_flow, gas_flow, mixture, pattern: mixture.pattern(), pressures })
    }

    /// The mean gauge pressure at a position.
    pub(super) fn pressure(&self, position: f64) -> f64 {
        let pipe = self.designer.pipe;
        let place = pipe.equivalent_length_beyond(position) / pipe.equivalent_length_beyond(0.0) * REACHES as f64;
        let index = (place as usize).min(REACHES - 1);
        self.pressures[index] + (place - index as f64) * (self.pressures[index + 1] - self.pressures[index])
    }

    pub(super) fn is_below_vacuum(&self) -> bool {
        self.pressures.iter().any(|pressure| *pressure <= -ATMOSPHERE)
    }

    pub(super) fn inlet_pattern(&self) -> Pattern {
        self.designer.mixture(self.liquid_flow, self.gas_flow, self.pressure(0.0)).pattern()
    }

    /// Whether the slugs themselves are laminar, as in the glycerol loop.
    pub(super) fn is_viscous(&self) -> bool {
        let (slurry, mixture) = (self.mixture.slurry(), &self.mixture);
        slurry.density * mixture.velocity() * mixture.pipe.diameter / slurry.viscosity < 2300.0
    }

    /// In Hz with the name of its law, if there are slugs.
    pub(super) fn slug_frequency(&self) -> Option<(f64, &'static str)> {
        let (law, name): (fn(f64, f64, f64) -> f64, _) =
            if self.is_viscous() { (slug_frequency, "Noguera Polania") } else { (gregory_scott, "Gregory and Scott") };
        let Mixture { liquid_velocity, gas_velocity, pipe, .. } = self.mixture;
        (self.pattern == Pattern::Intermittent).then(|| (law(liquid_velocity, gas_velocity, pipe.diameter), name))
    }
}
