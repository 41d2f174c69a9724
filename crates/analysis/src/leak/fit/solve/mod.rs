//! Fits one explanation to one change of the readings, by Gauss-Newton steps.
//!
//! What is not known of the sensors and the pipe is linear in the change, so it is integrated out: it adds to the
//! covariance. The ends are unknowns with bounds, since any pump and any outlet lie between a held flow and a held head.

mod errors;
mod linear;

use errors::law_for;
use linear::Linear;
use nalgebra::{DMatrix, DVector};

use super::baseline::Baseline;
use super::model::{Departure, Flow, Hole, Model, State};
use super::priors::{self, Law};

/// A change of each sensor's reading, with the covariance of its noise and drift.
#[derive(Clone)]
pub(super) struct Observed {
    pub(super) change: DVector<f64>,
    pub(super) covariance: DMatrix<f64>,
    /// What the temperature did to ln(friction), and the error of that.
    pub(super) friction: (f64, f64),
    /// How much the sections' frictions may have changed apart from each other.
    pub(super) uneven: f64,
    /// Whether it took minutes.
    pub(super) is_slow: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Place {
    At(f64),
    /// Anywhere between two places.
    Within(f64, f64),
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Cause {
    /// The pump, or something beyond the outlet.
    Ends,
    /// Its viscosity, along the whole line.
    Liquid,
    Leaks(Vec<Place>),
    /// A leak that was open in the baseline gets smaller.
    Sealed(Place),
    /// The state's hole of this number grows or shrinks.
    Resized(usize),
    /// In the section of this number.
    Closes(usize),
    Clears(usize),
    /// The sensor of this number.
    Shifts(usize),
}

// The unknowns. A cause's own come last.
const OUTFLOW: usize = 0;
const OUTLET: usize = 1;
const FRICTION: usize = 2;
const EXPONENT: usize = 3;
const RECOVERY: usize = 4;
const OWN: usize = 5;

/// A bound that is broken by this much costs 1.
const STIFFNESS: f64 = 3e-5;
/// Which of the ends' bounds is that of the inlet's pressure.
const INLET_BOUND: usize = 1;
/// The error of an unknown that nothing is believed of.
const FREE: f64 = 30.0;
const NUDGE: f64 = 1e-6;

#[derive(Clone)]
pub(super) struct Solution {
    /// χ², with the priors of the unknowns.
    pub(super) misfit: f64,
    /// The same, with the cost of a coincidence if the ends changed too.
    pub(super) score: f64,
    pub(super) ends_changed: bool,
    unknowns: DVector<f64>,
    /// The size of each leak or of whatever else the cause has, with its error.
    pub(super) sizes: Vec<(f64, f64)>,
    pub(super) state: State,
    /// The readings' weights in what this leaves unexplained.
    pub(super) leftover: DVector<f64>,
}

pub(super) struct Problem<'a> {
    pub(super) baseline: &'a Baseline,
    pub(super) model: &'a Model,
    pub(super) observed: &'a Observed,
    pub(super) before: State,
    was: Flow,
    law: Law,
    /// The pipe's friction before the change, which is the unit of the unknown pressures.
    pub(super) unit: f64,
    /// Multiplies the errors of the model.
    leniency: f64,
    /// Whether the share of pressure that is regained past a leak is an unknown.
    pub(super) seeks_recovery: bool,
    /// Which sections each sensor reads.
    incidence: DMatrix<f64>,
    /// Where every search starts: the ends as they would be with no fault.
    start: DVector<f64>,
}

impl<'a> Problem<'a> {
    /// Also gives the solution in which only the ends change.
    pub(super) fn new(
        baseline: &'a Baseline,
        state: &State,
        observed: &'a Observed,
        leniency: f64,
    ) -> Option<(Self, Solution)> {
        let model = &baseline.model;
        let mut before = state.clone();
        let inflow = model.work_out(state).inflow;
        let (law, is_transitional) = law_for(model, inflow, observed);
        before.departure = Departure {
            about: inflow.max(0.01),
            exponent: 0.0,
            is_transitional,
        };
        let was = model.work_out(&before);
        let reads = |sensor: usize, section: usize| {
            f64::from(model.is_read_by(section, model.sensors[sensor].reads))
        };
        let mut problem = Self {
            baseline,
            model,
            observed,
            unit: was.losses.iter().sum::<f64>().abs().max(1.0),
            before,
            was,
            law,
            leniency,
            seeks_recovery: false,
            incidence: DMatrix::from_fn(model.sensors.len(), model.sections.len(), reads),
            start: DVector::zeros(OWN),
        };
        problem.start[FRICTION] = observed.friction.0;
        let ends = problem.solve(&Cause::Ends)?;
        // A large fault would pull the exponent and the friction far from where they belong.
        problem
            .start
            .rows_mut(0, FRICTION)
            .copy_from(&ends.unknowns.rows(0, FRICTION));
        Some((problem, ends))
    }

    pub(super) fn solve(&self, cause: &Cause) -> Option<Solution> {
        let free = self.converge(cause, self.first_guess(cause), false)?;
        if free.ends_changed {
            let cost = if self.observed.is_slow {
                priors::SLOW_COINCIDENCE
            } else {
                priors::COINCIDENCE
            };
            let bound = self.converge(cause, free.unknowns.clone(), true);
            let free = Solution {
                score: free.misfit + cost,
                ..free
            };
            return Some(
                bound
                    .filter(|bound| bound.score < free.score)
                    .unwrap_or(free),
            );
        }
        Some(free)
    }

    /// The error of the size of a small leak at a place, whatever the ends do.
    pub(super) fn error_of_leak(&self, at: f64) -> Option<f64> {
        let cause = Cause::Leaks(vec![Place::At(at)]);
        let mut unknowns = self.first_guess(&cause);
        unknowns[OWN] = 0.0;
        let linear = self.linearise(&cause, &unknowns)?;
        let covariance = linear.slopes.tr_mul(&linear.slopes).cholesky()?.inverse();
        Some(covariance[(OWN, OWN)].sqrt())
    }

    fn first_guess(&self, cause: &Cause) -> DVector<f64> {
        /// A leak that is shared between two places needs some flow to have a place at all.
        const SOME: f64 = 2e-3;
        let own: usize = owned(cause).iter().sum();
        let first = if matches!(cause, Cause::Leaks(_) | Cause::Sealed(_)) {
            SOME
        } else {
            0.0
        };
        self.start.clone().resize_vertically(OWN + own, first)
    }

    fn converge(
        &self,
        cause: &Cause,
        mut unknowns: DVector<f64>,
        holds_ends: bool,
    ) -> Option<Solution> {
        const MOST_STEPS: usize = 12;
        let mut last = f64::INFINITY;
        for round in 1.. {
            let linear = self.linearise(cause, &unknowns)?;
            let (step, misfit) = linear.step(if holds_ends {
                linear.bounds.len()
            } else {
                linear.of_cause
            })?;
            // Friction is far from straight over a larger change of flow.
            let largest = step
                .rows(OWN, step.len() - OWN)
                .iter()
                .fold(step[OUTFLOW].abs(), |most, own| most.max(own.abs()));
            let is_whole = largest <= 0.5 || matches!(cause, Cause::Shifts(_));
            unknowns += &step * if is_whole { 1.0 } else { 0.5 / largest };
            let has_settled = is_whole && (misfit - last).abs() < 0.05 + 0.01 * misfit;
            last = misfit;
            if has_settled || round == MOST_STEPS {
                let bounds = &linear.bounds + &linear.bound_slopes * &step;
                let ends_changed = !holds_ends
                    && bounds
                        .iter()
                        .skip(linear.of_cause)
                        .any(|bound| *bound < -0.3);
                let left = (&linear.residuals - &linear.slopes * &step)
                    .rows(0, self.model.sensors.len())
                    .into_owned();
                return Some(Solution {
                    misfit,
                    score: misfit,
                    ends_changed,
                    sizes: sizes(cause, &unknowns, &linear)?,
                    state: self.state(cause, &unknowns),
                    leftover: linear.whitener.tr_mul(&left),
                    unknowns,
                })
                .filter(|solution| solution.misfit.is_finite() && is_whole);
            }
        }
        None
    }

    fn state(&self, cause: &Cause, unknowns: &DVector<f64>) -> State {
        let mut state = self.before.clone();
        state.outflow += unknowns[OUTFLOW];
        state.outlet += unknowns[OUTLET] * self.unit;
        state.friction *= unknowns[FRICTION].exp();
        state.departure.exponent = unknowns[EXPONENT];
        if self.seeks_recovery {
            state.recovery = unknowns[RECOVERY];
        }
        let mut own = unknowns.iter().skip(OWN).copied();
        let mut next = || own.next().unwrap_or(0.0);
        let mut hole = |place: &Place, sign: f64| {
            let (at, flow) = match *place {
                Place::At(at) => (at, next()),
                // A leak acts as two would at the ends, which share its flow by the lever rule.
                Place::Within(from, to) => {
                    let [first, second] = [next(), next()];
                    let share = Some(second / (first + second)).filter(|share| share.is_finite());
                    (
                        from + share.unwrap_or(0.5).clamp(0.0, 1.0) * (to - from),
                        first + second,
                    )
                }
            };
            Hole {
                at,
                spread: priors::TAPE * self.model.pipe.length,
                flow: sign * flow,
                pressure: None,
            }
        };
        match cause {
            Cause::Ends | Cause::Liquid | Cause::Shifts(_) => {}
            Cause::Leaks(places) => state
                .holes
                .extend(places.iter().map(|place| hole(place, 1.0))),
            Cause::Sealed(place) => state.holes.push(hole(place, -1.0)),
            Cause::Resized(index) => {
                let added = Hole {
                    flow: unknowns[OWN],
                    pressure: None,
                    ..state.holes[*index]
                };
                state.holes.push(added);
            }
            Cause::Closes(section) => state.restrictions[*section] += unknowns[OWN] * self.unit,
            Cause::Clears(section) => state.restrictions[*section] -= unknowns[OWN] * self.unit,
        }
        state
    }

    /// The state with one unknown a little larger. A leak of no size has no place, so its end gets a leak of its own.
    fn nudged(
        &self,
        cause: &Cause,
        unknowns: &DVector<f64>,
        unknown: usize,
    ) -> (DVector<f64>, State) {
        let mut nudged = unknowns.clone();
        nudged[unknown] += NUDGE;
        let (places, flow) = match cause {
            Cause::Leaks(places) => (&places[..], NUDGE),
            Cause::Sealed(place) => (std::slice::from_ref(place), -NUDGE),
            _ => (&[][..], 0.0),
        };
        let mut ends = places.iter().flat_map(|place| match *place {
            Place::At(_) => vec![None],
            Place::Within(from, to) => vec![Some(from), Some(to)],
        });
        let Some(at) = unknown.checked_sub(OWN).and_then(|own| ends.nth(own)?) else {
            let state = self.state(cause, &nudged);
            return (nudged, state);
        };
        let mut state = self.state(cause, unknowns);
        state.holes.push(Hole {
            at,
            spread: 0.0,
            flow,
            pressure: None,
        });
        (nudged, state)
    }

    /// The predicted change of the readings, the bounds, and how many of those are the cause's own.
    fn predict(
        &self,
        cause: &Cause,
        (unknowns, state): (&DVector<f64>, &State),
        grows: bool,
    ) -> (Flow, DVector<f64>, Vec<f64>, usize) {
        let flow = self.model.work_out(state);
        let mut change = &flow.readings - &self.was.readings;
        let mut bounds = Vec::with_capacity(10);
        if self.seeks_recovery {
            bounds.extend([unknowns[RECOVERY], 1.0 - unknowns[RECOVERY]]);
        }
        match cause {
            Cause::Shifts(sensor) => change[*sensor] += unknowns[OWN] * self.unit_of(*sensor),
            Cause::Resized(_) => {}
            _ => bounds.extend(unknowns.iter().skip(OWN)),
        }
        if let Cause::Clears(section) = cause {
            bounds.push(self.clearable(*section) / self.unit - unknowns[OWN]);
        }
        let of_cause = bounds.len();
        let inflow = flow.inflow - self.was.inflow;
        let inlet = (flow.pressures[0] - self.was.pressures[0]) / self.unit;
        let [outflow, outlet] = [unknowns[OUTFLOW], unknowns[OUTLET]];
        // A pump gives less head for more flow. An outlet takes more pressure for more flow, and at most as its square.
        let steepest = 2.0 * (self.before.outlet.max(0.0) + priors::SUCTION)
            / self.unit
            / self.before.outflow.max(0.01);
        let passive = |[draws, delivers]: [f64; 2]| {
            let slack = if self.model.has_level() {
                steepest * outflow - outlet
            } else {
                outflow
            };
            [
                draws * inflow,
                -draws * inlet,
                delivers * outlet,
                delivers * slack,
            ]
        };
        match cause {
            Cause::Ends | Cause::Liquid => {}
            Cause::Leaks(_) => bounds.extend(passive([1.0, -1.0])),
            Cause::Resized(_) if grows => bounds.extend(passive([1.0, -1.0])),
            Cause::Sealed(_) | Cause::Resized(_) => bounds.extend(passive([-1.0, 1.0])),
            Cause::Closes(_) => bounds.extend(passive([-1.0, -1.0])),
            Cause::Clears(_) => bounds.extend(passive([1.0, 1.0])),
            Cause::Shifts(_) => bounds.extend([outflow, -outflow, outlet, -outlet]),
        }
        (flow, change, bounds, of_cause)
    }

    /// The unit of a sensor's shift.
    pub(super) fn unit_of(&self, sensor: usize) -> f64 {
        if self.model.sensors[sensor].reads.is_flow() {
            1.0
        } else {
            self.unit
        }
    }

    /// The drop of a restriction that the baseline shows in a section, or that has come since.
    pub(super) fn known_restriction(&self, section: usize) -> f64 {
        self.model.sections[section].spare * self.was.losses[section]
            + self.before.restrictions[section].max(0.0)
    }

    /// The same, with one that is too small to show.
    fn clearable(&self, section: usize) -> f64 {
        let hidden = priors::AS_DESCRIBED
            + 3.0 * self.model.sections[section].error
            + self.model.shared_error;
        1.1 * self.known_restriction(section) + hidden * self.was.losses[section]
    }

    fn linearise(&self, cause: &Cause, unknowns: &DVector<f64>) -> Option<Linear> {
        let count = unknowns.len();
        let sensors = self.model.sensors.len();
        let grows = unknowns.get(OWN).is_some_and(|own| *own >= 0.0);
        let state = self.state(cause, unknowns);
        let (flow, change, bounds, of_cause) = self.predict(cause, (unknowns, &state), grows);
        let mut slopes = DMatrix::zeros(sensors, count);
        let mut bound_slopes = DMatrix::zeros(bounds.len(), count);
        for unknown in (0..count).filter(|unknown| *unknown != RECOVERY || self.seeks_recovery) {
            let (nudged, state) = self.nudged(cause, unknowns, unknown);
            let (_, moved, moved_bounds, _) = self.predict(cause, (&nudged, &state), grows);
            slopes.set_column(unknown, &((moved - &change) / NUDGE));
            for (row, (moved, bound)) in moved_bounds.iter().zip(&bounds).enumerate() {
                bound_slopes[(row, unknown)] = (moved - bound) / NUDGE / STIFFNESS;
            }
        }
        let (covariance, of_drop) = self.covariance(&state, &flow, &change);
        let mut bounds = DVector::from_vec(bounds) / STIFFNESS;
        if !matches!(cause, Cause::Ends | Cause::Liquid | Cause::Shifts(_)) {
            // The inlet's pressure is known only as well as the whole drop is.
            let softness = (of_drop.sqrt() / self.unit / STIFFNESS).max(1.0);
            bounds[of_cause + INLET_BOUND] /= softness;
            bound_slopes
                .row_mut(of_cause + INLET_BOUND)
                .unscale_mut(softness);
        }
        let lower = covariance.cholesky()?.unpack();
        let whitener = lower.solve_lower_triangular(&DMatrix::identity(sensors, sensors))?;
        let mut residuals =
            (&whitener * (&self.observed.change - change)).resize_vertically(sensors + count, 0.0);
        let mut slopes = (&whitener * slopes).resize_vertically(sensors + count, 0.0);
        for unknown in 0..count {
            let (mean, error) = self.prior(cause, unknown);
            residuals[sensors + unknown] = (mean - unknowns[unknown]) / error;
            slopes[(sensors + unknown, unknown)] = error.recip();
        }
        Some(Linear {
            residuals,
            slopes,
            bounds,
            bound_slopes,
            of_cause,
            whitener,
        })
    }

    fn prior(&self, cause: &Cause, unknown: usize) -> (f64, f64) {
        match (unknown, cause) {
            (FRICTION, Cause::Liquid) => (self.observed.friction.0, priors::NEW_LIQUID.1),
            (FRICTION, _) => (
                self.observed.friction.0,
                self.observed.friction.1.max(priors::STEADY_FRICTION),
            ),
            (EXPONENT, _) => (
                0.0,
                (self.leniency * self.law.exponent).min(priors::TRANSITIONAL.exponent),
            ),
            (RECOVERY, _) => (0.0, priors::RECOVERY),
            (OWN.., Cause::Leaks(_) | Cause::Sealed(_) | Cause::Resized(_)) => {
                (0.0, priors::LEAK_SIZE)
            }
            _ => (0.0, FREE),
        }
    }
}

/// How many unknowns each of a cause's sizes has.
fn owned(cause: &Cause) -> Vec<usize> {
    let of_place = |place: &Place| if let Place::At(_) = place { 1 } else { 2 };
    match cause {
        Cause::Ends | Cause::Liquid => Vec::new(),
        Cause::Leaks(places) => places.iter().map(of_place).collect(),
        Cause::Sealed(place) => vec![of_place(place)],
        _ => vec![1],
    }
}

/// Their errors leave the bounds out, since a bound holds an unknown from one side only. The recovery is held, because
/// another one acts as another place does.
fn sizes(cause: &Cause, unknowns: &DVector<f64>, linear: &Linear) -> Option<Vec<(f64, f64)>> {
    let mut normal = linear.slopes.tr_mul(&linear.slopes);
    normal[(RECOVERY, RECOVERY)] += STIFFNESS.powi(-2);
    let covariance = normal.cholesky()?.inverse();
    let mut first = OWN;
    let size = |count: usize| {
        let size = unknowns.rows(first, count).sum();
        let variance = covariance.view((first, first), (count, count)).sum();
        first += count;
        (size, variance.max(0.0).sqrt())
    };
    Some(owned(cause).into_iter().map(size).collect())
}
