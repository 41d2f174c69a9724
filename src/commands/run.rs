//! `run`: one campaign, with no daemon.

use std::path::Path;

use experiments::{Campaign, Ending};
use plan::Plan;
use records::RunStatus;
use report::view;
use serde_json::json;
use store::Database;

use super::{check, reports, stored};
use crate::cli::Run;
use crate::failure::Failure;
use crate::output::{Output, say};
use crate::terminal::ProgressView;

pub(crate) fn run(arguments: &Run, database: &Path, output: Output) -> Result<(), Failure> {
    let mut plan = check::load(&arguments.file)?;
    arguments
        .answer
        .iter()
        .try_for_each(|(channel, value)| plan.answer(channel, value))?;
    let mut campaign = Campaign::new(&plan, database);
    campaign.rehearsal = arguments.sim.rehearsal();
    if arguments.take_up {
        campaign.continue_latest();
    }
    carry_out(&plan, &campaign, database, !arguments.no_report, output)
}

/// Runs a campaign, and tells of its runs and of the state that it left the rig in.
pub(super) fn carry_out(
    plan: &Plan,
    campaign: &Campaign<'_>,
    database: &Path,
    report: bool,
    output: Output,
) -> Result<(), Failure> {
    let mut progress = ProgressView::new(plan, campaign.rehearsal.is_some());
    let outcome = campaign.run(|step| progress.show(step));
    drop(progress);
    let outcome = outcome?;

    let last_attempt = outcome
        .attempts
        .as_ref()
        .ok()
        .and_then(|attempts| attempts.last().copied());
    let has_failed_to_store = outcome.attempts.is_err();
    // Whatever became of the record, the state of the rig must still be told.
    let runs = outcome.attempts.and_then(|attempts| {
        let database = Database::open(database)?;
        attempts
            .into_iter()
            .try_fold(Vec::new(), |mut runs, attempt| {
                runs.extend(stored::read_runs(
                    &database,
                    &database.run_ids(Some(attempt))?,
                )?);
                Ok(runs)
            })
    });
    let status = outcome.ending.status();
    let reason = outcome.ending.reason();
    let is_told = has_failed_to_store
        && matches!(
            outcome.ending,
            Ending::Failed(
                experiments::RunFailure::Storage(_) | experiments::RunFailure::RecordNotWhole(_)
            )
        );
    let unstored = match &runs {
        Err(error) if !is_told => Some(format!("the record is not whole: {error}")),
        _ => None,
    };
    let runs = runs.unwrap_or_default();
    let safe = outcome.outputs.is_safe();
    let status = if unstored.is_some() && status == RunStatus::Completed {
        RunStatus::Failed
    } else {
        status
    };
    let searches = view::searches(&runs);
    let mut document = json!({ "runs": runs, "status": status.name(), "reason": reason.as_ref().or(unstored.as_ref()), "safe": safe });
    if !outcome.outputs.not_read_back.is_empty() {
        document["not_read_back"] = json!(outcome.outputs.not_read_back);
    }
    // A trip or a stop may have come while the rig was being made safe.
    let latch = outcome
        .latch
        .filter(|cause| reason.as_ref().is_none_or(|reason| !reason.contains(cause)));
    if let Some(cause) = &latch {
        document["trip"] = json!(cause);
    }
    if let Some(first) = searches.first() {
        document["search"] = json!(first);
        document["searches"] = json!(searches);
    }
    let text = || {
        searches.iter().fold(
            view::runs_table(&runs, &plan.rig.layout.units),
            |text, search| text + "\n" + &view::search_in_words(search) + "\n",
        )
    };
    let printed = if output.json || !runs.is_empty() {
        output.result(&document, text)
    } else {
        Ok(())
    };
    if let Some(last) = runs.last() {
        say(format!(
            "\nStored in {}. For details:  flowloop show {}",
            database.display(),
            last.id
        ));
    }
    if safe {
        say(outcome.outputs.to_string());
    }
    // A rig that is not safe must be told of at once, and the report can be had later.
    if report
        && safe
        && let Some(campaign) = last_attempt
    {
        reports::at_end(database, campaign);
    }
    let latch = latch.map(|cause| {
        format!("the rig tripped as it was ending ({cause}); nothing starts until `flowloop reset`")
    });
    let not_safe = (!safe).then(|| outcome.outputs.to_string());
    let troubles: Vec<String> = [reason, unstored, latch, not_safe]
        .into_iter()
        .flatten()
        .collect();
    if troubles.is_empty() {
        printed
    } else {
        Err(Failure::Reported(troubles.join("\n")))
    }
}
