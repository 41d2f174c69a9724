//! Pressure waves in a pipe full of liquid, with leaks (Noguera Polania 2021, 2.3 and 2.4).
//!
//! The thesis solves (2.1) and (2.2) by finite differences. The method of characteristics solves the
//! same equations, and carries a front without smearing it or making it ring.

use crate::{Fluid, Pipe, orifice_flow};

/// What is imposed at an end of the pipe.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum End {
    /// In m3/s.
    Flow(f64),
    /// Gauge.
    Pressure(f64),
}

#[derive(Debug, Clone, Copy, Default)]
struct Node {
    pressure: f64,
    /// The flows just upstream and downstream, which differ by the leak.
    arriving: f64,
    leaving: f64,
    leak_area: f64,
}

/// A characteristic, along which pressure = `level` ∓ `slope` × flow.
#[derive(Debug, Clone, Copy)]
struct Characteristic {
    level: f64,
    slope: f64,
}

#[derive(Debug, Clone)]
pub struct Transient {
    pipe: Pipe,
    fluid: Fluid,
    wave_speed: f64,
    nodes: Vec<Node>,
    /// Each reach's length of straight pipe, for friction.
    lengths: Vec<f64>,
    /// For each reach, what reaches its downstream node and what reaches its upstream node.
    lines: Vec<[Characteristic; 2]>,
}

impl Transient {
    /// A pipe in so many reaches, at rest.
    pub fn new(pipe: Pipe, fluid: Fluid, wave_speed: f64, reaches: usize) -> Self {
        let reaches = reaches.max(1);
        let beyond =
            |node: usize| pipe.equivalent_length_beyond(pipe.length * node as f64 / reaches as f64);
        let lengths = (0..reaches)
            .map(|reach| beyond(reach) - beyond(reach + 1))
            .collect();
        Self {
            nodes: vec![Node::default(); reaches + 1],
            lengths,
            lines: Vec::new(),
            pipe,
            fluid,
            wave_speed,
        }
    }

    /// The time that a wave takes to cross a reach, which is what one step lasts.
    pub fn time_step(&self) -> f64 {
        self.pipe.length / self.lengths.len() as f64 / self.wave_speed
    }

    pub fn set_fluid(&mut self, fluid: Fluid) {
        self.fluid = fluid;
    }

    /// Puts it in steady flow with no leak flowing.
    pub fn settle(&mut self, flow: f64, outlet_pressure: f64) {
        let gradient = self.pipe.gradient(self.fluid, flow / self.pipe.area());
        let mut pressure = outlet_pressure;
        for (index, node) in self.nodes.iter_mut().enumerate().rev() {
            pressure += gradient * self.lengths.get(index).unwrap_or(&0.0);
            node.pressure = pressure;
            node.arriving = flow;
            node.leaving = flow;
        }
    }

    /// Sets the area of an orifice at the inner node nearest a position, and gives that node's position.
    pub fn set_leak(&mut self, position: f64, area: f64) -> f64 {
        let reaches = self.lengths.len();
        let node = self.inner_node(position);
        self.nodes[node].leak_area = area;
        self.pipe.length * node as f64 / reaches as f64
    }

    /// Advances by one time step.
    pub fn step(&mut self, inlet: End, outlet: End) {
        let area = self.pipe.area();
        let impedance = self.fluid.density * self.wave_speed / area;
        // Friction is taken as the old resistance times the new flow, which is stable however viscous the liquid.
        let resistance = |flow: f64| {
            let flow = flow.abs().max(1e-9 * area);
            self.pipe.gradient(self.fluid, flow / area) / flow
        };
        self.lines.clear();
        let mut upstream = resistance(self.nodes[0].leaving);
        for (pair, length) in self.nodes.windows(2).zip(&self.lengths) {
            let from = pair[0];
            let to = pair[1];
            let downstream = resistance(pair[1].arriving);
            self.lines.push([
                Characteristic {
                    level: from.pressure + impedance * from.leaving,
                    slope: impedance + length * upstream,
                },
                Characteristic {
                    level: to.pressure - impedance * to.arriving,
                    slope: impedance + length * downstream,
                },
            ]);
            upstream = if to.leaving == to.arriving {
                downstream
            } else {
                resistance(to.leaving)
            };
        }
        for (node, pair) in self.nodes[1..].iter_mut().zip(self.lines.windows(2)) {
            let down = pair[0][0];
            let up = pair[1][1];
            let conductance = down.slope.recip() + up.slope.recip();
            node.pressure = (down.level / down.slope + up.level / up.slope) / conductance;
            node.arriving = (down.level - node.pressure) / down.slope;
            node.leaving = node.arriving;
            if node.leak_area > 0.0 && node.pressure > 0.0 {
                // The leak is c √p (2.23), which makes the node's balance a quadratic in √p.
                let half = orifice_flow(node.leak_area, self.fluid.density, 1.0)
                    / self.fluid.density
                    / conductance
                    / 2.0;
                node.pressure = ((half * half + node.pressure).sqrt() - half).powi(2);
                node.arriving = (down.level - node.pressure) / down.slope;
                node.leaving = (node.pressure - up.level) / up.slope;
            }
        }
        let last = self.lengths.len();
        for (node, end, line, sign) in [
            (0, inlet, self.lines[0][1], 1.0),
            (last, outlet, self.lines[last - 1][0], -1.0),
        ] {
            let (pressure, flow) = match end {
                End::Flow(flow) => (line.level + sign * line.slope * flow, flow),
                End::Pressure(pressure) => (pressure, sign * (pressure - line.level) / line.slope),
            };
            self.nodes[node] = Node {
                pressure,
                arriving: flow,
                leaving: flow,
                leak_area: 0.0,
            };
        }
    }

    /// The reach that holds a position, and how far along it that is.
    fn reach(&self, position: f64) -> (usize, f64) {
        let along = (position / self.pipe.length).clamp(0.0, 1.0) * self.lengths.len() as f64;
        let reach = (along as usize).min(self.lengths.len() - 1);
        (reach, along - reach as f64)
    }

    pub fn pressure(&self, position: f64) -> f64 {
        let (reach, share) = self.reach(position);
        self.nodes[reach].pressure * (1.0 - share) + self.nodes[reach + 1].pressure * share
    }

    /// In m3/s.
    pub fn flow(&self, position: f64) -> f64 {
        let (reach, share) = self.reach(position);
        self.nodes[reach].leaving * (1.0 - share) + self.nodes[reach + 1].arriving * share
    }

    /// What the leak at the inner node nearest a position loses, in m3/s.
    pub fn leak_flow_at(&self, position: f64) -> f64 {
        let node = self.nodes[self.inner_node(position)];
        node.arriving - node.leaving
    }

    fn inner_node(&self, position: f64) -> usize {
        let reaches = self.lengths.len();
        ((position / self.pipe.length * reaches as f64).round() as usize)
            .min(reaches - 1)
            .max(1)
    }

    /// What all the leaks lose, in m3/s.
    pub fn leak_flow(&self) -> f64 {
        self.nodes
            .iter()
            .map(|node| node.arriving - node.leaving)
            .sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WATER: Fluid = Fluid::newtonian(1000.0, 1e-3);

    /// Joukowsky: stopping 0.1 m/s of water at 1200 m/s raises ρ a v = 120 kPa, for 2L/a.
    #[test]
    fn a_valve_that_shuts_at_once_raises_the_joukowsky_surge() {
        let pipe = Pipe::new(120.0, 0.5, 0.0);
        let mut line = Transient::new(pipe.clone(), WATER, 1200.0, 20);
        line.settle(0.1 * pipe.area(), 3e5);
        let reservoir = line.pressure(0.0);
        for step in 1..=80 {
            line.step(End::Pressure(reservoir), End::Flow(0.0));
            let expected = if step <= 40 { 120e3 } else { -120e3 };
            assert!(
                (line.pressure(120.0) - 3e5 - expected).abs() < 120.0,
                "step {step}"
            );
            assert_eq!(
                line.pressure(60.0) > 3.6e5,
                (11..=30).contains(&step),
                "step {step}"
            );
        }
    }

    /// What came in, less what went out and leaked, is what the pipe stores: V Δp / (ρ a²).
    #[test]
    fn mass_is_conserved_while_a_leak_opens_and_the_pump_slows() {
        let pipe = Pipe::new(100.0, 0.05, 2e-5);
        let mut line = Transient::new(pipe.clone(), WATER, 400.0, 40);
        line.settle(4e-3, 5e4);
        let stored = |line: &Transient| {
            let mean = (0..40)
                .map(|reach| line.pressure(1.25 + 2.5 * f64::from(reach)))
                .sum::<f64>()
                / 40.0;
            100.0 * pipe.area() * mean / (1000.0 * 400.0 * 400.0)
        };
        let before = stored(&line);
        let mut kept = 0.0;
        let mut leaked = 0.0;
        for step in 0..8000 {
            let share = (f64::from(step) / 400.0).min(1.0);
            line.set_leak(30.0, 3e-5 * share);
            line.step(End::Flow(4e-3 - 1e-3 * share), End::Pressure(5e4));
            kept += (line.flow(0.0) - line.flow(100.0) - line.leak_flow()) * line.time_step();
            leaked += line.leak_flow() * line.time_step();
        }
        assert!(
            (kept - (stored(&line) - before)).abs() < 1e-3 * leaked,
            "{kept} {}",
            stored(&line) - before
        );
        // Torricelli.
        assert!(
            (line.leak_flow() / (0.61 * 3e-5 * (2e-3 * line.pressure(30.0)).sqrt()) - 1.0).abs()
                < 1e-9
        );
    }

    /// Hagen-Poiseuille: Q = π D⁴ Δp / (128 μ L).
    #[test]
    fn a_viscous_liquid_settles_to_poiseuille_flow() {
        let mut line = Transient::new(
            Pipe::new(54.0, 0.0762, 0.0),
            Fluid::newtonian(1250.0, 40.0),
            1900.0,
            8,
        );
        (0..5000).for_each(|_| line.step(End::Pressure(1e5), End::Pressure(0.0)));
        let expected = std::f64::consts::PI * 0.0762f64.powi(4) * 1e5 / (128.0 * 40.0 * 54.0);
        assert!((line.flow(20.0) / expected - 1.0).abs() < 1e-6);
    }
}
