//! Measurements beside the published laws, the doubts, and the values of a user's own analysis.

use physics::{Law, Unit};
use results::campaign::{DriftFluxFits, Point};
use results::flow::{Comparison, LawScore};
use results::headline::Headline;
use results::own::OwnValue;
use results::{Doubt, DriftFlux, OwnResult, Source, StatsResult};
use rig::Units;

use super::{Shown, Text, figures, footnote};
use crate::paper::with_uncertainty;

/// The figure's title and the law's name.
fn names(term: &str, key: &str) -> [String; 2] {
    let law = Law::for_term(term).find(|law| law.key == key);
    [
        Headline::named(term).map_or(term, |own| own.title),
        law.map_or(key, |law| law.name),
    ]
    .map(str::to_owned)
}

fn signed_percent(share: f64) -> String {
    // Adding zero takes the sign from a negative zero.
    format!("{:+} %", (100.0 * share).round() + 0.0)
}

pub(super) fn comparisons(all: &[Comparison], units: &Units) -> Text {
    let rows = all.chunk_by(|a, b| a.of == b.of).flat_map(|same| {
        let unit = Shown::of(
            Headline::named(&same[0].of).map_or("", |own| own.unit),
            units,
        );
        same.iter().enumerate().map(move |(index, own)| {
            let [title, law] = names(&own.of, &own.correlation);
            let measured = [title, format!("{} {unit}", unit.figures(own.measured, 3))];
            let error = own.relative_error.map_or("-".to_owned(), signed_percent);
            [
                if index == 0 {
                    measured
                } else {
                    Default::default()
                }
                .to_vec(),
                vec![law, unit.figures(own.predicted, 3), error],
            ]
            .concat()
        })
    });
    Text::table(
        &["figure", "measured", "correlation", "predicted", "error"],
        rows,
    )
}

pub(super) fn of_window(result: &StatsResult, units: &Units) -> Text {
    let pattern = result
        .flow
        .as_ref()
        .filter(|flow| flow.state.gas_m_per_s > 0.0)
        .map(|flow| {
            let seen = flow
                .observed_pattern
                .as_ref()
                .map_or(String::new(), |seen| format!(", and {seen} was observed"));
            format!(
                "The predicted pattern is {}{seen}.\n",
                flow.predicted_pattern
            )
        });
    comparisons(&result.correlations, units) + pattern.unwrap_or_default()
}

pub(super) fn doubts(all: &[Doubt]) -> Text {
    all.iter()
        .map(|doubt| footnote("DOUBT: ", &format!("{}.", doubt.text)))
        .collect::<String>()
        .into()
}

/// A campaign's files, each in one line. Stored runs have a paper's table instead.
pub(super) fn points(points: &[Point], units: &Units) -> Text {
    let [speed, gradient] = ["m/s", "Pa/m"].map(|si| Shown::of(si, units));
    let is_file = |point: &&Point| matches!(Source::from(point.source.clone()), Source::File(_));
    let row = |point: &Point| {
        let flow = point.flow.as_ref();
        let number = |unit: Option<&Shown>, value: Option<f64>| {
            value.map_or(String::new(), |value| {
                figures(unit.map_or(value, |unit| unit.express(value)), 3)
            })
        };
        vec![
            point.source.clone(),
            number(Some(&speed), Some(point.flows.liquid_m_per_s)),
            number(
                Some(&speed),
                Some(point.flows.gas_m_per_s).filter(|_| point.flows.has_gas()),
            ),
            number(
                Some(&gradient),
                flow.and_then(|flow| Some(flow.gradient.as_ref()?.value)),
            ),
            number(
                None,
                flow.and_then(|flow| Some(flow.friction_factor.as_ref()?.value)),
            ),
            number(
                None,
                flow.and_then(|flow| Some(flow.holdup.as_ref()?.value)),
            ),
            number(None, point.slug_frequency_hz),
            number(Some(&speed), point.slug_velocity_m_per_s),
        ]
    };
    let headings = [
        "file".to_owned(),
        speed.heading("liquid"),
        speed.heading("gas"),
        gradient.heading("gradient"),
        "friction factor".to_owned(),
        "holdup".to_owned(),
        "slugs, Hz".to_owned(),
        speed.heading("slugs"),
    ];
    Text::table(&headings, points.iter().filter(is_file).map(row))
}

pub(super) fn scores(all: &[LawScore]) -> Text {
    let row = |(index, own): (usize, &LawScore)| {
        let [title, law] = names(&own.of, &own.correlation);
        vec![
            if index > 0 && all[index - 1].of == own.of {
                String::new()
            } else {
                title
            },
            law,
            signed_percent(own.mean_error),
            format!("{:.0} %", 100.0 * own.mean_absolute_error),
            format!("{} of {}", own.runs_within_30_percent, own.runs),
        ]
    };
    Text::table(
        &[
            "figure",
            "correlation",
            "mean error",
            "mean size of error",
            "within 30 %",
        ],
        all.iter().enumerate().map(row),
    )
}

pub(super) fn drift_flux(fits: &DriftFluxFits, units: &Units) -> Text {
    let speed = Shown::of("m/s", units);
    let row = |(name, fit): (&str, &Option<DriftFlux>)| {
        let fit = fit.as_ref()?;
        Some(vec![
            name.to_owned(),
            with_uncertainty(fit.c0, Some(fit.c0_interval[1] - fit.c0)),
            with_uncertainty(
                speed.express(fit.drift_m_per_s),
                Some(speed.express(fit.drift_interval[1] - fit.drift_m_per_s)),
            ),
            fit.points.len().to_string(),
        ])
    };
    let rows = [("gas, from the holdup", &fits.gas), ("slugs", &fits.slugs)]
        .into_iter()
        .filter_map(row);
    Text::table(
        &["velocity of", "C0", &speed.heading("drift"), "runs"],
        rows,
    )
}

/// With its uncertainty and its unit.
pub(crate) fn own_value(own: &OwnValue, units: &Units) -> String {
    let Some(si) = own.value.as_f64() else {
        return own.text().unwrap_or("not known".to_owned());
    };
    let unit = units.of_own(&own.written_in);
    let shown = Shown::new(unit.clone().unwrap_or(Unit::si(physics::Dimension::NONE)));
    let uncertainty = own
        .uncertainty
        .map(|size| size / unit.as_ref().map_or(1.0, Unit::scale));
    let symbol = unit.map_or(own.unit.clone(), |_| shown.symbol.clone());
    let text = format!(
        "{} {symbol}",
        with_uncertainty(shown.express(si), uncertainty)
    );
    text.trim_end().to_owned()
}

pub(super) fn own(result: &OwnResult, units: &Units) -> Text {
    let row = |(name, own): (&String, &OwnValue)| {
        vec![format!("{}.{name}", result.kind), own_value(own, units)]
    };
    let figures =
        Vec::from_iter(result.figures.iter().map(|figure| figure.name.as_str())).join(", ");
    let figures = Some(figures).filter(|names| !names.is_empty());
    Text::table(&["name", "value"], result.values.iter().map(row))
        + figures.map_or(String::new(), |names| {
            format!("Its figures are in the report: {names}.\n")
        })
}
