//! The queue in the database, and a copy of it, so that the status never waits for the disk.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use chrono::{DateTime, Utc};
use daq::Reminder;
use store::{Job, JobState, QueueStore, StoreError};

use super::Refusal;
use crate::owner::Ownership;
use crate::owner::journal::Journal;

/// The daemon keeps its whole queue in memory, and sends the names with every status.
const MOST_JOBS: usize = 1000;
const MOST_QUEUED_BYTES: usize = 32 << 20;
const LOST: &str = "the database that held it was deleted or replaced";

pub(super) fn seconds_until(utc: Option<&str>) -> Option<f64> {
    Some((DateTime::parse_from_rfc3339(utc?).ok()?.to_utc() - Utc::now()).as_seconds_f64())
}

#[derive(Default)]
pub(super) struct Jobs {
    pub(super) all: Vec<Job>,
    /// Those that went with a database which was deleted or replaced. They are shown until the next is submitted.
    pub(super) lost: Vec<Job>,
    /// The journal's count of such databases when `all` were read.
    reopenings: usize,
    /// Whether the last such database is still to be dealt with.
    pub(super) is_replaced: bool,
}

impl Jobs {
    pub(super) fn in_state(&self, state: JobState) -> impl Iterator<Item = &Job> + Clone {
        self.all.iter().filter(move |job| job.state == state)
    }

    /// Those that are queued or running.
    pub(super) fn ahead(&self) -> impl Iterator<Item = &Job> {
        self.all.iter().filter(|job| !job.state.has_ended())
    }

    pub(super) fn first_due(&self) -> Option<&Job> {
        let is_due = |job: &&Job| {
            seconds_until(job.start_utc.as_deref()).is_none_or(|seconds| seconds <= 0.0)
        };
        self.in_state(JobState::Queued).find(is_due)
    }

    pub(super) fn check_room(&self, plan: &str) -> Result<(), Refusal> {
        if self.ahead().count() >= MOST_JOBS {
            return Err(Refusal::NotNow(
                "the queue is full, with 1000 jobs; cancel one, or wait for one to end",
            ));
        }
        if self.ahead().map(|job| job.plan.len()).sum::<usize>() + plan.len() > MOST_QUEUED_BYTES {
            return Err(Refusal::NotNow(
                "the queue is full, with 32 MB of plans; cancel a job, or wait for one to end",
            ));
        }
        Ok(())
    }

    fn replace(&mut self, all: Vec<Job>, reopenings: usize) {
        let mut before = std::mem::replace(&mut self.all, all);
        if std::mem::replace(&mut self.reopenings, reopenings) == reopenings {
            return;
        }
        before.retain(|old| {
            !self
                .all
                .iter()
                .any(|job| job.id == old.id && job.plan == old.plan)
        });
        for job in before.iter_mut().filter(|job| !job.state.has_ended()) {
            job.state = JobState::Aborted;
            job.reason = Some(LOST.to_owned());
        }
        self.lost = before;
        self.is_replaced = true;
    }
}

/// A clone is the same queue.
#[derive(Clone)]
pub(super) struct Queue {
    /// Weak, since the owner's journal holds a clone while a write waits.
    ownership: Weak<Ownership>,
    journal: Journal,
    jobs: Arc<Mutex<Jobs>>,
}

impl Queue {
    pub(super) fn new(ownership: &Arc<Ownership>) -> Self {
        Self {
            ownership: Arc::downgrade(ownership),
            journal: ownership.journal.clone(),
            jobs: Arc::default(),
        }
    }

    /// The journal's connection must not be taken while this is held, since the disk may stall.
    pub(super) fn jobs(&self) -> MutexGuard<'_, Jobs> {
        self.jobs.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Reads the copy afresh, and marks the rig with it.
    fn refresh(&self, stored: &QueueStore) -> Result<(), StoreError> {
        let all = stored.jobs()?;
        if let Some(claim) = self
            .ownership
            .upgrade()
            .and_then(|ownership| ownership.claim())
        {
            claim.set_mark(Reminder::Queue, stored.fingerprint()?);
        }
        self.jobs().replace(all, stored.reopenings());
        Ok(())
    }

    /// Changes the queue in the database, and the copy of it.
    pub(super) fn edit<T>(
        &self,
        edit: impl FnOnce(&QueueStore) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        self.journal.now(|stored| {
            let outcome = edit(stored);
            self.refresh(stored).and(outcome)
        })
    }

    /// Marks a queued job as running, and gives whether it was still there to be taken.
    pub(super) fn take(&self, job: &Job) -> Result<bool, StoreError> {
        let reopenings = self.jobs().reopenings;
        self.edit(|stored| {
            let is_same_database = stored.reopenings() == reopenings;
            Ok(is_same_database
                && stored.change(
                    job.id,
                    JobState::Queued,
                    JobState::Running,
                    job.reason.as_deref(),
                )?)
        })
    }

    /// Changes a running job's state in the copy at once, and in the database as soon as that can be done.
    pub(super) fn end(&self, job: i64, state: JobState, reason: Option<String>) {
        if let Some(known) = self.jobs().all.iter_mut().find(|known| known.id == job) {
            known.state = state;
            known.reason.clone_from(&reason);
        }
        let queue = self.clone();
        self.journal.later(move |stored| {
            stored.change(job, JobState::Running, state, reason.as_deref())?;
            queue.refresh(stored)
        });
    }

    /// For a job that was taken, and has not started.
    pub(super) fn put_back(&self, job: &Job) {
        self.end(job.id, JobState::Queued, job.reason.clone());
    }

    /// Notices a database that was deleted or replaced. Between jobs, it gives back the room of a long `-wal` file.
    pub(super) fn look_after_database(&self, is_idle: bool) {
        if self.journal.is_behind() {
            return;
        }
        let queue = self.clone();
        self.journal.later(move |stored| {
            if is_idle {
                drop(stored.shrink_log());
            }
            let is_other = queue.jobs().reopenings != stored.reopenings();
            if is_other {
                queue.refresh(stored)
            } else {
                Ok(())
            }
        });
    }
}
