//! Which job is next, starting it, and storing how it ended.

use daq::{LockoutKind, Reminder};
use plan::Plan;
use records::RunStatus;
use store::{Job, JobState, QueueStore, StoreError};

use super::Daemon;
use super::queue::seconds_until;
use crate::campaign::Prepared;
use crate::ending::{Ending, Halt, ended_as};
use crate::{Campaign, CampaignError};

/// The reason of a job that a crash or a shutdown has cut off.
pub(super) const CUT_OFF: &str = "the daemon stopped while it was running";

/// A job that is marked as running, and can start without waiting for the database.
pub(super) struct Next {
    job: Job,
    plan: Plan,
    prepared: Prepared,
}

impl Daemon {
    /// A queue that is not the one which the rig last had may hold jobs that were done or cancelled long ago.
    fn latch_if_restored(&self) -> Result<(), StoreError> {
        let Some(claim) = self.ownership.claim() else {
            return Ok(());
        };
        let found = self.ownership.journal.now(QueueStore::fingerprint)?;
        if found.is_some() && found != claim.mark(Reminder::Queue).map(|note| note.number) {
            self.latch(
                "database",
                "the jobs in the queue are not those that this rig last had, as after a restore from a backup",
            );
            drop(claim.store_lockouts());
        }
        Ok(())
    }

    /// Queues each job that was cut off again if its plan allows that. If not, nothing may start before a person has looked.
    pub(super) fn settle_queue(&self) -> Result<(), StoreError> {
        self.latch_if_restored()?;
        for job in self
            .queue
            .edit(QueueStore::jobs)?
            .iter()
            .filter(|job| job.state == JobState::Running)
        {
            let plan = Plan::for_rig(&job.file, &job.plan, self.rig());
            if plan.is_ok_and(|plan| plan.policy.unattended_restart) {
                self.queue.edit(|queue| {
                    queue
                        .continue_job(job.id, JobState::Running, CUT_OFF)
                        .and(queue.reorder(job.id, 1))
                })?;
            } else {
                let cause = format!(
                    "job {} was cut off, and its plan does not allow an unattended restart",
                    job.id
                );
                self.latch("interruption", &cause);
                // The latch comes first, since nothing else would show the cut once the job is no longer running.
                drop(self.ownership.claim().map(|claim| claim.store_lockouts()));
                self.queue.edit(|queue| {
                    queue.change(
                        job.id,
                        JobState::Running,
                        JobState::Interrupted,
                        Some(CUT_OFF),
                    )
                })?;
            }
        }
        Ok(())
    }

    /// Tells of a database that was deleted or replaced, and starts none of its jobs unasked.
    pub(super) fn look_after_database(&self) {
        let is_replaced = std::mem::take(&mut self.queue.jobs().is_replaced);
        if is_replaced {
            let text = format!(
                "{} was deleted or replaced, and the daemon now uses what is there",
                self.database.display()
            );
            self.ownership.report_fault(None, &text);
            self.announce("warning", text);
            let has_jobs = self.queue.jobs().ahead().next().is_some();
            if has_jobs {
                self.latch(
                    "database",
                    "the database was replaced, and has jobs in its queue",
                );
            }
        }
        let is_idle = self.state().running.is_none();
        self.queue.look_after_database(is_idle);
    }

    /// The first queued job whose time has come, if the rig is fit for it and all before it is stored.
    pub(super) fn due(&self) -> Option<Job> {
        let is_edited = self.edits.shown().is_some();
        let state = self.state();
        let jobs = self.queue.jobs();
        let is_barred =
            self.ownership.latch().is_some() || self.remote.is_paused() || jobs.is_replaced;
        let is_busy =
            state.quitting || state.writing.is_some() || self.ownership.journal.is_behind();
        if !state.ready || is_barred || is_busy || is_edited {
            return None;
        }
        jobs.first_due().cloned()
    }

    fn job_campaign<'a>(&'a self, job: &Job, plan: &'a Plan) -> Campaign<'a> {
        let mut campaign = Campaign::new(plan, &self.database);
        campaign.rehearsal = self.rehearsal;
        campaign.simulation = self.simulation.clone();
        campaign.attended = true;
        campaign.remote = self.remote.clone();
        // The wall clock is read once; from here on the limit is on the monotonic clock.
        campaign.time_allowed = seconds_until(job.end_by_utc.as_deref()).unwrap_or(f64::INFINITY);
        campaign.continue_after = job.continues_after;
        campaign
    }

    /// Gives nothing if the job has ended before it could start, or has to wait.
    pub(super) fn prepare(&self, job: Job) -> Option<Next> {
        match self.queue.take(&job) {
            Ok(true) => {}
            Ok(false) => return None,
            Err(error) => {
                self.report_wait(&job, &error);
                return None;
            }
        }
        let plan = match Plan::for_rig(&job.file, &job.plan, self.rig()) {
            Ok(plan) => plan,
            Err(problems) => {
                self.refuse_job(
                    &job,
                    RunStatus::Failed,
                    format!("the plan no longer suits the rig:\n{problems}"),
                );
                return None;
            }
        };
        let campaign = self.job_campaign(&job, &plan);
        if campaign.time_allowed <= 0.0 {
            self.refuse_job(
                &job,
                RunStatus::Aborted,
                "its end time passed before it could start".to_owned(),
            );
            return None;
        }
        match campaign.prepare(&self.ownership) {
            Ok(prepared) => {
                return Some(Next {
                    job,
                    plan,
                    prepared,
                });
            }
            Err(CampaignError::Tripped(_, cause)) => {
                self.ownership.set_lockout(LockoutKind::Latch, &cause)
            }
            Err(CampaignError::Latched { .. } | CampaignError::Paused { .. }) => {}
            // Nothing has moved, and the next job would fare no better.
            Err(error) => self.report_wait(&job, &error),
        }
        self.queue.put_back(&job);
        None
    }

    fn report_wait(&self, job: &Job, cause: &dyn std::fmt::Display) {
        let text = format!("job {} waits: {cause}", job.id);
        if self.ownership.report_fault(Some(&job.name), &text) {
            self.announce("warning", text);
        }
    }

    fn refuse_job(&self, job: &Job, status: RunStatus, reason: String) {
        let text = format!(
            "job {} ({}) {}",
            job.id,
            job.name,
            ended_as(status, Some(&reason))
        );
        self.queue.end(job.id, status.into(), Some(reason));
        self.ownership.tell(
            Some(&job.name),
            rig::Occasion::Failure,
            &text,
            serde_json::Value::Null,
        );
        self.log("job", text);
    }

    pub(super) fn put_back(&self, Next { job, prepared, .. }: Next) {
        prepared.abandon();
        self.queue.put_back(&job);
    }

    pub(super) fn work(&self, next: Next, ended: &dyn Fn(i64)) {
        if self.state().quitting || self.ownership.latch().is_some() {
            return self.put_back(next);
        }
        let Next {
            job,
            plan,
            prepared,
        } = next;
        self.begin(Some((&job, &plan)));
        self.log("job", format!("job {} ({}) has started", job.id, job.name));
        let outcome =
            self.job_campaign(&job, &plan)
                .carry_out(&self.ownership, prepared, |progress| self.follow(progress));
        let outcome = match outcome {
            Ok(outcome) => outcome,
            Err(error) => {
                self.report_wait(&job, &error);
                return self.queue.put_back(&job);
            }
        };
        if let Some(campaign) = outcome
            .attempts
            .as_ref()
            .ok()
            .and_then(|attempts| attempts.last())
        {
            ended(*campaign);
        }
        self.log(
            "job",
            format!("job {} ({}) {}", job.id, job.name, outcome.ending),
        );
        // A job that a shutdown has cut short is left as a crash would leave it, for the next start to settle.
        // One that a person had aborted or stopped before that must not start again.
        if !matches!(outcome.ending, Ending::Halted(Halt::DaemonEnds(_))) {
            self.queue.end(
                job.id,
                outcome.ending.status().into(),
                outcome.ending.reason(),
            );
        }
        self.ownership
            .journal
            .later(|queue| queue.checkpoint().or(Ok(())));
    }
}
