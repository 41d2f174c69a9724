//! Splits a record into steps and a slow remainder, each with its covariance. It knows nothing of pipes.
//!
//! The readings are turned into parts that drift apart from each other (maximum autocorrelation factors, Switzer and
//! Green 1984). A wandering pump or a warming liquid then spoils one part, and leaves the others exact.

mod search;

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use super::drift::{Drifting, Estimate, Smoothed};
use super::motion::{self, Pace};
use super::priors;
use super::rivals::chi_squared_limit;
use super::table::Table;
use crate::noise::white_noise;
use crate::numeric::mean;

/// The blocks to each side of a step that show its shape and the noise about it.
const NEAR: usize = 48;
/// The search ends after so many rounds, each of which may find many steps.
const MOST_ROUNDS: usize = 10;

/// A change of the readings.
pub(super) struct Change {
    pub(super) by: DVector<f64>,
    pub(super) covariance: DMatrix<f64>,
    /// How much faster each reading moves afterwards than before, per second.
    pub(super) rates: DVector<f64>,
    /// The change of the temperature, if it is measured.
    pub(super) warming: Option<Estimate>,
}

impl Change {
    /// This change, and then another.
    pub(super) fn and(self, next: Self) -> Self {
        let both = |(first, second): (Estimate, Estimate)| Estimate {
            value: first.value + second.value,
            variance: first.variance + second.variance,
        };
        Self {
            by: self.by + next.by,
            covariance: self.covariance + next.covariance,
            rates: self.rates + next.rates,
            warming: self.warming.zip(next.warming).map(both),
        }
    }
}

pub(super) struct Changes<'a> {
    table: &'a Table,
    /// The blocks that each step took. Nothing in them is used.
    pub(super) steps: Vec<Range<usize>>,
    /// The blocks of disturbances that left no step.
    pub(super) upsets: Vec<Range<usize>>,
    /// From the parts to the readings, and back.
    mixing: DMatrix<f64>,
    unmixing: DMatrix<f64>,
    parts: Vec<Vec<Smoothed>>,
    thermometer: Option<Vec<Smoothed>>,
}

impl<'a> Changes<'a> {
    /// `transitions` are the stretches in which the readings plainly move. `None` if too little is left between them.
    pub(super) fn find(
        table: &'a Table,
        transitions: Vec<Range<usize>>,
        pace: Pace,
    ) -> Option<Self> {
        let limit = chi_squared_limit(table.sensors.len(), priors::FALSE_STEP);
        let within = transitions
            .into_iter()
            .filter(|stretch| stretch.end < table.rows.len());
        let mut found = Self::with(table, within.collect(), Vec::new(), None)?;
        for _ in 0..MOST_ROUNDS {
            // A step that is not allowed for passes for drift, so the best of the weak ones are tried as well.
            let more = found.with_more(found.candidates(pace, limit), pace, limit);
            match more
                .or_else(|| found.with_more(Vec::from_iter(found.plainest(pace)), pace, limit))
            {
                Some(more) => found = more,
                None => break,
            }
        }
        let is_real = |step: &Range<usize>| found.strength(found.first_after(step)) > 0.5 * limit;
        let (steps, upsets): (Vec<_>, Vec<_>) = found.steps.iter().cloned().partition(is_real);
        if !upsets.is_empty() {
            found = Self::with(table, steps, upsets, None)?;
        }
        Some(found.with_thermometer())
    }

    /// The same steps, with one part along a drift whose direction is known. Noise blurs a direction that is only measured,
    /// and the other parts would then drift a little too.
    pub(super) fn along(&self, drift: &DVector<f64>) -> Option<Self> {
        let aligned = Self::with(
            self.table,
            self.steps.clone(),
            self.upsets.clone(),
            Some(drift),
        )?;
        Some(Self {
            thermometer: self.thermometer.clone(),
            ..aligned
        })
    }

    /// The same record with its weak steps after the baseline taken as a part of the slow remainder. `None` if it has none.
    pub(super) fn without_weak_steps(&self) -> Option<Self> {
        /// As χ². A pump that is turned makes a far stronger step.
        const WEAK: f64 = 300.0;
        let mut steps = self.steps.clone();
        steps.retain(|step| {
            step.start < self.table.baseline || self.strength(self.first_after(step)) > WEAK
        });
        if steps.len() == self.steps.len() {
            return None;
        }
        Some(Self::with(self.table, steps, self.upsets.clone(), None)?.with_thermometer())
    }

    fn with_thermometer(mut self) -> Self {
        self.thermometer = self.table.temperatures.as_ref().map(|temperatures| {
            let used = temperatures
                .iter()
                .enumerate()
                .map(|(block, kelvin)| kelvin.filter(|_| self.is_used(block)));
            Drifting {
                values: &used.collect::<Vec<_>>(),
                steps: &self.beginnings(),
                floor: 1e-12,
            }
            .smoothed(self.origin())
        });
        self
    }

    fn with(
        table: &'a Table,
        steps: Vec<Range<usize>>,
        upsets: Vec<Range<usize>>,
        drift: Option<&DVector<f64>>,
    ) -> Option<Self> {
        let count = table.sensors.len();
        let empty = DMatrix::zeros(0, 0);
        let mut changes = Self {
            table,
            steps,
            upsets,
            mixing: empty.clone(),
            unmixing: empty,
            parts: Vec::new(),
            thermometer: None,
        };
        changes.unmixing = changes.unmixing(drift)?;
        changes.mixing = changes.unmixing.clone().try_inverse()?;
        let beginnings = changes.beginnings();
        let first = table.rows.iter().flatten().next()?;
        for part in 0..count {
            let weights = changes.unmixing.row(part).transpose();
            let value = |(block, row): (usize, &Option<DVector<f64>>)| {
                row.as_ref()
                    .filter(|_| changes.is_used(block))
                    .map(|row| weights.dot(row) - weights.dot(first))
            };
            let values: Vec<Option<f64>> = table.rows.iter().enumerate().map(value).collect();
            let floor = weights.component_mul(&table.rounding).norm_squared();
            let smoothed = Drifting {
                values: &values,
                steps: &beginnings,
                floor,
            }
            .smoothed(changes.origin());
            changes.parts.push(smoothed);
        }
        Some(changes)
    }

    pub(super) fn is_used(&self, block: usize) -> bool {
        let is_in = |stretches: &[Range<usize>]| {
            let next = stretches.partition_point(|stretch| stretch.end <= block);
            stretches
                .get(next)
                .is_some_and(|stretch| stretch.contains(&block))
        };
        self.table.rows[block].is_some() && !is_in(&self.steps) && !is_in(&self.upsets)
    }

    /// The baseline's last steady blocks, which stand for the leak-free line.
    pub(super) fn reference(&self) -> Range<usize> {
        const LEAST: usize = 5;
        let baseline = self.table.baseline;
        let mut disturbed = [self.steps.clone(), self.upsets.clone()].concat();
        disturbed.retain(|stretch| stretch.start < baseline);
        disturbed.sort_by_key(|stretch| stretch.start);
        let starts = std::iter::once(0).chain(disturbed.iter().map(|stretch| stretch.end));
        let ends = disturbed
            .iter()
            .map(|stretch| stretch.start)
            .chain([baseline]);
        let levels: Vec<Range<usize>> = starts
            .zip(ends)
            .map(|(start, end)| start..end.max(start))
            .collect();
        levels
            .iter()
            .rfind(|level| level.len() >= LEAST)
            .unwrap_or(&levels[0])
            .clone()
    }

    /// The block from which the slow remainder is counted.
    pub(super) fn origin(&self) -> usize {
        let reference = self.reference();
        reference.start.midpoint(reference.end)
    }

    fn beginnings(&self) -> Vec<bool> {
        let mut beginnings = vec![false; self.table.rows.len()];
        self.steps
            .iter()
            .for_each(|step| beginnings[step.start] = true);
        beginnings
    }

    /// The first block of the level after a step, or else the record's last.
    pub(super) fn first_after(&self, step: &Range<usize>) -> usize {
        let count = self.table.rows.len();
        (step.end..count)
            .find(|block| self.is_used(*block))
            .unwrap_or(count - 1)
    }

    /// The blocks between the steps, level by level.
    fn levels(&self) -> Vec<Vec<usize>> {
        let mut levels = vec![Vec::new(); self.steps.len() + 1];
        for block in (0..self.table.rows.len()).filter(|block| self.is_used(*block)) {
            levels[self.steps.partition_point(|step| step.start <= block)].push(block);
        }
        levels
    }

    /// Parts whose changes from block to block are unrelated, and whose slow departures from their levels are too.
    fn unmixing(&self, drift: Option<&DVector<f64>>) -> Option<DMatrix<f64>> {
        let table = self.table;
        let count = table.sensors.len();
        let mut fast = DMatrix::zeros(count, count);
        let mut slow = DMatrix::zeros(count, count);
        let mut pairs = 0.0;
        for level in self.levels() {
            let rows: Vec<&DVector<f64>> = level
                .iter()
                .filter_map(|block| table.rows[*block].as_ref())
                .collect();
            let centre = rows
                .iter()
                .fold(DVector::zeros(count), |sum, row| sum + *row)
                / rows.len() as f64;
            for pair in rows.windows(2) {
                let [change, away] = [pair[1] - pair[0], pair[1] - &centre];
                fast.ger(0.5, &change, &change, 1.0);
                slow.ger(1.0, &away, &away, 1.0);
                pairs += 1.0;
            }
        }
        if pairs < 8.0 {
            return None;
        }
        // With few blocks for each sensor, some sum of the sensors is quiet by chance.
        let doubt = (count as f64 / pairs).min(1.0);
        for sensor in 0..count {
            fast[(sensor, sensor)] = fast[(sensor, sensor)] * (1.0 + doubt)
                + pairs * table.rounding[sensor].powi(2)
                + 1e-200;
        }
        let lower = (fast / pairs).cholesky()?.unpack();
        let whitener = lower.solve_lower_triangular(&DMatrix::identity(count, count))?;
        let mut slow = &whitener * slow * whitener.transpose() / pairs;
        if let Some(direction) = drift.and_then(|drift| (&whitener * drift).try_normalize(0.0)) {
            let across = DMatrix::identity(count, count) - &direction * direction.transpose();
            let size = 2.0 * slow.trace();
            slow = &across * slow * &across;
            slow.ger(size, &direction, &direction, 1.0);
        }
        let is_finite = slow.iter().all(|value| value.is_finite());
        Some(
            is_finite
                .then_some(slow)?
                .try_symmetric_eigen(1e-12, 10_000)?
                .eigenvectors
                .tr_mul(&whitener),
        )
    }

    /// χ² of a step that ends at a block.
    fn strength(&self, block: usize) -> f64 {
        self.parts
            .iter()
            .map(|part| part[block].step.value.powi(2) / part[block].step.variance)
            .sum()
    }

    fn in_readings(&self, of: impl Fn(&[Smoothed]) -> Estimate) -> (DVector<f64>, DMatrix<f64>) {
        let estimates: Vec<Estimate> = self.parts.iter().map(|part| of(part)).collect();
        let [values, variances] = [|one: &Estimate| one.value, |one: &Estimate| one.variance]
            .map(|of| DVector::from_iterator(estimates.len(), estimates.iter().map(of)));
        let covariance =
            &self.mixing * DMatrix::from_diagonal(&variances) * self.mixing.transpose();
        (
            &self.mixing * values,
            covariance + DMatrix::from_diagonal(&self.table.rounding.map(|error| error * error)),
        )
    }

    fn change(&self, [before, after]: [usize; 2], of: impl Fn(&[Smoothed]) -> Estimate) -> Change {
        let (by, mut covariance) = self.in_readings(&of);
        let uneven = by.zip_map(&self.table.codes, |by, code| {
            (self.table.unevenness * by.abs().min(code)).powi(2)
        });
        covariance += DMatrix::from_diagonal(&uneven);
        let slopes = self
            .parts
            .iter()
            .map(|part| (part[after].slope - part[before].slope) / self.table.block);
        Change {
            by,
            covariance,
            rates: &self.mixing * DVector::from_iterator(self.parts.len(), slopes),
            warming: self.thermometer.as_deref().map(of),
        }
    }

    pub(super) fn step(&self, step: &Range<usize>) -> Change {
        let after = self.first_after(step);
        let mut change = self.change([step.start.saturating_sub(1), after], |part| {
            let Estimate { value, variance } = part[after].step;
            Estimate {
                value,
                variance: variance * unrest(&part[after..(after + NEAR).min(part.len())]),
            }
        });
        change.covariance += DMatrix::from_diagonal(&self.ringing(after));
        change
    }

    /// The variance that each reading has on a short level beyond its noise. A line that still rings is not steady, and
    /// a few blocks do not average that out.
    fn ringing(&self, first: usize) -> DVector<f64> {
        /// Chance seldom makes a few blocks vary so many times as much as the baseline.
        const BY_CHANCE: f64 = 4.0;
        let count = self.table.rows.len();
        let end = self
            .steps
            .iter()
            .find(|step| step.start > first)
            .map_or(count, |step| step.start);
        let scatter = |sensor: usize, blocks: Range<usize>| {
            let used = blocks
                .filter(|block| self.is_used(*block))
                .filter_map(|block| self.table.rows[block].as_ref());
            white_noise(&Vec::from_iter(used.map(|row| row[sensor])))
        };
        let excess = |sensor: usize, _| {
            let excess = scatter(sensor, first..end.min(first + NEAR / 4))
                - BY_CHANCE * scatter(sensor, self.reference());
            if end - first < NEAR / 2 {
                excess.max(0.0)
            } else {
                0.0
            }
        };
        DVector::from_fn(self.table.sensors.len(), excess)
    }

    /// What the readings have done between the baseline and a block, apart from the steps.
    pub(super) fn remainder(&self, block: usize) -> Change {
        self.change([self.origin(), block], |part| {
            let Estimate { value, variance } = part[block].path;
            Estimate {
                value,
                variance: variance * unrest(&part[block.saturating_sub(NEAR / 4)..=block]),
            }
        })
    }

    /// The `count` blocks of a disturbance that lie furthest from the readings before it: their middle, and their change.
    /// Whatever they still vary by counts as error.
    pub(super) fn within(&self, upset: &Range<usize>, count: usize) -> Option<(usize, Change)> {
        let table = self.table;
        let before = table.mean(upset.start.saturating_sub(NEAR / 8)..upset.start);
        let away =
            |block: usize| Some((&self.unmixing * (table.rows[block].as_ref()? - &before)).norm());
        let least = |start: usize| {
            (start..start + count)
                .map(away)
                .try_fold(f64::MAX, |least, away| Some(least.min(away?)))
        };
        let starts = upset.start..(upset.end + 1).checked_sub(count)?;
        let (start, _) = starts
            .filter_map(|start| Some((start, least(start)?)))
            .max_by(|a, b| a.1.total_cmp(&b.1))?;
        let level = table.mean(start..start + count);
        let rows = table.rows[start..start + count].iter().flatten();
        let varied = rows.fold(DVector::zeros(level.len()), |most: DVector<f64>, row| {
            most.sup(&(row - &level).abs())
        });
        let covariance = &self.mixing * self.mixing.transpose()
            + DMatrix::from_diagonal(&varied.map(|error| error * error));
        let change = Change {
            by: level - before,
            covariance,
            rates: DVector::zeros(varied.len()),
            warming: None,
        };
        Some((start + count / 2, change))
    }

    /// The noise of a step that there might have been at a block.
    pub(super) fn unseen_step(&self, block: usize) -> Option<Change> {
        let change = self.change([block, block], |part| Estimate {
            value: 0.0,
            ..part[block].step
        });
        change
            .covariance
            .iter()
            .all(|value| value.is_finite())
            .then_some(change)
    }

    /// The ramp that a weighted sum of the readings makes in a step, in blocks.
    pub(super) fn ramp_of_step(&self, step: &Range<usize>, weights: &DVector<f64>) -> Range<f64> {
        let index = self.steps.partition_point(|other| other.start < step.start);
        let first = index
            .checked_sub(1)
            .map_or(0, |earlier| self.steps[earlier].end)
            .max(step.start.saturating_sub(NEAR));
        let last = self
            .steps
            .get(index + 1)
            .map_or(self.table.rows.len(), |later| later.start)
            .min(step.end + NEAR);
        let point = |block: usize| {
            Some((
                block as f64 + 0.5,
                weights.dot(self.table.rows[block].as_ref()?),
            ))
        };
        let points: Vec<(f64, f64)> = (first..last).filter_map(point).collect();
        motion::ramp(
            &points,
            step.start as f64 - 1.0..step.end as f64,
            step.len() as f64,
            true,
        )
    }

    /// The ramp that it makes in the remainder, up to a block.
    pub(super) fn ramp_of_remainder(&self, last: usize, weights: &DVector<f64>) -> Range<f64> {
        let mut points = Vec::new();
        let mut stepped = 0.0;
        for (index, level) in self.levels().iter().enumerate() {
            stepped += index
                .checked_sub(1)
                .map_or(0.0, |step| weights.dot(&self.step(&self.steps[step]).by));
            let point = |block: &usize| {
                Some((
                    *block as f64 + 0.5,
                    weights.dot(self.table.rows[*block].as_ref()?) - stepped,
                ))
            };
            points.extend(
                level
                    .iter()
                    .filter(|block| **block <= last)
                    .filter_map(point),
            );
        }
        let first = self.table.baseline.min(last) as f64;
        motion::ramp(&points, first..last as f64, last as f64 - first, false)
    }
}

/// How many times as noisy some blocks are as the rest, where chance cannot explain that. A line rings after a change.
fn unrest(blocks: &[Smoothed]) -> f64 {
    let squares: Vec<f64> = blocks.iter().filter_map(|block| block.unrest).collect();
    let by_chance = 1.0 + 3.0 * (2.0 / squares.len() as f64).sqrt();
    Some(mean(&squares))
        .filter(|usual| *usual > by_chance)
        .unwrap_or(1.0)
}
