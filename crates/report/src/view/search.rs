//! A search's result in words.

use physics::{Dimension, Unit};
use results::{Analysis, Interval, SearchResult};
use store::Run;

use super::figures;

/// The latest result of each search among some runs.
pub fn searches(runs: &[Run]) -> Vec<SearchResult> {
    let mut found: Vec<SearchResult> = Vec::new();
    for analysis in runs
        .iter()
        .flat_map(|run| run.current_results().map(|(_, result)| result))
        .filter(|result| result["kind"] == "search")
        .map(Analysis::from_json)
    {
        if let Analysis::Search(result) = analysis {
            found.retain(|earlier| earlier.label != result.label);
            found.push(*result);
        }
    }
    found
}

pub(crate) fn search_unit(result: &SearchResult) -> Unit {
    result
        .written_in
        .parse()
        .unwrap_or(Unit::si(Dimension::NONE))
}

fn with_interval(value: f64, interval: Option<Interval>, unit: &Unit) -> String {
    let number = |si: f64| figures(unit.express(si), 3);
    let symbol = Some(unit.to_string()).filter(|symbol| symbol != "1");
    let symbol = symbol.map_or(String::new(), |symbol| format!(" {symbol}"));
    let interval = interval.map_or(String::new(), |interval| {
        format!(
            " ({} to {}{symbol})",
            number(interval.low),
            number(interval.high)
        )
    });
    format!("{}{symbol}{interval}", number(value))
}

pub fn search_in_words(result: &SearchResult) -> String {
    let unit = search_unit(result);
    let name = &result.name;
    let goal = &result.goal;
    let at = if result.label.is_empty() {
        String::new()
    } else {
        format!(" at {}", result.label)
    };
    let mut text = format!(
        "Search{at}, from {} of {} runs: ",
        result.trials.len(),
        result.planned_runs
    );
    let Some(value) = result.value else {
        return text
            + &format!(
                "no limit for {name} was found, because {}.",
                result.reason.as_deref().unwrap_or_default()
            );
    };
    text += &format!(
        "{goal} is true in half of the runs at {name} {}",
        with_interval(value, result.interval, &unit)
    );
    text.extend(result.value_90.map(|value| {
        format!(
            ", and in 9 of 10 at {}",
            with_interval(value, result.interval_90, &unit)
        )
    }));
    text.push('.');
    if let Some(leak) = result.leak {
        let mass = leak.mass_flow_kg_per_s.map_or(String::new(), |flow| {
            format!(", or {} kg/s", figures(flow, 2))
        });
        text += &match leak.flow_fraction.zip("%".parse::<Unit>().ok()) {
            Some((share, unit)) => {
                format!(
                    " The first is a leak of {} of the flow{mass}.",
                    with_interval(share, leak.flow_fraction_interval, &unit)
                )
            }
            None => " The leak's size is not known, because no run gave one.".to_owned(),
        };
    }
    let effect = if result.unclear_is_unmet {
        "which counts as not true"
    } else {
        "so the intervals allow for either answer"
    };
    let unclear = result
        .trials
        .iter()
        .filter(|trial| trial.met.is_none())
        .count();
    text.extend(
        (unclear > 0)
            .then(|| format!(" In {unclear} of the runs the analysis could not tell, {effect}.")),
    );
    text.extend(
        result
            .reason
            .as_ref()
            .map(|reason| format!(" Note that {reason}.")),
    );
    text + " Intervals are 95 %."
}
