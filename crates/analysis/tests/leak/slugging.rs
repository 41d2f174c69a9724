//! Seeded records of slug flow in the glycerol loop, written apart from the product.
//!
//! Slugs of uneven length and spacing travel down the pipe, and each grows or shrinks as it goes. A leak shortens the ones
//! that pass it. With `expansion` the gas speeds them up as the pressure falls, and with `merging` some catch the one ahead.

use flowloop_analysis::{Line, Meter, Record, Series, Tap};
use physics::{Liquid, Pipe};

use crate::Dice;

const TAPS: [f64; 5] = [0.0, 18.0, 22.0, 43.0, 51.0];
const LENGTH: f64 = 54.0;

#[derive(Clone, Copy, Default)]
pub(crate) struct Slugging {
    /// Seconds of baseline, and as many after it.
    pub(crate) each_side: f64,
    /// Its position, its share of the liquid, and when it opens.
    pub(crate) leak: Option<[f64; 3]>,
    pub(crate) expansion: bool,
    pub(crate) merging: bool,
    pub(crate) has_outlet_meter: bool,
    /// The share by which the gas flow changes after the baseline.
    pub(crate) gas_step: f64,
}

struct Slug {
    front: f64,
    /// Its length at the inlet, and the logarithm of its growth by the outlet.
    length: f64,
    growth: f64,
    speed: f64,
    /// The share of it that the leak has taken.
    lost: Option<f64>,
}

impl Slugging {
    pub(crate) fn record(&self, seed: u64) -> Record<'static> {
        let mut dice = Dice::new(seed ^ 0x5A5A_0000_0000);
        let liquid = dice.between(2.0, 6.1);
        let gas = dice.between(0.006, 0.02);
        let v_liquid = liquid / 5.71;
        let v_gas = gas / 5.26e-3;
        let period = dice.between(2.2, 4.5);
        let offsets = TAPS.map(|_| dice.between(-345.0, 345.0));
        let mut slugs = Vec::<Slug>::new();
        let mut next = 0.0;
        let mut inlet_pressure = 0.0;
        let mut wander = 0.0;
        let mut columns = vec![Vec::new(); 8];
        for t in (-1000..(20.0 * self.each_side) as i32).map(|i| f64::from(i) / 10.0) {
            let more_gas = 1.0
                + if t >= self.each_side {
                    self.gas_step
                } else {
                    0.0
                };
            let (leak, share) = self.leak.map_or((0.0, 0.0), |[at, share, start]| {
                (at, if t >= start { share } else { 0.0 })
            });
            let mixture = |x: f64| {
                let squeezed = if self.expansion {
                    1.0 + inlet_pressure * (1.0 - x.clamp(0.0, LENGTH) / LENGTH) / 101e3
                } else {
                    1.3
                };
                v_liquid + more_gas * v_gas / squeezed
            };
            wander = 0.999 * wander + 0.0447 * 0.03 * dice.normal();
            if t + 100.0 >= next {
                next += period * dice.spread(0.4);
                let length = 1.6 * v_liquid * period * dice.spread(0.5) * (1.0 + wander);
                let speed = dice.spread(if self.merging { 0.08 } else { 0.0 });
                slugs.push(Slug {
                    front: 0.0,
                    length,
                    growth: 0.25 * dice.normal(),
                    speed,
                    lost: None,
                });
            }
            for slug in &mut slugs {
                slug.front += 0.1 * 1.8 * slug.speed * mixture(slug.front);
                slug.lost = slug.lost.or((slug.front >= leak).then_some(share));
            }
            let length_of = |slug: &Slug| {
                let along = slug.front / LENGTH;
                let passed = ((slug.front - leak) / slug.length).clamp(0.0, 1.0);
                // In laminar flow, a slug that has sped up sheds liquid to its film.
                let shed = (mixture(0.0) / mixture(slug.front)).sqrt();
                slug.length
                    * shed
                    * (slug.growth * along - 0.031 * along * along).exp()
                    * (1.0 - slug.lost.unwrap_or(0.0) * passed)
            };
            for behind in (1..slugs.len()).rev().filter(|_| self.merging) {
                if slugs[behind].front > slugs[behind - 1].front - length_of(&slugs[behind - 1]) {
                    let caught = slugs.remove(behind);
                    slugs[behind - 1].length *=
                        1.0 + length_of(&caught) / length_of(&slugs[behind - 1]);
                }
            }
            slugs.retain(|slug| slug.front - length_of(slug) < LENGTH);
            let parts: Vec<[f64; 3]> = slugs
                .iter()
                .map(|slug| {
                    [
                        slug.front - length_of(slug),
                        slug.front,
                        2600.0 * mixture(slug.front),
                    ]
                })
                .collect();
            let pressure = |x: f64| {
                let of_slugs = parts.iter().map(|[tail, front, gradient]| {
                    (front.min(LENGTH) - tail.max(x)).max(0.0) * gradient
                });
                of_slugs.sum::<f64>()
                    + 480.0 * v_liquid * (LENGTH - x - share * (LENGTH - x.max(leak)))
            };
            let mut row = Vec::from_iter(
                (0..5).map(|k| pressure(TAPS[k]) + offsets[k] + 60.0 * dice.normal()),
            );
            // What leaves is in bursts, as a meter before the separator sees it.
            let leaving = parts
                .iter()
                .map(|[tail, front, _]| (front.min(LENGTH) - tail.max(LENGTH - 1.0)).max(0.0))
                .sum::<f64>();
            row.extend([liquid, gas * more_gas].map(|flow| flow * (1.0 + 1e-3 * dice.normal())));
            row.push(5.71 * leaving * mixture(LENGTH).powf(1.5) / mixture(0.0).sqrt() * 1.125);
            inlet_pressure += (row[0] - inlet_pressure) / 150.0;
            columns
                .iter_mut()
                .zip(row)
                .filter(|_| t >= 0.0)
                .for_each(|(column, value)| column.push((t, value)));
        }
        self.record_of(columns)
    }

    fn record_of(&self, columns: Vec<Vec<(f64, f64)>>) -> Record<'static> {
        let mut pipe = Pipe::new(LENGTH, 0.0762, 0.0);
        pipe.outlet_pressure = Some(0.0);
        let mut line = Line::new(pipe, Liquid::Glycerol(1.0), 306.15);
        let mut series = columns.into_iter().map(Series::from_iter);
        line.taps = TAPS
            .iter()
            .zip(&mut series)
            .map(|(at, pressure)| Tap {
                name: format!("P{at}"),
                position: *at,
                pressure,
            })
            .collect();
        line.inflow = series.next().map(Meter::Mass);
        line.gas_flow = series.next().map(Meter::Mass);
        line.outflow = series
            .next()
            .map(Meter::Mass)
            .filter(|_| self.has_outlet_meter);
        let mut record = Record::new(0.0..self.each_side, 2.0 * self.each_side);
        record.line = Some(line);
        record
    }
}
