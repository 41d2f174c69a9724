//! Joins the runner to the live rig and the record, and makes the rig safe on every way out.

use std::panic::AssertUnwindSafe;
use std::sync::mpsc;
use std::time::Duration;

use daq::{Clock, Daq, Event, Quality, Sample, Unconfirmed};
use futures_util::FutureExt;
use simulator::VirtualRig;
use store::{Entry, RunStatus};
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::time::{MissedTickBehavior, interval, sleep};

use super::Progress;
use super::recorder::Recorder;
use crate::Plan;
use crate::runner::{Order, Runner};
use crate::signals::StopSignals;

const TICK: Duration = Duration::from_millis(50);
/// Lets the streams' timing find its feet before the first step.
const WARM_UP: Duration = Duration::from_secs(1);

pub(super) struct Ending {
    pub(super) status: RunStatus,
    pub(super) reason: Option<String>,
    pub(super) unconfirmed: Vec<Unconfirmed>,
}

pub(super) struct Engine<'a> {
    pub(super) plan: &'a Plan,
    /// In a rehearsal.
    pub(super) virtual_rig: Option<VirtualRig>,
    /// The typed channel that is being asked for, and where its value will come from.
    pub(super) asking: Option<(usize, mpsc::Receiver<f64>)>,
    pub(super) clock: Clock,
    pub(super) daq: Daq,
    pub(super) events: UnboundedReceiver<Event>,
    pub(super) recorder: Recorder<'a>,
    pub(super) progress: mpsc::Sender<Progress>,
}

impl Engine<'_> {
    pub(super) async fn run(mut self, mut signals: StopSignals) -> Ending {
        let (status, reason) = tokio::select! {
            biased;
            signal = signals.next() => (RunStatus::Aborted, Some(format!("stopped by {signal}"))),
            // Not even a bug may skip the shutdown below.
            outcome = AssertUnwindSafe(self.follow_plan()).catch_unwind() => match outcome {
                Ok(Ok(())) => (RunStatus::Completed, None),
                Ok(Err(reason)) => (RunStatus::Failed, Some(reason)),
                Err(_) => (RunStatus::Failed, Some("an internal error in flowloop".to_owned())),
            },
        };
        self.tell(Progress::MakingSafe);
        let mut ticks = interval(TICK);
        let unconfirmed = {
            let mut shutdown = std::pin::pin!(self.daq.shut_down());
            loop {
                tokio::select! {
                    biased;
                    unconfirmed = &mut shutdown => break unconfirmed,
                    _ = signals.next() => self.tell(Progress::Warning("still making the rig safe; this cannot be cut short".into())),
                    _ = ticks.tick() => {}
                }
                // What the rig does while it stops is part of the record, if the record still works.
                let take_all =
                    || std::iter::from_fn(|| self.events.try_recv().ok()).for_each(|event| self.recorder.take(event));
                drop(std::panic::catch_unwind(AssertUnwindSafe(take_all)));
            }
        };

        let now = self.clock.now();
        self.end_run(now, status, reason.clone());
        unconfirmed.iter().for_each(|output| self.recorder.log(now, "fault", output.to_string()));
        if unconfirmed.is_empty() {
            self.recorder.log(now, "safe", "every output was read back at its safe value".into());
        }
        self.recorder.outbox().send(Entry::CampaignEnd {
            status,
            reason: reason.clone(),
            safe: Some(unconfirmed.is_empty()),
        });
        self.daq.close().await;
        Ending { status, reason, unconfirmed }
    }

    fn tell(&self, progress: Progress) {
        // The campaign goes on whether or not anyone watches.
        drop(self.progress.send(progress));
    }

    fn end_run(&mut self, now: f64, status: RunStatus, reason: Option<String>) {
        for warning in self.recorder.end_run(now, status, reason) {
            self.tell(Progress::Warning(warning));
        }
    }

    /// Gives the reason if the plan could not be followed to its end.
    async fn follow_plan(&mut self) -> Result<(), String> {
        let mut problems = self.daq.connect().await;
        if problems.is_empty() {
            problems.extend(self.daq.make_safe().await.iter().map(Unconfirmed::to_string));
        }
        if !problems.is_empty() {
            return Err(format!("the rig could not be started:\n  {}", problems.join("\n  ")));
        }
        sleep(WARM_UP).await;

        let mut runner = Runner::new(self.plan);
        let mut ticks = interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        for tick in 0u64.. {
            ticks.tick().await;
            self.take_events(&mut runner)?;
            let now = self.clock.now();
            for order in runner.advance(now) {
                if let Some(ending) = self.obey(order, now) {
                    return ending;
                }
            }
            if tick % 5 == 0 {
                self.tell(Progress::Done(runner.progress(now)));
            }
            // Virtual time stands still while this thread sleeps, so a rehearsal cannot outrun the disk.
            let outbox = self.recorder.outbox();
            if self.virtual_rig.is_some() {
                outbox.wait_for_room();
            }
            if let Some(failure) = outbox.failure() {
                return Err(format!("the samples cannot be stored: {failure}"));
            }
        }
        Ok(())
    }

    fn take_events(&mut self, runner: &mut Runner<'_>) -> Result<(), String> {
        let mut fault = None;
        let mut answer = self.answer()?.map(Event::Sample);
        while let Some(event) = answer.take().or_else(|| self.events.try_recv().ok()) {
            match &event {
                Event::Sample(sample) => runner.observe(sample),
                Event::Applied { setpoint } => runner.applied(*setpoint),
                Event::Notice { text, .. } => self.tell(Progress::Step(text.clone())),
                Event::Warning { text, .. } => self.tell(Progress::Warning(text.clone())),
                Event::Fault { text, .. } => fault = fault.or(Some(text.clone())),
                _ => {}
            }
            self.recorder.take(event);
        }
        self.recorder.flush();
        fault.map_or(Ok(()), Err)
    }

    /// The typed value that was asked for, once it has come.
    fn answer(&mut self) -> Result<Option<Sample>, String> {
        let Some((channel, answers)) = self.asking.take() else { return Ok(None) };
        match answers.try_recv() {
            Ok(value) => {
                return Ok(Some(Sample { channel, t: self.clock.now(), raw: None, value, quality: Quality::Good }));
            }
            Err(mpsc::TryRecvError::Empty) => self.asking = Some((channel, answers)),
            Err(_) => {
                return Err(format!(
                    "there is nobody to type {}; give it with --answer",
                    self.plan.rig.layout.channels[channel].name
                ));
            }
        }
        Ok(None)
    }

    fn ask(&mut self, channel: usize) {
        let (reply, answers) = mpsc::channel();
        let given = self.plan.answers.iter().rfind(|(answered, _)| *answered == channel).map(|(_, value)| *value);
        // A rehearsal's clock cannot wait for a person, so the virtual rig answers.
        match given.or_else(|| Some(self.virtual_rig.as_ref()?.true_value(channel))) {
            Some(value) => reply.send(value).unwrap_or(()),
            None => self.tell(Progress::Ask(self.plan.rig.layout.channels[channel].clone(), reply)),
        }
        self.asking = Some((channel, answers));
    }

    /// Gives the plan's ending once there is one.
    fn obey(&mut self, order: Order, now: f64) -> Option<Result<(), String>> {
        match order {
            Order::Set { setpoint, value } => self.daq.set(setpoint, value),
            Order::Tare { channel, by } => {
                self.daq.tare(channel, by);
                self.recorder.tared(channel, by);
            }
            Order::Ask(channel) => self.ask(channel),
            Order::StartRun(pass) => {
                self.recorder.start_run(pass, now);
                self.tell(Progress::Run(pass + 1));
            }
            Order::EndRun(failure) => {
                self.asking = None;
                failure.iter().for_each(|reason| self.tell(Progress::Warning(format!("the run failed: {reason}"))));
                self.end_run(now, if failure.is_some() { RunStatus::Failed } else { RunStatus::Completed }, failure);
            }
            Order::Record { name, duration } => self.recorder.record(name, now, duration),
            Order::Log { kind, text } => {
                if kind == "step" {
                    self.tell(Progress::Step(text.clone()));
                }
                self.recorder.log(now, kind, text);
            }
            Order::Finish(reason) => return Some(reason.map_or(Ok(()), Err)),
        }
        None
    }
}
