//! A rehearsal beside the daemon's own work: a worker process with a virtual rig, and a database that is thrown away.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use records::RunStatus;
use serde::{Deserialize, Serialize};
use store::StoreError;
use tempfile::TempDir;

use super::{Daemon, PlanText, Refusal, Submission};
use crate::worker::{Cancel, Context, Task, Worker, WorkerError};
use crate::{Campaign, Halt, Progress, Rehearsal};

/// The latest rehearsal. Its database lasts as long as any clone of this does.
#[derive(Clone)]
pub struct Trial {
    pub name: String,
    /// From 0 to 1.
    pub done: f64,
    pub status: RunStatus,
    pub reason: Option<String>,
    folder: Arc<TempDir>,
    cancel: Cancel,
    /// The worker stays after the end, to remove the folder if the daemon dies.
    _keeper: Option<Arc<Mutex<Worker>>>,
}

fn database_in(folder: &Path) -> PathBuf {
    folder.join("rehearsal.db")
}

impl Trial {
    pub fn database(&self) -> PathBuf {
        database_in(self.folder.path())
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Rehearse(PlanText);

#[derive(Serialize, Deserialize)]
pub(crate) struct Ended {
    /// A [`RunStatus`] by its name.
    status: String,
    reason: Option<String>,
}

impl Ended {
    fn new(status: RunStatus, reason: Option<String>) -> Self {
        Self { status: status.name().to_owned(), reason }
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
        let Some(database) = context.scratch.map(database_in) else { return Ended::failed("it has no folder") };
        let shortest_s = plan.estimate().shortest_s;
        let mut campaign = Campaign::new(&plan, &database);
        campaign.rehearsal = Some(Rehearsal::default());
        let outcome = campaign.rehearse(|progress| {
            if context.cancel.is_set() {
                campaign.remote.halt(Halt::EndedByOperator);
            }
            if let Progress::Done(done) = progress {
                (context.progress)((done / shortest_s).min(1.0));
            }
        });
        outcome.map_or_else(Ended::failed, |outcome| Ended::new(outcome.ending.status(), outcome.ending.reason()))
    }
}

#[derive(Default)]
pub(super) struct Trials(Mutex<Option<Trial>>);

impl Trials {
    fn latest(&self) -> MutexGuard<'_, Option<Trial>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Ends any that is under way, and removes its files.
    pub(super) fn clear(&self) {
        if let Some(trial) = self.latest().take() {
            trial.cancel.set();
            drop(std::fs::remove_dir_all(trial.folder.path()));
        }
    }

    fn follow(&self, mut worker: Worker, plan: PlanText) {
        let show = |done| {
            if let Some(trial) = self.latest().as_mut() {
                trial.done = done;
            }
        };
        let (ended, has_database) = match worker.ask_and_watch(Rehearse(plan), &show) {
            Ok(ended) => (ended, true),
            Err(WorkerError::Cancelled) => {
                (Ended::new(RunStatus::Aborted, Some(Halt::EndedByOperator.to_string())), false)
            }
            Err(error) => (Ended::failed(error), false),
        };
        let mut latest = self.latest();
        let Some(trial) = latest.as_mut() else { return };
        trial.status = RunStatus::named(&ended.status).unwrap_or(RunStatus::Failed);
        trial.reason = ended.reason;
        if trial.status == RunStatus::Completed {
            trial.done = 1.0;
        }
        if has_database {
            trial._keeper = Some(Arc::new(Mutex::new(worker)));
        } else {
            // It was cut off in the middle of a run, and no worker is left to remove it.
            drop(std::fs::remove_dir_all(trial.folder.path()));
        }
    }
}

impl Daemon {
    pub fn trial(&self) -> Option<Trial> {
        self.trials.latest().clone()
    }

    /// Checks a plan, unless the request is given up meanwhile, and starts it on the virtual rig as fast as it can go.
    pub fn rehearse(self: &Arc<Self>, submission: &Submission, request: &Cancel) -> Result<(), Refusal> {
        // It must not fill the disk that the real campaign is recorded on.
        const LARGEST: f64 = 8e9;
        let plan = self.plan_text(submission)?;
        let checked = Self::checked(plan.clone(), request)?;
        if checked.bytes > LARGEST {
            return Err(Refusal::NotNow("it would store over 8 GB; rehearse it with `flowloop run --sim`"));
        }
        let no_room = |error| StoreError::Io(std::env::temp_dir(), error);
        let cancel = Cancel::default();
        let (worker, folder) = Worker::with_scratch(&cancel).map_err(no_room)?;
        let mut latest = self.trials.latest();
        if latest.as_ref().is_some_and(|other| other.status == RunStatus::Running) {
            return Err(Refusal::NotNow("a rehearsal is under way; end it first"));
        }
        let daemon = self.clone();
        std::thread::Builder::new().spawn(move || daemon.trials.follow(worker, plan)).map_err(no_room)?;
        let status = RunStatus::Running;
        *latest = Some(Trial { name: checked.name, done: 0.0, status, reason: None, folder, cancel, _keeper: None });
        Ok(())
    }

    pub fn end_rehearsal(&self) -> Result<(), Refusal> {
        let trial = self.trial().filter(|trial| trial.status == RunStatus::Running);
        trial.ok_or(Refusal::NotNow("no rehearsal is under way"))?.cancel.set();
        Ok(())
    }
}
