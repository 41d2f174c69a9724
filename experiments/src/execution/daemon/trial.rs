//! A rehearsal beside the daemon's own work: a virtual rig of its own, and a database that is thrown away.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use store::{RunStatus, StoreError};
use tempfile::TempDir;

use super::{Daemon, Refusal, Submission};
use crate::execution::campaign::remote::Remote;
use crate::{Campaign, Progress, Rehearsal};

/// The latest rehearsal. Its database lasts as long as any clone of this does.
#[derive(Clone)]
#[non_exhaustive]
pub struct Trial {
    pub name: String,
    /// From 0 to 1.
    pub done: f64,
    pub status: RunStatus,
    pub reason: Option<String>,
    folder: Arc<TempDir>,
    remote: Remote,
}

impl Trial {
    pub fn database(&self) -> PathBuf {
        self.folder.path().join("rehearsal.db")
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
            trial.remote.halt("the daemon is ending");
            drop(std::fs::remove_dir_all(trial.folder.path()));
        }
    }
}

impl Daemon {
    pub fn trial(&self) -> Option<Trial> {
        self.trials.latest().clone()
    }

    /// Starts a plan on the virtual rig, as fast as it can go.
    pub fn rehearse(self: &Arc<Self>, submission: &Submission) -> Result<(), Refusal> {
        let plan = self.plan(submission)?;
        // It must not fill the disk that the real campaign is recorded on.
        const LARGEST: f64 = 8e9;
        if plan.estimate().bytes > LARGEST {
            return Err(Refusal::NotNow("it would store over 8 GB; rehearse it with `flowloop run --sim`"));
        }
        let no_room = |error| StoreError::Io(std::env::temp_dir(), error);
        let folder = Arc::new(tempfile::Builder::new().prefix("flowloop-").tempdir().map_err(no_room)?);
        let trial = Trial {
            name: plan.name.clone(),
            done: 0.0,
            status: RunStatus::Running,
            reason: None,
            folder,
            remote: Remote::default(),
        };
        let mut latest = self.trials.latest();
        if latest.as_ref().is_some_and(|other| other.status == RunStatus::Running) {
            return Err(Refusal::NotNow("a rehearsal is under way; end it first"));
        }
        let (daemon, own) = (self.clone(), trial.clone());
        let work = move || {
            let (database, seconds) = (own.database(), plan.estimate().shortest_s);
            let mut campaign = Campaign::new(&plan, &database);
            (campaign.rehearsal, campaign.remote) = (Some(Rehearsal::default()), own.remote.clone());
            let outcome = campaign.rehearse(|progress| {
                if let Progress::Done(done) = progress {
                    daemon.trials.latest().iter_mut().for_each(|trial| trial.done = (done / seconds).min(1.0));
                }
            });
            if let Some(trial) = daemon.trials.latest().as_mut() {
                (trial.status, trial.reason) = outcome.map_or_else(
                    |error| (RunStatus::Failed, Some(error.to_string())),
                    |outcome| (outcome.status, outcome.reason),
                );
            }
        };
        std::thread::Builder::new().spawn(work).map_err(no_room)?;
        *latest = Some(trial);
        Ok(())
    }

    pub fn end_rehearsal(&self) -> Result<(), Refusal> {
        let trial = self.trial().filter(|trial| trial.status == RunStatus::Running);
        trial
            .map(|trial| trial.remote.halt("ended by the operator"))
            .ok_or(Refusal::NotNow("no rehearsal is under way"))
    }
}
