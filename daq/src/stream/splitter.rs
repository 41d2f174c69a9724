//! Puts a device's frames on the rig's clock and hands them on: in blocks if fast, else one by one.

use std::sync::Arc;

use records::Quality;
use rig::{ChannelId, DeviceId, Interface};

use super::timing::StreamClock;
use crate::context::{Context, Report};
use crate::{Block, Event};

pub(super) struct ChannelSplitter {
    context: Arc<Context>,
    device: DeviceId,
    /// Each channel and its place in a frame.
    places: Vec<(ChannelId, usize)>,
    clock: StreamClock,
    /// The time of a slow stream's last sample.
    last: f64,
    /// For each channel of a fast stream, since when it has been out of range without that being told.
    flagged: Vec<Option<(f64, Quality)>>,
}

impl ChannelSplitter {
    pub(super) fn new(context: Arc<Context>, device: DeviceId) -> Self {
        let places = context.rig.frame(device).0;
        let mut clock = StreamClock::new(context.rig[device].rate);
        clock.unbuffered = context.rig[device]
            .polling()
            .and_then(|polling| polling.profile.protocol.traits().streaming.as_ref())
            .is_some_and(|streaming| streaming.is_unbuffered);
        Self {
            context,
            device,
            flagged: vec![None; places.len()],
            places,
            clock,
            last: f64::MIN,
        }
    }

    pub(super) fn overrun(&mut self) {
        self.clock.overrun();
    }

    /// Gives the true rate if the stream is far too fast.
    pub(super) fn split(&mut self, frames: &[f32], width: usize, arrived: f64) -> Option<f64> {
        let context = self.context.clone();
        let device = &context.rig[self.device];
        let stamp = self.clock.stamp(frames.len() / width, arrived);
        let t = stamp.t - device.latency;
        let fed = || {
            context
                .rig
                .fed_by(|sensor| sensor.device == self.device)
                .into_iter()
        };
        for (channel, loss) in stamp
            .loss
            .iter()
            .flat_map(|loss| fed().map(move |channel| (channel, loss)))
        {
            let cause = format!("{}: about {} samples were lost", device.name, loss.frames);
            context.emit(Event::Lost {
                channel,
                from: loss.from - device.latency,
                to: t,
                cause,
            });
        }
        if device.is_fast() {
            for (index, (channel, place)) in self.places.clone().into_iter().enumerate() {
                let samples = frames.iter().skip(place).step_by(width).copied().collect();
                let block = Block {
                    channel,
                    t,
                    first: stamp.first,
                    rate: stamp.rate,
                    samples,
                };
                self.screen(index, &block);
                context.emit(Event::Block(block));
            }
        } else {
            for (index, frame) in frames.chunks_exact(width).enumerate() {
                // The clock's corrections must not turn time back.
                self.last = (t + index as f64 / stamp.rate).max(self.last + 0.1 / stamp.rate);
                let readings = self
                    .places
                    .iter()
                    .map(|(channel, place)| (*channel, f64::from(frame[*place])))
                    .collect();
                context.report(Report::Streamed {
                    t: self.last,
                    readings,
                });
            }
        }
        stamp.runaway
    }

    /// A sound card's sample at full scale stands for any value beyond it.
    fn unclipped(&self, sample: f32) -> f64 {
        /// Within a code of a 16-bit converter, which serves for finer ones too.
        const CLIPPED: f32 = 1.0 - 1.0 / 32_768.0;
        let is_card = matches!(self.context.rig[self.device].interface, Interface::Sound(_));
        if is_card && sample.abs() >= CLIPPED {
            f64::INFINITY.copysign(sample.into())
        } else {
            sample.into()
        }
    }

    /// Gives the interlocks a block's extremes. A block has no flag for each sample, so a stretch that holds a bad one is marked as a gap.
    fn screen(&mut self, index: usize, block: &Block) {
        /// Often enough for a run's tail to catch it.
        const TELL_EVERY: f64 = 0.25;
        let Some(sensor) = &self.context.rig.sensors[block.channel] else {
            return;
        };
        let (low, high, sum) = block.samples.iter().fold(
            (f32::INFINITY, f32::NEG_INFINITY, 0.0),
            |(low, high, sum), s| (low.min(*s), high.max(*s), sum + s),
        );
        let channel = block.channel;
        if low <= high && self.context.rig.is_guarding(channel) {
            let t = block.t + block.samples.len() as f64 / block.rate;
            self.context.report(Report::Extremes {
                channel,
                t,
                extremes: [low, high].map(|end| self.unclipped(end)),
            });
        }
        // The least and the greatest pass over a NaN; the sum does not.
        let ends = if low > high {
            [f32::NAN; 3]
        } else {
            [low, high, if sum.is_nan() { sum } else { low }]
        };
        let bad = ends
            .into_iter()
            .map(|end| sensor.conversion.convert(end.into()).1)
            .find(|quality| *quality != Quality::Good);
        let end = if bad.is_some() {
            block.t + block.samples.len() as f64 / block.rate
        } else {
            block.t
        };
        self.flagged[index] = self.flagged[index].or(bad.map(|quality| (block.t, quality)));
        if let Some((from, quality)) =
            self.flagged[index].take_if(|(from, _)| bad.is_none() || end - *from > TELL_EVERY)
        {
            self.context.emit(Event::Lost {
                channel: block.channel,
                from,
                to: end,
                cause: format!("samples flagged as {}", quality.name()),
            });
        }
    }
}
