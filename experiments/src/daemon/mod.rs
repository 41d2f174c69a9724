//! The daemon: it owns a rig, watches it between campaigns, and works through the queue.
//!
//! [`Daemon::serve`] runs on one thread and alternates idle periods with `jobs`. Any other thread may call the `commands`
//! and what is in `between_jobs`, none of which waits for the rig. The other modules are the daemon's parts.

mod between_jobs;
mod by_hand;
mod checking;
mod commands;
mod events;
#[cfg(test)]
mod fault_search;
mod jobs;
mod leak_record;
mod queue;
mod rig_edits;
pub mod snapshot;
mod status;
mod trends;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

pub use between_jobs::ManualRecord;
use by_hand::ByHand;
pub(crate) use checking::CheckPlan;
use checking::QueuedSizes;
pub use checking::{CheckedPlan, PlanText, Submission};
pub use commands::{Meant, Operator, Refusal, reset_database};
use daq::{Claim, Claimant, Holder, Lockout, LockoutKind, Registry, SafeState};
pub use events::{Announcement, EVENTS, Events};
use jobs::Next;
use plan::Plan;
use queue::Queue;
use rig::{ChannelId, Duty, Occasion, Rig};
use rig_edits::RigEdits;
use serde_json::json;
use snapshot::Snapshot;
use status::Status;
use store::{QueueStore, StoreError, Trend, Writer};
use trends::Trends;

use crate::ending::{Ending, Halt};
use crate::owner::Ownership;
use crate::owner::remote::Remote;
use crate::session::simulation::Simulation;
use crate::session::{self, Session, Switchings, is_simulated};
use crate::{CampaignError, Progress, Rehearsal, make_safe, signals};

/// The cause of the lockout that a pause sets.
const PAUSED: &str = "paused";

type Onlooker = Box<dyn Fn(&Arc<Rig>, &Progress) + Send + Sync>;

pub struct Daemon {
    pub database: PathBuf,
    /// On the real rig if `None`.
    pub rehearsal: Option<Rehearsal>,
    pub events: Events,
    simulation: Option<Arc<dyn Simulation>>,
    remote: Remote,
    /// The journal's connection is never taken while `status` is held, since the disk may stall.
    ownership: Arc<Ownership>,
    status: Mutex<Status>,
    queue: Queue,
    sizes: QueuedSizes,
    trends: Trends,
    edits: RigEdits,
    onlooker: OnceLock<Onlooker>,
}

impl Daemon {
    /// Claims the rig, and settles what an earlier daemon left running. Ctrl-C and the like end [`Daemon::serve`].
    pub fn claim(
        rig: Rig,
        database: &Path,
        rehearsal: Option<Rehearsal>,
    ) -> Result<Arc<Self>, CampaignError> {
        signals::ignore_job_control();
        let claim = Claimant::new(
            Registry::of_system(),
            &rig,
            rehearsal.is_some(),
            Holder::Daemon,
            Some(database),
        )
        .take()?;
        let daemon = Arc::new(Self::new(rig, database, rehearsal, claim)?);
        daemon.listen()?;
        daemon.edits.watch();
        if let Err(error) = daemon
            .start_guard(&daemon.rig())
            .and_then(|()| daemon.settle())
        {
            // Whatever a crash left running must not wait for the database to be repaired.
            if rehearsal.is_none() {
                drop(make_safe(
                    Rig::clone(&daemon.rig()),
                    daemon.ownership.claim().as_deref(),
                ));
            }
            return Err(error);
        }
        let listener = Arc::downgrade(&daemon);
        signals::forward(move |signal| {
            listener
                .upgrade()
                .iter()
                .for_each(|daemon| daemon.quit(signal))
        })?;
        Ok(daemon)
    }

    fn new(
        rig: Rig,
        database: &Path,
        rehearsal: Option<Rehearsal>,
        claim: Claim,
    ) -> Result<Self, CampaignError> {
        let rig = Arc::new(rig);
        let ownership = Arc::new(Ownership::new(
            rig.clone(),
            is_simulated(&rig, rehearsal),
            Some(claim),
            database,
        )?);
        Ok(Self {
            status: Mutex::new(Status::new(&rig)),
            edits: RigEdits::default(),
            database: database.to_owned(),
            rehearsal,
            events: Events::default(),
            simulation: None,
            remote: Remote::default(),
            queue: Queue::new(&ownership),
            ownership,
            sizes: QueuedSizes::default(),
            trends: Trends::default(),
            onlooker: OnceLock::new(),
        })
    }

    /// The rig that is in force.
    pub fn rig(&self) -> Arc<Rig> {
        self.ownership.rig()
    }

    fn listen(self: &Arc<Self>) -> io::Result<()> {
        let listener = Arc::downgrade(self);
        self.ownership.listen(&self.remote, move |call| {
            if let Some(daemon) = listener.upgrade() {
                daemon.stop_for(&call);
            }
        })
    }

    fn start_guard(&self, rig: &Rig) -> Result<(), CampaignError> {
        match self.rehearsal {
            Some(_) => Ok(()),
            None => self
                .ownership
                .start_guard(rig, Holder::Daemon, &self.database, &self.remote)
                .map_err(CampaignError::NoGuard),
        }
    }

    /// Takes over the latch, the pause and the queue that the rig and the database hold.
    fn settle(&self) -> Result<(), CampaignError> {
        // Starting a writer marks as interrupted whatever was cut off.
        Writer::start(&self.database)
            .map(|(writer, _)| writer)?
            .finish()?;
        if let Some(trip) = self.ownership.journal.now(|queue| queue.trips(true))?.pop() {
            self.ownership.latch_for(&trip.interlock, &trip.cause);
        }
        if self.ownership.journal.now(QueueStore::is_paused)? {
            self.ownership.set_lockout(LockoutKind::Pause, PAUSED);
        }
        self.remote.pause(
            self.ownership
                .claim()
                .is_some_and(|claim| claim.lockout(LockoutKind::Pause).is_some()),
        );
        Ok(self.settle_queue()?)
    }

    fn state(&self) -> MutexGuard<'_, Status> {
        self.status.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn announce(&self, kind: &str, text: impl AsRef<str>) {
        self.events.announce(kind, text.as_ref());
    }

    pub fn warn(&self, text: &str) {
        self.announce("warning", text);
    }

    fn is_simulated(&self) -> bool {
        is_simulated(&self.rig(), self.rehearsal)
    }

    /// Shows all progress to one onlooker, on the thread that serves. Only the first call counts.
    pub fn show_progress_to(
        &self,
        onlooker: impl Fn(&Arc<Rig>, &Progress) + Send + Sync + 'static,
    ) {
        self.onlooker.get_or_init(|| Box::new(onlooker));
    }

    pub fn present_latch(&self) -> Option<Lockout> {
        self.ownership.claim()?.lockout(LockoutKind::Latch)
    }

    /// The daemon's state, as `GET /api/status` gives it.
    pub fn snapshot(&self) -> Snapshot {
        let rig_edit = self.edits.shown();
        let state = self.state();
        let snapshot = state.snapshot(
            &self.rig(),
            &self.queue.jobs(),
            self.present_latch(),
            &self.remote,
            self.is_simulated(),
        );
        Snapshot {
            rig_edit,
            ..snapshot
        }
    }

    /// A channel's readings by the minute.
    pub fn trends(&self, rig: &Rig, channel: ChannelId) -> Result<Vec<Trend>, StoreError> {
        self.trends
            .of(rig, channel, &self.database, self.is_simulated())
    }

    fn follow(&self, progress: Progress) {
        if let Some(onlooker) = self.onlooker.get() {
            onlooker(&self.rig(), &progress);
        }
        match &progress {
            Progress::Frame(frame) => {
                self.trends
                    .add(&self.rig(), &frame.samples, &self.ownership.journal)
            }
            Progress::Done(_) => self.beat(),
            Progress::LeakAlarm(alarm) if self.state().running.is_none() => self.keep_alarm(alarm),
            _ => {}
        }
        self.state().follow(progress, &self.events);
    }

    /// Four times a second, while the rig is up.
    fn beat(&self) {
        let mut state = self.state();
        state.beats += 1;
        state.trouble = None;
        let has_recovered = state.reported.take().is_some();
        let is_time = state.beats.is_multiple_of(4) || self.queue.jobs().is_replaced;
        drop(state);
        if has_recovered {
            self.report_recovery();
        }
        if is_time {
            self.look_after_database();
            self.look_at_rig_files(false);
        }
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
    pub fn serve(self: &Arc<Self>, ended: impl Fn(i64)) -> Option<SafeState> {
        /// How long a message that has failed is tried for after the end.
        const MESSAGES: Duration = Duration::from_secs(3);
        let mut signals = None;
        loop {
            if let Some(next) = self.watch() {
                self.work(next, &ended);
            }
            if !self.state().quitting {
                self.take_new_rig();
                continue;
            }
            if self.remote.has_unsafe_outputs() && signals.is_none() {
                signals = Some(self.remote.signals());
                self.announce(
                    "warning",
                    "the daemon ends once the rig is safe; Ctrl-C gives up",
                );
            }
            if !self.remote.has_unsafe_outputs() || signals != Some(self.remote.signals()) {
                let safe = self.remote.safe_state();
                self.ownership.end_work(&self.remote);
                self.trends
                    .close_minute(&self.rig(), &self.ownership.journal);
                self.wait_for_writing();
                for warning in self.ownership.close(MESSAGES) {
                    self.announce("warning", warning);
                }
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

    /// Readies the remote for a new job or idle period, unless the daemon is to end.
    fn begin(&self, job: Option<(&store::Job, &Plan)>) {
        let mut state = self.state();
        if !state.quitting {
            self.remote.rearm();
        }
        // An emergency stop may have come since the job was chosen.
        if job.is_some()
            && let Some(cause) = self.ownership.latch()
        {
            self.remote.halt(Halt::Latched(cause));
        }
        state.begin(job);
    }

    /// Watching an idle rig must not depend on the database, so this is empty if that cannot be read.
    fn switchings(&self) -> Switchings {
        if self
            .rig()
            .outputs
            .iter()
            .all(|output| output.duty == Duty::default())
            || !self.database.exists()
        {
            return Vec::new();
        }
        // The journal's own connection may be waiting to write.
        let queue = QueueStore::open(&self.database, self.is_simulated());
        queue
            .and_then(|queue| session::switchings(&self.rig(), &queue))
            .unwrap_or_default()
    }

    /// Watches the idle rig until a job can start, and gives that job.
    fn watch(&self) -> Option<Next> {
        /// Progress reports before another try at a job that could not start. There are four in a second.
        const RETRY: u32 = 8;
        self.begin(None);
        let rig = self.rig();
        let session = Session {
            rig: &rig,
            plan: None,
            ownership: &self.ownership,
            remote: &self.remote,
            rehearsal: self.rehearsal,
            simulation: self.simulation.clone(),
            attended: true,
        };
        let mut next = None;
        let mut wait: u32 = 0;
        let look_for_a_job = |progress| {
            let is_beat = matches!(progress, Progress::Done(_));
            self.follow(progress);
            if !is_beat || next.is_some() {
                return;
            }
            self.make_way_for_new_rig();
            wait = wait.saturating_sub(1);
            // The database is asked while the rig is still watched, since it may be slow to answer.
            if wait == 0
                && let Some(job) = self.due()
                && self.is_rig_as_its_files()
            {
                wait = RETRY;
                next = self.prepare(job);
                if next.is_some() {
                    self.remote.halt(Halt::JobIsDue);
                }
            }
        };
        let (outcome, ()) =
            session.run(ByHand::default(), self.switchings(), |_| (), look_for_a_job);
        if outcome.is_err() {
            std::thread::sleep(Duration::from_secs(1));
        }
        let is_safe = outcome.as_ref().is_ok_and(|(_, outputs)| outputs.is_safe());
        let Some(trouble) = idle_trouble(outcome) else {
            return next;
        };
        self.report_trouble(trouble, is_safe);
        if let Some(next) = next {
            self.put_back(next);
        }
        None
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
            self.ownership
                .tell(None, Occasion::Failure, TEXT, json!({ "safe": true }));
        }
        self.announce("fault", TEXT);
    }
}

/// Why the rig cannot be watched, and which outputs are not known to be safe.
fn idle_trouble(outcome: io::Result<(Ending, SafeState)>) -> Option<String> {
    let (ending, outputs) = match outcome {
        Ok(outcome) => outcome,
        Err(error) => return Some(CampaignError::System(error).to_string()),
    };
    let mut lines: Vec<String> = outputs
        .unconfirmed
        .iter()
        .map(ToString::to_string)
        .collect();
    if let Ending::Failed(failure) = ending {
        let reason = failure.to_string();
        // The reason may name the same outputs.
        lines.retain(|line| !reason.contains(line));
        lines.insert(0, reason);
    }
    (!lines.is_empty()).then(|| lines.join("\n  "))
}
