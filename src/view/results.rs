//! One analysis's result in full.

use serde_json::Value;

use super::{columns, figures, list, number, plural, text};

/// Longer lists are cut here; `--json` has them whole.
const MOST_ROWS: usize = 20;

pub(crate) fn result_details(result: &Value) -> String {
    let body = match text(&result["kind"]) {
        kind if result["status"] == "failed" => {
            return format!("The {kind} analysis failed: {}\n", text(&result["reason"]));
        }
        "slugs" => slugs(result),
        "spectrum" => spectrum(result),
        "leak" => leak(result),
        _ => stats(result),
    };
    let of = result["channel"].as_str().map_or(String::new(), |channel| format!(" of {channel}"));
    let baseline = result.get("baseline_s").map_or(String::new(), |baseline| format!(", against {}", span(baseline)));
    let simulated = if result["simulated"] == true { " (simulated)" } else { "" };
    format!("-- {}{of}, {}{baseline}{simulated}\n{body}", text(&result["kind"]), span(&result["window_s"]))
}

fn span(seconds: &Value) -> String {
    format!("{:.1} to {:.1} s", number(&seconds[0]), number(&seconds[1]))
}

pub(super) fn slug_frequency(result: &Value) -> String {
    let uncertainty = figures(number(&result["frequency_uncertainty_hz"]), 1);
    let decimals = uncertainty.split_once('.').map_or(0, |(_, decimals)| decimals.len());
    match uncertainty.contains('e') {
        true => format!("{} ± {uncertainty} Hz", figures(number(&result["frequency_hz"]), 2)),
        false => format!("{:.decimals$} ± {uncertainty} Hz", number(&result["frequency_hz"])),
    }
}

fn slugs(result: &Value) -> String {
    let (events, unit) = (list(&result["events"]), text(&result["unit"]));
    if events.is_empty() {
        return format!("No slugs counted: {}.\n", text(&result["reason"]));
    }
    let row = |event: &Value| {
        let times = ["start_s", "end_s", "duration_s"].map(|key| format!("{:.2}", number(&event[key])));
        times.into_iter().chain([format!("{} {unit}", figures(number(&event["height"]), 3))]).collect()
    };
    let more = events.len().saturating_sub(MOST_ROWS);
    format!(
        "{} in {:.1} s: {}, lasting {} s on average.\nWith the threshold moved either way, the count is {} to {}.\n{}{}",
        plural(events.len(), "slug"),
        number(&result["observed_s"]),
        slug_frequency(result),
        figures(number(&result["mean_duration_s"]), 3),
        result["count_range"][0],
        result["count_range"][1],
        columns(&["start, s", "end, s", "duration, s", "height"], events.iter().take(MOST_ROWS).map(row)),
        if more > 0 { format!("and {more} more; --json lists them all\n") } else { String::new() },
    )
}

pub(super) fn reference(spectrum: &Value) -> &'static str {
    if spectrum["reference"] == "1" { "dB re 1 (not calibrated as sound)" } else { "dB re 1 µPa" }
}

fn spectrum(result: &Value) -> String {
    let change = |value: &Value| value.as_f64().map_or(String::new(), |change| format!("{change:+.1}"));
    let band = |band: &Value| {
        let level = format!("{:.1} ± {:.2}", number(&band["level_db"]), number(&band["uncertainty_db"]));
        vec![figures(number(&band["centre_hz"]), 3), level, change(&band["change_db"])]
    };
    let mut lines = format!(
        "Overall {:.1} {}, from {} segments of {}.\n",
        number(&result["overall_db"]),
        reference(result),
        result["segments"],
        result["segment"]
    );
    if result["change_db"].is_number() {
        lines += &format!("Change from the baseline: {} dB.\n", change(&result["change_db"]));
    }
    if number(&result["clipped_samples"]) > 0.0 {
        lines +=
            &format!("CLIPPED: {} samples are at full scale, so the levels are wrong.\n", result["clipped_samples"]);
    }
    for peak in list(&result["peaks"]) {
        lines += &format!(
            "Peak at {} Hz, {:.0} dB above its surroundings.\n",
            figures(number(&peak["frequency_hz"]), 4),
            number(&peak["prominence_db"])
        );
    }
    lines + &columns(&["third octave, Hz", "level, dB", "change, dB"], list(&result["bands"]).iter().map(band))
}

pub(super) fn leak_size(fraction: &Value) -> String {
    format!("{} %", figures(100.0 * number(fraction), 3))
}

pub(super) fn leak_place(leak: &Value) -> String {
    // Rounded outwards, so that the interval shown is never narrower than it is.
    let (low, high) = ((10.0 * number(&leak["interval_m"][0])).floor(), (10.0 * number(&leak["interval_m"][1])).ceil());
    format!("{:.1} m ({:.1} to {:.1})", number(&leak["position_m"]), low / 10.0, high / 10.0)
}

fn leak(result: &Value) -> String {
    let found = |leak: &Value| {
        let [size, low, high] =
            [&leak["flow_fraction"], &leak["flow_fraction_interval"][0], &leak["flow_fraction_interval"][1]]
                .map(leak_size);
        let until = leak["end_s"].as_f64().map_or(String::new(), |end| format!(" to {end:.0} s"));
        format!(
            "LEAK from {:.0} s{until} at {}, losing {size} of the flow ({low} to {high}). Intervals are 95 %.\n",
            number(&leak["start_s"]),
            leak_place(leak)
        )
    };
    let verdict = match result["leaks"].as_array().map(Vec::as_slice) {
        None => format!("Cannot tell: {}.\n", text(&result["reason"])),
        Some([]) => format!(
            "No leak. One of {} of the flow, midway between the outer taps, would have shown.\n",
            leak_size(&result["detectable_fraction"])
        ),
        Some(leaks) => leaks.iter().map(found).collect(),
    };
    let section = |section: &Value| {
        let gradient = |when: &str| {
            let [gradient, uncertainty] =
                ["", "_uncertainty"].map(|part| number(&section[format!("{when}{part}_pa_per_m")]));
            format!("{} ± {}", figures(gradient, 4), figures(uncertainty, 2))
        };
        let name = format!("{} to {}", text(&section["from"]), text(&section["to"]));
        vec![name, figures(number(&section["equivalent_length_m"]), 4), gradient("baseline"), gradient("final")]
    };
    let notes: String = list(&result["notes"]).iter().map(|note| format!("Note: {}.\n", text(note))).collect();
    verdict
        + &notes
        + &columns(
            &["section", "equivalent length, m", "baseline, Pa/m", "at the end, Pa/m"],
            list(&result["sections"]).iter().map(section),
        )
}

fn stats(result: &Value) -> String {
    const KEYS: [(&str, usize); 7] = [
        ("mean", 6),
        ("uncertainty", 2),
        ("std", 4),
        ("rms", 6),
        ("skewness", 3),
        ("kurtosis", 3),
        ("anderson_darling", 3),
    ];
    let row = |(name, stats): (&String, &Value)| {
        let first =
            [name.clone(), text(&stats["unit"]).to_owned(), stats["n"].as_u64().map_or("-".into(), |n| n.to_string())];
        first
            .into_iter()
            .chain(KEYS.map(|(key, count)| figures(number(&stats[key]), count)))
            .chain([text(&stats["reason"]).to_owned()])
            .collect()
    };
    let headings =
        ["channel", "unit", "n", "mean", "±", "std", "rms", "skewness", "kurtosis", "Anderson-Darling", "note"];
    let channels = || result["channels"].as_object().into_iter().flatten();
    let gradient = |(name, stats): (&String, &Value)| {
        let [gradient, uncertainty] =
            [stats["gradient_pa_per_m"].as_f64()?, number(&stats["gradient_uncertainty_pa_per_m"])];
        Some(format!("Gradient of {name}: {} ± {} Pa/m.\n", figures(gradient, 4), figures(uncertainty, 2)))
    };
    let bare: Vec<&str> =
        channels().filter(|(_, stats)| stats["includes_calibration"] == false).map(|(name, _)| name.as_str()).collect();
    let caveat = if bare.is_empty() {
        String::new()
    } else {
        format!(" With no calibration stated, it leaves out the sensors' own error for {}.", bare.join(", "))
    };
    format!(
        "{}{}± is the mean's expanded uncertainty (95 %).{caveat}\n",
        columns(&headings, channels().map(row)),
        channels().filter_map(gradient).collect::<String>()
    )
}
