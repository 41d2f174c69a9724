//! Does the slow things that a campaign's progress calls for: keeping trips and telling people.

use std::path::Path;

use daq::{Occasion, Response, Trip};
use serde_json::{Map, Value, json};
use store::{Desk, RunStatus, StoreError};

use super::{Campaign, Outcome, Progress, ended_as};

pub(super) struct Secretary<'a> {
    campaign: &'a Campaign<'a>,
    desk: Desk,
    /// Trips that could not be stored yet.
    unfiled: Vec<Trip>,
}

impl<'a> Secretary<'a> {
    pub(super) fn new(campaign: &'a Campaign<'a>, database: &Path) -> Result<Self, StoreError> {
        Ok(Self { campaign, desk: Desk::open(database, campaign.is_simulated())?, unfiled: Vec::new() })
    }

    pub(super) fn desk(&self) -> &Desk {
        &self.desk
    }

    /// Gives what went wrong in doing so.
    pub(super) fn note(&mut self, progress: &Progress) -> Vec<String> {
        let mut troubles = Vec::new();
        match progress {
            Progress::Tripped(trip) => {
                self.tell(Occasion::Trip, &trip.cause, Value::Null);
                self.unfiled.push(trip.clone());
                troubles.extend(self.file_trips());
            }
            Progress::Switched(output, on) if self.campaign.leaves_a_mark() => {
                troubles.extend(
                    self.desk
                        .switched(&self.campaign.plan.rig.outputs[*output].name, *on)
                        .err()
                        .map(|error| error.to_string()),
                );
            }
            Progress::RunEnded(RunStatus::Failed, Some(reason)) => {
                self.tell(Occasion::Failure, &format!("a run failed: {reason}"), Value::Null)
            }
            Progress::Leak(run, leaks) => {
                self.tell(Occasion::Leak, &format!("run {run} found a leak"), json!({ "run": run, "leaks": leaks }))
            }
            Progress::Ask(question) => self.tell(Occasion::Prompt, &question.text, Value::Null),
            _ => {}
        }
        troubles.extend(self.failed_calls(false));
        troubles
    }

    /// Tells of the campaign's end and waits for the calls, now that the rig is safe.
    pub(super) fn finish(mut self, outcome: &Outcome) -> Vec<String> {
        if !self.campaign.plan.is_idle() {
            let (status, safe) = (outcome.status.name(), outcome.unconfirmed.is_empty());
            let ended = ended_as(outcome.status, outcome.reason.as_deref());
            let text = format!("the campaign {ended}; the rig is {}", if safe { "safe" } else { "NOT confirmed safe" });
            let failed = outcome.status == RunStatus::Failed || !safe;
            for occasion in failed.then_some(Occasion::Failure).into_iter().chain([Occasion::End]) {
                self.tell(occasion, &text, json!({ "status": status, "safe": safe }));
            }
        }
        // A daemon goes straight back to watching the rig, and leaves the calls to end by themselves.
        self.file_trips().into_iter().chain(self.failed_calls(!self.campaign.attended)).collect()
    }

    /// Somebody was not told, so the journal must say so.
    fn failed_calls(&self, wait: bool) -> Vec<String> {
        let failures = self.campaign.calls.failures(wait);
        failures.iter().for_each(|failure| drop(self.desk.journal("warning", failure)));
        failures
    }

    fn tell(&self, occasion: Occasion, text: &str, details: Value) {
        let plan = self.campaign.plan;
        if self.campaign.leaves_a_mark() {
            let plan_name = (!plan.is_idle()).then_some(plan.name.as_str());
            self.campaign.calls.tell((&plan.rig, self.campaign.is_simulated()), plan_name, occasion, text, details);
        }
    }

    fn file_trips(&mut self) -> Option<String> {
        let rig = &self.campaign.plan.rig;
        while let Some(trip) = self.unfiled.first() {
            let of_channel = |(index, channel): (usize, &daq::Channel)| {
                let samples: Vec<Value> = trip
                    .before
                    .iter()
                    .filter(|sample| sample.channel == index)
                    .map(|sample| json!([((sample.t - trip.t) * 1e3).round() / 1e3, sample.value]))
                    .collect();
                (!samples.is_empty()).then(|| (channel.name.clone(), samples.into()))
            };
            let before: Map<String, Value> = rig.layout.channels.iter().enumerate().filter_map(of_channel).collect();
            let interlock = &rig.interlocks[trip.interlock];
            let latched = interlock.response == Response::Shutdown && self.campaign.leaves_a_mark();
            if let Err(error) = self.desk.record_trip(&interlock.name, &trip.cause, &before.into(), latched) {
                return Some(format!("the trip could not be stored: {error}"));
            }
            self.unfiled.remove(0);
        }
        None
    }
}
