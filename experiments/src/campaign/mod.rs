//! Runs a plan from start to end. The rig, the disk, the analysis and the caller each have a
//! thread, so that none of the others can hold up the rig.

pub(crate) mod analysis_tasks;
pub(crate) mod analyst;
mod conductor;
mod decisions;
mod earlier;

use std::io;
use std::path::Path;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use analyst::Analyst;
use conductor::{ByPlan, Storage};
use daq::{Claim, Claimant, Claimed, Holder, LockoutKind, Registry, SafeState};
use decisions::Decisions;
use earlier::Earlier;
use plan::Plan;
use records::RunStatus;
use rig::Occasion;
use serde_json::json;
use store::{Outbox, StoreError, Writer};
use tokio::sync::oneshot;

use crate::ending::{Ending, Halt, RunFailure};
use crate::owner::Ownership;
use crate::owner::remote::Remote;
use crate::session::reporter::Reporter;
use crate::session::simulation::Simulation;
use crate::session::{self, Progress, Rehearsal, Session, Switchings, is_simulated};
use crate::sleep::KeepAwake;
use crate::worker::Cancel;
use crate::{Replay, signals, space_warning};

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
    Latched {
        utc: String,
        cause: String,
        rig: String,
    },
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

/// A campaign that has all that it needs from the database, so that it can start without waiting for that.
pub(crate) struct Prepared {
    writer: Writer,
    outbox: Outbox,
    earlier: Earlier,
    switchings: Switchings,
    no_room: Option<String>,
}

impl Prepared {
    /// Lets go of the database, for a campaign that is not to start after all.
    pub(crate) fn abandon(self) {
        drop(self.outbox);
        drop(self.writer.finish());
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
                Claimant::new(
                    Registry::of_system(),
                    &self.plan.rig,
                    false,
                    Holder::Run,
                    Some(self.database),
                )
                .take()?,
            ),
        };
        let ownership = Arc::new(self.own(claim)?);
        let remote = self.remote.clone();
        signals::forward(move |signal| {
            remote.signalled(signal);
            remote.halt(Halt::Signal(signal));
        })?;
        let owner = Arc::downgrade(&ownership);
        let remote = self.remote.clone();
        let plan = self.plan.name.clone();
        ownership.listen(&self.remote, move |call| {
            if let Some(ownership) = owner.upgrade() {
                ownership.stop(&call, &remote, || Some(plan.clone()));
            }
        })?;
        if self.rehearsal.is_none() {
            ownership
                .start_guard(&self.plan.rig, Holder::Run, self.database, &self.remote)
                .map_err(CampaignError::NoGuard)?;
        }
        let outcome = self
            .prepare(&ownership)
            .and_then(|prepared| self.carry_out(&ownership, prepared, &mut watch));
        ownership.end_work(&self.remote);
        for warning in ownership.close(MESSAGES) {
            watch(Progress::Warning(warning));
        }
        outcome
    }

    /// Runs it on the virtual rig with no claim, until `cancel` is set, and leaves the signals alone.
    pub fn rehearse(
        &self,
        cancel: &Cancel,
        mut watch: impl FnMut(Progress),
    ) -> Result<Outcome, CampaignError> {
        let ownership = self.own(None)?;
        let outcome = self.carry_out(&ownership, self.prepare(&ownership)?, |progress| {
            if cancel.is_set() {
                self.remote.halt(Halt::EndedByOperator);
            }
            watch(progress);
        });
        ownership.close(Duration::ZERO);
        outcome
    }

    fn own(&self, claim: Option<Claim>) -> io::Result<Ownership> {
        Ownership::new(
            self.plan.rig.clone(),
            self.is_simulated(),
            claim,
            self.database,
        )
    }

    fn is_simulated(&self) -> bool {
        is_simulated(&self.plan.rig, self.rehearsal)
    }

    fn session<'b>(&'b self, ownership: &'b Ownership) -> Session<'b> {
        Session {
            rig: &self.plan.rig,
            plan: Some(self.plan),
            ownership,
            remote: &self.remote,
            rehearsal: self.rehearsal,
            simulation: self.simulation.clone(),
            attended: self.attended,
        }
    }

    pub(crate) fn prepare(&self, ownership: &Ownership) -> Result<Prepared, CampaignError> {
        let (writer, outbox) = Writer::start(self.database)?;
        let mut prepared = Prepared {
            writer,
            outbox,
            earlier: Earlier::default(),
            switchings: Vec::new(),
            no_room: None,
        };
        match self.read_past(ownership, &mut prepared) {
            Ok(()) => Ok(prepared),
            Err(error) => {
                prepared.abandon();
                Err(error)
            }
        }
    }

    fn read_past(
        &self,
        ownership: &Ownership,
        prepared: &mut Prepared,
    ) -> Result<(), CampaignError> {
        self.check_lockouts(ownership)?;
        if let Some(why) =
            evaluation::unfit_reference(self.plan, self.database, Some(self.is_simulated()))
        {
            return Err(CampaignError::Reference(why));
        }
        prepared.earlier = Earlier::of(self)?;
        if self.session(ownership).leaves_a_mark() {
            prepared.switchings = ownership
                .journal
                .now(|queue| session::switchings(&self.plan.rig, queue))?;
        }
        let share_left = 1.0 - prepared.earlier.done.passes as f64 / self.plan.passes.len() as f64;
        prepared.no_room = space_warning(self.database, share_left * self.plan.estimate().bytes);
        Ok(())
    }

    fn check_lockouts(&self, ownership: &Ownership) -> Result<(), CampaignError> {
        let Some(claim) = ownership.claim() else {
            return Ok(());
        };
        if let Some(trip) = ownership.journal.now(|queue| queue.trips(true))?.pop() {
            return Err(CampaignError::Tripped(trip.utc, trip.cause));
        }
        let rig = self.plan.rig.source.path.display().to_string();
        match (
            claim.lockout(LockoutKind::Latch),
            claim.lockout(LockoutKind::Pause),
        ) {
            (Some(latch), _) => Err(CampaignError::Latched {
                utc: latch.utc,
                cause: latch.cause,
                rig,
            }),
            (_, Some(pause)) => Err(CampaignError::Paused {
                utc: pause.utc,
                rig,
            }),
            _ => Ok(()),
        }
    }

    pub(crate) fn carry_out(
        &self,
        ownership: &Ownership,
        prepared: Prepared,
        watch: impl FnMut(Progress),
    ) -> Result<Outcome, CampaignError> {
        let Prepared {
            writer,
            outbox,
            earlier,
            switchings,
            no_room,
        } = prepared;
        let _awake = (!self.is_simulated()).then(KeepAwake::start);
        let (stored, to_analyse) = mpsc::channel();
        for run in &earlier.unanalysed {
            stored.send(store::Stored::Run(*run)).unwrap_or(());
        }
        let (finishing, finished) = oneshot::channel::<()>();
        let (chooser, trials) = mpsc::channel();
        let results = outbox.clone();
        let analyse_and_store = move |reporter: Reporter<'_>| {
            let _finishing = finishing;
            let analyst = Analyst {
                path: self.database,
                plan: self.plan,
                outbox: &results,
                progress: &|progress| reporter.send(progress),
                judged: Some(chooser)
                    .filter(|_| self.plan.search.is_some() || self.plan.policy.repeats_doubted),
            };
            analyst.run(to_analyse);
            drop(results);
            writer.finish()
        };
        let decisions = Decisions::new(trials, earlier.unanalysed.len());
        let conductor = ByPlan::new(
            self,
            &earlier,
            decisions,
            Storage {
                outbox,
                stored,
                no_room,
            },
            finished,
        );
        let (ended, stored) =
            self.session(ownership)
                .run(conductor, switchings, analyse_and_store, watch);

        let (mut ending, outputs) = ended?;
        let attempts = stored.map(|id| earlier.attempts.into_iter().chain(id).collect());
        match (&attempts, &ending) {
            // Only now is it known where the record was saved.
            (Err(error @ StoreError::Replaced(..)), _) | (Err(error), Ending::Completed) => {
                ending = RunFailure::RecordNotWhole(error.to_string()).into();
            }
            _ => {}
        }
        let outcome = Outcome {
            attempts,
            ending,
            outputs,
            latch: ownership.latch(),
        };
        tell_end(self.plan, ownership, &outcome);
        Ok(outcome)
    }
}

/// Tells of a campaign's end.
fn tell_end(plan: &Plan, ownership: &Ownership, outcome: &Outcome) {
    let status = outcome.ending.status();
    let safe = outcome.outputs.is_safe();
    let state = match &outcome.outputs {
        _ if !safe => "NOT confirmed safe".to_owned(),
        outputs if outputs.is_all_shown() => "safe".to_owned(),
        outputs => format!("safe as far as it can show: {}", outputs.evidence()),
    };
    let text = format!("the campaign {}; the rig is {state}", outcome.ending);
    let failed = status == RunStatus::Failed || !safe;
    // A latch has been told of already, and that message has said that the campaign ends.
    let mut told = Vec::new();
    if safe && status != RunStatus::Completed && ownership.latch().is_some() {
        told.push(Occasion::Trip);
    }
    for occasion in failed
        .then_some(Occasion::Failure)
        .into_iter()
        .chain([Occasion::End])
    {
        ownership.tell_unless(
            &told,
            Some(&plan.name),
            occasion,
            &text,
            json!({ "status": status.name(), "safe": safe }),
        );
        told.push(occasion);
    }
}
