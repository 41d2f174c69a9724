//! Analyses each run once it is on the disk, while the next one is under way. At the end it sums up the campaign.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::mpsc;

use results::Analysis;
use serde_json::json;
use store::{Database, Entry, Outbox, RunStatus};

use super::Progress;
use crate::{AnalyseError, Kind, Recording, Request, Summary, analysis_of, campaign_runs};

/// Works until no more runs can come. A failure is stored as that analysis's result.
pub(crate) fn run(
    path: &Path,
    requests: &[Request],
    stored: mpsc::Receiver<i64>,
    outbox: &Outbox,
    progress: &dyn Fn(Progress),
) {
    let file = |run: i64, request: &Request, work: &dyn Fn() -> Result<Analysis, AnalyseError>| {
        let outcome = catch_unwind(AssertUnwindSafe(|| work().map_err(|error| error.to_string())))
            .unwrap_or_else(|_| Err("an internal error in flowloop".to_owned()));
        let kind = request.kind.name();
        let result = outcome.unwrap_or_else(|reason| {
            progress(Progress::Warning(format!("the {kind} analysis of run {run} failed: {reason}")));
            Analysis::failed(kind, request.channel.clone(), reason)
        });
        tracing::debug!(run, kind, "an analysis has ended");
        result.found_leak().into_iter().for_each(|check| progress(Progress::Leak(run, json!(check.leaks))));
        outbox.send(Entry::Result { run, result: result.to_json() });
    };
    let (summaries, each_run): (Vec<&Request>, Vec<&Request>) =
        requests.iter().partition(|request| request.kind == Kind::Campaign);
    let mut last = None;
    for run in stored {
        let stored = Database::open(path).and_then(|database| database.run(run)).ok();
        if stored.as_ref().is_some_and(|run| run.status != RunStatus::Completed.name()) {
            continue;
        }
        // A run that completed just before a crash may have some of its results already.
        for request in each_run.iter().skip(stored.map_or(0, |run| run.results.len())) {
            file(run, request, &|| {
                let recording = Recording::of_run(path, run)?;
                analysis_of(&recording, &recording, request)
            });
        }
        last = Some(run);
    }
    let Some(last) = last else { return };
    for request in summaries {
        file(last, request, &|| {
            let mut summary = Summary::new(request)
                .scoring(each_run.iter().copied().filter(|request| request.kind == Kind::Leak).collect());
            campaign_runs(path, Some(last))?
                .into_iter()
                .try_for_each(|run| summary.add(&Recording::of_run(path, run)?))?;
            Ok(Analysis::Campaign(summary.result().into()))
        });
    }
}
