//! The rival explanations in words, and as the JSON has them.

use super::ledger::When;
use super::model::Model;
use super::rivals::{Explanation, Outcome, Rival};
use super::solve::Cause;
use crate::leak::Undecided;
use crate::leak::details::{self, CauseKind};

impl Rival {
    pub(super) fn kind(&self) -> CauseKind {
        match &self.cause {
            Cause::Ends => CauseKind::Ends,
            Cause::Liquid => CauseKind::Liquid,
            Cause::Leaks(places) if places.len() > 1 => CauseKind::TwoLeaks,
            Cause::Leaks(_) => CauseKind::Leak,
            Cause::Resized(_) if self.by > 0.0 => CauseKind::LeakGrows,
            Cause::Resized(_) | Cause::Sealed(_) => CauseKind::LeakShrinks,
            Cause::Closes(_) | Cause::Clears(_) => CauseKind::Restriction,
            Cause::Shifts(_) => CauseKind::Sensor,
        }
    }

    pub(super) fn describe(&self, model: &Model) -> String {
        let between = |section: usize| {
            format!(
                "between {:.1} m and {:.1} m",
                model.sections[section].from, model.sections[section].to
            )
        };
        let holes = &self.solution.state.holes;
        let near = |from_last: usize| holes[holes.len() - 1 - from_last].at;
        let percent = 100.0 * self.by.abs();
        let is_placed = model.sensors.iter().any(|sensor| !sensor.reads.is_flow());
        match &self.cause {
            Cause::Ends => "a change at the pump or beyond the outlet".to_owned(),
            Cause::Liquid => "a change of friction all along the line".to_owned(),
            Cause::Leaks(places) if places.len() > 1 => {
                format!("two leaks, near {:.0} m and {:.0} m", near(1), near(0))
            }
            Cause::Leaks(_) if is_placed => format!("a leak near {:.0} m", near(0)),
            Cause::Leaks(_) => "a leak".to_owned(),
            Cause::Resized(_) if self.by > 0.0 => {
                format!("a leak that grew by {percent:.2} % of the flow")
            }
            Cause::Resized(_) => format!("a leak that shrank by {percent:.2} % of the flow"),
            Cause::Sealed(_) => {
                format!("a leak of the baseline that shrank by {percent:.2} % of the flow")
            }
            Cause::Closes(section) => format!("a restriction {} that narrowed", between(*section)),
            Cause::Clears(section) => format!("a restriction {} that cleared", between(*section)),
            Cause::Shifts(sensor) => match &model.sensors[*sensor] {
                own if own.reads.is_flow() => {
                    format!("a shift of {} alone, by {:.2} %", own.name, 100.0 * self.by)
                }
                own => format!("a shift of {} alone, by {:.0} Pa", own.name, self.by),
            },
        }
    }
}

impl Explanation {
    /// The best rival that is a loss, or the best that is none.
    fn best_of(&self, is_loss: bool) -> Option<&Rival> {
        self.rivals.iter().find(|rival| rival.is_loss() == is_loss)
    }

    pub(super) fn doubt(&self, model: &Model, time: f64) -> Option<Undecided> {
        match self.outcome {
            Outcome::Loss | Outcome::NoLoss => None,
            Outcome::NothingFits => Some(Undecided::NothingFits(time)),
            Outcome::Tie => {
                let [loss, other] = [true, false]
                    .map(|is_loss| self.best_of(is_loss).map(|rival| rival.describe(model)));
                Some(Undecided::Tie(time, loss?, other?))
            }
        }
    }

    /// What a reader should know of a change that has an explanation.
    pub(super) fn notes(&self, model: &Model, when: When) -> Vec<String> {
        /// A rival that is this likely is named.
        const WORTH_NAMING: f64 = 0.02;
        let best = self.best();
        let time = format!(
            "{} {:.0} s",
            if when.is_gradual { "from" } else { "at" },
            when.start
        );
        let mut notes = Vec::new();
        let advice = match best.kind() {
            CauseKind::Sensor => Some("; check its zero"),
            CauseKind::Restriction => Some(", and not a leak"),
            CauseKind::LeakShrinks if matches!(best.cause, Cause::Sealed(_)) => Some(""),
            _ => None,
        };
        notes.extend(
            advice.map(|advice| format!("the change {time} is {}{advice}", best.describe(model))),
        );
        let second = self
            .rivals
            .iter()
            .skip(1)
            .find(|rival| rival.probability > WORTH_NAMING);
        if let Some(second) = second.filter(|_| best.is_loss()) {
            notes.push(format!(
                "the change {time} could also be {}, though that is less likely",
                second.describe(model)
            ));
        }
        if self.is_lenient && best.cause != Cause::Ends {
            notes.push(format!(
                "the change {time} fits only if the sensors or the pipe are further from their description than is usual, \
                 and the intervals allow for that"
            ));
        }
        notes
    }

    /// With the best rival of each kind.
    pub(super) fn summary(&self, model: &Model, when: When) -> details::Change {
        let mut rivals: Vec<details::Rival> = Vec::new();
        for rival in &self.rivals {
            match rivals.iter_mut().find(|listed| listed.kind == rival.kind()) {
                Some(listed) => listed.probability += rival.probability,
                None => rivals.push(details::Rival {
                    kind: rival.kind(),
                    text: rival.describe(model),
                    chi_squared: rival.solution.misfit,
                    probability: rival.probability,
                }),
            }
        }
        details::Change {
            start_s: when.start,
            gradual: when.is_gradual,
            explained: self.outcome != Outcome::NothingFits,
            rivals,
        }
    }
}
