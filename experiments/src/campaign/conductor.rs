//! Carries out the runner's orders, and gives it what the rig and the people say.

use std::collections::BTreeSet;
use std::sync::mpsc::{self, TryRecvError};

use crate::session::camera::{self, Picture};
use daq::{Daq, Event, SafeState, Trip};
use plan::Wanted;
use store::{Content, Entry, NoteKind, NotebookEntry, Outbox};
use tokio::sync::oneshot;

use super::Campaign;
use super::decisions::Decisions;
use super::earlier::Earlier;
use crate::ending::{Ending, RunFailure};
use crate::owner::remote::{Control, Remote};
use crate::runner::{Order, RunEnd, Runner, Waiting};
use crate::session::recorder::RunHeading;
use crate::session::{Bench, Conductor, Hold, LeftBy, Linger, Progress, Question, live_slugs};

/// Where a campaign's record goes.
pub(super) struct Storage {
    pub(super) outbox: Outbox,
    /// Takes each run's id once it is on the disk.
    pub(super) stored: mpsc::Sender<store::Stored>,
    /// A warning, if the disk may be too small.
    pub(super) no_room: Option<String>,
}

/// A step that waits to be given something.
enum Asking {
    Person(Wanted, mpsc::Receiver<f64>),
    Camera(usize, mpsc::Receiver<Picture>),
}

pub(super) struct ByPlan<'a> {
    campaign: &'a Campaign<'a>,
    earlier: &'a Earlier,
    runner: Runner<'a>,
    decisions: Decisions,
    asking: Option<Asking>,
    /// The manual outputs that it has asked for.
    confirmed: BTreeSet<rig::ChannelId>,
    /// Until the recorder takes it.
    storage: Option<Storage>,
    /// Closes once the whole record is on the disk, or has failed.
    finished: Option<oneshot::Receiver<()>>,
}

impl<'a> ByPlan<'a> {
    pub(super) fn new(
        campaign: &'a Campaign<'a>,
        earlier: &'a Earlier,
        decisions: Decisions,
        storage: Storage,
        finished: oneshot::Receiver<()>,
    ) -> Self {
        let mut runner = Runner::new(campaign.plan, earlier.done, campaign.time_allowed);
        for (pass, point) in &earlier.points {
            runner.recall(*pass, *point);
        }
        Self {
            campaign,
            earlier,
            runner,
            decisions,
            asking: None,
            confirmed: BTreeSet::new(),
            storage: Some(storage),
            finished: Some(finished),
        }
    }

    fn obey(
        &mut self,
        bench: &mut Bench<'_>,
        daq: &Daq,
        order: Order,
        now: f64,
    ) -> Result<(), Ending> {
        match order {
            Order::Set { setpoint, target } => bench.aim(daq, setpoint, target),
            Order::CheckOutputs => daq.check_outputs(),
            Order::Tare { channel, by } => {
                daq.tare(channel, by);
                bench.recorder.tared(channel, by);
            }
            Order::Ask(wanted, text) => self.ask(bench, daq, wanted, text, now),
            Order::Switch(switching) => {
                self.campaign.remote.forget_safe_state();
                daq.switch(switching);
            }
            Order::Judge(sampled) => {
                let min_height = live_slugs::min_height(self.campaign.plan, sampled.enough.channel);
                self.decisions.judge(sampled, min_height);
            }
            Order::Choose(pass) => self.choose(bench, pass),
            Order::Check(pass) => {
                bench.tell(Progress::Step(
                    "wait for the check of the readings".to_owned(),
                ));
                self.decisions
                    .check(pass, bench.recorder.outbox().clone(), self.rehearsal());
            }
            Order::StartRun { pass, point } => self.start_run(bench, daq, pass, point, now),
            Order::EndRun(end) => self.end_run(bench, &end, now),
            Order::Record { name, duration } => bench.recorder.record(name, now, duration),
            Order::EndRecord { name, during } => {
                bench
                    .recorder
                    .record(name, during.start, during.end - during.start)
            }
            Order::Warn(text) => bench.warn(now, &text, &text),
            Order::Log { kind, text } => {
                if kind == "step" {
                    bench.tell(Progress::Step(text.clone()));
                }
                bench.recorder.log(now, kind, text);
            }
            Order::MakeSafe(cause) => {
                daq.hold();
                self.asking = None;
                bench.recorder.log(now, "fault", cause.clone());
                bench.begin_hold(bench.hold(cause, now), "wait for the rig to be safe");
            }
            Order::Finish(ending) => return Err(ending),
        }
        Ok(())
    }

    fn rehearsal(&self) -> Option<Remote> {
        self.campaign
            .rehearsal
            .map(|_| self.campaign.remote.clone())
    }

    fn choose(&self, bench: &Bench<'_>, pass: usize) {
        let passes = self
            .campaign
            .plan
            .search
            .as_ref()
            .map_or(0..0, |search| search.passes_with(pass));

        bench.tell(Progress::Step(
            "choose the next value from the results so far".to_owned(),
        ));
        self.decisions.choose(
            pass,
            passes,
            bench.recorder.outbox().clone(),
            self.rehearsal(),
        );
    }

    fn start_run(&self, bench: &mut Bench<'_>, daq: &Daq, pass: usize, point: usize, now: f64) {
        let plan = self.campaign.plan;
        let point = &plan.points[point];
        if plan.search.is_some() {
            bench.tell(Progress::Chosen(pass + 1, point.label.clone()));
        }
        daq.run_started(now);
        let heading = RunHeading {
            point: pass as u32 + 1,
            repeat: plan.passes[pass].repeat,
            parameters: point.parameters.clone(),
            written: point.written.clone(),
        };
        bench.recorder.open_run(heading, &point.steps, now);
        if let (Some(replay), Some(virtual_rig)) = (self.campaign.replay, &bench.virtual_rig) {
            virtual_rig.play(replay.tape.clone(), now);
            for note in &replay.notes {
                bench.recorder.log(now, "warning", note.clone());
            }
        }
        bench
            .recorder
            .starts_with(&bench.targets, &bench.outputs, now);
        bench.tell(Progress::Run(pass + 1));
    }

    fn end_run(&mut self, bench: &mut Bench<'_>, end: &RunEnd, now: f64) {
        self.asking = None;
        match end {
            RunEnd::Completed => self.decisions.run_completed(),
            RunEnd::Skipped => bench.recorder.outbox().send(Entry::RunSkipped),
            RunEnd::Failed(_) => {}
        }
        bench.tell(Progress::RunEnded(end.status(), end.reason()));
        bench.end_run(now, end.status(), end.reason());
    }

    fn ask(&mut self, bench: &mut Bench<'_>, daq: &Daq, wanted: Wanted, text: String, now: f64) {
        let plan = self.campaign.plan;
        let channel = match wanted {
            Wanted::GoAhead => None,
            Wanted::Value(channel) => Some(channel),
            // A campaign asks once for itself, since the rig may have been worked on before it.
            Wanted::Setting(channel, value)
                if self.confirmed.contains(&channel)
                    && bench.recorder.confirmed(channel) == Some(value) =>
            {
                bench.give(daq, channel, value, now);
                return self.runner.answered();
            }
            Wanted::Setting(channel, _) => {
                self.confirmed.insert(channel);
                bench.doubt(channel);
                None
            }
            Wanted::Picture(_) if self.campaign.rehearsal.is_some() => {
                bench
                    .recorder
                    .log(now, "note", "a rehearsal takes no picture".to_owned());
                return self.runner.answered();
            }
            Wanted::Picture(camera) => {
                self.asking = Some(Asking::Camera(
                    camera,
                    camera::take(&plan.rig.cameras[camera]),
                ));
                return;
            }
        };
        let (reply, answers) = mpsc::channel();
        let given = plan
            .answers
            .iter()
            .rfind(|(answered, _)| Some(*answered) == channel)
            .map(|(_, value)| *value);
        // A lone rehearsal has nobody to wait for, so the virtual rig answers.
        let stand_in = match &bench.virtual_rig {
            Some(rig) if !self.campaign.attended => {
                Some(channel.map_or(0.0, |channel| rig.true_value(channel)))
            }
            _ => None,
        };
        match given.or(stand_in) {
            Some(value) => reply.send(value).unwrap_or(()),
            None => bench.tell(Progress::Ask(Question::new(
                text,
                channel.map(|id| plan.rig[id].clone()),
                reply,
            ))),
        }
        self.asking = Some(Asking::Person(wanted, answers));
    }

    fn take_answer(
        &mut self,
        bench: &mut Bench<'_>,
        daq: &Daq,
        now: f64,
    ) -> Result<(), RunFailure> {
        let rig = &self.campaign.plan.rig;
        match &self.asking {
            None => return Ok(()),
            Some(Asking::Person(wanted, answers)) => match (answers.try_recv(), *wanted) {
                (Err(TryRecvError::Empty), _) => return Ok(()),
                (Ok(value), Wanted::Value(channel)) | (Ok(_), Wanted::Setting(channel, value)) => {
                    self.runner.observe(&bench.give(daq, channel, value, now));
                }
                (Ok(_), _) => {}
                (_, Wanted::Value(channel)) => {
                    return Err(RunFailure::NobodyToType(rig[channel].name.clone()));
                }
                _ => return Err(RunFailure::NobodyToAnswer),
            },
            Some(Asking::Camera(camera, picture)) => match picture.try_recv() {
                Err(TryRecvError::Empty) => return Ok(()),
                taken => keep_picture(
                    bench,
                    &rig.cameras[*camera],
                    taken.unwrap_or_else(|error| Err(std::io::Error::other(error))),
                    now,
                ),
            },
        }
        self.asking = None;
        self.runner.answered();
        Ok(())
    }
}

/// A run's samples are good without its picture, so a camera that fails costs no run.
fn keep_picture(bench: &mut Bench<'_>, camera: &rig::Camera, picture: Picture, now: f64) {
    match picture {
        Ok(bytes) => {
            let entry = NotebookEntry::new(
                NoteKind::File,
                &format!("{}.{}", camera.name, camera.extension),
                None,
            );
            bench
                .recorder
                .outbox()
                .send(Entry::Notebook(entry, Content::Bytes(bytes)));
        }
        Err(error) => bench.warn(
            now,
            &camera.name,
            &format!("the camera {} took no picture: {error}", camera.name),
        ),
    }
}

impl Conductor for ByPlan<'_> {
    fn begin(&mut self, bench: &mut Bench<'_>) {
        if let Some(Storage {
            outbox,
            stored,
            no_room,
        }) = self.storage.take()
        {
            bench.recorder.start_campaign(
                self.campaign.plan,
                self.earlier.attempts.first().copied(),
                outbox,
                stored,
            );
            if let Some(warning) = no_room {
                bench.reporter.fault(&warning);
            }
        }
        if let (Some(replay), Some(virtual_rig)) = (self.campaign.replay, &bench.virtual_rig) {
            virtual_rig.play(replay.tape.clone(), f64::INFINITY);
        }
        if let Some(changes) = &self.earlier.changes {
            bench
                .recorder
                .warn_in_every_run(changes, Some(changes.clone()));
            bench.tell(Progress::Warning(changes.clone()));
        }
    }

    fn ended_already(&self) -> Option<Ending> {
        // Limits and results on a real rig must not rest on a certificate that was made up.
        let examples = self
            .campaign
            .plan
            .rig
            .example_certificates()
            .filter(|_| !self.campaign.is_simulated());
        self.runner
            .ended_already()
            .or(examples.map(|why| RunFailure::Rig(why).into()))
    }

    fn observe(&mut self, event: &Event) {
        match event {
            Event::Sample(sample) => self.runner.observe(sample),
            Event::Applied { setpoint } => self.runner.applied(*setpoint),
            Event::OutputsChecked => self.runner.outputs_checked(),
            _ => {}
        }
    }

    fn warned(&mut self, bench: &mut Bench<'_>, t: f64, text: &str) {
        bench.warn(t, text, text);
    }

    fn latched(&mut self, trip: &Trip) -> Result<(), RunFailure> {
        Err(RunFailure::Shutdown(trip.cause.clone()))
    }

    fn interrupted(&mut self, bench: &mut Bench<'_>, hold: &mut Hold, repeat: bool) {
        self.asking = None;
        if bench.is_free() {
            self.runner
                .tripped(hold.cause.clone(), repeat, bench.clock.now());
        }
    }

    fn paused(&mut self, is_paused: bool, now: f64) {
        if is_paused {
            self.runner.pause(now)
        } else {
            self.runner.resume(now)
        }
    }

    fn control(&mut self, _: &mut Bench<'_>, _: &Daq, control: Control, now: f64) {
        if let Control::Skip(pass) = control {
            self.runner.skip(pass, now);
        }
    }

    fn act(&mut self, bench: &mut Bench<'_>, daq: &Daq, now: f64) -> Result<(), Ending> {
        self.take_answer(bench, daq, now)?;
        bench.recorder.tell_of_ended_windows(now);
        for decision in self.decisions.take() {
            self.runner.decided(decision);
        }
        if now > self.campaign.time_allowed {
            return Err(Ending::EndTimeCame);
        }
        let orders = if bench.is_free() {
            self.runner.advance(now)
        } else {
            self.runner.orders()
        };
        orders
            .into_iter()
            .try_for_each(|order| self.obey(bench, daq, order, now))
    }

    fn waits_for_a_person(&self) -> bool {
        matches!(self.asking, Some(Asking::Person(..)))
    }

    fn left_by(&self) -> Option<LeftBy> {
        self.waits_for_a_person().then_some(LeftBy::Prompt)
    }

    fn waiting(&self, now: f64) -> Option<Waiting> {
        self.runner.waiting(now)
    }

    fn progress(&self, now: f64) -> f64 {
        self.runner.progress(now)
    }

    fn ended(&mut self, bench: &mut Bench<'_>, _: &Ending, safe: &SafeState) -> Linger {
        if self.campaign.remote.has_unsafe_outputs() {
            bench.reporter.not_safe(
                &safe.unconfirmed,
                if self.campaign.attended {
                    ""
                } else {
                    "; Ctrl-C gives up"
                },
            );
        }
        let left = bench.left_by_hand();
        if !left.is_empty() {
            bench.reporter.fault(&format!(
                "the campaign has ended, and a person must still set {}",
                left.join(", ")
            ));
        }
        // The last analyses and a slow disk may take minutes, in which the real rig must still be watched and stopped.
        match self.finished.take() {
            Some(finished) if self.campaign.rehearsal.is_none() => Linger::UntilStored(finished),
            _ => Linger::No,
        }
    }
}
