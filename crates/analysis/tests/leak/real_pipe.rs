//! Seeded records of steady flow in a pipe with heights, bores and fittings, written apart from the product.
//!
//! It has what the methods leave out: Colebrook's friction with another roughness, fittings that are not quite as the rig
//! file says, pressure recovery, a temperature that spreads as it travels, and a pump that pulses.

use std::f64::consts::{FRAC_PI_4, TAU};

use flowloop_analysis::{Differential, Line, Meter, Record, Series, Tap};
use physics::{Bore, Fitting, Fluid, Height, Liquid, Pipe};

use crate::Dice;

/// The real pipe is worked out in so many cells.
const CELLS: usize = 50;

#[derive(Clone)]
pub(crate) struct RealPipe {
    /// As it is, and as the rig file has it.
    pub(crate) pipe: Pipe,
    pub(crate) described: Pipe,
    pub(crate) liquid: Liquid,
    pub(crate) velocity: f64,
    /// Whether the pump holds the flow, in place of the inlet's head.
    pub(crate) flow_held: bool,
    pub(crate) taps: Vec<f64>,
    pub(crate) differentials: Vec<[f64; 2]>,
    pub(crate) has_outlet_meter: bool,
    /// Its position, its share of the flow, and when it opens.
    pub(crate) leak: Option<[f64; 3]>,
    /// When the pump changes, and by what share.
    pub(crate) pump_step: [f64; 2],
    /// When the inlet's temperature starts to change, over how long, and by how much.
    pub(crate) front: [f64; 3],
    /// The pulsation's share of the pressure, its frequency less the polling rate, and how far that wanders.
    pub(crate) pulsation: [f64; 3],
    pub(crate) duration: f64,
}

fn colebrook(reynolds: f64, roughness: f64) -> f64 {
    if reynolds < 2300.0 {
        return 64.0 / reynolds;
    }
    (0..8)
        .fold(7.0, |root: f64, _| {
            -2.0 * (roughness / 3.7 + 2.51 * root / reynolds).log10()
        })
        .powi(-2)
}

impl RealPipe {
    /// 100 m of 50 mm pipe, with a tap and a meter at each end.
    pub(crate) fn water() -> Self {
        let mut pipe = Pipe::new(100.0, 0.05, 2e-5);
        pipe.pressure_recovery = Some(0.0);
        Self {
            described: pipe.clone(),
            pipe,
            liquid: Liquid::Given(Fluid::newtonian(998.0, 1e-3)),
            velocity: 2.0,
            flow_held: false,
            taps: vec![0.0, 100.0],
            differentials: Vec::new(),
            has_outlet_meter: true,
            leak: None,
            pump_step: [0.0; 2],
            front: [0.0, 1.0, 0.0],
            pulsation: [0.0; 3],
            duration: 300.0,
        }
    }

    /// The glycerol loop, with five taps and an inlet meter.
    pub(crate) fn glycerol() -> Self {
        let mut pipe = Pipe::new(54.0, 0.0762, 2e-5);
        pipe.pressure_recovery = Some(0.0);
        pipe.outlet_pressure = Some(0.0);
        let liquid = Liquid::Glycerol(1.0);
        let taps = vec![0.0, 18.0, 22.0, 43.0, 51.0];
        Self {
            described: pipe.clone(),
            pipe,
            liquid,
            taps,
            velocity: 0.9,
            flow_held: true,
            has_outlet_meter: false,
            ..Self::water()
        }
    }

    /// Changes the real pipe, and the rig file too if it is `described`.
    pub(crate) fn with(mut self, described: bool, change: impl Fn(&mut Pipe)) -> Self {
        change(&mut self.pipe);
        if described {
            change(&mut self.described);
        }
        self
    }

    /// A riser, a slope, another bore or a fitting, by turns.
    pub(crate) fn with_feature(self, described: bool, kind: u64, dice: &mut Dice) -> Self {
        let length = self.pipe.length;
        let diameter = self.pipe.diameter;
        let at = length * dice.between(0.1, 0.75);
        let size = dice.between(0.3, 1.0);
        let sign = if dice.normal() > -0.7 { 1.0 } else { -0.5 };
        let bore = if dice.normal() > -0.7 { 0.8 } else { 1.25 };
        let point = |at: f64, height: f64| Height { at, height };
        self.with(described, |pipe| match kind % 4 {
            0 => pipe.elevation = vec![point(at, 0.0), point(at + 4.0 * size, 4.0 * size * sign)],
            1 => pipe.elevation = vec![point(0.0, 0.0), point(length, 4.0 * size * sign)],
            2 => {
                pipe.bores = vec![Bore {
                    from: at,
                    to: at + 0.2 * length * size,
                    diameter: bore * diameter,
                }]
            }
            _ => pipe.fittings = vec![Fitting { at, k: 6.0 * size }],
        })
    }

    fn bore(&self, x: f64) -> f64 {
        self.pipe
            .bores
            .iter()
            .find(|bore| (bore.from..bore.to).contains(&x))
            .map_or(self.pipe.diameter, |bore| bore.diameter)
    }

    /// The pressure above the outlet's at a place, given the inflow, the leak's flow and each cell's liquid.
    fn pressure(
        &self,
        x: f64,
        [inflow, lost]: [f64; 2],
        fluids: &[Fluid],
        [roughness, of_k]: [f64; 2],
    ) -> f64 {
        let length = self.pipe.length;
        let leak = self.leak.map_or(0.0, |leak| leak[0]);
        let speed = |y: f64, flow: f64| flow / (FRAC_PI_4 * self.bore(y).powi(2));
        let flow = |y: f64| inflow - if y >= leak { lost } else { 0.0 };
        let edges = (1..=fluids.len()).map(|cell| length * cell as f64 / fluids.len() as f64);
        let mut ends: Vec<f64> = edges
            .chain(self.pipe.bores.iter().flat_map(|bore| [bore.from, bore.to]))
            .chain([x, leak])
            .collect();
        ends.retain(|end| *end >= x);
        ends.sort_by(f64::total_cmp);
        let of_cell = |pair: &[f64]| {
            let y = 0.5 * (pair[0] + pair[1]);
            let Fluid {
                density, viscosity, ..
            } = fluids[((y / length * fluids.len() as f64) as usize).min(fluids.len() - 1)];
            let bore = self.bore(y);
            let v = speed(y, flow(y));
            let friction = colebrook(density * v * bore / viscosity, roughness / bore)
                * (pair[1] - pair[0])
                / bore
                * density
                * v
                * v
                / 2.0;
            friction
                + density * 9.80665 * (self.pipe.height_at(pair[1]) - self.pipe.height_at(pair[0]))
        };
        let head = |y: f64, flow: f64| 0.5 * fluids[0].density * speed(y, flow).powi(2);
        let fittings = self
            .pipe
            .fittings
            .iter()
            .filter(|fitting| fitting.at > x)
            .map(|fitting| of_k * fitting.k * head(fitting.at, flow(fitting.at)));
        // Bernoulli holds at a change of bore, and by the given share at the leak.
        let at_leak = if x < leak {
            head(leak, inflow) - head(leak, inflow - lost)
        } else {
            0.0
        };
        let regained = head(x, flow(x))
            - head(length, inflow - lost)
            - (1.0 - self.pipe.pressure_recovery.unwrap()) * at_leak;
        ends.windows(2).map(of_cell).sum::<f64>() + fittings.sum::<f64>() - regained
    }

    /// At 10 Hz, with two minutes of baseline.
    pub(crate) fn record(&self, seed: u64) -> Record<'static> {
        let mut dice = Dice::new(seed ^ 0xA5A5_0000_0000);
        let length = self.pipe.length;
        let usual = self.velocity * self.pipe.area();
        let errors = [
            2e-5 * 1.3f64.powf(dice.between(-1.0, 1.0)),
            dice.between(0.97, 1.03),
        ];
        let outlet = self.pipe.outlet_pressure.unwrap_or(5e4);
        let warming = dice.between(0.0, 1e-3);
        let inlet = |t: f64| {
            306.15
                + warming * t
                + self.front[2] * ((t - self.front[0]) / self.front[1]).clamp(0.0, 1.0)
        };
        // The liquid at the wall is slow, so a front has a long tail.
        let kelvin = |x: f64, t: f64| {
            [(0.3, 0.75), (0.4, 0.95), (0.22, 1.2), (0.08, 1.6)]
                .map(|(share, slower)| share * inlet(t - slower * x / self.velocity))
                .iter()
                .sum::<f64>()
        };
        let cells = if matches!(self.liquid, Liquid::Given(_)) {
            1
        } else {
            CELLS
        };
        let fluids_at = |t: f64| {
            Vec::from_iter((0..cells).map(|cell| {
                self.liquid
                    .at(kelvin(length * (cell as f64 + 0.5) / cells as f64, t))
            }))
        };
        let head = self.pressure(0.0, [usual, 0.0], &fluids_at(0.0), errors);

        let places: Vec<f64> = self
            .taps
            .iter()
            .copied()
            .chain(self.differentials.iter().flatten().copied())
            .collect();
        let [offsets, phases] = [345.0, 3.0]
            .map(|most| Vec::from_iter(places.iter().map(|_| dice.between(-most, most))));
        let gains = [0; 2].map(|_| 1.0 + dice.between(-2e-3, 2e-3));
        let mut columns = vec![Vec::new(); 3 + self.taps.len() + self.differentials.len()];
        let mut phase = 0.0;
        let mut detuned = 0.0;
        let mut flows = [usual, 0.0];
        let mut pressures = Vec::new();
        for i in 0..(10.0 * self.duration) as usize {
            let t = i as f64 / 10.0;
            if i % 5 == 0 {
                let fluids = fluids_at(t);
                let pump =
                    1.0 + self.pump_step[1] * ((t - self.pump_step[0]) / 2.0).clamp(0.0, 1.0);
                let inflow = |lost: f64| self.inflow(lost, [head, pump], &fluids, errors);
                let lost = self.leak.map_or(0.0, |[_, share, start]| {
                    share * inflow(0.0) * ((t - start) / 3.0).clamp(0.0, 1.0)
                });
                flows = [inflow(lost), lost];
                pressures = places
                    .iter()
                    .map(|x| self.pressure(*x, flows, &fluids, errors))
                    .collect();
            }
            detuned = 0.998 * detuned + 0.063 * self.pulsation[2] * dice.normal();
            phase += TAU * (self.pulsation[1] + detuned) / 10.0;
            let pulsing = |k: usize| {
                pressures[k]
                    + self.pulsation[0]
                        * head
                        * (1.0 - 0.8 * places[k] / length)
                        * (phase + phases[k]).sin()
            };
            let mut row = vec![flows[0] * gains[0], (flows[0] - flows[1]) * gains[1]];
            row.iter_mut().for_each(|flow| {
                *flow += usual * dice.normal() * if self.flow_held { 5e-4 } else { 2e-3 }
            });
            row.push(inlet(t) + 0.02 * dice.normal());
            row.extend((0..self.taps.len()).map(|k| {
                84.0 * ((outlet + pulsing(k) + offsets[k] + 60.0 * dice.normal()) / 84.0).round()
            }));
            row.extend(
                (self.taps.len()..places.len())
                    .step_by(2)
                    .map(|k| pulsing(k) - pulsing(k + 1) + 0.05 * offsets[k] + 5.0 * dice.normal()),
            );
            columns
                .iter_mut()
                .zip(row)
                .for_each(|(column, value)| column.push((t, value)));
        }

        self.record_of(columns)
    }

    /// What enters while so much is `lost`, with the pump at a share of its usual head or flow.
    fn inflow(&self, lost: f64, [head, pump]: [f64; 2], fluids: &[Fluid], errors: [f64; 2]) -> f64 {
        let usual = self.velocity * self.pipe.area();
        let at = |inflow: f64| self.pressure(0.0, [inflow, lost], fluids, errors);
        let nearer = |flow: f64, _| {
            flow + (head * pump - at(flow)) * 1e-4 * usual / (at(flow + 1e-4 * usual) - at(flow))
        };
        if self.flow_held {
            usual * pump
        } else {
            (0..4).fold(usual, nearer)
        }
    }

    fn record_of(&self, columns: Vec<Vec<(f64, f64)>>) -> Record<'static> {
        let mut series = columns.into_iter().map(Series::from_iter);
        let mut line = Line::new(self.described.clone(), self.liquid, 306.15);
        line.inflow = series.next().map(Meter::Volume);
        line.outflow = series
            .next()
            .map(Meter::Volume)
            .filter(|_| self.has_outlet_meter);
        line.temperature = series.next();
        line.taps = self
            .taps
            .iter()
            .zip(&mut series)
            .map(|(at, pressure)| Tap {
                name: format!("P{at}"),
                position: *at,
                pressure,
            })
            .collect();
        let differential = |(&[from, to], drop): (&[f64; 2], Series)| Differential {
            name: format!("DP{from}"),
            from,
            to,
            drop,
        };
        line.differentials = self
            .differentials
            .iter()
            .zip(series)
            .map(differential)
            .collect();
        let mut record = Record::new(0.0..120.0, self.duration);
        record.line = Some(line);
        record
    }
}
