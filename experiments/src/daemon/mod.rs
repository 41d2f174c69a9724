//! The daemon: it owns a rig, watches it between campaigns, and works through the queue.
//!
//! [`Daemon::serve`] runs on one thread and alternates idle periods with jobs. Any other thread may
//! call the commands in [`control`], none of which waits for the rig.

mod control;
#[cfg(test)]
mod fault_search;
mod live;
mod live_spectrum;
mod manual;
mod outline;
mod queue;
pub mod snapshot;
mod status;
mod submit;
mod trends;
mod trial;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

pub use control::{Refusal, reset_database};
use daq::{BarKind, Claim, Claimant, Holder, Registry, SafeState};
pub use live::trace_json;
use live::{Live, Log};
pub use manual::ManualRecord;
use plan::Plan;
use queue::Next;
use rig::{Occasion, Rig};
use serde_json::{Value, json};
pub use status::EVENTS;
use status::Status;
use store::Writer;
pub(crate) use submit::CheckPlan;
pub use submit::PlanText;
pub(crate) use submit::Submission;
use tokio::sync::broadcast;
pub(crate) use trial::Rehearse;
pub use trial::Trial;
use trial::Trials;

use crate::campaign::is_simulated;
use crate::campaign::ownership::Ownership;
use crate::campaign::remote::Remote;
use crate::campaign::simulation::Simulation;
use crate::ending::{Ending, Halt};
use crate::{Campaign, CampaignError, Outcome, Progress, Rehearsal, make_safe, signals};

/// A pause is in the journal too, in these words.
pub const PAUSE: &str = "pause";
const PAUSED: &str = "paused";
pub const RESUMED: &str = "resumed";

pub struct Daemon {
    rig: Arc<Rig>,
    database: PathBuf,
    rehearsal: Option<Rehearsal>,
    simulation: Option<Arc<dyn Simulation>>,
    remote: Remote,
    /// The journal's connection is never taken while `status` is held, since the disk may stall.
    ownership: Arc<Ownership>,
    status: Arc<Mutex<Status>>,
    /// Never taken while `status` is held either, since drawing from it takes a while.
    live: Mutex<Live>,
    log: Log,
    trials: Trials,
    sizes: submit::QueuedSizes,
    events: broadcast::Sender<Value>,
}

fn locked(status: &Mutex<Status>) -> MutexGuard<'_, Status> {
    status.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Daemon {
    /// Claims the rig, and settles what an earlier daemon left running. Ctrl-C and the like end [`Daemon::serve`].
    pub fn claim(rig: Rig, database: &Path, rehearsal: Option<Rehearsal>) -> Result<Arc<Self>, CampaignError> {
        signals::ignore_job_control();
        let claim =
            Claimant::new(Registry::of_system(), &rig, rehearsal.is_some(), Holder::Daemon, Some(database)).take()?;
        let daemon = Arc::new(Self::new(rig, database, rehearsal, claim)?);
        let listener = Arc::downgrade(&daemon);
        daemon.ownership.listen(&daemon.remote, move |call| {
            if let Some(daemon) = listener.upgrade() {
                daemon.stop_for(&call);
            }
        })?;
        if let Err(error) = daemon.start_guard().and_then(|()| daemon.settle()) {
            // Whatever a crash left running must not wait for the database to be repaired.
            if rehearsal.is_none() {
                drop(make_safe(Rig::clone(&daemon.rig), daemon.ownership.claim().as_deref()));
            }
            return Err(error);
        }
        let listener = Arc::downgrade(&daemon);
        signals::forward(move |signal| listener.upgrade().iter().for_each(|daemon| daemon.quit(signal)))?;
        Ok(daemon)
    }

    fn new(rig: Rig, database: &Path, rehearsal: Option<Rehearsal>, claim: Claim) -> Result<Self, CampaignError> {
        let rig = Arc::new(rig);
        Ok(Self {
            ownership: Arc::new(Ownership::new(rig.clone(), is_simulated(&rig, rehearsal), Some(claim), database)?),
            status: Arc::new(Mutex::new(Status::new(&rig))),
            live: Mutex::new(Live::new(&rig)),
            rig,
            database: database.to_owned(),
            rehearsal,
            simulation: None,
            remote: Remote::default(),
            log: Log::default(),
            trials: Trials::default(),
            sizes: submit::QueuedSizes::default(),
            events: broadcast::channel(1024).0,
        })
    }

    fn start_guard(&self) -> Result<(), CampaignError> {
        match self.rehearsal {
            Some(_) => Ok(()),
            None => {
                self.ownership.start_guard(Holder::Daemon, &self.database, &self.remote).map_err(CampaignError::NoGuard)
            }
        }
    }

    /// Takes over the latch, the pause and the queue that the rig and the database hold.
    fn settle(&self) -> Result<(), CampaignError> {
        // Starting a writer marks as interrupted whatever was cut off.
        Writer::start(&self.database).map(|(writer, _)| writer)?.finish()?;
        let (trip, pause) = self.ownership.journal.now(|queue| Ok((queue.trips(true)?.pop(), queue.last(PAUSE)?)))?;
        trip.iter().for_each(|trip| self.ownership.set_bar(BarKind::Latch, &trip.cause));
        if pause.as_deref() == Some(PAUSED) {
            self.ownership.set_bar(BarKind::Pause, PAUSED);
        }
        self.remote.pause(self.ownership.claim().is_some_and(|claim| claim.bar(BarKind::Pause).is_some()));
        Ok(self.settle_queue()?)
    }

    fn state(&self) -> MutexGuard<'_, Status> {
        locked(&self.status)
    }

    fn quit(&self, signal: &'static str) {
        let mut state = self.state();
        state.quitting = true;
        self.remote.signalled(signal);
        self.remote.halt(Halt::DaemonEnds(signal));
    }

    /// Whether the rig's thread has worked within this time, or the daemon has no more use for it.
    pub fn is_responsive(&self, within: Duration) -> bool {
        self.remote.is_responsive(within) || self.ownership.claim().is_none()
    }

    /// Works until a signal comes, and gives the state that the rig was left in, if that is known. Each stored
    /// campaign's id goes to `ended`, which must not keep it from the rig.
    pub fn serve(&self, ended: impl Fn(i64)) -> Option<SafeState> {
        /// How long a message that has failed is tried for after the end.
        const MESSAGES: Duration = Duration::from_secs(3);
        let (idle, mut signals) = (Plan::idle(self.rig.clone()), None);
        loop {
            if let Some(next) = self.watch(&idle) {
                self.work(next, &ended);
            }
            if !self.state().quitting {
                continue;
            }
            if self.remote.has_unsafe_outputs() && signals.is_none() {
                signals = Some(self.remote.signals());
                self.announce("warning", "the daemon ends once the rig is safe; Ctrl-C gives up".to_owned());
            }
            if !self.remote.has_unsafe_outputs() || signals != Some(self.remote.signals()) {
                let safe = self.remote.safe_state();
                self.ownership.end_work(&self.remote);
                self.trials.clear();
                self.close_trends();
                self.wait_for_writing();
                self.ownership.close(MESSAGES).into_iter().for_each(|warning| self.announce("warning", warning));
                return safe;
            }
        }
    }

    /// A run by hand that was cut short is still on its way to the disk.
    fn wait_for_writing(&self) {
        const LONGEST: Duration = Duration::from_secs(70);
        let since = std::time::Instant::now();
        drop(self.remote.take());
        while self.state().writing.is_some() && since.elapsed() < LONGEST {
            self.remote.beat();
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    fn campaign<'a>(&'a self, plan: &'a Plan) -> Campaign<'a> {
        let mut campaign = Campaign::new(plan, &self.database);
        (campaign.rehearsal, campaign.attended, campaign.remote) = (self.rehearsal, true, self.remote.clone());
        campaign.simulation = self.simulation.clone();
        campaign
    }

    /// Readies the remote for a new job or idle period, unless the daemon is to end.
    fn begin(&self, job: Option<(&store::Job, &Plan)>) {
        self.recent().begin();
        let mut state = self.state();
        if !state.quitting {
            self.remote.rearm();
        }
        // An emergency stop may have come since the job was chosen.
        if let Some(cause) = self.ownership.latch().filter(|_| job.is_some()) {
            self.remote.halt(Halt::Latched(cause));
        }
        state.begin(job);
    }

    /// Watches the idle rig until a job can start, and gives that job.
    fn watch(&self, idle: &Plan) -> Option<Next> {
        /// Progress reports before another try at a job that could not start. There are four in a second.
        const RETRY: u32 = 8;
        self.begin(None);
        let (campaign, mut next, mut wait) = (self.campaign(idle), None, 0);
        let outcome = campaign.carry_out(&self.ownership, campaign.prepare_idle(), |progress| {
            let is_beat = matches!(progress, Progress::Done(_));
            self.follow(progress);
            if !is_beat || next.is_some() {
                return;
            }
            wait = u32::saturating_sub(wait, 1);
            // The database is asked while the rig is still watched, since it may be slow to answer.
            if let Some(job) = self.due().filter(|_| wait == 0) {
                (next, wait) = (self.prepare(job), RETRY);
                next.iter().for_each(|_| self.remote.halt(Halt::JobIsDue));
            }
        });
        if outcome.is_err() {
            std::thread::sleep(Duration::from_secs(1));
        }
        let safe = outcome.as_ref().is_ok_and(|outcome| outcome.outputs.is_safe());
        if let Some(trouble) = idle_trouble(&outcome) {
            self.report_trouble(trouble, safe);
            next.take().into_iter().for_each(|next| self.put_back(next));
        }
        next
    }

    /// People hear when a fault begins and when it leaves the rig in doubt, and not of each new try.
    fn report_trouble(&self, trouble: String, safe: bool) {
        let mut state = self.state();
        let is_news = state.reported.is_none_or(|was_safe| was_safe && !safe);
        let is_reworded = state.trouble.replace(trouble.clone()).as_ref() != Some(&trouble);
        state.reported = Some(safe && state.reported != Some(false));
        drop(state);
        if is_news {
            self.ownership.report_fault(None, &trouble);
        }
        if is_reworded {
            self.announce("warning", trouble);
        }
    }

    /// The rig has started again after a fault.
    fn report_recovery(&self) {
        const TEXT: &str = "the fault has ended, and the rig is safe and watched again";
        if self.ownership.repeats.is_new(TEXT, TEXT) {
            self.ownership.journal.note("fault", TEXT);
            self.ownership.tell(None, Occasion::Failure, TEXT, json!({ "safe": true }));
        }
        self.announce("fault", TEXT.to_owned());
    }
}

/// Why the rig cannot be watched, and which outputs are not known to be safe.
fn idle_trouble(outcome: &Result<Outcome, CampaignError>) -> Option<String> {
    let lines: Vec<String> = match outcome {
        Err(error) => vec![error.to_string()],
        Ok(outcome) => {
            let reason = if let Ending::Failed(failure) = &outcome.ending { Some(failure.to_string()) } else { None };
            let is_untold = |line: &String| reason.as_ref().is_none_or(|reason| !reason.contains(line));
            reason
                .clone()
                .into_iter()
                .chain(outcome.outputs.unconfirmed.iter().map(ToString::to_string).filter(is_untold))
                .collect()
        }
    };
    (!lines.is_empty()).then(|| lines.join("\n  "))
}
