//! The isothermal two-fluid model of gas and liquid in a level pipe, with virtual mass and leaks (Hodne 2008, 2.4).
//!
//! Masses are kept in cells and velocities on the faces between them. Each phase's mass moves upwind from cell to
//! cell, so it is conserved to rounding, and the scheme is of first order.

mod friction;
mod phases;
mod steady;
mod step;

pub use friction::{Correlations, Friction, Regime};
pub use phases::{Phases, Section};

use crate::Pipe;

/// What is imposed at the ends: the inflows and the outlet's pressure. Flows are in kg/s, and pressures absolute.
///
/// The gains inject what was measured. Each inflow rises by its gain times the excess of the model's inlet
/// pressure, and the outlet's pressure by the gains times the excess of the model's outflows.
#[derive(Debug, Clone, Copy, Default)]
pub struct Ends {
    pub inflows: [f64; 2],
    pub outflows: [f64; 2],
    /// The inlet's and the outlet's.
    pub pressures: [f64; 2],
    pub inlet_gains: [f64; 2],
    pub outlet_gains: [f64; 2],
}

impl Ends {
    pub fn held(inflows: [f64; 2], outlet_pressure: f64) -> Self {
        Self {
            inflows,
            pressures: [0.0, outlet_pressure],
            ..Self::default()
        }
    }
}

/// A leak to the atmosphere, of `coefficient` √(ρ Δp) kg/s.
#[derive(Debug, Clone, Copy)]
pub struct Hole {
    pub position: f64,
    pub coefficient: f64,
    /// By mass. With none, it loses the mixture that lies beside it.
    pub gas_fraction: Option<f64>,
    /// The share of what it loses that leaves its momentum in the pipe, which raises the pressure beyond it.
    pub regain: f64,
}

impl Hole {
    /// One that loses the mixture beside it, with its momentum, as the thesis's does.
    pub fn new(position: f64, coefficient: f64) -> Self {
        Self {
            position,
            coefficient,
            gas_fraction: None,
            regain: 0.0,
        }
    }
}

/// What instruments at one place would read.
#[derive(Debug, Clone, Copy, Default)]
pub struct Probed {
    pub flows: [f64; 2],
    pub pressure: f64,
    pub void: f64,
}

#[derive(Debug, Clone, Copy, Default)]
struct Cell {
    masses: [f64; 2],
    pressure: f64,
    void: f64,
    /// The pressure that the faces feel.
    push: f64,
}

#[derive(Debug, Clone, Copy, Default)]
struct Face {
    velocities: [f64; 2],
    flows: [f64; 2],
    factors: [f64; 3],
    added_density: f64,
}

#[derive(Debug, Clone)]
pub struct TwoFluid<F = Correlations> {
    pub holes: Vec<Hole>,
    pipe: Pipe,
    area: f64,
    cell_length: f64,
    phases: Phases,
    friction: F,
    cells: Vec<Cell>,
    faces: Vec<Face>,
    end_pressures: [f64; 2],
    lost: Vec<[f64; 2]>,
    fastest: f64,
    steps: usize,
}

impl<F: Friction> TwoFluid<F> {
    /// A pipe in so many cells, which must [`settle`](Self::settle) before it steps.
    pub fn new(pipe: Pipe, phases: Phases, friction: F, cells: usize) -> Self {
        let cells = cells.max(2);
        Self {
            holes: Vec::new(),
            area: pipe.area(),
            cell_length: pipe.length / cells as f64,
            pipe,
            phases,
            friction,
            cells: vec![Cell::default(); cells],
            faces: vec![Face::default(); cells + 1],
            end_pressures: [0.0; 2],
            lost: Vec::new(),
            fastest: 0.0,
            steps: 0,
        }
    }

    /// The longest step that is stable, from the fastest wave.
    pub fn longest_step(&self) -> f64 {
        0.75 * self.cell_length / self.fastest
    }

    /// Between the nearest cells and faces.
    pub fn reading(&self, position: f64) -> Probed {
        let last = self.cells.len();
        let place = (position / self.cell_length).clamp(0.0, last as f64);
        let mix = |a: f64, b: f64, share: f64| a + share * (b - a);
        let index = (place as usize).min(last - 1);
        let cell = &self.cells[index];
        let along = place - index as f64;
        // The pressure and the void fraction at the nearer face.
        let (pressure, void) = match if along < 0.5 {
            index.checked_sub(1)
        } else {
            Some(index + 1)
        } {
            None => (self.end_pressures[0], cell.void),
            Some(next) if next == last => (self.end_pressures[1], cell.void),
            Some(next) => (
                mix(cell.pressure, self.cells[next].pressure, 0.5),
                mix(cell.void, self.cells[next].void, 0.5),
            ),
        };
        let out = (2.0 * along - 1.0).abs();
        Probed {
            flows: [0, 1].map(|k| {
                mix(
                    self.faces[index].flows[k],
                    self.faces[index + 1].flows[k],
                    along,
                )
            }),
            pressure: mix(cell.pressure, pressure, out),
            void: mix(cell.void, void, out),
        }
    }

    /// What each hole lost in the last step, in kg/s.
    pub fn lost(&self) -> &[[f64; 2]] {
        &self.lost
    }

    /// Each phase's mass in the pipe.
    pub fn inventory(&self) -> [f64; 2] {
        [0, 1].map(|k| {
            self.cells.iter().map(|cell| cell.masses[k]).sum::<f64>() * self.area * self.cell_length
        })
    }

    fn refresh(&mut self) {
        self.fastest = 0.0;
        for (index, face) in self.faces.iter_mut().enumerate().skip(1) {
            let before = &self.cells[index - 1];
            let after = &self.cells[index.min(self.cells.len() - 1)];
            let pressure = 0.5 * (before.pressure + after.pressure);
            let void = 0.5 * (before.void + after.void);
            let section = Section {
                pressure,
                void,
                velocities: face.velocities,
            };
            face.factors = self.friction.factors(&self.pipe, &self.phases, &section);
            face.added_density = self.phases.added_density(pressure, void);
            let flow = face.velocities[0].abs().max(face.velocities[1].abs());
            self.fastest = self
                .fastest
                .max(self.phases.sound_speed(before.pressure, before.void) + flow);
        }
    }
}
