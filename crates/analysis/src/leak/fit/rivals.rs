//! Fits every rival explanation to one change of the readings, and says which of them the readings leave standing.

use nalgebra::DVector;
use statrs::distribution::{ChiSquared, ContinuousCDF};

use super::baseline::Baseline;
use super::model::{Reads, State};
use super::priors;
use super::scan::{HOPELESS, Located, Profile, stretches};
use super::solve::{Cause, Observed, Place, Problem, Solution};

#[derive(Clone)]
pub(super) struct Rival {
    pub(super) cause: Cause,
    pub(super) solution: Solution,
    /// Its score with all its costs, and the probability that follows from those of all the rivals.
    cost: f64,
    pub(super) probability: f64,
    pub(super) leaks: Vec<Located>,
    /// The size of a restriction in Pa, of a shift in the sensor's unit, or of a change of a leak.
    pub(super) by: f64,
}

impl Rival {
    fn new(cause: Cause, solution: Solution, cost: f64) -> Self {
        Self {
            cause,
            cost: solution.score + cost,
            probability: 0.0,
            leaks: Vec::new(),
            by: solution.sizes.first().map_or(0.0, |(size, _)| *size),
            solution,
        }
    }

    /// Whether the line loses more than it did.
    pub(super) fn is_loss(&self) -> bool {
        match self.cause {
            Cause::Leaks(_) => true,
            Cause::Resized(_) => self.by > 0.0,
            _ => false,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Outcome {
    /// The first rival is a loss, and all the others together are unlikely.
    Loss,
    /// The first rival is no loss, and a loss is unlikely.
    NoLoss,
    /// A loss and something else both fit.
    Tie,
    NothingFits,
}

pub(super) struct Explanation {
    pub(super) outcome: Outcome,
    /// The likeliest first.
    pub(super) rivals: Vec<Rival>,
    /// Whether the errors of the model had to be taken as larger than usual.
    pub(super) is_lenient: bool,
    /// The smallest leak midway that this change could not have hidden.
    pub(super) detectable: f64,
    /// The readings' weights in what a change at the ends does not explain.
    pub(super) leftover: DVector<f64>,
}

impl Explanation {
    pub(super) fn best(&self) -> &Rival {
        &self.rivals[0]
    }
}

/// The χ² that noise exceeds with a given chance.
pub(super) fn chi_squared_limit(freedom: usize, chance: f64) -> f64 {
    ChiSquared::new(freedom.max(1) as f64)
        .map_or(f64::INFINITY, |law| law.inverse_cdf(1.0 - chance))
}

/// The smallest leak midway that would show through this noise, in shares of the baseline's flow.
pub(super) fn detectable(problem: &Problem) -> f64 {
    let [first, last] = problem.model.watched();
    let error = problem.error_of_leak(0.5 * (first + last) + 1e-6 * (last - first));
    error.map_or(f64::INFINITY, |error| priors::DETECTABLE * error)
}

/// `None` if the readings fit no real flow at all.
pub(super) fn explain(
    baseline: &Baseline,
    state: &State,
    observed: &Observed,
) -> Option<Explanation> {
    let strict = explain_with(baseline, state, observed, 1.0)?;
    if strict.outcome != Outcome::NothingFits {
        return Some(strict);
    }
    let lenient = explain_with(baseline, state, observed, priors::LENIENCY);
    Some(
        lenient
            .filter(|lenient| lenient.outcome != Outcome::NothingFits)
            .unwrap_or(strict),
    )
}

fn explain_with(
    baseline: &Baseline,
    state: &State,
    observed: &Observed,
    leniency: f64,
) -> Option<Explanation> {
    let (mut problem, ends) = Problem::new(baseline, state, observed, leniency)?;
    let leftover = ends.leftover.clone();
    let detectable = detectable(&problem);
    // No fault can win back its cost from a smaller misfit.
    let is_settled = ends.misfit
        < if state.holes.is_empty() {
            priors::FAULT - 5.0
        } else {
            priors::RESIZING - 3.0
        };
    let mut rivals = vec![Rival::new(Cause::Ends, ends, 0.0)];
    if !is_settled {
        rivals.extend(other_faults(&problem));
        let best = |rivals: &[Rival]| {
            rivals
                .iter()
                .map(|rival| rival.cost)
                .fold(f64::MAX, f64::min)
        };
        let one = one_leak(&mut problem, best(&rivals));
        let of_place = one
            .as_ref()
            .map_or(0.0, |one| one.cost - one.solution.score - priors::FAULT);
        rivals.extend(one);
        // With larger errors, two leaks fit almost anything.
        if leniency == 1.0 {
            rivals.extend(two_leaks(&mut problem, of_place, best(&rivals)));
        }
    }
    rivals.sort_by(|a, b| a.cost.total_cmp(&b.cost));
    let least = rivals[0].cost;
    let total: f64 = rivals
        .iter()
        .map(|rival| (-0.5 * (rival.cost - least)).exp())
        .sum();
    for rival in &mut rivals {
        rival.probability = (-0.5 * (rival.cost - least)).exp() / total;
    }
    let of_loss: f64 = rivals
        .iter()
        .filter(|rival| rival.is_loss())
        .map(|rival| rival.probability)
        .sum();
    let freedom = baseline.model.freedom();
    let outcome = match of_loss {
        _ if rivals[0].solution.misfit > chi_squared_limit(freedom, priors::MISFIT) => {
            Outcome::NothingFits
        }
        _ if of_loss > priors::SURE && rivals[0].is_loss() => Outcome::Loss,
        _ if of_loss < 1.0 - priors::SURE => Outcome::NoLoss,
        _ => Outcome::Tie,
    };
    Some(Explanation {
        outcome,
        rivals,
        is_lenient: leniency > 1.0,
        detectable,
        leftover,
    })
}

/// The cost of a fault's being in a stretch.
fn cost_of_stretch(problem: &Problem, from: f64, to: f64) -> f64 {
    let [first, last] = problem.model.watched();
    -2.0 * ((to - from) / (last - first)).clamp(0.05, 1.0).ln()
}

/// All the faults but a new leak.
fn other_faults(problem: &Problem) -> Vec<Rival> {
    let model = problem.model;
    let mut causes: Vec<(Cause, f64, f64)> = Vec::new();
    causes.extend(
        problem
            .observed
            .is_slow
            .then_some((Cause::Liquid, priors::NEW_LIQUID.0, 1.0)),
    );
    let open = problem
        .before
        .holes
        .iter()
        .enumerate()
        .filter(|(_, hole)| hole.flow > 0.0);
    causes.extend(open.map(|(index, _)| (Cause::Resized(index), priors::RESIZING, 1.0)));
    for (index, sensor) in model.sensors.iter().enumerate() {
        let cost = if sensor.reads.is_flow() {
            priors::METER_SHIFT
        } else {
            priors::TAP_SHIFT
        };
        causes.push((
            Cause::Shifts(index),
            priors::FAULT + cost,
            problem.unit_of(index),
        ));
    }
    for (index, section) in model.sections.iter().enumerate() {
        let is_past = |reads: Reads| !reads.is_flow() && reads.places()[1] >= section.to;
        let is_measured = model
            .sensors
            .iter()
            .any(|sensor| model.is_read_by(index, sensor.reads))
            && model.sensors.iter().any(|sensor| is_past(sensor.reads));
        if is_measured {
            let cost = priors::FAULT + cost_of_stretch(problem, section.from, section.to);
            let clearing = if problem.known_restriction(index) > 0.0 {
                priors::FAULT + priors::RESTRICTION
            } else {
                cost + priors::HIDDEN_RESTRICTION
            };
            causes.push((
                Cause::Closes(index),
                cost + priors::RESTRICTION,
                problem.unit,
            ));
            causes.push((Cause::Clears(index), clearing, problem.unit));
        }
    }
    for [from, to] in stretches(model) {
        let cost = priors::FAULT + priors::HIDDEN_RESTRICTION + cost_of_stretch(problem, from, to);
        causes.push((Cause::Sealed(Place::Within(from, to)), cost, 1.0));
    }
    let rival = |(cause, cost, unit): (Cause, f64, f64)| {
        let solution = problem.solve(&cause)?;
        let rival = Rival::new(cause, solution, cost);
        Some(Rival {
            by: rival.by * unit,
            ..rival
        })
    };
    causes.into_iter().filter_map(rival).collect()
}

/// The best leaks in some stretches, one in each.
struct Trial {
    stretches: Vec<[f64; 2]>,
    cause: Cause,
    solution: Solution,
}

impl Trial {
    fn new(problem: &Problem, stretches: Vec<[f64; 2]>) -> Option<Self> {
        let cause = Cause::Leaks(
            stretches
                .iter()
                .map(|[from, to]| Place::Within(*from, *to))
                .collect(),
        );
        Some(Self {
            solution: problem.solve(&cause)?,
            stretches,
            cause,
        })
    }

    fn part(&self, leak: usize) -> ([f64; 2], f64) {
        let holes = &self.solution.state.holes;
        (
            self.stretches[leak],
            holes[holes.len() - self.stretches.len() + leak].at,
        )
    }
}

/// `best` is the lowest cost so far.
fn one_leak(problem: &mut Problem, best: f64) -> Option<Rival> {
    let choices = stretches(problem.model)
        .into_iter()
        .map(|stretch| vec![stretch])
        .collect();
    leaks(problem, choices, [priors::FAULT, 0.0], best)
}

/// Two leaks can hide one, so their places cost at least `of_place`, which is that of one.
fn two_leaks(problem: &mut Problem, of_place: f64, best: f64) -> Option<Rival> {
    let cost = priors::FAULT + priors::SECOND_LEAK;
    if best < cost + of_place - 1.0 {
        return None;
    }
    let all = stretches(problem.model);
    let pairs =
        (0..all.len()).flat_map(|first| (first + 1..all.len()).map(move |second| [first, second]));
    leaks(
        problem,
        pairs
            .map(|pair| pair.map(|index| all[index]).to_vec())
            .collect(),
        [cost, of_place],
        best,
    )
}

/// So many leaks as each choice has stretches.
fn leaks(
    problem: &mut Problem,
    choices: Vec<Vec<[f64; 2]>>,
    [cost, least_of_place]: [f64; 2],
    best: f64,
) -> Option<Rival> {
    let is_recovery_unknown = problem.model.pipe.pressure_recovery.is_none();
    problem.seeks_recovery = is_recovery_unknown;
    let mut trials: Vec<Trial> = choices
        .into_iter()
        .filter_map(|choice| Trial::new(problem, choice))
        .collect();
    trials.sort_by(|a, b| a.solution.score.total_cmp(&b.solution.score));
    let least = trials.first()?.solution.score;
    trials.retain(|trial| trial.solution.score < least + HOPELESS);
    let first = &trials[0];
    let count = first.stretches.len();
    let of_stretches: f64 = first
        .stretches
        .iter()
        .map(|[from, to]| cost_of_stretch(problem, *from, *to))
        .sum();
    let mut rival = Rival::new(
        first.cause.clone(),
        first.solution.clone(),
        cost + of_stretches.max(least_of_place),
    );
    if rival.cost > best + HOPELESS / count as f64 {
        problem.seeks_recovery = false;
        return Some(rival);
    }
    let mut of_places = 0.0;
    let mut lowest = least;
    for leak in 0..count {
        let mut parts: Vec<([f64; 2], f64)> = Vec::new();
        let mut others: Vec<Place> = Vec::new();
        for trial in &trials {
            if parts
                .iter()
                .all(|(stretch, _)| *stretch != trial.stretches[leak])
            {
                parts.push(trial.part(leak));
            }
            let other = trial
                .stretches
                .get(1 - leak)
                .map(|[from, to]| Place::Within(*from, *to));
            others.extend(other.filter(|other| !others.contains(other)));
        }
        parts.sort_by(|a, b| a.1.total_cmp(&b.1));
        problem.seeks_recovery = is_recovery_unknown;
        let profile = Profile::of(problem, &parts, &others);
        problem.seeks_recovery = false;
        let profile = profile?;
        let plain = is_recovery_unknown
            .then(|| Profile::of(problem, &parts, &others))
            .flatten();
        rival
            .leaks
            .push(profile.locate(plain.as_ref(), problem.model));
        of_places += profile.cost_of_place();
        lowest = lowest.min(profile.least);
    }
    rival.cost = cost + lowest + least_of_place.max(of_places);
    rival.solution.score = lowest;
    let placed = problem.solve(&Cause::Leaks(
        rival.leaks.iter().map(|leak| Place::At(leak.at)).collect(),
    ));
    rival.solution.misfit -= least - lowest;
    if let Some(placed) = placed {
        rival.solution.state = placed.state;
    }
    Some(rival)
}
