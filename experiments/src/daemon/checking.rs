//! Checks a plan in a worker process, before it is queued or rehearsed.

use std::collections::{HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use chrono::{DateTime, Utc};
use labfile::Problems;
use plan::Plan;
use rig::{Rig, RigFiles};
use serde::{Deserialize, Serialize};
use store::Job;

use super::Refusal;
use crate::worker::{Cancel, Context, Task, Worker, WorkerError};

pub(super) const LONGEST_NAME: usize = 300;

/// A plan for the queue.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Submission {
    /// The plan's text, which is frozen as it is now.
    pub plan: String,
    /// Its file's name, for messages.
    pub file: Option<String>,
    /// RFC 3339 times.
    pub start: Option<String>,
    pub end_by: Option<String>,
}

impl Submission {
    pub(super) fn file(&self) -> &str {
        self.file.as_deref().unwrap_or("plan.toml")
    }
}

/// A plan that has not been read yet, with the daemon's rig, for a worker to read.
#[derive(Clone, Serialize, Deserialize)]
pub struct PlanText {
    rig: RigFiles,
    file: String,
    text: String,
}

impl PlanText {
    /// Reading a plan takes seconds at the most.
    pub const LONGEST: Duration = Duration::from_secs(120);

    pub fn new(rig: &Rig, file: &str, text: &str) -> Self {
        Self {
            rig: rig.files(),
            file: file.to_owned(),
            text: text.to_owned(),
        }
    }

    pub fn submitted(rig: &Rig, submission: &Submission) -> Result<Self, Refusal> {
        check_length("the name of a plan's file", submission.file(), LONGEST_NAME)?;
        Ok(Self::new(rig, submission.file(), &submission.plan))
    }

    /// It is read in a worker process, until `cancel` is set.
    pub fn check(self, cancel: &Cancel) -> Result<CheckedPlan, Refusal> {
        Ok(Worker::new(cancel).ask(CheckPlan(self))??)
    }

    pub fn read(&self) -> Result<Plan, Problems> {
        Plan::for_rig(&self.file, &self.text, Arc::new(self.rig.load()?))
    }
}

/// What the daemon needs to know of a plan with no mistakes.
#[derive(Serialize, Deserialize)]
pub struct CheckedPlan {
    pub name: String,
    pub points: usize,
    pub shortest_s: f64,
    pub bytes: f64,
    pub warnings: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct CheckPlan(PlanText);

impl Task for CheckPlan {
    const NAME: &str = "check";
    type Answer = Result<CheckedPlan, Problems>;

    fn longest(&self) -> Duration {
        PlanText::LONGEST
    }

    fn work(self, _: &mut Context<'_>) -> Self::Answer {
        let plan = self.0.read()?;
        let estimate = plan.estimate();
        Ok(CheckedPlan {
            points: plan.passes.len(),
            shortest_s: estimate.shortest_s,
            bytes: estimate.bytes,
            warnings: plan.warnings.iter().map(ToString::to_string).collect(),
            name: plan.name,
        })
    }
}

/// The bytes that each queued plan will record, by a hash of its text, so that it is read only once.
#[derive(Default)]
pub(super) struct QueuedSizes(Mutex<HashMap<u64, f64>>);

impl QueuedSizes {
    fn known(&self) -> MutexGuard<'_, HashMap<u64, f64>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn note(&self, plan: &str, bytes: f64) {
        self.known().insert(hash_of(plan), bytes);
    }

    /// What these jobs will record. Any others are forgotten.
    pub(super) fn total(&self, rig: &Rig, jobs: &[Job], cancel: &Cancel) -> Result<f64, Refusal> {
        let mut total = 0.0;
        for job in jobs {
            let known = self.known().get(&hash_of(&job.plan)).copied();
            // One that no longer suits the rig will record nothing.
            let read = || {
                PlanText::new(rig, &job.file, &job.plan)
                    .check(cancel)
                    .map_or(0.0, |plan| plan.bytes)
            };
            let bytes = known.unwrap_or_else(read);
            if cancel.is_set() {
                return Err(WorkerError::Cancelled.into());
            }
            self.note(&job.plan, bytes);
            total += bytes;
        }
        let wanted: HashSet<u64> = jobs.iter().map(|job| hash_of(&job.plan)).collect();
        self.known().retain(|hash, _| wanted.contains(hash));
        Ok(total)
    }
}

fn hash_of(text: &str) -> u64 {
    let mut hasher = DefaultHasher::new();
    text.hash(&mut hasher);
    hasher.finish()
}

/// `what` is the text's name in the message.
pub(super) fn check_length(what: &str, text: &str, longest: usize) -> Result<(), Refusal> {
    match text.chars().nth(longest) {
        Some(_) => Err(Refusal::BadInput(format!(
            "{what} may have {longest} characters at most"
        ))),
        None => Ok(()),
    }
}

pub(super) fn time(text: Option<&str>) -> Result<Option<DateTime<Utc>>, Refusal> {
    let Some(text) = text else { return Ok(None) };
    match DateTime::parse_from_rfc3339(text) {
        Ok(time) => Ok(Some(time.to_utc())),
        Err(_) => Err(Refusal::BadInput(format!(
            "\"{text}\" is not a time such as 2026-03-31T06:00:00Z"
        ))),
    }
}
