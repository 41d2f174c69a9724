//! Joins the runner to the live rig, the record and the people who steer it, a tick at a time.

mod events;
mod orders;
mod people;
mod reminder;

use std::sync::Arc;
use std::time::Duration;

use daq::{Clock, Daq, Event};
use people::Asking;
use records::RunStatus;
use reminder::Reminder;
use rig::{ChannelId, OutputId, Per, Sample, SetpointId, Target};
use simulator::VirtualRig;
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::time::{MissedTickBehavior, interval};

use super::decisions::Decisions;
use super::frame::Frame;
use super::manual::ManualRun;
use super::recorder::Recorder;
use super::remote::Stops;
use super::reporter::Reporter;
use super::simulation::{Moment, Simulation};
use super::{Campaign, Progress, live_slugs};
use crate::ending::{Ending, Failure};
use crate::runner::Runner;
use crate::sleep::SleepWatch;

pub(super) const TICK: Duration = Duration::from_millis(50);
/// Seconds for the streams' clock fits to converge before the first step.
const WARM_UP: f64 = 1.0;

/// Why the plan waits, and until when it may.
struct Hold {
    cause: String,
    fails_at: f64,
}

/// Whether the plan may move the rig.
enum State {
    /// The rig is safe. The interlocks have not all been clear yet, or the time has not come.
    WarmingUp {
        until: f64,
        hold: Hold,
    },
    Free,
    /// With the emergency stops that had come when this began.
    MakingSafe(Hold, Stops),
    HeldSafe(Hold),
    /// The campaign is over, and only the record and the interlocks go on.
    Ended,
}

pub(super) struct Engine<'a> {
    campaign: &'a Campaign<'a>,
    /// In a rehearsal.
    simulation: Option<(Arc<dyn Simulation>, VirtualRig)>,
    clock: Clock,
    events: UnboundedReceiver<Event>,
    state: State,
    early_failure: Option<Failure>,
    pub(super) runner: Runner<'a>,
    pub(super) recorder: Recorder<'a>,
    pub(super) reporter: Reporter<'a>,
    decisions: Decisions,
    asking: Option<Asking>,
    reminder: Reminder,
    latest: Per<ChannelId, Option<Sample>>,
    /// What each setpoint has been set to since the rig was last made safe, and each output's last value.
    targets: Per<SetpointId, Option<Target>>,
    outputs: Per<OutputId, Option<f64>>,
    manual: Option<ManualRun>,
    frame: Frame,
    /// With no daemon, a frame holds only this channel, in which slugs are counted.
    slug_channel: Option<ChannelId>,
    sleep: SleepWatch,
}

impl<'a> Engine<'a> {
    pub(super) fn new(
        runner: Runner<'a>,
        simulation: Option<(Arc<dyn Simulation>, VirtualRig)>,
        clock: Clock,
        events: UnboundedReceiver<Event>,
        recorder: Recorder<'a>,
        reporter: Reporter<'a>,
        decisions: Decisions,
    ) -> Self {
        let campaign = reporter.campaign;
        let rig = &campaign.plan.rig;
        Self {
            campaign,
            simulation,
            clock,
            events,
            state: State::WarmingUp {
                until: f64::INFINITY,
                hold: Hold { cause: String::new(), fails_at: f64::INFINITY },
            },
            early_failure: None,
            runner,
            recorder,
            reporter,
            decisions,
            asking: None,
            reminder: Reminder::default(),
            latest: Per::defaults(rig),
            targets: Per::defaults(rig),
            outputs: Per::defaults(rig),
            manual: None,
            frame: Frame::default(),
            slug_channel: live_slugs::channel(campaign.plan),
            sleep: SleepWatch::default(),
        }
    }

    pub(super) fn tell(&self, progress: Progress) {
        self.reporter.send(progress);
    }

    /// How long a rig that is held safe may wait for its interlocks.
    fn patience(&self) -> f64 {
        self.campaign.plan.rig.interlocks.iter().map(|interlock| interlock.timeout).fold(60.0, f64::max)
    }

    fn is_free(&self) -> bool {
        matches!(self.state, State::Free)
    }

    pub(super) async fn follow(&mut self, daq: &Daq) -> Ending {
        if let Some(failure) = self.early_failure.take() {
            return failure.into();
        }
        if matches!(self.state, State::WarmingUp { .. }) {
            let now = self.clock.now();
            let hold = Hold { cause: "an interlock".to_owned(), fails_at: now + self.patience() };
            self.state = State::WarmingUp { until: now + WARM_UP, hold };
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
            if count.is_multiple_of(5) {
                self.show_progress();
            }
            let on_a_person = self.campaign.plan.is_idle() || self.runner.is_paused() || self.asking.is_some();
            self.keep_pace(on_a_person && !matches!(self.state, State::WarmingUp { .. }));
        }
    }

    /// The rig is about to be made safe for good.
    pub(super) fn end(&mut self) {
        self.state = State::Ended;
        self.forget_targets();
        self.tell(Progress::MakingSafe);
    }

    fn show_readings(&mut self) {
        let readings: Vec<Sample> = self.latest.iter_mut().filter_map(Option::take).collect();
        if !readings.is_empty() {
            self.tell(Progress::Readings(readings));
        }
    }

    fn show_progress(&mut self) {
        self.show_readings();
        let now = self.clock.now();
        self.frame.step = if self.is_free() { self.runner.waiting(now) } else { None };
        self.send_frame();
        self.tell(Progress::Done(self.runner.progress(now)));
    }

    fn send_frame(&mut self) {
        let rig = &self.campaign.plan.rig;
        let held = |id: SetpointId| match self.targets[id] {
            Some(Target::Hold(value)) => Some((rig[id].channel()?, value)),
            _ => None,
        };
        self.frame.t = self.clock.now();
        self.frame.targets = rig.ids().filter_map(held).collect();
        let frame = Arc::new(std::mem::take(&mut self.frame));
        self.tell(Progress::Frame(frame));
    }

    fn tick(&mut self, daq: &Daq) -> Result<(), Ending> {
        let now = self.clock.now();
        let slept = if self.simulation.is_none() { self.sleep.slept() } else { None };
        self.take_events()?;
        if let Some(seconds) = slept {
            let failure = Failure::Slept(seconds);
            self.recorder.log(now, "fault", failure.to_string());
            return Err(failure.into());
        }
        if !daq.is_supervised() {
            return Err(Failure::Unsupervised.into());
        }
        if let Some(warning) = self.recorder.outbox().take_warning() {
            self.reporter.fault(&warning);
            self.recorder.log(now, "note", warning);
        }
        self.take_answer(daq, now)?;
        self.take_controls(daq, now);
        for decision in self.decisions.take() {
            self.runner.decided(decision);
        }
        if let Some(failure) = self.recorder.outbox().failure() {
            return Err(Failure::Storage(failure.to_string()).into());
        }
        if self.manual.as_ref().is_some_and(|manual| manual.is_over(now)) {
            self.end_manual_run(now, RunStatus::Completed, None);
            daq.run_ended();
        }
        if now > self.campaign.time_allowed {
            return Err(Ending::EndTimeCame);
        }
        self.free_if_clear(daq, now)?;
        self.remind(now);
        let advances = self.is_free() && !self.campaign.plan.is_idle();
        let orders = if advances { self.runner.advance(now) } else { self.runner.orders() };
        orders.into_iter().try_for_each(|order| self.obey(daq, order, now))
    }

    fn free_if_clear(&mut self, daq: &Daq, now: f64) -> Result<(), Failure> {
        let hold = match &self.state {
            State::WarmingUp { until, .. } if now < *until => return Ok(()),
            State::WarmingUp { hold, .. } | State::HeldSafe(hold) => hold,
            State::Free | State::MakingSafe(..) | State::Ended => return Ok(()),
        };
        if daq.is_clear() {
            self.state = State::Free;
            daq.release();
            self.tell(Progress::Ready);
        } else if now > hold.fails_at {
            return Err(Failure::NotCleared(hold.cause.clone()));
        }
        Ok(())
    }

    /// The rig is being made safe, and the plan waits. `step` says what for.
    fn begin_hold(&mut self, hold: Hold, step: &str) {
        self.forget_targets();
        self.tell(Progress::Held);
        self.tell(Progress::Step(step.to_owned()));
        self.state = State::MakingSafe(hold, self.campaign.remote.stops());
        self.asking = None;
    }

    /// Shows that this thread works, and lets a simulation keep its pace.
    pub(super) fn keep_pace(&self, on_a_person: bool) {
        let remote = &self.campaign.remote;
        remote.beat();
        if let Some((simulation, _)) = &self.simulation {
            simulation.tick(Moment {
                now: self.clock.now(),
                waits_for_a_person: on_a_person && self.campaign.attended,
                outbox: self.recorder.outbox(),
                remote,
            });
        }
    }

    pub(super) fn end_run(&mut self, now: f64, status: RunStatus, reason: Option<String>) {
        for warning in self.recorder.end_run(now, status, reason) {
            self.tell(Progress::Warning(warning));
        }
    }

    fn end_manual_run(&mut self, now: f64, status: RunStatus, reason: Option<String>) {
        let Some(manual) = self.manual.take() else { return };
        self.end_run(now, status, reason.clone());
        manual.close(&mut self.recorder, status, reason);
    }

    fn aim(&mut self, daq: &Daq, setpoint: SetpointId, target: Target) {
        self.campaign.remote.forget_safe_state();
        self.targets[setpoint] = Some(target);
        daq.aim(setpoint, target);
        self.recorder.aimed(setpoint, target, self.clock.now());
    }

    fn forget_targets(&mut self) {
        let rig = &self.campaign.plan.rig;
        self.targets = Per::defaults(rig);
        for setpoint in rig.ids() {
            self.recorder.aimed(setpoint, Target::Off, self.clock.now());
        }
    }
}
