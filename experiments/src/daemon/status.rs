//! What the daemon knows of itself and the rig.

use std::time::Instant;

use daq::{Lockout, SafeState};
use physics::{Datum, Unit};
use plan::Plan;
use records::RunStatus;
use rig::{ChannelId, OutputId, Per, Rig, Sample};
use store::{Job, JobState};

use super::events::Events;
use super::queue::{Jobs, seconds_until};
use super::snapshot::{LatestValue, ManualRun, Prompt, RunningJob, SlugCount, Snapshot, State};
use crate::ending::ended_as;
use crate::owner::remote::Remote;
use crate::session::leak_watch::Watched;
use crate::{Progress, Question};

#[derive(Default)]
pub(super) struct Status {
    pub(super) quitting: bool,
    /// Why the rig cannot be watched, or is not known to be safe.
    pub(super) trouble: Option<String>,
    /// Once people have been told of that: whether the rig was safe.
    pub(super) reported: Option<bool>,
    /// Whether the rig answers and no interlock stands in the way.
    pub(super) ready: bool,
    stopping: bool,
    pub(super) running: Option<Running>,
    pub(super) question: Option<Question>,
    pub(super) beats: u64,
    step: Option<String>,
    slugs: Option<SlugCount>,
    leak_watch: Option<Watched>,
    /// Each channel's last sample, and when it came.
    readings: Per<ChannelId, Option<(Sample, Instant)>>,
    /// Each output's last value.
    outputs: Per<OutputId, f64>,
    pub(super) runs: u64,
    trips: u64,
    rig_version: u32,
    /// What has the database between jobs, and the run that the last record by hand made.
    pub(super) writing: Option<Writing>,
    pub(super) recorded: Option<i64>,
}

pub(super) enum Writing {
    Recording(Recording),
    Deleting,
}

pub(super) struct Recording {
    pub(super) name: String,
    pub(super) since: Instant,
}

pub(super) struct Running {
    pub(super) job: i64,
    pub(super) name: String,
    pub(super) point: Option<usize>,
    failure: Option<String>,
    labels: Vec<String>,
    shortest_s: f64,
    done_s: f64,
}

impl Status {
    pub(super) fn new(rig: &Rig) -> Self {
        let mut status = Self::default();
        status.follow_rig(rig);
        status
    }

    /// Forgets what it knew of the rig before.
    pub(super) fn follow_rig(&mut self, rig: &Rig) {
        self.outputs = rig.outputs.iter().map(|output| output.safe).collect();
        self.readings = Per::defaults(rig);
        self.ready = false;
        self.rig_version += 1;
    }

    pub(super) fn begin(&mut self, job: Option<(&Job, &Plan)>) {
        self.ready = false;
        self.stopping = false;
        self.question = None;
        self.step = None;
        self.running = job.map(|(job, plan)| Running {
            job: job.id,
            name: job.name.clone(),
            point: None,
            failure: None,
            labels: plan.planned().map(|(_, label)| label.to_owned()).collect(),
            shortest_s: job.shortest_s,
            done_s: 0.0,
        });
    }

    fn state(&self, tripped: bool, paused: bool) -> State {
        match self {
            Self {
                stopping: true,
                running: Some(_),
                ..
            } => State::Stopping,
            _ if tripped => State::Tripped,
            Self {
                trouble: Some(_), ..
            } => State::Fault,
            _ if paused => State::Paused,
            Self {
                question: Some(_), ..
            } => State::Prompting,
            Self {
                ready: false,
                step: Some(_),
                ..
            } => State::Waiting,
            Self {
                running: Some(_), ..
            } => State::Running,
            Self { ready: false, .. } => State::Starting,
            Self {
                writing: Some(Writing::Recording(_)),
                ..
            } => State::Recording,
            _ => State::Idle,
        }
    }

    pub(super) fn follow(&mut self, progress: Progress, events: &Events) {
        match progress {
            Progress::Ready => {
                self.ready = true;
                self.trouble = None;
                self.step = None;
            }
            Progress::Held => self.ready = false,
            Progress::MakingSafe => {
                self.stopping = true;
                self.ready = false;
                self.question = None;
            }
            Progress::MadeSafe(SafeState { unconfirmed, .. }) if self.trouble.is_none() => {
                self.trouble = unconfirmed.first().map(ToString::to_string);
                for output in unconfirmed {
                    events.announce("warning", &output.to_string());
                }
            }
            Progress::Frame(frame) => {
                for (output, value) in &frame.commands {
                    self.outputs[*output] = *value;
                }
            }
            Progress::Readings(samples) => {
                for sample in samples {
                    self.readings[sample.channel] = Some((sample, Instant::now()));
                }
            }
            Progress::Step(text) => {
                events.announce("step", &text);
                self.step = Some(text);
                self.question = None;
            }
            Progress::Tripped(trip) => {
                self.trips += 1;
                events.announce("trip", &trip.cause);
            }
            Progress::Warning(text) => events.announce("warning", &text),
            Progress::Leak(run, _) => events.announce("leak", &format!("run {run} found a leak")),
            Progress::Starting => self.leak_watch = None,
            Progress::LeakWatch(status) => self.leak_watch = Some(status),
            Progress::LeakAlarm(alarm) => events.announce("leak", &alarm.text),
            of_a_job => self.follow_job(of_a_job, events),
        }
    }

    fn follow_job(&mut self, progress: Progress, events: &Events) {
        let Some(running) = &mut self.running else {
            return;
        };
        match progress {
            Progress::Chosen(point, label) => {
                events.announce(
                    "run",
                    &format!("the search has chosen {label} for point {point}"),
                );
                running.labels[point - 1] = label;
            }
            Progress::Run(point) => {
                running.point = Some(point);
                running.failure = None;
                self.slugs = None;
                events.announce("run", &format!("point {point} has started"));
            }
            Progress::RunEnded(status, reason) => {
                events.announce(
                    "run",
                    &format!("the run {}", ended_as(status, reason.as_deref())),
                );
                if status == RunStatus::Failed {
                    running.failure = reason;
                }
                self.runs += 1;
                self.question = None;
                self.slugs = None;
            }
            Progress::Ask(question) => {
                events.announce("prompt", &question.text);
                self.question = Some(question);
            }
            Progress::Done(seconds) => running.done_s = seconds,
            Progress::Slugs(count, frequency_hz) => {
                self.slugs = Some(SlugCount {
                    count,
                    frequency_hz,
                })
            }
            _ => {}
        }
    }

    /// The outputs that are away from their safe values while no job runs.
    pub(super) fn set_by_hand(&self, rig: &Rig) -> Vec<String> {
        if self.running.is_some() {
            return Vec::new();
        }
        let moved = rig
            .outputs
            .iter()
            .zip(&self.outputs)
            .filter(|(output, value)| output.safe != **value);
        moved.map(|(output, _)| output.name.clone()).collect()
    }

    pub(super) fn snapshot(
        &self,
        rig: &Rig,
        jobs: &Jobs,
        latch: Option<Lockout>,
        remote: &Remote,
        simulated: bool,
    ) -> Snapshot {
        let outputs = remote.safe_state();
        let job = self.running.as_ref().map(Running::shown);
        let queued = jobs.in_state(JobState::Queued);
        let busy_after = |busy: f64, job: &Job| {
            busy.max(seconds_until(job.start_utc.as_deref()).unwrap_or(0.0)) + job.shortest_s
        };
        Snapshot {
            state: self.state(latch.is_some(), remote.is_paused()),
            rig: rig.layout.name.clone(),
            simulated,
            latch: latch.as_ref().map(|latch| latch.id),
            trip: latch.map(|latch| latch.cause),
            safe: outputs.as_ref().map(SafeState::is_safe),
            manual: outputs
                .as_ref()
                .map(|outputs| outputs.by_hand.clone())
                .unwrap_or_default(),
            rig_edit: None,
            rig_version: self.rig_version,
            not_read_back: outputs
                .map(|outputs| outputs.not_read_back)
                .unwrap_or_default(),
            fault: self.trouble.clone(),
            set_by_hand: self.set_by_hand(rig),
            recording: match &self.writing {
                Some(Writing::Recording(Recording { name, since })) => Some(ManualRun {
                    name: name.clone(),
                    lasted_s: since.elapsed().as_secs_f64(),
                }),
                _ => None,
            },
            recorded: self.recorded,
            step: self.step.clone(),
            slugs: if job.is_some() { self.slugs } else { None },
            leak_watch: self.leak_watch.clone().filter(|_| !self.stopping),
            prompt: self.question.as_ref().map(|question| Prompt {
                id: question.id,
                text: question.text.clone(),
                channel: question
                    .channel
                    .as_ref()
                    .map(|channel| channel.name.clone()),
                choices: question
                    .channel
                    .as_ref()
                    .map(|channel| channel.choices().to_vec())
                    .unwrap_or_default(),
            }),
            remaining_s: queued
                .clone()
                .fold(job.as_ref().map_or(0.0, |job| job.remaining_s), busy_after),
            job,
            queue: queued.cloned().collect(),
            ended: jobs
                .lost
                .iter()
                .chain(&jobs.all)
                .filter(|job| job.state.has_ended())
                .cloned()
                .collect(),
            readings: self
                .readings
                .iter()
                .flatten()
                .filter_map(|(sample, came)| latest(rig, sample, *came))
                .collect(),
            runs_total: self.runs,
            trips_total: self.trips,
        }
    }
}

impl Running {
    fn shown(&self) -> RunningJob {
        RunningJob {
            id: self.job,
            name: self.name.clone(),
            point: self.point,
            label: self
                .point
                .and_then(|point| self.labels.get(point - 1).cloned()),
            points: self.labels.len(),
            remaining_s: (self.shortest_s - self.done_s).max(0.0),
            failure: self.failure.clone(),
        }
    }
}

fn latest(rig: &Rig, sample: &Sample, came: Instant) -> Option<LatestValue> {
    /// A sample is stale after so many seconds and so many periods.
    const STALE: (f64, f64) = (2.0, 3.0);
    let channel = &rig[sample.channel];
    let is_stale = came.elapsed().as_secs_f64() > STALE.0 + STALE.1 / rig.rate(sample.channel)?;
    let value = (!is_stale && sample.value.is_finite()).then_some(sample.value);
    Some(LatestValue {
        channel: channel.name.clone(),
        value,
        unit: Unit::si(channel.dimension()).to_string(),
        quality: if is_stale {
            "stale"
        } else {
            sample.quality.name()
        }
        .to_owned(),
        difference: !channel.is_measured() && channel.datum() == Datum::Difference,
        shown: value.map(|value| rig.shown_unit(sample.channel).show(value)),
    })
}
