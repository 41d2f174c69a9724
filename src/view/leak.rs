//! A leak verdict, with each method's evidence.

use serde_json::Value;

use super::results::spectrogram;
use super::{columns, figures, list, number, text};

pub(super) fn percent(fraction: &Value) -> String {
    format!("{} %", figures(100.0 * number(fraction), 3))
}

fn place(leak: &Value) -> Option<String> {
    // Rounded outwards, so that the interval shown is never narrower than it is.
    let (low, high) = ((10.0 * number(&leak["interval_m"][0])).floor(), (10.0 * number(&leak["interval_m"][1])).ceil());
    Some(format!(" at {:.1} m ({:.1} to {:.1})", leak["position_m"].as_f64()?, low / 10.0, high / 10.0))
}

pub(super) fn in_brief(leak: &Value) -> String {
    let size = leak["flow_fraction"].as_f64().map(|_| format!(" {}", percent(&leak["flow_fraction"])));
    format!("LEAK{}{}", size.unwrap_or_default(), place(leak).unwrap_or_default())
}

fn in_full(leak: &Value) -> String {
    let [size, low, high] =
        [&leak["flow_fraction"], &leak["flow_fraction_interval"][0], &leak["flow_fraction_interval"][1]].map(percent);
    let size = leak["flow_fraction"].as_f64().map(|_| format!(", losing {size} of the flow ({low} to {high})"));
    let until = leak["end_s"].as_f64().map_or(String::new(), |end| format!(" to {end:.0} s"));
    let intervals = if size.is_some() || place(leak).is_some() { " Intervals are 95 %." } else { "" };
    let unknown = leak["reason"].as_str().map_or(String::new(), |reason| format!(" ({reason})"));
    let start = figures(number(&leak["start_s"]), if number(&leak["start_s"]) < 1e3 { 3 } else { 6 });
    format!(
        "LEAK from {start} s{until}{}{}{unknown}.{intervals}\n",
        place(leak).unwrap_or_default(),
        size.unwrap_or_default()
    )
}

pub(super) fn details(result: &Value) -> String {
    let mut lines = match result["leaks"].as_array().map(Vec::as_slice) {
        None => format!("Cannot tell: {}.\n", text(&result["reason"])),
        Some([]) if result["detectable_fraction"].is_null() => "No leak.\n".to_owned(),
        Some([]) => format!(
            "No leak. One of {} of the flow, midway along the line, would have shown.\n",
            percent(&result["detectable_fraction"])
        ),
        Some(leaks) => leaks.iter().map(in_full).collect(),
    };
    lines.extend(list(&result["notes"]).iter().map(|note| format!("Note: {}.\n", text(note))));
    lines += &score(&result["score"]);
    let tables =
        [methods(result), observer(result), sections(result), predictions(result), components(result), sounds(result)];
    lines.extend(tables.into_iter().filter(|table| !table.trim().is_empty()).map(|table| format!("\n{table}")));
    lines
}

fn score(score: &Value) -> String {
    let false_alarm =
        if score["false_alarm"] == true { " A leak was reported that the valve did not make." } else { "" };
    let Some(opened) = score["opened_s"].as_f64() else {
        return if score.is_null() { String::new() } else { format!("The leak valve stayed shut.{false_alarm}\n") };
    };
    let outcome = match score["detected"].as_bool() {
        Some(true) => {
            let error = score["position_error_m"]
                .as_f64()
                .map_or(String::new(), |error| format!(", {:.2} m from the valve", error.abs()));
            format!(": found after {:.1} s{error}", number(&score["delay_s"]))
        }
        Some(false) => ": MISSED".to_owned(),
        None => String::new(),
    };
    format!("The leak valve opened to {} at {opened:.1} s{outcome}.{false_alarm}\n", percent(&score["opening"]))
}

fn methods(result: &Value) -> String {
    let row = |method: &Value| {
        let finding = |leak: &Value| format!("{} from {:.1} s", in_brief(leak), number(&leak["start_s"]));
        let evidence = match method["leaks"].as_array().map(Vec::as_slice) {
            None => format!(
                "{}: {}",
                if method["declined"] == true { "declines" } else { "cannot tell" },
                text(&method["reason"])
            ),
            Some([]) if method["detectable_fraction"].is_null() => "no leak".to_owned(),
            Some([]) => format!("no leak above {}", percent(&method["detectable_fraction"])),
            Some(leaks) => leaks.iter().map(finding).collect::<Vec<_>>().join("; "),
        };
        vec![text(&method["method"]).to_owned(), evidence]
    };
    columns(&["method", "evidence"], list(&result["methods"]).iter().map(row))
}

fn observer(result: &Value) -> String {
    let Some(line) = result.get("line") else { return String::new() };
    let mut lines = format!(
        "The baseline shows {} flow, with the gas {} times as fast as the liquid and {} times the usual friction.\n\
         The outlet's meters differ from the inlet's by {:+.2} % for gas and {:+.2} % for liquid.\n",
        text(&line["regime"]),
        figures(number(&line["slip_ratio"]), 3),
        figures(number(&line["friction_multiplier"]), 3),
        100.0 * number(&line["gas_meter_bias"]),
        100.0 * number(&line["liquid_meter_bias"]),
    );
    let row = |estimate: &Value| {
        let [gas, liquid] = ["gas_kg_per_s", "liquid_kg_per_s"].map(|key| figures(number(&estimate[key]), 3));
        vec![
            format!("{:.0}", number(&estimate["time_s"])),
            format!("{:.1}", number(&estimate["position_m"])),
            gas,
            liquid,
        ]
    };
    for leak in list(&result["estimates"]).iter().filter(|leak| leak["converged"] == true) {
        lines += "\n";
        lines += &columns(
            &["record up to, s", "position, m", "gas, kg/s", "liquid, kg/s"],
            list(&leak["track"]).iter().map(row),
        );
        if leak["fraction_wave_seen"] == false {
            lines += "The leak's mixture has not yet reached the outlet, so a longer record would size it better.\n";
        }
    }
    lines
}

fn sections(result: &Value) -> String {
    let section = |section: &Value| {
        let gradient = |when: &str| {
            let [gradient, uncertainty] =
                ["", "_uncertainty"].map(|part| number(&section[format!("{when}{part}_pa_per_m")]));
            format!("{} ± {}", figures(gradient, 4), figures(uncertainty, 2))
        };
        let name = format!("{} to {}", text(&section["from"]), text(&section["to"]));
        vec![name, figures(number(&section["equivalent_length_m"]), 4), gradient("baseline"), gradient("final")]
    };
    columns(
        &["section", "equivalent length, m", "baseline, Pa/m", "at the end, Pa/m"],
        list(&result["sections"]).iter().map(section),
    )
}

fn predictions(result: &Value) -> String {
    let row = |tap: &Value| {
        let [measured, predicted] = ["measured_pa", "predicted_pa"].map(|key| figures(number(&tap[key]), 6));
        let t = figures(number(&tap["paired"]["allowing_for_autocorrelation"]["t"]), 3);
        vec![text(&tap["channel"]).to_owned(), measured, predicted, percent(&tap["relative_error"]), t]
    };
    columns(
        &["in the baseline", "measured, Pa", "predicted, Pa", "error in the drop", "paired t"],
        list(&result["taps"]).iter().map(row),
    )
}

fn components(result: &Value) -> String {
    let row = |(key, name): (&str, &str)| {
        let statistic = result.get(key).filter(|statistic| statistic["limit"].is_number())?;
        Some(vec![
            name.to_owned(),
            figures(number(&statistic["limit"]), 4),
            percent(&statistic["over_in_baseline"]),
            percent(&statistic["over_after"]),
        ])
    };
    result.get("components").map_or(String::new(), |count| {
        let table = columns(
            &["statistic", "99 % limit", "over it in the baseline", "after"],
            [("t2", "T²"), ("q", "Q")].into_iter().filter_map(row),
        );
        format!("Parallel analysis keeps {count} of {} components.\n{table}", list(&result["eigenvalues"]).len())
    })
}

fn sounds(result: &Value) -> String {
    let sensor = |sensor: &Value| {
        let most =
            list(&sensor["bands"]).iter().max_by(|a, b| number(&a["change_db"]).total_cmp(&number(&b["change_db"])));
        let most = most.map_or(String::new(), |band| {
            format!(
                "the band at {} Hz rose most, by {:+.1} dB",
                figures(number(&band["centre_hz"]), 3),
                number(&band["change_db"])
            )
        });
        let mode = |(index, (before, after)): (usize, (&Value, &Value))| {
            let change = format!("{:+.1}", 20.0 * (number(&after["rms"]) / number(&before["rms"])).log10());
            vec![
                (index + 1).to_string(),
                figures(number(&before["frequency_hz"]), 3),
                figures(number(&after["frequency_hz"]), 3),
                change,
            ]
        };
        let modes = list(&sensor["baseline_modes"]).iter().zip(list(&sensor["modes"])).enumerate().map(mode);
        format!(
            "{}: {most}.\n{}{}",
            text(&sensor["channel"]),
            columns(&["mode", "baseline, Hz", "after, Hz", "change, dB"], modes),
            spectrogram(&sensor["spectrogram"])
        )
    };
    list(&result["sensors"]).iter().map(sensor).collect::<Vec<_>>().join("\n")
}
