//! The few figures of a run that go in its row of `runs.csv`.

use serde_json::Value;

use crate::Run;

/// An analysis's kind, a JSON pointer into its result, the column, and what that means.
const FIGURES: [(&str, &str, &str, &str); 12] = [
    ("slugs", "/count", "count", "The number of slugs"),
    ("slugs", "/frequency_hz", "frequency_hz", "Slugs a second"),
    ("slugs", "/frequency_uncertainty_hz", "frequency_uncertainty_hz", "The uncertainty of the slugs' frequency"),
    ("slugs", "/motion/velocity_m_per_s", "velocity_m_per_s", "The slugs' velocity between two taps"),
    ("slugs", "/motion/length_m", "length_m", "The slugs' median length"),
    ("spectrum", "/overall_db", "overall_db", "The level over all frequencies; results.csv gives its reference"),
    ("leak", "/verdict", "verdict", "What the leak check found"),
    ("leak", "/leaks/0/start_s", "start_s", "When the first leak began"),
    ("leak", "/leaks/0/position_m", "position_m", "The first leak's distance from the inlet"),
    ("leak", "/leaks/0/interval_m/0", "position_low_m", "The low end of the position's 95 % interval"),
    ("leak", "/leaks/0/interval_m/1", "position_high_m", "The high end of the position's 95 % interval"),
    ("leak", "/leaks/0/flow_fraction", "flow_fraction", "The first leak's share of the leak-free flow"),
];

/// Its parameters and its results' figures, each with its column's name.
pub(super) fn of(run: &Run) -> Vec<(String, Value)> {
    let parameters = run.parameters.as_object().into_iter().flatten();
    let mut values: Vec<_> = parameters.map(|(name, value)| (format!("parameter.{name}"), value.clone())).collect();
    for (index, result) in run.results.iter().enumerate() {
        let earlier = run.results[..index].iter().filter(|other| other["kind"] == result["kind"]).count();
        let number = if earlier == 0 { String::new() } else { format!("_{}", earlier + 1) };
        let figures = FIGURES.iter().filter(|(kind, ..)| result["kind"] == *kind);
        values.extend(figures.map(|(kind, pointer, name, _)| {
            (format!("{kind}{number}.{name}"), result.pointer(pointer).cloned().unwrap_or_default())
        }));
    }
    values
}

pub(super) fn meaning(column: &str) -> &'static str {
    let figure =
        FIGURES.iter().find(|(kind, _, name, _)| column.starts_with(kind) && column.ends_with(&format!(".{name}")));
    figure.map_or("The plan's parameter, in SI if it is a quantity", |figure| figure.3)
}
