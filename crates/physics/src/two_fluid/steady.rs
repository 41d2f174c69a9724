//! Steady flow, from which a simulation starts.

use super::friction::forces;
use super::{Friction, Section, TwoFluid};

impl<F: Friction> TwoFluid<F> {
    /// Puts the line in steady flow with no leak, from mass flows in kg/s and the outlet's absolute pressure.
    pub fn settle(&mut self, flows: [f64; 2], outlet_pressure: f64) {
        let mut pressure = outlet_pressure;
        for index in (0..self.cells.len()).rev() {
            let (_, gradient) = self.equilibrium(flows, pressure);
            let (section, gradient) =
                self.equilibrium(flows, pressure + 0.5 * self.cell_length * gradient);
            let cell = &mut self.cells[index];
            cell.masses = self.phases.masses(section.pressure, section.void);
            cell.void = section.void;
            cell.pressure = section.pressure;
            cell.push = section.pressure;
            self.faces[index].velocities = section.velocities;
            self.faces[index + 1].velocities = section.velocities;
            pressure += self.cell_length * gradient;
        }
        for face in &mut self.faces {
            face.flows = flows;
        }
        self.end_pressures = [pressure, outlet_pressure];
        self.refresh();
    }

    /// Stops the flow, and leaves the line at one pressure with the void fractions that it had.
    pub fn rest(&mut self) {
        let pressure = self.end_pressures[1];
        for cell in &mut self.cells {
            cell.masses = self.phases.masses(pressure, cell.void);
            cell.pressure = pressure;
            cell.push = pressure;
        }
        self.faces
            .iter_mut()
            .for_each(|face| (face.velocities, face.flows) = ([0.0; 2], [0.0; 2]));
        self.end_pressures = [pressure; 2];
        self.refresh();
    }

    /// The section at which friction leaves both phases the same pressure gradient, and that gradient.
    fn equilibrium(&self, flows: [f64; 2], pressure: f64) -> (Section, f64) {
        let at = |void: f64| {
            let masses = self.phases.masses(pressure, void);
            let section = Section {
                pressure,
                void,
                velocities: [0, 1].map(|k| flows[k] / masses[k] / self.area),
            };
            (
                section,
                forces(
                    self.friction.factors(&self.pipe, &self.phases, &section),
                    section.velocities,
                ),
            )
        };
        let halve = |[low, high]: [f64; 2], _| {
            let void = 0.5 * (low + high);
            let (_, [gas, liquid, between]) = at(void);
            if gas + between > void * (gas + liquid) {
                [void, high]
            } else {
                [low, void]
            }
        };
        let (section, [gas, liquid, _]) = at((0..30).fold([1e-6, 1.0 - 1e-6], halve)[0]);
        (section, gas + liquid)
    }
}
