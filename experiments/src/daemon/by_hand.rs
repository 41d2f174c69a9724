//! The rig between two jobs: people set its setpoints, and may record a run that starts and ends without moving it.

use daq::{Daq, Event, SafeState, Trip};
use plan::{Action, TAIL};
use records::{RunStatus, Written};
use rig::{SetpointId, Target};
use store::CampaignEnd;
use store::Entry;

use crate::ending::{Ending, RunFailure};
use crate::owner::remote::{Control, ManualStart};
use crate::session::recorder::RunHeading;
use crate::session::{Bench, Conductor, Hold, LeftBy, Linger, Progress};

/// The window of a run that is being recorded.
struct OpenRecord {
    window: String,
    start: f64,
    end: f64,
}

#[derive(Default)]
pub(super) struct ByHand {
    record: Option<OpenRecord>,
}

fn set(bench: &mut Bench<'_>, daq: &Daq, setpoint: SetpointId, target: Target, now: f64) {
    let rig = bench.session.rig;
    let described = &rig[setpoint];
    let words = format!(
        "{} to {} by hand",
        described.name,
        described.show_target(target)
    );
    // The pause may have come since the daemon took the command.
    if bench.is_paused && target != described.rest(rig) {
        return bench.tell(Progress::Warning(format!(
            "the rig was paused, so flowloop did not set {words}"
        )));
    }
    bench.recorder.log(now, "step", format!("set {words}"));
    bench.was_touched = true;
    bench.aim(daq, setpoint, target);
}

/// The run's parameters are the setpoints that have been set.
fn start_record(bench: &mut Bench<'_>, start: ManualStart, now: f64) -> Option<OpenRecord> {
    let ManualStart {
        plan,
        outbox,
        stored,
    } = start;
    let step = plan.points.first()?.steps.first()?;
    let Action::Record { name: window, .. } = &step.action else {
        return None;
    };
    let mut heading = RunHeading {
        point: 1,
        repeat: 1,
        parameters: serde_json::Map::new(),
        written: Written::default(),
    };
    for (setpoint, target) in plan.rig.setpoints.iter().zip(&bench.targets) {
        if let Some(target) = target {
            heading
                .parameters
                .insert(setpoint.name.clone(), target.value().into());
            heading
                .written
                .0
                .push((setpoint.name.clone(), setpoint.show_target(*target)));
        }
    }
    let recorder = &mut bench.recorder;
    for (output, value) in recorder.manual_settings() {
        heading.parameters.insert(output.name.clone(), value.into());
        heading
            .written
            .0
            .push((output.name.clone(), output.scale.show(value)));
    }
    recorder.start_campaign(&plan, None, outbox, stored);
    recorder.open_run(heading, &[], now);
    recorder.starts_with(&bench.targets, &bench.outputs, now);
    for (output, value) in bench.outputs.entries() {
        if let Some(value) = *value {
            recorder.take(Event::Command {
                output,
                t: now,
                value,
            });
        }
    }
    let length = step.action.duration().most;
    recorder.log(now, "step", "record by hand".to_owned());
    recorder.record(window.clone(), now, length);
    Some(OpenRecord {
        window: window.clone(),
        start: now,
        end: now + length,
    })
}

impl ByHand {
    /// The rig goes on as it is, so nothing is said of whether that is safe.
    fn end_record(&mut self, bench: &mut Bench<'_>, status: RunStatus, reason: Option<String>) {
        if self.record.take().is_some() {
            bench.end_run(bench.clock.now(), status, reason.clone());
            bench
                .recorder
                .outbox()
                .send(Entry::CampaignEnd(CampaignEnd {
                    status,
                    reason,
                    safe: None,
                    not_read_back: Vec::new(),
                }));
            bench.recorder.close();
        }
    }
}

impl Conductor for ByHand {
    /// With no campaign to keep it, people are told.
    fn warned(&mut self, bench: &mut Bench<'_>, t: f64, text: &str) {
        bench.recorder.warn(t, text, text);
        bench.reporter.fault(text);
    }

    /// A latched rig is still watched.
    fn latched(&mut self, _: &Trip) -> Result<(), RunFailure> {
        Ok(())
    }

    fn interrupted(&mut self, bench: &mut Bench<'_>, hold: &mut Hold, _: bool) {
        hold.fails_at = f64::INFINITY;
        self.end_record(bench, RunStatus::Failed, Some(hold.cause.clone()));
    }

    fn control(&mut self, bench: &mut Bench<'_>, daq: &Daq, control: Control, now: f64) {
        match control {
            Control::Set(setpoint, target) if bench.is_free() => {
                set(bench, daq, setpoint, target, now)
            }
            Control::Give(channel, value) => _ = bench.give(daq, channel, value, now),
            Control::Record(start) if bench.is_free() => {
                daq.run_started(now);
                self.record = start_record(bench, start, now);
            }
            Control::EndRecord => {
                if let Some(record) = &mut self.record {
                    record.end = record.end.min(now);
                    bench.recorder.record(
                        record.window.clone(),
                        record.start,
                        record.end - record.start,
                    );
                }
            }
            _ => {}
        }
    }

    fn act(&mut self, bench: &mut Bench<'_>, daq: &Daq, now: f64) -> Result<(), Ending> {
        // The last samples must have had time to arrive.
        if self
            .record
            .as_ref()
            .is_some_and(|record| now >= record.end + TAIL)
        {
            self.end_record(bench, RunStatus::Completed, None);
            daq.run_ended();
        }
        Ok(())
    }

    fn waits_for_a_person(&self) -> bool {
        true
    }

    fn left_by(&self) -> Option<LeftBy> {
        self.record.is_none().then_some(LeftBy::Hand)
    }

    fn ended(&mut self, _: &mut Bench<'_>, ending: &Ending, _: &SafeState) -> Linger {
        if ending.status() == RunStatus::Failed {
            Linger::BeforeRetry
        } else {
            Linger::No
        }
    }
}
