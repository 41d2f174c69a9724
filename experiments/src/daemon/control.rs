//! What people can tell the daemon to do. The rig is told first and the journal afterwards, so a
//! stalled disk delays no command's effect.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use daq::Occasion;
use labfile::{Problems, suggest};
use serde::Deserialize;
use serde_json::{Value, json};
use store::StoreError;

use super::{CUT_OFF, Daemon, PAUSE, PAUSED};
use crate::AnswerError;
use crate::campaign::is_simulated;
use crate::campaign::remote::Control;

/// A plan for the queue.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Submission {
    /// The plan's text, which is frozen as it is now.
    pub plan: String,
    /// Its file's name, for messages.
    pub file: Option<String>,
    /// RFC 3339 times.
    pub start: Option<String>,
    pub end_by: Option<String>,
}

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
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
}

impl Daemon {
    pub(super) fn record(&self, kind: &str, text: String) {
        let written = self.desk().journal(kind, &text);
        self.announce(kind, text);
        written.unwrap_or_else(|error| self.announce("warning", error.to_string()));
    }

    /// Blocks every start until a reset.
    pub(super) fn latch(&self, name: &str, cause: &str) {
        self.state().trip.get_or_insert_with(|| cause.to_owned());
        self.file_latch(name, cause);
    }

    fn file_latch(&self, name: &str, cause: &str) {
        let simulated = is_simulated(&self.rig, self.rehearsal);
        let plan = self.state().running.as_ref().map(|running| running.name.clone());
        self.calls.tell((&self.rig, simulated), plan.as_deref(), Occasion::Trip, cause, Value::Null);
        let desk = self.desk();
        // A reset may have come while this waited for the disk.
        let latched = self.state().trip.is_some();
        let stored = desk.record_trip(name, cause, &json!({}), latched);
        self.announce("trip", cause.to_owned());
        stored.unwrap_or_else(|error| self.announce("warning", error.to_string()));
    }

    /// Checks a plan against the rig and queues it. Gives its id, its size and any warnings.
    pub fn submit(&self, submission: &Submission) -> Result<Value, Refusal> {
        let file = submission.file.as_deref().unwrap_or("plan.toml");
        let plan = self.plan(submission)?;
        let time = |text: &Option<String>| {
            let parse = |text: &String| {
                DateTime::parse_from_rfc3339(text)
                    .map_err(|_| Refusal::BadInput(format!("\"{text}\" is not a time such as 2026-03-31T06:00:00Z")))
            };
            text.as_ref().map(|text| parse(text).map(|time| time.to_utc())).transpose()
        };
        let (start, end_by, shortest_s) =
            (time(&submission.start)?, time(&submission.end_by)?, plan.estimate().shortest_s);
        let allowed =
            end_by.map_or(f64::INFINITY, |end| (end - start.unwrap_or_default().max(Utc::now())).as_seconds_f64());
        if allowed <= 0.0 {
            return Err(Refusal::BadInput("the time by which it must end is not after its start".to_owned()));
        }
        let mut warnings: Vec<String> = plan.warnings.iter().map(ToString::to_string).collect();
        warnings.extend(
            (allowed < shortest_s).then(|| "it cannot do all its points by the time that it must end".to_owned()),
        );
        let id = self.desk().submit(&plan.name, file, &submission.plan, shortest_s, [start, end_by])?;
        self.refresh_queue();
        self.record("queue", format!("job {id} ({}) was submitted", plan.name));
        Ok(
            json!({ "id": id, "name": plan.name, "rig": self.rig.layout.name, "points": plan.passes.len(), "shortest_s": shortest_s, "warnings": warnings }),
        )
    }

    fn requeued(&self, done: bool, job: i64, what: &str, otherwise: &str) -> Result<(), Refusal> {
        if !done {
            return Err(Refusal::BadInput(format!("job {job} is not {otherwise}")));
        }
        self.refresh_queue();
        self.record("queue", format!("job {job} was {what}"));
        Ok(())
    }

    pub fn cancel(&self, job: i64) -> Result<(), Refusal> {
        let done = self.desk().change(job, "queued", "cancelled", None)?;
        self.requeued(done, job, "cancelled", "in the queue")
    }

    /// Puts a job at a place in the queue, from 1.
    pub fn reorder(&self, job: i64, place: usize) -> Result<(), Refusal> {
        let done = self.desk().reorder(job, place)?;
        self.requeued(done, job, &format!("moved to place {place}"), "in the queue")
    }

    /// Queues a job that did not complete again, to go on after its last completed point.
    pub fn take_up(&self, job: i64) -> Result<(), Refusal> {
        let mut done = false;
        for ended in ["interrupted", "failed", "aborted"] {
            done = done
                || self.desk().change(
                    job,
                    ended,
                    "queued",
                    Some(if ended == "interrupted" { CUT_OFF } else { "it is to be continued" }),
                )?;
        }
        self.requeued(done, job, "queued again", "one that ended early")
    }

    /// Holds the plan where it is, with the rig as it is, and starts no job. Interlocks go on working.
    pub fn pause(&self) -> Result<(), Refusal> {
        self.remote.pause(true);
        self.record(PAUSE, PAUSED.to_owned());
        Ok(())
    }

    pub fn resume(&self) -> Result<(), Refusal> {
        self.remote.pause(false);
        self.record(PAUSE, "resumed".to_owned());
        Ok(())
    }

    /// The status is held while `act` runs, so that it cannot reach the next job.
    fn steer_job(&self, act: impl FnOnce(), done: &str) -> Result<(), Refusal> {
        let state = self.state();
        if state.running.is_none() {
            return Err(Refusal::NotNow("no job is running"));
        }
        act();
        drop(state);
        self.record("operator", done.to_owned());
        Ok(())
    }

    /// Gives up the run under way, and goes on to the next point.
    pub fn skip(&self) -> Result<(), Refusal> {
        self.steer_job(|| self.remote.send(Control::Skip), "skipped a run")
    }

    /// Ends the job under way with the rig safe. The queue goes on.
    pub fn abort(&self) -> Result<(), Refusal> {
        self.steer_job(|| self.remote.halt("aborted by the operator"), "aborted the job")
    }

    /// Makes the rig safe whatever it is doing, and latches. It waits for nothing.
    pub fn stop(self: &Arc<Self>) {
        const CAUSE: &str = "emergency stop";
        let mut state = self.state();
        state.trip.get_or_insert_with(|| CAUSE.to_owned());
        self.remote.halt(CAUSE);
        let daemon = self.clone();
        drop(std::thread::Builder::new().spawn(move || daemon.file_latch("stop", CAUSE)));
    }

    /// Frees a latched trip. If its cause is still there, it trips again.
    pub fn reset(&self) -> Result<(), Refusal> {
        let desk = self.desk();
        desk.reset()?;
        let mut state = self.state();
        // Watching starts afresh, so that every interlock is judged anew.
        if state.trip.take().is_some() && state.running.is_none() {
            state.ready = false;
            self.remote.halt("reset");
        }
        drop((state, desk));
        self.record("operator", "reset".to_owned());
        Ok(())
    }

    /// Keeps a note in the journal, and with the run under way.
    pub fn note(&self, text: &str) -> Result<(), Refusal> {
        self.remote.send(Control::Note(text.to_owned()));
        self.announce("note", text.to_owned());
        Ok(self.desk().journal("note", text)?)
    }

    /// Leaves a run out of its campaign's tables for a reason, or with none, puts it back.
    pub fn exclude(&self, run: i64, reason: Option<&str>) -> Result<(), Refusal> {
        let outcome = self.desk().exclude(run, reason);
        match outcome {
            Err(error @ (StoreError::NoRun(..) | StoreError::Unfit(..))) => Err(Refusal::BadInput(error.to_string())),
            outcome => Ok(outcome?),
        }
    }

    /// Answers the step that waits for a person.
    pub fn answer(&self, text: &str) -> Result<(), Refusal> {
        let mut state = self.state();
        state.question.as_ref().ok_or(Refusal::NotNow("nothing is being asked"))?.answer(text)?;
        state.question = None;
        drop(state);
        self.record("operator", format!("answered {text}").trim().to_owned());
        Ok(())
    }

    /// Sets setpoints by hand, all or none. They last until a job starts or the rig is stopped.
    pub fn set(&self, values: &[(String, String)]) -> Result<(), Refusal> {
        let setpoints = &self.rig.setpoints;
        let control = |(name, text): &(String, String)| {
            let unknown = || {
                Refusal::BadInput(format!(
                    "unknown setpoint \"{name}\"; {}",
                    suggest(name, setpoints.iter().map(|setpoint| setpoint.name.as_str()))
                ))
            };
            let index = setpoints.iter().position(|setpoint| setpoint.name == *name).ok_or_else(unknown)?;
            let wrong = |problems: Problems| {
                problems
                    .iter()
                    .map(|problem| {
                        format!("{name}: {}; {}", problem.message, problem.help.as_deref().unwrap_or_default())
                    })
                    .collect()
            };
            Ok(Control::Set(
                index,
                setpoints[index].parse(text).map_err(|problems| Refusal::BadInput(wrong(problems)))?,
            ))
        };
        let controls: Vec<Control> = values.iter().map(control).collect::<Result<_, Refusal>>()?;
        let state = self.state();
        match (&state.trip, &state.running, state.ready) {
            (Some(_), ..) => return Err(Refusal::NotNow("the rig has tripped; put that right, and reset it")),
            (_, Some(_), _) => return Err(Refusal::NotNow("a job is running")),
            (_, _, false) => return Err(Refusal::NotNow("the rig is not ready; see its status")),
            _ => controls.into_iter().for_each(|control| self.remote.send(control)),
        }
        drop(state);
        self.record(
            "operator",
            format!(
                "set {}",
                values.iter().map(|(name, text)| format!("{name} to {text}")).collect::<Vec<_>>().join(", ")
            ),
        );
        Ok(())
    }
}
