//! Stored samples as lines for a chart.

use chrono::DateTime;
use store::{Database, Run, StoreError, StoredChannel};

use super::choice::Choice;
use crate::error::ReplyError;
use crate::lines::{NamedTrace, Series, Trace};

const MOST_OVERLAID: usize = 14;

/// One channel of some runs: overlaid, each from its own start, or for a campaign, one after another.
pub(super) fn series(database: &Database, choice: &Choice) -> Result<Series, ReplyError> {
    let name = choice.channel()?;
    let runs: Vec<Run> = choice
        .runs(database)?
        .into_iter()
        .map(|id| database.run_without_results(id))
        .collect::<Result<_, _>>()?;
    let in_turn = choice.campaign.is_some();
    if !in_turn && runs.len() > MOST_OVERLAID {
        return Err(ReplyError::Usage(format!(
            "overlay at most {MOST_OVERLAID} runs"
        )));
    }
    let started = |run: &Run| DateTime::parse_from_rfc3339(&run.started_utc).ok();
    let mut parts = Vec::<(i64, StoredChannel, f64)>::new();
    let mut end = 0.0_f64;
    for run in &runs {
        // Imported runs may have no date, and a rehearsal that was continued goes back in time.
        let by_clock = started(run)
            .zip(started(&runs[0]))
            .map_or(0.0, |(start, first)| (start - first).as_seconds_f64());
        let shift = if in_turn { by_clock.max(end) } else { 0.0 };
        end = end.max(shift + run.duration_s);
        parts.extend(
            database
                .channels(run.id)?
                .into_iter()
                .find(|channel| channel.info.name == name)
                .map(|channel| (run.id, channel, shift)),
        );
    }
    let span = choice.from.unwrap_or(0.0)..choice.to.unwrap_or(end.max(1e-3).next_up());
    if span.is_empty() || !(span.end - span.start).is_finite() || parts.is_empty() {
        return Err(ReplyError::Usage(format!(
            "there is no {name} from {} to {} s",
            span.start, span.end
        )));
    }
    let line = |parts: &[(i64, StoredChannel, f64)]| -> Result<NamedTrace, StoreError> {
        let trace = database.trace::<StoreError>(
            &parts
                .iter()
                .map(|(_, channel, shift)| (channel, *shift))
                .collect::<Vec<_>>(),
            &span,
            &|| Ok(()),
        )?;
        let name = if in_turn {
            name.to_owned()
        } else {
            format!("run {}", parts[0].0)
        };
        Ok(NamedTrace {
            name,
            samples: trace.samples,
            points: Trace::of(&trace.points),
        })
    };
    let traces: Vec<NamedTrace> = parts
        .chunks(if in_turn { parts.len() } else { 1 })
        .map(line)
        .collect::<Result<_, _>>()?;
    let mut windows = Vec::new();
    for (run, _, shift) in parts.iter().filter(|_| traces.len() == 1) {
        windows.extend(
            database
                .windows(*run)?
                .iter()
                .map(|window| [window.start_s + shift, window.end_s + shift]),
        );
    }
    Ok(Series {
        span_s: [0.0, end],
        traces,
        windows_s: windows,
    })
}
