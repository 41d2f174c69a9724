//! Checks a plan in a worker process, and puts it in the queue.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use chrono::{DateTime, Utc};
use labfile::Problems;
use plan::Plan;
use rig::RigFiles;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::queue::has_ended;
use super::snapshot::Submitted;
use super::{Daemon, Refusal};
use crate::space_warning;
use crate::worker::{Cancel, Context, Task, Worker};

/// The daemon keeps its whole queue in memory, and sends the names with every status.
const MOST_JOBS: usize = 1000;
const MOST_QUEUED_BYTES: usize = 32 << 20;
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
    fn file(&self) -> &str {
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

    pub(super) fn read(&self) -> Result<Plan, Problems> {
        Plan::for_rig(&self.file, &self.text, Arc::new(self.rig.load()?))
    }

    /// Its points, time and warnings, as `POST /api/check` gives them.
    pub fn outline(&self, database: &Path) -> Result<Value, Problems> {
        let plan = self.read()?;
        let estimate = plan.estimate();
        let no_room = space_warning(database, estimate.bytes);
        Ok(json!({
            "name": plan.name,
            "points": plan.planned().map(|(_, label)| label).collect::<Vec<_>>(),
            "shortest_s": estimate.shortest_s,
            "longest_s": estimate.longest_s,
            "disk_bytes": estimate.bytes.round(),
            "warnings": plan.warnings.iter().map(ToString::to_string).chain(no_room).collect::<Vec<_>>(),
        }))
    }
}

/// What the daemon needs to know of a plan with no mistakes.
#[derive(Serialize, Deserialize)]
pub(crate) struct Checked {
    pub(super) name: String,
    points: usize,
    shortest_s: f64,
    pub(super) bytes: f64,
    warnings: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct CheckPlan(PlanText);

impl Task for CheckPlan {
    const NAME: &str = "check";
    type Answer = Result<Checked, Problems>;

    fn longest(&self) -> Duration {
        PlanText::LONGEST
    }

    fn work(self, _: &mut Context<'_>) -> Self::Answer {
        let plan = self.0.read()?;
        let estimate = plan.estimate();
        Ok(Checked {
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
}

fn hash_of(text: &str) -> u64 {
    let mut hasher = DefaultHasher::new();
    text.hash(&mut hasher);
    hasher.finish()
}

/// `what` is the text's name in the message.
pub(super) fn check_length(what: &str, text: &str, longest: usize) -> Result<(), Refusal> {
    match text.chars().nth(longest) {
        Some(_) => Err(Refusal::BadInput(format!("{what} may have {longest} characters at most"))),
        None => Ok(()),
    }
}

fn time(text: Option<&str>) -> Result<Option<DateTime<Utc>>, Refusal> {
    let Some(text) = text else { return Ok(None) };
    match DateTime::parse_from_rfc3339(text) {
        Ok(time) => Ok(Some(time.to_utc())),
        Err(_) => Err(Refusal::BadInput(format!("\"{text}\" is not a time such as 2026-03-31T06:00:00Z"))),
    }
}

impl Daemon {
    fn with_rig(&self, file: &str, text: &str) -> PlanText {
        PlanText { rig: self.rig.files(), file: file.to_owned(), text: text.to_owned() }
    }

    pub fn plan_text(&self, submission: &Submission) -> Result<PlanText, Refusal> {
        check_length("the name of a plan's file", submission.file(), LONGEST_NAME)?;
        Ok(self.with_rig(submission.file(), &submission.plan))
    }

    pub(super) fn checked(plan: PlanText, cancel: &Cancel) -> Result<Checked, Refusal> {
        Ok(Worker::new(cancel).ask(CheckPlan(plan))??)
    }

    /// Whether a plan has no mistakes on this rig.
    pub fn check_text(&self, file: &str, text: &str, cancel: &Cancel) -> Result<(), Refusal> {
        Self::checked(self.with_rig(file, text), cancel).map(drop)
    }

    /// Checks a plan against the rig and queues it. Gives its id, its size and any warnings.
    pub fn submit(&self, submission: &Submission) -> Result<Value, Refusal> {
        self.submit_unless(submission, &Cancel::default())
    }

    /// Queues nothing if the request is given up while the plan is checked.
    pub fn submit_unless(&self, submission: &Submission, cancel: &Cancel) -> Result<Value, Refusal> {
        self.check_room(&submission.plan)?;
        let Checked { name, points, shortest_s, bytes, mut warnings } =
            Self::checked(self.plan_text(submission)?, cancel)?;
        check_length("the name of a plan in the queue", &name, LONGEST_NAME)?;
        let start = time(submission.start.as_deref())?;
        let end_by = time(submission.end_by.as_deref())?;
        let allowed =
            end_by.map_or(f64::INFINITY, |end| (end - start.unwrap_or_default().max(Utc::now())).as_seconds_f64());
        if allowed <= 0.0 {
            return Err(Refusal::BadInput("its end time is not after its start time".to_owned()));
        }
        if allowed < shortest_s {
            warnings.push("there is not enough time for all its points before its end time".to_owned());
        }
        warnings.extend(space_warning(&self.database, self.bytes_ahead(cancel)? + bytes));
        let id = self.edit_queue(|queue| {
            queue.submit(&name, submission.file(), &submission.plan, shortest_s, [start, end_by])
        })?;
        self.sizes.known().insert(hash_of(&submission.plan), bytes);
        self.state().lost.clear();
        self.record("queue", format!("job {id} ({name}) was submitted"));
        Ok(json!(Submitted { id, name, rig: self.rig.layout.name.clone(), points, shortest_s, warnings }))
    }

    fn check_room(&self, plan: &str) -> Result<(), Refusal> {
        let state = self.state();
        let waiting = state.jobs.iter().filter(|job| !has_ended(job));
        if waiting.clone().count() >= MOST_JOBS {
            return Err(Refusal::NotNow("the queue is full, with 1000 jobs; cancel one, or wait for one to end"));
        }
        if waiting.map(|job| job.plan.len()).sum::<usize>() + plan.len() > MOST_QUEUED_BYTES {
            return Err(Refusal::NotNow(
                "the queue is full, with 32 MB of plans; cancel a job, or wait for one to end",
            ));
        }
        Ok(())
    }

    /// What the jobs that have not ended will record.
    fn bytes_ahead(&self, cancel: &Cancel) -> Result<f64, Refusal> {
        let ahead: Vec<_> = self.state().jobs.iter().filter(|job| !has_ended(job)).cloned().collect();
        let mut sizes = HashMap::new();
        let mut total = 0.0;
        for job in ahead {
            let hash = hash_of(&job.plan);
            let known = self.sizes.known().get(&hash).copied();
            let bytes = match known {
                Some(bytes) => bytes,
                // One that no longer suits the rig will record nothing.
                None => Self::checked(self.with_rig(&job.file, &job.plan), cancel).map_or(0.0, |plan| plan.bytes),
            };
            if cancel.is_set() {
                return Err(crate::worker::WorkerError::Cancelled.into());
            }
            self.sizes.known().insert(hash, bytes);
            sizes.insert(hash, bytes);
            total += bytes;
        }
        *self.sizes.known() = sizes;
        Ok(total)
    }
}
