//! A pipe's heights, changes of bore and fittings, and what each does to the pressure.

use std::f64::consts::FRAC_PI_4;

use crate::flow::GRAVITY;
use crate::{Fluid, Pipe};

/// A point of the pipe's profile. The pipe is straight between two, and level before the first and after the last.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Height {
    pub at: f64,
    pub height: f64,
}

/// A stretch with a bore of its own. The change has no loss.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Bore {
    pub from: f64,
    pub to: f64,
    pub diameter: f64,
}

/// A valve, an elbow or the like, which loses `k` velocity heads.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Fitting {
    pub at: f64,
    pub k: f64,
}

/// A stretch of one bore and one slope.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Reach {
    pub from: f64,
    pub to: f64,
    pub diameter: f64,
    pub rise: f64,
    /// Of straight pipe of its own bore, with its bends counted.
    pub equivalent_length: f64,
    /// Of a fitting at its downstream end.
    pub k: f64,
}

impl Reach {
    pub fn area(&self) -> f64 {
        FRAC_PI_4 * self.diameter * self.diameter
    }

    /// In radians, and positive uphill.
    pub fn inclination(&self) -> f64 {
        (self.rise / (self.to - self.from)).clamp(-1.0, 1.0).asin()
    }

    /// What its fitting loses.
    pub fn fitting_loss(&self, density: f64, velocity: f64) -> f64 {
        0.5 * self.k * density * velocity * velocity.abs()
    }
}

impl Pipe {
    /// Whether it is level, with one bore and no fittings.
    pub fn is_uniform(&self) -> bool {
        self.is_uniform_between(0.0, self.length)
    }

    pub fn is_uniform_between(&self, from: f64, to: f64) -> bool {
        self.reaches(from, to)
            .iter()
            .all(|reach| reach.rise == 0.0 && reach.k == 0.0 && reach.diameter == self.diameter)
    }

    pub fn height_at(&self, position: f64) -> f64 {
        match self
            .elevation
            .split_at(self.elevation.partition_point(|point| point.at <= position))
        {
            ([.., a], [b, ..]) => {
                a.height + (b.height - a.height) * (position - a.at) / (b.at - a.at)
            }
            ([.., only], []) | ([], [only, ..]) => only.height,
            ([], []) => 0.0,
        }
    }

    /// A place where the bore changes has the pipe's own bore, unless that is an end of the pipe.
    pub(crate) fn diameter_at(&self, position: f64) -> f64 {
        let position = position.max(1e-9).min(self.length - 1e-9);
        let bore = self
            .bores
            .iter()
            .find(|bore| bore.from < position && position < bore.to);
        bore.map_or(self.diameter, |bore| bore.diameter)
    }

    pub fn area_at(&self, position: f64) -> f64 {
        FRAC_PI_4 * self.diameter_at(position).powi(2)
    }

    /// A straight pipe of another bore, with the same wall.
    pub fn of_bore(&self, diameter: f64) -> Self {
        Self::new(self.length, diameter, self.roughness)
    }

    /// The reaches between two places, in order. A fitting at a place counts as upstream of it.
    pub fn reaches(&self, from: f64, to: f64) -> Vec<Reach> {
        let bores = self.bores.iter().flat_map(|bore| [bore.from, bore.to]);
        let marks = self
            .elevation
            .iter()
            .map(|point| point.at)
            .chain(self.fittings.iter().map(|fitting| fitting.at));
        let mut ends: Vec<f64> = bores
            .chain(marks)
            .filter(|at| from < *at && *at < to)
            .collect();
        ends.extend([from, to.max(from)]);
        ends.sort_by(f64::total_cmp);
        ends.dedup();
        let reach = |pair: &[f64]| Reach {
            from: pair[0],
            to: pair[1],
            diameter: self.diameter_at(0.5 * (pair[0] + pair[1])),
            rise: self.height_at(pair[1]) - self.height_at(pair[0]),
            equivalent_length: self.equivalent_length_beyond(pair[0])
                - self.equivalent_length_beyond(pair[1]),
            k: self
                .fittings
                .iter()
                .filter(|fitting| fitting.at == pair[1])
                .map(|fitting| fitting.k)
                .sum(),
        };
        ends.windows(2).map(reach).collect()
    }

    /// What friction and fittings take from a volume flow of one fluid between two places.
    pub fn loss(&self, fluid: Fluid, flow: f64, from: f64, to: f64) -> f64 {
        let of_reach = |reach: &Reach| {
            let velocity = flow / reach.area();
            self.of_bore(reach.diameter).gradient(fluid, velocity) * reach.equivalent_length
                + reach.fitting_loss(fluid.density, velocity)
        };
        self.reaches(from, to).iter().map(of_reach).sum()
    }

    /// The part of the drop between two places that holds up the fluid's weight.
    pub fn static_drop(&self, density: f64, from: f64, to: f64) -> f64 {
        density * GRAVITY * (self.height_at(to) - self.height_at(from))
    }

    /// The part that speeds the fluid up, by Bernoulli.
    pub fn velocity_drop(&self, density: f64, flow: f64, from: f64, to: f64) -> f64 {
        0.5 * density * ((flow / self.area_at(to)).powi(2) - (flow / self.area_at(from)).powi(2))
    }

    /// The volume flow that loses so much between two places, the weight apart.
    pub fn flow_for(&self, fluid: Fluid, drop: f64, from: f64, to: f64) -> f64 {
        let of = |flow: f64| {
            self.loss(fluid, flow, from, to) + self.velocity_drop(fluid.density, flow, from, to)
        };
        (0..60).fold(self.area(), |flow: f64, _| {
            flow * (drop / of(flow)).powf(0.3)
        })
    }

    pub fn volume(&self, from: f64, to: f64) -> f64 {
        self.reaches(from, to)
            .iter()
            .map(|reach| reach.area() * (reach.to - reach.from))
            .sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const OIL: Fluid = Fluid::newtonian(900.0, 0.5);

    /// Hagen-Poiseuille is 128 μ L Q / (π D⁴) for each bore, and a fitting loses K ρ v² / 2.
    #[test]
    fn each_part_adds_its_textbook_drop() {
        let mut pipe = Pipe::new(30.0, 0.1, 0.0);
        assert!(pipe.is_uniform());
        pipe.bores.push(Bore {
            from: 10.0,
            to: 20.0,
            diameter: 0.05,
        });
        pipe.fittings.push(Fitting { at: 15.0, k: 2.0 });
        pipe.elevation = vec![
            Height {
                at: 22.0,
                height: 1.0,
            },
            Height {
                at: 26.0,
                height: 3.0,
            },
        ];
        let flow = 1e-3;
        let pi = std::f64::consts::PI;
        let poiseuille =
            |length: f64, diameter: f64| 128.0 * 0.5 * length * flow / (pi * diameter.powi(4));
        let narrow = flow / (pi * 0.025 * 0.025);
        let loss = poiseuille(20.0, 0.1) + poiseuille(10.0, 0.05) + 900.0 * narrow * narrow;
        assert!((pipe.loss(OIL, flow, 0.0, 30.0) / loss - 1.0).abs() < 1e-12);
        assert!((pipe.flow_for(OIL, loss, 0.0, 30.0) / flow - 1.0).abs() < 1e-6);
        assert!((pipe.static_drop(900.0, 0.0, 24.0) - 900.0 * 9.81).abs() < 1e-9);
        assert!(
            (pipe.velocity_drop(900.0, flow, 0.0, 12.0) - 450.0 * narrow * narrow * 15.0 / 16.0)
                .abs()
                < 1e-9
        );
        assert!((pipe.reaches(22.0, 26.0)[0].inclination().to_degrees() - 30.0).abs() < 1e-9);
        assert!(pipe.is_uniform_between(0.0, 10.0) && !pipe.is_uniform());
    }
}
