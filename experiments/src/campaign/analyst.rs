//! Analyses each run once it is on the disk, while the next one is under way. Between runs it counts
//! the slugs of the run being recorded, and at the end it sums up the campaign.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use results::Analysis;
use serde_json::json;
use store::{Database, Entry, Outbox, RunStatus};

use super::Progress;
use crate::analyse::{slugs, window};
use crate::{AnalyseError, Kind, Recording, Request, Summary, analysis_of, campaign_runs};

/// How often the live count is made, unless that would take over a tenth of the time.
const LIVE: Duration = Duration::from_secs(1);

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
        result.found_leak().into_iter().for_each(|check| progress(Progress::Leak(run, json!(check.leaks))));
        outbox.send(Entry::Result { run, result: result.to_json() });
    };
    let (summaries, each_run): (Vec<&Request>, Vec<&Request>) =
        requests.iter().partition(|request| request.kind == Kind::Campaign);
    let (mut wait, mut last) = (LIVE, None);
    loop {
        let run = match stored.recv_timeout(wait) {
            Ok(run) => run,
            Err(RecvTimeoutError::Disconnected) => break,
            Err(RecvTimeoutError::Timeout) => {
                let started = Instant::now();
                let request = requests.iter().find(|request| request.kind == Kind::Slugs);
                request.and_then(|request| live_count(path, request)).into_iter().for_each(progress);
                wait = LIVE.max(10 * started.elapsed());
                continue;
            }
        };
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

/// From what is on the disk so far, so that it costs the rig's thread nothing. Before a window is
/// being recorded there is nothing to count.
fn live_count(path: &Path, request: &Request) -> Option<Progress> {
    let database = Database::open(path).ok()?;
    let run =
        database.run(database.run_ids(None).ok()?.pop()?).ok().filter(|run| run.status == RunStatus::Running.name())?;
    let recording = Recording::of_run(path, run.id).ok().filter(|recording| !recording.windows.is_empty())?;
    let (found, ..) =
        slugs::count(&recording, request.channel.as_ref()?, request, &window(&recording, request).ok()?).ok()?;
    Some(Progress::Slugs(found.count, found.frequency_hz))
}
