//! Analyses each run once it is on the disk, while the next one is under way.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::mpsc;

use serde_json::json;
use store::{Database, Entry, Outbox, RunStatus};

use super::Progress;
use crate::{Recording, Request, analyse};

/// Works until no more runs can come. A failure is stored as that analysis's result.
pub(crate) fn run(
    path: &Path,
    requests: &[Request],
    stored: mpsc::Receiver<i64>,
    outbox: &Outbox,
    progress: &mpsc::Sender<Progress>,
) {
    for run in stored {
        let stored = Database::open(path).and_then(|database| database.run(run)).ok();
        if stored.as_ref().is_some_and(|run| run.status != RunStatus::Completed.name()) {
            continue;
        }
        // A run that completed just before a crash may have some of its results already.
        for request in requests.iter().skip(stored.map_or(0, |run| run.results.len())) {
            let work = || {
                Recording::of_run(path, run)
                    .and_then(|recording| analyse(&recording, request))
                    .map_err(|error| error.to_string())
            };
            let outcome = catch_unwind(AssertUnwindSafe(work))
                .unwrap_or_else(|_| Err("an internal error in flowloop".to_owned()));
            let kind = request.kind.name();
            let result = outcome.unwrap_or_else(|reason| {
                drop(progress.send(Progress::Warning(format!("the {kind} analysis of run {run} failed: {reason}"))));
                json!({ "kind": kind, "status": "failed", "channel": request.channel, "reason": reason })
            });
            if result["verdict"] == "leak" {
                drop(progress.send(Progress::Leak(run, result["leaks"].clone())));
            }
            outbox.send(Entry::Result { run, result });
        }
    }
}
