//! One stored run in full.

use serde_json::Value;

use super::{columns, duration, list, minute, number, result_details, text};

pub(crate) fn run_details(run: &Value) -> String {
    let campaign = &run["campaign"];
    let reason = run["reason"].as_str().map_or(String::new(), |reason| format!(": {reason}"));
    let source = list(&run["documents"]).iter().find(|document| document["role"] == "source");
    let rig = match campaign["simulator_seed"].as_u64() {
        Some(seed) if source.is_none() => format!("simulated, seed {seed}"),
        _ => if run["simulated"] == true { "simulated" } else { "real" }.to_owned(),
    };
    let started = run["started_utc"].as_str().filter(|utc| !utc.is_empty());
    let started = started.map_or("at a time that is not known".to_owned(), |utc| format!("{} UTC", minute(utc)));
    let safe = match campaign["ended_safe"].as_bool() {
        _ if source.is_some() => "imported",
        Some(true) => "the rig was read back safe",
        Some(false) => "the rig was NOT confirmed safe",
        None => "the rig has not been made safe",
    };
    let files: Vec<&str> = list(&run["documents"]).iter().map(|document| text(&document["path"])).collect();
    let facts = [
        ("plan", format!("{}, point {}, repeat {}", text(&run["plan"]), run["point"], run["repeat"])),
        ("parameters", text(&run["label"]).to_owned()),
        ("status", format!("{}{reason}", text(&run["status"]))),
        ("started", format!("{started}, for {}", duration(number(&run["duration_s"])))),
        ("rig", rig),
        ("campaign", format!("{}; {safe}", text(&campaign["status"]))),
        (
            "kept with it",
            format!(
                "{} files (plan, rig, profiles, certificates); flowloop {}",
                files.len(),
                text(&campaign["program_version"])
            ),
        ),
    ];
    let facts: String =
        facts.iter().filter(|(_, fact)| !fact.is_empty()).map(|(name, fact)| format!("  {name:<14}{fact}\n")).collect();

    let channel = |channel: &Value| {
        let (calibration, gaps) = (&channel["calibration"], list(&channel["gaps"]));
        let missing: f64 = gaps.iter().map(|gap| number(&gap["end_s"]) - number(&gap["start_s"])).sum();
        vec![
            text(&channel["name"]).to_owned(),
            text(&channel["unit"]).to_owned(),
            number(&channel["rate_hz"]).to_string(),
            text(&calibration["certificate"]).to_owned(),
            calibration["tare"]
                .as_f64()
                .filter(|tare| *tare != 0.0)
                .map_or(String::new(), |tare| super::figures(tare, 3)),
            if gaps.is_empty() { "none".to_owned() } else { format!("{} ({missing:.1} s)", gaps.len()) },
        ]
    };
    let event = |event: &Value| {
        vec![format!("{:.1}", number(&event["t"])), text(&event["kind"]).to_owned(), text(&event["text"]).to_owned()]
    };
    let mut parts = vec![
        format!("Run {}\n{facts}", run["id"]),
        columns(
            &["channel", "unit", "rate, Hz", "certificate", "tare", "gaps"],
            list(&run["channels"]).iter().map(channel),
        ),
        columns(&["time, s", "event", ""], list(&run["events"]).iter().map(event)),
    ];
    parts.extend(list(&run["results"]).iter().map(result_details));
    parts.join("\n")
}
