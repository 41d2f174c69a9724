//! The figure of a search: the probability of detection, and the runs that it rests on.

use figures::Plot;
use results::SearchResult;
use results::search::Chance;

use super::Figure;
use crate::view;

pub(super) fn figure(result: &SearchResult, name: String) -> Figure {
    let unit = view::search_unit(result);
    let line = |of: fn(&Chance) -> f64| {
        result
            .curve
            .iter()
            .map(|chance| (unit.express(chance.value), 100.0 * of(chance)))
            .collect()
    };
    let mut plot = Plot::new(&format!("{} [{unit}]", result.name), "probability [%]").tall();
    plot.line("fitted curve", line(|chance| chance.probability));
    let ends: [Vec<(f64, f64)>; 2] = [
        line(|chance| chance.interval.low),
        line(|chance| chance.interval.high),
    ];
    plot.dashed(
        "95 % interval",
        ends.join(&(unit.express(result.value.unwrap_or(0.0)), f64::NAN)),
    );
    for (name, met, height) in [
        ("true", Some(true), 100.0),
        ("not true", Some(false), 0.0),
        ("could not tell", None, 0.0),
    ] {
        let runs: Vec<_> = result
            .trials
            .iter()
            .filter(|trial| trial.met == met)
            .map(|trial| (unit.express(trial.value), height, 0.0))
            .collect();
        if !runs.is_empty() {
            plot.points(name, runs);
        }
    }
    if let Some(value) = result.value {
        plot.rule("half of the runs", unit.express(value));
    }
    let title = format!("The probability of {}", result.goal);
    Figure::new(
        name,
        &title,
        result.scope.simulated,
        view::search_in_words(result),
        &[plot],
    )
}
