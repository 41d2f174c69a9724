//! Seeded records of a water line in which waves travel. The analysis is told the pipe's
//! roughness and wave speed wrongly, as a rig file would.

use std::ops::Range;

use flowloop_analysis::{Line, Meter, Record, Series, Tap};
use physics::{End, Fluid, Liquid, Pipe, Transient, orifice_flow};

use crate::Dice;

pub(crate) const WATER: Fluid = Fluid::newtonian(997.0, 8e-4);
const OUTLET: f64 = 4e4;
const REACHES: usize = 20;

#[derive(Clone)]
pub(crate) struct Water {
    pub(crate) length: f64,
    pub(crate) diameter: f64,
    /// As the rig file gives it.
    pub(crate) wave_speed: f64,
    /// Whether the inlet's flow is held, in place of its head.
    pub(crate) flow_held: bool,
    /// In twentieths of the length, as a share of the flow, and when it is open.
    pub(crate) leaks: Vec<(usize, f64, Range<f64>)>,
    pub(crate) travel: f64,
    /// When the pump starts to change, over how long, and by what share.
    pub(crate) pump: [f64; 3],
    /// Shares of the length.
    pub(crate) taps: Vec<f64>,
    pub(crate) rate: f64,
    pub(crate) baseline: f64,
    pub(crate) duration: f64,
    /// Multiplies the noise, the offsets and the bias.
    pub(crate) noise: f64,
    /// The share of the inlet meter's readings that are three times too high.
    pub(crate) spikes: f64,
}

impl Default for Water {
    fn default() -> Self {
        Self {
            length: 100.0,
            diameter: 0.05,
            wave_speed: 400.0,
            flow_held: false,
            leaks: Vec::new(),
            travel: 2.0,
            pump: [90.0, 3.0, 0.0],
            taps: vec![0.0, 0.25, 0.5, 0.75, 1.0],
            rate: 10.0,
            baseline: 50.0,
            duration: 180.0,
            noise: 1.0,
            spikes: 0.0,
        }
    }
}

impl Water {
    pub(crate) fn leaking(node: usize, share: f64) -> Self {
        Self {
            leaks: vec![(node, share, 70.0..1e9)],
            ..Self::default()
        }
    }

    /// Two taps at 2 kHz for 2.5 s, with a leak that opens in 10 ms.
    pub(crate) fn fast(mut self) -> Self {
        self.leaks.iter_mut().for_each(|leak| leak.2.start = 1.2);
        let pump = [1.2, 0.01, self.pump[2]];
        Self {
            taps: vec![0.075, 0.925],
            rate: 2000.0,
            baseline: 1.0,
            duration: 2.5,
            travel: 0.01,
            noise: 3.0,
            pump,
            ..self
        }
    }

    pub(crate) fn position(&self, node: usize) -> f64 {
        self.length * node as f64 / REACHES as f64
    }

    pub(crate) fn record(&self, seed: u64) -> Record<'static> {
        let mut dice = Dice::new(seed);
        let mut pipe = Pipe::new(self.length, self.diameter, 2e-5);
        pipe.pressure_recovery = Some(0.0);
        let real = Pipe::new(
            self.length,
            self.diameter,
            2e-5 * 1.5f64.powf(self.noise.min(1.0) * dice.between(-1.0, 1.0)),
        );
        let speed = self.wave_speed * (1.0 + 0.01 * self.noise.min(1.0) * dice.normal());
        let reaches =
            REACHES * (self.length / speed * self.rate * 0.5 / REACHES as f64).ceil() as usize;
        let flow = 2.3 * pipe.area();
        let mut model = Transient::new(real, WATER, speed, reaches);
        model.settle(flow, OUTLET);
        let head = model.pressure(0.0);
        let area = |(node, share, _): &(usize, f64, Range<f64>)| {
            share * flow * WATER.density
                / orifice_flow(1.0, WATER.density, model.pressure(self.position(*node)))
        };
        let areas: Vec<f64> = self.leaks.iter().map(area).collect();

        let offsets: Vec<f64> = self
            .taps
            .iter()
            .map(|_| self.noise * dice.between(-345.0, 345.0))
            .collect();
        let gains = [0; 2].map(|_| 1.0 + self.noise * dice.between(-2e-3, 2e-3));
        let read = |model: &Transient| -> Vec<f64> {
            [model.flow(0.0), model.flow(self.length)]
                .into_iter()
                .chain(self.taps.iter().map(|at| model.pressure(at * self.length)))
                .collect()
        };
        let mut columns = vec![Vec::new(); 2 + self.taps.len()];
        let mut now = 0.0;
        let mut earlier = read(&model);
        for t in (0..(self.duration * self.rate) as usize).map(|i| i as f64 / self.rate) {
            while now < t {
                now += model.time_step();
                if now >= t {
                    earlier = read(&model);
                }
                let opened = |since: f64| ((now - since) / self.travel).clamp(0.0, 1.0);
                for ((node, _, open), area) in self.leaks.iter().zip(&areas) {
                    model.set_leak(
                        self.position(*node),
                        area * (opened(open.start) - opened(open.end)),
                    );
                }
                let pump =
                    1.0 + self.pump[2] * ((now - self.pump[0]) / self.pump[1]).clamp(0.0, 1.0);
                model.step(
                    if self.flow_held {
                        End::Flow(flow * pump)
                    } else {
                        End::Pressure(head * pump)
                    },
                    End::Pressure(OUTLET),
                );
            }
            for (index, (value, earlier)) in read(&model).into_iter().zip(&earlier).enumerate() {
                let value = value + (earlier - value) * (now - t) / model.time_step();
                let spike = if index == 0 && dice.between(0.0, 1.0) < self.spikes {
                    3.0
                } else {
                    1.0
                };
                let noise = self.noise * dice.normal();
                columns[index].push((
                    t,
                    if index < 2 {
                        value * gains[index] * spike + 1e-3 * flow * noise
                    } else {
                        value + offsets[index - 2] + 60.0 * noise
                    },
                ));
            }
        }
        let mut series = columns.into_iter().map(Series::from_iter);
        let mut line = Line::new(pipe, Liquid::Given(WATER), 303.0);
        line.inflow = series.next().map(Meter::Volume);
        line.outflow = series.next().map(Meter::Volume);
        let tap = |((number, at), pressure): ((usize, &f64), Series)| Tap {
            name: format!("P{}", number + 1),
            position: at * self.length,
            pressure,
        };
        line.taps = self.taps.iter().enumerate().zip(series).map(tap).collect();
        line.wave_speed = Some(self.wave_speed);
        line.wave_speed_uncertainty = Some(0.02);
        let mut record = Record::new(0.0..self.baseline, self.duration);
        record.line = Some(line);
        record
    }
}
