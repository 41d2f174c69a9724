//! `[search]`: a name whose value for each run is chosen from the results so far.

use std::ops;

use formula::{Bounds, Formula, Kind as FormulaKind, Meaning, Unknown};
use labfile::{Item, suggest};
use physics::Dimension;
use results::Analysis;
use results::leak::Verdict;
use serde::{Deserialize, Serialize};

use crate::sweep::{Parameter, Range};
use crate::{Kind, Request, keys};

/// The values that can be chosen, from one end to the other. Each is checked like any other point.
pub const VALUES: usize = 101;
/// Fewer could be a surge at start-up.
const FEWEST_SLUGS: usize = 3;

/// NaN stands for "cannot tell".
type Read = fn(&Analysis) -> Option<f64>;

/// The results that a goal can name, each with its analysis and, unless it is true or false, its dimension.
const RESULTS: [(&str, Kind, Option<Dimension>, Read); 6] = [
    ("leak.detected", Kind::Leak, None, |analysis| {
        let Analysis::Leak(result) = analysis else {
            return None;
        };
        // An alarm that the valve did not make is no detection.
        let scored = result.check.score.as_ref().and_then(|score| score.detected);
        let verdict = result.check.verdict;
        Some(if verdict == Verdict::Inconclusive {
            f64::NAN
        } else {
            scored.unwrap_or(verdict == Verdict::Leak).into()
        })
    }),
    ("leak.located", Kind::Leak, None, |analysis| {
        let Analysis::Leak(result) = analysis else {
            return None;
        };
        Some(
            result
                .check
                .score
                .as_ref()
                .is_some_and(|score| score.position_error_m.is_some())
                .into(),
        )
    }),
    ("slugs.detected", Kind::Slugs, None, |analysis| {
        let Analysis::Slugs(result) = analysis else {
            return None;
        };
        Some(
            result
                .slugs
                .count
                .map_or(f64::NAN, |count| (count >= FEWEST_SLUGS).into()),
        )
    }),
    (
        "slugs.count",
        Kind::Slugs,
        Some(Dimension::NONE),
        |analysis| {
            let Analysis::Slugs(result) = analysis else {
                return None;
            };
            Some(result.slugs.count.map_or(f64::NAN, |count| count as f64))
        },
    ),
    (
        "slugs.frequency",
        Kind::Slugs,
        Some(Dimension::FREQUENCY),
        |analysis| {
            if let Analysis::Slugs(result) = analysis {
                Some(result.slugs.frequency_hz)
            } else {
                None
            }
        },
    ),
    (
        "spectrum.change_db",
        Kind::Spectrum,
        Some(Dimension::NONE),
        |analysis| {
            if let Analysis::Spectrum(result) = analysis {
                Some(result.spectrum.change_db.unwrap_or(f64::NAN))
            } else {
                None
            }
        },
    ),
];

/// What one analysis gives for each of the results that a goal can name.
#[derive(Serialize, Deserialize)]
pub struct Figures {
    kind: String,
    /// Each number's bits, since JSON has no NaN.
    bits: [Option<u64>; RESULTS.len()],
    /// The values of a user's own analysis, by their whole names and as a formula takes them.
    own: Vec<(String, Option<String>)>,
}

impl Figures {
    pub fn of(analysis: &Analysis) -> Self {
        Self {
            kind: analysis.kind().to_owned(),
            bits: RESULTS.map(|(.., read)| read(analysis).map(f64::to_bits)),
            own: match analysis {
                Analysis::Own(own) => own
                    .values
                    .iter()
                    .map(|(key, value)| (format!("{}.{key}", own.kind), value.text()))
                    .collect(),
                _ => Vec::new(),
            },
        }
    }
}

/// The analysis in a name such as `mine.peak`, unless it is one of flowloop's own.
fn own_analysis(name: &str) -> Option<&str> {
    let (analysis, _) = name.split_once('.')?;
    analysis.parse::<Kind>().is_err().then_some(analysis)
}

fn own_names(goal: &str) -> impl Iterator<Item = &str> {
    formula::names(goal)
        .into_iter()
        .filter(|name| own_analysis(name).is_some())
}

/// A user's value has no unit until a run has given it, so a goal is read again with each run's `analyses`.
fn meaning(name: &str, analyses: &[&Figures]) -> Result<Meaning, Unknown> {
    match RESULTS.iter().position(|row| row.0 == name) {
        Some(input) => Ok(RESULTS[input].2.map_or(Meaning::Truth(input), |dimension| {
            Meaning::Input(input, FormulaKind::of(dimension))
        })),
        None if own_analysis(name).is_some() => {
            let mut values = analyses.iter().flat_map(|analysis| &analysis.own);
            let text = values
                .find(|(own, _)| own == name)
                .and_then(|(_, text)| text.clone());
            Ok(text.map_or(Meaning::Missing, Meaning::Written))
        }
        None => Err(Unknown {
            message: format!("unknown result \"{name}\""),
            help: suggest(name, RESULTS.map(|row| row.0)),
        }),
    }
}

/// Each of the plan's other points gets a search of its own, whose runs follow each other.
#[derive(Debug, Clone)]
pub struct Search {
    pub name: String,
    /// From the end at which the goal is least likely.
    pub range: Range,
    pub goal: Formula,
    pub runs: usize,
}

impl Search {
    pub fn read(item: Item<'_>) -> Option<Self> {
        use keys::search::*;
        let mut table = item.table()?;
        let [from, to, smallest, largest, runs, spacing] =
            [FROM, TO, SMALLEST, LARGEST, RUNS, SPACING].map(|key| table.read(key));
        let runs = runs.and_then(|item| item.integer(4..=1000));
        let mut meaning = |name: &str| meaning(name, &[]);
        let goal = smallest.xor(largest).or_else(|| {
            table.refuse(
                "a search needs one goal",
                "add smallest = \"leak.detected\"",
            )
        });
        let goal = goal.and_then(
            |item| match Formula::condition(item.text()?, &mut meaning) {
                Ok(goal)
                    if (goal.constant().is_some() && own_names(goal.text()).next().is_none())
                        || goal.delay() > 0.0 =>
                {
                    item.refuse(
                        "this does not depend on one run's results",
                        "name a result such as leak.detected",
                    )
                }
                Ok(goal) => Some(goal),
                Err(mistake) => item.refuse_part(mistake.span, mistake.message, mistake.help),
            },
        );
        let mut range = Range::read(from?, to?, spacing)?;
        if range.first == range.last {
            return to?.refuse(
                "the two ends are the same",
                "give the lowest and the highest value to try",
            );
        }
        if (range.first < range.last) != smallest.is_some() {
            std::mem::swap(&mut range.first, &mut range.last);
        }
        Some(Self {
            name: item.key().to_owned(),
            range,
            goal: goal?,
            runs: runs?,
        })
    }

    /// Refuses a goal whose analysis the plan does not have.
    pub(crate) fn check_analyses(&self, item: Item<'_>, analyses: &[Request]) {
        let own = own_names(self.goal.text()).filter_map(|name| Some((name, own_analysis(name)?)));
        let needed = self
            .results()
            .map(|(name, kind, ..)| (name, kind.name()))
            .chain(own);
        for (name, kind) in
            needed.filter(|(_, kind)| analyses.iter().all(|request| request.name() != *kind))
        {
            item.refuse::<()>(
                format!("{name} needs a {kind} analysis"),
                format!("add an [[analysis]] with kind = \"{kind}\""),
            );
        }
    }

    fn results(&self) -> impl Iterator<Item = (&'static str, Kind, Option<Dimension>, Read)> {
        RESULTS
            .into_iter()
            .filter(|row| formula::names(self.goal.text()).contains(&row.0))
    }

    /// Whether a run that cannot tell has missed the goal. A leak is then not detected, but slugs may be there.
    pub fn unclear_is_unmet(&self) -> bool {
        self.results().all(|row| row.1 == Kind::Leak)
            && own_names(self.goal.text()).next().is_none()
    }

    /// The values to try, in order.
    pub fn parameters<'a>(&self, item: Item<'a>) -> Vec<Parameter<'a>> {
        let narrowness = self.range.last.abs().max(self.range.first.abs())
            / (self.range.last - self.range.first).abs();
        let figures = (4.0 + narrowness.log10().max(0.0)) as usize;
        let text = |index: usize| {
            self.range
                .text(index as f64 / (VALUES - 1) as f64, figures.min(12))
        };
        (0..VALUES)
            .map(|index| Parameter {
                name: item.key(),
                text: text(index),
                origin: item,
            })
            .collect()
    }

    /// The search in a plan's text that was checked before, such as a stored run's.
    pub fn of_checked(plan: &str) -> Option<Self> {
        let document = labfile::Document::parse("plan".as_ref(), plan.to_owned()).ok()?;
        Self::read(*document.root().named(keys::plan::SEARCH.name).first()?)
    }

    /// The place in the range, from 0 to 1, of the value to try that is nearest to one in SI.
    pub fn share_of(&self, value: f64) -> f64 {
        let distance = |share: &f64| (self.range.unit.to_si(self.range.at(*share)) - value).abs();
        let shares = (0..VALUES).map(|index| index as f64 / (VALUES - 1) as f64);
        shares
            .min_by(|a, b| distance(a).total_cmp(&distance(b)))
            .unwrap_or(0.0)
    }

    /// The passes of the search that a pass belongs to.
    pub fn passes_with(&self, pass: usize) -> ops::Range<usize> {
        let first = pass - pass % self.runs;
        first..first + self.runs
    }

    /// The points that a pass may take. After them comes one that stands for the choice not yet made.
    pub fn points_of(&self, pass: usize) -> ops::Range<usize> {
        let first = pass / self.runs * (VALUES + 1);
        first..first + VALUES
    }

    /// Whether a run met the goal: NaN if its analysis cannot tell, and `None` if that failed. Of several analyses
    /// of one kind, the first counts.
    pub fn outcome(&self, analyses: &[&Figures]) -> Option<f64> {
        let read = |(name, kind, ..): (&str, Kind, Option<Dimension>, Read)| {
            let first = analyses
                .iter()
                .find(|analysis| analysis.kind == kind.name())?;
            first.bits[RESULTS.iter().position(|row| row.0 == name)?].map(f64::from_bits)
        };
        self.results().try_for_each(|row| read(row).map(drop))?;
        let results = RESULTS.map(|row| read(row).map_or(Bounds::NONE, Bounds::exact));
        let is_given = |name: &str| {
            analyses
                .iter()
                .flat_map(|analysis| &analysis.own)
                .any(|(own, _)| own == name)
        };
        let text = Some(self.goal.text()).filter(|text| own_names(text).all(is_given))?;
        let goal = Formula::condition(text, &mut |name| meaning(name, analyses)).ok()?;
        Some(
            goal.value(0.0, &results, &mut goal.memory(0.0))
                .value()
                .unwrap_or(f64::NAN),
        )
    }
}
