//! Runs a plan from start to end. The rig, the disk, the analysis and the caller each have a
//! thread, so that none of the others can hold up the rig.

pub(crate) mod analysis_tasks;
pub(crate) mod analyst;
mod decisions;
pub(crate) mod describe;
mod earlier;
mod engine;
pub(crate) mod frame;
pub(crate) mod journal;
mod live_slugs;
pub(crate) mod manual;
mod notify;
pub(crate) mod ownership;
mod progress;
mod recorder;
pub(crate) mod remote;
mod repeats;
mod reporter;
mod session;
pub(crate) mod simulation;

use std::io;
use std::path::Path;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use analyst::Analyst;
use daq::{BarKind, Claim, Claimant, Claimed, Holder, Mark, Registry, SafeState};
use earlier::Earlier;
use live_slugs::LiveSlugs;
use ownership::Ownership;
use plan::Plan;
pub use progress::{Progress, Question};
use remote::Remote;
use reporter::Reporter;
use rig::{Duty, OutputId, Rig};
use session::Start;
use simulation::Simulation;
use store::{Outbox, QueueStore, StoreError, Writer};

use crate::ending::{Ending, Failure, Halt};
use crate::sleep::KeepAwake;
use crate::{Replay, signals, space_warning};

/// Running on the virtual rig, in virtual time.
#[derive(Debug, Clone, Copy, Default)]
pub struct Rehearsal {
    pub seed: u64,
    /// At most so many times real time.
    pub speed: Option<f64>,
}

/// A rig that `flowloop sim` serves is as virtual as a rehearsal's.
pub(crate) fn is_simulated(rig: &Rig, rehearsal: Option<Rehearsal>) -> bool {
    rehearsal.is_some() || rig.served_seed.is_some()
}

/// A plan, and how it is to be run.
pub struct Campaign<'a> {
    plan: &'a Plan,
    database: &'a Path,
    /// On the real rig if `None`.
    pub rehearsal: Option<Rehearsal>,
    /// Take up this plan's latest campaign where it stopped, if it is later than the one with this id.
    pub(crate) continue_after: Option<i64>,
    /// Seconds from now by which it must have ended.
    pub(crate) time_allowed: f64,
    /// Whether a daemon runs it, with people to answer and pause it.
    pub(crate) attended: bool,
    /// What the virtual instruments play, in a rehearsal that is a replay.
    pub(crate) replay: Option<&'a Replay>,
    pub(crate) remote: Remote,
    /// Takes the place of a fresh virtual rig, in a rehearsal.
    pub(crate) simulation: Option<Arc<dyn Simulation>>,
}

#[derive(Debug)]
pub struct Outcome {
    /// The ids of its attempts in the database, the last being this one; or why the record is not whole.
    pub attempts: Result<Vec<i64>, StoreError>,
    pub ending: Ending,
    /// The state that the rig was left in.
    pub outputs: SafeState,
    /// The cause of the rig's latch, which may have come after the last step.
    pub latch: Option<String>,
}

/// Why a campaign did not start. Nothing has moved.
#[derive(Debug, thiserror::Error)]
pub enum CampaignError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Claimed(#[from] Claimed),
    #[error("the rig tripped at {0} ({1}); correct the cause, and then run `flowloop reset`")]
    Tripped(String, String),
    #[error("the rig tripped at {utc} ({cause}); correct the cause, and then run `flowloop reset --rig {}`", labfile::as_argument(.rig))]
    Latched { utc: String, cause: String, rig: String },
    #[error(
        "the rig was paused at {utc}, and somebody may be working on it; when it may start, run `flowloop resume --rig {}`",
        labfile::as_argument(.rig)
    )]
    Paused { utc: String, rig: String },
    #[error("the plan \"{0}\" has changed since it was run, so that campaign cannot be continued")]
    Changed(String),
    #[error("{0}")]
    Reference(String),
    #[error("the guard process, which makes the rig safe if flowloop fails, did not start: {0}")]
    NoGuard(io::Error),
    #[error("the system would not start the rig's tasks: {0}")]
    System(#[from] io::Error),
}

/// Outputs, each with how many seconds ago it went on or off.
type Switchings = Vec<(OutputId, Vec<(f64, bool)>)>;

/// A campaign that has all that it needs from the database, so that it can start without waiting for that.
pub(crate) struct Prepared {
    writer: Option<Writer>,
    outbox: Outbox,
    earlier: Earlier,
    switchings: Switchings,
    no_room: Option<String>,
}

impl Prepared {
    /// Lets go of the database, for a campaign that is not to start after all.
    pub(crate) fn abandon(self) {
        drop(self.outbox);
        drop(self.writer.map(Writer::finish));
    }
}

impl<'a> Campaign<'a> {
    pub fn new(plan: &'a Plan, database: &'a Path) -> Self {
        Self {
            plan,
            database,
            rehearsal: None,
            continue_after: None,
            time_allowed: f64::INFINITY,
            attended: false,
            replay: None,
            remote: Remote::default(),
            simulation: None,
        }
    }

    /// Makes it take up this plan's latest campaign, from the point after the last that completed.
    pub fn continue_latest(&mut self) {
        self.continue_after = Some(0);
    }

    /// Runs it, and ends with the rig safe. Ctrl-C and the like abort it. `watch` is called on this thread.
    pub fn run(&self, mut watch: impl FnMut(Progress)) -> Result<Outcome, CampaignError> {
        /// How long a message that has failed is tried for after the end.
        const MESSAGES: Duration = Duration::from_secs(20);
        signals::ignore_job_control();
        let claim = match self.rehearsal {
            Some(_) => None,
            None => Some(
                Claimant::new(Registry::of_system(), &self.plan.rig, false, Holder::Run, Some(self.database)).take()?,
            ),
        };
        let ownership = Arc::new(self.own(claim)?);
        let remote = self.remote.clone();
        signals::forward(move |signal| {
            remote.signalled(signal);
            remote.halt(Halt::Signal(signal));
        })?;
        let (owner, remote, plan) = (Arc::downgrade(&ownership), self.remote.clone(), self.plan.name.clone());
        ownership.listen(&self.remote, move |call| {
            if let Some(ownership) = owner.upgrade() {
                ownership.stop(&call, &remote, || Some(plan.clone()));
            }
        })?;
        if self.rehearsal.is_none() {
            ownership.start_guard(Holder::Run, self.database, &self.remote).map_err(CampaignError::NoGuard)?;
        }
        let outcome = self.prepare(&ownership).and_then(|prepared| self.carry_out(&ownership, prepared, &mut watch));
        ownership.end_work(&self.remote);
        ownership.close(MESSAGES).into_iter().for_each(|warning| watch(Progress::Warning(warning)));
        outcome
    }

    /// Runs it on the virtual rig with no claim, and leaves the signals alone.
    pub(crate) fn rehearse(&self, watch: impl FnMut(Progress)) -> Result<Outcome, CampaignError> {
        let ownership = self.own(None)?;
        let outcome = self.carry_out(&ownership, self.prepare(&ownership)?, watch);
        ownership.close(Duration::ZERO);
        outcome
    }

    fn own(&self, claim: Option<Claim>) -> io::Result<Ownership> {
        Ownership::new(self.plan.rig.clone(), self.is_simulated(), claim, self.database)
    }

    fn is_simulated(&self) -> bool {
        is_simulated(&self.plan.rig, self.rehearsal)
    }

    /// A lone rehearsal latches no trip and tells nobody.
    fn leaves_a_mark(&self) -> bool {
        self.rehearsal.is_none() || self.attended
    }

    fn switchings(&self, queue: &QueueStore) -> Result<Switchings, StoreError> {
        let limited = self.plan.rig.outputs.entries();
        let limited = limited.filter(|(_, output)| self.leaves_a_mark() && output.duty != Duty::default());
        limited.map(|(index, output)| Ok((index, queue.switchings(&output.name)?))).collect()
    }

    /// Watching an idle rig needs no database, so that cannot fail.
    pub(crate) fn prepare_idle(&self) -> Prepared {
        let is_limited = self.plan.rig.outputs.iter().any(|output| output.duty != Duty::default());
        // The journal's own connection may be waiting to write.
        let queue =
            (is_limited && self.database.exists()).then(|| QueueStore::open(self.database, self.is_simulated()));
        let switchings = queue.and_then(|queue| self.switchings(&queue.ok()?).ok()).unwrap_or_default();
        Prepared { writer: None, outbox: Outbox::nowhere(), earlier: Earlier::default(), switchings, no_room: None }
    }

    pub(crate) fn prepare(&self, ownership: &Ownership) -> Result<Prepared, CampaignError> {
        let (writer, outbox) = Writer::start(self.database)?;
        let (writer, earlier, switchings) = (Some(writer), Earlier::default(), Vec::new());
        let mut prepared = Prepared { writer, outbox, earlier, switchings, no_room: None };
        let mut read = || {
            self.check_bars(ownership)?;
            evaluation::unfit_reference(self.plan, self.database, Some(self.is_simulated()))
                .map_or(Ok(()), |why| Err(CampaignError::Reference(why)))?;
            (prepared.earlier, prepared.switchings) =
                (Earlier::of(self)?, ownership.journal.now(|queue| self.switchings(queue))?);
            let left = 1.0 - prepared.earlier.done.passes as f64 / self.plan.passes.len() as f64;
            prepared.no_room = space_warning(self.database, left * self.plan.estimate().bytes);
            Ok(())
        };
        match read() {
            Ok(()) => Ok(prepared),
            Err(error) => {
                prepared.abandon();
                Err(error)
            }
        }
    }

    fn check_bars(&self, ownership: &Ownership) -> Result<(), CampaignError> {
        let Some(claim) = ownership.claim() else { return Ok(()) };
        if let Some(trip) = ownership.journal.now(|queue| queue.trips(true))?.pop() {
            return Err(CampaignError::Tripped(trip.utc, trip.cause));
        }
        let rig = self.plan.rig.source.path.display().to_string();
        match (claim.bar(BarKind::Latch), claim.bar(BarKind::Pause)) {
            (Some(latch), _) => Err(CampaignError::Latched { utc: latch.utc, cause: latch.cause, rig }),
            (_, Some(pause)) => Err(CampaignError::Paused { utc: pause.utc, rig }),
            _ => Ok(()),
        }
    }

    pub(crate) fn carry_out(
        &self,
        ownership: &Ownership,
        Prepared { writer, outbox, earlier, switchings, no_room }: Prepared,
        mut watch: impl FnMut(Progress),
    ) -> Result<Outcome, CampaignError> {
        ownership.begin_work((!self.plan.is_idle()).then_some(&self.plan.name));
        let _awake = (!self.is_simulated() && !self.plan.is_idle()).then(KeepAwake::start);
        let ((stored, to_analyse), (watcher, to_watch)) = (mpsc::channel(), mpsc::channel());
        earlier.unanalysed.iter().for_each(|run| stored.send(*run).unwrap_or(()));
        let reporter = Reporter { campaign: self, ownership, watcher };
        no_room.iter().for_each(|warning| reporter.fault(warning));
        let (finishing, finished) = tokio::sync::oneshot::channel::<()>();
        let (results, findings) = (outbox.clone(), reporter.clone());
        let (chooser, trials) = mpsc::channel();
        let start = Start { earlier: &earlier, switchings, outbox, stored, trials, finished };
        let (ending, stored) = std::thread::scope(|scope| {
            let record = scope.spawn(move || {
                let _finishing = finishing;
                let (search, progress) =
                    (self.plan.search.as_ref().map(|_| (self.plan, chooser)), &|progress| findings.send(progress));
                Analyst { path: self.database, requests: &self.plan.analyses, outbox: &results, progress, search }
                    .run(to_analyse);
                drop(results);
                writer.map_or(Ok(None), Writer::finish)
            });
            let rig = scope.spawn(move || session::run(self, start, reporter));
            let mut slugs = LiveSlugs::new(self.plan, self.attended);
            for progress in to_watch {
                if let (Progress::Frame(frame), Some(slugs)) = (&progress, &mut slugs) {
                    slugs.take(frame).into_iter().for_each(&mut watch);
                }
                if let (Progress::Stuck(sensor), Some(claim)) = (&progress, ownership.claim()) {
                    claim.set_mark(Mark::Stuck, *sensor);
                }
                if self.attended || !matches!(progress, Progress::Frame(_)) {
                    watch(progress);
                }
                ownership.take_warnings().into_iter().for_each(|warning| watch(Progress::Warning(warning)));
                self.remote.progress_read();
            }
            (joined(rig), joined(record))
        });
        let (mut ending, outputs) = ending?;
        let attempts = stored.map(|id| earlier.attempts.into_iter().chain(id).collect());
        match (&attempts, &ending) {
            // Only now is it known where the record was saved.
            (Err(error @ StoreError::Replaced(..)), _) | (Err(error), Ending::Completed) => {
                ending = Failure::RecordNotWhole(error.to_string()).into();
            }
            _ => {}
        }
        let outcome = Outcome { attempts, ending, outputs, latch: ownership.latch() };
        if !self.plan.is_idle() {
            reporter::tell_end(self, ownership, &outcome);
        }
        Ok(outcome)
    }
}

fn joined<T>(thread: std::thread::ScopedJoinHandle<'_, T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
