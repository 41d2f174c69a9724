//! What a report opens with: what finished, what failed and why.

use records::RunStatus;
use results::Analysis;
use results::leak::Evidence;
use store::{Database, Run, StoreError};

use super::Chapter;
use super::html::{element, text};
use crate::view::{self, duration, plural};

pub(super) fn of(database: &Database, chapter: &Chapter) -> Result<String, StoreError> {
    let first = &chapter.attempts[0];
    let mut html = text("h1", &first.name);
    let started = Some(view::minute(&first.started_utc))
        .filter(|time| !time.is_empty())
        .map_or(String::new(), |time| format!(", started {time} UTC"));
    let recorded = duration(chapter.runs.iter().map(|run| run.duration_s).sum());
    html += &text(
        "p",
        &format!("Campaign {}{started}; {recorded} recorded.", first.id),
    );
    if first.simulator_seed.is_some() {
        html += &text(
            "p class=\"simulated\"",
            "SIMULATED: every figure here is from a virtual rig.",
        );
    }

    html += &outcome(chapter);
    for (heading, lines) in [
        ("What went wrong", troubles(database, chapter)?),
        (
            "What the search found",
            view::searches(&chapter.runs)
                .iter()
                .map(view::search_in_words)
                .collect(),
        ),
        ("Leaks found", leaks(chapter)),
        ("Notes", notes(database, chapter)?),
    ] {
        if !lines.is_empty() {
            html += &(text("h3", heading)
                + &element(
                    "ul",
                    &lines
                        .iter()
                        .map(|line| text("li", line))
                        .collect::<String>(),
                ));
        }
    }
    let row = |run: &Run| {
        let results = view::findings(run, &chapter.units)
            .into_iter()
            .chain(run.warnings.iter().map(|warning| format!("▲ {warning}")));
        let link = element(&format!("a href=\"#run-{}\"", run.id), &run.id.to_string());
        let status = format!(
            "{} {}",
            if run.status == RunStatus::Completed {
                "✓"
            } else {
                "✕"
            },
            run.status
        );
        element(
            "tr",
            &[
                element("td", &link),
                text("td", &run.label),
                text("td", &status),
                element(
                    "td",
                    &results.map(|line| text("p", &line)).collect::<String>(),
                ),
            ]
            .concat(),
        )
    };
    if !chapter.runs.is_empty() {
        let head = element(
            "thead",
            &element(
                "tr",
                &["Run", "Parameters", "Status", "Results"]
                    .map(|heading| text("th", heading))
                    .concat(),
            ),
        );
        html += &element(
            "table class=\"runs\"",
            &(head + &chapter.runs.iter().map(row).collect::<String>()),
        );
    }
    Ok(element("section", &html))
}

/// How the campaign and the rig ended, in one line.
fn outcome(chapter: &Chapter) -> String {
    let last = &chapter.attempts[chapter.attempts.len() - 1];
    let completed = chapter
        .runs
        .iter()
        .filter(|run| run.status == RunStatus::Completed)
        .count();
    let ended = match (last.status, &last.reason) {
        (RunStatus::Running, _) => "is still running, or was cut off".to_owned(),
        (RunStatus::Completed, _) => "completed".to_owned(),
        (status, reason) => {
            format!(
                "ended as {status}{}",
                reason
                    .as_ref()
                    .map_or(String::new(), |reason| format!(": {reason}"))
            )
        }
    };
    let safe = match last.ended_safe {
        Some(true) if !last.not_read_back.is_empty() => {
            " The rig was made safe, but not every output can be read back."
        }
        Some(true) => " The rig was read back safe.",
        Some(false) => " THE RIG WAS NOT CONFIRMED SAFE.",
        None if last.status == RunStatus::Interrupted => " THE RIG WAS NOT MADE SAFE as it ended.",
        None => "",
    };
    let is_well = last.status == RunStatus::Completed
        && completed == chapter.runs.len()
        && last.ended_safe != Some(false);
    let (tone, sign) = if is_well {
        ("good", "✓")
    } else {
        ("bad", "✕")
    };
    text(
        &format!("p class=\"{tone}\""),
        &format!(
            "{sign} {completed} of {} completed, and the campaign {ended}.{safe}",
            plural(chapter.runs.len(), "run")
        ),
    )
}

fn name(run: &Run) -> String {
    if run.label.is_empty() {
        format!("Run {}", run.id)
    } else {
        format!("Run {} ({})", run.id, run.label)
    }
}

fn troubles(database: &Database, chapter: &Chapter) -> Result<Vec<String>, StoreError> {
    let mut lines = Vec::new();
    for (number, attempt) in (1..).zip(&chapter.attempts) {
        if number < chapter.attempts.len() {
            lines.push(format!(
                "Attempt {number} ended as {}: {}",
                attempt.status,
                attempt.reason.as_deref().unwrap_or("no reason was stored")
            ));
        }
        let events = database
            .events(attempt.id, None)?
            .into_iter()
            .filter(|event| ["fault", "trip", "warning"].contains(&event.kind.as_str()));
        lines.extend(events.map(|event| {
            format!(
                "Outside the runs, at {:.0} s, a {}: {}",
                event.t, event.kind, event.text
            )
        }));
    }
    for run in &chapter.runs {
        if !matches!(run.status, RunStatus::Completed | RunStatus::Running) {
            let reason = run.reason.as_deref().unwrap_or("no reason was stored");
            lines.push(format!(
                "{} ended as {} after {}: {reason}",
                name(run),
                run.status,
                duration(run.duration_s)
            ));
        }
        for analysis in run.analyses() {
            if let Analysis::Failed(failure) = analysis {
                lines.push(format!(
                    "{}: its {} analysis failed: {}",
                    name(run),
                    failure.kind,
                    failure.reason
                ));
            }
        }
        lines.extend(
            run.excluded
                .iter()
                .map(|reason| format!("{} is excluded: {reason}", name(run))),
        );
    }
    let flawed = chapter
        .runs
        .iter()
        .filter(|run| run.warnings.len() > usize::from(run.excluded.is_some()))
        .count();
    lines.extend((flawed > 0).then(|| {
        format!(
            "The table marks warnings, such as gaps or flagged samples, in {}.",
            plural(flawed, "run")
        )
    }));
    Ok(lines)
}

/// Leaks that the plan did not make with its own valve.
fn leaks(chapter: &Chapter) -> Vec<String> {
    let is_the_valve = |check: &Evidence| {
        check
            .score
            .as_ref()
            .is_some_and(|score| score.false_alarm == Some(false))
    };
    let mut lines = Vec::new();
    for run in &chapter.runs {
        let analyses = run.analyses();
        if analyses
            .iter()
            .filter_map(Analysis::found_leak)
            .all(is_the_valve)
        {
            continue;
        }
        let with_leaks = analyses
            .iter()
            .filter(|analysis| analysis.found_leak().is_some());
        let findings: Vec<String> = with_leaks
            .filter_map(|analysis| view::finding(&analysis.into(), &chapter.units))
            .collect();
        lines.push(format!("{}: {}", name(run), findings.join("; ")));
    }
    lines
}

fn notes(database: &Database, chapter: &Chapter) -> Result<Vec<String>, StoreError> {
    let mut lines = Vec::new();
    for run in &chapter.runs {
        let events = database
            .events(run.campaign, Some(run.id))?
            .into_iter()
            .filter(|event| event.kind == "note");
        lines.extend(
            events.map(|event| format!("Run {}, at {:.0} s: {}", run.id, event.t, event.text)),
        );
    }
    // A plan with pulses leaves a note for each.
    let more = lines.split_off(lines.len().min(20)).len();
    lines.extend(
        (more > 0).then(|| format!("There are {more} more, which `flowloop show RUN` lists.")),
    );
    Ok(lines)
}
