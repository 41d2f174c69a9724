//! Joins the runner to the live rig, the record and the people who steer it, a tick at a time.

use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use daq::{Clock, Daq, Event, Quality, Response, Sample, Trip};
use simulator::VirtualRig;
use store::RunStatus;
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::time::{MissedTickBehavior, interval};

use super::frame::Frame;
use super::recorder::Recorder;
use super::remote::Control;
use super::{Campaign, Progress, Question};
use crate::runner::{Order, Runner};

pub(super) const TICK: Duration = Duration::from_millis(50);
/// Seconds for the streams' timing to find its feet before the first step.
const WARM_UP: f64 = 1.0;

type Ending = (RunStatus, Option<String>);

/// The rig is safe, or being made so, and the plan waits.
struct Hold {
    /// Not before the first time, and the campaign fails at the second.
    wait: [f64; 2],
    cause: String,
}

pub(super) struct Engine<'a> {
    campaign: &'a Campaign<'a>,
    /// In a rehearsal.
    virtual_rig: Option<VirtualRig>,
    clock: Clock,
    events: UnboundedReceiver<Event>,
    pub(super) recorder: Recorder<'a>,
    progress: mpsc::Sender<Progress>,
    hold: Option<Hold>,
    /// After a trip: whether the rig has been read back safe yet.
    made_safe: Option<bool>,
    paused_since: Option<f64>,
    /// The typed channel that is being asked for, and where the answer will come from.
    asking: Option<(Option<usize>, mpsc::Receiver<f64>)>,
    latest: Vec<Option<Sample>>,
    frame: Frame,
    /// A rehearsal's last tick, in virtual and in real time.
    paced: (f64, Instant),
}

impl<'a> Engine<'a> {
    pub(super) fn new(
        campaign: &'a Campaign<'a>,
        virtual_rig: Option<VirtualRig>,
        clock: Clock,
        events: UnboundedReceiver<Event>,
        recorder: Recorder<'a>,
        progress: mpsc::Sender<Progress>,
    ) -> Self {
        let (latest, paced) = (vec![None; campaign.plan.rig.sensors.len()], (0.0, Instant::now()));
        Self {
            campaign,
            virtual_rig,
            clock,
            events,
            recorder,
            progress,
            hold: None,
            made_safe: None,
            paused_since: None,
            asking: None,
            latest,
            frame: Frame::default(),
            paced,
        }
    }

    pub(super) fn tell(&self, progress: Progress) {
        // The campaign goes on whether or not anyone watches.
        drop(self.progress.send(progress));
    }

    pub(super) async fn follow(&mut self, daq: &Daq, runner: &mut Runner<'_>) -> Ending {
        let now = self.clock.now();
        let patience = self.campaign.plan.rig.interlocks.iter().map(|interlock| interlock.timeout).fold(60.0, f64::max);
        self.hold = Some(Hold { wait: [now + WARM_UP, now + patience], cause: "an interlock".to_owned() });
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
        if self.campaign.attended {
            self.frame.t = self.clock.now();
            let frame = Arc::new(std::mem::take(&mut self.frame));
            self.tell(Progress::Frame(frame));
        }
    }

    fn tick(&mut self, daq: &Daq, runner: &mut Runner<'_>) -> Result<(), Ending> {
        let now = self.clock.now();
        self.take_events(Some(runner))?;
        self.take_answer(runner, now)?;
        self.take_controls(daq, runner, now);
        if let Some(failure) = self.recorder.outbox().failure() {
            return Err(failed(format!("the samples cannot be stored: {failure}")));
        }
        if now > self.campaign.time_allowed {
            return Err((RunStatus::Aborted, Some("the time by which it had to end has come".to_owned())));
        }
        match &self.hold {
            Some(hold) if self.made_safe != Some(false) && now >= hold.wait[0] && daq.is_clear() => {
                (self.hold, self.made_safe) = (None, None);
                daq.release();
                self.tell(Progress::Ready);
            }
            Some(hold) if now > hold.wait[1] => {
                return Err(failed(format!("it did not clear in time: {}", hold.cause)));
            }
            _ => {}
        }
        let waiting = self.hold.is_some() || self.paused_since.is_some() || self.campaign.plan.is_idle();
        let orders = if waiting { runner.orders() } else { runner.advance(now) };
        orders.into_iter().try_for_each(|order| self.obey(daq, order, now))
    }

    /// Keeps a rehearsal to its speed and behind the disk, since virtual time stands still while this
    /// thread sleeps. While it waits on a person, it runs in real time.
    pub(super) fn keep_pace(&mut self, on_a_person: bool) {
        let Some(rehearsal) = self.campaign.rehearsal else { return };
        self.recorder.outbox().wait_for_room();
        let speed =
            if on_a_person && self.campaign.attended { Some(rehearsal.speed.unwrap_or(1.0)) } else { rehearsal.speed };
        let (now, (then, before)) = (self.clock.now(), self.paced);
        let due = speed.map_or(before, |speed| before + Duration::from_secs_f64((now - then) / speed));
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        // A little lateness is made up for, but a stall is not.
        self.paced = (now, if due.elapsed() < TICK && speed.is_some() { due } else { Instant::now() });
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
                Event::Applied { setpoint } => runner.iter_mut().for_each(|runner| runner.applied(*setpoint)),
                Event::Tripped(trip) => outcome = outcome.and(self.tripped(trip, runner.as_deref_mut())),
                Event::Held(unconfirmed) => {
                    self.made_safe = Some(true);
                    outcome = outcome.and(unconfirmed.first().map_or(Ok(()), |output| Err(failed(output.to_string()))));
                }
                Event::Switched { output, on } => self.tell(Progress::Switched(*output, *on)),
                Event::Notice { text, .. } => self.tell(Progress::Step(text.clone())),
                Event::Warning { text, .. } => self.tell(Progress::Warning(text.clone())),
                Event::Fault { text, .. } => outcome = outcome.and(Err(failed(text.clone()))),
                _ => {}
            }
            if self.campaign.attended {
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
        self.tell(Progress::Tripped(trip.clone()));
        match interlock.response {
            Response::Warn => self.recorder.log(trip.t, "warning", cause),
            Response::Shutdown if !idle => return Err(failed(cause)),
            // A second trip, while the first is being dealt with, is no second failure.
            _ if self.made_safe.is_some() => {}
            response => {
                if let Some(runner) = runner.filter(|_| self.hold.is_none() && !idle) {
                    runner.tripped(cause.clone(), response == Response::Pause, trip.t);
                }
                self.tell(Progress::Step(format!("wait for {} to clear", interlock.name)));
                self.made_safe = Some(false);
                let latest = if idle { f64::INFINITY } else { trip.t + interlock.timeout };
                (self.hold, self.asking) = (Some(Hold { wait: [trip.t, latest], cause }), None);
            }
        }
        Ok(())
    }

    fn take_controls(&mut self, daq: &Daq, runner: &mut Runner<'_>, now: f64) {
        for control in self.campaign.remote.take() {
            match control {
                Control::Skip => runner.skip(now),
                Control::Note(text) => self.recorder.log(now, "note", text),
                Control::Set(setpoint, value) if self.campaign.plan.is_idle() && self.hold.is_none() => {
                    daq.set(setpoint, value)
                }
                Control::Set(..) => {}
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

    fn take_answer(&mut self, runner: &mut Runner<'_>, t: f64) -> Result<(), Ending> {
        let Some((channel, answers)) = self.asking.take() else { return Ok(()) };
        match (answers.try_recv(), channel) {
            (Ok(value), _) => {
                channel.into_iter().for_each(|channel| {
                    self.recorder.take(Event::Sample(Sample { channel, t, raw: None, value, quality: Quality::Good }))
                });
                runner.answered();
            }
            (Err(mpsc::TryRecvError::Empty), _) => self.asking = Some((channel, answers)),
            (_, Some(channel)) => {
                return Err(failed(format!(
                    "there is nobody to type {}; give it with --answer",
                    self.campaign.plan.rig.layout.channels[channel].name
                )));
            }
            (_, None) => return Err(failed("there is nobody to answer the prompt".to_owned())),
        }
        Ok(())
    }

    fn ask(&mut self, channel: Option<usize>, text: String) {
        let (plan, (reply, answers)) = (self.campaign.plan, mpsc::channel());
        let given = plan.answers.iter().rfind(|(answered, _)| Some(*answered) == channel).map(|(_, value)| *value);
        // A lone rehearsal has nobody to wait for, so the virtual rig answers.
        let stand_in = self
            .virtual_rig
            .as_ref()
            .filter(|_| !self.campaign.attended)
            .map(|rig| channel.map_or(0.0, |channel| rig.true_value(channel)));
        match given.or(stand_in) {
            Some(value) => reply.send(value).unwrap_or(()),
            None => self.tell(Progress::Ask(Question {
                text,
                channel: channel.map(|channel| plan.rig.layout.channels[channel].clone()),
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

    fn obey(&mut self, daq: &Daq, order: Order, now: f64) -> Result<(), Ending> {
        match order {
            Order::Set { setpoint, value } => daq.set(setpoint, value),
            Order::Tare { channel, by } => {
                daq.tare(channel, by);
                self.recorder.tared(channel, by);
            }
            Order::Ask(channel, text) => self.ask(channel, text),
            Order::StartRun(pass) => {
                self.recorder.start_run(pass, now);
                self.tell(Progress::Run(pass + 1));
            }
            Order::EndRun(status, reason) => {
                self.asking = None;
                self.tell(Progress::RunEnded(status, reason.clone()));
                self.end_run(now, status, reason);
            }
            Order::Record { name, duration } => self.recorder.record(name, now, duration),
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
