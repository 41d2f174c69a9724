//! The transient pipe model, run a little ahead of the plant so that a fast sensor can look up any moment.

use std::collections::VecDeque;

use physics::{End, Fluid, Pipe, Transient};
use rig::{Measured, Rig};

use super::Orifice;

/// How many seconds of pressures are kept, which is more than any block of a stream is late.
const KEPT: f64 = 2.0;

pub(super) struct Waves {
    pub(super) model: Transient,
    outlet: f64,
    /// How far the model is ahead of the plant.
    lead: f64,
    /// The inlet's flow or pressure, and then each leak's area, at the last step.
    last: Option<Vec<f64>>,
    /// The time of the newest pressures, and each tap's position and pressures, newest first.
    now: f64,
    taps: Vec<(f64, VecDeque<f64>)>,
}

impl Waves {
    pub(super) fn new(rig: &Rig, pipe: &Pipe, fluid: Fluid, leaks: &[Orifice]) -> Option<Self> {
        let speed = rig.layout.wave_speed.filter(|_| rig.simulator.waves)?;
        // A leak sits on a node, so the grid is the one with nodes nearest to the valves.
        let miss = |reaches: &usize| {
            let nodes = leaks
                .iter()
                .map(|leak| leak.position / pipe.length * *reaches as f64);
            let apart: f64 = nodes
                .map(|node| (node - node.round().clamp(1.0, *reaches as f64 - 1.0)).abs())
                .sum();
            apart / *reaches as f64 + 1e-5 * *reaches as f64
        };
        let reaches = (16..48).min_by(|a, b| miss(a).total_cmp(&miss(b)))?;
        let mut model = Transient::new(pipe.clone(), fluid, speed, reaches);
        let outlet = pipe.outlet_pressure.unwrap_or(0.0);
        model.settle(0.0, outlet);
        let pressures = rig.layout.channels.iter().filter(|channel| {
            channel.measured == Measured::Pressure && channel.difference.is_none()
        });
        let taps = pressures
            .map(|tap| (tap.position.unwrap_or(0.0), VecDeque::new()))
            .collect();
        Some(Self {
            model,
            outlet,
            lead: 0.0,
            last: None,
            now: 0.0,
            taps,
        })
    }

    /// Follows the inlet and the leaks' areas evenly over `dt` to these values.
    pub(super) fn step(&mut self, dt: f64, inlet: fn(f64) -> End, value: f64, leaks: &[Orifice]) {
        let target: Vec<f64> = std::iter::once(value)
            .chain(leaks.iter().map(Orifice::area))
            .collect();
        let from = self
            .last
            .replace(target.clone())
            .unwrap_or_else(|| target.clone());
        self.lead -= dt;
        while self.lead < dt {
            self.lead += self.model.time_step();
            self.now += self.model.time_step();
            let share = (self.lead / dt).clamp(0.0, 1.0);
            let now = |i: usize| from[i] + (target[i] - from[i]) * share;
            for (leak, index) in leaks.iter().zip(1..) {
                self.model.set_leak(leak.position, now(index));
            }
            self.model.step(inlet(now(0)), End::Pressure(self.outlet));
            for (position, pressures) in &mut self.taps {
                pressures.truncate((KEPT / self.model.time_step()) as usize);
                pressures.push_front(self.model.pressure(*position));
            }
        }
    }

    /// Stands by in steady flow while there is gas in the pipe.
    pub(super) fn rest(&mut self, dt: f64, flow: f64) {
        self.now += dt;
        self.last = None;
        for (_, pressures) in &mut self.taps {
            pressures.clear();
        }
        self.model.settle(flow, self.outlet);
    }

    pub(super) fn is_running(&self) -> bool {
        self.last.is_some()
    }

    /// A tap's pressure at a moment.
    pub(super) fn pressure(&self, position: f64, t: f64) -> Option<f64> {
        let (_, pressures) = self.taps.iter().find(|(at, _)| *at == position)?;
        let back = ((self.now - t) / self.model.time_step())
            .clamp(0.0, pressures.len().checked_sub(1)? as f64);
        Some(
            pressures[back as usize] * (1.0 - back.fract())
                + pressures[back.ceil() as usize] * back.fract(),
        )
    }
}
