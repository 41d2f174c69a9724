//! One series as white noise, a wander, a smooth trend and some steps (Harvey 1989), by Kalman's filter and smoother.
//!
//! How much it has of each is not known, so the results are averaged over the likely amounts. A step is tried at every
//! block in one pass (de Jong and Penzer 1998).

use std::collections::BTreeMap;

/// A wander's variance over that of the white noise, and the blocks in which it forgets.
const WANDERS: [(f64, f64); 15] = [
    (0.0, 1.0),
    (0.5, 1.5),
    (3.0, 1.5),
    (100.0, 1.5),
    (0.1, 5.0),
    (0.5, 5.0),
    (3.0, 5.0),
    (30.0, 5.0),
    (1e3, 5.0),
    (0.05, 20.0),
    (0.3, 20.0),
    (2.0, 20.0),
    (30.0, 20.0),
    (0.1, 80.0),
    (0.7, 80.0),
];
/// A trend moves the series by 0.5 × 4ⁿ times its noise in the whole record, for n below this. It is straight,
/// or it bends all the time, or it turns where there may be a step, as a ramp does.
const TRENDS: usize = 10;
const SHAPES: usize = 3;
/// Of having any one wander or trend, against having none.
const COST: f64 = 4.0;
/// What is added to that for the estimates themselves. A drift that the series only hints at widens them, but hardly moves them.
const COST_TO_MOVE: f64 = 4.0;
/// An amount that is less likely than the best by this cost is left out, and so is any after this many.
const UNLIKELY: f64 = 6.0;
const MOST_KEPT: usize = 6;

type Triple = [f64; 3];

fn dot(a: Triple, b: Triple) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

/// A symmetric matrix over the level, the slope and the wander.
#[derive(Clone, Copy, Default)]
struct Square([Triple; 3]);

impl Square {
    fn times(&self, v: Triple) -> Triple {
        [dot(self.0[0], v), dot(self.0[1], v), dot(self.0[2], v)]
    }

    fn from_upper([aa, ab, ac, bb, bc, cc]: [f64; 6]) -> Self {
        Self([[aa, ab, ac], [ab, bb, bc], [ac, bc, cc]])
    }

    fn upper(&self) -> [f64; 6] {
        let [[aa, ab, ac], [_, bb, bc], [_, _, cc]] = self.0;
        [aa, ab, ac, bb, bc, cc]
    }
}

/// In units of the white noise's variance.
#[derive(Clone, Copy)]
struct Amounts {
    wander: f64,
    memory: f64,
    first_slope: f64,
    bending: f64,
    turning: f64,
}

impl Amounts {
    fn new((wander, trend): (usize, usize), blocks: usize) -> Self {
        let (wander, forgets) = WANDERS[wander];
        let blocks = blocks as f64;
        let reach = if trend == 0 {
            0.0
        } else {
            0.5 * 4f64.powi(((trend - 1) / SHAPES) as i32)
        };
        let first_slope = (reach / blocks).powi(2);
        Self {
            wander,
            memory: (-forgets.recip()).exp(),
            first_slope,
            bending: if trend % SHAPES == 2 {
                first_slope / blocks
            } else {
                0.0
            },
            turning: if trend.is_multiple_of(SHAPES) {
                first_slope
            } else {
                0.0
            },
        }
    }
}

/// What the filter knew after one block.
#[derive(Clone, Copy, Default)]
struct Filtered {
    state: Triple,
    covariance: Square,
    /// The block less its prediction, the variance of that, and the gain. The variance is 0 with no block.
    surprise: f64,
    variance: f64,
    gain: Triple,
    /// If a level begins here, the covariance of its step with the state.
    step: Option<Triple>,
}

/// An estimate and its variance.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Estimate {
    pub(super) value: f64,
    pub(super) variance: f64,
}

/// All that is known at one block, from the whole series.
#[derive(Clone, Copy, Default)]
pub(super) struct Smoothed {
    /// The step that begins here, or that would if one were allowed. Its variance is infinite if none can.
    pub(super) step: Estimate,
    /// The level less the steps so far.
    pub(super) path: Estimate,
    pub(super) slope: f64,
    /// The block's squared surprise over what was expected.
    pub(super) unrest: Option<f64>,
}

/// A series in which a block may be missing, and the blocks at which a new level begins.
pub(super) struct Drifting<'a> {
    pub(super) values: &'a [Option<f64>],
    pub(super) steps: &'a [bool],
    /// The least variance that its white noise can have.
    pub(super) floor: f64,
}

impl Drifting<'_> {
    /// Gives -2 ln(likelihood) and the white noise's variance.
    fn filter(&self, amounts: Amounts, mut keep: impl FnMut(Filtered)) -> (f64, f64) {
        let Amounts {
            wander,
            memory,
            first_slope,
            bending,
            turning,
        } = amounts;
        let mut state = [0.0; 3];
        let mut p = [0.0, 0.0, 0.0, first_slope, 0.0, wander];
        let (mut squares, mut logs, mut product, mut count) = (0.0, 0.0, 1.0f64, 0.0f64);
        let mut is_new = true;
        for (value, begins) in self.values.iter().zip(self.steps) {
            if *begins || (is_new && value.is_some()) {
                p[3] += turning;
            }
            is_new |= begins;
            let mut now = Filtered::default();
            if let Some(value) = value {
                let [ll, ls, lw, ss, sw, ww] = p;
                let shared = [ll + lw, ls + sw, lw + ww];
                now.surprise = value - state[0] - state[2];
                now.variance = shared[0] + shared[2] + 1.0;
                if std::mem::take(&mut is_new) {
                    now.step = Some([shared[2] + 1.0, -shared[1], -shared[2]]);
                    now.gain = [1.0, 0.0, 0.0];
                    p = [ww + 1.0, -sw, -ww, ss, sw, ww];
                } else {
                    let k = [
                        shared[0] / now.variance,
                        shared[1] / now.variance,
                        shared[2] / now.variance,
                    ];
                    now.gain = k;
                    p = [
                        ll - k[0] * shared[0],
                        ls - k[0] * shared[1],
                        lw - k[0] * shared[2],
                        ss - k[1] * shared[1],
                        sw - k[1] * shared[2],
                        ww - k[2] * shared[2],
                    ];
                    squares += now.surprise * now.surprise / now.variance;
                    count += 1.0;
                    // One logarithm serves many blocks.
                    product *= now.variance;
                    if product > 1e200 {
                        logs += std::mem::replace(&mut product, 1.0).ln();
                    }
                }
                state = [0, 1, 2].map(|part| state[part] + now.gain[part] * now.surprise);
            }
            keep(Filtered {
                state,
                covariance: Square::from_upper(p),
                ..now
            });
            let [ll, ls, lw, ss, sw, ww] = p;
            state = [state[0] + state[1], state[1], memory * state[2]];
            p = [
                ll + 2.0 * ls + ss,
                ls + ss,
                memory * (lw + sw),
                ss + bending,
                memory * sw,
                wander + memory * memory * (ww - wander),
            ];
        }
        let noise = (squares / count.max(1.0)).max(self.floor);
        (
            count * noise.ln() + squares / noise + logs + product.ln(),
            noise,
        )
    }

    fn smooth(&self, amounts: Amounts) -> Vec<Smoothed> {
        let mut filtered = Vec::with_capacity(self.values.len());
        let (_, noise) = self.filter(amounts, |now| filtered.push(now));
        let memory = amounts.memory;
        let mut smoothed = vec![Smoothed::default(); filtered.len()];
        let mut pull = [0.0; 3];
        let mut weight = Square::default();
        for (now, result) in filtered.iter().zip(&mut smoothed).rev() {
            let [of_level, of_slope, _] = now.covariance.0;
            result.slope = now.state[1] + dot(of_slope, pull);
            result.path = Estimate {
                value: now.state[0] + dot(of_level, pull),
                variance: noise * (of_level[0] - dot(of_level, weight.times(of_level))).max(0.0),
            };
            result.step = Estimate {
                value: 0.0,
                variance: f64::INFINITY,
            };
            if let Some(shared) = now.step {
                result.step = Estimate {
                    value: now.surprise + dot(shared, pull),
                    variance: noise * (now.variance - dot(shared, weight.times(shared))),
                };
            }
            if now.variance > 0.0 {
                let information = if now.step.is_some() {
                    0.0
                } else {
                    now.variance.recip()
                };
                let along = now.surprise * information - dot(now.gain, pull);
                let w = weight.times(now.gain);
                let both = dot(now.gain, w) + information;
                let [ll, ls, lw, ss, sw, ww] = weight.upper();
                pull = [pull[0] + along, pull[1], pull[2] + along];
                weight = Square::from_upper([
                    ll - 2.0 * w[0] + both,
                    ls - w[1],
                    lw - w[0] - w[2] + both,
                    ss,
                    sw - w[1],
                    ww - 2.0 * w[2] + both,
                ]);
                if now.step.is_none() {
                    result.unrest = Some(now.surprise.powi(2) * information / noise);
                    let known = weight.0[0][0].max(1e-300);
                    result.step = Estimate {
                        value: pull[0] / known,
                        variance: noise / known,
                    };
                }
            }
            let [ll, ls, lw, ss, sw, ww] = weight.upper();
            pull = [pull[0], pull[0] + pull[1], memory * pull[2]];
            weight = Square::from_upper([
                ll,
                ll + ls,
                memory * lw,
                ll + 2.0 * ls + ss,
                memory * (lw + sw),
                memory * memory * ww,
            ]);
        }
        // With no trend allowed, the path says nothing, so its error is at least that of a straight line's rise.
        let blocks = self.values.iter().flatten().count() as f64;
        let lasting =
            (amounts.wander * (1.0 + memory) / (1.0 - memory)).min(amounts.wander * blocks / 6.0);
        let least = 5.0 * noise * (1.0 + lasting) / blocks;
        let mut stepped = 0.0;
        for (now, result) in filtered.iter().zip(&mut smoothed) {
            stepped += now.step.map_or(0.0, |_| result.step.value);
            result.path = Estimate {
                value: result.path.value - stepped,
                variance: result.path.variance.max(least),
            };
        }
        smoothed
    }

    /// The likely amounts with their weights, by searching the wanders and the trends in turn.
    fn likely(&self) -> Vec<(Amounts, f64)> {
        let blocks = self.values.len();
        let mut costs: BTreeMap<(usize, usize), f64> = BTreeMap::new();
        let mut best_of = |choices: &mut dyn Iterator<Item = (usize, usize)>| {
            let mut cost = |choice: (usize, usize)| {
                *costs.entry(choice).or_insert_with(|| {
                    let parts = f64::from(u8::from(choice.0 > 0) + u8::from(choice.1 > 0));
                    self.filter(Amounts::new(choice, blocks), |_| {}).0 + COST * parts
                })
            };
            choices
                .map(|choice| (choice, cost(choice)))
                .min_by(|a, b| a.1.total_cmp(&b.1))
                .unwrap_or_default()
                .0
        };
        for mut best in [
            (0, 0),
            best_of(&mut (0..WANDERS.len()).map(|wander| (wander, 0))),
        ] {
            for _ in 0..2 {
                best = best_of(&mut (0..=SHAPES * TRENDS).map(|trend| (best.0, trend)));
                best = best_of(&mut (0..WANDERS.len()).map(|wander| (wander, best.1)));
            }
        }
        let mut costs: Vec<((usize, usize), f64)> = costs.into_iter().collect();
        costs.sort_by(|a, b| a.1.total_cmp(&b.1));
        let least = costs[0].1;
        costs.truncate(MOST_KEPT);
        costs.retain(|(_, cost)| cost - least <= UNLIKELY || !least.is_finite());
        let weight = |cost: f64| (-0.5 * (cost - least)).exp();
        let total: f64 = costs.iter().map(|(_, cost)| weight(*cost)).sum();
        costs
            .iter()
            .map(|(choice, cost)| (Amounts::new(*choice, blocks), weight(*cost) / total))
            .collect()
    }

    /// Paths are counted from the block `origin`.
    pub(super) fn smoothed(&self, origin: usize) -> Vec<Smoothed> {
        let likely = self.likely();
        let pull = |(amounts, weight): &(Amounts, f64)| {
            let parts =
                f64::from(u8::from(amounts.wander > 0.0) + u8::from(amounts.first_slope > 0.0));
            weight * (-0.5 * COST_TO_MOVE * parts).exp()
        };
        let pulls: Vec<f64> = likely.iter().map(pull).collect();
        let total: f64 = pulls.iter().sum();
        let mut all: Vec<(Vec<Smoothed>, f64)> = likely
            .into_iter()
            .map(|(amounts, weight)| (self.smooth(amounts), weight))
            .collect();
        for (smoothed, _) in &mut all {
            let first = smoothed[origin].path;
            for block in smoothed {
                block.path = Estimate {
                    value: block.path.value - first.value,
                    variance: block.path.variance + first.variance,
                };
            }
        }
        let average = |of: &dyn Fn(&Smoothed) -> f64, block: usize| {
            all.iter()
                .map(|(smoothed, weight)| weight * of(&smoothed[block]))
                .sum::<f64>()
        };
        let mixed = |of: fn(&Smoothed) -> Estimate, block: usize| {
            let pulled = all.iter().zip(&pulls);
            let value = pulled
                .map(|((smoothed, _), pull)| pull * of(&smoothed[block]).value)
                .sum::<f64>()
                / total;
            Estimate {
                value,
                variance: average(
                    &|one| of(one).variance + (of(one).value - value).powi(2),
                    block,
                ),
            }
        };
        let at = |block: usize| Smoothed {
            step: mixed(|one| one.step, block),
            path: mixed(|one| one.path, block),
            slope: average(&|one| one.slope, block),
            unrest: all[0].0[block].unrest,
        };
        (0..self.values.len()).map(at).collect()
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};

    use super::*;

    /// The same step by generalised least squares, with the covariance written out in full.
    #[test]
    fn a_step_is_that_of_least_squares_whether_it_is_allowed_or_only_tried() {
        let count = 40;
        let amounts = Amounts {
            wander: 2.0,
            memory: 0.8,
            first_slope: 0.01,
            bending: 0.002,
            turning: 0.0,
        };
        let mut values: Vec<Option<f64>> = (0..count)
            .map(|k| Some((1.7 * k as f64).sin() + f64::from(k >= 25) * 3.0))
            .collect();
        values[22..25].fill(None);
        let seen: Vec<usize> = (0..count).filter(|k| values[*k].is_some()).collect();
        let covariance = DMatrix::from_fn(seen.len(), seen.len(), |a, b| {
            let [a, b] = [seen[a], seen[b]];
            let bent: usize = (1..a.min(b)).map(|k| (a - k) * (b - k)).sum();
            f64::from(a == b)
                + 2.0 * 0.8f64.powi(a.abs_diff(b) as i32)
                + 0.01 * (a * b) as f64
                + 0.002 * bent as f64
        });
        let design = DMatrix::from_fn(seen.len(), 2, |row, column| {
            f64::from(column == 0 || seen[row] >= 25)
        });
        let weighted = covariance.try_inverse().unwrap() * &design;
        let errors = weighted.tr_mul(&design).try_inverse().unwrap();
        let expected = (&errors
            * weighted.tr_mul(&DVector::from_iterator(
                seen.len(),
                values.iter().flatten().copied(),
            )))[1];
        for is_allowed in [true, false] {
            let steps: Vec<bool> = (0..count).map(|k| is_allowed && k == 25).collect();
            let step = Drifting {
                values: &values,
                steps: &steps,
                floor: 100.0,
            }
            .smooth(amounts)[25]
                .step;
            assert!((step.value - expected).abs() < 1e-9, "{step:?}, {expected}");
            assert!(
                (step.variance / 100.0 - errors[(1, 1)]).abs() < 1e-9,
                "{step:?}"
            );
        }
    }
}
