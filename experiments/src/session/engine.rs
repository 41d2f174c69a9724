//! Joins a conductor to the live rig, the record and the people who steer it, a tick at a time.

use std::sync::Arc;
use std::time::Duration;

use analysis::WatchStatus;
use daq::{Daq, Event};
use rig::{ChannelId, Per, Sample, SetpointId, Target};
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::time::{MissedTickBehavior, interval};

use super::bench::{Bench, State};
use super::leak_watch::{LiveLeaks, Watched};
use super::reminder::{LeftBy, Reminder};
use super::simulation::{Moment, Simulation};
use super::{Conductor, Frame, Progress, live_slugs};
use crate::ending::{Ending, RunFailure};
use crate::owner::remote::Control;
use crate::sleep::SleepWatch;

pub(crate) const TICK: Duration = Duration::from_millis(50);
const TICKS_IN_A_FRAME: u64 = 5;
/// Seconds for the streams' clock fits to converge before the first step.
const WARM_UP: f64 = 1.0;

pub(super) struct Engine<'a> {
    pub(super) bench: Bench<'a>,
    pub(super) conductor: &'a mut dyn Conductor,
    /// In a rehearsal.
    simulation: Option<Arc<dyn Simulation>>,
    pub(super) events: UnboundedReceiver<Event>,
    pub(super) early_failure: Option<RunFailure>,
    reminder: Reminder,
    pub(super) latest: Per<ChannelId, Option<Sample>>,
    pub(super) frame: Frame,
    /// With no daemon, a frame holds only this channel, in which slugs are counted.
    pub(super) slug_channel: Option<ChannelId>,
    /// On a rig whose sensors can show a leak.
    pub(super) leaks: Option<LiveLeaks<'a>>,
    sleep: SleepWatch,
}

impl<'a> Engine<'a> {
    pub(super) fn new(
        bench: Bench<'a>,
        conductor: &'a mut dyn Conductor,
        simulation: Option<Arc<dyn Simulation>>,
        events: UnboundedReceiver<Event>,
    ) -> Self {
        let session = bench.session;
        let leaks = LiveLeaks::new(session.rig).inspect_err(|lack| {
            let status = WatchStatus::waiting(format!("it needs {lack}"));
            bench.tell(Progress::LeakWatch(Watched::new(status, session.rig)));
        });
        Self {
            leaks: leaks.ok(),
            bench,
            conductor,
            simulation,
            events,
            early_failure: None,
            reminder: Reminder::default(),
            latest: Per::defaults(session.rig),
            frame: Frame::default(),
            slug_channel: live_slugs::channel(session.rig, session.analyses()),
            sleep: SleepWatch::default(),
        }
    }

    pub(super) async fn follow(&mut self, daq: &Daq) -> Ending {
        if let Some(failure) = self.early_failure.take() {
            return failure.into();
        }
        for sample in self.bench.recall_settings(daq) {
            self.conductor.observe(&Event::Sample(sample));
        }
        if matches!(self.bench.state, State::WarmingUp { .. }) {
            let now = self.bench.clock.now();
            let hold = self.bench.hold("an interlock".to_owned(), now);
            self.bench.state = State::WarmingUp {
                until: now + WARM_UP,
                hold,
            };
        }
        let mut ticks = interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        let mut count = 0u64;
        loop {
            ticks.tick().await;
            if let Err(ending) = self.tick(daq) {
                return ending;
            }
            count += 1;
            if count.is_multiple_of(TICKS_IN_A_FRAME) {
                self.show_progress();
            }
            let on_a_person = self.bench.is_paused || self.conductor.waits_for_a_person();
            self.keep_pace(on_a_person && !matches!(self.bench.state, State::WarmingUp { .. }));
        }
    }

    /// The rig is about to be made safe for good.
    pub(super) fn end(&mut self) {
        self.bench.state = State::Ended;
        self.bench.forget_targets();
        self.bench.tell(Progress::MakingSafe);
    }

    pub(super) fn show_readings(&mut self) {
        let readings: Vec<Sample> = self.latest.iter_mut().filter_map(Option::take).collect();
        if !readings.is_empty() {
            self.bench.tell(Progress::Readings(readings));
        }
    }

    fn show_progress(&mut self) {
        self.show_readings();
        let now = self.bench.clock.now();
        self.frame.step = if self.bench.is_free() {
            self.conductor.waiting(now)
        } else {
            None
        };
        self.send_frame();
        self.bench
            .tell(Progress::Done(self.conductor.progress(now)));
    }

    pub(super) fn send_frame(&mut self) {
        let rig = self.bench.session.rig;
        let held = |id: SetpointId| match self.bench.targets[id] {
            Some(Target::Hold(value)) => Some((rig[id].channel()?, value)),
            _ => None,
        };
        self.frame.t = self.bench.clock.now();
        self.frame.targets = rig.ids().filter_map(held).collect();
        let frame = Arc::new(std::mem::take(&mut self.frame));
        self.bench.tell(Progress::Frame(frame));
    }

    fn tick(&mut self, daq: &Daq) -> Result<(), Ending> {
        let now = self.bench.clock.now();
        let slept = if self.simulation.is_none() {
            self.sleep.slept()
        } else {
            None
        };
        self.take_events()?;
        if let Some(seconds) = slept {
            let failure = RunFailure::Slept(seconds);
            self.bench.recorder.log(now, "fault", failure.to_string());
            return Err(failure.into());
        }
        if !daq.is_supervised() {
            return Err(RunFailure::Unsupervised.into());
        }
        if let Some(warning) = self.bench.recorder.outbox().take_warning() {
            self.bench.reporter.fault(&warning);
            self.bench.recorder.log(now, "note", warning);
        }
        self.take_controls(daq, now);
        if let Some(failure) = self.bench.recorder.outbox().failure() {
            return Err(RunFailure::Storage(failure.to_string()).into());
        }
        self.free_if_clear(daq, now)?;
        self.remind(now);
        if let Some(leaks) = &mut self.leaks {
            leaks.tick(&mut self.bench, daq, now);
        }
        self.conductor.act(&mut self.bench, daq, now)
    }

    fn take_controls(&mut self, daq: &Daq, now: f64) {
        let remote = self.bench.session.remote;
        let is_paused = remote.is_paused();
        if is_paused != self.bench.is_paused {
            self.bench.is_paused = is_paused;
            self.bench.recorder.log(
                now,
                "note",
                if is_paused { "paused" } else { "resumed" }.to_owned(),
            );
            self.conductor.paused(is_paused, now);
        }
        for control in remote.take() {
            match control {
                Control::Note(text) => self.bench.recorder.log(now, "note", text),
                Control::WarnInEveryRun(subject, text) => {
                    if let Some(text) = text.as_ref().filter(|_| self.bench.recorder.has_open_run())
                    {
                        self.bench.recorder.warn(now, subject, text);
                    }
                    self.bench.recorder.warn_in_every_run(
                        subject,
                        text.filter(|_| self.bench.session.plan.is_some()),
                    );
                }
                other => self.conductor.control(&mut self.bench, daq, other, now),
            }
        }
    }

    fn free_if_clear(&mut self, daq: &Daq, now: f64) -> Result<(), RunFailure> {
        let hold = match &self.bench.state {
            State::WarmingUp { until, .. } if now < *until => return Ok(()),
            State::WarmingUp { hold, .. } | State::HeldSafe(hold) => hold,
            State::Free | State::MakingSafe(..) | State::Ended => return Ok(()),
        };
        if daq.is_clear() {
            self.bench.state = State::Free;
            daq.release();
            self.bench.tell(Progress::Ready);
        } else if now > hold.fails_at {
            return Err(RunFailure::NotCleared(hold.cause.clone()));
        }
        Ok(())
    }

    /// Tells people of a rig that runs, and that only a person will stop.
    fn remind(&mut self, now: f64) {
        if std::mem::take(&mut self.bench.was_touched) {
            self.reminder.restart();
        }
        let bench = &self.bench;
        let left_by = if bench.is_paused {
            Some(LeftBy::Pause)
        } else {
            self.conductor.left_by()
        };
        let outputs = bench.session.rig.outputs.iter().zip(&bench.outputs);
        let running =
            outputs.filter(|(output, value)| value.is_some_and(|value| value != output.safe));
        if let Some(text) = self.reminder.due(
            left_by,
            running.map(|(output, _)| output.name.as_str()),
            now,
        ) {
            bench.recorder.log(now, "note", text.clone());
            bench.reporter.fault(&text);
        }
    }

    /// Shows that this thread works, and lets a simulation keep its pace.
    pub(super) fn keep_pace(&self, on_a_person: bool) {
        let session = self.bench.session;
        session.remote.beat();
        if let Some(simulation) = &self.simulation {
            simulation.tick(Moment {
                now: self.bench.clock.now(),
                waits_for_a_person: on_a_person && session.attended,
                outbox: self.bench.recorder.outbox(),
                remote: session.remote,
            });
        }
    }
}
