//! How each leak method did against the leak valve, over a campaign.

use serde_json::{Value, json};

use crate::analyse::leak::score;
use crate::{AnalyseError, Kind, Recording, Request, analyse};

/// One method on one run.
pub(super) struct Score {
    method: String,
    score: Value,
    /// The leak's share of the flow, by whichever method sized it in that run.
    fraction: Option<f64>,
}

/// From the run's stored leak results, or if some are not there, from those `wanted` or from every method.
pub(super) fn scores(recording: &Recording, wanted: Option<&[&Request]>) -> Result<Vec<Score>, AnalyseError> {
    let Some((database, run)) = recording.stored() else { return Ok(Vec::new()) };
    let mut results = database.run(run)?.results;
    results.retain(|result| result["kind"] == "leak");
    let every = [&Request::new(Kind::Leak)];
    let requests = wanted.unwrap_or(&every);
    if results.len() < requests.len() {
        // A run with no baseline has nothing to score.
        results = requests.iter().filter_map(|request| analyse(recording, request).ok()).collect();
    }
    results.iter_mut().try_for_each(|result| score(recording, result))?;
    let methods =
        || results.iter().flat_map(|result| result["methods"].as_array().into_iter().flatten().chain([result]));
    let fraction = methods().rev().find_map(|result| result["leaks"][0]["flow_fraction"].as_f64());
    let mut scores: Vec<Score> = Vec::new();
    for result in methods().filter(|result| result["score"].is_object()) {
        let method = result["method"].as_str().unwrap_or_default().to_owned();
        if scores.iter().all(|known| known.method != method) {
            scores.push(Score { method, score: result["score"].clone(), fraction });
        }
    }
    Ok(scores)
}

pub(super) fn by_method(scores: &[Score]) -> Value {
    let firsts = scores
        .iter()
        .enumerate()
        .filter(|(index, first)| scores[..*index].iter().all(|earlier| earlier.method != first.method));
    let row = |(_, first): (usize, &Score)| {
        let own = || scores.iter().filter(|other| other.method == first.method);
        let with = |key: &'static str, value: bool| own().filter(move |run| run.score[key] == value);
        let median = |key: &str, of: fn(f64) -> f64| {
            let mut values: Vec<f64> = own().filter_map(|run| run.score[key].as_f64().map(of)).collect();
            values.sort_by(f64::total_cmp);
            Some((values.get(values.len() / 2)? + values[(values.len() - 1) / 2]) / 2.0)
        };
        let opening = |run: &Score| run.score["opening"].as_f64();
        let opened = own().filter_map(opening).count();
        json!({
            "method": first.method,
            "runs_open": opened,
            "detected": with("detected", true).count(),
            "runs_shut": own().count() - opened,
            "false_alarms": with("false_alarm", true).count(),
            "inconclusive": own().filter(|run| run.score["false_alarm"].is_null()).count(),
            "smallest_opening_found": with("detected", true).filter_map(opening).reduce(f64::min),
            "smallest_fraction_found": with("detected", true).filter_map(|run| run.fraction).reduce(f64::min),
            "largest_opening_missed": with("detected", false).filter_map(opening).reduce(f64::max),
            "median_delay_s": median("delay_s", |delay| delay),
            "median_position_error_m": median("position_error_m", f64::abs),
            "placed": with("inside_interval", true).count() + with("inside_interval", false).count(),
            "inside_interval": with("inside_interval", true).count(),
        })
    };
    firsts.map(row).collect()
}
