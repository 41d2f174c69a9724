//! A campaign's tables.

use results::campaign::{
    EquivalentLength, Euler, LeakMethod, Repeats, SlugFrequency, SlugRow, Table,
};
use results::{CampaignResult, PowerLaw};
use rig::Units;

use super::leak::percent;
use super::{Block, Shown, Text, figures, flow, plural, shown};

pub(super) fn details(result: &CampaignResult, units: &Units) -> Text {
    let simulated = if result.scope.simulated {
        " (simulated)"
    } else {
        ""
    };
    let title = Block::Title(format!(
        "-- campaign of {}{simulated}",
        plural(result.points.len(), "run")
    ));
    let notes: String = result
        .notes
        .iter()
        .map(|note| format!("Note: {note}.\n"))
        .collect();
    // With no gas there is nothing to say of a section but its mean.
    let tables = result
        .tables
        .iter()
        .filter(|part| !result.euler.is_empty() || part.title == result.tables[0].title)
        .map(|part| table(part, units));
    let fits = [
        slug_frequency(&result.slug_frequency, units).titled("Slug frequency, Hz"),
        euler(&result.euler, units)
            .titled("Euler correlation, Eu = a (liquid / gas)^b, with 95 % intervals"),
    ];
    let of_thesis = Some(tables.chain(fits)).filter(|_| result.shows_thesis);
    let patterns = result.patterns.as_ref().map(|own| {
        format!(
            "The model predicts {} of the {} observed patterns.\n",
            own.predicted_right, own.observed
        )
    });
    let parts = [
        ("Each file", flow::points(&result.points, units)),
        (
            "The correlations against the measurements",
            flow::scores(&result.correlations) + patterns.unwrap_or_default(),
        ),
        (
            "Drift flux, velocity = C0 × mixture velocity + drift, with 95 % intervals",
            flow::drift_flux(&result.drift_flux, units),
        ),
        (
            "Equivalent length of each bend",
            bends(&result.equivalent_lengths, units),
        ),
        (
            "Repeatability, as one standard deviation between repeats",
            repeatability(&result.repeatability, units),
        ),
        (
            "Leak methods against the valve",
            leak_methods(&result.leak_methods, units),
        ),
    ];
    (Text::from(title) + notes).with_parts(
        parts
            .into_iter()
            .map(|(title, body)| body.titled(title))
            .chain(of_thesis.into_iter().flatten()),
    )
}

fn with_interval(value: f64, [low, high]: [f64; 2]) -> String {
    if value.is_finite() {
        format!(
            "{} ({} to {})",
            figures(value, 3),
            figures(low, 2),
            figures(high, 2)
        )
    } else {
        "-".to_owned()
    }
}

/// Its a and its b, each with its interval.
pub(crate) fn constants(law: Option<&PowerLaw>) -> [String; 2] {
    law.map_or(["-"; 2].map(str::to_owned), |law| {
        [
            with_interval(law.a, law.a_interval),
            with_interval(law.b, law.b_interval),
        ]
    })
}

fn of_series(series: Option<&str>) -> String {
    series.map_or(String::new(), |series| format!(", {series}"))
}

fn table(table: &Table, units: &Units) -> Text {
    let [flows, values] = ["kg/s", &table.unit].map(|si| Shown::of(si, units));
    let gas: Vec<String> = table
        .gas_kg_per_s
        .iter()
        .map(|flow| format!("gas {}", flows.figures(*flow, 2)))
        .collect();
    let headings = [
        vec!["section".to_owned(), flows.heading("liquid")],
        gas.clone(),
    ]
    .concat();
    let (unit, count) = if table.unit.is_empty() {
        (String::new(), 3)
    } else {
        (format!(", {values}"), 4)
    };
    let mut rows = Vec::new();
    for section in &table.sections {
        for (liquid, cells) in table.liquid_kg_per_s.iter().zip(&section.cells) {
            let cells = (0..gas.len())
                .map(|column| values.figures(cells.get(column).copied().flatten(), count));
            rows.push(
                [section.section.clone(), flows.figures(*liquid, 3)]
                    .into_iter()
                    .chain(cells)
                    .collect(),
            );
        }
    }
    Text::table(&headings, rows).titled(format!(
        "{}{unit}{} (after {})",
        table.title,
        of_series(table.series.as_deref()),
        table.after
    ))
}

fn slug_frequency(slugs: &SlugFrequency, units: &Units) -> Text {
    let speed = Shown::of("m/s", units);
    let uncounted = match slugs.uncounted.join(", ") {
        runs if runs.is_empty() => runs,
        runs => format!("No slugs could be counted in {runs}.\n"),
    };
    if slugs.rows.is_empty() {
        return uncounted.into();
    }
    let row = |row: &SlugRow| {
        let measured = format!(
            "{} ± {}",
            figures(row.measured_hz, 3),
            shown(row.uncertainty_hz, 1)
        );
        let first = [
            row.source.clone(),
            speed.figures(row.liquid_m_per_s, 3),
            speed.figures(row.gas_m_per_s, 3),
            measured,
        ];
        first
            .into_iter()
            .chain(row.predicted_hz().map(|hz| shown(hz, 3)))
            .collect()
    };
    let errors = &slugs.mean_relative_error;
    let errors = [
        errors.gregory_scott,
        errors.manolis,
        errors.recalibrated,
        errors.refitted,
    ]
    .map(percent);
    let errors = [["mean error", "", "", ""].map(str::to_owned), errors].concat();
    let [liquid, gas] = ["liquid", "gas"].map(|phase| speed.heading(phase));
    let headings = [["run", &liquid, &gas, "measured"], SlugRow::LAWS].concat();
    let fit = match &slugs.fit {
        Some(fit) => {
            let [a, b, c] = [
                (fit.a, fit.a_interval),
                (fit.b, fit.b_interval),
                (fit.c, fit.c_interval),
            ]
            .map(|(value, interval)| with_interval(value, interval));
            format!("Refitted, f = a vl / (g D) ((c + vm²) / vm)^b: a = {a}, b = {b}, c = {c}.")
        }
        None => format!(
            "Not refitted: {}.",
            slugs.reason.as_deref().unwrap_or_default()
        ),
    };
    Text::table(&headings, slugs.rows.iter().map(row).chain([errors]))
        + format!("{fit}\n{uncounted}")
}

fn euler(fits: &[Euler], units: &Units) -> Text {
    let flows = Shown::of("kg/s", units);
    let row = |euler: &Euler| {
        let liquid = euler
            .liquid_kg_per_s
            .map_or("all".to_owned(), |flow| flows.figures(flow, 3));
        let constants = [&euler.no_slip_density, &euler.liquid_density]
            .map(|density| constants(density.fit.as_ref()));
        [
            vec![euler.section.clone(), liquid],
            constants.concat(),
            vec![euler.reason.clone().unwrap_or_default()],
        ]
        .concat()
    };
    Text::table(
        &[
            "section",
            &flows.heading("liquid"),
            "a, no-slip density",
            "b",
            "a, liquid's density",
            "b",
            "note",
        ],
        fits.iter().map(row),
    )
}

fn bends(bends: &[EquivalentLength], units: &Units) -> Text {
    let [length, flows] = ["m", "kg/s"].map(|si| Shown::of(si, units));
    let row = |bend: &EquivalentLength| {
        vec![
            format!(
                "{} to {}",
                length.figures(bend.from_m, 3),
                length.figures(bend.to_m, 3)
            ),
            bend.pump_speed.map_or(String::new(), percent),
            flows.figures(bend.liquid_kg_per_s, 3),
            bend.runs.to_string(),
            format!(
                "{:.2} ± {}",
                length.express(bend.equivalent_length_m.unwrap_or(f64::NAN)),
                length.figures(bend.uncertainty_m, 2)
            ),
        ]
    };
    Text::table(
        &[
            &length.heading("bend"),
            "pump",
            &flows.heading("liquid"),
            "runs",
            &format!("length, {length} (95 %)"),
        ],
        bends.iter().map(row),
    )
}

fn repeatability(groups: &[Repeats], units: &Units) -> Text {
    let flows = Shown::of("kg/s", units);
    let mut names: Vec<&str> = Vec::new();
    for quantity in groups.iter().flat_map(|group| &group.quantities) {
        names.extend(Some(quantity.name.as_str()).filter(|name| !names.contains(name)));
    }
    let row = |group: &Repeats| {
        let point = match group.label.as_str() {
            "" => {
                format!(
                    "liquid {} {flows}, gas {} {flows}",
                    flows.figures(group.liquid_kg_per_s, 3),
                    flows.figures(group.gas_kg_per_s, 2)
                )
            }
            label => label.to_owned(),
        };
        let of = |name: &&str| {
            let quantity = group
                .quantities
                .iter()
                .find(|quantity| quantity.name == *name);
            quantity.map_or("-".to_owned(), |quantity| {
                format!(
                    "{} %{}",
                    figures(100.0 * quantity.relative_std, 2),
                    if quantity.drift.is_some() {
                        ", drift"
                    } else {
                        ""
                    }
                )
            })
        };
        [
            point + &of_series(group.series.as_deref()),
            group.sources.len().to_string(),
        ]
        .into_iter()
        .chain(names.iter().map(of))
        .collect()
    };
    Text::table(
        &[&["point", "runs"], &names[..]].concat(),
        groups.iter().map(row),
    )
}

fn leak_methods(methods: &[LeakMethod], units: &Units) -> Text {
    let length = Shown::of("m", units);
    let row = |method: &LeakMethod| {
        let size = method
            .smallest_fraction_found
            .map_or(String::new(), |size| {
                format!(", {} of the flow", percent(size))
            });
        let cells = [
            Some(method.method.clone()),
            Some(format!("{} of {}", method.detected, method.runs_open)),
            Some(method.false_alarms.to_string()),
            Some(method.inconclusive.to_string()),
            method
                .smallest_opening_found
                .map(|opening| format!("valve {}{size}", percent(opening))),
            method.median_delay_s.map(|delay| format!("{delay:.1}")),
            method
                .median_start_error_s
                .map(|error| format!("{error:+.1}")),
            method
                .median_position_error_m
                .map(|error| format!("{:.2}", length.express(error))),
            method
                .median_position_error_m
                .map(|_| format!("{} of {}", method.inside_interval, method.placed)),
        ];
        cells.map(|cell| cell.unwrap_or("-".to_owned())).to_vec()
    };
    let headings = [
        "method",
        "found",
        "false alarms",
        "cannot tell",
        "smallest found",
        "alarm delay, s",
        "start error, s",
        &length.heading("error"),
        "in the interval",
    ];
    Text::table(&headings, methods.iter().map(row))
}
