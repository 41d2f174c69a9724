//! A run that is recorded while the rig is worked by hand. It starts and ends without moving the rig.

use std::sync::{Arc, mpsc};

use plan::{Action, Plan, TAIL};
use records::RunStatus;
use rig::{OutputId, Per, Rig, SetpointId, Target};
use serde_json::Map;
use store::{Entry, Outbox};

use super::recorder::{Recorder, RunHeading};

/// All that the rig's thread needs to start one without waiting for the disk.
pub(crate) struct ManualStart {
    /// It has one record step.
    pub(crate) plan: Arc<Plan>,
    pub(crate) outbox: Outbox,
    pub(crate) stored: mpsc::Sender<i64>,
}

pub(super) struct ManualRun {
    window: String,
    start: f64,
    end: f64,
}

impl ManualRun {
    /// Its parameters are the setpoints that have been set. `outputs` has each output's last value.
    pub(super) fn start(
        ManualStart { plan, outbox, stored }: ManualStart,
        recorder: &mut Recorder<'_>,
        targets: &Per<SetpointId, Option<Target>>,
        outputs: &Per<OutputId, Option<f64>>,
        now: f64,
    ) -> Option<Self> {
        let (rig, step): (&Rig, _) = (&plan.rig, plan.points.first()?.steps.first()?);
        let Action::Record { name: window, .. } = &step.action else { return None };
        let set = || rig.ids::<SetpointId>().filter_map(|id| Some((&rig[id], targets[id]?)));
        let parameters: Map<_, _> = set().map(|(own, target)| (own.name.clone(), target.value().into())).collect();
        let label: Vec<String> =
            set().map(|(own, target)| format!("{} {}", own.name, own.show_target(target))).collect();
        recorder.start_campaign(&plan, None, outbox, stored);
        recorder.open_run(RunHeading { point: 1, repeat: 1, parameters, label: label.join(", ") }, &[], now);
        recorder.starts_with(targets, outputs, now);
        for (output, value) in outputs.entries().filter_map(|(output, value)| Some((output, (*value)?))) {
            recorder.take(daq::Event::Command { output, t: now, value });
        }
        let length = step.action.duration().most;
        recorder.log(now, "step", "record by hand".to_owned());
        recorder.record(window.clone(), now, length);
        Some(Self { window: window.clone(), start: now, end: now + length })
    }

    pub(super) fn end_early(&mut self, recorder: &mut Recorder<'_>, now: f64) {
        self.end = self.end.min(now);
        recorder.record(self.window.clone(), self.start, self.end - self.start);
    }

    /// Whether its last samples have had time to arrive.
    pub(super) fn is_over(&self, now: f64) -> bool {
        now >= self.end + TAIL
    }

    /// Follows the end of its run. The rig goes on as it is, so nothing is said of whether that is safe.
    pub(super) fn close(self, recorder: &mut Recorder<'_>, status: RunStatus, reason: Option<String>) {
        recorder.outbox().send(Entry::CampaignEnd { status, reason, safe: None });
        recorder.close();
    }
}
