//! What a report opens with: what finished, what failed and why.

use std::collections::BTreeSet;

use records::RunStatus;
use results::Analysis;
use results::leak::Evidence;
use store::{Database, DeletedRun, NoteKind, Run, StoreError};

use super::Chapter;
use super::html::{element, text};
use crate::view::{self, duration, plural};

/// `lead` is the markup of the table and the figures that the plan names.
pub(super) fn of(database: &Database, chapter: &Chapter, lead: &str) -> Result<String, StoreError> {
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
    if first.simulated {
        html += &text(
            "p class=\"simulated\"",
            "SIMULATED: every figure here is from a virtual rig.",
        );
    }

    let deleted = database.deleted_runs(first.id)?;
    html += &outcome(chapter, never_ran(database, chapter, &deleted)?, &deleted);
    html += lead;
    for (heading, lines) in [
        ("What went wrong", troubles(database, chapter)?),
        (
            "What the search found",
            view::searches(&chapter.runs)
                .iter()
                .map(view::search_in_words)
                .collect(),
        ),
        ("Doubts about the readings", doubts(chapter)),
        ("Leaks found", leaks(chapter)),
        ("Deleted runs", deleted.iter().map(deletion).collect()),
        ("Corrections", corrections(chapter)),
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
            .chain(run.tags().map(|tag| format!("Tag: {tag}")))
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

/// How many of the plan's points have no run, and how many it has.
fn never_ran(
    database: &Database,
    chapter: &Chapter,
    deleted: &[DeletedRun],
) -> Result<Option<(u32, u32)>, StoreError> {
    let first = &chapter.attempts[0];
    let Some(planned) = first.planned_runs else {
        return Ok(None);
    };
    let runs = database.listed(&database.campaign_run_ids(first.id)?)?;
    let begun: BTreeSet<u32> = runs
        .iter()
        .map(|listed| listed.run.point)
        .chain(deleted.iter().map(|run| run.point))
        .collect();
    Ok(planned
        .checked_sub(begun.len() as u32)
        .filter(|count| *count > 0)
        .map(|count| (count, planned)))
}

fn deletion(run: &DeletedRun) -> String {
    let label = if run.label.is_empty() {
        String::new()
    } else {
        format!(" ({})", run.label)
    };
    let by = run
        .author
        .as_ref()
        .map_or(String::new(), |author| format!(" by {author}"));
    format!(
        "Run {}{label} was deleted{by}. It had {}completed.",
        run.id,
        if run.was_completed { "" } else { "not " }
    )
}

/// Once for the runs that one command has corrected.
fn corrections(chapter: &Chapter) -> Vec<String> {
    let mut found: Vec<(String, Vec<String>)> = Vec::new();
    for run in &chapter.runs {
        for own in run
            .corrections
            .iter()
            .filter(|own| own.undone_utc.is_none())
        {
            let words = format!(
                "{} ({})",
                own.why,
                view::signed(&own.utc, own.author.as_deref())
            );
            match found.iter_mut().find(|(known, _)| *known == words) {
                Some((_, runs)) => runs.push(run.id.to_string()),
                None => found.push((words, vec![run.id.to_string()])),
            }
        }
    }
    found
        .into_iter()
        .map(|(words, runs)| {
            format!(
                "Run{} {}: {words}",
                if runs.len() > 1 { "s" } else { "" },
                runs.join(", ")
            )
        })
        .collect()
}

/// How the campaign and the rig ended, in one line.
fn outcome(chapter: &Chapter, never_ran: Option<(u32, u32)>, deleted: &[DeletedRun]) -> String {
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
    let verb = if last.status == RunStatus::Running {
        "have not run"
    } else {
        "never ran"
    };
    let missing = never_ran.map_or(String::new(), |(count, planned)| {
        format!(" {count} of the {planned} planned points {verb}.")
    });
    let gone = match deleted.len() {
        0 => String::new(),
        1 => " 1 run was deleted.".to_owned(),
        count => format!(" {count} runs were deleted."),
    };
    let is_well = last.status == RunStatus::Completed
        && never_ran.is_none()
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
            "{sign} {completed} of {} completed, and the campaign {ended}.{missing}{gone}{safe}",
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
        .filter(|run| run.warnings.len() > run.doubts.len() + usize::from(run.excluded.is_some()))
        .count();
    lines.extend((flawed > 0).then(|| {
        format!(
            "The table marks warnings, such as gaps or flagged samples, in {}.",
            plural(flawed, "run")
        )
    }));
    Ok(lines)
}

fn doubts(chapter: &Chapter) -> Vec<String> {
    let of_run = |run: &Run| {
        Vec::from_iter(
            run.doubts
                .iter()
                .map(|doubt| format!("{}: {doubt}", name(run))),
        )
    };
    chapter.runs.iter().flat_map(of_run).collect()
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
        let notes = run
            .notebook
            .iter()
            .filter(|entry| entry.kind == NoteKind::Note);
        lines.extend(notes.map(|note| {
            format!(
                "Run {}: {} ({})",
                run.id,
                note.text,
                view::signed(&note.utc, note.author.as_deref())
            )
        }));
    }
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
