//! When the line starts to lose what the observer does not, and where the pressure waves say that is.

use super::baseline::Observer;
use super::guess::{Guess, OUTLET_METERS, SIZE};
use super::replay::Block;
use crate::noise::long_run_noise;
use crate::numeric::{StraightLine, mean, running_sums};

/// How far two good meters drift apart, as a share of the flow.
const DRIFT: f64 = 0.002;
/// The share of the line's packing, and of a leak that is already open, that the model may have wrong.
const MODEL_ERROR: f64 = 0.25;
/// The loss is averaged over so many transits: few for speed, and more for a small leak.
const SPANS: [f64; 2] = [2.0, 8.0];

/// A mass balance that allows for line pack, since the observer packs as the line does.
pub(super) struct Balance<'a> {
    observer: &'a Observer,
    blocks: &'a [Block],
    losses: Vec<f64>,
    allowances: Vec<f64>,
    noise: f64,
}

pub(super) struct Alarm {
    pub(super) block: usize,
    /// The loss that follows, as a share of the flow by volume. It is negative when a leak closes.
    pub(super) loss: f64,
    /// From the arrival of the wave at each end: when it set out, in blocks, and from what share of the length.
    pub(super) onset: f64,
    pub(super) place: f64,
}

impl<'a> Balance<'a> {
    pub(super) fn new(observer: &'a Observer, guess: &Guess, blocks: &'a [Block]) -> Self {
        let losses: Vec<f64> = blocks.iter().map(Block::loss).collect();
        let allowance = |(k, block): (usize, &Block)| {
            // At another flow a meter's bias may be another, since it may be an offset as well as a gain.
            let moved = |phase: usize| {
                let change =
                    observer.readings.smooth[k][0].flows[phase] / observer.flows[phase] - 1.0;
                change.abs() * (0.015 + 0.5 * guess[OUTLET_METERS + phase].abs())
            };
            let leaks =
                (0..guess.closings.len()).filter(|index| guess.opening(*index, k as f64) > 0.0);
            let open: f64 = leaks.map(|index| guess.leak(index)[SIZE]).sum();
            DRIFT + MODEL_ERROR * (block.packing.abs() + open) + moved(0) + moved(1)
        };
        let noise = long_run_noise(&losses[..observer.readings.baseline]);
        Self {
            observer,
            blocks,
            allowances: blocks.iter().enumerate().map(allowance).collect(),
            losses,
            noise,
        }
    }

    /// Five standard errors of a mean over so many blocks, less the baseline's.
    fn chance(&self, span: usize) -> f64 {
        5.0 * (self.noise * (1.0 / span as f64 + 1.0 / self.observer.readings.baseline as f64))
            .sqrt()
    }

    /// About the least loss that would have alarmed.
    pub(super) fn detectable(&self) -> f64 {
        let after = &self.allowances[self.observer.readings.baseline..];
        self.chance(self.observer.transits(SPANS[1]).min(after.len())) + mean(after)
    }

    /// The first loss, or gain if `sign` is negative, among the blocks from `from` on.
    pub(super) fn alarm(&self, from: usize, sign: f64) -> Option<Alarm> {
        let excess: Vec<f64> = self
            .losses
            .iter()
            .zip(&self.allowances)
            .map(|(loss, slack)| sign * loss - slack)
            .collect();
        let sums = running_sums(&excess);
        let over = |end: usize, span: usize| {
            let count = span.min(end - from);
            let level = excess[0] + (sums[end] - sums[end - count]) / count as f64;
            // Blocks before `from` count as no loss, so that the first few cannot alarm by themselves.
            level * count as f64 / span as f64 > self.chance(span)
        };
        let spans = SPANS.map(|span| self.observer.transits(span));
        let (block, span) = (from + 1..=excess.len())
            .find_map(|end| Some((end, spans.into_iter().find(|span| over(end, *span))?)))?;

        let near = block
            .saturating_sub(span + spans[0] / 2)
            .max(from.saturating_sub(spans[0] / 2))
            ..(block + spans[0]).min(excess.len());
        let [first, last] = [0, 1].map(|end| {
            let waves: Vec<f64> = self.blocks[near.clone()]
                .iter()
                .map(|block| -sign * block.errors[end])
                .collect();
            (near.start + arrival(&waves)) as f64
        });
        let transit = self.observer.transit;
        Some(Alarm {
            block,
            loss: mean(&self.losses[(first.max(last) as usize).min(near.end - 1)..near.end]),
            onset: 0.5 * (first + last - transit),
            place: (0.5 + 0.5 * (first - last) / transit).clamp(0.02, 0.98),
        })
    }
}

/// Where a series leaves zero: the index from which a rising straight line explains most of it.
fn arrival(waves: &[f64]) -> usize {
    let times: Vec<f64> = (0..waves.len()).map(|k| k as f64).collect();
    let explained = |k: &usize| {
        let trend = StraightLine::of(&times[*k..], &waves[*k..]);
        let level = trend.centre[1].max(0.0).powi(2) * (waves.len() - k) as f64;
        // A line that starts below zero has begun too early.
        if trend.slope > 0.0 && trend.at(*k as f64) >= 0.0 {
            level + trend.slope.powi(2) * trend.leverage
        } else {
            level
        }
    };
    (0..waves.len().saturating_sub(2))
        .max_by(|a, b| explained(a).total_cmp(&explained(b)))
        .unwrap_or(0)
}
