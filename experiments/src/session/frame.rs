//! What the rig did in a quarter of a second, for a live view.

use daq::{Block, Event, InterlockState};
use rig::{ChannelId, InterlockId, OutputId, Per, Rig, Sample};

use crate::runner::Waiting;

#[derive(Debug, Default)]
pub struct Frame {
    /// Its end, on the rig's clock.
    pub t: f64,
    pub samples: Vec<Sample>,
    /// Each with its channel's tare.
    pub blocks: Vec<(Block, f64)>,
    pub commands: Vec<(OutputId, f64)>,
    /// Each interlock's state, if one has changed.
    pub interlocks: Option<Per<InterlockId, InterlockState>>,
    pub step: Option<Waiting>,
    /// The channels that a control loop holds, each with its setpoint.
    pub targets: Vec<(ChannelId, f64)>,
}

impl Frame {
    /// A block's samples in SI.
    pub fn values(rig: &Rig, block: &Block, tare: f64) -> Vec<f64> {
        let Some(sensor) = &rig.sensors[block.channel] else {
            return Vec::new();
        };
        let zero = sensor.conversion.value(0.0);
        let one = sensor.conversion.value(1.0);
        block
            .samples
            .iter()
            .map(|raw| zero + (one - zero) * f64::from(*raw) - tare)
            .collect()
    }

    /// A channel's times and values, with NaN for a flagged one. A fast stream gives the mean of every 10 ms.
    pub(super) fn points(&self, rig: &Rig, channel: ChannelId) -> impl Iterator<Item = (f64, f64)> {
        let point = |sample: &Sample| (sample.t, sample.good_value());
        let means = |(block, tare): &(Block, f64)| {
            let size = (0.01 * block.rate).ceil() as usize;
            let mean = |(index, part): (usize, &[f64])| {
                (
                    block.t + (index * size) as f64 / block.rate,
                    part.iter().sum::<f64>() / part.len() as f64,
                )
            };
            Self::values(rig, block, *tare)
                .chunks(size)
                .enumerate()
                .map(mean)
                .collect::<Vec<_>>()
        };
        let polled = self
            .samples
            .iter()
            .filter(move |sample| sample.channel == channel)
            .map(point);
        polled.chain(
            self.blocks
                .iter()
                .filter(move |(block, _)| block.channel == channel)
                .flat_map(means),
        )
    }

    pub(super) fn take(&mut self, event: &Event, tare: impl Fn(ChannelId) -> f64) {
        match event {
            Event::Sample(sample) => self.samples.push(*sample),
            Event::Block(block) => self.blocks.push((block.clone(), tare(block.channel))),
            Event::Command { output, value, .. } => self.commands.push((*output, *value)),
            Event::Interlocks(states) => self.interlocks = Some(states.clone()),
            _ => {}
        }
    }
}
