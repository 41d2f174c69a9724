//! The daemon's status.

use chrono::{DateTime, Local};
use experiments::shown_unit;
use physics::Unit;
use serde_json::Value;

use super::{columns, duration, list, number, slugs_so_far, text};

/// An RFC 3339 time on this computer's clock, with the offset that settles daylight saving.
pub(crate) fn local_time(utc: &Value) -> String {
    DateTime::parse_from_rfc3339(text(utc))
        .map_or(String::new(), |time| time.with_timezone(&Local).format("%Y-%m-%d %H:%M:%S %:z").to_string())
}

pub(crate) fn status(status: &Value) -> String {
    let simulated = if status["simulated"] == true { " (simulated)" } else { "" };
    let mut lines = vec![format!("{}{simulated}: {}", text(&status["rig"]), text(&status["state"]))];
    lines.extend(
        status["trip"].as_str().map(|cause| format!("Tripped: {cause}. Put that right, and then:  flowloop reset")),
    );
    lines.extend(status["fault"].as_str().map(|fault| format!("Fault: {fault}")));
    if let job @ Value::Object(_) = &status["job"] {
        let point =
            job["point"].as_u64().map_or(String::new(), |point| format!("point {point} of {}, ", job["points"]));
        lines.push(format!(
            "Job {} \"{}\": {point}at least {} left",
            job["id"],
            text(&job["name"]),
            duration(number(&job["remaining_s"]))
        ));
    }
    lines.extend(match (&status["prompt"], status["step"].as_str()) {
        (Value::Null, step) => step.map(|step| format!("Step: {step}")),
        (prompt, _) => Some(format!(
            "{}\nThen:  flowloop answer{}",
            text(&prompt["text"]),
            if prompt["channel"].is_null() { "" } else { " VALUE UNIT" }
        )),
    });
    let slugs = &status["slugs"];
    lines.extend(slugs["count"].as_u64().map(|count| slugs_so_far(count as usize, number(&slugs["frequency_hz"]))));
    let (queue, ended, readings) = (list(&status["queue"]), list(&status["ended"]), list(&status["readings"]));
    let row = |job: &Value, rest: [String; 3]| {
        [job["id"].to_string(), text(&job["name"]).to_owned()].into_iter().chain(rest).collect()
    };
    if !queue.is_empty() {
        let rows = queue.iter().map(|job| {
            row(
                job,
                [duration(number(&job["shortest_s"])), local_time(&job["start_utc"]), local_time(&job["end_by_utc"])],
            )
        });
        let table = columns(&["queued", "plan", "at least", "start", "end by"], rows);
        lines
            .push(format!("\n{table}All will be done in {} at the soonest.", duration(number(&status["remaining_s"]))));
    }
    if !ended.is_empty() {
        let rows = ended
            .iter()
            .map(|job| row(job, [text(&job["state"]).to_owned(), text(&job["reason"]).to_owned(), String::new()]));
        lines.push(format!("\n{}", columns(&["ended", "plan", "as", "reason", ""], rows).trim_end()));
    }
    lines.push(format!("\n{}", columns(&["channel", "value", "quality"], readings.iter().map(reading))));
    lines.join("\n")
}

fn reading(reading: &Value) -> Vec<String> {
    let usual = text(&reading["unit"]).parse::<Unit>().ok().map(|si| shown_unit("", si, reading["difference"] == true));
    let value = reading["value"].as_f64().map(|value| usual.map_or(value.to_string(), |unit| unit.show(value)));
    vec![text(&reading["channel"]).to_owned(), value.unwrap_or("-".to_owned()), text(&reading["quality"]).to_owned()]
}
