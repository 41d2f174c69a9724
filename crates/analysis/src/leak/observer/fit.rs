//! Restarts the observer over a window until its errors are least, by Levenberg and Marquardt's method.
//!
//! This is an adaption law whose gains are the model's own sensitivities. It also gives the uncertainty.

use nalgebra::{DMatrix, DVector};

use super::baseline::Observer;
use super::guess::Guess;
use super::replay::{Block, KINDS};
use crate::noise::long_run_noise;

/// No model follows a line more closely than this share of its flow, however quiet the meters are.
const CLOSEST: f64 = 2e-4;

pub(super) struct Fit {
    pub(super) guess: Guess,
    pub(super) blocks: Vec<Block>,
    /// Of all the unknowns. It is zero for those that were held.
    pub(super) covariance: DMatrix<f64>,
    /// Whether another restart would move nothing by more than its uncertainty.
    pub(super) settled: bool,
    pub(super) restarts: usize,
}

impl Fit {
    pub(super) fn deviation(&self, index: usize) -> f64 {
        self.covariance[(index, index)].sqrt()
    }
}

/// What each kind of error counts for. Errors that last, as a wrong model's do, count for less than white noise.
fn weights(blocks: &[Block]) -> [f64; KINDS] {
    std::array::from_fn(|kind| {
        let errors: Vec<f64> = blocks.iter().map(|block| block.errors[kind]).collect();
        let plain = errors.iter().map(|error| error * error).sum::<f64>() / errors.len() as f64;
        1.0 / long_run_noise(&errors).max(plain).sqrt().max(CLOSEST)
    })
}

/// Moves the `free` unknowns to fit the blocks before `until`. `None` if the model breaks down.
pub(super) fn fit(
    observer: &Observer,
    mut guess: Guess,
    free: &[usize],
    until: usize,
) -> Option<Fit> {
    let replay =
        |guess: &Guess| Some(observer.replay(guess, until)).filter(|blocks| blocks.len() == until);
    let residuals = |guess: &Guess, blocks: &[Block], weights: [f64; KINDS]| {
        let errors = blocks
            .iter()
            .flat_map(|block| (0..KINDS).map(move |kind| block.errors[kind] * weights[kind]));
        let priors = free
            .iter()
            .map(|index| guess.unknowns[*index])
            .map(|unknown| (unknown.value - unknown.prior[0]) / unknown.prior[1]);
        DVector::from_iterator(KINDS * until + free.len(), errors.chain(priors))
    };
    let mut blocks = replay(&guess)?;
    let mut damping = 1e-5;
    let mut restarts = 0;
    let mut settled = false;
    let mut information = DMatrix::zeros(0, 0);
    while restarts < 25 && !settled {
        restarts += 1;
        let weights = weights(&blocks);
        let now = residuals(&guess, &blocks, weights);
        // In units of each unknown's nudge.
        let column = |index: &usize| {
            let mut nudged = guess.clone();
            let own = guess.unknowns[*index];
            let sign = if own.value + own.nudge > own.bounds[1] {
                -1.0
            } else {
                1.0
            };
            nudged.unknowns[*index].value += sign * own.nudge;
            Some((residuals(&nudged, &replay(&nudged)?, weights) - &now) * sign)
        };
        let columns: Vec<DVector<f64>> = free.iter().map(column).collect::<Option<_>>()?;
        information = DMatrix::from_fn(free.len(), free.len(), |i, j| columns[i].dot(&columns[j]));
        let downhill = DVector::from_fn(free.len(), |i, _| -columns[i].dot(&now));
        settled = true;
        for _ in 0..7 {
            let mut damped = information.clone();
            for (i, index) in free.iter().enumerate() {
                let own = guess.unknowns[*index];
                let is_pinned = own.value == own.bounds[usize::from(downhill[i] > 0.0)];
                damped[(i, i)] *= if is_pinned { 1e9 } else { 1.0 + damping };
            }
            let step = damped.cholesky()?.solve(&downhill);
            let mut tried = guess.clone();
            for (index, step) in free.iter().zip(&step) {
                let own = &mut tried.unknowns[*index];
                own.set(own.value + step * own.nudge);
            }
            let gain = |blocks: &[Block]| {
                now.norm_squared() - residuals(&tried, blocks, weights).norm_squared()
            };
            if let Some((gain, better)) = replay(&tried)
                .map(|blocks| (gain(&blocks), blocks))
                .filter(|(gain, _)| *gain > 0.0)
            {
                // Errors that are still mostly the model's weigh so little that any gain looks small.
                let reweighted = self::weights(&better)
                    .iter()
                    .zip(weights)
                    .any(|(new, old)| *new > 1.15 * old);
                guess = tried;
                blocks = better;
                damping = (damping / 30.0).max(1e-9);
                settled = gain < 1.0 && !reweighted;
                break;
            }
            damping *= 10.0;
        }
    }
    let inverse = information.cholesky()?.inverse();
    let mut covariance = DMatrix::zeros(guess.unknowns.len(), guess.unknowns.len());
    for (i, a) in free.iter().enumerate() {
        for (j, b) in free.iter().enumerate() {
            covariance[(*a, *b)] =
                inverse[(i, j)] * guess.unknowns[*a].nudge * guess.unknowns[*b].nudge;
        }
    }
    Some(Fit {
        guess,
        blocks,
        covariance,
        settled,
        restarts,
    })
}
