//! One time step: the velocities from the pressures, and then the masses from the new velocities.

use super::friction::forces;
use super::{Ends, Friction, TwoFluid};
use crate::ATMOSPHERE;

/// Each face is pushed by the pressure this share of a step ahead, which damps waves too short for the grid.
const LEAD: f64 = 0.2;
/// Friction factors follow the flow slowly and cost most, so they are worked out once in so many steps.
const REFRESH: usize = 8;

impl<F: Friction> TwoFluid<F> {
    /// `dt` must not exceed [`Self::longest_step`].
    pub fn step(&mut self, dt: f64, ends: &Ends) {
        self.steps += 1;
        if self.steps.is_multiple_of(REFRESH) {
            self.refresh();
        }
        let last = self.cells.len();
        let mut upstream = self.faces[0].velocities;
        for face in 1..last {
            let gradient = (self.cells[face].push - self.cells[face - 1].push) / self.cell_length;
            let (velocities, _) = self.accelerated(face, upstream, gradient, dt);
            upstream = std::mem::replace(&mut self.faces[face].velocities, velocities);
        }
        self.let_out(upstream, dt, ends);
        self.let_in(ends);
        for index in 1..=last {
            let before = self.cells[index - 1].masses;
            let after = self.cells[index.min(last - 1)].masses;
            let face = &mut self.faces[index];
            let flow =
                |k: usize, u: f64| self.area * u * if u > 0.0 { before[k] } else { after[k] };
            face.flows = [flow(0, face.velocities[0]), flow(1, face.velocities[1])];
        }
        let per_volume = dt / (self.area * self.cell_length);
        self.leak(per_volume);
        for (cell, faces) in self.cells.iter_mut().zip(self.faces.windows(2)) {
            cell.masses[0] += per_volume * (faces[0].flows[0] - faces[1].flows[0]);
            cell.masses[1] += per_volume * (faces[0].flows[1] - faces[1].flows[1]);
            let (pressure, void) = self.phases.state(cell.masses);
            cell.push = pressure + LEAD * (pressure - cell.pressure);
            cell.pressure = pressure;
            cell.void = void;
        }
    }

    /// A face's next velocities by (2.55) and (2.56), and their derivatives by the pressure gradient.
    /// Friction is implicit, so that a drag strong enough to stop all slip needs no shorter step.
    #[inline]
    fn accelerated(
        &self,
        index: usize,
        upstream: [f64; 2],
        gradient: f64,
        dt: f64,
    ) -> ([f64; 2], [f64; 2]) {
        let face = &self.faces[index];
        let last = self.cells.len();
        let before = &self.cells[index - 1];
        let after = &self.cells[index.min(last - 1)];
        let gas = 0.5 * (before.masses[0] + after.masses[0]);
        let liquid = 0.5 * (before.masses[1] + after.masses[1]);
        let void = 0.5 * (before.void + after.void);
        let [ug, ul] = face.velocities;
        let downstream = self.faces[(index + 1).min(last)].velocities;
        let per_length = 1.0 / self.cell_length;
        let slope_gas = per_length
            * if ug > 0.0 {
                ug - upstream[0]
            } else {
                downstream[0] - ug
            };
        let slope_liquid = per_length
            * if ul > 0.0 {
                ul - upstream[1]
            } else {
                downstream[1] - ul
            };
        let [on_gas, on_liquid, drag] = forces(face.factors, face.velocities);
        let added = void * (1.0 - void) * face.added_density;
        let between = drag + added * (ul * slope_gas - ug * slope_liquid);
        let push_gas = -void * gradient - gas * ug * slope_gas - on_gas - between;
        let push_liquid =
            (void - 1.0) * gradient - liquid * ul * slope_liquid - on_liquid + between;

        let shared = added + 2.0 * dt * face.factors[2] * (ug - ul).abs();
        let gas = gas + 2.0 * dt * face.factors[0] * ug.abs();
        let liquid = liquid + 2.0 * dt * face.factors[1] * ul.abs();
        let scale = dt / (gas * liquid + shared * (gas + liquid));
        let solve = |a: f64, b: f64| {
            [
                scale * (liquid * a + shared * (a + b)),
                scale * (gas * b + shared * (a + b)),
            ]
        };
        let change = solve(push_gas, push_liquid);
        ([ug + change[0], ul + change[1]], solve(-void, void - 1.0))
    }

    /// The outlet's pressure and velocities depend on each other under injection, and are solved together.
    fn let_out(&mut self, upstream: [f64; 2], dt: f64, ends: &Ends) {
        let last = self.cells.len();
        let half = 0.5 * self.cell_length;
        let cell = self.cells[last - 1];
        let gains = ends.outlet_gains;
        let (velocities, by_gradient) =
            self.accelerated(last, upstream, (ends.pressures[1] - cell.push) / half, dt);
        let excess =
            |k: usize| gains[k] * (self.area * cell.masses[k] * velocities[k] - ends.outflows[k]);
        let relief = |k: usize| gains[k] * self.area * cell.masses[k] * by_gradient[k] / half;
        let rise = (excess(0) + excess(1)) / (1.0 - relief(0) - relief(1));
        self.faces[last].velocities = [0, 1].map(|k| velocities[k] + by_gradient[k] * rise / half);
        self.end_pressures[1] = ends.pressures[1] + rise;
    }

    fn let_in(&mut self, ends: &Ends) {
        let [gas, liquid, _] = forces(self.faces[1].factors, self.faces[1].velocities);
        let cell = self.cells[0];
        self.end_pressures[0] = cell.pressure + 0.5 * self.cell_length * (gas + liquid);
        let flows = [0, 1].map(|k| {
            ends.inflows[k] + ends.inlet_gains[k] * (self.end_pressures[0] - ends.pressures[0])
        });
        // A phase that has nearly run out of the first cell enters at the mixture's speed, not at a huge one.
        let densities = self.phases.densities(cell.pressure);
        let speed = (flows[0] / densities[0] + flows[1] / densities[1]) / self.area;
        let limit = 10.0 * speed.abs();
        self.faces[0].velocities = [0, 1].map(|k| {
            (flows[k] / (self.area * cell.masses[k]))
                .max(-limit)
                .min(limit)
        });
        self.faces[0].flows = flows;
    }

    /// (2.87) to (2.90), shared between the two nearest cells so that a leak moves smoothly along the grid.
    fn leak(&mut self, per_volume: f64) {
        let last = self.cells.len() - 1;
        self.lost.resize(self.holes.len(), [0.0; 2]);
        for (hole, lost) in self.holes.iter().zip(&mut self.lost) {
            let place = (hole.position / self.cell_length - 0.5).clamp(0.0, last as f64);
            let first = (place as usize).min(last - 1);
            *lost = [0.0; 2];
            for (index, share) in [
                (first, first as f64 + 1.0 - place),
                (first + 1, place - first as f64),
            ] {
                let cell = &mut self.cells[index];
                let density = cell.masses[0] + cell.masses[1];
                let flow = share
                    * hole.coefficient
                    * (density * (cell.pressure - ATMOSPHERE).max(0.0)).sqrt();
                let gas = hole.gas_fraction.unwrap_or(cell.masses[0] / density);
                for (k, part) in [gas, 1.0 - gas].into_iter().enumerate() {
                    // A hole cannot take what is not there.
                    let taken = (part * flow * per_volume).min(0.05 * cell.masses[k]);
                    cell.masses[k] -= taken;
                    lost[k] += taken / per_volume;
                    self.faces[index + 1].velocities[k] *=
                        1.0 + hole.regain * flow * per_volume / density;
                }
            }
        }
    }
}
