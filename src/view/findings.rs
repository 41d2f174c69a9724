//! A run's results in a line each, for the page and the report.

use serde_json::Value;
use store::Run;

use super::results::{reference, slug_frequency};
use super::{leak, list, number, plural, text};

pub(crate) fn findings(run: &Run) -> Vec<String> {
    run.results.iter().filter_map(finding).collect()
}

fn finding(result: &Value) -> Option<String> {
    let channel = text(&result["channel"]);
    Some(match text(&result["kind"]) {
        kind if result["status"] == "failed" => format!("The {kind} analysis failed: {}", text(&result["reason"])),
        "slugs" if result["irregular_swings"].is_number() => format!("Slugs in {channel} are unclear"),
        "slugs" => match list(&result["events"]).len() {
            0 => format!("No slugs in {channel}"),
            count => format!("{} in {channel}, at {}", plural(count, "slug"), slug_frequency(result)),
        },
        "spectrum" => {
            let change = result["change_db"]
                .as_f64()
                .map_or(String::new(), |change| format!(", {change:+.1} dB on the baseline"));
            let clipped = if number(&result["clipped_samples"]) > 0.0 { "; CLIPPED" } else { "" };
            format!("{channel}: {:.1} {}{change}{clipped}", number(&result["overall_db"]), reference(result))
        }
        "leak" => {
            let score = match (&result["score"]["false_alarm"], &result["score"]["detected"]) {
                (Value::Bool(true), _) => "; the valve did not make it",
                (_, Value::Bool(false)) => "; the valve was open, so this is a MISS",
                (_, Value::Bool(true)) => "; the valve was open",
                _ => "",
            };
            format!("Leak check ({}): {}{score}", text(&result["method"]), verdict_in_brief(result))
        }
        _ => return None,
    })
}

pub(crate) fn verdict_in_brief(result: &Value) -> String {
    match result["leaks"].as_array().map(Vec::as_slice) {
        None => format!("cannot tell, since {}", text(&result["reason"])),
        Some([]) => "no leak".to_owned(),
        Some(leaks) => leaks.iter().map(leak::in_brief).collect::<Vec<_>>().join("; "),
    }
}
