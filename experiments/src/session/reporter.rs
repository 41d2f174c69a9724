//! Passes a campaign's progress to its watcher, and does what that calls for: latching, the journal and telling people.
//! It never waits, so a terminal or a database that is stuck delays none of this.

use std::sync::atomic::Ordering;
use std::sync::mpsc;

use daq::{Trip, Unconfirmed};
use records::RunStatus;
use rig::{ChannelId, Occasion, Response, Rig};
use serde_json::{Map, Value, json};

use super::leak_watch::LeakAlarm;
use super::{Progress, Session};
use crate::owner::latched;

#[derive(Clone)]
pub(crate) struct Reporter<'a> {
    pub(super) session: &'a Session<'a>,
    pub(super) watcher: mpsc::Sender<Progress>,
}

/// By channel, each sample's seconds from the trip and its value.
fn readings_before(rig: &Rig, trip: &Trip) -> Value {
    let of_channel = |(index, channel): (ChannelId, &rig::Channel)| {
        let own = trip.before.iter().filter(|sample| sample.channel == index);
        let samples: Vec<Value> = own
            .map(|sample| json!([((sample.t - trip.t) * 1e3).round() / 1e3, sample.value]))
            .collect();
        (!samples.is_empty()).then(|| (channel.name.clone(), samples.into()))
    };
    rig.layout
        .channels
        .entries()
        .filter_map(of_channel)
        .collect::<Map<_, _>>()
        .into()
}

impl Reporter<'_> {
    fn tell(&self, occasion: Occasion, text: &str, details: Value) {
        self.session
            .ownership
            .tell(self.session.plan_name(), occasion, text, details);
    }

    pub(crate) fn send(&self, progress: Progress) {
        match &progress {
            Progress::Switched(output, on) if self.session.leaves_a_mark() => {
                let name = self.session.rig.outputs[*output].name.clone();
                let on = *on;
                self.session
                    .ownership
                    .journal
                    .later(move |queue| queue.switched(&name, on));
            }
            Progress::RunEnded(RunStatus::Failed, Some(reason)) => {
                self.tell(
                    Occasion::Failure,
                    &format!("a run failed: {reason}"),
                    Value::Null,
                );
            }
            Progress::Leak(run, leaks) => {
                // Several analyses of one run may find the same leak.
                let is_again = self
                    .session
                    .ownership
                    .leaking_run
                    .swap(*run, Ordering::Relaxed)
                    == *run;
                let text = format!("run {run} found a leak");
                let details = json!({ "run": run, "leaks": leaks });
                let told = is_again.then_some(Occasion::Leak);
                self.session.ownership.tell_unless(
                    told.as_slice(),
                    self.session.plan_name(),
                    Occasion::Leak,
                    &text,
                    details,
                );
            }
            Progress::LeakAlarm(alarm) => self.leak_alarm(alarm),
            Progress::Ask(question) => self.tell(Occasion::Prompt, &question.text, Value::Null),
            _ => {}
        }
        self.session.remote.progress_sent();
        // The campaign goes on whether or not anyone watches.
        drop(self.watcher.send(progress));
    }

    /// A trip that follows tells a person the same.
    fn leak_alarm(&self, alarm: &LeakAlarm) {
        let lost: f64 = alarm
            .leaks
            .iter()
            .filter_map(|leak| leak.flow_fraction)
            .sum();
        let trips = |interlock: &rig::Interlock| {
            interlock.hold == 0.0 && interlock.leak.is_some_and(|most| lost >= most)
        };
        let told = self
            .session
            .rig
            .interlocks
            .iter()
            .any(trips)
            .then_some(Occasion::Trip);
        let ownership = self.session.ownership;
        if self.session.leaves_a_mark() {
            ownership.journal.note("leak", &alarm.text);
        }
        let details = json!({ "run": null, "leaks": alarm.leaks });
        ownership.tell_unless(
            told.as_slice(),
            self.session.plan_name(),
            Occasion::Leak,
            &alarm.text,
            details,
        );
    }

    /// A trip that costs no run and latches nothing is only counted while it keeps coming.
    pub(super) fn trip(&self, trip: &Trip, has_open_run: bool) {
        let rig = self.session.rig.clone();
        let interlock = &self.session.rig.interlocks[trip.interlock];
        let latches = interlock.response == Response::Shutdown;
        let is_minor = match interlock.response {
            Response::Warn => true,
            _ => {
                self.session.plan.is_none()
                    && (!latches || self.session.ownership.latch().is_some())
            }
        };
        if latches {
            self.session
                .ownership
                .latch_for(&interlock.name, &trip.cause);
        }
        if is_minor
            && !self
                .session
                .ownership
                .repeats
                .is_new(&format!("interlock {}", interlock.name), &trip.cause)
        {
            return;
        }
        // The failure of the run, which follows, names the same cause.
        let told = (has_open_run && !latches && !is_minor).then_some(Occasion::Failure);
        let text = if latches {
            latched(&trip.cause)
        } else {
            trip.cause.clone()
        };
        self.session.ownership.tell_unless(
            told.as_slice(),
            self.session.plan_name(),
            Occasion::Trip,
            &text,
            Value::Null,
        );
        let kept = trip.clone();
        self.session
            .ownership
            .store_trip(&interlock.name, &trip.cause, latches, move || {
                readings_before(&rig, &kept)
            });
        self.send(Progress::Tripped(trip.clone()));
    }

    /// Something that people must hear of though no run fails by it.
    pub(crate) fn fault(&self, text: &str) {
        if self
            .session
            .ownership
            .report_fault(self.session.plan_name(), text)
        {
            self.send(Progress::Warning(text.to_owned()));
        }
    }

    pub(crate) fn not_safe(&self, unconfirmed: &[Unconfirmed], advice: &str) {
        let lines: Vec<String> = unconfirmed.iter().map(Unconfirmed::to_string).collect();
        let text = format!(
            "CHECK THE RIG BY HAND: {}. flowloop keeps trying to make it safe{advice}.",
            lines.join("; ")
        );
        self.fault(&text);
    }
}
