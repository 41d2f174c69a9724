//! What people can tell the daemon to do. The rig is told first and the journal afterwards, so a
//! stalled disk delays no command's effect.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use chrono::Utc;
use daq::{LockoutKind, StopCall};
use labfile::{Problems, suggest};
use plan::AnswerError;
use store::{JobState, QueueStore, StoreError};

use super::checking::{LONGEST_NAME, PlanText, Submission, check_length, time};
use super::jobs::CUT_OFF;
use super::snapshot::Submitted;
use super::status::Status;
use super::{Daemon, PAUSED};
use crate::ending::Halt;
use crate::owner::remote::Control;
use crate::space_warning;
use crate::worker::Cancel;

/// How long a command waits for the journal to take it.
const JOURNAL_WAIT: Duration = Duration::from_secs(2);

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("{0}")]
    Mistakes(#[from] Problems),
    #[error(transparent)]
    Answer(#[from] AnswerError),
    /// The request itself is wrong.
    #[error("{0}")]
    BadInput(String),
    /// It cannot be done as things stand.
    #[error("{0}")]
    NotNow(&'static str),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Worker(#[from] crate::worker::WorkerError),
}

impl Refusal {
    /// A run that is not there, or that does not suit, is the request's mistake.
    pub(super) fn of_run(error: StoreError) -> Self {
        match error {
            StoreError::NoRun(..)
            | StoreError::Unfit(..)
            | StoreError::IsBaseline(..)
            | StoreError::NotInNotebook(..) => Self::BadInput(error.to_string()),
            _ => error.into(),
        }
    }
}

/// What a command is meant for. It is refused if something else is running by then.
#[derive(Debug, Clone, Copy, Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Meant {
    pub job: Option<i64>,
    /// Counted from 1.
    pub point: Option<usize>,
}

/// Frees the trips that are latched in a database, if that is still there, and gives how many there were.
pub fn reset_database(database: &Path, simulated: bool) -> Result<usize, StoreError> {
    if database.exists() {
        QueueStore::open(database, simulated)?.reset()
    } else {
        Ok(0)
    }
}

/// The daemon as one person gives it commands. The journal has their name.
pub struct Operator {
    pub(super) daemon: Arc<Daemon>,
    pub author: Option<String>,
}

impl std::ops::Deref for Operator {
    type Target = Daemon;

    fn deref(&self) -> &Daemon {
        &self.daemon
    }
}

impl Daemon {
    /// `author` is the name that the person gives, which nothing checks.
    pub fn by(self: &Arc<Self>, author: Option<&str>) -> Operator {
        const LONGEST: usize = 80;
        let name = |text: &str| {
            text.trim()
                .chars()
                .filter(|letter| !letter.is_control())
                .take(LONGEST)
                .collect::<String>()
        };
        Operator {
            daemon: self.clone(),
            author: author.map(name).filter(|name| !name.is_empty()),
        }
    }

    /// Puts something in the journal, and waits for nothing.
    pub(super) fn log(&self, kind: &str, text: String) {
        self.ownership.journal.note(kind, &text);
        self.announce(kind, text);
    }

    /// Blocks every start until a reset. It waits for nothing.
    pub(super) fn latch(&self, name: &str, cause: &str) {
        let state = self.state();
        self.ownership.set_lockout(LockoutKind::Latch, cause);
        self.ownership.report_latch(
            name,
            cause,
            state.running.as_ref().map(|running| running.name.as_str()),
        );
        self.announce("trip", cause);
    }

    /// Makes the rig safe whatever it is doing, and latches. It waits for nothing.
    pub fn stop(&self) {
        self.stop_for(&StopCall::Asked);
    }

    pub(super) fn stop_for(&self, call: &StopCall) {
        let cause = self.ownership.stop(call, &self.remote, || {
            Some(self.state().running.as_ref()?.name.clone())
        });
        self.announce("trip", cause);
    }
}

impl Operator {
    /// Puts a person's command in the journal, where they find it next unless the disk is in trouble.
    pub(super) fn record(&self, kind: &str, text: String) {
        self.log_by_author(kind, text);
        self.ownership.journal.flush(JOURNAL_WAIT);
    }

    pub(super) fn log_by_author(&self, kind: &str, text: String) {
        self.ownership
            .journal
            .note_by(kind, &text, self.author.clone());
        self.announce(kind, text);
    }

    /// Makes the rig safe as [`Daemon::stop`] does, and then notes who asked for that. It waits for nothing.
    pub fn stop(&self) {
        self.daemon.stop();
        if self.author.is_some() {
            self.ownership
                .journal
                .note_by("operator", "stopped the rig", self.author.clone());
        }
    }

    fn record_pause(&self, is_paused: bool) {
        let author = self.author.clone();
        self.ownership
            .journal
            .later(move |queue| queue.set_paused(is_paused, author.as_deref()));
        self.announce("pause", if is_paused { "paused" } else { "resumed" });
        self.ownership.journal.flush(JOURNAL_WAIT);
    }

    /// Lifts a lockout once `first` has succeeded, and stores that. `id` names the lockout that is meant.
    fn lift(
        &self,
        kind: LockoutKind,
        id: Option<u64>,
        first: impl FnOnce() -> Result<(), StoreError>,
    ) -> Result<(), Refusal> {
        let claim = self
            .ownership
            .claim()
            .ok_or(Refusal::NotNow("the daemon is ending"))?;
        if !claim.lift_bar_after(kind, id, first)? {
            return Err(Refusal::NotNow(match kind {
                LockoutKind::Latch => {
                    "that is not the present latch; the rig may have been stopped again, so find out why before you reset it"
                }
                LockoutKind::Pause => "the rig was paused again meanwhile",
            }));
        }
        self.store_lockouts();
        Ok(())
    }

    fn store_lockouts(&self) {
        if let Some(Err(error)) = self.ownership.claim().map(|claim| claim.store_lockouts()) {
            self.announce(
                "warning",
                format!("the rig's latch or pause could not be stored in every folder: {error}"),
            );
        }
    }

    fn requeued(&self, done: bool, job: i64, what: &str, otherwise: &str) -> Result<(), Refusal> {
        if !done {
            return Err(Refusal::BadInput(format!("job {job} is not {otherwise}")));
        }
        self.record("queue", format!("job {job} was {what}"));
        Ok(())
    }

    /// Checks a plan against the rig and queues it, unless `cancel` is set meanwhile.
    pub fn submit(&self, submission: &Submission, cancel: &Cancel) -> Result<Submitted, Refusal> {
        self.queue.jobs().check_room(&submission.plan)?;
        self.look_at_rig_files(true);
        let rig = self.coming_rig();
        let plan = PlanText::submitted(&rig, submission)?.check(cancel)?;
        check_length("the name of a plan in the queue", &plan.name, LONGEST_NAME)?;
        let start = time(submission.start.as_deref())?;
        let end_by = time(submission.end_by.as_deref())?;
        let earliest_start = start.unwrap_or_default().max(Utc::now());
        let allowed = end_by.map_or(f64::INFINITY, |end| (end - earliest_start).as_seconds_f64());
        if allowed <= 0.0 {
            return Err(Refusal::BadInput(
                "its end time is not after its start time".to_owned(),
            ));
        }
        let mut warnings = plan.warnings;
        warnings.extend(
            self.refuse_examples(&rig)
                .err()
                .map(|why| format!("it will fail: {why}")),
        );
        warnings.extend(
            self.edits
                .shown()
                .filter(|edit| edit.needs_accepting || edit.mistake.is_some())
                .map(|edit| edit.describe()),
        );
        if allowed < plan.shortest_s {
            warnings
                .push("there is not enough time for all its points before its end time".to_owned());
        }
        let ahead: Vec<_> = self.queue.jobs().ahead().cloned().collect();
        warnings.extend(space_warning(
            &self.database,
            self.sizes.total(&rig, &ahead, cancel)? + plan.bytes,
        ));
        let id = self.queue.edit(|queue| {
            queue.submit(
                &plan.name,
                submission.file(),
                &submission.plan,
                plan.shortest_s,
                [start, end_by],
                self.author.as_deref(),
            )
        })?;
        self.sizes.note(&submission.plan, plan.bytes);
        self.queue.jobs().lost.clear();
        self.record("queue", format!("job {id} ({}) was submitted", plan.name));
        let rig = rig.layout.name.clone();
        Ok(Submitted {
            id,
            name: plan.name,
            rig,
            points: plan.points,
            shortest_s: plan.shortest_s,
            warnings,
        })
    }

    pub fn cancel(&self, job: i64) -> Result<(), Refusal> {
        let done = self
            .queue
            .edit(|queue| queue.change(job, JobState::Queued, JobState::Cancelled, None))?;
        self.requeued(done, job, "cancelled", "in the queue")
    }

    /// Puts a job at a place in the queue, from 1.
    pub fn reorder(&self, job: i64, place: usize) -> Result<(), Refusal> {
        let done = self.queue.edit(|queue| queue.reorder(job, place))?;
        self.requeued(
            done,
            job,
            &format!("moved to place {place}"),
            "in the queue",
        )
    }

    /// Queues a job that did not complete again, to go on after its last completed point.
    pub fn take_up(&self, job: i64) -> Result<(), Refusal> {
        // How the job ended may still be on its way to the database.
        self.ownership.journal.flush(JOURNAL_WAIT);
        let mut done = false;
        for ended in JobState::ENDED_EARLY {
            let reason = if ended == JobState::Interrupted {
                CUT_OFF
            } else {
                "it is to be continued"
            };
            done = done
                || self
                    .queue
                    .edit(|queue| queue.continue_job(job, ended, reason))?;
        }
        self.requeued(done, job, "queued again", "one that ended early")
    }

    /// Holds the plan where it is, with the rig as it is, and starts no job. Interlocks go on working.
    pub fn pause(&self) -> Result<(), Refusal> {
        self.remote.pause(true);
        self.ownership.set_lockout(LockoutKind::Pause, PAUSED);
        self.store_lockouts();
        self.record_pause(true);
        Ok(())
    }

    pub fn resume(&self) -> Result<(), Refusal> {
        self.lift(LockoutKind::Pause, None, || Ok(()))?;
        self.remote.pause(false);
        self.record_pause(false);
        Ok(())
    }

    /// The status is held while `act` runs, so that it cannot reach the next job.
    fn steer_job(&self, meant: Meant, act: impl FnOnce(), done: &str) -> Result<(), Refusal> {
        let state = self.state();
        let running = state
            .running
            .as_ref()
            .ok_or(Refusal::NotNow("no job is running"))?;
        if meant.job.is_some_and(|job| job != running.job) {
            return Err(Refusal::NotNow("that job is not the one that is running"));
        }
        if meant.point.is_some() && meant.point != running.point {
            return Err(Refusal::NotNow("that point is not the one that is running"));
        }
        act();
        drop(state);
        self.record("operator", done.to_owned());
        Ok(())
    }

    /// Gives up the run under way, and goes on to the next point.
    pub fn skip(&self, meant: Meant) -> Result<(), Refusal> {
        let pass = meant.point.map(|point| point.saturating_sub(1));
        self.steer_job(
            meant,
            || self.remote.send(Control::Skip(pass)),
            "skipped a run",
        )
    }

    /// Ends the job under way with the rig safe. The queue goes on.
    pub fn abort(&self, meant: Meant) -> Result<(), Refusal> {
        self.steer_job(
            meant,
            || self.remote.halt(Halt::Operator),
            "aborted the job",
        )
    }

    /// Frees the latch, unless `id` names another. If its cause is still there, it trips again.
    pub fn reset(&self, id: Option<u64>) -> Result<(), Refusal> {
        let latch = self
            .ownership
            .claim()
            .and_then(|claim| claim.lockout(LockoutKind::Latch));
        // A stop that comes while this waits for the disk is a newer one too.
        let id = id.or(Some(latch.as_ref().map_or(0, |latch| latch.id)));
        let free_trips = |queue: &QueueStore| {
            let elsewhere = latch
                .as_ref()
                .map(|latch| &latch.rig)
                .filter(|rig| !rig.records_to(&self.database));
            if let Some((database, rig)) =
                elsewhere.and_then(|rig| Some((rig.database.as_ref()?, rig)))
            {
                // If this fails, that database asks for a reset of its own.
                drop(reset_database(database.as_ref(), rig.simulated));
            }
            queue.reset().map(drop)
        };
        // The connection is held throughout, so that a trip which is still waiting is not stored as latched.
        self.ownership
            .journal
            .now(|queue| Ok(self.lift(LockoutKind::Latch, id, || free_trips(queue))))??;
        let mut state = self.state();
        // Watching starts afresh, so that every interlock is judged anew.
        if latch.is_some() && state.running.is_none() {
            state.ready = false;
            self.remote.halt(Halt::Reset);
        }
        drop(state);
        self.record("operator", "reset".to_owned());
        Ok(())
    }

    /// Keeps a note in the journal, and with the run under way.
    pub fn note(&self, text: &str) -> Result<(), Refusal> {
        check_length("a note", text, 20_000)?;
        self.remote.send(Control::Note(
            self.author
                .as_ref()
                .map_or(text.to_owned(), |author| format!("{text} ({author})")),
        ));
        self.announce("note", text);
        Ok(self
            .ownership
            .journal
            .now(|queue| queue.journal("note", text, self.author.as_deref()))?)
    }

    /// Answers the step that waits for a person, unless `prompt` names another.
    pub fn answer(&self, text: &str, prompt: Option<u64>) -> Result<(), Refusal> {
        let mut state = self.state();
        let question = state
            .question
            .as_ref()
            .ok_or(Refusal::NotNow("nothing is being asked"))?;
        if prompt.is_some_and(|id| id != question.id) {
            return Err(Refusal::NotNow(
                "that is not the prompt that is waiting now",
            ));
        }
        question.answer(text)?;
        state.question = None;
        drop(state);
        self.record("operator", format!("answered {text}").trim().to_owned());
        Ok(())
    }

    /// A real rig with a certificate that was made up is watched and made safe, and no more.
    pub(super) fn refuse_examples(&self, rig: &rig::Rig) -> Result<(), Refusal> {
        let why = rig.example_certificates().filter(|_| !self.is_simulated());
        why.map_or(Ok(()), |why| Err(Refusal::BadInput(why)))
    }

    /// Whether the rig may be worked by hand, with a command that was read for `rig`.
    pub(super) fn check_manual(&self, state: &Status, rig: &Arc<rig::Rig>) -> Result<(), Refusal> {
        match (
            self.ownership.latch(),
            &state.running,
            state.ready && Arc::ptr_eq(rig, &self.rig()),
        ) {
            (Some(_), ..) => Err(Refusal::NotNow(
                "the rig has tripped; correct the cause, and reset it",
            )),
            (_, Some(_), _) => Err(Refusal::NotNow(
                "a job is running; to work the rig by hand, abort it",
            )),
            (_, _, false) => Err(Refusal::NotNow("the rig is not ready; see its status")),
            _ => Ok(()),
        }
    }

    /// Sets setpoints by hand, all or none. They last until a job starts or the rig is stopped.
    pub fn set(&self, values: &[(String, String)]) -> Result<(), Refusal> {
        let rig = self.rig();
        let control = |(name, text): &(String, String)| {
            let manual = rig
                .layout
                .channel(name)
                .and_then(|id| Some((id, rig[id].manual_output()?)));
            let control = match (rig.setpoint_named(name), manual) {
                (Some(id), _) => rig[id]
                    .parse_target(text)
                    .map(|target| Control::Set(id, target)),
                (_, Some((id, output))) => output
                    .scale
                    .parse(name, text)
                    .map(|value| Control::Give(id, value)),
                _ => {
                    return Err(Refusal::BadInput(format!(
                        "unknown setpoint \"{name}\"; {}",
                        suggest(name, rig.settable_names())
                    )));
                }
            };
            let line = |problem: &labfile::Problem| {
                format!(
                    "{name}: {}; {}",
                    problem.message,
                    problem.help.as_deref().unwrap_or_default()
                )
            };
            control.map_err(|problems| Refusal::BadInput(problems.iter().map(line).collect()))
        };
        let controls: Vec<Control> = values.iter().map(control).collect::<Result<_, Refusal>>()?;
        let state = self.state();
        self.check_manual(&state, &rig)?;
        let starts = |control: &Control| matches!(control, Control::Set(id, target) if *target != rig[*id].rest(&rig));
        if controls.iter().any(starts) {
            self.refuse_examples(&rig)?;
        }
        if self.remote.is_paused() && controls.iter().any(starts) {
            return Err(Refusal::NotNow(
                "the rig is paused, and somebody may be working on it; until it is resumed, only safe values can be set",
            ));
        }
        for control in controls {
            self.remote.send(control);
        }
        drop(state);
        self.record(
            "operator",
            format!(
                "set {}",
                values
                    .iter()
                    .map(|(name, text)| format!("{name} to {text}"))
                    .collect::<Vec<_>>()
                    .join(", ")
            ),
        );
        Ok(())
    }
}
