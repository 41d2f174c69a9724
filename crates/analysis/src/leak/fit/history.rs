//! Goes through a record's changes in order, and has each one explained.

use std::ops::Range;

use nalgebra::DVector;

use super::baseline::Baseline;
use super::changes::{Change, Changes};
use super::ledger::{Ledger, When};
use super::model::State;
use super::observed::Circumstances;
use super::priors;
use super::rivals::{self, Explanation, Outcome, explain};
use super::solve::{Cause, Observed, Problem};
use super::table::Table;
use crate::leak::prepare::fronts::Fronts;
use crate::leak::{Evidence, Leak, Undecided, details};

/// The model is not trusted once the flow has changed by more than this factor.
const MOST_CHANGE_OF_FLOW: f64 = 5.0;

pub(super) struct History<'a> {
    table: &'a Table,
    changes: &'a Changes<'a>,
    baseline: &'a Baseline,
    fronts: &'a Fronts,
    /// The time at which the baseline was joined on, if it is from another recording.
    splice: Option<f64>,
    evidence: &'a mut Evidence,
    ledger: Ledger<'a>,
    /// The part of the slow remainder that has been entered in the ledger.
    entered: DVector<f64>,
    /// While the flow is too far from the baseline's: the last block before that, and the change since.
    away: Option<(usize, Change)>,
    doubt: Option<Undecided>,
    /// The largest leak that any change could have hidden.
    detectable: f64,
}

impl<'a> History<'a> {
    pub(super) fn new(
        table: &'a Table,
        changes: &'a Changes<'a>,
        baseline: &'a Baseline,
        fronts: &'a Fronts,
        splice: Option<f64>,
        evidence: &'a mut Evidence,
    ) -> Self {
        evidence.details.changes = Some(Vec::new());
        Self {
            table,
            changes,
            baseline,
            fronts,
            splice,
            evidence,
            ledger: Ledger::new(baseline),
            entered: DVector::zeros(table.sensors.len()),
            away: None,
            doubt: None,
            detectable: 0.0,
        }
    }

    /// The record's drift as the model gives it, if that is plain and the pump and the temperature explain it.
    pub(super) fn known_drift(&self) -> Option<DVector<f64>> {
        /// As χ².
        const PLAIN: f64 = 50.0;
        let last = (0..self.table.rows.len()).rfind(|block| self.changes.is_used(*block))?;
        let Change { by, covariance, .. } = self.changes.remainder(last);
        let is_plain = by.dot(&covariance.cholesky()?.solve(&by)) > PLAIN;
        let (state, _) = self
            .drifted(last)
            .ok()
            .filter(|(_, misfit)| is_plain && *misfit < priors::FAULT)?;
        let [now, then] = [&state, &self.baseline.state]
            .map(|state| self.baseline.model.work_out(state).readings);
        Some(
            (now - then)
                .rows(0, by.len())
                .component_div(&self.baseline.scales),
        )
    }

    /// Gives the leaks, and the first thing that may be one too.
    pub(super) fn follow(mut self) -> Result<(Vec<Leak>, Option<Undecided>), Undecided> {
        let changes = self.changes;
        let reference = changes.reference();
        let mut level = self.table.baseline..self.table.rows.len();
        let mut longest = 0..0;
        let mut examined = 0;
        for step in changes
            .steps
            .iter()
            .filter(|step| step.start >= reference.end)
        {
            if self.away.is_none() {
                level.end = step.start;
                examined += level.len();
                longest = std::cmp::max_by_key(longest, level.clone(), ExactSizeIterator::len);
            }
            self.take_step(step)?;
            if self.away.is_none() {
                level = step.end..self.table.rows.len();
            }
        }
        longest = std::cmp::max_by_key(longest, level.clone(), ExactSizeIterator::len);
        if let Some(last) = (self.table.baseline..level.end).rfind(|block| changes.is_used(*block))
        {
            self.take_remainder(last)?;
        }
        for upset in changes
            .upsets
            .iter()
            .filter(|upset| upset.end > self.table.baseline)
        {
            self.take_upset(upset);
        }
        let middle = (longest.start.midpoint(longest.end)..longest.end)
            .find_map(|block| changes.unseen_step(block));
        if let Some(change) = middle {
            let observed = self.observe(&change, 0.0, 0.0);
            let problem = Problem::new(self.baseline, &self.baseline.state, &observed, 1.0);
            self.detectable = problem
                .map_or(f64::INFINITY, |(problem, _)| rivals::detectable(&problem))
                .max(self.detectable);
        }
        self.evidence.detectable_fraction =
            Some(self.detectable).filter(|detectable| *detectable > 0.0);
        if self.away.is_some() {
            let time = self.table.time(level.end as f64);
            if 2 * examined < self.table.rows.len() - self.table.baseline
                && self.ledger.leaks.is_empty()
            {
                return Err(self.doubt.unwrap_or(if examined < 10 {
                    Undecided::FlowStops
                } else {
                    Undecided::StoppedAt(time)
                }));
            }
            self.evidence.note(format!("the flow stopped or changed more than fivefold at {time:.0} s, and the rest was not examined"));
        }
        Ok((self.ledger.leaks, self.doubt))
    }

    fn observe(&self, change: &Change, from: f64, to: f64) -> Observed {
        /// In seconds, between two recordings.
        const APART: f64 = 1800.0;
        /// The error of each section's friction, over the leak that what is left of a front could at most pass for.
        const OF_FRONT: f64 = 0.12;
        let is_spliced = self
            .splice
            .is_some_and(|splice| from <= splice && splice <= to);
        let circumstances = Circumstances {
            elapsed: if is_spliced {
                APART.max(to - from)
            } else {
                to - from
            },
            hold: self.table.longest_hold(),
            uneven: OF_FRONT * self.fronts.allowance,
        };
        self.baseline.observe(change, circumstances)
    }

    fn remainder(&self, block: usize) -> (Observed, DVector<f64>) {
        let mut change = self.changes.remainder(block);
        let whole = change.by.clone();
        change.by -= &self.entered;
        let [from, to] = [self.changes.origin(), block].map(|block| self.table.time(block as f64));
        (self.observe(&change, from, to), whole)
    }

    /// The ledger's state with the drift up to a block, and the χ² that this drift leaves.
    fn drifted(&self, block: usize) -> Result<(State, f64), Undecided> {
        let (observed, _) = self.remainder(block);
        let (_, ends) = Problem::new(self.baseline, &self.ledger.state, &observed, 1.0)
            .ok_or(Undecided::Absurd)?;
        Ok((ends.state, ends.misfit))
    }

    fn weights(&self, explanation: &Explanation) -> DVector<f64> {
        explanation
            .leftover
            .rows(0, self.table.sensors.len())
            .component_mul(&self.baseline.scales)
    }

    /// A disturbance that left no step may have been a leak that closed again.
    fn take_upset(&mut self, upset: &Range<usize>) {
        let least = self
            .table
            .blocks(
                3f64.max(2.0 * self.table.longest_hold())
                    .max(2.0 * self.baseline.crossing),
            )
            .max(3);
        let Some((middle, change)) = self.changes.within(upset, least) else {
            return;
        };
        let observed = self.observe(&change, 0.0, 0.0);
        let explanation = self
            .drifted(upset.start.saturating_sub(1))
            .ok()
            .and_then(|(state, _)| explain(self.baseline, &state, &observed));
        if let Some(explanation) =
            explanation.filter(|explanation| explanation.outcome == Outcome::Loss)
        {
            let cause = explanation.best().describe(&self.baseline.model);
            self.doubt
                .get_or_insert(Undecided::Brief(self.table.time(middle as f64), cause));
        }
    }

    /// A step that takes the flow too far from the baseline's is kept, and joined with those that bring it back.
    fn take_step(&mut self, step: &Range<usize>) -> Result<(), Undecided> {
        let changes = self.changes;
        let (last, change) = match self.away.take() {
            Some((last, earlier)) => (last, earlier.and(changes.step(step))),
            None => {
                let last = (0..step.start)
                    .rfind(|block| changes.is_used(*block))
                    .unwrap_or(0);
                if last >= self.table.baseline && self.drifted(last)?.1 > priors::FAULT {
                    self.take_growth(last)?;
                }
                (last, changes.step(step))
            }
        };
        let (before, _) = self.drifted(last)?;
        let [from, to] =
            [last, changes.first_after(step)].map(|block| self.table.time(block as f64));
        let observed = self.observe(&change, from, to);
        let is_near = |explanation: &Explanation| {
            let inflow = self
                .baseline
                .model
                .work_out(&explanation.best().solution.state)
                .inflow;
            (MOST_CHANGE_OF_FLOW.recip()..MOST_CHANGE_OF_FLOW).contains(&inflow)
        };
        let Some(explanation) = explain(self.baseline, &before, &observed).filter(is_near) else {
            self.away = Some((last, change));
            return Ok(());
        };
        if explanation.outcome == Outcome::NothingFits {
            self.note_imbalance(&observed, to);
        }
        let weights = match explanation.best().cause {
            Cause::Ends => change.by.component_div(&change.covariance.diagonal()),
            _ => self.weights(&explanation),
        };
        let ramp = changes.ramp_of_step(step, &weights);
        let when = When {
            start: self.table.time(ramp.start),
            end: self.table.time(ramp.end),
            is_gradual: false,
        };
        if explanation.outcome != Outcome::Loss {
            self.detectable = self.detectable.max(explanation.detectable);
        }
        self.enter(explanation, &before, when);
        Ok(())
    }

    fn note_imbalance(&mut self, observed: &Observed, time: f64) {
        let sensors = self.baseline.model.sensors.iter().zip(&observed.change);
        let flows: Vec<f64> = sensors
            .filter(|(sensor, _)| sensor.reads.is_flow())
            .map(|(_, change)| *change)
            .collect();
        if let [inflow, outflow] = flows[..]
            && inflow - outflow > self.baseline.meter_error()
        {
            let lost = 100.0 * (inflow - outflow);
            self.evidence.note(format!(
                "by {time:.0} s, the meters show a new loss of {lost:.1} % of the flow"
            ));
        }
    }

    fn explain_remainder(&self, block: usize) -> Result<(Explanation, DVector<f64>), Undecided> {
        let (observed, whole) = self.remainder(block);
        Ok((
            explain(self.baseline, &self.ledger.state, &observed).ok_or(Undecided::Absurd)?,
            whole,
        ))
    }

    fn when_grown(&self, explanation: &Explanation, last: usize) -> (When, usize) {
        let ramp = self
            .changes
            .ramp_of_remainder(last, &self.weights(explanation));
        let end = ramp.end.min(last as f64 + 1.0);
        let when = When {
            start: self.table.time(ramp.start),
            end: self.table.time(end),
            is_gradual: true,
        };
        (when, (0.5 * (ramp.start + end)) as usize)
    }

    /// Enters a leak that has grown up to a block. Gives the explanation if it is anything else.
    fn take_growth(&mut self, last: usize) -> Result<Option<Explanation>, Undecided> {
        let (mut explanation, whole) = self.explain_remainder(last)?;
        if explanation.outcome != Outcome::Loss {
            return Ok(Some(explanation));
        }
        // Slow swings may look like a leak at one moment. A leak looks like the same leak all the way.
        let (when, halfway) = self.when_grown(&explanation, last);
        let earlier = (halfway..=last)
            .find(|block| self.changes.is_used(*block))
            .unwrap_or(last);
        if !is_on_the_way(&self.explain_remainder(earlier)?.0, &explanation) {
            explanation.outcome = Outcome::NothingFits;
            return Ok(Some(explanation));
        }
        self.entered = whole;
        self.enter(explanation, &self.ledger.state.clone(), when);
        Ok(None)
    }

    fn take_remainder(&mut self, last: usize) -> Result<(), Undecided> {
        /// So many times are tried for a change that came and went.
        const CHECKS: usize = 12;
        let Some(explanation) = self.take_growth(last)? else {
            return Ok(());
        };
        if explanation.detectable > crate::leak::evidence::USELESS {
            self.detectable = self.detectable.max(explanation.detectable);
        }
        if explanation.outcome != Outcome::NoLoss || explanation.best().cause != Cause::Ends {
            let (when, _) = self.when_grown(&explanation, last);
            self.enter(explanation, &self.ledger.state.clone(), when);
            return Ok(());
        }
        let first = self.table.baseline;
        let blocks = (1..CHECKS).map(|check| first + (last - first) * check / CHECKS);
        let misfit = |block: usize| Some((block, self.drifted(block).ok()?.1));
        let worst = blocks
            .filter(|block| self.changes.is_used(*block))
            .filter_map(misfit)
            .max_by(|a, b| a.1.total_cmp(&b.1));
        if let Some((block, _)) =
            worst.filter(|(_, misfit)| *misfit > 2.0 * priors::FAULT && self.entered.amax() == 0.0)
            && self.explain_remainder(block)?.0.outcome != Outcome::NoLoss
        {
            self.doubt
                .get_or_insert(Undecided::CameAndWent(self.table.time(block as f64)));
        }
        Ok(())
    }

    fn enter(&mut self, mut explanation: Explanation, before: &State, when: When) {
        let model = &self.baseline.model;
        // With no place, a second leak looks like the first one's growth. A leak seldom grows in a sudden step.
        let is_new = |rival: &rivals::Rival| {
            matches!(rival.cause, Cause::Leaks(_)) && !rival.leaks.is_empty()
        };
        if !when.is_gradual
            && explanation.best().is_loss()
            && self
                .ledger
                .leaks
                .iter()
                .all(|leak| leak.position_m.is_none())
            && let Some(new) = explanation.rivals.iter().position(is_new)
        {
            explanation.rivals.swap(0, new);
        }
        // What is left of a front blurs a leak so much that a leak which fits far better can still lose by its cost.
        let fits_better = |rival: &rivals::Rival| {
            rival.is_loss()
                && explanation.best().solution.misfit - rival.solution.misfit > priors::SUSPECT
        };
        if self.fronts.allowance > 0.0
            && explanation.outcome == Outcome::NoLoss
            && explanation.rivals.iter().any(fits_better)
        {
            self.doubt.get_or_insert(Undecided::Front(self.fronts.time));
        }
        let summaries: &mut Vec<details::Change> =
            self.evidence.details.changes.get_or_insert_default();
        summaries.push(explanation.summary(model, when));
        let believed = match explanation.doubt(model, when.start) {
            None => {
                explanation
                    .notes(model, when)
                    .into_iter()
                    .for_each(|note| self.evidence.note(note));
                Some(explanation.best())
            }
            Some(doubt) => {
                self.doubt.get_or_insert(doubt);
                explanation.rivals.iter().find(|rival| !rival.is_loss())
            }
        };
        if let Some(rival) = believed {
            self.ledger.enter(rival, before, when);
        }
    }
}

/// Whether an earlier remainder is nothing, or a part of the same loss.
fn is_on_the_way(earlier: &Explanation, later: &Explanation) -> bool {
    let best = earlier.best();
    match (earlier.outcome, &best.leaks[..], &later.best().leaks[..]) {
        (Outcome::NothingFits, ..) => false,
        (Outcome::Loss, [first], [last]) => {
            let slack = 2.0 * first.spread.hypot(last.spread);
            first.places.low - slack < last.places.high
                && last.places.low - slack < first.places.high
        }
        _ => best.kind() != details::CauseKind::LeakShrinks || later.best().leaks.is_empty(),
    }
}
