//! Looks for the steps that are too small or too slow to be plain.

use std::ops::Range;

use nalgebra::DVector;

use super::{Changes, NEAR};
use crate::leak::fit::motion::{self, Pace};
use crate::numeric::StraightLine;

impl Changes<'_> {
    /// With those of some more steps that are real. `None` if none is.
    pub(super) fn with_more(
        &self,
        tried: Vec<Range<usize>>,
        pace: Pace,
        limit: f64,
    ) -> Option<Self> {
        let mut steps = [self.steps.clone(), tried].concat();
        steps.sort_by_key(|step| step.start);
        let steps =
            Some(motion::joined(steps, pace.steady)).filter(|steps| *steps != self.steps)?;
        let more = Self::with(self.table, steps, Vec::new(), None)?;
        let is_strong = |step: &Range<usize>| more.strength(more.first_after(step)) > limit;
        let is_kept = |step: &&Range<usize>| {
            is_strong(step) || self.steps.iter().any(|old| step.contains(&old.start))
        };
        let kept: Vec<Range<usize>> = more.steps.iter().filter(is_kept).cloned().collect();
        match kept
            .iter()
            .any(|step| !self.steps.contains(step) && is_strong(step))
        {
            false => None,
            true if kept == more.steps => Some(more),
            true => Self::with(self.table, kept, Vec::new(), None),
        }
    }

    /// The stretch of the strongest step on each level, where that is over the limit, and of the strongest of all.
    pub(super) fn candidates(&self, pace: Pace, limit: f64) -> Vec<Range<usize>> {
        let levels = self.levels();
        let strongest = |level: &Vec<usize>| {
            let inner = level.get(2..(level.len() + 1).checked_sub(pace.steady)?)?;
            inner
                .iter()
                .map(|block| (*block, self.strength(*block)))
                .max_by(|a, b| a.1.total_cmp(&b.1))
        };
        let found: Vec<(&Vec<usize>, (usize, f64))> = levels
            .iter()
            .filter_map(|level| Some((level, strongest(level)?)))
            .collect();
        let most = found
            .iter()
            .map(|(_, (_, strength))| *strength)
            .fold(0.0, f64::max);
        let wanted = found
            .into_iter()
            .filter(|(_, (_, strength))| *strength >= most.min(limit));
        let in_parts = |block: usize| {
            self.parts
                .iter()
                .map(move |part| part[block].step.value / part[block].step.variance)
        };
        wanted
            .map(|(level, (block, _))| {
                self.stretch_of(level, block, in_parts(block).collect(), pace)
            })
            .collect()
    }

    /// The stretch of the step that explains the largest share of any part, once a straight trend is taken out.
    pub(super) fn plainest(&self, pace: Pace) -> Option<Range<usize>> {
        let levels = self.levels();
        let mut best = (0.0, None);
        for (level, part) in levels
            .iter()
            .flat_map(|level| (0..self.parts.len()).map(move |part| (level, part)))
        {
            let weights = self.unmixing.row(part).transpose();
            let times: Vec<f64> = level.iter().map(|block| *block as f64).collect();
            let values: Vec<f64> = level
                .iter()
                .filter_map(|block| Some(weights.dot(self.table.rows[*block].as_ref()?)))
                .collect();
            let trend = StraightLine::of(&times, &values);
            let count = level.len() as f64;
            let (mut sum, mut lever) = (0.0, 0.0);
            for (index, (t, value)) in times
                .iter()
                .zip(&values)
                .enumerate()
                .rev()
                .take(level.len().saturating_sub(2))
            {
                sum += value - trend.at(*t);
                lever += t - trend.centre[0];
                let after = count - index as f64;
                let explained = count * sum * sum
                    / (after - after * after / count - lever * lever / trend.leverage)
                    / trend.misfit;
                if explained > best.0 && after >= pace.steady as f64 {
                    best = (explained, Some((level, level[index], part, sum)));
                }
            }
        }
        let (level, block, part, sum) = best.1?;
        let in_parts = (0..self.parts.len()).map(|own| if own == part { sum } else { 0.0 });
        Some(self.stretch_of(level, block, in_parts.collect(), pace))
    }

    /// The blocks that a step near a block takes. It makes a weighted sum of the parts rise.
    fn stretch_of(
        &self,
        level: &[usize],
        block: usize,
        weights: Vec<f64>,
        pace: Pace,
    ) -> Range<usize> {
        let weights = self.unmixing.tr_mul(&DVector::from_vec(weights));
        let middle = level.partition_point(|own| *own < block);
        // A step beside blocks that are missing may be anywhere in them.
        let beside =
            &level[middle.saturating_sub(pace.steady)..(middle + pace.steady).min(level.len() - 1)];
        if let Some(pair) = beside
            .windows(2)
            .find(|pair| pair[1] - pair[0] > pace.steady)
        {
            return (pair[0] + 1).min(block - 1)..pair[1].max(block) + 1;
        }
        let near = &level[middle.saturating_sub(NEAR)..(middle + NEAR).min(level.len())];
        let point = |block: &usize| {
            Some((
                *block as f64 + 0.5,
                weights.dot(self.table.rows[*block].as_ref()?),
            ))
        };
        let points: Vec<(f64, f64)> = near.iter().filter_map(point).collect();
        let reach = 0.4 * NEAR as f64;
        let earliest = (block as f64 - reach).max(near[0] as f64 + 1.0);
        let ramp = motion::ramp(&points, earliest..block as f64 + 1.0, 1.5 * reach, true);
        let last = level[level.len() - 1] + 1;
        let end = (ramp.end.ceil() as usize + 1)
            .min(last.saturating_sub(pace.steady))
            .max(block);
        let start = (ramp.start as usize)
            .min(block)
            .saturating_sub(1)
            .max(near[0] + 1);
        motion::with_tail(start.min(end.max(1) - 1)..end, pace, last)
    }
}
