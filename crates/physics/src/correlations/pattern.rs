//! The flow pattern by Taitel and Dukler 1976, for a pipe within about 10° of level.

use std::f64::consts::{FRAC_PI_2, PI};

use super::{LAMINAR, Mixture};
use crate::Fluid;
use crate::flow::GRAVITY;

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Pattern {
    SinglePhase,
    StratifiedSmooth,
    StratifiedWavy,
    /// Slugs or plugs.
    Intermittent,
    Annular,
    DispersedBubble,
}

impl Pattern {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

/// The flow as it would be if it were stratified.
struct Layers {
    liquid_speed: f64,
    gas_speed: f64,
    /// The gas's area over the interface's width.
    gas_depth: f64,
    liquid_stress: f64,
    /// How much steeper a gradient the gas needs than the liquid.
    imbalance: f64,
}

impl Mixture<'_> {
    /// Solids count as part of the liquid.
    pub fn pattern(&self) -> Pattern {
        /// Jeffreys's sheltering coefficient.
        const SHELTER: f64 = 0.01;
        if self.liquid_velocity <= 0.0 || self.gas_velocity <= 0.0 {
            return Pattern::SinglePhase;
        }
        let halve = |[low, high]: [f64; 2], _| {
            let middle = 0.5 * (low + high);
            if self.layers(middle).imbalance < 0.0 {
                [middle, high]
            } else {
                [low, middle]
            }
        };
        // The half angle that the liquid wets.
        let angle = (0..40).fold([1e-3, PI - 1e-3], halve)[0];
        let layers = self.layers(angle);
        let liquid = self.slurry();
        let gas = self.gas.density;
        let buoyancy = (liquid.density - gas) * GRAVITY * self.inclination.cos();
        let headroom = 0.5 * (1.0 + angle.cos());
        if layers.gas_speed < headroom * (buoyancy * layers.gas_depth / gas).sqrt() {
            let rippling = 4.0 * liquid.viscosity * buoyancy
                / (SHELTER * liquid.density * gas * layers.liquid_speed);
            if layers.gas_speed < rippling.sqrt() {
                Pattern::StratifiedSmooth
            } else {
                Pattern::StratifiedWavy
            }
        } else if angle < FRAC_PI_2 {
            // Waves grow, but a pipe less than half full has too little liquid to bridge it.
            Pattern::Annular
        } else if layers.liquid_stress >= 2.0 * buoyancy * layers.gas_depth {
            Pattern::DispersedBubble
        } else {
            Pattern::Intermittent
        }
    }

    fn layers(&self, angle: f64) -> Layers {
        let diameter = self.pipe.diameter;
        let area = self.pipe.area();
        let liquid = self.slurry();
        let below = area * (angle - angle.sin() * angle.cos()) / PI;
        let above = area - below;
        let [wet, dry, level] = [angle, PI - angle, angle.sin()].map(|part| part * diameter);
        let liquid_speed = self.liquid_velocity * area / below;
        let gas_speed = self.gas_velocity * area / above;
        let stress = |fluid: Fluid, speed: f64, diameter: f64| {
            let reynolds = fluid.density * speed * diameter / fluid.viscosity;
            let fanning = if reynolds < LAMINAR {
                16.0 / reynolds
            } else {
                0.046 * reynolds.powf(-0.2)
            };
            0.5 * fanning * fluid.density * speed * speed
        };
        let liquid_stress = stress(liquid, liquid_speed, 4.0 * below / wet);
        let gas_stress = stress(self.gas, gas_speed, 4.0 * above / (dry + level));
        let weight = (liquid.density - self.gas.density) * GRAVITY * self.inclination.sin();
        let imbalance = gas_stress * ((dry + level) / above + level / below)
            - liquid_stress * wet / below
            - weight;
        Layers {
            liquid_speed,
            gas_speed,
            gas_depth: above / level,
            liquid_stress,
            imbalance,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Pipe;

    /// Points well inside each region of the paper's map for water and air in a 25 mm pipe.
    #[test]
    fn water_and_air_fall_in_the_regions_of_the_published_map() {
        let pipe = Pipe::new(9.0, 0.025, 0.0);
        let water = Fluid::newtonian(997.0, 8.9e-4);
        for (liquid, gas, name) in [
            (0.02, 0.5, "stratified-smooth"),
            (0.01, 10.0, "stratified-wavy"),
            (1.0, 1.0, "intermittent"),
            (0.1, 40.0, "annular"),
            (9.0, 0.5, "dispersed-bubble"),
            (1.0, 0.0, "single-phase"),
        ] {
            let mixture = Mixture::new(
                &pipe,
                (water, liquid),
                (Fluid::newtonian(1.18, 1.8e-5), gas),
            );
            assert_eq!(mixture.pattern().name(), name);
        }
    }
}
