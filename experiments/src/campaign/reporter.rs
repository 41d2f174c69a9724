//! Passes a campaign's progress to its watcher, and does what that calls for: latching, the journal and telling people.
//! It never waits, so a terminal or a database that is stuck delays none of this.

use std::sync::atomic::Ordering;
use std::sync::mpsc;

use daq::{BarKind, Trip, Unconfirmed};
use records::RunStatus;
use rig::{ChannelId, Occasion, Response, Rig};
use serde_json::{Map, Value, json};

use super::ownership::{Ownership, latched};
use super::{Campaign, Outcome, Progress};

#[derive(Clone)]
pub(super) struct Reporter<'a> {
    pub(super) campaign: &'a Campaign<'a>,
    pub(super) ownership: &'a Ownership,
    pub(super) watcher: mpsc::Sender<Progress>,
}

/// By channel, each sample's seconds from the trip and its value.
fn readings_before(rig: &Rig, trip: &Trip) -> Value {
    let of_channel = |(index, channel): (ChannelId, &rig::Channel)| {
        let own = trip.before.iter().filter(|sample| sample.channel == index);
        let samples: Vec<Value> =
            own.map(|sample| json!([((sample.t - trip.t) * 1e3).round() / 1e3, sample.value])).collect();
        (!samples.is_empty()).then(|| (channel.name.clone(), samples.into()))
    };
    rig.layout.channels.entries().filter_map(of_channel).collect::<Map<_, _>>().into()
}

/// Tells of a campaign's end.
pub(super) fn tell_end(campaign: &Campaign<'_>, ownership: &Ownership, outcome: &Outcome) {
    let status = outcome.ending.status();
    let safe = outcome.outputs.is_safe();
    let state = match &outcome.outputs {
        _ if !safe => "NOT confirmed safe".to_owned(),
        outputs if outputs.not_read_back.is_empty() => "safe".to_owned(),
        outputs => format!("safe as far as it can show: {}", outputs.evidence()),
    };
    let text = format!("the campaign {}; the rig is {state}", outcome.ending);
    let failed = status == RunStatus::Failed || !safe;
    // A latch has been told of already, and that message has said that the campaign ends.
    let mut told = Vec::new();
    if safe && status != RunStatus::Completed && ownership.latch().is_some() {
        told.push(Occasion::Trip);
    }
    for occasion in failed.then_some(Occasion::Failure).into_iter().chain([Occasion::End]) {
        ownership.tell_unless(
            &told,
            Some(&campaign.plan.name),
            occasion,
            &text,
            json!({ "status": status.name(), "safe": safe }),
        );
        told.push(occasion);
    }
}

impl Reporter<'_> {
    fn plan(&self) -> Option<&str> {
        let plan = self.campaign.plan;
        (!plan.is_idle()).then_some(plan.name.as_str())
    }

    fn tell(&self, occasion: Occasion, text: &str, details: Value) {
        self.ownership.tell(self.plan(), occasion, text, details);
    }

    pub(super) fn send(&self, progress: Progress) {
        match &progress {
            Progress::Switched(output, on) if self.campaign.leaves_a_mark() => {
                let (name, on) = (self.campaign.plan.rig.outputs[*output].name.clone(), *on);
                self.ownership.journal.later(move |queue| queue.switched(&name, on));
            }
            Progress::RunEnded(RunStatus::Failed, Some(reason)) => {
                self.tell(Occasion::Failure, &format!("a run failed: {reason}"), Value::Null);
            }
            Progress::Leak(run, leaks) => {
                // Several analyses of one run may find the same leak.
                let is_again = self.ownership.leaking_run.swap(*run, Ordering::Relaxed) == *run;
                let (text, details) = (format!("run {run} found a leak"), json!({ "run": run, "leaks": leaks }));
                let told = is_again.then_some(Occasion::Leak);
                self.ownership.tell_unless(told.as_slice(), self.plan(), Occasion::Leak, &text, details);
            }
            Progress::Ask(question) => self.tell(Occasion::Prompt, &question.text, Value::Null),
            _ => {}
        }
        self.campaign.remote.progress_sent();
        // The campaign goes on whether or not anyone watches.
        drop(self.watcher.send(progress));
    }

    /// A trip that costs no run and latches nothing is only counted while it keeps coming.
    pub(super) fn trip(&self, trip: &Trip, has_open_run: bool) {
        let rig = self.campaign.plan.rig.clone();
        let interlock = &self.campaign.plan.rig.interlocks[trip.interlock];
        let latches = interlock.response == Response::Shutdown;
        let is_minor = match interlock.response {
            Response::Warn => true,
            _ => self.campaign.plan.is_idle() && (!latches || self.ownership.latch().is_some()),
        };
        if latches {
            self.ownership.set_bar(BarKind::Latch, &trip.cause);
        }
        if is_minor && !self.ownership.repeats.is_new(&format!("interlock {}", interlock.name), &trip.cause) {
            return;
        }
        // The failure of the run, which follows, names the same cause.
        let told = (has_open_run && !latches && !is_minor).then_some(Occasion::Failure);
        let text = if latches { latched(&trip.cause) } else { trip.cause.clone() };
        self.ownership.tell_unless(told.as_slice(), self.plan(), Occasion::Trip, &text, Value::Null);
        let kept = trip.clone();
        self.ownership.store_trip(&interlock.name, &trip.cause, latches, move || readings_before(&rig, &kept));
        self.send(Progress::Tripped(trip.clone()));
    }

    /// Something that people must hear of though no run fails by it.
    pub(super) fn fault(&self, text: &str) {
        if self.ownership.report_fault(self.plan(), text) {
            self.send(Progress::Warning(text.to_owned()));
        }
    }

    pub(super) fn not_safe(&self, unconfirmed: &[Unconfirmed], advice: &str) {
        let lines: Vec<String> = unconfirmed.iter().map(Unconfirmed::to_string).collect();
        let text =
            format!("CHECK THE RIG BY HAND: {}. flowloop keeps trying to make it safe{advice}.", lines.join("; "));
        self.fault(&text);
    }
}
