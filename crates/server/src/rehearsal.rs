//! A rehearsal beside the daemon's own work: a worker process with a virtual rig, and a database that is thrown away.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use experiments::worker::{Cancel, Context, Task, Worker, WorkerError};
use experiments::{Campaign, Halt, PlanText, Progress, Refusal, Rehearsal, Submission};
use records::RunStatus;
use rig::Rig;
use serde::{Deserialize, Serialize};
use store::StoreError;
use tempfile::TempDir;
use ts_rs::TS;

use crate::replies::RunRow;

/// The latest rehearsal. Its database lasts as long as any clone of this does.
#[derive(Clone)]
pub(crate) struct Rehearsed {
    pub(crate) name: String,
    /// From 0 to 1.
    pub(crate) done: f64,
    pub(crate) status: RunStatus,
    pub(crate) reason: Option<String>,
    folder: Arc<TempDir>,
    cancel: Cancel,
    /// The worker stays after the end, to remove the folder if the daemon dies.
    _keeper: Option<Arc<Mutex<Worker>>>,
}

#[derive(Serialize, Deserialize, TS)]
#[ts(rename = "Rehearsal")]
pub(crate) struct RehearsalReply {
    name: String,
    /// From 0 to 1.
    done: f64,
    status: RunStatus,
    reason: Option<String>,
    /// Empty until it has ended.
    #[serde(skip_deserializing)]
    #[ts(as = "Vec<RunRow>")]
    pub(crate) runs: Vec<RunRow>,
}

fn database_in(folder: &Path) -> PathBuf {
    folder.join("rehearsal.db")
}

impl Rehearsed {
    pub(crate) fn database(&self) -> PathBuf {
        database_in(self.folder.path())
    }

    pub(crate) fn reply(&self) -> RehearsalReply {
        RehearsalReply {
            name: self.name.clone(),
            done: self.done,
            status: self.status,
            reason: self.reason.clone(),
            runs: Vec::new(),
        }
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Rehearse(PlanText);

#[derive(Serialize, Deserialize)]
pub(crate) struct Ended {
    status: RunStatus,
    reason: Option<String>,
}

impl Ended {
    fn new(status: RunStatus, reason: Option<String>) -> Self {
        Self { status, reason }
    }

    fn failed(reason: impl ToString) -> Self {
        Self::new(RunStatus::Failed, Some(reason.to_string()))
    }
}

impl Task for Rehearse {
    const NAME: &str = "rehearse";
    /// The runs so far are then analysed, and can be looked at.
    const GRACE: Duration = Duration::from_secs(20);
    type Answer = Ended;

    fn longest(&self) -> Duration {
        Duration::from_secs(3600)
    }

    fn work(self, context: &mut Context<'_>) -> Ended {
        let plan = match self.0.read() {
            Ok(plan) => plan,
            Err(problems) => return Ended::failed(problems),
        };
        let Some(database) = context.scratch.map(database_in) else {
            return Ended::failed("it has no folder");
        };
        let shortest_s = plan.estimate().shortest_s;
        let mut campaign = Campaign::new(&plan, &database);
        campaign.rehearsal = Some(Rehearsal::default());
        let outcome = campaign.rehearse(&context.cancel, |progress| {
            if let Progress::Done(done) = progress {
                (context.progress)((done / shortest_s).min(1.0));
            }
        });
        outcome.map_or_else(Ended::failed, |outcome| {
            Ended::new(outcome.ending.status(), outcome.ending.reason())
        })
    }
}

#[derive(Default)]
pub(crate) struct Rehearsals(Mutex<Option<Rehearsed>>);

impl Rehearsals {
    fn latest(&self) -> MutexGuard<'_, Option<Rehearsed>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Ends any that is under way, and removes its files.
    pub(crate) fn clear(&self) {
        if let Some(rehearsed) = self.latest().take() {
            rehearsed.cancel.set();
            drop(std::fs::remove_dir_all(rehearsed.folder.path()));
        }
    }

    fn follow(&self, mut worker: Worker, plan: PlanText) {
        let show = |done| {
            if let Some(rehearsed) = self.latest().as_mut() {
                rehearsed.done = done;
            }
        };
        let (ended, has_database) = match worker.ask_and_watch(Rehearse(plan), &show) {
            Ok(ended) => (ended, true),
            Err(WorkerError::Cancelled) => (
                Ended::new(RunStatus::Aborted, Some(Halt::EndedByOperator.to_string())),
                false,
            ),
            Err(error) => (Ended::failed(error), false),
        };
        let mut latest = self.latest();
        let Some(rehearsed) = latest.as_mut() else {
            return;
        };
        rehearsed.status = ended.status;
        rehearsed.reason = ended.reason;
        if rehearsed.status == RunStatus::Completed {
            rehearsed.done = 1.0;
        }
        if has_database {
            rehearsed._keeper = Some(Arc::new(Mutex::new(worker)));
        } else {
            // It was cut off in the middle of a run, and no worker is left to remove it.
            drop(std::fs::remove_dir_all(rehearsed.folder.path()));
        }
    }

    pub(crate) fn last(&self) -> Option<Rehearsed> {
        self.latest().clone()
    }

    /// Checks a plan, unless the request is given up meanwhile, and starts it on the virtual rig as fast as it can go.
    pub(crate) fn start(
        self: &Arc<Self>,
        rig: &Rig,
        submission: &Submission,
        request: &Cancel,
    ) -> Result<(), Refusal> {
        // It must not fill the disk that the real campaign is recorded on.
        const LARGEST: f64 = 8e9;
        let plan = PlanText::submitted(rig, submission)?;
        let checked = plan.clone().check(request)?;
        if checked.bytes > LARGEST {
            return Err(Refusal::NotNow(
                "it would store over 8 GB; rehearse it with `flowloop run --sim`",
            ));
        }
        let no_room = |error| StoreError::Io(std::env::temp_dir(), error);
        let cancel = Cancel::default();
        let (worker, folder) = Worker::with_scratch(&cancel).map_err(no_room)?;
        let mut latest = self.latest();
        if latest
            .as_ref()
            .is_some_and(|other| other.status == RunStatus::Running)
        {
            return Err(Refusal::NotNow("a rehearsal is under way; end it first"));
        }
        let rehearsals = self.clone();
        std::thread::Builder::new()
            .spawn(move || rehearsals.follow(worker, plan))
            .map_err(no_room)?;
        let status = RunStatus::Running;
        *latest = Some(Rehearsed {
            name: checked.name,
            done: 0.0,
            status,
            reason: None,
            folder,
            cancel,
            _keeper: None,
        });
        Ok(())
    }

    pub(crate) fn end(&self) -> Result<(), Refusal> {
        let rehearsed = self
            .last()
            .filter(|rehearsed| rehearsed.status == RunStatus::Running);
        rehearsed
            .ok_or(Refusal::NotNow("no rehearsal is under way"))?
            .cancel
            .set();
        Ok(())
    }
}
