//! Joins the runner to the live rig, the record and the people who steer it, a tick at a time.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use daq::{Block, ChannelId, Clock, Daq, Event, Id, Per, Response, Sample, SetpointId, Target, Trip};
use simulator::VirtualRig;
use store::RunStatus;
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::time::{MissedTickBehavior, interval};

use super::decisions::Decisions;
use super::frame::Frame;
use super::manual::ManualRun;
use super::recorder::Recorder;
use super::remote::Control;
use super::reporter::Reporter;
use super::simulation::{Moment, Simulation};
use super::{Campaign, Progress, Question, live_slugs};
use crate::execution::runner::{Order, Runner};
use crate::execution::sleep::SleepWatch;

pub(super) const TICK: Duration = Duration::from_millis(50);
/// Seconds for the streams' clock fits to converge before the first step.
const WARM_UP: f64 = 1.0;

type Ending = (RunStatus, Option<String>);

/// The rig is safe, or being made so, and the plan waits.
struct Hold {
    not_before: f64,
    fails_at: f64,
    cause: String,
}

pub(super) struct Engine<'a> {
    campaign: &'a Campaign<'a>,
    /// In a rehearsal.
    simulation: Option<(Arc<dyn Simulation>, VirtualRig)>,
    clock: Clock,
    events: UnboundedReceiver<Event>,
    pub(super) recorder: Recorder<'a>,
    pub(super) reporter: Reporter<'a>,
    decisions: Decisions,
    hold: Option<Hold>,
    /// After a trip: whether the rig has been read back safe yet.
    made_safe: Option<bool>,
    paused_since: Option<f64>,
    /// The typed channel that is being asked for, and where the answer will come from.
    asking: Option<(Option<ChannelId>, mpsc::Receiver<f64>)>,
    latest: Vec<Option<Sample>>,
    /// What each setpoint has been set to since the rig was last made safe, and each output's last value.
    targets: Per<SetpointId, Option<Target>>,
    outputs: Vec<Option<f64>>,
    manual: Option<ManualRun>,
    frame: Frame,
    /// With no daemon, a frame holds only this channel, in which slugs are counted.
    slug_channel: Option<usize>,
    sleep: SleepWatch,
}

impl<'a> Engine<'a> {
    pub(super) fn new(
        campaign: &'a Campaign<'a>,
        simulation: Option<(Arc<dyn Simulation>, VirtualRig)>,
        clock: Clock,
        events: UnboundedReceiver<Event>,
        recorder: Recorder<'a>,
        reporter: Reporter<'a>,
        decisions: Decisions,
    ) -> Self {
        let latest = vec![None; campaign.plan.rig.sensors.len()];
        Self {
            campaign,
            simulation,
            clock,
            events,
            recorder,
            reporter,
            decisions,
            hold: None,
            made_safe: None,
            paused_since: None,
            asking: None,
            latest,
            targets: Per::defaults(&campaign.plan.rig),
            outputs: vec![None; campaign.plan.rig.outputs.len()],
            manual: None,
            frame: Frame::default(),
            slug_channel: live_slugs::channel(campaign.plan).map(Id::index),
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

    pub(super) async fn follow(&mut self, daq: &Daq, runner: &mut Runner<'_>) -> Ending {
        let now = self.clock.now();
        self.hold =
            Some(Hold { not_before: now + WARM_UP, fails_at: now + self.patience(), cause: "an interlock".to_owned() });
        let mut ticks = interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        let mut count = 0u64;
        loop {
            ticks.tick().await;
            if let Err(ending) = self.tick(daq, runner) {
                return ending;
            }
            count += 1;
            if count.is_multiple_of(5) {
                let readings = self.latest.iter_mut().filter_map(Option::take).collect();
                self.tell(Progress::Readings(readings));
                let now = self.paused_since.unwrap_or(self.clock.now());
                self.frame.step = runner.waiting(now).filter(|_| self.hold.is_none());
                self.send_frame();
                self.tell(Progress::Done(runner.progress(now)));
            }
            let on_a_person = self.campaign.plan.is_idle() || self.paused_since.is_some() || self.asking.is_some();
            self.keep_pace(on_a_person && (self.hold.is_none() || self.made_safe.is_some()));
        }
    }

    fn send_frame(&mut self) {
        let rig = &self.campaign.plan.rig;
        let held = |id: SetpointId| match self.targets[id] {
            Some(Target::Hold(value)) => Some((rig[id].channel()?, value)),
            _ => None,
        };
        (self.frame.t, self.frame.targets) = (self.clock.now(), rig.ids().filter_map(held).collect());
        let frame = Arc::new(std::mem::take(&mut self.frame));
        self.tell(Progress::Frame(frame));
    }

    fn tick(&mut self, daq: &Daq, runner: &mut Runner<'_>) -> Result<(), Ending> {
        let now = self.clock.now();
        let slept = self.sleep.slept().filter(|_| self.simulation.is_none());
        self.take_events(Some(runner))?;
        if let Some(seconds) = slept {
            let text = format!("the computer slept for {seconds:.0} s, in which the rig was not watched or recorded");
            self.recorder.log(now, "fault", text.clone());
            return Err(failed(text));
        }
        if !daq.is_supervised() {
            return Err(failed("an internal error in flowloop has stopped the interlocks".to_owned()));
        }
        if let Some(warning) = self.recorder.outbox().take_warning() {
            self.reporter.fault(&warning);
            self.recorder.log(now, "note", warning);
        }
        self.take_answer(daq, runner, now)?;
        self.take_controls(daq, runner, now);
        self.decisions.take().for_each(|decision| runner.decided(decision));
        if let Some(failure) = self.recorder.outbox().failure() {
            return Err(failed(format!("the samples cannot be stored: {failure}")));
        }
        if self.manual.as_ref().is_some_and(|manual| manual.is_over(now)) {
            self.end_manual_run(now, RunStatus::Completed, None);
        }
        if now > self.campaign.time_allowed {
            return Err((RunStatus::Aborted, Some("its end time has come".to_owned())));
        }
        match &self.hold {
            Some(hold) if self.made_safe != Some(false) && now >= hold.not_before && daq.is_clear() => {
                (self.hold, self.made_safe) = (None, None);
                daq.release();
                self.tell(Progress::Ready);
            }
            Some(hold) if now > hold.fails_at && self.made_safe != Some(false) => {
                return Err(failed(format!("it did not clear in time: {}", hold.cause)));
            }
            _ => {}
        }
        let waiting = self.hold.is_some() || self.paused_since.is_some() || self.campaign.plan.is_idle();
        let orders = if waiting { runner.orders() } else { runner.advance(now) };
        orders.into_iter().try_for_each(|order| self.obey(daq, order, now))
    }

    /// Shows that this thread works, and lets a simulation keep its pace.
    pub(super) fn keep_pace(&self, on_a_person: bool) {
        let (remote, waits_for_a_person) = (&self.campaign.remote, on_a_person && self.campaign.attended);
        remote.beat();
        if let Some((simulation, _)) = &self.simulation {
            simulation.tick(Moment {
                now: self.clock.now(),
                waits_for_a_person,
                outbox: self.recorder.outbox(),
                remote,
            });
        }
    }

    /// Files all that the rig has reported. Gives the campaign's end if some of it calls for that.
    pub(super) fn take_events(&mut self, mut runner: Option<&mut Runner<'_>>) -> Result<(), Ending> {
        let mut outcome = Ok(());
        while let Ok(event) = self.events.try_recv() {
            match &event {
                Event::Sample(sample) => {
                    runner.iter_mut().for_each(|runner| runner.observe(sample));
                    self.latest[sample.channel] = Some(*sample);
                }
                Event::Applied { setpoint } => runner.iter_mut().for_each(|runner| runner.applied(Id::at(*setpoint))),
                Event::Tripped(trip) => outcome = outcome.and(self.tripped(trip, runner.as_deref_mut())),
                Event::OutputChanged { t, text } => self.output_changed(*t, text, runner.as_deref_mut()),
                Event::OutputsChecked => runner.iter_mut().for_each(|runner| runner.outputs_checked()),
                Event::Interlocks(states) => self.note_cleared(states),
                Event::Held(unconfirmed) => {
                    self.made_safe = self.made_safe.and(Some(true));
                    outcome = outcome.and(unconfirmed.first().map_or(Ok(()), |output| Err(failed(output.to_string()))));
                }
                Event::Switched { output, on } => self.tell(Progress::Switched(*output, *on)),
                Event::Notice { text, .. } => self.tell(Progress::Step(text.clone())),
                Event::Command { output, value, .. } => self.outputs[*output] = Some(*value),
                Event::Warning { t, text } if self.campaign.plan.is_idle() => {
                    self.recorder.warn(*t, text, text);
                    self.reporter.fault(text);
                }
                Event::Warning { t, text } if self.recorder.warn(*t, text, text) => {
                    self.tell(Progress::Warning(text.clone()))
                }
                Event::Standing { t, subject, text } => {
                    self.recorder.warn_in_every_run(subject, text.clone());
                    if let Some(text) = text.clone().filter(|text| self.recorder.warn(*t, subject, text)) {
                        self.tell(Progress::Warning(text));
                    }
                }
                Event::Fault { text, .. } => outcome = outcome.and(Err(failed(text.clone()))),
                _ => {}
            }
            let is_counted = matches!(event, Event::Sample(Sample { channel, .. }) | Event::Block(Block { channel, .. }) if Some(channel) == self.slug_channel);
            if self.campaign.attended || is_counted {
                self.frame.take(&event, |channel| self.recorder.tare(channel));
            }
            self.recorder.take(event);
        }
        self.recorder.flush();
        if runner.is_none() {
            self.send_frame();
        }
        outcome
    }

    fn tripped(&mut self, trip: &Trip, runner: Option<&mut Runner<'_>>) -> Result<(), Ending> {
        let (interlock, idle) = (&self.campaign.plan.rig.interlocks[trip.interlock], self.campaign.plan.is_idle());
        let cause = format!("interlock {}", trip.cause);
        let has_open_run = !idle && runner.is_some() && self.hold.is_none() && self.recorder.has_open_run();
        self.reporter.trip(trip, has_open_run);
        if interlock.response == Response::Warn {
            if self.recorder.warn(trip.t, &interlock.name, &cause) {
                self.recorder.log(trip.t, "trip", trip.cause.clone());
            }
            self.recorder.warn_in_every_run(&interlock.name, Some(cause));
            return Ok(());
        }
        self.recorder.log(trip.t, "trip", trip.cause.clone());
        if interlock.response == Response::Shutdown && !idle {
            return Err(failed(cause));
        }
        let hold = Hold { not_before: trip.t, fails_at: trip.t + interlock.timeout, cause };
        self.begin_hold(
            hold,
            &format!("wait for {} to clear", interlock.name),
            interlock.response == Response::Pause,
            runner,
        );
        Ok(())
    }

    fn note_cleared(&mut self, states: &[&str]) {
        let cleared = self.campaign.plan.rig.interlocks.iter().zip(states).filter(|(_, state)| **state != "tripped");
        cleared.for_each(|(interlock, _)| self.recorder.warn_in_every_run(&interlock.name, None));
    }

    /// The run fails as it would by an interlock, so the plan says whether it is tried again.
    fn output_changed(&mut self, t: f64, text: &str, runner: Option<&mut Runner<'_>>) {
        let cause = format!("an output changed by itself: {text}");
        self.recorder.log(t, "fault", cause.clone());
        // A run that fails by it tells people itself.
        if runner.is_none() || self.hold.is_some() || !self.recorder.has_open_run() || self.manual.is_some() {
            self.reporter.fault(&cause);
        }
        let hold = Hold { not_before: t, fails_at: t + self.patience(), cause };
        self.begin_hold(hold, "wait for the rig to be safe", false, runner);
    }

    /// The rig is being made safe. With `repeat`, the first time costs the plan no retry.
    fn begin_hold(&mut self, mut hold: Hold, step: &str, repeat: bool, runner: Option<&mut Runner<'_>>) {
        // With no runner the campaign is ending. A second cause, while the first is being dealt with, is no second failure.
        let Some(runner) = runner.filter(|_| self.made_safe.is_none()) else { return };
        self.forget_targets();
        if self.campaign.plan.is_idle() {
            hold.fails_at = f64::INFINITY;
            self.end_manual_run(self.clock.now(), RunStatus::Failed, Some(hold.cause.clone()));
        } else if self.hold.is_none() {
            runner.tripped(hold.cause.clone(), repeat, hold.not_before);
        }
        self.tell(Progress::Held);
        self.tell(Progress::Step(step.to_owned()));
        (self.hold, self.made_safe, self.asking) = (Some(hold), Some(false), None);
    }

    fn take_controls(&mut self, daq: &Daq, runner: &mut Runner<'_>, now: f64) {
        for control in self.campaign.remote.take() {
            match control {
                Control::Skip => runner.skip(now),
                Control::Note(text) => self.recorder.log(now, "note", text),
                Control::Set(..) | Control::Record(_) if !self.campaign.plan.is_idle() || self.hold.is_some() => {}
                Control::Set(setpoint, target) => {
                    let own = &self.campaign.plan.rig[setpoint];
                    self.recorder.log(now, "step", format!("set {} to {} by hand", own.name, own.show_target(target)));
                    self.aim(daq, setpoint, target);
                }
                Control::Record(start) => {
                    daq.run_started(now);
                    self.manual = ManualRun::start(start, &mut self.recorder, &self.targets, &self.outputs, now);
                }
                Control::EndRecord => self.manual.iter_mut().for_each(|own| own.end_early(&mut self.recorder, now)),
            }
        }
        match (self.campaign.remote.is_paused(), self.paused_since) {
            (true, None) => self.recorder.log(*self.paused_since.insert(now), "note", "paused".to_owned()),
            (false, Some(since)) => {
                self.recorder.log(now, "note", "resumed".to_owned());
                self.paused_since = None;
                runner.resume(now - since);
            }
            _ => {}
        }
    }

    fn take_answer(&mut self, daq: &Daq, runner: &mut Runner<'_>, t: f64) -> Result<(), Ending> {
        let Some((channel, answers)) = self.asking.take() else { return Ok(()) };
        match (answers.try_recv(), channel) {
            (Ok(value), _) => {
                if let Some(channel) = channel {
                    let sample = Sample::exact(channel.index(), t, value);
                    daq.typed(sample);
                    runner.observe(&sample);
                    self.recorder.take(Event::Sample(sample));
                }
                runner.answered();
            }
            (Err(mpsc::TryRecvError::Empty), _) => self.asking = Some((channel, answers)),
            (_, Some(channel)) => {
                return Err(failed(format!(
                    "there is nobody to type {}; give it with --answer",
                    self.campaign.plan.rig[channel].name
                )));
            }
            (_, None) => return Err(failed("there is nobody to answer the prompt".to_owned())),
        }
        Ok(())
    }

    fn ask(&mut self, channel: Option<ChannelId>, text: String) {
        let (plan, (reply, answers)) = (self.campaign.plan, mpsc::channel());
        let given = plan.answers.iter().rfind(|(answered, _)| Some(*answered) == channel).map(|(_, value)| *value);
        // A lone rehearsal has nobody to wait for, so the virtual rig answers.
        let stand_in = self
            .simulation
            .as_ref()
            .filter(|_| !self.campaign.attended)
            .map(|(_, rig)| channel.map_or(0.0, |channel| rig.true_value(channel.index())));
        match given.or(stand_in) {
            Some(value) => reply.send(value).unwrap_or(()),
            None => self.tell(Progress::Ask(Question {
                text,
                channel: channel.map(|channel| plan.rig[channel].clone()),
                reply,
            })),
        }
        self.asking = Some((channel, answers));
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
        self.targets[setpoint] = Some(target);
        daq.aim(setpoint, target);
        self.recorder.aimed(setpoint, target, self.clock.now());
    }

    /// The rig is being made safe.
    pub(super) fn forget_targets(&mut self) {
        let rig = &self.campaign.plan.rig;
        self.targets = Per::defaults(rig);
        rig.ids().for_each(|setpoint| self.recorder.aimed(setpoint, Target::Off, self.clock.now()));
    }

    fn obey(&mut self, daq: &Daq, order: Order, now: f64) -> Result<(), Ending> {
        match order {
            Order::Set { setpoint, target } => self.aim(daq, setpoint, target),
            Order::CheckOutputs => daq.check_outputs(),
            Order::Tare { channel, by } => {
                daq.tare(channel.index(), by);
                self.recorder.tared(channel.index(), by);
            }
            Order::Ask(channel, text) => self.ask(channel, text),
            Order::Switch(switching) => daq.switch(switching),
            Order::Judge(sampled) => {
                let min_height = live_slugs::min_height(self.campaign.plan, sampled.enough.channel);
                self.decisions.judge(sampled, min_height);
            }
            Order::Choose(pass) => {
                let passes = self.campaign.plan.search.as_ref().map_or(0..0, |search| search.passes_with(pass));
                let rehearsal = self.simulation.as_ref().map(|_| self.campaign.remote.clone());
                self.tell(Progress::Step("choose the next value from the results so far".to_owned()));
                self.decisions.choose(pass, passes, self.recorder.outbox().clone(), rehearsal);
            }
            Order::StartRun { pass, point } => {
                let plan = self.campaign.plan;
                plan.search
                    .iter()
                    .for_each(|_| self.tell(Progress::Chosen(pass + 1, plan.points[point].label.clone())));
                daq.run_started(now);
                self.recorder.start_run(pass, point, now);
                self.recorder.starts_with(&self.targets, &self.outputs, now);
                self.tell(Progress::Run(pass + 1));
            }
            Order::EndRun(status, reason) => {
                self.asking = None;
                if status == RunStatus::Completed {
                    self.decisions.run_completed();
                }
                self.tell(Progress::RunEnded(status, reason.clone()));
                self.end_run(now, status, reason);
            }
            Order::Record { name, duration } => self.recorder.record(name, now, duration),
            Order::EndRecord { name, during } => self.recorder.record(name, during.start, during.end - during.start),
            Order::Warn(text) if self.recorder.warn(now, &text, &text) => self.tell(Progress::Warning(text)),
            Order::Warn(_) => {}
            Order::Log { kind, text } => {
                if kind == "step" {
                    self.tell(Progress::Step(text.clone()));
                }
                self.recorder.log(now, kind, text);
            }
            Order::Finish(status, reason) => return Err((status, reason)),
        }
        Ok(())
    }
}

fn failed(reason: String) -> Ending {
    (RunStatus::Failed, Some(reason))
}
