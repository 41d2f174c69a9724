//! A search's runs as trials, and the limit that they show.

use analysis::{Detection, SizeLaw, Spread};
use plan::{Figures, Plan, Search, VALUES};
use records::RunStatus;
use results::search::{self, Chance, LeakSize};
use results::{Analysis, Interval, SearchResult};
use serde::{Deserialize, Serialize};
use store::{Database, Run};

use crate::AnalyseError;

#[derive(Debug, Clone)]
pub struct Trial {
    pub run: i64,
    pub pass: usize,
    /// Its value's place in the range, from 0 to 1.
    share: f64,
    /// The point's other values, and the same as the plan wrote them.
    parameters: serde_json::Map<String, serde_json::Value>,
    label: String,
    /// As [`Search::outcome`] gives it.
    outcome: Option<f64>,
    /// Whether it could not tell, and that is as good as a miss.
    is_unclear_miss: bool,
    /// The valve's opening, and the leak that was found.
    leak: Option<(f64, Option<results::leak::Leak>)>,
    is_simulated: bool,
}

/// All that a search needs of one result, which may itself be large.
#[derive(Serialize, Deserialize)]
pub struct Gist {
    figures: Figures,
    /// As a [`Trial`] has it.
    #[serde(deserialize_with = "results::stored::flattened")]
    leak: Option<(f64, Option<results::leak::Leak>)>,
}

impl Gist {
    pub fn of(analysis: &Analysis) -> Self {
        let leak = || {
            let Analysis::Leak(result) = analysis else {
                return None;
            };
            let score = result.check.score.as_ref()?;
            let is_clean = score.detected == Some(true) && score.false_alarm != Some(true);
            let found = result.check.leaks.iter().flatten().next().cloned();
            Some((score.opening?, if is_clean { found } else { None }))
        };
        Self {
            figures: Figures::of(analysis),
            leak: leak(),
        }
    }
}

/// The point that a stored run of a search took.
pub fn point_of(plan: &Plan, run: &Run) -> Option<usize> {
    let pass = (run.point as usize)
        .checked_sub(1)
        .filter(|pass| *pass < plan.passes.len())?;
    plan.choices(pass)
        .find(|point| plan.points[*point].written == run.written)
}

impl Trial {
    pub fn of(search: &Search, run: &Run, gists: &[Gist]) -> Option<Self> {
        let pass = (run.point as usize).checked_sub(1)?;
        let mut parameters = run.parameters.as_object()?.clone();
        let share = search.share_of(parameters.shift_remove(&search.name)?.as_f64()?);
        let leak = gists.iter().find_map(|gist| gist.leak.clone());
        let figures: Vec<&Figures> = gists.iter().map(|gist| &gist.figures).collect();
        let outcome = search.outcome(&figures).filter(|_| run.excluded.is_none());
        Some(Self {
            run: run.id,
            pass,
            share,
            parameters,
            label: run.written.without(|name| name == search.name).label(),
            outcome,
            is_unclear_miss: outcome.is_some_and(f64::is_nan) && search.unclear_is_unmet(),
            leak,
            is_simulated: run.simulated,
        })
    }
}

/// The fits with the unclear runs taken as having met the goal, and as having missed it. The limit lies between them.
fn fits(trials: &[Trial]) -> [Detection; 2] {
    [true, false].map(|unclear| {
        let met = |outcome: f64| {
            if outcome.is_nan() {
                unclear
            } else {
                outcome == 1.0
            }
        };
        Detection::of(
            trials.iter().filter_map(|trial| {
                Some((trial.share, met(trial.outcome?) && !trial.is_unclear_miss))
            }),
        )
    })
}

/// The index of the value to try after these. Where the two fits differ, they take turns.
pub fn next_value(trials: &[Trial]) -> usize {
    fits(trials)[trials.len() % 2].next(VALUES)
}

/// What covers both.
fn joined([first, second]: [Spread; 2]) -> Spread {
    Spread {
        low: first.low.min(second.low),
        median: 0.5 * (first.median + second.median),
        high: first.high.max(second.high),
    }
}

/// The result of the search that a stored run belongs to, from its runs as they are now.
pub(crate) fn afresh(database: &Database, run: i64) -> Result<Analysis, AnalyseError> {
    let own = database.run_without_results(run)?;
    let plan = database
        .documents(own.campaign)?
        .into_iter()
        .find(|document| document.role == "plan");
    let Some(search) = plan.and_then(|plan| Search::of_checked(&plan.text)) else {
        return Ok(Analysis::failed(
            "search",
            None,
            "it is out of date, and its plan cannot be read".to_owned(),
        ));
    };
    let passes = search.passes_with((own.point as usize).saturating_sub(1));
    let mut trials = Vec::new();
    for id in database.campaign_run_ids(own.campaign)? {
        let run = database.run(id)?;
        let gists: Vec<Gist> = run.analyses().iter().map(Gist::of).collect();
        let trial = Trial::of(&search, &run, &gists);
        trials
            .extend(trial.filter(|trial| {
                run.status == RunStatus::Completed && passes.contains(&trial.pass)
            }));
    }
    Ok(Analysis::Search(result(&search, &trials).into()))
}

/// The result of one search, from its trials.
pub fn result(search: &Search, trials: &[Trial]) -> SearchResult {
    let fits = fits(trials);
    let range = &search.range;
    let value = |share: f64| range.unit.to_si(range.at(share.clamp(0.0, 1.0)));
    let interval = |spread: Spread| Interval {
        low: value(spread.low).min(value(spread.high)),
        high: value(spread.low).max(value(spread.high)),
    };
    let limit_at = |probability: f64| joined(fits.each_ref().map(|fit| fit.limit(probability)));
    let counted: Vec<&Trial> = trials
        .iter()
        .filter(|trial| trial.outcome.is_some())
        .collect();

    let limit = limit_at(0.5);
    let [near, far] = [0.0, 1.0].map(|share| range.unit.show(value(share)));
    let obstacle = obstacle(&counted, limit, [&near, &far]);
    let is_open_ended = limit.high > 1.0 || (limit.low < 0.0 && value(0.0) != 0.0);
    let found =
        |spread: Spread| Some(spread).filter(|spread| obstacle.is_none() && spread.median <= 1.0);
    let half = found(limit);
    let most = found(limit_at(0.9));
    let mut result = SearchResult {
        name: search.name.clone(),
        value: half.map(|half| value(half.median)),
        interval: half.map(interval),
        value_90: most.map(|most| value(most.median)),
        interval_90: most.filter(|most| most.high <= 1.0).map(interval),
        goal: search.goal.text().to_owned(),
        written_in: range.unit.to_string(),
        parameters: trials
            .first()
            .map(|first| first.parameters.clone())
            .unwrap_or_default(),
        label: trials
            .first()
            .map(|first| first.label.clone())
            .unwrap_or_default(),
        planned_runs: search.runs,
        unclear_is_unmet: search.unclear_is_unmet(),
        reason: obstacle.or(is_open_ended.then(|| {
            "the interval is cut off at an end of the range, and may reach past it".to_owned()
        })),
        ..SearchResult::default()
    };
    let trial = |trial: &&Trial| search::Trial {
        run: trial.run,
        value: value(trial.share),
        met: trial
            .outcome
            .filter(|met| !met.is_nan())
            .map(|met| met == 1.0),
    };
    let chance = |share: f64| {
        let Spread { low, median, high } =
            joined(fits.each_ref().map(|fit| fit.probability(share)));
        Chance {
            value: value(share),
            probability: median,
            interval: Interval { low, high },
        }
    };
    result.trials = counted.iter().map(trial).collect();
    result.curve = (0..VALUES)
        .map(|step| chance(step as f64 / (VALUES - 1) as f64))
        .collect();
    result.curve.sort_by(|a, b| a.value.total_cmp(&b.value));
    result.scope.simulated = trials.iter().any(|trial| trial.is_simulated);
    // The searched value need not be an opening: it may be a recording time.
    let is_opening = |trial: &&Trial| {
        trial
            .leak
            .as_ref()
            .map(|(opening, _)| (opening - value(trial.share)).abs() < 1e-3)
    };
    if counted
        .iter()
        .filter_map(is_opening)
        .reduce(|all, own| all && own)
        == Some(true)
    {
        result.leak = result
            .value
            .zip(result.interval)
            .map(|(median, Interval { low, high })| {
                leak_size(&counted, Spread { low, median, high })
            });
    }
    result
}

/// Why the trials give no value. `near` and `far` are the ends of the range, in words.
fn obstacle(counted: &[&Trial], limit: Spread, [near, far]: [&str; 2]) -> Option<String> {
    let met = counted
        .iter()
        .filter(|trial| trial.outcome == Some(1.0))
        .count();
    match () {
        () if counted.is_empty() => Some("no run gave the result that it needs".to_owned()),
        () if counted
            .iter()
            .all(|trial| trial.outcome.is_some_and(f64::is_nan)) =>
        {
            Some("the analysis could not tell in any run".to_owned())
        }
        () if met == 0 || limit.median > 1.0 => Some(format!(
            "most runs did not meet the goal even at {far}; extend the range"
        )),
        () if limit.median < 0.0 => Some(format!(
            "most runs met the goal even at {near}; extend the range"
        )),
        () if met == counted.len() => {
            Some("every run met the goal, so the limit was not reached".to_owned())
        }
        () => None,
    }
}

fn leak_size(trials: &[&Trial], opening: Spread) -> LeakSize {
    let leaks = || {
        trials
            .iter()
            .filter_map(|trial| trial.leak.as_ref())
            .filter_map(|(opening, leak)| Some((*opening, leak.as_ref()?)))
    };
    let size = |(opening, leak): (f64, &results::leak::Leak)| {
        let Interval { low, high } = leak.flow_fraction_interval?;
        Some((opening, leak.flow_fraction?, (high - low) / 3.92))
    };
    let fraction =
        SizeLaw::fit(&leaks().filter_map(size).collect::<Vec<_>>()).map(|law| law.at(opening));
    let whole_flow =
        leaks().find_map(|(_, leak)| Some(leak.mass_flow_kg_per_s? / leak.flow_fraction?));
    LeakSize {
        flow_fraction: fraction.map(|fraction| fraction.median),
        flow_fraction_interval: fraction.map(|Spread { low, high, .. }| Interval { low, high }),
        mass_flow_kg_per_s: fraction
            .zip(whole_flow)
            .map(|(share, flow)| share.median * flow),
    }
}
