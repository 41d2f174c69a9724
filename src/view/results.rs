//! One analysis's result in full.

use serde_json::Value;

use super::{campaign, columns, figures, leak, list, number, plural, stats, text};

/// Longer lists are cut here; `--json` has them whole.
const MOST_ROWS: usize = 20;

pub(crate) fn result_details(result: &Value) -> String {
    let body = match text(&result["kind"]) {
        kind if result["status"] == "failed" => {
            return format!("The {kind} analysis failed: {}\n", text(&result["reason"]));
        }
        "slugs" => slugs(result),
        "spectrum" => spectrum(result),
        "leak" => leak::details(result),
        "campaign" => return campaign::details(result),
        _ => stats::details(result),
    };
    let of = result["channel"].as_str().map_or(String::new(), |channel| format!(" of {channel}"));
    let elsewhere = result["baseline_source"].as_str().map_or(String::new(), |source| format!(" of {source}"));
    let baseline =
        result.get("baseline_s").map_or(String::new(), |baseline| format!(", against {}{elsewhere}", span(baseline)));
    let simulated = if result["simulated"] == true { " (simulated)" } else { "" };
    format!("-- {}{of}, {}{baseline}{simulated}\n{body}", text(&result["kind"]), span(&result["window_s"]))
}

fn span(seconds: &Value) -> String {
    format!("{:.1} to {:.1} s", number(&seconds[0]), number(&seconds[1]))
}

pub(crate) fn slug_frequency(result: &Value) -> String {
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
        "{} in {:.1} s: {}, lasting {} s on average.\nWith the threshold moved either way, the count is {} to {}.\n{}{}{}",
        plural(events.len(), "slug"),
        number(&result["observed_s"]),
        slug_frequency(result),
        figures(number(&result["mean_duration_s"]), 3),
        result["count_range"][0],
        result["count_range"][1],
        motion(result),
        columns(&["start, s", "end, s", "duration, s", "height"], events.iter().take(MOST_ROWS).map(row)),
        if more > 0 { format!("and {more} more; --json lists them all\n") } else { String::new() },
    )
}

fn motion(result: &Value) -> String {
    let motion = &result["motion"];
    let shown = |pointer: &str| figures(motion.pointer(pointer).map_or(f64::NAN, number), 3);
    match result["motion_reason"].as_str() {
        Some(reason) => format!("Their velocity and length are not known: {reason}.\n"),
        None if motion.is_null() => String::new(),
        None => format!(
            "From {} to {} they travel at {} m/s (95 %: {} to {}), and are {} m long (quartiles {} and {}).\n",
            text(&motion["taps"][0]),
            text(&motion["taps"][1]),
            shown("/velocity_m_per_s"),
            shown("/velocity_interval/0"),
            shown("/velocity_interval/1"),
            shown("/length_m"),
            shown("/length_quartiles_m/0"),
            shown("/length_quartiles_m/1"),
        ),
    }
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
    lines += &columns(&["third octave, Hz", "level, dB", "change, dB"], list(&result["bands"]).iter().map(band));
    let mode = |(index, mode): (usize, &Value)| {
        let figures = [(1.0, "frequency_hz"), (1.0, "rms"), (100.0, "energy_share")]
            .map(|(times, key)| figures(times * number(&mode[key]), 3));
        std::iter::once((index + 1).to_string()).chain(figures).collect()
    };
    if result["modes"].is_array() {
        lines += &format!(
            "\n{}",
            columns(
                &["mode", "frequency, Hz", "rms", "energy, %"],
                list(&result["modes"]).iter().enumerate().map(mode)
            )
        );
    }
    lines + &spectrogram(&result["spectrogram"])
}

/// Time across and frequency up, in characters that darken by 3 dB each over the band's lower quartile.
pub(super) fn spectrogram(spectrogram: &Value) -> String {
    const SHADES: [char; 6] = [' ', '.', ':', '+', '*', '#'];
    let (slices, times) = (list(&spectrogram["level_db"]), list(&spectrogram["time_s"]));
    let (Some(first), Some(last)) = (times.first(), times.last()) else { return String::new() };
    let band = |(band, centre): (usize, &Value)| {
        let mut levels: Vec<f64> = slices.iter().map(|slice| number(&slice[band])).collect();
        let loudest: Vec<f64> = levels
            .chunks(levels.len().div_ceil(80))
            .map(|part| part.iter().copied().fold(f64::MIN, f64::max))
            .collect();
        levels.sort_by(f64::total_cmp);
        let shade = |level: &f64| SHADES[(((level - levels[levels.len() / 4]) / 3.0) as usize).min(SHADES.len() - 1)];
        format!("{:>6} |{}|\n", figures(number(centre), 2), loudest.iter().map(shade).collect::<String>())
    };
    format!(
        "\nSpectrogram from {:.1} to {:.1} s, by third octave in Hz. Each of . : + * # is 3 dB more over the band's quiet level.\n{}",
        number(first),
        number(last) + number(&spectrogram["slice_s"]),
        list(&spectrogram["centre_hz"]).iter().enumerate().rev().map(band).collect::<String>()
    )
}
