//! Gaussian mixtures by expectation-maximisation, and the modes that they have (Noguera Polania 2021, 4.3.3).

use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};

use crate::numeric::{extent, mean, variance};

const MOST_COMPONENTS: usize = 3;
/// A mode with a smaller share of the samples is a few spikes, not a state of the flow.
const LEAST_SHARE: f64 = 0.02;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Mixture {
    /// The fit with the lowest BIC, in order of their means.
    pub components: Vec<Component>,
    /// For one, two and three components.
    pub bic: Vec<f64>,
    /// Where the fitted density has its peaks.
    pub modes: Vec<f64>,
    /// Whether the means lie within twice the least standard deviation: (4.4), and (4.12) for three.
    /// That is enough for one mode, but a density can fail it and still have only one.
    pub behboodian_unimodal: bool,
    /// Whether two or more modes each hold a real share, in the fit that BIC chooses once it allows
    /// for autocorrelation.
    pub bimodal: bool,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Component {
    pub weight: f64,
    pub mean: f64,
    pub std: f64,
}

impl Component {
    /// At samples that scatter about `x` with a variance.
    fn ln_density(&self, x: f64, scatter: f64) -> f64 {
        (self.weight / self.std).ln()
            - 0.5 * (TAU.ln() + ((x - self.mean).powi(2) + scatter) / self.std.powi(2))
    }
}

/// Samples so close together that they share their memberships. A fit's cost then does not grow
/// with the record.
struct Group {
    count: f64,
    mean: f64,
    variance: f64,
}

impl Mixture {
    /// `sorted` must vary, and is worth so many `independent` samples.
    pub(super) fn of(sorted: &[f64], independent: f64) -> Self {
        let n = sorted.len() as f64;
        let std = variance(sorted).sqrt();
        let narrowest = (0.6 * code(sorted)).min(0.9 * std).max(1e-3 * std);
        let groups = groups(sorted, std / 100.0);
        let mut fits: Vec<(Vec<Component>, f64)> = Vec::new();
        for count in 1..=MOST_COMPONENTS.min(sorted.len() / 5).max(1) {
            let starts = starts(
                sorted,
                std,
                count,
                fits.last().map(|(simpler, _)| &simpler[..]),
            );
            let tried = starts
                .into_iter()
                .map(|start| improve(start, &groups, narrowest, 25));
            let best = tried.max_by(|a, b| a.1.total_cmp(&b.1));
            fits.extend(best.map(|(start, _)| improve(start, &groups, narrowest, 400)));
        }
        let bic = |(components, ln_likelihood): &(Vec<Component>, f64), samples: f64| {
            (3 * components.len() - 1) as f64 * samples.ln() - 2.0 * ln_likelihood * samples / n
        };
        let chosen = |samples: f64| {
            let best = fits
                .iter()
                .min_by(|a, b| bic(a, samples).total_cmp(&bic(b, samples)));
            best.map_or(Vec::new(), |(components, _)| components.clone())
        };
        let mut components = chosen(n);
        components.sort_by(|a, b| a.mean.total_cmp(&b.mean));
        let (low, high) = extent(components.iter().map(|component| component.mean));
        let (least_std, _) = extent(components.iter().map(|component| component.std));
        let (_, troughs) = turning_points(&chosen(independent.clamp(8.0, n.max(8.0))));
        let splits = |trough: &f64| {
            (LEAST_SHARE..1.0 - LEAST_SHARE)
                .contains(&(sorted.partition_point(|value| value < trough) as f64 / n))
        };
        Self {
            bic: fits.iter().map(|fit| bic(fit, n)).collect(),
            modes: turning_points(&components).0,
            behboodian_unimodal: high - low <= 2.0 * least_std,
            bimodal: troughs.iter().any(splits),
            components,
        }
    }
}

/// The converter's step. No component is narrower, or each code would become a mode. Two levels
/// far apart are no codes.
fn code(sorted: &[f64]) -> f64 {
    let step = super::code_step(sorted);
    let low = sorted[0];
    let high = sorted[sorted.len() - 1];
    if high - low > 1.5 * step || step < 0.005 * low.abs().max(high.abs()) {
        step
    } else {
        0.0
    }
}

fn groups(sorted: &[f64], width: f64) -> Vec<Group> {
    let group = |values: &[f64]| {
        let centre = mean(values);
        let squares: f64 = values.iter().map(|value| (value - centre).powi(2)).sum();
        Group {
            count: values.len() as f64,
            mean: centre,
            variance: squares / values.len() as f64,
        }
    };
    let bin = |value: &f64| ((value - sorted[0]) / width) as u64;
    sorted
        .chunk_by(|a, b| bin(a) == bin(b))
        .map(group)
        .collect()
}

/// First guesses, since EM finds only the nearest optimum: the samples cut into equal shares, and
/// the simpler fit with one of its components split or a new one in a tail.
fn starts(
    sorted: &[f64],
    std: f64,
    count: usize,
    simpler: Option<&[Component]>,
) -> Vec<Vec<Component>> {
    let part = |values: &[f64]| Component {
        weight: 1.0 / count as f64,
        mean: mean(values),
        std: std / count as f64,
    };
    let mut starts = vec![
        sorted
            .chunks(sorted.len().div_ceil(count))
            .map(part)
            .collect(),
    ];
    let Some(simpler) = simpler else {
        return starts;
    };
    for (index, &Component { weight, mean, std }) in simpler.iter().enumerate() {
        for halves in [[(-0.7, 0.7), (0.7, 0.7)], [(0.0, 0.4), (0.0, 1.5)]] {
            let mut split = simpler.to_vec();
            let half = |(shift, scale): (f64, f64)| Component {
                weight: weight / 2.0,
                mean: mean + shift * std,
                std: scale * std,
            };
            split.splice(index..=index, halves.map(half));
            starts.push(split);
        }
    }
    for at in [sorted.len() / 50, sorted.len() - 1 - sorted.len() / 50] {
        starts.push(
            [
                simpler,
                &[Component {
                    weight: 0.05,
                    mean: sorted[at],
                    std: 0.3 * std,
                }],
            ]
            .concat(),
        );
    }
    starts
}

/// (4.8) to (4.11), until the log-likelihood, which is also given, stops rising.
fn improve(
    mut components: Vec<Component>,
    groups: &[Group],
    narrowest: f64,
    rounds: usize,
) -> (Vec<Component>, f64) {
    let n: f64 = groups.iter().map(|group| group.count).sum();
    let mut before = f64::NEG_INFINITY;
    for round in 0.. {
        let mut sums = [[0.0; 3]; MOST_COMPONENTS];
        let mut ln_likelihood = 0.0;
        let peaks: Vec<f64> = components
            .iter()
            .map(|component| component.ln_density(component.mean, 0.0))
            .collect();
        for group in groups {
            let mut shares = [f64::NEG_INFINITY; MOST_COMPONENTS];
            for ((share, component), peak) in shares.iter_mut().zip(&components).zip(&peaks) {
                *share = peak
                    - 0.5 * ((group.mean - component.mean).powi(2) + group.variance)
                        / component.std.powi(2);
            }
            let largest = shares.into_iter().fold(f64::MIN, f64::max);
            let shares = shares.map(|share| (share - largest).exp());
            let total: f64 = shares.iter().sum();
            ln_likelihood += group.count * (largest + total.ln());
            for ((sum, component), share) in sums.iter_mut().zip(&components).zip(shares) {
                let members = group.count * share / total;
                let off = group.mean - component.mean;
                *sum = [
                    sum[0] + members,
                    sum[1] + members * off,
                    sum[2] + members * (off * off + group.variance),
                ];
            }
        }
        // A first guess's weights need not add up, so its likelihood says nothing.
        let settled = round > 1 && (ln_likelihood - before).abs() < 1e-9 * n;
        before = ln_likelihood;
        if settled || round == rounds {
            break;
        }
        for (component, [members, first, second]) in components.iter_mut().zip(sums) {
            let members = members.max(1e-9);
            let shift = first / members;
            let std = (second / members - shift * shift)
                .max(0.0)
                .sqrt()
                .max(narrowest);
            *component = Component {
                weight: members / n,
                mean: component.mean + shift,
                std,
            };
        }
    }
    (components, before)
}

/// The density's peaks, and the troughs between them. All lie between the outermost means.
fn turning_points(components: &[Component]) -> (Vec<f64>, Vec<f64>) {
    let (low, high) = extent(components.iter().map(|component| component.mean));
    let around = |c: &Component| {
        (-200..=200)
            .map(|step| c.mean + f64::from(step) * c.std / 50.0)
            .collect::<Vec<_>>()
    };
    let across = (0..=400).map(|step| low + (high - low) * f64::from(step) / 400.0);
    let mut grid: Vec<f64> = components.iter().flat_map(around).chain(across).collect();
    grid.sort_unstable_by(f64::total_cmp);
    let rises = |x: f64| {
        let (_, largest) = extent(components.iter().map(|c| c.ln_density(x, 0.0)));
        components
            .iter()
            .map(|c| (c.ln_density(x, 0.0) - largest).exp() * (c.mean - x) / c.std.powi(2))
            .sum::<f64>()
            > 0.0
    };
    let mut peaks = Vec::new();
    let mut troughs = Vec::new();
    let mut rising = true;
    for x in grid {
        if rises(x) != rising {
            if rising { &mut peaks } else { &mut troughs }.push(x);
            rising = !rising;
        }
    }
    (peaks, troughs)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two equal components have two modes exactly when their means are over 2σ apart. Unequal
    /// ones can be further apart and still have one.
    #[test]
    fn modes_appear_where_theory_says() {
        let pair = |apart: f64, weight: f64| {
            [
                Component {
                    weight,
                    mean: 0.0,
                    std: 1.0,
                },
                Component {
                    weight: 1.0 - weight,
                    mean: apart,
                    std: 1.0,
                },
            ]
        };
        let modes = |apart, weight| turning_points(&pair(apart, weight)).0.len();
        assert_eq!(
            [
                modes(1.98, 0.5),
                modes(2.02, 0.5),
                modes(2.5, 0.9),
                modes(1e4, 0.9)
            ],
            [1, 2, 1, 2]
        );
    }
}
