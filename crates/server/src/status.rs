//! The daemon's status.

use chrono::{DateTime, Local};
use daq::SafeState;
use experiments::snapshot::{LatestValue, Snapshot};
use report::view::{columns, duration, slugs_so_far};
use store::Job;

/// An RFC 3339 time on this computer's clock, with the offset that settles daylight saving.
pub fn local_time(utc: &str) -> String {
    DateTime::parse_from_rfc3339(utc).map_or(String::new(), |time| {
        time.with_timezone(&Local)
            .format("%Y-%m-%d %H:%M:%S %:z")
            .to_string()
    })
}

pub fn status(status: &Snapshot) -> String {
    let simulated = if status.simulated { " (simulated)" } else { "" };
    let mut lines = vec![format!("{}{simulated}: {}", status.rig, status.state)];
    if let Some((cause, latch)) = status.trip.as_ref().zip(status.latch) {
        lines.push(format!(
            "Tripped: {cause}. Put that right, and then:  flowloop reset --latch {latch}"
        ));
        let outputs = SafeState {
            unconfirmed: Vec::new(),
            not_read_back: status.not_read_back.clone(),
            by_hand: status.manual.clone(),
        };
        lines.push(match status.safe {
            Some(true) => outputs.to_string(),
            Some(false) => "CHECK THE RIG BY HAND: it is not confirmed safe.".to_owned(),
            None => "The rig is being made safe.".to_owned(),
        });
    }
    if !status.set_by_hand.is_empty() {
        lines.push(format!(
            "These are not at their safe values: {}.",
            status.set_by_hand.join(", ")
        ));
    }
    lines.extend(status.recording.iter().map(|recording| {
        format!(
            "Recording \"{}\" by hand, for {} so far. To end it:  flowloop record --end",
            recording.name,
            duration(recording.lasted_s)
        )
    }));
    lines.extend(
        status
            .leak_watch
            .iter()
            .map(|watch| format!("The leak watch {}.", watch.text)),
    );
    lines.extend(status.fault.iter().map(|fault| format!("Fault: {fault}")));
    if let Some(edit) = &status.rig_edit {
        let then = if edit.needs_accepting {
            format!("\nIf that is right:  flowloop accept --edit {}", edit.id)
        } else {
            String::new()
        };
        lines.push(edit.describe() + &then);
    }
    if let Some(job) = &status.job {
        let point = job.point.map_or(String::new(), |point| {
            format!("point {point} of {}, ", job.points)
        });
        lines.push(format!(
            "Job {} \"{}\": {point}at least {} left",
            job.id,
            job.name,
            duration(job.remaining_s)
        ));
        if let Some(reason) = &job.failure {
            lines.push(format!(
                "Its last run failed: {reason}. If the plan has `retries`, the whole point is run again."
            ));
        }
    }
    lines.extend(match &status.prompt {
        None => status.step.as_ref().map(|step| format!("Step: {step}")),
        Some(prompt) => Some(format!(
            "{}\nThen:  flowloop answer{} --prompt {}",
            prompt.text,
            prompt
                .channel
                .as_ref()
                .map_or("", |_| if prompt.choices.is_empty() {
                    " VALUE UNIT"
                } else {
                    " WORD"
                }),
            prompt.id
        )),
    });
    lines.extend(
        status
            .slugs
            .map(|slugs| slugs_so_far(slugs.count, slugs.frequency_hz)),
    );
    lines.extend(jobs(status));
    lines.push(format!(
        "\n{}",
        columns(
            &["channel", "value", "quality"],
            status.readings.iter().map(reading)
        )
    ));
    lines.join("\n")
}

/// The tables of the jobs that wait, and of those that have ended.
fn jobs(status: &Snapshot) -> Vec<String> {
    let mut lines = Vec::new();
    if !status.queue.is_empty() {
        let time = |utc: &Option<String>| utc.as_deref().map_or(String::new(), local_time);
        let row = |job: &Job| {
            vec![
                job.id.to_string(),
                job.name.clone(),
                duration(job.shortest_s),
                time(&job.start_utc),
                time(&job.end_by_utc),
                job.author.clone().unwrap_or_default(),
            ]
        };
        let table = columns(
            &["queued", "plan", "at least", "start", "end by", "from"],
            status.queue.iter().map(row),
        );
        lines.push(format!(
            "\n{table}All will be done in {} at the soonest.",
            duration(status.remaining_s)
        ));
    }
    if !status.ended.is_empty() {
        let row = |job: &Job| {
            vec![
                job.id.to_string(),
                job.name.clone(),
                job.state.to_string(),
                job.reason.clone().unwrap_or_default(),
            ]
        };
        lines.push(format!(
            "\n{}",
            columns(
                &["ended", "plan", "as", "reason"],
                status.ended.iter().map(row)
            )
            .trim_end()
        ));
    }
    lines
}

fn reading(reading: &LatestValue) -> Vec<String> {
    let value = reading.shown.clone().or(reading
        .value
        .map(|value| format!("{value} {}", reading.unit)));
    vec![
        reading.channel.clone(),
        value.unwrap_or("-".to_owned()),
        reading.quality.clone(),
    ]
}
