//! The figures across a campaign's runs.

use std::path::Path;

use evaluation::{Recording, Summary, campaign_request};
use figures::Plot;
use results::CampaignResult;
use results::campaign::{DriftFluxFits, Euler, SlugRow};

use super::{Chapter, Figure, ReportError};
use crate::view;

/// Worked out afresh, since runs may have been excluded. There are none for one run, or with no pipe.
pub(super) fn tables(
    path: &Path,
    chapter: &Chapter,
) -> Result<Option<CampaignResult>, ReportError> {
    let runs: Vec<_> = chapter.runs.iter().filter(|run| run.counts()).collect();
    let Some(first) = runs.first() else {
        return Ok(None);
    };
    let request = campaign_request(&store::Database::open(path)?, first.id)?;
    let mut summary = Summary::new(&request);
    for run in runs.iter().filter(|_| runs.len() > 1) {
        if summary.add(&Recording::of_run(path, run.id)?).is_err() {
            return Ok(None);
        }
    }
    Ok(Some(summary.result()).filter(|tables| !tables.points.is_empty()))
}

pub(super) fn figures(tables: &CampaignResult, campaign: i64, units: &rig::Units) -> Vec<Figure> {
    let figure = |(name, title, caption, plots): (&str, &str, String, Vec<Plot>)| {
        (!plots.is_empty()).then(|| {
            Figure::new(
                format!("campaign-{campaign:04}-{name}"),
                title,
                tables.scope.simulated,
                caption,
                &plots,
            )
        })
    };
    let slugs = "Each correlation against the measured frequency; on the line they would agree. Bars are one standard deviation of the measurement.";
    let (plots, fits): (Vec<Plot>, Vec<String>) = tables
        .euler
        .chunk_by(|a, b| a.section == b.section)
        .map(euler)
        .unzip();
    let caption = format!(
        "Eu = a (liquid / gas)^b with the liquid's density, fitted at each liquid flow. Over all runs, with 95 % intervals: {}.",
        fits.join("; ")
    );
    let parts = [
        (
            "slug-frequency",
            "Slug frequency",
            slugs.to_owned(),
            slug_frequency(&tables.slug_frequency.rows),
        ),
        (
            "euler",
            "Euler correlation",
            caption,
            if tables.euler.iter().any(|fit| fit.reason.is_none()) {
                plots
            } else {
                Vec::new()
            },
        ),
    ];
    let drift = "The velocity of the gas, from the holdup, and that of the slugs. Each line is a drift-flux fit.";
    let drift = (
        "drift-flux",
        "Drift flux",
        drift.to_owned(),
        drift_flux(&tables.drift_flux, units),
    );
    let of_thesis = parts.into_iter().filter(|_| tables.shows_thesis);
    std::iter::once(drift)
        .chain(of_thesis)
        .filter_map(figure)
        .collect()
}

fn drift_flux(fits: &DriftFluxFits, units: &rig::Units) -> Vec<Plot> {
    let speed = view::Shown::of("m/s", units);
    let mut plot = Plot::new(
        &format!("mixture velocity [{speed}]"),
        &format!("velocity [{speed}]"),
    )
    .tall();
    for (name, fit) in [("gas", &fits.gas), ("slugs", &fits.slugs)] {
        let Some(fit) = fit else { continue };
        plot.points(
            name,
            fit.points
                .iter()
                .map(|(x, y)| (speed.express(*x), speed.express(*y), 0.0))
                .collect(),
        );
        let fastest = fit.points.iter().map(|(x, _)| *x).fold(0.0, f64::max);
        plot.fit(
            [0.0, fastest]
                .map(|x| {
                    (
                        speed.express(x),
                        speed.express(fit.c0 * x + fit.drift_m_per_s),
                    )
                })
                .into(),
        );
    }
    Vec::from_iter((fits.gas.is_some() || fits.slugs.is_some()).then_some(plot))
}

fn slug_frequency(rows: &[SlugRow]) -> Vec<Plot> {
    let Some(most) = rows.iter().map(|row| row.measured_hz).reduce(f64::max) else {
        return Vec::new();
    };
    let mut plot = Plot::new("predicted [Hz]", "measured [Hz]").tall();
    for (law, name) in SlugRow::LAWS.into_iter().enumerate() {
        let point = |row: &SlugRow| {
            Some((
                row.predicted_hz()[law]?,
                row.measured_hz,
                row.uncertainty_hz.unwrap_or(f64::NAN),
            ))
        };
        if let Some(points) = rows.iter().map(point).collect::<Option<Vec<_>>>() {
            plot.points(name, points);
        }
    }
    plot.guide(vec![(0.0, 0.0), (1.1 * most, 1.1 * most)]);
    vec![plot]
}

/// One section's fits. The last is over all the runs.
fn euler(fits: &[Euler]) -> (Plot, String) {
    let section = &fits[0].section;
    let mut plot = Plot::new("liquid / gas, by mass", &format!("Eu of {section}")).logarithmic();
    for (flow, own) in fits
        .iter()
        .filter_map(|fit| Some((fit.liquid_kg_per_s?, &fit.liquid_density)))
        .take(Plot::MOST_LINES)
    {
        let ends = [f64::min, f64::max].map(|pick| {
            own.points
                .iter()
                .map(|(ratio, _)| *ratio)
                .fold(f64::NAN, pick)
        });
        let points = own
            .points
            .iter()
            .map(|(ratio, number)| (*ratio, *number, 0.0))
            .collect();
        plot.points(&format!("liquid {} kg/s", view::figures(flow, 2)), points);
        plot.fit(
            ends.map(|x| {
                (
                    x,
                    own.fit
                        .as_ref()
                        .map_or(f64::NAN, |law| law.a * x.powf(law.b)),
                )
            })
            .into(),
        );
    }
    let [_, exponent] = view::constants(fits[fits.len() - 1].liquid_density.fit.as_ref());
    (plot, format!("{section}, b = {exponent}"))
}
