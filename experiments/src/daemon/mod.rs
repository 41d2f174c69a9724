//! The daemon: it owns a rig, watches it between campaigns, and works through the queue.
//!
//! [`Daemon::serve`] runs on one thread and alternates idle spells with jobs. Any other thread may
//! call the commands in [`control`], none of which waits for the rig.

mod control;
mod hearing;
mod live;
mod outline;
mod status;
mod trial;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};
pub use control::{Refusal, Submission};
use daq::{Claim, Rig};
pub use live::trace_json;
use live::{Live, Log};
pub use outline::{unit_json, usual_unit};
use serde_json::Value;
use status::Status;
use store::{Desk, Job, RunStatus, Writer};
use tokio::sync::broadcast;
pub use trial::Trial;
use trial::Trials;

use crate::campaign::notify::Calls;
use crate::campaign::remote::Remote;
use crate::campaign::{ended_as, is_simulated};
use crate::{Campaign, CampaignError, Plan, Progress, Rehearsal, signals};

/// How often an idle daemon looks at the queue, and how long it leaves a rig that would not start.
const LOOK: Duration = Duration::from_millis(200);
const RETRY: Duration = Duration::from_secs(2);
/// Marks a job that a crash or a shutdown has cut off.
const CUT_OFF: &str = "the daemon stopped while it was running";

/// A pause outlasts the daemon by these words in the journal: someone may be working on the rig.
const PAUSE: &str = "pause";
const PAUSED: &str = "paused";

pub struct Daemon {
    rig: Arc<Rig>,
    database: PathBuf,
    rehearsal: Option<Rehearsal>,
    remote: Remote,
    calls: Calls,
    status: Mutex<Status>,
    /// Never taken while `status` is held, since the disk may stall.
    desk: Mutex<Desk>,
    /// Never taken while `status` is held either, since drawing from it takes a while.
    live: Mutex<Live>,
    log: Log,
    trials: Trials,
    events: broadcast::Sender<Value>,
    _claim: Claim,
}

fn seconds_until(utc: Option<&str>) -> Option<f64> {
    Some((DateTime::parse_from_rfc3339(utc?).ok()?.to_utc() - Utc::now()).as_seconds_f64())
}

impl Daemon {
    /// Claims the rig, and settles what an earlier daemon left running. Ctrl-C and the like end [`Daemon::serve`].
    pub fn claim(rig: Rig, database: &Path, rehearsal: Option<Rehearsal>) -> Result<Arc<Self>, CampaignError> {
        let claim = Claim::take(&rig, rehearsal.is_some(), "daemon")?;
        // Starting a writer marks as interrupted whatever was cut off.
        Writer::start(database).map(|(writer, _)| writer)?.finish()?;
        let desk = Desk::open(database, is_simulated(&rig, rehearsal))?;
        let (rig, trip) = (Arc::new(rig), desk.trips(true)?.pop().map(|trip| trip.cause));
        let (status, live) = (Mutex::new(Status::new(&rig, trip)), Mutex::new(Live::new(&rig)));
        let (database, remote, events) = (database.to_owned(), Remote::default(), broadcast::channel(1024).0);
        let daemon = Arc::new(Self {
            rig,
            database,
            rehearsal,
            remote,
            status,
            desk: Mutex::new(desk),
            calls: Calls::default(),
            live,
            log: Log::default(),
            trials: Trials::default(),
            events,
            _claim: claim,
        });
        daemon.remote.pause(daemon.desk().last(PAUSE)?.as_deref() == Some(PAUSED));
        let jobs = daemon.desk().jobs()?;
        jobs.iter().filter(|job| job.state == "running").for_each(|job| daemon.cut_off(job));
        daemon.refresh_queue();
        let listener = Arc::downgrade(&daemon);
        signals::forward(move |signal| listener.upgrade().iter().for_each(|daemon| daemon.quit(signal)))?;
        Ok(daemon)
    }

    fn state(&self) -> MutexGuard<'_, Status> {
        self.status.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn desk(&self) -> MutexGuard<'_, Desk> {
        self.desk.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn quit(&self, signal: &str) {
        let mut state = self.state();
        state.quitting = true;
        self.remote.halt(format!("the daemon was stopped by {signal}"));
    }

    /// Keeps a copy of the queue, so that `status` never waits for the disk.
    fn refresh_queue(&self) {
        let desk = self.desk();
        match desk.jobs() {
            Ok(jobs) => self.state().jobs = jobs,
            Err(error) => self.announce("warning", error.to_string()),
        }
    }

    fn change(&self, job: &Job, from: &str, to: &str, reason: Option<&str>) -> bool {
        let changed = self.desk().change(job.id, from, to, reason);
        self.refresh_queue();
        changed.unwrap_or_else(|error| {
            self.announce("warning", error.to_string());
            false
        })
    }

    /// Queues a job again if its plan allows that. If not, nothing else may start before a person has looked.
    fn cut_off(&self, job: &Job) {
        let again =
            Plan::for_rig(&job.file, &job.plan, self.rig.clone()).is_ok_and(|plan| plan.policy.unattended_restart);
        self.change(job, "running", if again { "queued" } else { RunStatus::Interrupted.name() }, Some(CUT_OFF));
        if again {
            drop(self.desk().reorder(job.id, 1));
        } else {
            self.latch(
                "interruption",
                &format!("job {} was cut off, and its plan does not allow an unattended restart", job.id),
            );
        }
    }

    /// Works until a signal comes, and gives whether the rig was then read back safe.
    pub fn serve(&self) -> bool {
        self.serve_and_tell(|_| {})
    }

    /// The same, giving each stored campaign's id to `ended`, which must not keep it from the rig.
    pub fn serve_and_tell(&self, ended: impl Fn(i64)) -> bool {
        let idle = Plan::idle(self.rig.clone());
        loop {
            let (job, safe) = self.watch(&idle);
            let safe = job.and_then(|job| self.work(&job, &ended)).unwrap_or(safe);
            if self.state().quitting {
                drop(self.desk().checkpoint());
                self.trials.clear();
                return safe;
            }
        }
    }

    fn campaign<'a>(&'a self, plan: &'a Plan) -> Campaign<'a> {
        let mut campaign = Campaign::new(plan, &self.database);
        campaign.calls = self.calls.clone();
        (campaign.rehearsal, campaign.attended, campaign.remote) = (self.rehearsal, true, self.remote.clone());
        campaign
    }

    /// Readies the remote for a new spell, unless the daemon is to end.
    fn begin(&self, job: Option<(&Job, &Plan)>) {
        self.recent().begin(&self.rig, job.map(|(_, plan)| plan));
        let mut state = self.state();
        if !state.quitting {
            self.remote.rearm();
        }
        // An emergency stop may have come since the job was chosen.
        if let Some(cause) = state.trip.as_ref().filter(|_| job.is_some()) {
            self.remote.halt(cause.clone());
        }
        state.begin(job);
    }

    /// Watches the idle rig until a job can start, and gives that job and whether the rig is safe.
    fn watch(&self, idle: &Plan) -> (Option<Job>, bool) {
        self.begin(None);
        let (mut next, mut looked) = (None, Instant::now());
        let outcome = self.campaign(idle).carry_out(|progress| {
            let is_beat = matches!(progress, Progress::Done(_));
            self.follow(progress);
            if is_beat && next.is_none() && looked.elapsed() >= LOOK {
                (next, looked) = (self.due(), Instant::now());
                if next.is_some() {
                    self.remote.halt("a job is due");
                }
            }
        });
        let (trouble, safe) = match outcome {
            Ok(outcome) => {
                (outcome.reason.filter(|_| outcome.status == RunStatus::Failed), outcome.unconfirmed.is_empty())
            }
            Err(error) => (Some(error.to_string()), false),
        };
        if let Some(trouble) = trouble {
            if self.state().trouble.replace(trouble.clone()).as_ref() != Some(&trouble) {
                self.announce("warning", trouble);
            }
            self.wait_to_retry();
            return (None, safe);
        }
        (next.filter(|_| safe), safe)
    }

    fn wait_to_retry(&self) {
        let since = Instant::now();
        while since.elapsed() < RETRY && !self.state().quitting {
            std::thread::sleep(LOOK);
        }
    }

    /// The first queued job whose time has come, if the rig is fit for it.
    fn due(&self) -> Option<Job> {
        let state = self.state();
        let is_due = |job: &&Job| {
            job.state == "queued" && seconds_until(job.start_utc.as_deref()).is_none_or(|seconds| seconds <= 0.0)
        };
        state
            .jobs
            .iter()
            .find(is_due)
            .filter(|_| state.ready && state.trip.is_none() && !self.remote.is_paused())
            .cloned()
    }

    /// Runs a job, and gives whether the rig is then safe if it was touched.
    fn work(&self, job: &Job, ended: &dyn Fn(i64)) -> Option<bool> {
        if self.state().quitting || !self.change(job, "queued", "running", job.reason.as_deref()) {
            return None;
        }
        let (status, reason, safe) = match Plan::for_rig(&job.file, &job.plan, self.rig.clone()) {
            Err(problems) => (RunStatus::Failed, Some(format!("the plan no longer suits the rig:\n{problems}")), None),
            Ok(plan) => self.run(job, &plan, ended)?,
        };
        drop(self.desk().checkpoint());
        let cut_short = self.state().quitting && status == RunStatus::Aborted;
        // A job that a shutdown has cut short is left as a crash would leave it, for the next start to settle.
        if !cut_short {
            self.change(job, "running", status.name(), reason.as_deref());
        }
        self.record("job", format!("job {} ({}) {}", job.id, job.name, ended_as(status, reason.as_deref())));
        safe
    }

    /// Gives how the job ended, or nothing if it could not start and is in the queue again.
    fn run(&self, job: &Job, plan: &Plan, ended: &dyn Fn(i64)) -> Option<(RunStatus, Option<String>, Option<bool>)> {
        let mut campaign = self.campaign(plan);
        // The wall clock is read once; from here on the limit is on the monotonic clock.
        campaign.time_allowed = seconds_until(job.end_by_utc.as_deref()).unwrap_or(f64::INFINITY);
        campaign.continue_after = job.reason.is_some().then_some(job.after_campaign);
        if campaign.time_allowed <= 0.0 {
            let reason = "the time by which it had to end passed before it could start";
            return Some((RunStatus::Aborted, Some(reason.to_owned()), None));
        }
        self.begin(Some((job, plan)));
        let mut start = Some(format!("job {} ({}) has started", job.id, job.name));
        let outcome = campaign.carry_out(|progress| {
            self.follow(progress);
            start.take().into_iter().for_each(|text| self.record("job", text));
        });
        match outcome {
            Ok(outcome) => {
                outcome.attempts.iter().filter_map(|attempts| attempts.last()).for_each(|campaign| ended(*campaign));
                return Some((outcome.status, outcome.reason, Some(outcome.unconfirmed.is_empty())));
            }
            Err(CampaignError::Tripped(_, cause)) => self.state().trip = Some(cause),
            // Nothing has moved, and the next job would fare no better.
            Err(error) => self.announce("warning", format!("job {} waits: {error}", job.id)),
        }
        self.change(job, "running", "queued", job.reason.as_deref());
        self.begin(None);
        self.wait_to_retry();
        None
    }
}
