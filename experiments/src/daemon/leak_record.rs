//! Stores the seconds before a leak alarm as a run of their own, when the rig was set by hand and nothing was recording.

use std::sync::mpsc;

use records::{RunStatus, Written};
use store::{CampaignEnd, Entry, Writer};

use super::between_jobs::ManualRecord;
use super::{Daemon, Refusal};
use crate::session::leak_watch::{LeakAlarm, MEMORY};
use crate::session::recorder::{Recorder, RunHeading};

/// A leak began at most so many seconds before the watch first suspected it.
const UNSEEN: f64 = 12.0;

impl Daemon {
    /// It waits for the disk, as the start of a job does. An alarm with no readings came while a run was open.
    pub(super) fn keep_alarm(&self, alarm: &LeakAlarm) {
        if alarm.before.is_empty() {
            return;
        }
        match self.store_alarm(alarm) {
            Ok(run) => {
                self.state().runs += 1;
                run.into_iter().for_each(|run| {
                    self.log(
                        "run",
                        format!("run {run} holds the {MEMORY} s before the leak alarm"),
                    )
                });
            }
            Err(error) => self.announce(
                "warning",
                format!("the seconds before the leak alarm could not be stored: {error}"),
            ),
        }
    }

    /// Gives the run's id.
    fn store_alarm(&self, alarm: &LeakAlarm) -> Result<Option<i64>, Refusal> {
        let asked = ManualRecord {
            name: Some("leak alarm".to_owned()),
            length: Some(format!("{MEMORY} s")),
        };
        let plan = asked.plan(self.rig())?;
        let (writer, outbox) = Writer::start(&self.database)?;
        let (stored, run) = mpsc::channel();
        let mut recorder = Recorder::new(&plan.rig, self.rehearsal.map(|rehearsal| rehearsal.seed));
        recorder.began_ago(alarm.t);
        for (channel, tare) in alarm.tares.entries() {
            recorder.tared(channel, tare - recorder.tare(channel));
        }
        recorder.start_campaign(&plan, None, outbox.clone(), stored);
        let start = (alarm.t - MEMORY).max(0.0);
        let heading = RunHeading {
            point: 1,
            repeat: 1,
            parameters: serde_json::Map::new(),
            written: Written::default(),
        };
        recorder.open_run(heading, &[], start);
        let suspected = alarm.leaks.first().map_or(alarm.t, |leak| leak.start_s);
        let split = (suspected - UNSEEN).max(start + 10.0).min(alarm.t);
        recorder.record("baseline".to_owned(), start, split - start);
        recorder.record("alarm".to_owned(), split, alarm.t - split);
        alarm
            .before
            .iter()
            .filter(|event| event.t().is_some_and(|t| t >= start))
            .for_each(|event| recorder.take(event.clone()));
        recorder.warn(alarm.t, "leak watch", &alarm.text);
        recorder.end_run(alarm.t, RunStatus::Completed, None);
        outbox.send(Entry::CampaignEnd(CampaignEnd {
            status: RunStatus::Completed,
            reason: None,
            safe: None,
            not_read_back: Vec::new(),
        }));
        drop((recorder, outbox));
        writer.finish()?;
        Ok(run
            .try_recv()
            .ok()
            .map(|(store::Stored::Run(id) | store::Stored::Window(id))| id))
    }
}
