//! A flow as it would be if it were stratified (Taitel and Dukler 1976).

use std::f64::consts::PI;

use super::Mixture;
use crate::Fluid;
use crate::flow::GRAVITY;

pub(super) struct Layers {
    /// The liquid's depth over the bore.
    pub(super) level: f64,
    pub(super) liquid_speed: f64,
    pub(super) gas_speed: f64,
    /// The gas's area over the interface's width.
    pub(super) gas_depth: f64,
    /// Fanning's factor, at the wall.
    pub(super) liquid_friction: f64,
    /// How much steeper a gradient the gas needs than the liquid.
    imbalance: f64,
}

/// Fanning's friction factor in a smooth duct.
pub(super) fn fanning(fluid: Fluid, speed: f64, diameter: f64) -> f64 {
    let reynolds = fluid.density * speed * diameter / fluid.viscosity;
    (16.0 / reynolds).max(0.046 * reynolds.powf(-0.2))
}

/// The lowest value at which a function rises through zero, or else the highest. A slope can give a balance three roots,
/// and only the lowest is stable.
pub(super) fn lowest_root(values: impl Iterator<Item = f64>, of: impl Fn(f64) -> f64) -> f64 {
    let mut below = f64::NAN;
    for value in values {
        if of(value) >= 0.0 {
            let halve = |[low, high]: [f64; 2], _| match 0.5 * (low + high) {
                middle if of(middle) < 0.0 => [middle, high],
                middle => [low, middle],
            };
            return (0..20).fold([below.min(value), value], halve)[0];
        }
        below = value;
    }
    below
}

impl Mixture<'_> {
    /// Those whose forces balance.
    pub(super) fn layers(&self) -> Layers {
        const STEPS: u8 = 40;
        let angles =
            (0..=STEPS).map(|step| 1e-3 + (PI - 2e-3) * f64::from(step) / f64::from(STEPS));
        self.layers_at(lowest_root(angles, |angle| self.layers_at(angle).imbalance))
    }

    /// With the half angle that the liquid wets.
    fn layers_at(&self, angle: f64) -> Layers {
        let diameter = self.pipe.diameter;
        let area = self.pipe.area();
        let liquid = self.slurry();
        let below = area * (angle - angle.sin() * angle.cos()) / PI;
        let above = area - below;
        let [wet, dry, width] = [angle, PI - angle, angle.sin()].map(|part| part * diameter);
        let level = 0.5 * (1.0 - angle.cos());
        let liquid_speed = self.liquid_velocity * area / below;
        let gas_speed = self.gas_velocity * area / above;
        let liquid_friction = fanning(liquid, liquid_speed, 4.0 * below / wet);
        let gas_friction = fanning(self.gas, gas_speed, 4.0 * above / (dry + width));
        // Andritsos and Hanratty 1987: waves roughen the surface above 5 m/s of air at one atmosphere.
        let wavy_from = 5.0 * (1.2 / self.gas.density).sqrt();
        let waves = 1.0 + 15.0 * level.sqrt() * (self.gas_velocity / wavy_from - 1.0).max(0.0);
        let stress = |factor: f64, fluid: Fluid, speed: f64| {
            0.5 * factor * fluid.density * speed * speed.abs()
        };
        let on_surface = stress(gas_friction * waves, self.gas, gas_speed - liquid_speed);
        let imbalance = stress(gas_friction, self.gas, gas_speed) * dry / above
            + on_surface * width * (1.0 / above + 1.0 / below)
            - stress(liquid_friction, liquid, liquid_speed) * wet / below
            - (liquid.density - self.gas.density) * GRAVITY * self.inclination.sin();
        Layers {
            level,
            liquid_speed,
            gas_speed,
            gas_depth: above / width,
            liquid_friction,
            imbalance,
        }
    }
}
