//! What is worth knowing about a device whose readings are good.

use std::sync::Arc;

use protocols::Poll;
use rig::{DeviceId, Per};

use crate::Event;
use crate::context::Context;

/// Seconds over which the lines that a device sends unasked are counted.
const COUNT_OVER: f64 = 5.0;
/// Their rate may differ by this factor from the rig file's.
const RATE_TOLERANCE: f64 = 1.3;

#[derive(Clone, Default)]
struct Known {
    notices: Vec<String>,
    /// The time of a line, and how many have come since.
    lines: Option<(f64, usize)>,
    has_told_rate: bool,
}

pub(super) struct Notices {
    context: Arc<Context>,
    known: Per<DeviceId, Known>,
}

impl Notices {
    pub(super) fn new(context: Arc<Context>) -> Self {
        Self {
            known: Per::defaults(&context.rig),
            context,
        }
    }

    pub(super) fn observe(&mut self, id: DeviceId, poll: &Poll) {
        let device = &self.context.rig[id];
        let known = &mut self.known[id];
        let tell = |subject: &str, text: Option<String>| {
            let subject = format!("{subject} of {}", device.name);
            let text = text.map(|text| format!("{}: {text}", device.name));
            self.context.emit(Event::Standing {
                t: self.context.clock.now(),
                subject,
                text,
            });
        };
        if known.notices != poll.notices {
            known.notices.clone_from(&poll.notices);
            tell(
                "notice",
                (!poll.notices.is_empty()).then(|| poll.notices.join("; ")),
            );
        }
        if known.has_told_rate {
            return;
        }
        let Some(profile) = device.polling().map(|polling| &polling.profile) else {
            return;
        };
        let is_unasked = |input: &usize| {
            profile
                .dialogue
                .queries
                .get(*input)
                .is_some_and(protocols::Query::is_unasked)
        };
        let first = self
            .context
            .rig
            .sensors_on(id)
            .map(|(_, sensor)| sensor.input)
            .find(is_unasked);
        if !poll.missed.is_empty() {
            known.lines = None;
        }
        for reading in poll
            .readings
            .iter()
            .filter(|reading| Some(reading.input) == first)
        {
            let t = self.context.clock.at(reading.at);
            let (since, count) = *known.lines.insert(
                known
                    .lines
                    .map_or((t, 0), |(since, count)| (since, count + 1)),
            );
            if t - since >= COUNT_OVER && !known.has_told_rate {
                let rate = count as f64 / (t - since);
                known.lines = None;
                known.has_told_rate = (rate / device.rate).ln().abs() > RATE_TOLERANCE.ln();
                if known.has_told_rate {
                    tell(
                        "rate",
                        Some(format!(
                            "it sends {rate:.2} lines a second, and not {}; set its poll to that",
                            device.rate
                        )),
                    );
                }
            }
        }
    }
}
