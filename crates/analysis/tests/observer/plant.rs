//! The thesis's 5 km line as a plant: a finer grid than the observer's, other friction laws, half the virtual
//! mass, and noisy instruments.

use std::f64::consts::{PI, TAU};

use flowloop_analysis::{Line, Meter, Record, Series, Tap};
use physics::{
    ATMOSPHERE, Ends, Fluid, Friction, Gas, Hole, Liquid, Phases, Pipe, Section, TwoFluid,
};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

pub(crate) const LENGTH: f64 = 5000.0;
/// When a leak opens, 20 s after the baseline ends.
pub(crate) const OPENS: f64 = 300.0;
const OUTLET: f64 = 50e5;
const OIL: Fluid = Fluid::newtonian(902.0, 5e-3);

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Flow {
    Mixed,
    Stratified,
}

impl Flow {
    /// Gas and oil in kg/s: tables 4.1 and 4.2.
    pub(crate) fn inflows(self) -> [f64; 2] {
        if self == Self::Mixed {
            [20.0, 375.0]
        } else {
            [5.0, 91.0]
        }
    }
}

impl Friction for Flow {
    /// Blasius's law at the wall. Mixed flow has the liquid's own stress and a drag that gives a slug's slip.
    /// Stratified flow has a cruder geometry than the observer's, and an interface of constant roughness.
    fn factors(&self, pipe: &Pipe, phases: &Phases, at: &Section) -> [f64; 3] {
        let densities = phases.densities(at.pressure);
        let void = at.void.clamp(1e-3, 0.999);
        let wall = |k: usize| {
            let reynolds = densities[k] * at.velocities[k].abs().max(0.01) * pipe.diameter
                / phases.viscosities[k];
            0.3164 * reynolds.powf(-0.25) * densities[k] / (2.0 * pipe.diameter)
        };
        match self {
            Self::Mixed => [
                0.0,
                1.3 * wall(1) * (1.0 - void).powf(0.8),
                0.15 * densities[1] * void * (1.0 - void),
            ],
            Self::Stratified => {
                let wet = (1.0 - 2.0 * (1.0 - void)).acos() / PI;
                [
                    1.2 * wall(0) * (1.0 - wet),
                    1.2 * wall(1) * wet,
                    0.009 * densities[0] * (PI * wet).sin() / pipe.diameter,
                ]
            }
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Inflow {
    Steady,
    /// Gas and oil swing against each other: the amplitude as a share, and the period.
    Swinging(f64, f64),
    /// From a time, over so many seconds, to a share of what it was.
    Ramp(f64, f64, f64),
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Leak {
    pub(crate) position: f64,
    /// The shares of the gas and the oil that it takes at first.
    pub(crate) shares: [f64; 2],
    pub(crate) open: [f64; 2],
    pub(crate) travel: f64,
}

#[derive(Debug, Clone)]
pub(crate) struct Scenario {
    pub(crate) flow: Flow,
    pub(crate) inflow: Inflow,
    pub(crate) leaks: Vec<Leak>,
    /// At each end: the shares by which the gas and the oil meters read high, and the offsets of pressure and void.
    pub(crate) bias: [[f64; 4]; 2],
    pub(crate) duration: f64,
    pub(crate) cells: usize,
}

pub(crate) fn gas() -> Gas {
    Gas {
        sound_speed: Some(314.5),
        viscosity: Some(1.2e-5),
        ..Gas::default()
    }
}

impl Scenario {
    pub(crate) fn sound(flow: Flow) -> Self {
        Self {
            flow,
            inflow: Inflow::Steady,
            leaks: Vec::new(),
            bias: [[0.0; 4]; 2],
            duration: 1800.0,
            cells: 160,
        }
    }

    pub(crate) fn leaking(flow: Flow, position: f64, shares: [f64; 2]) -> Self {
        Self {
            leaks: vec![Leak {
                position,
                shares,
                open: [OPENS, 1e9],
                travel: 1.0,
            }],
            ..Self::sound(flow)
        }
    }

    pub(crate) fn inflows(&self, t: f64) -> [f64; 2] {
        let shares = match self.inflow {
            Inflow::Steady => [1.0; 2],
            Inflow::Swinging(amplitude, period) => {
                [1.0, -1.0].map(|sign| 1.0 + sign * amplitude * (TAU * t / period).sin())
            }
            Inflow::Ramp(start, lasts, to) => {
                [1.0 + (to - 1.0) * ((t - start) / lasts).clamp(0.0, 1.0); 2]
            }
        };
        [0, 1].map(|k| shares[k] * self.flow.inflows()[k])
    }

    /// The record at 1 Hz, and the first leak's gas and oil flow at each second.
    pub(crate) fn run(&self, seed: u64) -> (Record<'static>, Vec<[f64; 2]>) {
        let pipe = Pipe::new(LENGTH, 0.508, 1e-5);
        let flows = self.flow.inflows();
        let mut phases = Phases::new(&gas(), OIL, 1161.3, OUTLET, 277.15);
        phases.virtual_mass = 0.5;
        let mut plant = TwoFluid::new(pipe.clone(), phases, self.flow, self.cells);
        plant.settle(flows, OUTLET);
        let hole = |leak: &Leak| {
            let there = plant.reading(leak.position);
            let [gas, oil] = [0, 1].map(|k| leak.shares[k] * flows[k]);
            let density: f64 = phases.masses(there.pressure, there.void).iter().sum();
            let coefficient = (gas + oil) / (density * (there.pressure - ATMOSPHERE)).sqrt();
            Hole {
                gas_fraction: Some(gas / (gas + oil)),
                ..Hole::new(leak.position, coefficient)
            }
        };
        let holes: Vec<Hole> = self.leaks.iter().map(hole).collect();
        let mut dice = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut columns = <[Vec<(f64, f64)>; 8]>::default();
        let mut lost = Vec::new();
        for second in (-60..self.duration as i32).map(f64::from) {
            let steps = (1.0 / plant.longest_step()).ceil().min(500.0);
            for t in (0..steps as i32).map(|step| second - 1.0 + (f64::from(step) + 0.5) / steps) {
                let open = |(leak, hole): (&Leak, &Hole)| {
                    let [opened, closed] = leak
                        .open
                        .map(|from| ((t - from) / leak.travel).clamp(0.0, 1.0));
                    Hole {
                        coefficient: hole.coefficient * (opened - closed),
                        ..*hole
                    }
                };
                plant.holes = self.leaks.iter().zip(&holes).map(open).collect();
                plant.step(1.0 / steps, &Ends::held(self.inflows(t.max(0.0)), OUTLET));
            }
            for (end, (position, bias)) in [0.0, LENGTH]
                .into_iter()
                .zip(self.bias)
                .enumerate()
                .filter(|_| second >= 0.0)
            {
                let there = plant.reading(position);
                let values = [
                    (there.flows[0] * (1.0 + bias[0]), 0.002 * flows[0]),
                    (there.flows[1] * (1.0 + bias[1]), 0.001 * flows[1]),
                    (there.pressure + bias[2] - ATMOSPHERE, 1000.0),
                    (there.void + bias[3], 0.003),
                ];
                for (column, (value, noise)) in columns[4 * end..].iter_mut().zip(values) {
                    column.push((
                        second,
                        value + noise * dice.sample::<f64, _>(StandardNormal),
                    ));
                }
            }
            lost.extend(plant.lost().first().filter(|_| second >= 0.0));
        }
        let [
            gas_in,
            oil_in,
            p_in,
            void_in,
            gas_out,
            oil_out,
            p_out,
            void_out,
        ] = columns.map(Series::from_iter);
        let mut line = Line::new(pipe, Liquid::Given(OIL), 277.15);
        line.gas = gas();
        line.wave_speed = Some(1161.3);
        [line.gas_flow, line.inflow, line.gas_outflow, line.outflow] =
            [gas_in, oil_in, gas_out, oil_out].map(|flow| Some(Meter::Mass(flow)));
        let tap = |(name, position, pressure): (&str, f64, Series)| Tap {
            name: name.to_owned(),
            position,
            pressure,
        };
        line.taps = [("P_in", 0.0, p_in), ("P_out", LENGTH, p_out)]
            .map(tap)
            .into();
        line.void_fractions = vec![(0.0, void_in), (LENGTH, void_out)];
        let mut record = Record::new(0.0..OPENS - 20.0, self.duration);
        record.line = Some(line);
        (record, lost)
    }
}
