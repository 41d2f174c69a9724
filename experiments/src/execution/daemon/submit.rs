//! Checks a plan and puts it in the queue.

use chrono::{DateTime, Utc};
use serde::Deserialize;
use serde_json::{Value, json};

use super::queue::has_ended;
use super::snapshot::Submitted;
use super::{Daemon, Refusal};
use crate::{Plan, space_warning};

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

impl Daemon {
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
            return Err(Refusal::BadInput("its end time is not after its start time".to_owned()));
        }
        let mut warnings: Vec<String> = plan.warnings.iter().map(ToString::to_string).collect();
        warnings.extend(
            (allowed < shortest_s)
                .then(|| "there is not enough time for all its points before its end time".to_owned()),
        );
        let ahead: Vec<_> = self.state().jobs.iter().filter(|job| !has_ended(job)).cloned().collect();
        let ahead = ahead.iter().filter_map(|job| Plan::for_rig(&job.file, &job.plan, self.rig.clone()).ok());
        let bytes = ahead.map(|plan| plan.estimate().bytes).sum::<f64>() + plan.estimate().bytes;
        warnings.extend(space_warning(&self.database, bytes));
        let id =
            self.edit_queue(|queue| queue.submit(&plan.name, file, &submission.plan, shortest_s, [start, end_by]))?;
        self.state().lost.clear();
        self.record("queue", format!("job {id} ({}) was submitted", plan.name));
        let (rig, points) = (self.rig.layout.name.clone(), plan.passes.len());
        Ok(json!(Submitted { id, name: plan.name, rig, points, shortest_s, warnings }))
    }
}
