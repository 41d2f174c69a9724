//! Scores a leak result against what the plan did with the leak valve. The methods never see this.

use std::ops::Range;

use serde_json::{Value, json};

use crate::{AnalyseError, Recording};

/// A leak that starts so many seconds before the valve's command still counts as the valve's.
const EARLY: f64 = 10.0;

/// When the valve first opened after the baseline began, and how far it went, if it opened.
pub(in crate::analyse) fn opening_of(
    recording: &Recording,
    during: &Range<f64>,
) -> Result<Option<(f64, f64)>, AnalyseError> {
    let mut commands = valve_commands(recording)?;
    let in_force = commands.partition_point(|(t, _)| *t <= during.start).saturating_sub(1);
    commands.drain(..in_force);
    commands.retain(|(t, value)| *t < during.end && *value > 0.0);
    // A valve with backlash overshoots first, so the last command is the opening meant.
    Ok(commands.first().zip(commands.last()).map(|(first, last)| (first.0, last.1)))
}

fn valve_commands(recording: &Recording) -> Result<Vec<(f64, f64)>, AnalyseError> {
    recording.layout.as_ref().map_or(Ok(Vec::new()), |layout| recording.commands(&layout.leak_valve))
}

/// Gives a result, and each method within it, a `score`, if the run set the leak valve and had it shut for the baseline.
pub(in crate::analyse) fn score(recording: &Recording, result: &mut Value) -> Result<(), AnalyseError> {
    let times = ["/baseline_s/0", "/baseline_s/1", "/window_s/1"]
        .map(|pointer| result.pointer(pointer).and_then(Value::as_f64));
    let ([Some(start), Some(baseline_end), Some(end)], Some(layout)) = (times, &recording.layout) else {
        return Ok(());
    };
    if valve_commands(recording)?.is_empty() {
        return Ok(());
    }
    // A baseline from another run says nothing of this run's times.
    let (start, baseline_end) =
        if result.get("baseline_source").is_some() { (0.0, f64::MIN) } else { (start, baseline_end) };
    let opening = opening_of(recording, &(start..end))?;
    if let (Some((opened, _)), Some(notes)) = (opening, result["notes"].as_array_mut())
        && opened < baseline_end - 1.0
    {
        notes.push("the leak valve was open in the baseline, so that leak cannot be seen".into());
        return Ok(());
    }
    let truth = if recording.simulated { layout.virtual_leak_position } else { layout.leak_position };
    for method in result.get_mut("methods").and_then(Value::as_array_mut).into_iter().flatten() {
        method["score"] = of_method(method, opening, truth);
    }
    result["score"] = of_method(result, opening, truth);
    Ok(())
}

fn of_method(result: &Value, opening: Option<(f64, f64)>, truth: Option<f64>) -> Value {
    let (leaks, opened) = (result["leaks"].as_array(), opening.map(|(opened, _)| opened));
    let is_the_valve =
        |leak: &Value| opened.zip(leak["start_s"].as_f64()).is_some_and(|(opened, start)| start >= opened - EARLY);
    let found = leaks.into_iter().flatten().find(|leak| is_the_valve(leak));
    let number = |key: &str| found?.pointer(key)?.as_f64();
    let position = number("/position_m").zip(truth);
    json!({
        "opened_s": opened,
        "opening": opening.map(|(_, opening)| opening),
        "detected": leaks.and(opened).map(|_| found.is_some()),
        "false_alarm": leaks.map(|leaks| !leaks.iter().all(is_the_valve)),
        "delay_s": number("/detected_s").or(number("/start_s")).zip(opened).map(|(seen, opened)| seen - opened),
        "position_error_m": position.map(|(found, truth)| found - truth),
        "inside_interval": number("/interval_m/0").zip(number("/interval_m/1")).zip(truth).map(|((low, high), truth)| (low..=high).contains(&truth)),
        "reason": (opened.is_some() && truth.is_none()).then_some("the rig file does not say where the valve is; give leak_position in [pipe]"),
    })
}
