//! Runs a plan from start to end. The rig, the disk, the analysis and the caller each have a
//! thread, so that none of the others can hold up the rig.

pub(crate) mod analyst;
pub(crate) mod describe;
mod engine;
pub(crate) mod frame;
pub(crate) mod notify;
mod progress;
mod recorder;
pub(crate) mod remote;
mod secretary;
mod session;

use std::io;
use std::path::Path;
use std::sync::mpsc;

use daq::{Claim, Claimed, Duty, Rig, Unconfirmed};
pub use progress::{Progress, Question};
use remote::Remote;
use secretary::Secretary;
use session::{Ending, Start};
use store::{Database, Outbox, Run, RunStatus, StoreError, Writer};

use crate::{Plan, Replay, signals};

/// Running on the virtual rig, in virtual time.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Rehearsal {
    pub seed: u64,
    /// At most so many times real time.
    pub speed: Option<f64>,
}

/// A rig that `flowloop sim` serves is as virtual as a rehearsal's.
pub(crate) fn is_simulated(rig: &Rig, rehearsal: Option<Rehearsal>) -> bool {
    rehearsal.is_some() || rig.served_seed.is_some()
}

/// How a run, a campaign or a job ended, in words.
pub(crate) fn ended_as(status: RunStatus, reason: Option<&str>) -> String {
    format!("ended as {}{}", status.name(), reason.map_or(String::new(), |reason| format!(": {reason}")))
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
    pub(crate) calls: notify::Calls,
}

#[derive(Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The ids of its attempts in the database, the last being this one; or why the record is not whole.
    pub attempts: Result<Vec<i64>, StoreError>,
    pub status: RunStatus,
    pub reason: Option<String>,
    /// Empty when the rig is known to be safe.
    pub unconfirmed: Vec<Unconfirmed>,
}

/// Why a campaign did not start. Nothing has moved.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CampaignError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Claimed(#[from] Claimed),
    #[error("the rig tripped at {0} ({1}); put that right, and then run `flowloop reset`")]
    Tripped(String, String),
    #[error("the plan \"{0}\" has changed since it was run, so that campaign cannot be continued")]
    Changed(String),
    #[error("the system would not start the rig's tasks: {0}")]
    System(#[from] io::Error),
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
            calls: notify::Calls::default(),
        }
    }

    /// Makes it take up this plan's latest campaign, from the point after the last that completed.
    pub fn continue_latest(&mut self) {
        self.continue_after = Some(0);
    }

    /// Runs it, and ends with the rig safe. Ctrl-C and the like abort it. `watch` is called on this thread.
    pub fn run(&self, watch: impl FnMut(Progress)) -> Result<Outcome, CampaignError> {
        let _claim = self.rehearsal.is_none().then(|| Claim::take(&self.plan.rig, false, "run")).transpose()?;
        let remote = self.remote.clone();
        signals::forward(move |signal| remote.halt(format!("stopped by {signal}")))?;
        self.carry_out(watch)
    }

    fn is_simulated(&self) -> bool {
        is_simulated(&self.plan.rig, self.rehearsal)
    }

    /// A lone rehearsal latches no trip and tells nobody.
    fn leaves_a_mark(&self) -> bool {
        self.rehearsal.is_none() || self.attended
    }

    pub(crate) fn carry_out(&self, mut watch: impl FnMut(Progress)) -> Result<Outcome, CampaignError> {
        let (writer, outbox) = if self.plan.is_idle() {
            (None, Outbox::nowhere())
        } else {
            Writer::start(self.database).map(|(writer, outbox)| (Some(writer), outbox))?
        };
        let mut secretary = Secretary::new(self, self.database)?;
        if let Some(trip) = secretary.desk().trips(true)?.pop().filter(|_| self.leaves_a_mark() && !self.plan.is_idle())
        {
            return Err(CampaignError::Tripped(trip.utc, trip.cause));
        }
        let (attempts, completed) = self.earlier()?;
        let limited = self
            .plan
            .rig
            .outputs
            .iter()
            .enumerate()
            .filter(|(_, output)| self.leaves_a_mark() && output.duty != Duty::default());
        let start = Start {
            continues: attempts.first().copied(),
            first_pass: completed.iter().map(|run| run.point as usize).max().unwrap_or(0),
            switchings: limited
                .map(|(index, output)| Ok((index, secretary.desk().switchings(&output.name)?)))
                .collect::<Result<_, StoreError>>()?,
        };

        let ((stored, to_analyse), (progress, to_watch)) = (mpsc::channel(), mpsc::channel());
        for run in completed.iter().filter(|run| run.results.len() < self.plan.analyses.len()) {
            stored.send(run.id).unwrap_or(());
        }
        let ending = std::thread::scope(|scope| {
            let (results, findings) = (outbox.clone(), progress.clone());
            scope.spawn(move || analyst::run(self.database, &self.plan.analyses, to_analyse, &results, &findings));
            let rig = scope.spawn(move || session::run(self, start, outbox, stored, progress));
            for progress in to_watch {
                watch(progress.clone());
                secretary.note(&progress).into_iter().for_each(|trouble| watch(Progress::Warning(trouble)));
            }
            rig.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        });
        let stored = writer.map_or(Ok(None), Writer::finish);
        let Ending { status, reason, unconfirmed } = ending?;
        let mut outcome = Outcome {
            attempts: stored.map(|id| attempts.into_iter().chain(id).collect()),
            status,
            reason,
            unconfirmed,
        };
        if let (Err(error), RunStatus::Completed) = (&outcome.attempts, status) {
            (outcome.status, outcome.reason) =
                (RunStatus::Failed, Some(format!("the samples could not be stored: {error}")));
        }
        secretary.finish(&outcome).into_iter().for_each(|trouble| watch(Progress::Warning(trouble)));
        Ok(outcome)
    }

    /// The attempts that this one continues, and their completed runs.
    fn earlier(&self) -> Result<(Vec<i64>, Vec<Run>), CampaignError> {
        let Some(after) = self.continue_after else { return Ok(Default::default()) };
        let database = Database::open(self.database)?;
        let attempts = database.attempts(&self.plan.source.text, self.is_simulated(), after)?;
        // With no trace of the plan at all, it was cut off before it began, and begins now.
        if attempts.is_empty() && !self.attended && database.knows(&self.plan.name, self.is_simulated())? {
            return Err(CampaignError::Changed(self.plan.name.clone()));
        }
        let mut completed = Vec::new();
        for id in
            attempts.iter().map(|attempt| database.run_ids(Some(*attempt))).collect::<Result<Vec<_>, _>>()?.concat()
        {
            completed.extend(Some(database.run(id)?).filter(|run| run.status == RunStatus::Completed.name()));
        }
        Ok((attempts, completed))
    }
}
