//! The daemon's status as Prometheus text.

use serde_json::Value;

use crate::view::{list, text};

fn label(value: &Value) -> String {
    text(value).replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n")
}

pub(super) fn metrics(status: &Value) -> String {
    let one = |value: &dyn ToString| vec![format!(" {}", value.to_string())];
    let good =
        list(&status["readings"]).iter().filter(|reading| reading["quality"] == "good" && reading["value"].is_number());
    let reading = |reading: &Value| {
        format!(
            "{{channel=\"{}\",unit=\"{}\"}} {}",
            label(&reading["channel"]),
            label(&reading["unit"]),
            reading["value"]
        )
    };
    let families = [
        (
            "state",
            "gauge",
            "The state that the daemon is in.",
            vec![format!("{{state=\"{}\"}} 1", label(&status["state"]))],
        ),
        ("simulated", "gauge", "Whether the rig is the virtual one.", one(&u8::from(status["simulated"] == true))),
        ("tripped", "gauge", "Whether a trip is latched.", one(&u8::from(!status["trip"].is_null()))),
        ("queued_jobs", "gauge", "Jobs that are waiting.", one(&list(&status["queue"]).len())),
        ("remaining_seconds", "gauge", "The least time until the queue is done.", one(&status["remaining_s"])),
        ("runs_total", "counter", "Runs that have ended.", one(&status["runs_total"])),
        ("trips_total", "counter", "Interlocks that have tripped.", one(&status["trips_total"])),
        ("reading", "gauge", "Each channel's last value in SI, if it is good.", good.map(reading).collect()),
    ];
    let family = |(name, kind, help, samples): (&str, &str, &str, Vec<String>)| {
        let samples: String = samples.iter().map(|sample| format!("flowloop_{name}{sample}\n")).collect();
        format!("# HELP flowloop_{name} {help}\n# TYPE flowloop_{name} {kind}\n{samples}")
    };
    families.into_iter().map(family).collect()
}
