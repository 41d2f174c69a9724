//! Finds when the profile's scale or shape stepped, and by how much, over slow drift.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use super::blocks::LEAST_AFTER;
use super::profile::Signals;
use super::regression::{Fit, Model, Ramps, Term};
use crate::noise::{long_run_noise, white_noise};

const MOST_STEPS: usize = 8;
/// The χ² at which a step joins the fit. What it then means is judged more strictly.
const WORTH_FITTING: f64 = 20.0;
/// How many blocks a valve may take to travel.
const TRAVELS: [usize; 9] = [0, 1, 2, 4, 6, 9, 14, 22, 36];
/// A short record has short blocks, so these are tried too, as far as the seconds that a slow valve takes.
const LONG_TRAVELS: [usize; 8] = [44, 54, 66, 80, 96, 116, 140, 170];
const SLOW_VALVE_S: f64 = 30.0;
/// How many times their usual drift the transducers may turn out to have.
const WIDENINGS: [f64; 4] = [1.0, 4.0, 16.0, 64.0];

/// A step in the scale and in each shape, in Pa along the profile's basis.
pub(super) struct Step {
    pub(super) time: f64,
    pub(super) change: DVector<f64>,
    pub(super) covariance: DMatrix<f64>,
    /// Whether a flow meter vouches that the step in scale was not the pump's doing.
    pub(super) metered: bool,
    /// The step in scale that the thermometer accounts for, if that was not taken out already.
    pub(super) thermal: f64,
}

pub(super) struct Found {
    pub(super) steps: Vec<Step>,
    /// The uncertainty that a step just after the baseline has, or would have had.
    pub(super) typical: DMatrix<f64>,
    /// The record's end against its baseline, which shows a change too gradual to be a step.
    pub(super) overall: Step,
}

/// A change that starts at a block and is complete `travel` blocks later.
#[derive(Clone, Copy, PartialEq)]
struct Edge {
    start: usize,
    travel: usize,
}

impl Edge {
    fn at(self, block: usize) -> f64 {
        if block < self.start {
            0.0
        } else {
            ((block - self.start + 1) as f64 / (self.travel + 1) as f64).min(1.0)
        }
    }

    /// The blocks left out of the final fit, since a valve's travel is no straight line.
    fn excluded(self) -> Range<usize> {
        let margin = 1 + self.travel.min(24) / 4;
        self.start.saturating_sub(margin)..self.start + self.travel + margin
    }
}

/// The series to be fitted: ln(scale) in Pa, then the shapes.
struct Search<'a> {
    signals: &'a Signals,
    series: Vec<DVector<f64>>,
    /// What was taken out of the first series, with the share by which it may be wrong.
    corrections: Vec<(DVector<f64>, f64)>,
    /// The temperature's effect, when it was left in.
    thermal: Option<DVector<f64>>,
    noise: Vec<f64>,
}

/// `None` when the record changes so much that no level is left to measure.
pub(super) fn find(signals: &Signals) -> Option<Found> {
    let search = Search::new(signals);
    let mut edges: Vec<Edge> = Vec::new();
    for _ in 0..MOST_STEPS {
        let Some(edge) = search.best_edge(&edges) else {
            break;
        };
        edges.push(edge);
        // An edge placed while a later one was still unknown may be off, or not needed at all.
        for _ in 0..edges.len() {
            edges.remove(0);
            edges.extend(search.best_edge(&edges));
        }
    }
    let steps = search.measure(&merged(edges), &WIDENINGS)?;
    let typical = match steps.first() {
        Some(step) => step.covariance.clone(),
        None => {
            search
                .measure(
                    &[Edge {
                        start: signals.baseline,
                        travel: 0,
                    }],
                    &WIDENINGS,
                )?
                .pop()?
                .covariance
        }
    };
    let after = signals.times.len() - signals.baseline;
    let across = Edge {
        start: signals.baseline,
        travel: (after - LEAST_AFTER) * 3 / 5,
    };
    Some(Found {
        steps,
        typical,
        overall: search.measure(&[across], &WIDENINGS[..1])?.pop()?,
    })
}

/// Joins edges with too little between them to measure a level, such as the parts of one slow opening.
fn merged(mut edges: Vec<Edge>) -> Vec<Edge> {
    edges.sort_by_key(|edge| edge.start);
    edges.dedup_by(|next, edge| {
        let touch = next.excluded().start < edge.excluded().end + 2;
        if touch {
            edge.travel = edge.travel.max(next.start + next.travel - edge.start);
        }
        touch
    });
    edges
}

impl<'a> Search<'a> {
    fn new(signals: &'a Signals) -> Self {
        let pascals = |values: &[f64]| DVector::from_column_slice(values) * signals.size;
        let scale = pascals(
            &signals
                .scale
                .iter()
                .map(|scale| scale.ln())
                .collect::<Vec<_>>(),
        );
        let series = std::iter::once(scale).chain(
            signals
                .shapes
                .iter()
                .map(|shape| DVector::from_column_slice(shape)),
        );
        let mut search = Self {
            signals,
            series: series.collect(),
            corrections: Vec::new(),
            thermal: None,
            noise: Vec::new(),
        };

        // Meters and thermometers are noisier than the taps. While they move smoothly the drift
        // terms follow them better than their readings do; otherwise their effect is taken out.
        let all = search.all_blocks();
        if let Some(cubic) = Model::new(&search.drift(3, &all)) {
            let roughness =
                |series: &DVector<f64>| long_run_noise(cubic.fit(series).residuals.as_slice());
            let is_smooth =
                |series: &DVector<f64>| roughness(series) <= 1.6 * white_noise(series.as_slice());
            if let Some(effect) = signals
                .from_flow
                .as_deref()
                .map(pascals)
                .filter(|effect| !is_smooth(effect))
            {
                search.series[0] -= &effect;
                search.corrections.push((effect, 0.02));
            }
            search.thermal = signals.from_temperature.as_deref().map(pascals);
            // A coarse or lagging thermometer has steps of its own that the pipe never saw.
            let helps = |effect: &DVector<f64>| {
                roughness(&(&search.series[0] - effect)) < roughness(&search.series[0])
            };
            if let Some(effect) = search
                .thermal
                .take_if(|effect| signals.has_front || (!is_smooth(effect) && helps(effect)))
            {
                search.series[0] -= &effect;
                search.corrections.push((effect, 0.1));
            }
        }

        let baseline = &all[..signals.baseline];
        let line = Model::new(&search.drift(1, baseline));
        let noise = |series: &DVector<f64>| {
            let quiet = line.as_ref().map(|line| {
                long_run_noise(line.fit(&series.select_rows(baseline)).residuals.as_slice())
            });
            // The floor stands for rounding, so that a noiseless record does not divide by zero.
            white_noise(series.as_slice())
                .max(quiet.unwrap_or(0.0))
                .max((1e-6 * signals.size).powi(2))
        };
        search.noise = search.series.iter().map(noise).collect();
        search
    }

    fn all_blocks(&self) -> Vec<usize> {
        (0..self.signals.times.len()).collect()
    }

    /// Powers of time up to `order`, with time running from -1 to 1.
    fn drift(&self, order: i32, blocks: &[usize]) -> Vec<Term> {
        let times = &self.signals.times;
        let first = times[0];
        let span = times[times.len() - 1] - times[0];
        let power = |n| column(blocks, |k| (2.0 * (times[k] - first) / span - 1.0).powi(n));
        (0..=order).map(|n| Term::free(power(n))).collect()
    }

    /// A leak's mark on the shape grows with the gradient; on ln(scale) it does not.
    fn edge_column(&self, part: usize, edge: Edge, blocks: &[usize]) -> DVector<f64> {
        column(blocks, |k| {
            edge.at(k)
                * if part == 0 {
                    1.0
                } else {
                    self.signals.scale[k]
                }
        })
    }

    /// The model of one series with the edges as its first terms, and as much drift as the data ask for.
    fn model(
        &self,
        part: usize,
        edges: &[Edge],
        blocks: &[usize],
        widenings: &[f64],
    ) -> Option<(Model, Fit)> {
        let series = self.series[part].select_rows(blocks);
        let noise = self.noise[part];
        let with = |drift: Vec<Term>| {
            let steps = edges
                .iter()
                .map(|edge| Term::free(self.edge_column(part, *edge, blocks)));
            Model::new(&steps.chain(drift).collect::<Vec<_>>())
        };
        let scored: Vec<(Model, f64)> = if part == 0 {
            let candidate = |order: i32| {
                let model = with(self.drift(order, blocks))?;
                let score = model.fit(&series).cost / noise + 4.0 * f64::from(order);
                Some((model, score))
            };
            (1..=5).filter_map(candidate).collect()
        } else {
            // An error in the profile turns a change of scale into a change of shape, and zeros
            // drift. Both are small, so they get priors, widened when the data insist.
            let candidate = |widen: f64| {
                let prior = widen * self.signals.head_errors[part - 1] / noise.sqrt();
                let mut terms = self.drift(2, blocks);
                terms[1].prior = 0.004 * prior;
                terms[2].prior = 0.001 * prior;
                terms.push(Term {
                    column: column(blocks, |k| self.signals.scale[k] - 1.0),
                    prior: prior / widen.sqrt(),
                });
                let model = with(terms)?;
                let score = model.surprise(&series, noise) + 3.0 * widen.ln();
                Some((model, score))
            };
            widenings.iter().copied().filter_map(candidate).collect()
        };
        let (model, _) = scored.into_iter().min_by(|a, b| a.1.total_cmp(&b.1))?;
        let fit = model.fit(&series);
        Some((model, fit))
    }

    /// The edge that explains most of what the known ones leave, if any is worth fitting.
    fn best_edge(&self, known: &[Edge]) -> Option<Edge> {
        let all = self.all_blocks();
        let starts = self.signals.baseline - 1..all.len();
        let long = LONG_TRAVELS
            .into_iter()
            .filter(|travel| *travel as f64 * self.signals.block <= SLOW_VALVE_S);
        let travels: Vec<usize> = TRAVELS.into_iter().chain(long).collect();
        let candidates: Vec<Edge> = starts
            .flat_map(|start| travels.iter().map(move |&travel| Edge { start, travel }))
            .filter(|edge| edge.excluded().end + 2 <= all.len())
            .collect();
        let best_with = |trial: Option<Edge>| {
            let edges: Vec<Edge> = known.iter().copied().chain(trial).collect();
            let models = (0..self.series.len()).map(|part| {
                let (model, _) = self.model(part, &edges, &all, &WIDENINGS)?;
                let model = model.without(known.len()..edges.len())?;
                let fit = model.fit(&self.series[part]);
                Some(model.ramps(
                    &fit,
                    &self.edge_column(
                        part,
                        Edge {
                            start: 0,
                            travel: 0,
                        },
                        &all,
                    ),
                ))
            });
            let models: Vec<Ramps> = models.collect::<Option<_>>()?;
            let gain = |edge: Edge| {
                let gains = models.iter().enumerate().map(|(part, ramps)| {
                    ramps.gain(edge.start..edge.start + edge.travel + 1) / self.noise[part]
                });
                // A longer travel has more ways to fit noise.
                gains.sum::<f64>() - (1.0 + edge.travel as f64).ln()
            };
            candidates
                .iter()
                .map(|edge| (*edge, gain(*edge)))
                .max_by(|a, b| a.1.total_cmp(&b.1))
        };
        // Drift chosen with no step in the model swallows much of one, so it is chosen again.
        let (first, _) = best_with(None)?;
        best_with(Some(first))
            .filter(|(_, gain)| *gain > WORTH_FITTING)
            .map(|(edge, _)| edge)
    }

    /// Fits all the edges at once, away from their transitions.
    fn measure(&self, edges: &[Edge], widenings: &[f64]) -> Option<Vec<Step>> {
        let mut blocks = self.all_blocks();
        blocks.retain(|k| edges.iter().all(|edge| !edge.excluded().contains(k)));
        let parts = self.series.len();
        let fits: Vec<(Model, Fit)> = (0..parts)
            .map(|part| self.model(part, edges, &blocks, widenings))
            .collect::<Option<_>>()?;
        let noise: Vec<f64> = (0..parts)
            .map(|p| long_run_noise(fits[p].1.residuals.as_slice()).max(self.noise[p]))
            .collect();
        let correlation = DMatrix::from_fn(parts, parts, |a, b| {
            let first = &fits[a].1.residuals;
            let second = &fits[b].1.residuals;
            let raw = first.dot(second) / (first.norm() * second.norm()).max(f64::MIN_POSITIVE);
            // Shrunk towards independence, as a few blocks estimate it poorly.
            if a == b {
                1.0
            } else {
                raw * blocks.len() as f64 / (blocks.len() + 20 * parts) as f64
            }
        });
        let step_in = |series: &DVector<f64>, index: usize| {
            fits[0].0.fit(&series.select_rows(&blocks)).coefficients[index]
        };

        let size = self.signals.size;
        let step = |(index, edge): (usize, &Edge)| {
            let sigma = DVector::from_fn(parts, |p, _| {
                (noise[p] * fits[p].0.covariance[(index, index)]).sqrt()
            });
            let mut covariance = correlation.component_mul(&(&sigma * sigma.transpose()));
            covariance[(0, 0)] += self
                .corrections
                .iter()
                .map(|(effect, share)| (share * step_in(effect, index)).powi(2))
                .sum::<f64>();
            // A step of the thermometer's that was left in may be the pipe's or its own.
            let thermal = self
                .thermal
                .as_ref()
                .map_or(0.0, |effect| step_in(effect, index));
            let by_chance = |effect: &DVector<f64>| {
                white_noise(effect.as_slice()) * fits[0].0.covariance[(index, index)]
            };
            if self
                .thermal
                .as_ref()
                .is_some_and(|effect| thermal * thermal > 16.0 * by_chance(effect))
            {
                covariance[(0, 0)] += thermal * thermal;
            }
            covariance += DMatrix::identity(parts, parts) * self.signals.unevenness.powi(2);
            let mut change = DVector::from_fn(parts, |p, _| fits[p].1.coefficients[index]);
            // From a step in ln(scale) to one relative to the new scale, as the shapes' steps are.
            change[0] = -size * (-change[0] / size).exp_m1();
            Step {
                time: self.signals.times[edge.start] - 0.5 * self.signals.block,
                change,
                covariance,
                metered: self.signals.from_flow.is_some(),
                thermal,
            }
        };
        Some(edges.iter().enumerate().map(step).collect())
    }
}

fn column(blocks: &[usize], value: impl Fn(usize) -> f64) -> DVector<f64> {
    DVector::from_iterator(blocks.len(), blocks.iter().map(|k| value(*k)))
}
