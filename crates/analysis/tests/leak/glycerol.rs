//! Seeded records from Hagen-Poiseuille flow behind a pump that holds it, written apart from the product.

use std::ops::Range;

use flowloop_analysis::{Line, Meter, Series, Tap};
use physics::{Bend, Liquid, Pipe};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

const TAPS: [f64; 5] = [0.0, 18.0, 22.0, 43.0, 51.0];

/// Five minutes at 10 Hz on the glycerol loop, the first two the baseline.
#[derive(Clone)]
pub(crate) struct Record {
    /// Position, share of the flow, and when it is open.
    pub(crate) leaks: Vec<(f64, f64, Range<f64>)>,
    pub(crate) travel: f64,
    /// Kelvin above the start, given the time.
    pub(crate) warming: fn(f64) -> f64,
    /// Time and share.
    pub(crate) pump_step: (f64, f64),
    /// Tap, time and pascals.
    pub(crate) shift: (usize, f64, f64),
    pub(crate) offsets: f64,
    pub(crate) noise: f64,
    /// Standard deviation of each transducer's slow wander.
    pub(crate) wander: f64,
}

impl Default for Record {
    fn default() -> Self {
        let pump_step = (0.0, 0.0);
        let shift = (0, 0.0, 0.0);
        Self {
            leaks: vec![],
            travel: 2.0,
            warming: |_| 0.0,
            pump_step,
            shift,
            offsets: 345.0,
            noise: 60.0,
            wander: 0.0,
        }
    }
}

impl Record {
    pub(crate) fn leaking(position: f64, share: f64) -> Self {
        Self {
            leaks: vec![(position, share, 150.0..1e3)],
            ..Self::default()
        }
    }

    pub(crate) fn line(&self, seed: u64) -> Line {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let offsets = TAPS.map(|_| rng.random_range(-1.0..1.0) * self.offsets);
        let mut normal = move || rng.sample::<f64, _>(StandardNormal);
        let mut wander = TAPS.map(|_| normal() * self.wander);
        let beyond = |x: f64| 54.0 - x + 0.3 * ((22.0 - x) / 4.0).clamp(0.0, 1.0);
        let mut columns = vec![Vec::new(); 7];
        for t in (0..3000).map(|i| f64::from(i) / 10.0) {
            let flow = 1.0
                + if t >= self.pump_step.0 {
                    self.pump_step.1
                } else {
                    0.0
                };
            let gradient = 2852.0 * flow * (-0.0775 * (self.warming)(t)).exp();
            let opened = |since: f64| ((t - since) / self.travel).clamp(0.0, 1.0);
            for (tap, x) in TAPS.into_iter().enumerate() {
                let lost = |(at, share, open): &(f64, f64, Range<f64>)| {
                    share * (opened(open.start) - opened(open.end)) * beyond(x.max(*at))
                };
                let shift = if tap == self.shift.0 && t >= self.shift.1 {
                    self.shift.2
                } else {
                    0.0
                };
                wander[tap] = 0.99 * wander[tap] + 0.141 * self.wander * normal();
                let error = offsets[tap] + shift + wander[tap] + self.noise * normal();
                columns[tap].push((
                    t,
                    gradient * (beyond(x) - self.leaks.iter().map(lost).sum::<f64>()) + error,
                ));
            }
            columns[5].push((t, 6.26 * flow + self.noise * 5e-5 * normal()));
            columns[6].push((
                t,
                306.15 + (self.warming)(t) + self.noise * 3.3e-4 * normal(),
            ));
        }
        let mut pipe = Pipe::new(54.0, 0.0762, 4.6e-5);
        pipe.bends.push(Bend {
            from: 18.0,
            to: 22.0,
            equivalent_length: None,
        });
        pipe.outlet_pressure = Some(0.0);
        pipe.pressure_recovery = Some(0.0);
        let series = |index: usize| columns[index].iter().copied().collect::<Series>();
        let mut line = Line::new(pipe, Liquid::Glycerol(1.0), 306.15);
        line.taps = (0..5)
            .map(|i| Tap {
                name: format!("P{}", i + 1),
                position: TAPS[i],
                pressure: series(i),
            })
            .collect();
        line.inflow = Some(Meter::Mass(series(5)));
        line.temperature = Some(series(6));
        line
    }
}

pub(crate) fn leak_free() -> [(&'static str, Record); 8] {
    let plain = Record::default;
    [
        ("steady", plain()),
        (
            "warming 1 K",
            Record {
                warming: |t| t / 300.0,
                ..plain()
            },
        ),
        (
            "cooling 2 K, ever slower",
            Record {
                warming: |t| 2.0 * ((-t / 100.0).exp() - 1.0),
                ..plain()
            },
        ),
        (
            "warming that starts late",
            Record {
                warming: |t| (t - 160.0).max(0.0) / 100.0,
                ..plain()
            },
        ),
        (
            "pump down 5 %",
            Record {
                pump_step: (150.0, -0.05),
                ..plain()
            },
        ),
        (
            "pump up 20 %, offsets to 1 kPa",
            Record {
                pump_step: (200.0, 0.2),
                offsets: 1e3,
                ..plain()
            },
        ),
        (
            "P4's zero jumps",
            Record {
                shift: (3, 170.0, -300.0),
                ..plain()
            },
        ),
        (
            "zeros wander by 20 Pa",
            Record {
                wander: 20.0,
                ..plain()
            },
        ),
    ]
}
