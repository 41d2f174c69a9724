//! The pressure gradient of one, two and three phases (Belmashkan 2020, 5.3.3 and 5.3.4).

use super::{LAMINAR, Mixture};
use crate::Reach;
use crate::flow::GRAVITY;

/// The share of a volume that spheres fill when packed at random.
const PACKED: f64 = 0.64;

impl Mixture<'_> {
    /// Friction's, in Pa/m, by Lockhart and Martinelli with Chisholm's constants: Eq 4.3 to 4.7, and 4.14 with
    /// solids. Their data were of pipes up to 26 mm near atmospheric pressure.
    pub fn friction_gradient(&self) -> f64 {
        let [liquid, gas, _] = self.reynolds();
        let constant = match (liquid < LAMINAR, gas < LAMINAR) {
            (false, false) => 20.0,
            (true, false) => 12.0,
            (false, true) => 10.0,
            (true, true) => 5.0,
        };
        together(
            self.slurry_gradient(),
            self.pipe.gradient(self.gas, self.gas_velocity),
            constant,
        )
    }

    /// The weight's, in Pa/m. It is added to friction's, where the thesis's tables multiply it too.
    pub fn static_gradient(&self) -> f64 {
        let void = self.void_fraction();
        (void * self.gas.density + (1.0 - void) * self.slurry().density)
            * GRAVITY
            * self.inclination.sin()
    }

    /// What friction with a fitting, and the weight, take in a reach of this mixture's bore. The fitting sees one fluid.
    pub fn drops(&self, reach: &Reach) -> [f64; 2] {
        let fitting = reach.fitting_loss(self.as_one().density, self.velocity());
        let weight = Self {
            inclination: reach.inclination(),
            ..*self
        }
        .static_gradient()
            * (reach.to - reach.from);
        [
            self.friction_gradient() * reach.equivalent_length + fitting,
            weight,
        ]
    }

    /// By Chisholm 1973, whose slip ratio is √(liquid's density / no-slip density), for any pattern.
    pub fn void_fraction(&self) -> f64 {
        let slip = (self.slurry().density / self.as_one().density).sqrt();
        self.gas_velocity / (self.gas_velocity + slip * self.liquid_velocity)
    }

    /// Eq 4.8 to 4.12, for particles that turbulence keeps suspended.
    fn slurry_gradient(&self) -> f64 {
        let clear = self.pipe.gradient(self.liquid, self.liquid_velocity);
        let Some(solids) = self.solids else {
            return clear;
        };
        let crowding = 1.0 / ((PACKED / solids.fraction).cbrt() - 1.0);
        let shear_velocity = (clear * self.pipe.diameter / (4.0 * self.liquid.density)).sqrt();
        let size = solids.diameter * shear_velocity * self.liquid.density / self.liquid.viscosity;
        let factor = 0.00132 * crowding.powf(1.25) * (0.15 + (-0.1 * size).exp());
        clear
            + of_solids(
                factor,
                solids.density,
                self.liquid_velocity,
                self.pipe.diameter,
            )
    }
}

fn of_solids(factor: f64, density: f64, velocity: f64, diameter: f64) -> f64 {
    factor * density * velocity * velocity / (2.0 * diameter)
}

/// Eq 4.7 multiplied out, so that it holds when either phase is absent.
fn together(liquid: f64, gas: f64, constant: f64) -> f64 {
    liquid + constant * (liquid * gas).sqrt() + gas
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Fluid, Pipe, Solids};

    /// The slug column of tables 5.4 to 5.8.
    #[test]
    fn two_and_three_phases_match_the_thesis() {
        assert!((together(4493.0, 42.0, 20.0) - 13_223.0).abs() < 1.0);
        assert!((of_solids(2.03e-3, 866.0, 5.0, 0.1143) - 192.5).abs() < 0.3);
        assert!((together(4360.0 + 192.5, 15.33, 20.0) - 9851.0).abs() < 1.0);
    }

    /// With 8 % of solids λ is 1, and Eq 4.10 runs from 0.00132 × 1.15 for dust to 0.00132 × 0.15 for gravel.
    #[test]
    fn solids_add_their_friction_and_a_slope_its_weight() {
        let pipe = Pipe::new(9.0, 0.1, 0.0);
        let water = Fluid::newtonian(1000.0, 1e-3);
        let mut mixture = Mixture::new(&pipe, (water, 4.0), (Fluid::newtonian(1.2, 2e-5), 0.0));
        let clear = mixture.friction_gradient();
        for (diameter, added) in [(1e-9, 242.88), (1e-2, 31.68)] {
            mixture.solids = Some(Solids {
                fraction: 0.08,
                density: 2000.0,
                diameter,
            });
            assert!((mixture.friction_gradient() - clear - added).abs() < 0.01);
        }
        mixture.inclination = 30_f64.to_radians();
        assert!((mixture.static_gradient() - 1080.0 * 9.81 / 2.0).abs() < 1e-6);
    }
}
