//! The few figures of a run that go in its row of `runs.csv`.

use physics::{Dimension, Quantity, Unit};
use results::leak::Leak;
use results::{Analysis, SlugResult};
use serde_json::{Value, json};
use store::Run;

/// An analysis's kind, the column, what that means, and the figure from a completed analysis of that kind.
type Figure = (&'static str, &'static str, &'static str, fn(&Analysis) -> Option<Value>);

fn slugs(analysis: &Analysis) -> Option<&SlugResult> {
    if let Analysis::Slugs(result) = analysis { Some(result) } else { None }
}

fn count_range(analysis: &Analysis) -> Option<[usize; 2]> {
    slugs(analysis)?.slugs.count.and(slugs(analysis)?.slugs.count_range)
}

fn first_leak(analysis: &Analysis) -> Option<&Leak> {
    analysis.found_leak()?.leaks.as_ref()?.first()
}

const FIGURES: [Figure; 16] = [
    ("slugs", "count", "The number of slugs; empty if they could not be counted", |of| {
        Some(slugs(of)?.slugs.count?.into())
    }),
    ("slugs", "frequency_hz", "Slugs a second", |of| {
        slugs(of)?.slugs.count.and(Some(slugs(of)?.slugs.frequency_hz.into()))
    }),
    ("slugs", "frequency_uncertainty_hz", "The uncertainty of the slugs' frequency", |of| {
        Some(slugs(of)?.slugs.frequency_uncertainty_hz?.into())
    }),
    ("slugs", "velocity_m_per_s", "The slugs' velocity between two taps", |of| {
        Some(slugs(of)?.motion.as_ref()?.motion.velocity_m_per_s.into())
    }),
    ("slugs", "length_m", "The slugs' median length", |of| Some(slugs(of)?.motion.as_ref()?.motion.length_m.into())),
    ("slugs", "count_low", "The low end of the count's 95 % interval", |of| Some(count_range(of)?[0].into())),
    ("slugs", "count_high", "The high end of the count's 95 % interval", |of| Some(count_range(of)?[1].into())),
    ("slugs", "reason", "Why there are no slugs, or no count", |of| Some(slugs(of)?.slugs.reason.clone()?.into())),
    ("spectrum", "overall_db", "The level over all frequencies; results.csv gives its reference", |of| {
        if let Analysis::Spectrum(result) = of { Some(result.spectrum.overall_db.into()) } else { None }
    }),
    ("leak", "verdict", "What the leak check found", |of| {
        if let Analysis::Leak(result) = of { Some(json!(result.check.verdict)) } else { None }
    }),
    ("leak", "start_s", "When the first leak began", |of| Some(first_leak(of)?.start_s.into())),
    ("leak", "position_m", "The first leak's distance from the inlet", |of| Some(first_leak(of)?.position_m?.into())),
    ("leak", "position_low_m", "The low end of the position's 95 % interval", |of| {
        Some(first_leak(of)?.interval_m?.low.into())
    }),
    ("leak", "position_high_m", "The high end of the position's 95 % interval", |of| {
        Some(first_leak(of)?.interval_m?.high.into())
    }),
    ("leak", "flow_fraction", "The first leak's share of the leak-free flow", |of| {
        Some(first_leak(of)?.flow_fraction?.into())
    }),
    ("leak", "reason", "Why the leak check cannot tell", |of| {
        if let Analysis::Leak(result) = of { Some(result.check.reason.clone()?.into()) } else { None }
    }),
];

/// Its parameters and its results' figures, each with its column's name.
pub(super) fn of(run: &Run) -> Vec<(String, Value)> {
    let parameters = run.parameters.as_object().into_iter().flatten();
    let mut values: Vec<_> = parameters.map(|(name, value)| (format!("parameter.{name}"), value.clone())).collect();
    let analyses = run.analyses();
    for (index, result) in analyses.iter().enumerate() {
        let earlier = analyses[..index].iter().filter(|other| other.kind() == result.kind()).count();
        let number = if earlier == 0 { String::new() } else { format!("_{}", earlier + 1) };
        let figures = FIGURES.iter().filter(|(kind, ..)| result.kind() == *kind);
        values.extend(
            figures
                .map(|(kind, name, _, figure)| (format!("{kind}{number}.{name}"), figure(result).unwrap_or_default())),
        );
    }
    values
}

/// Each parameter's name and SI unit, which is empty for a plain number or a word.
pub(super) fn parameter_units(run: &Run) -> Vec<(String, String)> {
    let unit = |name: &str| {
        let written: Quantity =
            run.label.split(", ").find_map(|part| part.strip_prefix(name)?.strip_prefix(' '))?.parse().ok()?;
        (written.unit != Unit::si(Dimension::NONE)).then(|| Unit::si(written.unit.dimension()).to_string())
    };
    let names = run.parameters.as_object().into_iter().flat_map(|parameters| parameters.keys());
    names.map(|name| (name.clone(), unit(name).unwrap_or_default())).collect()
}

/// The unit that a figure's name ends in.
pub(super) fn figure_unit(column: &str) -> &'static str {
    let endings = [("_m_per_s", "m/s"), ("_hz", "Hz"), ("_db", "dB"), ("_m", "m"), ("_s", "s")];
    endings.into_iter().find(|(ending, _)| column.ends_with(ending)).map_or("", |(_, unit)| unit)
}

pub(super) fn meaning(column: &str) -> &'static str {
    let figure =
        FIGURES.iter().find(|(kind, name, ..)| column.starts_with(kind) && column.ends_with(&format!(".{name}")));
    figure.map_or("The plan's parameter, in SI if it is a quantity", |figure| figure.2)
}
