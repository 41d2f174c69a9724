//! A campaign's tables.

use serde_json::Value;

use super::leak::percent;
use super::{columns, figures, list, number, plural, text};

pub(super) fn details(result: &Value) -> String {
    let simulated = if result["simulated"] == true { " (simulated)" } else { "" };
    let mut lines = format!("-- campaign of {}{simulated}\n", plural(list(&result["points"]).len(), "run"));
    lines.extend(list(&result["notes"]).iter().map(|note| format!("Note: {}.\n", text(note))));
    // With no gas there is nothing to say of a section but its mean.
    let has_gas = !list(&result["euler"]).is_empty();
    let tables = list(&result["tables"]).iter().take(if has_gas { usize::MAX } else { 1 }).map(table);
    let parts = [
        ("Slug frequency, Hz", slug_frequency(&result["slug_frequency"])),
        ("Euler correlation, Eu = a (liquid / gas)^b, with 95 % intervals", euler(list(&result["euler"]))),
        ("Equivalent length of each bend", bends(list(&result["equivalent_lengths"]))),
        ("Repeatability, as one standard deviation between repeats", repeatability(list(&result["repeatability"]))),
        ("Leak methods against the valve", leak_methods(list(&result["leak_methods"]))),
    ];
    let parts = parts.into_iter().map(|(title, body)| (title.to_owned(), body));
    lines.extend(
        tables
            .chain(parts)
            .filter(|(_, body)| !body.trim().is_empty())
            .map(|(title, body)| format!("\n{title}\n{body}")),
    );
    lines
}

fn shown(value: &Value, count: usize) -> String {
    figures(number(value), count)
}

pub(crate) fn with_interval(fit: &Value, key: &str) -> String {
    let interval = &fit[format!("{key}_interval")];
    fit[key].as_f64().map_or("-".to_owned(), |value| {
        format!("{} ({} to {})", figures(value, 3), shown(&interval[0], 2), shown(&interval[1], 2))
    })
}

fn table(table: &Value) -> (String, String) {
    let gas: Vec<String> = list(&table["gas_kg_per_s"]).iter().map(|flow| format!("gas {}", shown(flow, 2))).collect();
    let headings: Vec<&str> = ["section", "liquid, kg/s"].into_iter().chain(gas.iter().map(String::as_str)).collect();
    let mut rows = Vec::new();
    for section in list(&table["sections"]) {
        for (liquid, cells) in list(&table["liquid_kg_per_s"]).iter().zip(list(&section["cells"])) {
            let cells = (0..gas.len()).map(|column| shown(&cells[column], if table["unit"] == "" { 3 } else { 4 }));
            rows.push([text(&section["section"]).to_owned(), shown(liquid, 3)].into_iter().chain(cells).collect());
        }
    }
    let unit =
        Some(text(&table["unit"])).filter(|unit| !unit.is_empty()).map_or(String::new(), |unit| format!(", {unit}"));
    (format!("{}{unit} (after {})", text(&table["title"]), text(&table["after"])), columns(&headings, rows))
}

fn slug_frequency(slugs: &Value) -> String {
    const LAWS: [&str; 4] = ["gregory_scott", "manolis", "recalibrated", "refitted"];
    let uncounted: Vec<&str> = list(&slugs["uncounted"]).iter().map(text).collect();
    let uncounted = if uncounted.is_empty() {
        String::new()
    } else {
        format!("No slugs could be counted in {}.\n", uncounted.join(", "))
    };
    if list(&slugs["rows"]).is_empty() {
        return uncounted;
    }
    let row = |row: &Value| {
        let measured = format!("{} ± {}", shown(&row["measured_hz"], 3), shown(&row["uncertainty_hz"], 1));
        let first = [
            text(&row["source"]).to_owned(),
            shown(&row["liquid_m_per_s"], 3),
            shown(&row["gas_m_per_s"], 3),
            measured,
        ];
        first.into_iter().chain(LAWS.map(|law| shown(&row[format!("{law}_hz")], 3))).collect()
    };
    let errors = ["mean error", "", "", ""]
        .map(str::to_owned)
        .into_iter()
        .chain(LAWS.map(|law| percent(&slugs["mean_relative_error"][law])));
    let headings =
        ["run", "liquid, m/s", "gas, m/s", "measured", "Gregory-Scott", "Manolis", "recalibrated", "refitted"];
    let fit = slugs["reason"].as_str().map_or_else(
        || {
            format!(
                "Refitted, f = a vl / (g D) ((c + vm²) / vm)^b: {}.",
                ["a", "b", "c"].map(|key| format!("{key} = {}", with_interval(&slugs["fit"], key))).join(", ")
            )
        },
        |reason| format!("Not refitted: {reason}."),
    );
    format!("{}{fit}\n{uncounted}", columns(&headings, list(&slugs["rows"]).iter().map(row).chain([errors.collect()])))
}

fn euler(fits: &[Value]) -> String {
    let row = |fit: &Value| {
        let liquid = fit["liquid_kg_per_s"].as_f64().map_or("all".to_owned(), |flow| figures(flow, 3));
        let constants = ["no_slip_density", "liquid_density"]
            .into_iter()
            .flat_map(|density| ["a", "b"].map(|key| with_interval(&fit[density]["fit"], key)));
        [text(&fit["section"]).to_owned(), liquid]
            .into_iter()
            .chain(constants)
            .chain([text(&fit["reason"]).to_owned()])
            .collect()
    };
    columns(
        &["section", "liquid, kg/s", "a, no-slip density", "b", "a, liquid's density", "b", "note"],
        fits.iter().map(row),
    )
}

fn bends(bends: &[Value]) -> String {
    let row = |bend: &Value| {
        vec![
            format!("{} to {}", number(&bend["from_m"]), number(&bend["to_m"])),
            bend["pump_speed"].as_f64().map_or(String::new(), |_| percent(&bend["pump_speed"])),
            shown(&bend["liquid_kg_per_s"], 3),
            bend["runs"].to_string(),
            format!("{:.2} ± {}", number(&bend["equivalent_length_m"]), shown(&bend["uncertainty_m"], 2)),
        ]
    };
    columns(&["bend, m", "pump", "liquid, kg/s", "runs", "length, m (95 %)"], bends.iter().map(row))
}

fn repeatability(groups: &[Value]) -> String {
    let mut names: Vec<&str> = Vec::new();
    for quantity in groups.iter().flat_map(|group| list(&group["quantities"])) {
        names.extend(Some(text(&quantity["name"])).filter(|name| !names.contains(name)));
    }
    let row = |group: &Value| {
        let point = match text(&group["label"]) {
            "" => format!(
                "liquid {} kg/s, gas {} kg/s",
                shown(&group["liquid_kg_per_s"], 3),
                shown(&group["gas_kg_per_s"], 2)
            ),
            label => label.to_owned(),
        };
        let of = |name: &&str| {
            list(&group["quantities"])
                .iter()
                .find(|quantity| quantity["name"] == *name)
                .map_or("-".to_owned(), |quantity| {
                    format!("{} %", figures(100.0 * number(&quantity["relative_std"]), 2))
                })
        };
        [point, list(&group["sources"]).len().to_string()].into_iter().chain(names.iter().map(of)).collect()
    };
    columns(&[&["point", "runs"], &names[..]].concat(), groups.iter().map(row))
}

fn leak_methods(methods: &[Value]) -> String {
    let row = |method: &Value| {
        let known = |key: &str, show: &dyn Fn(&Value) -> String| {
            method[key].as_f64().map_or("-".to_owned(), |_| show(&method[key]))
        };
        let size = method["smallest_fraction_found"]
            .as_f64()
            .map_or(String::new(), |_| format!(", {} of the flow", percent(&method["smallest_fraction_found"])));
        vec![
            text(&method["method"]).to_owned(),
            format!("{} of {}", method["detected"], method["runs_open"]),
            method["false_alarms"].to_string(),
            method["inconclusive"].to_string(),
            known("smallest_opening_found", &|opening| format!("valve {}{size}", percent(opening))),
            known("median_delay_s", &|delay| format!("{:.1}", number(delay))),
            known("median_position_error_m", &|error| format!("{:.2}", number(error))),
            known("median_position_error_m", &|_| format!("{} of {}", method["inside_interval"], method["placed"])),
        ]
    };
    columns(
        &[
            "method",
            "found",
            "false alarms",
            "cannot tell",
            "smallest found",
            "delay, s",
            "error, m",
            "in the interval",
        ],
        methods.iter().map(row),
    )
}
