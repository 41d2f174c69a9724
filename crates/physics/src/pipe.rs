//! The test section's geometry and its friction.

use std::f64::consts::FRAC_PI_4;

use crate::{Bore, Fitting, Fluid, Height};

/// The test section. Positions are metres along it from the inlet.
#[derive(Debug, Clone, PartialEq)]
pub struct Pipe {
    pub length: f64,
    pub diameter: f64,
    pub roughness: f64,
    pub bends: Vec<Bend>,
    /// Gauge pressure at the outlet, when it is known to be held.
    pub outlet_pressure: Option<f64>,
    /// In order along the pipe. With none, it is level.
    pub elevation: Vec<Height>,
    pub bores: Vec<Bore>,
    pub fittings: Vec<Fitting>,
    /// The share of Bernoulli's rise that is regained where the flow slows past a leak, if it is known.
    pub pressure_recovery: Option<f64>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Bend {
    pub from: f64,
    pub to: f64,
    /// The length of straight pipe that loses as much pressure, if it has been measured.
    pub equivalent_length: Option<f64>,
}

impl Bend {
    /// The share of this bend that lies downstream of a position.
    pub fn share_beyond(&self, position: f64) -> f64 {
        ((self.to - position) / (self.to - self.from)).clamp(0.0, 1.0)
    }
}

impl Pipe {
    /// A straight pipe.
    pub fn new(length: f64, diameter: f64, roughness: f64) -> Self {
        Self {
            length,
            diameter,
            roughness,
            bends: Vec::new(),
            outlet_pressure: None,
            elevation: Vec::new(),
            bores: Vec::new(),
            fittings: Vec::new(),
            pressure_recovery: None,
        }
    }

    /// In radians and positive uphill, if all of it has the same.
    pub fn slope(&self) -> Option<f64> {
        match self.elevation[..] {
            [] => Some(0.0),
            [first, last] if first.at == 0.0 && last.at == self.length => Some(
                ((last.height - first.height) / self.length)
                    .clamp(-1.0, 1.0)
                    .asin(),
            ),
            _ => None,
        }
    }

    /// The same pipe, with one slope in place of its heights.
    #[must_use]
    pub fn at_slope(&self, slope: f64) -> Self {
        let ends = [0.0, self.length].map(|at| Height {
            at,
            height: at * slope.sin(),
        });
        Self {
            elevation: if slope == 0.0 {
                Vec::new()
            } else {
                ends.to_vec()
            },
            ..self.clone()
        }
    }

    pub fn area(&self) -> f64 {
        FRAC_PI_4 * self.diameter * self.diameter
    }

    /// The length of straight pipe that loses as much as the pipe from a position to the outlet.
    pub fn equivalent_length_beyond(&self, position: f64) -> f64 {
        let extra = |bend: &Bend| {
            let added = bend
                .equivalent_length
                .map_or(0.0, |length| length - (bend.to - bend.from));
            added * bend.share_beyond(position)
        };
        self.length - position + self.bends.iter().map(extra).sum::<f64>()
    }

    /// The position that has so much equivalent length beyond it.
    pub fn position_with_beyond(&self, length: f64) -> f64 {
        let halve = |[low, high]: [f64; 2], _| {
            let middle = 0.5 * (low + high);
            if self.equivalent_length_beyond(middle) > length {
                [middle, high]
            } else {
                [low, middle]
            }
        };
        (0..50).fold([0.0, self.length], halve)[0]
    }

    /// The mean velocity whose friction gives a gradient.
    pub fn velocity_for(&self, fluid: Fluid, gradient: f64) -> f64 {
        (0..60).fold(1.0, |velocity: f64, _| {
            velocity
                * (gradient / self.gradient(fluid, velocity)).powf(0.3 / fluid.flow_index.sqrt())
        })
    }

    /// Frictional pressure gradient in Pa/m at a mean velocity, by Darcy and Weisbach.
    pub fn gradient(&self, fluid: Fluid, velocity: f64) -> f64 {
        let reynolds = fluid.reynolds(velocity, self.diameter);
        if reynolds < 1e-9 {
            return 0.0;
        }
        let factor = if fluid.is_newtonian() {
            friction_factor(reynolds, self.roughness / self.diameter)
        } else {
            across_regimes(reynolds, |reynolds| {
                dodge_metzner(reynolds, fluid.flow_index)
            })
        };
        factor * fluid.density * velocity * velocity.abs() / (2.0 * self.diameter)
    }

    /// The local power n in gradient ∝ velocityⁿ: 1 in laminar flow, 1.75 to 2 in turbulent flow.
    pub fn flow_exponent(&self, fluid: Fluid, velocity: f64) -> f64 {
        const NUDGE: f64 = 1.001;
        (self.gradient(fluid, velocity * NUDGE) / self.gradient(fluid, velocity)).ln() / NUDGE.ln()
    }
}

/// Darcy factor: 64/Re below Re 2300 and Swamee-Jain above 4000 (Noguera Polania 2021, (2.3) and (2.4)).
pub(crate) fn friction_factor(reynolds: f64, relative_roughness: f64) -> f64 {
    across_regimes(reynolds, |re| {
        0.25 / (relative_roughness / 3.7 + 5.74 / re.powf(0.9))
            .log10()
            .powi(2)
    })
}

/// No law holds between laminar and turbulent flow. A straight line keeps the Darcy factor continuous there.
fn across_regimes(reynolds: f64, turbulent: impl Fn(f64) -> f64) -> f64 {
    const LAMINAR: f64 = 2300.0;
    const TURBULENT: f64 = 4000.0;
    if reynolds <= LAMINAR {
        64.0 / reynolds
    } else if reynolds >= TURBULENT {
        turbulent(reynolds)
    } else {
        let share = (reynolds - LAMINAR) / (TURBULENT - LAMINAR);
        (1.0 - share) * 64.0 / LAMINAR + share * turbulent(TURBULENT)
    }
}

/// Darcy factor of a power-law liquid in turbulent flow in a smooth pipe (Dodge and Metzner 1959), for n from 0.36 to 1.
fn dodge_metzner(reynolds: f64, n: f64) -> f64 {
    let nearer = |root: f64, _| {
        4.0 / n.powf(0.75) * (reynolds * root.powf(n - 2.0)).log10() - 0.4 / n.powf(1.2)
    };
    4.0 / (0..20).fold(14.0, nearer).powi(2)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Liquid;

    #[test]
    fn laminar_gradient_is_hagen_poiseuille() {
        let pipe = Pipe::new(54.0, 0.0762, 4.6e-5);
        let glycerol = Liquid::Glycerol(1.0).at(306.15);
        let velocity = 6.26 / glycerol.density / pipe.area();
        assert!((pipe.gradient(glycerol, velocity) - 2852.0).abs() < 1.0);
        assert!((pipe.flow_exponent(glycerol, velocity) - 1.0).abs() < 1e-9);
    }

    #[test]
    fn turbulent_factor_is_near_colebrook() {
        for (reynolds, roughness) in [(1e4, 1e-4), (1e5, 6e-4), (1e6, 1e-3)] {
            let mut root: f64 = 7.0;
            for _ in 0..50 {
                root = -2.0 * (roughness / 3.7 + 2.51 * root / reynolds).log10();
            }
            assert!((friction_factor(reynolds, roughness) * root * root - 1.0).abs() < 0.01);
        }
    }

    /// The wall's stress is K ((3n + 1) / 4n × 8v / D)ⁿ in laminar flow. With n = 1, Dodge and Metzner's law is Prandtl's,
    /// which gives 0.0309 at Re 10,000. Their chart has a Fanning factor of 0.0055 there for n = 0.6.
    #[test]
    fn a_power_law_liquid_follows_rabinowitsch_and_dodge_metzner() {
        let pipe = Pipe::new(10.0, 0.08, 0.0);
        let gel = Fluid {
            flow_index: 0.5,
            ..Fluid::newtonian(1000.0, 2.0)
        };
        let stress = 2.0 * (1.25f64 * 100.0).sqrt();
        assert!((pipe.gradient(gel, 1.0) - 4.0 * stress / 0.08).abs() < 1e-9);
        assert!((pipe.flow_exponent(gel, 1.0) - 0.5).abs() < 1e-9);
        assert!((dodge_metzner(1e4, 1.0) - 0.0309).abs() < 1e-4);
        assert!((dodge_metzner(1e4, 0.6) / 4.0 - 0.0055).abs() < 2e-4);
    }

    #[test]
    fn a_bend_adds_length_only_upstream_of_itself() {
        let mut pipe = Pipe::new(54.0, 0.0762, 0.0);
        pipe.bends.push(Bend {
            from: 18.0,
            to: 22.0,
            equivalent_length: Some(5.0),
        });
        assert_eq!(
            [0.0, 20.0, 22.0].map(|x| pipe.equivalent_length_beyond(x)),
            [55.0, 34.5, 32.0]
        );
        assert!((pipe.position_with_beyond(34.5) - 20.0).abs() < 1e-9);
    }
}
