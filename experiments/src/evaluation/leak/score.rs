//! Scores a leak result against what the plan did with the leak valve. The methods never see this.

use std::ops::Range;

use results::LeakResult;
use results::leak::{Check, Leak, Score};

use crate::{AnalyseError, Recording};

/// A leak that starts so many seconds before the valve's command still counts as the valve's.
const EARLY: f64 = 10.0;

#[derive(Clone, Copy)]
pub(in crate::evaluation) struct Opening {
    at: f64,
    share: f64,
}

/// When the valve first opened after the baseline began, and how far it went, if it opened.
pub(in crate::evaluation) fn opening_of(
    recording: &Recording,
    during: &Range<f64>,
) -> Result<Option<Opening>, AnalyseError> {
    let mut commands = valve_commands(recording)?;
    let in_force = commands.partition_point(|(t, _)| *t <= during.start).saturating_sub(1);
    commands.drain(..in_force);
    commands.retain(|(t, value)| *t < during.end && *value > 0.0);
    // A valve with backlash overshoots first, so the last command is the opening meant.
    Ok(commands.first().zip(commands.last()).map(|(first, last)| Opening { at: first.0, share: last.1 }))
}

fn valve_commands(recording: &Recording) -> Result<Vec<(f64, f64)>, AnalyseError> {
    recording.layout.as_ref().map_or(Ok(Vec::new()), |layout| recording.commands(&layout.leak_valve))
}

/// Gives a result, and each method within it, a `score`, if the run set the leak valve and had it shut for the baseline.
pub(in crate::evaluation) fn score(
    recording: &Recording,
    LeakResult { scope, check }: &mut LeakResult,
) -> Result<(), AnalyseError> {
    let (Some(baseline), Some(layout)) = (scope.baseline_s, &recording.layout) else { return Ok(()) };
    if valve_commands(recording)?.is_empty() {
        return Ok(());
    }
    // A baseline from another run says nothing of this run's times.
    let (start, baseline_end) =
        if scope.baseline_source.is_some() { (0.0, f64::MIN) } else { (baseline.low, baseline.high) };
    let opening = opening_of(recording, &(start..scope.window_s.high))?;
    if opening.is_some_and(|opening| opening.at < baseline_end - 1.0) {
        check.notes.push("the leak valve was open in the baseline, so that leak cannot be seen".into());
        return Ok(());
    }
    let truth = if recording.simulated { layout.virtual_leak_position } else { layout.leak_position };
    check.methods.iter_mut().for_each(|method| method.score = Some(of_method(method, opening, truth)));
    check.score = Some(of_method(check, opening, truth));
    Ok(())
}

fn of_method(check: &Check, opening: Option<Opening>, truth: Option<f64>) -> Score {
    let (leaks, opened) = (check.leaks.as_ref(), opening.map(|opening| opening.at));
    let is_the_valve = |leak: &Leak| opened.is_some_and(|opened| leak.start_s >= opened - EARLY);
    let found = leaks.into_iter().flatten().find(|leak| is_the_valve(leak));
    let no_truth = "the rig file does not say where the valve is; give leak_position in [pipe]";
    Score {
        opened_s: opened,
        opening: opening.map(|opening| opening.share),
        detected: leaks.and(opened).map(|_| found.is_some()),
        false_alarm: leaks.map(|leaks| !leaks.iter().all(is_the_valve)),
        delay_s: found.zip(opened).map(|(leak, opened)| leak.detected_s.unwrap_or(leak.start_s) - opened),
        position_error_m: found.and_then(|leak| Some(leak.position_m? - truth?)),
        inside_interval: found.and_then(|leak| Some(leak.interval_m?.contains(truth?))),
        reason: (opened.is_some() && truth.is_none()).then(|| no_truth.to_owned()),
    }
}
