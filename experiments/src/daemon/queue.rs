//! The daemon's jobs: which is next, starting it, and storing how it ended.

use std::sync::{Arc, Mutex, Weak};

use chrono::{DateTime, Utc};
use daq::{BarKind, Mark};
use plan::Plan;
use records::RunStatus;
use store::{Job, QueueStore, StoreError};

use super::status::Status;
use super::{Daemon, locked};
use crate::campaign::Prepared;
use crate::campaign::ownership::Ownership;
use crate::ending::{Ending, Halt, ended_as};
use crate::{Campaign, CampaignError};

/// Marks a job that a crash or a shutdown has cut off.
pub(super) const CUT_OFF: &str = "the daemon stopped while it was running";
const LOST: &str = "the database that held it was deleted or replaced";

/// A job that is marked as running, and can start without waiting for the database.
pub(super) struct Next {
    job: Job,
    plan: Plan,
    prepared: Prepared,
}

pub(super) fn seconds_until(utc: Option<&str>) -> Option<f64> {
    Some((DateTime::parse_from_rfc3339(utc?).ok()?.to_utc() - Utc::now()).as_seconds_f64())
}

pub(super) fn has_ended(job: &Job) -> bool {
    !["queued", "running"].contains(&job.state.as_str())
}

/// Keeps a copy of the queue, so that `status` never waits for the disk, and marks the rig with it.
fn refresh(status: &Mutex<Status>, ownership: &Weak<Ownership>, queue: &QueueStore) -> Result<(), StoreError> {
    let jobs = queue.jobs()?;
    if let Some(claim) = ownership.upgrade().and_then(|ownership| ownership.claim()) {
        claim.set_mark(Mark::Queue, queue.fingerprint()?);
    }
    let mut status = locked(status);
    let before = std::mem::replace(&mut status.jobs, jobs);
    if std::mem::replace(&mut status.reopenings, queue.reopenings()) != queue.reopenings() {
        let is_kept = |old: &Job| status.jobs.iter().any(|job| (job.id, &job.plan) == (old.id, &old.plan));
        let mut lost: Vec<Job> = before.into_iter().filter(|old| !is_kept(old)).collect();
        for job in lost.iter_mut().filter(|job| !has_ended(job)) {
            (job.state, job.reason) = (RunStatus::Aborted.name().to_owned(), Some(LOST.to_owned()));
        }
        (status.lost, status.is_replaced) = (lost, true);
    }
    Ok(())
}

impl Daemon {
    /// Changes the queue in the database, and the copy of it.
    pub(super) fn edit_queue<T>(
        &self,
        edit: impl FnOnce(&QueueStore) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        self.ownership.journal.now(|queue| {
            let outcome = edit(queue);
            refresh(&self.status, &Arc::downgrade(&self.ownership), queue).and(outcome)
        })
    }

    /// Changes a running job's state in the copy at once, and in the database as soon as that can be done.
    fn end_job(&self, job: &Job, state: &'static str, reason: Option<String>) {
        for known in self.state().jobs.iter_mut().filter(|known| known.id == job.id) {
            (known.state, known.reason) = (state.to_owned(), reason.clone());
        }
        let (id, status, ownership) = (job.id, self.status.clone(), Arc::downgrade(&self.ownership));
        self.ownership.journal.later(move |queue| {
            queue.change(id, "running", state, reason.as_deref())?;
            refresh(&status, &ownership, queue)
        });
    }

    /// A queue that is not the one which the rig last had may hold jobs that were done or cancelled long ago.
    fn latch_if_restored(&self) -> Result<(), StoreError> {
        let Some(claim) = self.ownership.claim() else { return Ok(()) };
        let found = self.ownership.journal.now(QueueStore::fingerprint)?;
        if found.is_some() && found != claim.mark(Mark::Queue).map(|note| note.number) {
            self.latch(
                "database",
                "the jobs in the queue are not those that this rig last had, as after a restore from a backup",
            );
            drop(claim.store_bars());
        }
        Ok(())
    }

    /// Queues each job that was cut off again if its plan allows that. If not, nothing may start before a person has looked.
    pub(super) fn settle_queue(&self) -> Result<(), StoreError> {
        self.latch_if_restored()?;
        for job in self.edit_queue(QueueStore::jobs)?.iter().filter(|job| job.state == "running") {
            let plan = Plan::for_rig(&job.file, &job.plan, self.rig.clone());
            if plan.is_ok_and(|plan| plan.policy.unattended_restart) {
                self.edit_queue(|queue| {
                    queue.change(job.id, "running", "queued", Some(CUT_OFF)).and(queue.reorder(job.id, 1))
                })?;
            } else {
                let cause = format!("job {} was cut off, and its plan does not allow an unattended restart", job.id);
                self.latch("interruption", &cause);
                // The latch comes first, since nothing else would show the cut once the job is no longer running.
                drop(self.ownership.claim().map(|claim| claim.store_bars()));
                self.edit_queue(|queue| queue.change(job.id, "running", RunStatus::Interrupted.name(), Some(CUT_OFF)))?;
            }
        }
        Ok(())
    }

    /// Notices a database that was deleted or replaced, and gives back the room that its `-wal` file no longer needs.
    pub(super) fn look_after_database(&self) {
        let mut state = self.state();
        let (is_replaced, is_idle) = (std::mem::take(&mut state.is_replaced), state.running.is_none());
        let has_jobs = !state.jobs.iter().all(has_ended);
        drop(state);
        if is_replaced {
            let text =
                format!("{} was deleted or replaced, and the daemon now uses what is there", self.database.display());
            self.ownership.report_fault(None, &text);
            self.announce("warning", text);
            if has_jobs {
                self.latch("database", "the database was replaced, and has jobs in its queue");
            }
        }
        if !self.ownership.journal.is_behind() {
            let (status, ownership) = (self.status.clone(), Arc::downgrade(&self.ownership));
            self.ownership.journal.later(move |queue| {
                let is_other = locked(&status).reopenings != queue.reopenings();
                drop(is_idle.then(|| queue.shrink_log()));
                if is_other { refresh(&status, &ownership, queue) } else { Ok(()) }
            });
        }
    }

    /// The first queued job whose time has come, if the rig is fit for it and all before it is stored.
    pub(super) fn due(&self) -> Option<Job> {
        let state = self.state();
        let is_due = |job: &&Job| {
            job.state == "queued" && seconds_until(job.start_utc.as_deref()).is_none_or(|seconds| seconds <= 0.0)
        };
        let is_barred =
            self.ownership.latch().is_some() || self.remote.is_paused() || state.is_replaced || state.quitting;
        state
            .jobs
            .iter()
            .find(is_due)
            .filter(|_| state.ready && !is_barred && state.writing.is_none() && !self.ownership.journal.is_behind())
            .cloned()
    }

    fn job_campaign<'a>(&'a self, job: &Job, plan: &'a Plan) -> Campaign<'a> {
        let mut campaign = self.campaign(plan);
        // The wall clock is read once; from here on the limit is on the monotonic clock.
        campaign.time_allowed = seconds_until(job.end_by_utc.as_deref()).unwrap_or(f64::INFINITY);
        campaign.continue_after = job.reason.is_some().then_some(job.after_campaign);
        campaign
    }

    /// Gives nothing if the job has ended before it could start, or has to wait.
    pub(super) fn prepare(&self, job: Job) -> Option<Next> {
        let reopenings = self.state().reopenings;
        let take = |queue: &QueueStore| {
            Ok(queue.reopenings() == reopenings && queue.change(job.id, "queued", "running", job.reason.as_deref())?)
        };
        if !self.edit_queue(take).inspect_err(|error| self.report_wait(&job, error)).ok()? {
            return None;
        }
        let plan = match Plan::for_rig(&job.file, &job.plan, self.rig.clone()) {
            Ok(plan) => plan,
            Err(problems) => {
                self.refuse_job(&job, RunStatus::Failed, format!("the plan no longer suits the rig:\n{problems}"));
                return None;
            }
        };
        let campaign = self.job_campaign(&job, &plan);
        if campaign.time_allowed <= 0.0 {
            self.refuse_job(&job, RunStatus::Aborted, "its end time passed before it could start".to_owned());
            return None;
        }
        match campaign.prepare(&self.ownership) {
            Ok(prepared) => return Some(Next { job, plan, prepared }),
            Err(CampaignError::Tripped(_, cause)) => self.ownership.set_bar(BarKind::Latch, &cause),
            Err(CampaignError::Latched { .. } | CampaignError::Paused { .. }) => {}
            // Nothing has moved, and the next job would fare no better.
            Err(error) => self.report_wait(&job, &error),
        }
        self.end_job(&job, "queued", job.reason.clone());
        None
    }

    fn report_wait(&self, job: &Job, cause: &dyn std::fmt::Display) {
        let text = format!("job {} waits: {cause}", job.id);
        if self.ownership.report_fault(Some(&job.name), &text) {
            self.announce("warning", text);
        }
    }

    fn refuse_job(&self, job: &Job, status: RunStatus, reason: String) {
        let text = format!("job {} ({}) {}", job.id, job.name, ended_as(status, Some(&reason)));
        self.end_job(job, status.name(), Some(reason));
        self.ownership.tell(Some(&job.name), rig::Occasion::Failure, &text, serde_json::Value::Null);
        self.log("job", text);
    }

    pub(super) fn put_back(&self, Next { job, prepared, .. }: Next) {
        prepared.abandon();
        self.end_job(&job, "queued", job.reason.clone());
    }

    pub(super) fn work(&self, next: Next, ended: &dyn Fn(i64)) {
        if self.state().quitting || self.ownership.latch().is_some() {
            return self.put_back(next);
        }
        let Next { job, plan, prepared } = next;
        self.begin(Some((&job, &plan)));
        self.log("job", format!("job {} ({}) has started", job.id, job.name));
        let outcome =
            self.job_campaign(&job, &plan).carry_out(&self.ownership, prepared, |progress| self.follow(progress));
        let outcome = match outcome {
            Ok(outcome) => outcome,
            Err(error) => {
                self.report_wait(&job, &error);
                return self.end_job(&job, "queued", job.reason.clone());
            }
        };
        outcome.attempts.iter().filter_map(|attempts| attempts.last()).for_each(|campaign| ended(*campaign));
        self.log("job", format!("job {} ({}) {}", job.id, job.name, outcome.ending));
        // A job that a shutdown has cut short is left as a crash would leave it, for the next start to settle.
        // One that a person had aborted or stopped before that must not start again.
        if !matches!(outcome.ending, Ending::Halted(Halt::DaemonEnds(_))) {
            self.end_job(&job, outcome.ending.status().name(), outcome.ending.reason());
        }
        self.ownership.journal.later(|queue| queue.checkpoint().or(Ok(())));
    }
}
