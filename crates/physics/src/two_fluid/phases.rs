//! The gas and the liquid: their density laws, and the waves that they carry (Hodne 2008, 2.4.3 to 2.4.6).

use crate::{Fluid, Gas};

/// The flow at one cross-section. Pairs are the gas's and then the liquid's, here and all through the model.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Section {
    /// Absolute.
    pub pressure: f64,
    pub void: f64,
    pub velocities: [f64; 2],
}

#[derive(Debug, Clone, Copy)]
pub struct Phases {
    pub viscosities: [f64; 2],
    /// Multiplies the virtual mass of (2.75). Less lets the gas carry waves at nearer its own speed.
    pub virtual_mass: f64,
    /// The squares of the speeds of sound, and k_L of (2.50).
    squares: [f64; 2],
    stiffness: f64,
}

impl Phases {
    /// The liquid has its given density at `pressure`, which is absolute.
    pub fn new(
        gas: &Gas,
        liquid: Fluid,
        liquid_sound_speed: f64,
        pressure: f64,
        temperature: f64,
    ) -> Self {
        let gas = gas.at(pressure, temperature);
        let squares = [pressure / gas.density, liquid_sound_speed.powi(2)];
        let stiffness = squares[1] * liquid.density - pressure;
        Self {
            viscosities: [gas.viscosity, liquid.viscosity],
            virtual_mass: 1.0,
            squares,
            stiffness,
        }
    }

    /// (2.49) and (2.50): an ideal gas at one temperature, and a liquid of one stiffness.
    #[inline]
    pub fn densities(&self, pressure: f64) -> [f64; 2] {
        [
            pressure / self.squares[0],
            (self.stiffness + pressure) / self.squares[1],
        ]
    }

    /// Each phase's mass in a cubic metre of pipe.
    #[inline]
    pub fn masses(&self, pressure: f64, void: f64) -> [f64; 2] {
        let [gas, liquid] = self.densities(pressure);
        [void * gas, (1.0 - void) * liquid]
    }

    /// The pressure and the void fraction at which those masses fill the pipe: (2.66) and (2.61).
    #[inline]
    pub(super) fn state(&self, masses: [f64; 2]) -> (f64, f64) {
        let gas = masses[0] * self.squares[0];
        let half = 0.5 * (gas + masses[1] * self.squares[1] - self.stiffness);
        let pressure = half + (half * half + gas * self.stiffness).sqrt();
        (pressure, gas / pressure)
    }

    /// ρ c_vm, by Tiselj and Petelin's (2.75), for a slip below 30 % of the speed of sound.
    pub(super) fn added_density(&self, pressure: f64, void: f64) -> f64 {
        let [gas, liquid] = self.densities(pressure);
        let density = void * gas + (1.0 - void) * liquid;
        let coefficient = if void < 0.5 {
            (1.0 + 2.0 * void) / (2.0 - 2.0 * void)
        } else {
            ((1.5 / void - 1.0).powi(2)
                + (1.0 - void) * (2.0 * void - 1.0) * (liquid / density).powi(2))
            .sqrt()
        };
        self.virtual_mass * coefficient * density
    }

    /// Each phase's share of the mixture's compressibility, in 1/Pa.
    pub fn compressibilities(&self, pressure: f64, void: f64) -> [f64; 2] {
        [void / pressure, (1.0 - void) / (self.stiffness + pressure)]
    }

    /// The speed of a wave too short for drag to act on, with no slip.
    pub fn sound_speed(&self, pressure: f64, void: f64) -> f64 {
        let [gas, liquid] = self.densities(pressure);
        let added = self.added_density(pressure, void);
        let inertia = gas * liquid + added * (void * gas + (1.0 - void) * liquid);
        let mobility = (void * liquid + (1.0 - void) * gas + added) / inertia;
        (mobility / self.compressibilities(pressure, void).iter().sum::<f64>()).sqrt()
    }

    /// A of w_t + A w_x = sources, by rows, for w = (pressure, void fraction, gas velocity, liquid velocity).
    ///
    /// It is derived from (2.53) to (2.56), since (2.79) lacks a term. The virtual mass force is
    /// α (1 - α) ρ c_vm (∂t (u_G - u_L) + u_L ∂x u_G - u_G ∂x u_L). With the signs that (2.73) prints, it would
    /// aid a relative acceleration, and act on phases that move as one.
    pub fn system_matrix(&self, at: &Section) -> [[f64; 4]; 4] {
        let Section {
            pressure,
            void,
            velocities: [ug, ul],
        } = *at;
        let [kg, kl] = self.compressibilities(pressure, void);
        let [gas, liquid] = self.densities(pressure);
        let added = self.added_density(pressure, void);
        let on_gas = (1.0 - void) * added;
        let on_liquid = void * added;
        // Each pair of balances is solved for its two time derivatives.
        let solve = |[[a, b], [c, d]]: [[f64; 2]; 2], [first, second]: [[f64; 4]; 2]| {
            [[d, -b], [-c, a]].map(|[p, q]| {
                [0, 1, 2, 3].map(|i| (p * first[i] + q * second[i]) / (a * d - b * c))
            })
        };
        let mass = solve(
            [[kg, 1.0], [kl, -1.0]],
            [[kg * ug, ug, void, 0.0], [kl * ul, -ul, 0.0, 1.0 - void]],
        );
        let momentum = solve(
            [[gas + on_gas, -on_gas], [-on_liquid, liquid + on_liquid]],
            [
                [1.0, 0.0, gas * ug + on_gas * ul, -on_gas * ug],
                [1.0, 0.0, -on_liquid * ul, liquid * ul + on_liquid * ug],
            ],
        );
        [mass[0], mass[1], momentum[0], momentum[1]]
    }
}
