//! What the daemon knows of itself and the rig, and the stream of what happens.

use std::time::Instant;

use chrono::{SecondsFormat, Utc};
use daq::{Response, Rig, Sample};
use physics::Unit;
use serde_json::{Value, json};
use store::Job;
use tokio::sync::broadcast;

use super::{Daemon, seconds_until};
use crate::campaign::{ended_as, is_simulated};
use crate::{Plan, Progress, Question};

#[derive(Default)]
pub(super) struct Status {
    pub(super) quitting: bool,
    /// The cause of the trip that is latched.
    pub(super) trip: Option<String>,
    /// Why the rig cannot be watched, or is not known to be safe.
    pub(super) trouble: Option<String>,
    /// Whether the rig answers and no interlock stands in the way.
    pub(super) ready: bool,
    stopping: bool,
    pub(super) running: Option<Running>,
    pub(super) question: Option<Question>,
    pub(super) jobs: Vec<Job>,
    step: Option<String>,
    /// The count so far in this run, and the frequency.
    slugs: Option<(usize, f64)>,
    /// Each channel's last sample, and when it came.
    readings: Vec<Option<(Sample, Instant)>>,
    runs: u64,
    trips: u64,
}

pub(super) struct Running {
    job: i64,
    pub(super) name: String,
    point: Option<usize>,
    points: usize,
    shortest_s: f64,
    done_s: f64,
}

impl Status {
    pub(super) fn new(rig: &Rig, trip: Option<String>) -> Self {
        Self { trip, readings: vec![None; rig.sensors.len()], ..Self::default() }
    }

    pub(super) fn begin(&mut self, job: Option<(&Job, &Plan)>) {
        (self.ready, self.stopping, self.question, self.step) = (false, false, None, None);
        self.running = job.map(|(job, plan)| Running {
            job: job.id,
            name: job.name.clone(),
            point: None,
            points: plan.passes.len(),
            shortest_s: job.shortest_s,
            done_s: 0.0,
        });
    }

    fn name(&self, paused: bool) -> &'static str {
        match self {
            Self { stopping: true, running: Some(_), .. } => "stopping",
            Self { trip: Some(_), .. } => "tripped",
            Self { trouble: Some(_), .. } => "fault",
            _ if paused => "paused",
            Self { question: Some(_), .. } => "prompting",
            Self { ready: false, step: Some(_), .. } => "waiting",
            Self { running: Some(_), .. } => "running",
            Self { ready: false, .. } => "starting",
            _ => "idle",
        }
    }
}

impl Daemon {
    /// Everything that happens from now on. A listener that falls far behind misses some.
    pub fn events(&self) -> broadcast::Receiver<Value> {
        self.events.subscribe()
    }

    pub(super) fn announce(&self, kind: &str, text: String) {
        let event =
            json!({ "utc": Utc::now().to_rfc3339_opts(SecondsFormat::Millis, true), "kind": kind, "text": text });
        self.log.keep(event.clone());
        // With nobody listening there is nobody to tell.
        drop(self.events.send(event));
    }

    pub(super) fn follow(&self, progress: Progress) {
        match &progress {
            Progress::Frame(frame) => return self.recent().feed(&self.rig, frame),
            Progress::Run(_) => self.recent().forget_baseline(),
            _ => {}
        }
        let mut state = self.state();
        match progress {
            Progress::Ready => (state.ready, state.trouble, state.step) = (true, None, None),
            Progress::Run(point) => {
                state.running.iter_mut().for_each(|running| running.point = Some(point));
                state.slugs = None;
                self.announce("run", format!("point {point} has started"));
            }
            Progress::RunEnded(status, reason) => {
                (state.runs, state.question, state.slugs) = (state.runs + 1, None, None);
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
                let response = self.rig.interlocks[trip.interlock].response;
                state.trips += 1;
                state.ready &= response == Response::Warn;
                state.trip = state.trip.take().or((response == Response::Shutdown).then(|| trip.cause.clone()));
                self.announce("trip", trip.cause);
            }
            Progress::Slugs(count, frequency) => state.slugs = Some((count, frequency)),
            Progress::Leak(run, _) => self.announce("leak", format!("run {run} found a leak")),
            Progress::Warning(text) => self.announce("warning", text),
            Progress::MakingSafe => (state.stopping, state.ready, state.question) = (true, false, None),
            Progress::MadeSafe(unconfirmed) if state.trouble.is_none() => {
                state.trouble = unconfirmed.first().map(ToString::to_string);
                unconfirmed.iter().for_each(|output| self.announce("warning", output.to_string()));
            }
            Progress::MadeSafe(_) | Progress::Switched(..) | Progress::Frame(_) => {}
        }
    }

    /// The daemon's state, as `GET /api/status` gives it.
    pub fn status(&self) -> Value {
        let state = self.state();
        let left = |running: &Running| (running.shortest_s - running.done_s).max(0.0);
        let job = state.running.as_ref().map(|running| {
            json!({ "id": running.job, "name": running.name, "point": running.point, "points": running.points, "remaining_s": left(running) })
        });
        let queued = state.jobs.iter().filter(|job| job.state == "queued");
        let after =
            |busy: f64, job: &Job| busy.max(seconds_until(job.start_utc.as_deref()).unwrap_or(0.0)) + job.shortest_s;
        let reading = |(channel, reading): (&daq::Channel, &Option<(Sample, Instant)>)| {
            let (sample, came) = (*reading)?;
            let stale = came.elapsed().as_secs_f64() > 2.0 + 3.0 / self.rig.rate(sample.channel)?;
            let (value, quality) = if stale { (None, "stale") } else { (Some(sample.value), sample.quality.name()) };
            Some(
                json!({ "channel": channel.name, "value": value, "unit": Unit::si(channel.measured.dimension()).to_string(), "quality": quality }),
            )
        };
        let prompt = state.question.as_ref().map(|question| json!({ "text": question.text, "channel": question.channel.as_ref().map(|channel| &channel.name) }));
        json!({
            "state": state.name(self.remote.is_paused()),
            "rig": self.rig.layout.name,
            "simulated": is_simulated(&self.rig, self.rehearsal),
            "trip": state.trip,
            "fault": state.trouble,
            "job": job,
            "step": state.step,
            "slugs": state.slugs.filter(|_| state.running.is_some()).map(|(count, hz)| json!({ "count": count, "frequency_hz": hz })),
            "prompt": prompt,
            "remaining_s": queued.clone().fold(state.running.as_ref().map_or(0.0, left), after),
            "queue": queued.collect::<Vec<_>>(),
            "ended": state.jobs.iter().filter(|job| !["queued", "running"].contains(&job.state.as_str())).collect::<Vec<_>>(),
            "readings": self.rig.layout.channels.iter().zip(&state.readings).filter_map(reading).collect::<Vec<_>>(),
            "runs_total": state.runs,
            "trips_total": state.trips,
        })
    }
}
