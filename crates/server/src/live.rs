//! The last minutes of the rig, kept for the page. It has a lock of its own, which the rig's thread never takes.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use daq::{Block, InterlockState};
use experiments::{Announcement, Daemon, Frame, Progress, Waiting};
use figures::Envelope;
use records::Quality;
use rig::{ChannelId, InterlockId, Measured, OutputId, Per, Rig};
use serde::Serialize;
use ts_rs::TS;

use crate::lines::Trace;
use crate::live_spectrum::{LiveSpectrum, Sound};

/// In seconds of the rig's time.
pub(crate) const KEPT: f64 = 300.0;

pub(crate) struct Recent {
    rig: Arc<Rig>,
    /// One clock runs on through idle periods and jobs, each of whose own starts at `epoch`.
    epoch: f64,
    now: f64,
    fed: Option<Instant>,
    channels: Per<ChannelId, Track>,
    outputs: Per<OutputId, Option<f64>>,
    interlocks: Per<InterlockId, InterlockState>,
    step: Option<Waiting>,
    slugs: Option<(ChannelId, Vec<Range<f64>>)>,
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

impl Recent {
    pub(crate) fn new(rig: Arc<Rig>) -> Self {
        Self {
            epoch: 0.0,
            now: 0.0,
            fed: None,
            channels: Per::defaults(&rig),
            outputs: Per::defaults(&rig),
            interlocks: Per::default(),
            step: None,
            slugs: None,
            rig,
        }
    }

    pub(crate) fn follow(&mut self, rig: &Arc<Rig>, progress: &Progress) {
        if !Arc::ptr_eq(rig, &self.rig) {
            *self = Self::new(rig.clone());
        }
        match progress {
            Progress::Starting => self.begin(),
            Progress::Frame(frame) => self.feed(rig, frame),
            Progress::SlugSpans(channel, spans) => self.show_slugs(*channel, spans),
            Progress::Run(_) => self.forget_baseline(),
            _ => {}
        }
    }

    fn begin(&mut self) {
        self.epoch = self.now;
        self.step = None;
        self.interlocks = Per::default();
        self.forget_baseline();
    }

    /// Those from before this campaign's clock began are kept for as long as their samples are.
    fn show_slugs(&mut self, channel: ChannelId, spans: &[Range<f64>]) {
        let earlier = self
            .slugs
            .take()
            .filter(|(before, _)| *before == channel)
            .into_iter()
            .flat_map(|(_, spans)| spans);
        let earlier = earlier.filter(|span| (self.now - KEPT..self.epoch).contains(&span.end));
        let own = spans
            .iter()
            .map(|span| self.epoch + span.start..self.epoch + span.end);
        self.slugs = Some((channel, earlier.chain(own).collect()));
    }

    fn forget_baseline(&mut self) {
        for track in self.channels.iter_mut() {
            track.baseline = (0.0, 0.0);
        }
    }

    fn feed(&mut self, rig: &Rig, frame: &Frame) {
        self.now = self.epoch + frame.t;
        self.fed = Some(Instant::now());
        self.step.clone_from(&frame.step);
        for (output, value) in &frame.commands {
            self.outputs[*output] = Some(*value);
        }
        if let Some(states) = &frame.interlocks {
            self.interlocks.clone_from(states);
        }
        for sample in &frame.samples {
            self.add(
                sample.channel,
                sample.t,
                if sample.quality == Quality::Good {
                    sample.value
                } else {
                    f64::NAN
                },
            );
        }
        for (block, tare) in &frame.blocks {
            self.add_block(rig, block, *tare);
        }
        for channel in rig.setpoints.iter().filter_map(rig::Setpoint::channel) {
            let target = frame
                .targets
                .iter()
                .find(|(id, _)| *id == channel)
                .map_or(f64::NAN, |(_, value)| *value);
            self.channels[channel].targets.push_back((self.now, target));
        }
        for points in self
            .channels
            .iter_mut()
            .flat_map(|track| [&mut track.points, &mut track.targets])
        {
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
        let Some(sensor) = &rig.sensors[block.channel] else {
            return;
        };
        let values = Frame::values(rig, block, tare);
        if rig.layout.channels[block.channel].measured == Measured::Sound {
            let rms = (values.iter().map(|value| value * value).sum::<f64>() / values.len() as f64)
                .sqrt();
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
            let t = block.t + (index * size) as f64 / block.rate;
            let half = part.len() as f64 / block.rate / 2.0;
            self.add(
                block.channel,
                t,
                part.iter().copied().fold(f64::NAN, f64::min),
            );
            self.add(
                block.channel,
                t + half,
                part.iter().copied().fold(f64::NAN, f64::max),
            );
        }
    }
}

/// The last seconds of the rig. Times are counted back from now.
#[derive(Default, Serialize, TS)]
pub(crate) struct Live {
    traces: BTreeMap<String, Trace>,
    /// By the channel that each control loop holds.
    setpoints: BTreeMap<String, Trace>,
    /// The last two seconds' mean, or for a sound its rms.
    levels: BTreeMap<String, Option<f64>>,
    baseline: BTreeMap<String, f64>,
    sounds: Vec<Sound>,
    outputs: Vec<Option<String>>,
    interlocks: Vec<InterlockState>,
    step: Option<LiveStep>,
    log: Vec<Announcement>,
    slugs: Option<LiveSlugs>,
}

#[derive(Serialize, TS)]
struct LiveStep {
    waits_for: String,
    /// At least and at most.
    left_s: [f64; 2],
}

#[derive(Serialize, TS)]
struct LiveSlugs {
    channel: String,
    spans_s: Vec<[f64; 2]>,
}

impl Recent {
    fn since(&self, channel: ChannelId, seconds: f64) -> impl Iterator<Item = (f64, f64)> {
        let points = &self.channels[channel].points;
        let first = points.partition_point(|(t, _)| *t < self.now - seconds);
        points
            .range(first..)
            .map(|(t, value)| (((t - self.now) * 1e4).round() / 1e4, *value))
    }

    fn trace(&self, rig: &Rig, channel: ChannelId, seconds: f64) -> Trace {
        let longest_step = (3.0 / rig.rate(channel).unwrap_or(0.0)).max(0.5);
        let mut envelope = Envelope::new(-seconds..seconds);
        let mut last = f64::NAN;
        for (t, value) in self.since(channel, seconds) {
            if t - last > longest_step {
                envelope.add(t, f64::NAN);
            }
            envelope.add(t, value);
            last = t;
        }
        Trace::of(&envelope.into_points())
    }

    fn setpoint_trace(&self, track: &Track, seconds: f64) -> Trace {
        let mut envelope = Envelope::new(-seconds..seconds);
        for (t, value) in track
            .targets
            .iter()
            .filter(|(t, _)| *t >= self.now - seconds)
        {
            envelope.add(t - self.now, *value);
        }
        Trace::of(&envelope.into_points())
    }

    fn level(&self, channel: ChannelId) -> Option<f64> {
        let lately: Vec<f64> = self
            .since(channel, 2.0)
            .map(|(_, value)| value)
            .filter(|value| value.is_finite())
            .collect();
        (!lately.is_empty()).then(|| lately.iter().sum::<f64>() / lately.len() as f64)
    }

    /// As `GET /api/live` gives it.
    pub(crate) fn live(&self, daemon: &Daemon, seconds: f64) -> Live {
        let rig = &*self.rig;
        let seconds = seconds.clamp(1.0, KEPT);
        let is_fresh = self
            .fed
            .is_some_and(|fed| fed.elapsed() < Duration::from_secs(3));
        let mut live = Live {
            log: daemon.events.recent(),
            ..Live::default()
        };
        for (channel, track) in self.channels.entries() {
            let name = &rig[channel].name;
            live.traces
                .insert(name.clone(), self.trace(rig, channel, seconds));
            live.levels.insert(
                name.clone(),
                if is_fresh { self.level(channel) } else { None },
            );
            live.sounds
                .extend(track.spectrum.shown(name, self.now, seconds));
            if !track.targets.is_empty() {
                live.setpoints
                    .insert(name.clone(), self.setpoint_trace(track, seconds));
            }
            let (sum, count) = track.baseline;
            if count > 0.0 {
                live.baseline.insert(name.clone(), sum / count);
            }
        }
        for (output, value) in rig.outputs.iter().zip(&self.outputs) {
            live.outputs.push(if is_fresh {
                value.map(|value| output.show(value))
            } else {
                None
            });
        }
        if is_fresh {
            // The cause may have passed, but the trip lasts until a reset.
            let latched_by = daemon.present_latch().and_then(|latch| latch.interlock);
            for (interlock, state) in rig.interlocks.iter().zip(&self.interlocks) {
                let has_latched = latched_by.as_ref() == Some(&interlock.name);
                live.interlocks.push(if has_latched {
                    InterlockState::Tripped
                } else {
                    *state
                });
            }
        }
        live.step = self.step.as_ref().map(|step| LiveStep {
            waits_for: step.on.clone(),
            left_s: [step.left.least, step.left.most],
        });
        live.slugs = self.slugs.as_ref().map(|(channel, spans)| {
            let spans = spans
                .iter()
                .map(|span| [span.start - self.now, span.end - self.now]);
            LiveSlugs {
                channel: rig[*channel].name.clone(),
                spans_s: spans.filter(|[_, end]| *end > -seconds).collect(),
            }
        });
        live
    }
}
