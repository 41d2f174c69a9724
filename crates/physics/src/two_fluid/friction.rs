//! Friction at the wall and between the phases, which the thesis leaves to OLGA.

use std::f64::consts::PI;

use super::{Phases, Section};
use crate::Pipe;
use crate::pipe::friction_factor;

pub trait Friction {
    /// The a of each force a |u| u on a cubic metre of pipe: the wall's on the gas, the wall's on the liquid,
    /// and the liquid's on the gas, where u is the slip.
    fn factors(&self, pipe: &Pipe, phases: &Phases, at: &Section) -> [f64; 3];
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Regime {
    /// Bubbles, or slugs averaged over their length. The liquid wets the wall and takes the mixture's friction.
    Mixed,
    /// The gas lies over the liquid, with the stresses of Taitel and Dukler 1976.
    Stratified,
}

/// A regime's friction, with multipliers that fit it to a line.
#[derive(Debug, Clone, Copy)]
pub struct Correlations {
    pub regime: Regime,
    pub wall: f64,
    pub interface: f64,
    /// Adds to the power of velocity in the wall's friction, leaving it unchanged at `pivot` m/s of liquid.
    pub tilt: f64,
    pub pivot: f64,
}

impl Correlations {
    pub fn new(regime: Regime) -> Self {
        Self {
            regime,
            wall: 1.0,
            interface: 1.0,
            tilt: 0.0,
            pivot: 1.0,
        }
    }

    /// The multipliers with which a section is in equilibrium under a pressure gradient in Pa/m.
    #[must_use]
    pub fn fitted(
        regime: Regime,
        pipe: &Pipe,
        phases: &Phases,
        at: &Section,
        gradient: f64,
    ) -> Self {
        let [gas, liquid, between] =
            forces(Self::new(regime).factors(pipe, phases, at), at.velocities);
        let wall = gradient / (gas + liquid);
        // The wall alone may hold the gas back more than the slip shows, but drag cannot push it on.
        let interface = (at.void * gradient - wall * gas).max(0.02 * at.void * gradient) / between;
        Self {
            regime,
            wall,
            interface,
            tilt: 0.0,
            pivot: at.velocities[1],
        }
    }
}

/// The forces that go with [`Friction::factors`].
#[inline]
pub(super) fn forces([gas, liquid, between]: [f64; 3], [ug, ul]: [f64; 2]) -> [f64; 3] {
    [
        gas * ug.abs() * ug,
        liquid * ul.abs() * ul,
        between * (ug - ul).abs() * (ug - ul),
    ]
}

impl Friction for Correlations {
    fn factors(&self, pipe: &Pipe, phases: &Phases, at: &Section) -> [f64; 3] {
        /// In m/s. A laminar factor grows without limit as the flow stops.
        const CREEPING: f64 = 0.01;
        /// A distorted bubble's drag coefficient, and its diameter as a share of the pipe's.
        const DRAG: f64 = 0.44;
        const BUBBLE: f64 = 0.5;
        let void = at.void.clamp(1e-4, 1.0 - 1e-4);
        let [gas, liquid] = phases.densities(at.pressure);
        let [ug, ul] = at.velocities.map(|u| u.abs().max(CREEPING));
        // The stress over u², in a duct of a hydraulic diameter.
        let stress = |density: f64, viscosity: f64, speed: f64, diameter: f64| {
            friction_factor(
                density * speed * diameter / viscosity,
                (pipe.roughness / diameter).min(0.05),
            ) * density
                / 8.0
        };
        let [on_gas, on_liquid, between] = match self.regime {
            Regime::Mixed => {
                let density = void * gas + (1.0 - void) * liquid;
                let viscosity = void * phases.viscosities[0] + (1.0 - void) * phases.viscosities[1];
                let drag = 0.75 * DRAG / (BUBBLE * pipe.diameter) * void * (1.0 - void) * liquid;
                [
                    0.0,
                    4.0 / pipe.diameter * stress(density, viscosity, ul, pipe.diameter),
                    drag,
                ]
            }
            Regime::Stratified => {
                // Each perimeter over the pipe's area.
                let angle = wetted_angle(1.0 - void);
                let [dry, wet, level] =
                    [PI - angle, angle, angle.sin()].map(|part| part * pipe.diameter / pipe.area());
                let of_gas = stress(gas, phases.viscosities[0], ug, 4.0 * void / (dry + level));
                [
                    of_gas * dry,
                    stress(liquid, phases.viscosities[1], ul, 4.0 * (1.0 - void) / wet) * wet,
                    of_gas * level,
                ]
            }
        };
        let wall = self.wall * (ul / self.pivot).powf(self.tilt);
        [wall * on_gas, wall * on_liquid, self.interface * between]
    }
}

/// Half the angle that a level liquid wets, by Biberg's approximation: within 0.002 rad at any holdup.
fn wetted_angle(holdup: f64) -> f64 {
    PI * holdup + (1.5 * PI).cbrt() * (1.0 - 2.0 * holdup + holdup.cbrt() - (1.0 - holdup).cbrt())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wetted_angle_gives_back_its_segment_of_the_circle() {
        for angle in [0.2_f64, 0.8, 1.5, 2.4, 3.0] {
            assert!(
                (wetted_angle((angle - angle.sin() * angle.cos()) / PI) - angle).abs() < 0.0025,
                "{angle}"
            );
        }
    }
}
