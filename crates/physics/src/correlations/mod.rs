//! Steady-flow correlations, for planning a test (Belmashkan 2020, chapters 3 and 5) and for judging one.

mod beggs_brill;
mod drop;
mod laws;
mod layers;
mod pattern;

pub use laws::{Law, Predicted};
pub use pattern::Pattern;

use crate::{ATMOSPHERE, Fluid, Liquid, Pipe};

/// Below this Reynolds number, these correlations take a flow as laminar.
const LAMINAR: f64 = 2000.0;

/// Particles that the liquid carries.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Solids {
    /// Their share of the slurry's volume.
    pub fraction: f64,
    pub density: f64,
    pub diameter: f64,
}

/// What flows past one place in a pipe. Velocities are superficial, and the liquid's includes its solids.
#[derive(Debug, Clone, Copy)]
pub struct Mixture<'a> {
    pub pipe: &'a Pipe,
    pub liquid: Fluid,
    pub gas: Fluid,
    pub liquid_velocity: f64,
    pub gas_velocity: f64,
    pub solids: Option<Solids>,
    /// In radians, and positive uphill.
    pub inclination: f64,
    pub surface_tension: f64,
    /// Absolute.
    pub pressure: f64,
}

impl<'a> Mixture<'a> {
    /// In a level pipe at one atmosphere, with no solids and with water's surface tension.
    pub fn new(
        pipe: &'a Pipe,
        (liquid, liquid_velocity): (Fluid, f64),
        (gas, gas_velocity): (Fluid, f64),
    ) -> Self {
        Self {
            pipe,
            liquid: liquid.apparent(liquid_velocity + gas_velocity, pipe.diameter),
            gas,
            liquid_velocity,
            gas_velocity,
            solids: None,
            inclination: 0.0,
            surface_tension: Liquid::WATER.usual_surface_tension(),
            pressure: ATMOSPHERE,
        }
    }

    pub fn velocity(&self) -> f64 {
        self.liquid_velocity + self.gas_velocity
    }

    /// The liquid with its solids. The viscosity is Eq (7) up to 20 % of solids, which is Einstein's Eq (6) for
    /// a trace, and Thomas's Eq (8) from there to 60 %.
    pub fn slurry(&self) -> Fluid {
        let Some(Solids {
            fraction, density, ..
        }) = self.solids
        else {
            return self.liquid;
        };
        let crowding = match fraction <= 0.2 {
            true => 14.1 * fraction * fraction,
            false => 10.05 * fraction * fraction + 0.00273 * (16.6 * fraction).exp(),
        };
        Fluid::newtonian(
            self.liquid.density + fraction * (density - self.liquid.density),
            self.liquid.viscosity * (1.0 + 2.5 * fraction + crowding),
        )
    }

    /// All of it as one fluid with no slip: Eq (11) and (12).
    pub fn as_one(&self) -> Fluid {
        let slurry = self.slurry();
        let share = self.gas_velocity / self.velocity();
        Fluid::newtonian(
            slurry.density + share * (self.gas.density - slurry.density),
            slurry.viscosity + share * (self.gas.viscosity - slurry.viscosity),
        )
    }

    /// Of the liquid alone, the gas alone and the mixture: Eq (9), with the diameter that it lacks.
    pub fn reynolds(&self) -> [f64; 3] {
        [
            (self.liquid, self.liquid_velocity),
            (self.gas, self.gas_velocity),
            (self.as_one(), self.velocity()),
        ]
        .map(|(fluid, velocity)| fluid.density * velocity * self.pipe.diameter / fluid.viscosity)
    }

    /// Eq (1) below Re 2000 and Eq (2) above 4000. Neither holds between, where this is the longer.
    pub fn entrance_length(&self) -> f64 {
        let [.., reynolds] = self.reynolds();
        self.pipe.diameter
            * if reynolds < 4000.0 {
                0.06 * reynolds
            } else {
                4.4 * reynolds.powf(1.0 / 6.0)
            }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WATER: Fluid = Fluid::newtonian(996.7, 8.9e-4);
    const AIR: Fluid = Fluid::newtonian(4.68, 1.81e-5);

    #[test]
    fn the_entrance_length_follows_the_equations_and_not_the_tables() {
        let pipe = Pipe::new(9.0, 0.0508, 0.0);
        let length =
            |velocity| Mixture::new(&pipe, (WATER, velocity), (AIR, 0.0)).entrance_length();
        assert!((length(10.0) - 2.03).abs() < 0.005);
        assert!((length(1000.0 * 8.9e-4 / 996.7 / 0.0508) - 60.0 * 0.0508).abs() < 1e-9);
    }

    /// Tables 3.5, 3.6 and 3.21.
    #[test]
    fn mixtures_match_the_thesis() {
        let pipe = Pipe::new(9.0, 0.1143, 0.0);
        let one = Mixture::new(&pipe, (WATER, 14.0), (AIR, 6.0)).as_one();
        assert!((one.density - 699.1).abs() < 0.05 && (one.viscosity - 6.28e-4).abs() < 5e-7);
        let mut slurry = Mixture::new(&pipe, (Fluid::newtonian(503.0, 4.54e-4), 20.0), (AIR, 0.0));
        for (fraction, viscosity) in [(0.1, 6.32e-4), (0.2, 9.37e-4)] {
            slurry.solids = Some(Solids {
                fraction,
                density: 2560.0,
                diameter: 1e-4,
            });
            assert!((slurry.as_one().viscosity - viscosity).abs() < 1e-6);
        }
        assert!((slurry.as_one().density - (0.8 * 503.0 + 512.0)).abs() < 1e-9);
    }
}
