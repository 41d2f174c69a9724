//! How each leak method did against the leak valve, over a campaign.

use plan::{Kind, Request};
use results::campaign::LeakMethod;
use results::leak::Score;
use results::{Analysis, LeakResult};

use crate::leak::score;
use crate::{AnalyseError, Recording, analysis_of};

/// One method on one run.
pub(super) struct Scored {
    method: String,
    score: Score,
    /// The leak's share of the flow, by whichever method sized it in that run.
    fraction: Option<f64>,
}

/// From the run's current leak results, or if it has none, from every method.
pub(super) fn scores(recording: &Recording) -> Result<Vec<Scored>, AnalyseError> {
    let Some((database, run)) = recording.stored() else {
        return Ok(Vec::new());
    };
    let mut analyses = database.run(run)?.analyses();
    analyses.retain(|analysis| analysis.kind() == Kind::Leak.name());
    if analyses.is_empty() {
        // A run with no baseline has nothing to score.
        analyses.extend(analysis_of(recording, recording, &Request::new(Kind::Leak)).ok());
    }
    let completed = |analysis| {
        if let Analysis::Leak(result) = analysis {
            Some(*result)
        } else {
            None
        }
    };
    let mut results: Vec<LeakResult> = analyses.into_iter().filter_map(completed).collect();
    results
        .iter_mut()
        .try_for_each(|result| score(recording, result))?;
    let checks = || {
        results
            .iter()
            .flat_map(|result| result.check.methods.iter().chain([&result.check]))
    };
    let fraction = checks()
        .rev()
        .find_map(|check| check.leaks.as_ref()?.first()?.flow_fraction);
    let mut scores: Vec<Scored> = Vec::new();
    for check in checks() {
        if scores.iter().all(|known| known.method != check.method) {
            let own = check.score.iter().chain(&check.later_scores);
            scores.extend(own.map(|score| Scored {
                method: check.method.clone(),
                score: score.clone(),
                fraction,
            }));
        }
    }
    Ok(scores)
}

fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    Some((values.get(values.len() / 2)? + values[(values.len() - 1) / 2]) / 2.0)
}

pub(super) fn by_method(runs: &[Scored]) -> Vec<LeakMethod> {
    let firsts = runs.iter().enumerate().filter(|(index, first)| {
        runs[..*index]
            .iter()
            .all(|earlier| earlier.method != first.method)
    });
    let row = |(_, first): (usize, &Scored)| {
        let own = || runs.iter().filter(|other| other.method == first.method);
        let scores = || own().map(|run| &run.score);
        let count = |holds: fn(&Score) -> bool| scores().filter(|score| holds(score)).count();
        let detected =
            |is_found: bool| own().filter(move |run| run.score.detected == Some(is_found));
        LeakMethod {
            method: first.method.clone(),
            runs_open: count(|score| score.opening.is_some()),
            detected: detected(true).count(),
            runs_shut: count(|score| score.opening.is_none()),
            false_alarms: count(|score| score.false_alarm == Some(true)),
            inconclusive: count(|score| score.false_alarm.is_none()),
            smallest_opening_found: detected(true)
                .filter_map(|run| run.score.opening)
                .reduce(f64::min),
            smallest_fraction_found: detected(true)
                .filter_map(|run| run.fraction)
                .reduce(f64::min),
            largest_opening_missed: detected(false)
                .filter_map(|run| run.score.opening)
                .reduce(f64::max),
            median_delay_s: median(scores().filter_map(|score| score.delay_s)),
            median_start_error_s: median(scores().filter_map(|score| score.start_error_s)),
            median_position_error_m: median(
                scores().filter_map(|score| score.position_error_m.map(f64::abs)),
            ),
            placed: count(|score| score.inside_interval.is_some()),
            inside_interval: count(|score| score.inside_interval == Some(true)),
        }
    };
    firsts.map(row).collect()
}
