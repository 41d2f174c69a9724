//! The last minutes of the rig, kept for the page. It has a lock of its own, which the rig's thread never takes.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use daq::Block;
use figures::Envelope;
use records::Quality;
use rig::{ChannelId, Measured, OutputId, Per, Rig};
use serde_json::{Map, Value, json};

use super::Daemon;
use super::live_spectrum::LiveSpectrum;
use crate::campaign::frame::{self, Frame, Waiting};

/// In seconds of the rig's time.
pub(super) const KEPT: f64 = 300.0;
const LOG: usize = 200;

#[derive(Default)]
pub(super) struct Live {
    /// One clock runs on through idle periods and jobs, each of whose own starts at `epoch`.
    epoch: f64,
    now: f64,
    fed: Option<Instant>,
    channels: Per<ChannelId, Track>,
    outputs: Per<OutputId, Option<f64>>,
    interlocks: Vec<&'static str>,
    step: Option<Waiting>,
    slugs: Option<(ChannelId, Vec<Range<f64>>)>,
}

/// The last events. They are told while the status is held, so they have a lock that nobody keeps for long.
#[derive(Default)]
pub(super) struct Log(Mutex<VecDeque<Value>>);

impl Log {
    fn events(&self) -> MutexGuard<'_, VecDeque<Value>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn keep(&self, event: Value) {
        let mut events = self.events();
        if events.len() == LOG {
            events.pop_front();
        }
        events.push_back(event);
    }
}

#[derive(Default)]
struct Track {
    /// A flagged sample is NaN. A fast stream leaves the lowest and highest of every 50 ms.
    points: VecDeque<(f64, f64)>,
    /// Its control loop's setpoint in each frame, which is NaN while the loop is off.
    targets: VecDeque<(f64, f64)>,
    /// The sum and the count of this run's baseline.
    baseline: (f64, f64),
    spectrum: LiveSpectrum,
}

impl Live {
    pub(super) fn new(rig: &Rig) -> Self {
        Self {
            channels: rig.sensors.iter().map(|_| Track::default()).collect(),
            outputs: Per::defaults(rig),
            ..Self::default()
        }
    }

    pub(super) fn begin(&mut self) {
        (self.epoch, self.step, self.interlocks) = (self.now, None, Vec::new());
        self.forget_baseline();
    }

    /// Those from before this campaign's clock began are kept for as long as their samples are.
    pub(super) fn show_slugs(&mut self, channel: ChannelId, spans: &[Range<f64>]) {
        let earlier =
            self.slugs.take().filter(|(before, _)| *before == channel).into_iter().flat_map(|(_, spans)| spans);
        let earlier = earlier.filter(|span| (self.now - KEPT..self.epoch).contains(&span.end));
        let own = spans.iter().map(|span| self.epoch + span.start..self.epoch + span.end);
        self.slugs = Some((channel, earlier.chain(own).collect()));
    }

    pub(super) fn forget_baseline(&mut self) {
        self.channels.iter_mut().for_each(|track| track.baseline = (0.0, 0.0));
    }

    pub(super) fn feed(&mut self, rig: &Rig, frame: &Frame) {
        (self.now, self.fed, self.step) = (self.epoch + frame.t, Some(Instant::now()), frame.step.clone());
        frame.commands.iter().for_each(|(output, value)| self.outputs[*output] = Some(*value));
        frame.interlocks.iter().for_each(|states| self.interlocks.clone_from(states));
        for sample in &frame.samples {
            self.add(sample.channel, sample.t, if sample.quality == Quality::Good { sample.value } else { f64::NAN });
        }
        for (block, tare) in &frame.blocks {
            self.add_block(rig, block, *tare);
        }
        for channel in rig.setpoints.iter().filter_map(rig::Setpoint::channel) {
            let target = frame.targets.iter().find(|(own, _)| *own == channel).map_or(f64::NAN, |(_, value)| *value);
            self.channels[channel].targets.push_back((self.now, target));
        }
        for points in self.channels.iter_mut().flat_map(|track| [&mut track.points, &mut track.targets]) {
            while points.pop_front_if(|(t, _)| *t < self.now - KEPT).is_some() {}
        }
    }

    fn add(&mut self, channel: ChannelId, t: f64, value: f64) {
        let track = &mut self.channels[channel];
        track.points.push_back((self.epoch + t, value));
        if value.is_finite()
            && self
                .step
                .as_ref()
                .and_then(|step| step.recording.as_ref())
                .is_some_and(|window| window.name == "baseline")
        {
            track.baseline = (track.baseline.0 + value, track.baseline.1 + 1.0);
        }
    }

    fn add_block(&mut self, rig: &Rig, block: &Block, tare: f64) {
        let Some(sensor) = &rig.sensors[block.channel] else { return };
        let values = frame::values(rig, block, tare);
        if rig.layout.channels[block.channel].measured == Measured::Sound {
            let rms = (values.iter().map(|value| value * value).sum::<f64>() / values.len() as f64).sqrt();
            self.channels[block.channel].spectrum.take(
                self.epoch + block.t,
                &values,
                rig.devices[sensor.device].rate,
                sensor.calibrated,
            );
            return self.add(block.channel, block.t, rms);
        }
        let size = (0.05 * block.rate).ceil() as usize;
        for (index, part) in values.chunks(size).enumerate() {
            let (t, half) = (block.t + (index * size) as f64 / block.rate, part.len() as f64 / block.rate / 2.0);
            self.add(block.channel, t, part.iter().copied().fold(f64::NAN, f64::min));
            self.add(block.channel, t + half, part.iter().copied().fold(f64::NAN, f64::max));
        }
    }
}

/// As uPlot takes a line: its times, and its values with null at each break.
pub fn trace_json(points: &[(f64, f64)]) -> Value {
    // A break shares its time with the next point, and a chart needs each time once.
    let times = points.iter().map(|(t, value)| if value.is_nan() { t.next_down() } else { *t });
    json!([times.collect::<Vec<_>>(), points.iter().map(|(_, value)| value).collect::<Vec<_>>()])
}

impl Daemon {
    pub(super) fn recent(&self) -> MutexGuard<'_, Live> {
        self.live.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The last seconds of every channel, with times counted back from now, as `GET /api/live` gives them.
    pub fn live(&self, seconds: f64) -> Value {
        let latch = self.ownership.latch();
        let (rig, live, seconds) = (&self.rig, self.recent(), seconds.clamp(1.0, KEPT));
        let is_fresh = live.fed.is_some_and(|fed| fed.elapsed() < Duration::from_secs(3));
        let since = |channel: ChannelId, seconds: f64| {
            let points = &live.channels[channel].points;
            points
                .range(points.partition_point(|(t, _)| *t < live.now - seconds)..)
                .map(|(t, value)| (((t - live.now) * 1e4).round() / 1e4, *value))
        };
        let (mut traces, mut levels, mut baseline, mut sounds) = (Map::new(), Map::new(), Map::new(), Vec::new());
        let mut setpoints = Map::new();
        for ((index, channel), track) in rig.layout.channels.entries().zip(&live.channels) {
            let longest = (3.0 / rig.rate(index).unwrap_or(0.0)).max(0.5);
            let (mut envelope, mut last) = (Envelope::new(-seconds..seconds), f64::NAN);
            for (t, value) in since(index, seconds) {
                if t - std::mem::replace(&mut last, t) > longest {
                    envelope.add(t, f64::NAN);
                }
                envelope.add(t, value);
            }
            traces.insert(channel.name.clone(), trace_json(&envelope.into_points()));
            let mut held = Envelope::new(-seconds..seconds);
            let recent = track.targets.iter().filter(|(t, _)| *t >= live.now - seconds);
            recent.for_each(|(t, value)| held.add(t - live.now, *value));
            setpoints
                .extend((!track.targets.is_empty()).then(|| (channel.name.clone(), trace_json(&held.into_points()))));
            let lately: Vec<f64> =
                since(index, 2.0).map(|(_, value)| value).filter(|value| is_fresh && value.is_finite()).collect();
            levels.insert(channel.name.clone(), json!(lately.iter().sum::<f64>() / lately.len() as f64));
            baseline.extend(
                (track.baseline.1 > 0.0).then(|| (channel.name.clone(), json!(track.baseline.0 / track.baseline.1))),
            );
            sounds.extend(track.spectrum.json(&channel.name, live.now, seconds));
        }
        let outputs: Vec<Option<String>> = rig
            .outputs
            .iter()
            .zip(&live.outputs)
            .map(|(output, value)| Some(output.show(*value.as_ref().filter(|_| is_fresh)?)))
            .collect();
        let step =
            live.step.as_ref().map(|step| json!({ "waits_for": step.on, "left_s": [step.left.least, step.left.most] }));
        // The cause may have passed, but the trip lasts until a reset.
        let state = |(interlock, state): (&rig::Interlock, &&'static str)| {
            if latch.as_ref().is_some_and(|cause| cause.starts_with(&format!("{}: ", interlock.name))) {
                "tripped"
            } else {
                *state
            }
        };
        let interlocks: Vec<&str> =
            rig.interlocks.iter().zip(&live.interlocks).filter(|_| is_fresh).map(state).collect();
        let slugs = live.slugs.as_ref().map(|(channel, spans)| {
            let spans = spans.iter().map(|span| [span.start - live.now, span.end - live.now]);
            json!({ "channel": rig[*channel].name, "spans_s": spans.filter(|[_, end]| *end > -seconds).collect::<Vec<_>>() })
        });
        json!({
            "traces": traces, "setpoints": setpoints, "levels": levels, "baseline": baseline, "sounds": sounds,
            "outputs": outputs, "interlocks": interlocks, "step": step, "log": self.log.events().clone(), "slugs": slugs,
        })
    }
}
