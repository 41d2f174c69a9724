//! What the rig did in a quarter of a second, for a live view.

use daq::{Block, Event, Sample};

use crate::plan::TimeNeeded;

#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Frame {
    /// Its end, on the rig's clock.
    pub(crate) t: f64,
    pub(crate) samples: Vec<Sample>,
    /// Each with its channel's tare.
    pub(crate) blocks: Vec<(Block, f64)>,
    pub(crate) commands: Vec<(usize, f64)>,
    /// Each interlock's state, if one has changed.
    pub(crate) interlocks: Option<Vec<&'static str>>,
    pub(crate) step: Option<Waiting>,
}

/// The step under way.
#[derive(Debug, Clone)]
pub(crate) struct Waiting {
    pub(crate) on: String,
    pub(crate) left: TimeNeeded,
    pub(crate) is_baseline: bool,
}

impl Frame {
    pub(super) fn take(&mut self, event: &Event, tare: impl Fn(usize) -> f64) {
        match event {
            Event::Sample(sample) => self.samples.push(*sample),
            Event::Block(block) => self.blocks.push((block.clone(), tare(block.channel))),
            Event::Command { output, value, .. } => self.commands.push((*output, *value)),
            Event::Interlocks(states) => self.interlocks = Some(states.clone()),
            _ => {}
        }
    }
}
