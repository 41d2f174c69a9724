//! The readings of the fit's sensors, as block means on an even grid of time.

use std::ops::Range;

use nalgebra::DVector;

use super::model::{Reads, Sensor};
use super::priors;
use crate::Series;
use crate::leak::{Levels, Meter};
use crate::numeric::{least_step, mean, spread};

pub(super) struct Table {
    pub(super) sensors: Vec<Sensor>,
    /// `None` where a sensor had no sample.
    pub(super) rows: Vec<Option<DVector<f64>>>,
    /// The thermometer's blocks, if there is one.
    pub(super) temperatures: Option<Vec<Option<f64>>>,
    pub(super) start: f64,
    pub(super) block: f64,
    /// How many of the first rows are the baseline.
    pub(super) baseline: usize,
    /// The error of each sensor that no averaging removes, since it has too little noise to move between two codes.
    pub(super) rounding: DVector<f64>,
    /// The step between two codes of each sensor's converter, where noise shows it, and how uneven such steps are.
    pub(super) codes: DVector<f64>,
    pub(super) unevenness: f64,
    /// How long each sensor usually keeps one value, in seconds.
    pub(super) holds: Vec<f64>,
}

impl Table {
    pub(super) fn new(levels: &Levels, baseline: &Range<f64>) -> Self {
        let line = levels.line;
        let mut columns: Vec<(Sensor, &Series, &[f64])> = Vec::new();
        let sensor = |name: &str, reads: Reads| Sensor {
            name: name.to_owned(),
            reads,
        };
        for (tap, row) in levels.taps.iter().zip(&levels.pressures) {
            columns.push((
                sensor(&tap.name, Reads::Pressure(tap.position)),
                &tap.pressure,
                row,
            ));
        }
        for (own, row) in &levels.drops {
            columns.push((
                sensor(&own.name, Reads::Drop(own.from, own.to)),
                &own.drop,
                row,
            ));
        }
        let meters = [
            (
                sensor("the inlet meter", Reads::Inflow(line.meters[0])),
                &line.inflow,
                &levels.inflow,
            ),
            (
                sensor("the outlet meter", Reads::Outflow(line.meters[1])),
                &line.outflow,
                &levels.outflow,
            ),
        ];
        for (sensor, meter, row) in meters {
            let both = meter.as_ref().map(Meter::series).zip(row.as_deref());
            columns.extend(both.map(|(series, row)| (sensor, series, row)));
        }
        let start = levels.start_of(0);
        let index =
            |block: usize| ((levels.start_of(block) - start) / levels.block).round() as usize;
        let count = index(levels.times.len() - 1) + 1;
        let mut rows = vec![None; count];
        let mut temperatures = vec![None; count];
        for block in 0..levels.times.len() {
            rows[index(block)] = Some(DVector::from_iterator(
                columns.len(),
                columns.iter().map(|column| column.2[block]),
            ));
            temperatures[index(block)] = Some(levels.temperature[block]);
        }
        let converters = columns.iter().map(|(_, series, row)| {
            converter(series, baseline).map(|share| share * levels.usual(row).abs())
        });
        let (rounding, codes): (Vec<f64>, Vec<f64>) = converters.map(<(f64, f64)>::from).unzip();
        Self {
            rounding: DVector::from_vec(rounding),
            codes: DVector::from_vec(codes),
            unevenness: levels
                .taps
                .iter()
                .map(|tap| unevenness(&tap.pressure))
                .fold(priors::UNEVEN_CODES, f64::max),
            holds: columns
                .iter()
                .map(|(_, series, _)| hold(series, baseline))
                .collect(),
            sensors: columns.into_iter().map(|(sensor, ..)| sensor).collect(),
            rows,
            temperatures: line.temperature.as_ref().map(|_| temperatures),
            start,
            block: levels.block,
            baseline: index(levels.baseline - 1) + 1,
        }
    }

    pub(super) fn longest_hold(&self) -> f64 {
        self.holds.iter().copied().fold(0.0, f64::max)
    }

    /// Without the rows from a block on.
    pub(super) fn until(mut self, block: Option<usize>) -> Self {
        let count = block.unwrap_or(self.rows.len());
        self.rows.truncate(count);
        self.temperatures
            .iter_mut()
            .for_each(|temperatures| temperatures.truncate(count));
        self
    }

    /// The start of a block, which may be a part of the way through one.
    pub(super) fn time(&self, block: f64) -> f64 {
        self.start + block * self.block
    }

    /// How many blocks last so many seconds.
    pub(super) fn blocks(&self, seconds: f64) -> usize {
        (seconds / self.block).ceil() as usize
    }

    /// The mean of some rows, which is NaN if they are all missing.
    pub(super) fn mean(&self, blocks: Range<usize>) -> DVector<f64> {
        let rows = self.rows[blocks].iter().flatten();
        rows.clone()
            .fold(DVector::zeros(self.sensors.len()), |sum, row| sum + row)
            / rows.count() as f64
    }
}

/// A sensor's rounding and its code, as shares of its reading.
fn converter(series: &Series, baseline: &Range<f64>) -> [f64; 2] {
    /// A coarser step is a real change in a record that has no noise.
    const COARSEST: f64 = 2e-3;
    /// Numbers in a file have about seven digits.
    const FINEST: f64 = 1e-6;
    let values = series.during(baseline);
    let code = least_step(series.values());
    let is_still = crate::numeric::variance(values).sqrt().max(spread(values)) < 0.3 * code;
    let share = (code / mean(values).abs()).max(0.0);
    if is_still {
        [(share.min(COARSEST) / 6f64.sqrt()).max(FINEST), 0.0]
    } else {
        [FINEST, share.min(f64::MAX)]
    }
}

/// A reading that is rounded twice has codes of two sizes. Gives the error that this makes in a change, as a share of a code.
fn unevenness(series: &Series) -> f64 {
    /// A reading with more values than this in so many samples is not coarse.
    const FEW: [usize; 2] = [200, 5000];
    let mut values: Vec<f64> = series
        .values()
        .iter()
        .step_by(series.values().len().div_ceil(FEW[1]).max(1))
        .copied()
        .collect();
    values.sort_by(f64::total_cmp);
    values.dedup();
    let code = least_step(&values);
    let steps = values
        .windows(2)
        .map(|pair| (pair[1] - pair[0]) / code)
        .filter(|step| *step < 1.5);
    if values.len() > FEW[0] {
        0.0
    } else {
        (steps.fold(1.0, f64::max) - 1.0) / 6f64.sqrt()
    }
}

/// A slow meter repeats its last value when it is polled faster. One that hardly ever changes has no noise.
fn hold(series: &Series, baseline: &Range<f64>) -> f64 {
    const LEAST_CHANGES: usize = 5;
    let changes = series
        .during(baseline)
        .windows(2)
        .filter(|pair| pair[0] != pair[1])
        .count();
    if changes < LEAST_CHANGES {
        0.0
    } else {
        series.covered(baseline) / changes as f64
    }
}
