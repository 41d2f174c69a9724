//! What the daemon knows of itself and the rig, and the stream of what happens.

use std::time::Instant;

use chrono::{SecondsFormat, Utc};
use daq::{BarKind, SafeState};
use physics::Unit;
use plan::Plan;
use records::RunStatus;
use rig::{ChannelId, OutputId, Per, Rig, Sample};
use serde_json::{Value, json};
use store::Job;
use tokio::sync::broadcast;

use super::Daemon;
use super::queue::{has_ended, seconds_until};
use super::snapshot::{ManualRun, Prompt, Reading, RunningJob, SlugCount, Snapshot, State};
use super::trends::Trends;
use crate::campaign::is_simulated;
use crate::ending::ended_as;
use crate::{Progress, Question};

/// The target of what the daemon logs for its operators.
pub const EVENTS: &str = "daemon";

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
    pub(super) jobs: Vec<Job>,
    /// Those that went with a database which was deleted or replaced. They are shown until the next is submitted.
    pub(super) lost: Vec<Job>,
    /// The journal's count of such databases when `jobs` were read, and whether the last is still to be dealt with.
    pub(super) reopenings: usize,
    pub(super) is_replaced: bool,
    beats: u64,
    step: Option<String>,
    slugs: Option<SlugCount>,
    /// Each channel's last sample, and when it came.
    readings: Per<ChannelId, Option<(Sample, Instant)>>,
    /// Each output's last value.
    outputs: Per<OutputId, f64>,
    pub(super) runs: u64,
    trips: u64,
    /// What has the database between jobs, and the run that the last record by hand made.
    pub(super) writing: Option<Writing>,
    pub(super) recorded: Option<i64>,
    pub(super) trends: Trends,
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
        let outputs = rig.outputs.iter().map(|output| output.safe).collect();
        Self { outputs, readings: Per::defaults(rig), ..Self::default() }
    }

    pub(super) fn begin(&mut self, job: Option<(&Job, &Plan)>) {
        (self.ready, self.stopping, self.question, self.step) = (false, false, None, None);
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
            Self { stopping: true, running: Some(_), .. } => State::Stopping,
            _ if tripped => State::Tripped,
            Self { trouble: Some(_), .. } => State::Fault,
            _ if paused => State::Paused,
            Self { question: Some(_), .. } => State::Prompting,
            Self { ready: false, step: Some(_), .. } => State::Waiting,
            Self { running: Some(_), .. } => State::Running,
            Self { ready: false, .. } => State::Starting,
            Self { writing: Some(Writing::Recording(_)), .. } => State::Recording,
            _ => State::Idle,
        }
    }
}

impl Daemon {
    /// Everything that happens from now on. A listener that falls far behind misses some.
    pub fn events(&self) -> broadcast::Receiver<Value> {
        self.events.subscribe()
    }

    pub(super) fn announce(&self, kind: &str, text: String) {
        let mut text = labfile::secrets::hide(&text);
        // Hundreds of events are kept for the page and its listeners.
        labfile::shorten(&mut text);
        match kind {
            "trip" => tracing::error!(target: EVENTS, "{kind}: {text}"),
            "fault" | "leak" | "warning" => tracing::warn!(target: EVENTS, "{kind}: {text}"),
            "step" => {}
            _ => tracing::info!(target: EVENTS, "{kind}: {text}"),
        }
        let utc = Utc::now().to_rfc3339_opts(SecondsFormat::Millis, true);
        let event = json!({ "utc": utc, "kind": kind, "text": text });
        self.log.keep(event.clone());
        // With nobody listening there is nobody to tell.
        drop(self.events.send(event));
    }

    /// Four times a second, while the rig is up.
    fn beat(&self) {
        let mut state = self.state();
        (state.beats, state.trouble) = (state.beats + 1, None);
        let (has_recovered, is_time) =
            (state.reported.take().is_some(), state.beats.is_multiple_of(4) || state.is_replaced);
        drop(state);
        if has_recovered {
            self.report_recovery();
        }
        if is_time {
            self.look_after_database();
        }
    }

    pub(super) fn follow(&self, progress: Progress) {
        match &progress {
            Progress::Frame(frame) => {
                frame.commands.iter().for_each(|(output, value)| self.state().outputs[*output] = *value);
                self.add_to_trends(&frame.samples);
                return self.recent().feed(&self.rig, frame);
            }
            Progress::SlugSpans(channel, spans) => return self.recent().show_slugs(*channel, spans),
            Progress::Run(_) => self.recent().forget_baseline(),
            Progress::Done(_) => self.beat(),
            _ => {}
        }
        let mut state = self.state();
        match progress {
            Progress::Ready => (state.ready, state.trouble, state.step) = (true, None, None),
            Progress::Held => state.ready = false,
            Progress::Chosen(point, label) => {
                self.announce("run", format!("the search has chosen {label} for point {point}"));
                state.running.iter_mut().for_each(|running| running.labels[point - 1].clone_from(&label));
            }
            Progress::Run(point) => {
                if let Some(running) = &mut state.running {
                    running.point = Some(point);
                    running.failure = None;
                }
                state.slugs = None;
                self.announce("run", format!("point {point} has started"));
            }
            Progress::RunEnded(status, reason) => {
                (state.runs, state.question, state.slugs) = (state.runs + 1, None, None);
                if let (Some(running), RunStatus::Failed) = (&mut state.running, status) {
                    running.failure.clone_from(&reason);
                }
                self.announce("run", format!("the run {}", ended_as(status, reason.as_deref())));
            }
            Progress::Step(text) => {
                (state.step, state.question) = (Some(text.clone()), None);
                self.announce("step", text);
            }
            Progress::Ask(question) => self.announce("prompt", state.question.insert(question).text.clone()),
            Progress::Done(seconds) => state.running.iter_mut().for_each(|running| running.done_s = seconds),
            Progress::Readings(samples) => {
                samples.into_iter().for_each(|sample| state.readings[sample.channel] = Some((sample, Instant::now())))
            }
            Progress::Tripped(trip) => {
                state.trips += 1;
                self.announce("trip", trip.cause);
            }
            Progress::Slugs(count, frequency_hz) => state.slugs = Some(SlugCount { count, frequency_hz }),
            Progress::Leak(run, _) => self.announce("leak", format!("run {run} found a leak")),
            Progress::Warning(text) => self.announce("warning", text),
            Progress::MakingSafe => (state.stopping, state.ready, state.question) = (true, false, None),
            Progress::MadeSafe(SafeState { unconfirmed, .. }) if state.trouble.is_none() => {
                state.trouble = unconfirmed.first().map(ToString::to_string);
                unconfirmed.iter().for_each(|output| self.announce("warning", output.to_string()));
            }
            Progress::MadeSafe(_)
            | Progress::Switched(..)
            | Progress::Stuck(_)
            | Progress::Frame(_)
            | Progress::SlugSpans(..) => {}
        }
    }

    /// The daemon's state, as `GET /api/status` gives it.
    pub fn status(&self) -> Value {
        json!(self.snapshot())
    }

    pub fn snapshot(&self) -> Snapshot {
        let state = self.state();
        let latch = self.ownership.claim().and_then(|claim| claim.bar(BarKind::Latch));
        let outputs = self.remote.safe_state();
        let left = |running: &Running| (running.shortest_s - running.done_s).max(0.0);
        let job = state.running.as_ref().map(|running| RunningJob {
            id: running.job,
            name: running.name.clone(),
            point: running.point,
            label: running.point.and_then(|point| running.labels.get(point - 1).cloned()),
            points: running.labels.len(),
            remaining_s: left(running),
            failure: running.failure.clone(),
        });
        let moved = self.rig.outputs.iter().zip(&state.outputs).filter(|(output, value)| output.safe != **value);
        let queued = state.jobs.iter().filter(|job| job.state == "queued");
        let after =
            |busy: f64, job: &Job| busy.max(seconds_until(job.start_utc.as_deref()).unwrap_or(0.0)) + job.shortest_s;
        let reading = |(channel, reading): (&rig::Channel, &Option<(Sample, Instant)>)| {
            let (sample, came) = (*reading)?;
            let stale = came.elapsed().as_secs_f64() > 2.0 + 3.0 / self.rig.rate(sample.channel)?;
            let (value, quality) = if stale { (None, "stale") } else { (Some(sample.value), sample.quality.name()) };
            let (unit, difference) = (
                Unit::si(channel.dimension()).to_string(),
                !channel.is_measured() && channel.datum() == physics::Datum::Difference,
            );
            Some(Reading {
                channel: channel.name.clone(),
                value: value.filter(|value| value.is_finite()),
                unit,
                quality: quality.to_owned(),
                difference,
                shown: value
                    .filter(|value| value.is_finite())
                    .map(|value| self.rig.shown_unit(sample.channel).show(value)),
            })
        };
        let prompt = |question: &Question| Prompt {
            id: question.id,
            text: question.text.clone(),
            channel: question.channel.as_ref().map(|channel| channel.name.clone()),
        };
        Snapshot {
            state: state.state(latch.is_some(), self.remote.is_paused()),
            rig: self.rig.layout.name.clone(),
            simulated: is_simulated(&self.rig, self.rehearsal),
            latch: latch.as_ref().map(|latch| latch.id),
            trip: latch.map(|latch| latch.cause),
            safe: outputs.as_ref().map(SafeState::is_safe),
            not_read_back: outputs.map(|outputs| outputs.not_read_back).unwrap_or_default(),
            fault: state.trouble.clone(),
            set_by_hand: moved.filter(|_| job.is_none()).map(|(output, _)| output.name.clone()).collect(),
            job,
            recording: match &state.writing {
                Some(Writing::Recording(Recording { name, since })) => {
                    Some(ManualRun { name: name.clone(), lasted_s: since.elapsed().as_secs_f64() })
                }
                _ => None,
            },
            recorded: state.recorded,
            step: state.step.clone(),
            slugs: state.slugs.filter(|_| state.running.is_some()),
            prompt: state.question.as_ref().map(prompt),
            remaining_s: queued.clone().fold(state.running.as_ref().map_or(0.0, left), after),
            queue: queued.cloned().collect(),
            ended: state.lost.iter().chain(&state.jobs).filter(|job| has_ended(job)).cloned().collect(),
            readings: self.rig.layout.channels.iter().zip(&state.readings).filter_map(reading).collect(),
            runs_total: state.runs,
            trips_total: state.trips,
        }
    }
}
