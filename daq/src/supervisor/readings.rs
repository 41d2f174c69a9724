//! Calibrates polled readings, derives differences, and notices a device that has gone quiet.

use std::collections::VecDeque;
use std::sync::Arc;

use formula::Bounds;
use records::{Quality, difference};
use rig::{ChannelId, DeviceId, Per, Sample, Sensor};
use tokio::time::Instant;

use crate::Event;
use crate::context::{BusError, Context};

/// A sample, and what the interlocks are to make of it.
#[derive(Clone, Copy)]
pub(super) struct GuardedSample {
    pub(super) sample: Sample,
    /// Where the true value lies. No tare is taken off, so that none can move a limit.
    pub(super) untared: Bounds,
}

#[derive(Clone, Default)]
struct Health {
    answered: f64,
    error: Option<String>,
    fault: Option<String>,
    given_up: bool,
    /// Polls that have failed in a row.
    failures: u32,
}

pub(super) struct Readings {
    context: Arc<Context>,
    health: Per<DeviceId, Health>,
    polled: Vec<DeviceId>,
    tares: Per<ChannelId, f64>,
    /// Each channel's last sample, for the thermocouples whose terminals it measures.
    latest: Per<ChannelId, Option<Sample>>,
    /// For each difference, the samples of its two channels that have not been paired yet.
    unpaired: Per<ChannelId, [VecDeque<GuardedSample>; 2]>,
}

impl Readings {
    pub(super) fn new(context: Arc<Context>) -> Self {
        let rig = &context.rig;
        let health = Per::new(rig, |device: DeviceId| {
            let startup = rig[device]
                .polling()
                .map_or(0.0, |polling| polling.profile.startup.as_secs_f64());
            Health {
                answered: context.clock.now() + startup,
                ..Health::default()
            }
        });
        let tares = Per::new(rig, |channel| {
            rig.sensor(channel).map_or(0.0, |sensor| sensor.zero)
        });
        let polled = rig
            .buses()
            .concat()
            .into_iter()
            .map(|(device, _)| device)
            .collect();
        Self {
            health,
            tares,
            polled,
            latest: Per::defaults(rig),
            unpaired: Per::defaults(rig),
            context,
        }
    }

    pub(super) fn tare(&mut self, channel: ChannelId, by: f64) {
        self.tares[channel] += by;
    }

    /// The samples in a poll, and the differences that they complete.
    pub(super) fn take(
        &mut self,
        device: DeviceId,
        readings: &[protocols::InputValue],
        faulty: bool,
    ) -> Vec<GuardedSample> {
        let context = self.context.clone();
        let latency = context.rig[device].latency;
        let reading = |(channel, sensor): (ChannelId, &Sensor)| {
            let reading = readings
                .iter()
                .find(|reading| reading.input == sensor.input)?;
            Some((
                channel,
                context.clock.at(reading.at) - latency,
                reading.value,
            ))
        };
        self.convert(context.rig.sensors_on(device).filter_map(reading), faulty)
    }

    /// The samples for some channels' times and raw readings, and the differences that they complete.
    pub(super) fn convert(
        &mut self,
        readings: impl Iterator<Item = (ChannelId, f64, f64)>,
        faulty: bool,
    ) -> Vec<GuardedSample> {
        let context = self.context.clone();
        // A thermocouple needs the temperature of its terminals, which may be in the same poll.
        let has_junction = |channel: ChannelId| {
            context
                .rig
                .sensor(channel)
                .is_some_and(|sensor| sensor.cold_junction.is_some())
        };
        let (first, then): (Vec<_>, Vec<_>) =
            readings.partition(|reading| !has_junction(reading.0));
        let mut samples: Vec<GuardedSample> = first
            .into_iter()
            .chain(then)
            .filter_map(|(channel, t, raw)| self.calibrate(channel, t, raw, faulty))
            .collect();
        for (channel, pair) in context
            .rig
            .ids::<ChannelId>()
            .filter_map(|channel| Some((channel, context.rig[channel].difference?)))
        {
            let period = context.rig.rate(channel).map_or(0.0, f64::recip);
            let arrived = pair.map(|source| {
                samples
                    .iter()
                    .find(|reading| reading.sample.channel == source)
                    .copied()
            });
            if let Some([first, second]) = pair_up(&mut self.unpaired[channel], arrived, period) {
                let untared = first.untared - second.untared;
                let first = first.sample;
                let second = second.sample;
                let (value, quality) =
                    difference((first.value, first.quality), (second.value, second.quality));
                let exact = Sample::exact(channel, 0.5 * (first.t + second.t), value);
                let sample = Sample {
                    quality,
                    bounds: first.bounds - second.bounds,
                    ..exact
                };
                samples.push(GuardedSample { sample, untared });
            }
        }
        samples
    }

    fn calibrate(
        &mut self,
        channel: ChannelId,
        t: f64,
        raw: f64,
        faulty: bool,
    ) -> Option<GuardedSample> {
        let rig = &self.context.rig;
        let sensor = self.context.rig.sensor(channel)?;
        let signal = match sensor.cold_junction {
            None => raw,
            Some(junction) => {
                let oldest = t - rig.rate(junction).map_or(0.0, |rate| 3.0 / rate).max(5.0);
                let known = self.latest[junction]
                    .filter(|sample| sample.quality == Quality::Good && sample.t >= oldest);
                raw + known.map_or(f64::NAN, |sample| sensor.junction_signal(sample.value))
            }
        };
        let (value, quality) = if faulty {
            (f64::NAN, Quality::Fault)
        } else {
            sensor.conversion.convert(signal)
        };
        let bounds = if faulty {
            Bounds::NONE
        } else {
            sensor.conversion.bounds(signal)
        };
        let tare = self.tares[channel];
        let exact = Sample::exact(channel, t, value - tare);
        let sample = Sample {
            raw: Some(raw),
            quality,
            bounds: bounds - Bounds::exact(tare),
            ..exact
        };
        self.latest[channel] = Some(sample);
        Some(GuardedSample {
            sample,
            untared: bounds - Bounds::exact(sensor.zero),
        })
    }

    pub(super) fn note_answer(&mut self, device: DeviceId, fault: Option<&str>) {
        let rig = &self.context.rig;
        let t = self.context.clock.now();
        let health = &mut self.health[device];
        let moves_the_rig = rig.outputs_on(device).next().is_some();
        if moves_the_rig && health.failures >= 2 {
            let text = format!(
                "{} did not answer for a time, so its outputs were not watched",
                rig[device].name
            );
            self.context.emit(Event::Warning { t, text });
        }
        if health.fault.as_deref() != fault
            && let Some(fault) = fault
        {
            let text = format!("{} reports a fault: {fault}", rig[device].label());
            // A meter in fault gives flagged samples. A drive or a valve in fault leaves the rig uncontrolled.
            self.context.emit(if moves_the_rig {
                Event::Fault { t, text }
            } else {
                Event::Warning { t, text }
            });
        }
        *health = Health {
            answered: t,
            fault: fault.map(str::to_owned),
            ..Health::default()
        };
    }

    pub(super) fn fail(&mut self, device: DeviceId, due: Instant, error: &BusError) {
        let error = error.to_string();
        self.miss(device, due, &error);
        self.health[device].error = Some(error);
        self.health[device].failures += 1;
    }

    pub(super) fn miss(&self, device: DeviceId, due: Instant, cause: &str) {
        let rig = &self.context.rig;
        for channel in rig.fed_by(|sensor| sensor.device == device && !rig[device].is_streamed()) {
            let cause = format!("{}: {cause}", rig[device].name);
            self.context.emit(Event::Missed {
                channel,
                t: self.context.clock.at(due) - rig[device].latency,
                cause,
            });
        }
    }

    /// Notes a missed reading of one input, and the channels that are worked out from it.
    pub(super) fn miss_input(&self, device: DeviceId, input: usize, at: Instant, cause: &str) {
        let rig = &self.context.rig;
        for channel in rig.fed_by(|sensor| sensor.device == device && sensor.input == input) {
            let cause = format!("{}: {cause}", rig[device].name);
            self.context.emit(Event::Missed {
                channel,
                t: self.context.clock.at(at) - rig[device].latency,
                cause,
            });
        }
    }

    pub(super) fn watch(&mut self) {
        let rig = &self.context.rig;
        let t = self.context.clock.now();
        for id in &self.polled {
            let device = &rig[*id];
            let health = &mut self.health[*id];
            if t - health.answered > device.give_up && !health.given_up {
                health.given_up = true;
                let cause = health.error.as_deref().unwrap_or("it was not polled");
                let text = format!(
                    "{} gave no reading for {} s: {cause}",
                    device.label(),
                    device.give_up
                );
                self.context.emit(Event::Fault { t, text });
            }
        }
    }
}

/// Pairs a sample that has arrived with the other channel's nearest, if that is within a period. One
/// channel may run behind the other by its latency or its stream's delay, so some seconds are kept.
fn pair_up(
    waiting: &mut [VecDeque<GuardedSample>; 2],
    arrived: [Option<GuardedSample>; 2],
    period: f64,
) -> Option<[GuardedSample; 2]> {
    for (queue, reading) in waiting.iter_mut().zip(arrived) {
        let Some(reading) = reading else { continue };
        while queue
            .pop_front_if(|old| old.sample.t < reading.sample.t - period - 2.0)
            .is_some()
        {}
        queue.push_back(reading);
    }
    let t = arrived[0].or(arrived[1])?.sample.t;
    let distance = |reading: &GuardedSample| (reading.sample.t - t).abs();
    let nearest = |queue: &VecDeque<GuardedSample>| {
        queue
            .iter()
            .copied()
            .min_by(|a, b| distance(a).total_cmp(&distance(b)))
    };
    let pair = [nearest(&waiting[0])?, nearest(&waiting[1])?];
    if (pair[0].sample.t - pair[1].sample.t).abs() > period {
        return None;
    }
    waiting
        .iter_mut()
        .zip(pair)
        .for_each(|(queue, paired)| queue.retain(|other| other.sample.t > paired.sample.t));
    Some(pair)
}
