//! The figures across a campaign's runs.

use std::path::Path;

use experiments::{Kind, Recording, Request, Summary};
use figures::Plot;
use physics::{Dimension, Quantity, Unit};
use serde_json::Value;

use super::{Chapter, Figure};
use crate::failure::Failure;
use crate::view::{self, list, number, text};

/// Worked out afresh, since runs may have been excluded. There are none for one run, or with no pipe.
pub(super) fn tables(path: &Path, chapter: &Chapter) -> Result<Option<Value>, Failure> {
    let runs: Vec<_> = chapter.runs.iter().filter(|run| run.status == "completed" && run.excluded.is_none()).collect();
    // Slugs are counted as the plan counted them.
    let mut request = Request::new(Kind::Campaign);
    if let Some(slugs) = runs.iter().flat_map(|run| &run.results).find(|result| result["kind"] == "slugs") {
        request.channel = slugs["channel"].as_str().map(str::to_owned);
        request.min_height =
            slugs["min_height"].as_f64().map(|value| Quantity { value, unit: Unit::si(Dimension::NONE) });
    }
    let mut summary = Summary::new(&request).scoring(Vec::new());
    for run in runs.iter().filter(|_| runs.len() > 1) {
        if summary.add(&Recording::of_run(path, run.id)?).is_err() {
            return Ok(None);
        }
    }
    Ok(Some(summary.finish()).filter(|tables| !list(&tables["points"]).is_empty()))
}

pub(super) fn figures(tables: &Value, campaign: i64) -> Vec<Figure> {
    let figure = |(name, title, caption, plots): (&str, &str, String, Vec<Plot>)| {
        (!plots.is_empty()).then(|| {
            Figure::new(format!("campaign-{campaign:04}-{name}"), title, tables["simulated"] == true, caption, &plots)
        })
    };
    let slugs = "Each correlation against the measured frequency; on the line they would agree. Bars are one standard deviation of the measurement.";
    let (plots, fits): (Vec<Plot>, Vec<String>) =
        list(&tables["euler"]).chunk_by(|a, b| a["section"] == b["section"]).map(euler).unzip();
    let caption = format!(
        "Eu = a (liquid / gas)^b with the liquid's density, fitted at each liquid flow. Over all runs, with 95 % intervals: {}.",
        fits.join("; ")
    );
    let parts = [
        ("slug-frequency", "Slug frequency", slugs.to_owned(), slug_frequency(list(&tables["slug_frequency"]["rows"]))),
        (
            "euler",
            "Euler correlation",
            caption,
            if list(&tables["euler"]).iter().any(|fit| fit["reason"].is_null()) { plots } else { Vec::new() },
        ),
    ];
    parts.into_iter().filter_map(figure).collect()
}

fn slug_frequency(rows: &[Value]) -> Vec<Plot> {
    let Some(most) = rows.iter().map(|row| number(&row["measured_hz"])).reduce(f64::max) else { return Vec::new() };
    let mut plot = Plot::new("predicted [Hz]", "measured [Hz]").tall();
    for (law, name) in [
        ("gregory_scott", "Gregory-Scott"),
        ("manolis", "Manolis"),
        ("recalibrated", "recalibrated"),
        ("refitted", "refitted"),
    ] {
        let point = |row: &Value| {
            Some((row[format!("{law}_hz")].as_f64()?, number(&row["measured_hz"]), number(&row["uncertainty_hz"])))
        };
        rows.iter().map(point).collect::<Option<Vec<_>>>().into_iter().for_each(|points| plot.points(name, points));
    }
    plot.guide(vec![(0.0, 0.0), (1.1 * most, 1.1 * most)]);
    vec![plot]
}

/// One section's fits. The last is over all the runs.
fn euler(fits: &[Value]) -> (Plot, String) {
    let section = text(&fits[0]["section"]);
    let mut plot = Plot::new("liquid / gas, by mass", &format!("Eu of {section}")).logarithmic();
    for (flow, fit) in fits
        .iter()
        .filter_map(|fit| Some((fit["liquid_kg_per_s"].as_f64()?, &fit["liquid_density"])))
        .take(Plot::MOST_LINES)
    {
        let points: Vec<(f64, f64, f64)> =
            list(&fit["points"]).iter().map(|point| (number(&point[0]), number(&point[1]), 0.0)).collect();
        let ends = [f64::min, f64::max].map(|pick| points.iter().map(|point| point.0).fold(f64::NAN, pick));
        plot.points(&format!("liquid {} kg/s", view::figures(flow, 2)), points);
        plot.fit(ends.map(|x| (x, number(&fit["fit"]["a"]) * x.powf(number(&fit["fit"]["b"])))).into());
    }
    (plot, format!("{section}, b = {}", view::with_interval(&fits[fits.len() - 1]["liquid_density"]["fit"], "b")))
}
