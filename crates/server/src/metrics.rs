//! The daemon's status as Prometheus text.

use experiments::snapshot::{LatestValue, Snapshot};
use serde_json::json;

fn label(text: &str) -> String {
    text.replace('\\', "\\\\")
        .replace('"', "\\\"")
        .replace('\n', "\\n")
}

pub(crate) fn metrics(status: &Snapshot) -> String {
    let one = |value: &dyn ToString| vec![format!(" {}", value.to_string())];
    let good = status
        .readings
        .iter()
        .filter(|reading| reading.quality == "good");
    let reading = |reading: &LatestValue| {
        Some(format!(
            "{{channel=\"{}\",unit=\"{}\"}} {}",
            label(&reading.channel),
            label(&reading.unit),
            json!(reading.value?)
        ))
    };
    let families = [
        (
            "state",
            "gauge",
            "The state that the daemon is in.",
            vec![format!("{{state=\"{}\"}} 1", status.state)],
        ),
        (
            "simulated",
            "gauge",
            "Whether the rig is the virtual one.",
            one(&u8::from(status.simulated)),
        ),
        (
            "tripped",
            "gauge",
            "Whether a trip is latched.",
            one(&u8::from(status.trip.is_some())),
        ),
        (
            "queued_jobs",
            "gauge",
            "Jobs that are waiting.",
            one(&status.queue.len()),
        ),
        (
            "remaining_seconds",
            "gauge",
            "The least time until the queue is done.",
            one(&json!(status.remaining_s)),
        ),
        (
            "runs_total",
            "counter",
            "Runs that have ended.",
            one(&status.runs_total),
        ),
        (
            "trips_total",
            "counter",
            "Interlocks that have tripped.",
            one(&status.trips_total),
        ),
        (
            "reading",
            "gauge",
            "Each channel's last value in SI, if it is good.",
            good.filter_map(reading).collect(),
        ),
    ];
    let family = |(name, kind, help, samples): (&str, &str, &str, Vec<String>)| {
        let samples: String = samples
            .iter()
            .map(|sample| format!("flowloop_{name}{sample}\n"))
            .collect();
        format!("# HELP flowloop_{name} {help}\n# TYPE flowloop_{name} {kind}\n{samples}")
    };
    families.into_iter().map(family).collect()
}
