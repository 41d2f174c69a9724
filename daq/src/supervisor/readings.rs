//! Calibrates polled readings, derives differences, and notices a device that has gone quiet.

use std::collections::VecDeque;
use std::sync::Arc;

use protocols::Poll;
use tokio::time::Instant;

use crate::context::{BusError, Context};
use crate::rig::Bounds;
use crate::{ChannelId, DeviceId, Event, Id, Per, Quality, Sample, Sensor, difference};

/// A sample, and what the interlocks are to make of it.
#[derive(Clone, Copy)]
pub(super) struct Reading {
    pub(super) sample: Sample,
    /// Where the true value lies. No tare is taken off, so that none can move a limit.
    pub(super) bounds: Option<Bounds>,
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
    /// For each difference, the samples of its two channels that have not been paired yet.
    unpaired: Per<ChannelId, [VecDeque<Reading>; 2]>,
}

impl Readings {
    pub(super) fn new(context: Arc<Context>) -> Self {
        let rig = &context.rig;
        let health = Per::new(rig, |_| Health { answered: context.clock.now(), ..Health::default() });
        let tares = Per::new(rig, |channel| rig.sensor(channel).map_or(0.0, |sensor| sensor.zero));
        let polled = rig.bus_members().concat().into_iter().map(|(device, _)| device).collect();
        Self { health, tares, polled, unpaired: Per::defaults(rig), context }
    }

    pub(super) fn tare(&mut self, channel: ChannelId, by: f64) {
        self.tares[channel] += by;
    }

    /// The samples in a poll, and the differences that they complete.
    pub(super) fn take(&mut self, device: DeviceId, poll: &Poll) -> Vec<Reading> {
        self.note_answer(device, poll.fault.as_deref());
        let context = self.context.clone();
        let latency = context.rig[device].latency;
        let reading = |(channel, sensor): (ChannelId, &Sensor)| {
            let reading = poll.readings.iter().find(|reading| reading.input == sensor.input)?;
            Some((channel, context.clock.at(reading.at) - latency, reading.value))
        };
        self.convert(context.rig.channels_on(device).filter_map(reading), poll.fault.is_some())
    }

    /// The samples for some channels' times and raw readings, and the differences that they complete.
    pub(super) fn convert(
        &mut self,
        readings: impl Iterator<Item = (ChannelId, f64, f64)>,
        faulty: bool,
    ) -> Vec<Reading> {
        let context = self.context.clone();
        let sample = |(channel, t, raw): (ChannelId, f64, f64)| {
            let sensor = context.rig.sensor(channel)?;
            let (value, quality) = if faulty { (f64::NAN, Quality::Fault) } else { sensor.conversion.convert(raw) };
            let sample =
                Sample { channel: channel.index(), t, raw: Some(raw), value: value - self.tares[channel], quality };
            let zero = Bounds { low: sensor.zero, high: sensor.zero };
            Some(Reading {
                sample,
                bounds: sensor.conversion.bounds(raw).filter(|_| !faulty).map(|bounds| bounds.minus(zero)),
            })
        };
        let mut samples: Vec<Reading> = readings.filter_map(sample).collect();
        for (channel, pair) in
            context.rig.ids::<ChannelId>().filter_map(|channel| Some((channel, context.rig[channel].difference?)))
        {
            let period = context.rig.rate(channel.index()).map_or(0.0, f64::recip);
            let arrived = pair.map(|source| samples.iter().find(|reading| reading.sample.channel == source).copied());
            if let Some([first, second]) = pair_up(&mut self.unpaired[channel], arrived, period) {
                let bounds = first.bounds.zip(second.bounds).map(|(first, second)| first.minus(second));
                let (first, second) = (first.sample, second.sample);
                let (value, quality) = difference((first.value, first.quality), (second.value, second.quality));
                let sample =
                    Sample { channel: channel.index(), t: 0.5 * (first.t + second.t), raw: None, value, quality };
                samples.push(Reading { sample, bounds });
            }
        }
        samples
    }

    fn note_answer(&mut self, device: DeviceId, fault: Option<&str>) {
        let (rig, t) = (&self.context.rig, self.context.clock.now());
        let health = &mut self.health[device];
        let moves_the_rig = rig.outputs_on(device).next().is_some();
        if moves_the_rig && health.failures >= 2 {
            let text = format!("{} did not answer for a time, so its outputs were not watched", rig[device].name);
            self.context.emit(Event::Warning { t, text });
        }
        if let Some(fault) = fault.filter(|_| health.fault.as_deref() != fault) {
            let text = format!("{} reports a fault: {fault}", rig[device].label());
            // A meter in fault gives flagged samples. A drive or a valve in fault leaves the rig uncontrolled.
            self.context.emit(if moves_the_rig { Event::Fault { t, text } } else { Event::Warning { t, text } });
        }
        *health = Health { answered: t, fault: fault.map(str::to_owned), ..Health::default() };
    }

    pub(super) fn fail(&mut self, device: DeviceId, due: Instant, error: &BusError) {
        let error = error.to_string();
        self.miss(device, due, &error);
        self.health[device].error = Some(error);
        self.health[device].failures += 1;
    }

    pub(super) fn miss(&self, device: DeviceId, due: Instant, cause: &str) {
        let rig = &self.context.rig;
        for channel in rig.fed_by(device).filter(|_| !rig[device].is_streamed()) {
            let cause = format!("{}: {cause}", rig[device].name);
            self.context.emit(Event::Missed { channel, t: self.context.clock.at(due) - rig[device].latency, cause });
        }
    }

    pub(super) fn watch(&mut self) {
        let (rig, t) = (&self.context.rig, self.context.clock.now());
        for id in &self.polled {
            let (device, health) = (&rig[*id], &mut self.health[*id]);
            if t - health.answered > device.give_up && !health.given_up {
                health.given_up = true;
                let cause = health.error.as_deref().unwrap_or("it was not polled");
                let text = format!("{} gave no reading for {} s: {cause}", device.label(), device.give_up);
                self.context.emit(Event::Fault { t, text });
            }
        }
    }
}

/// Pairs a sample that has arrived with the other channel's nearest, if that is within a period. One
/// channel may run behind the other by its latency or its stream's delay, so some seconds are kept.
fn pair_up(waiting: &mut [VecDeque<Reading>; 2], arrived: [Option<Reading>; 2], period: f64) -> Option<[Reading; 2]> {
    for (queue, reading) in waiting.iter_mut().zip(arrived) {
        let Some(reading) = reading else { continue };
        while queue.pop_front_if(|old| old.sample.t < reading.sample.t - period - 2.0).is_some() {}
        queue.push_back(reading);
    }
    let t = arrived[0].or(arrived[1])?.sample.t;
    let distance = |reading: &Reading| (reading.sample.t - t).abs();
    let nearest = |queue: &VecDeque<Reading>| queue.iter().copied().min_by(|a, b| distance(a).total_cmp(&distance(b)));
    let pair = [nearest(&waiting[0])?, nearest(&waiting[1])?];
    if (pair[0].sample.t - pair[1].sample.t).abs() > period {
        return None;
    }
    waiting.iter_mut().zip(pair).for_each(|(queue, paired)| queue.retain(|other| other.sample.t > paired.sample.t));
    Some(pair)
}
