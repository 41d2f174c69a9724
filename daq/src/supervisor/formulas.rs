//! Works out the formula channels as their sources' samples arrive.

use std::sync::Arc;

use rig::{ChannelId, Evaluator, Given, OutputId, Per, Sample};

use super::readings::GuardedSample;
use crate::Event;
use crate::context::Context;

struct FormulaChannel {
    id: ChannelId,
    stored: Evaluator,
    /// For the interlocks, which no tare may move.
    untared: Option<Evaluator>,
    has_begun: bool,
}

pub(super) struct Formulas {
    context: Arc<Context>,
    channels: Vec<FormulaChannel>,
    latest: Per<ChannelId, Option<GuardedSample>>,
    /// Whether a run has begun since the rig was started, was last held safe, or ended a run by hand.
    has_run: bool,
}

impl Formulas {
    pub(super) fn new(context: Arc<Context>) -> Self {
        let rig = &context.rig;
        let channel = |id: ChannelId| {
            let stored = rig.evaluator(id)?.clone();
            if !rig.reads_at_once(id) {
                let cause =
                    "its formula waits for a first whole window, or for a typed value".to_owned();
                context.emit(Event::Missed {
                    channel: id,
                    t: context.clock.now(),
                    cause,
                });
            }
            Some(FormulaChannel {
                id,
                untared: (!rig.interlocks.is_empty()).then(|| stored.clone()),
                stored,
                has_begun: false,
            })
        };
        Self {
            channels: rig.ids().filter_map(channel).collect(),
            latest: Per::defaults(rig),
            has_run: false,
            context,
        }
    }

    /// A total that is lost, or is only a bound, would keep its interlock from clearing until a run restarts it, and no
    /// run starts before that. So the interlocks' totals go on from what they have counted, once the rig has been
    /// stopped or while nothing runs. The stored totals keep their flags.
    pub(super) fn forget_doubts(&mut self, is_held: bool, is_at_rest: bool) {
        self.has_run &= !is_held;
        if is_held || (is_at_rest && !self.has_run) {
            for evaluator in self
                .channels
                .iter_mut()
                .filter_map(|channel| channel.untared.as_mut())
            {
                evaluator.forget_doubts();
            }
        }
    }

    pub(super) fn restart(&mut self, t: f64) {
        self.has_run = true;
        for channel in &mut self.channels {
            channel
                .untared
                .iter_mut()
                .chain([&mut channel.stored])
                .for_each(|evaluator| evaluator.restart(t));
        }
    }

    pub(super) fn end_run(&mut self) {
        self.has_run = false;
    }

    pub(super) fn typed(&mut self, sample: Sample) {
        self.latest[sample.channel] = Some(GuardedSample {
            sample,
            untared: sample.bounds,
        });
    }

    /// Gives an output's new value to the formulas that name it.
    pub(super) fn commanded(&mut self, output: OutputId, value: f64) {
        let rig = &self.context.rig;
        let channel = rig.layout.channel(&rig[output].name);
        let Some(channel) =
            channel.filter(|channel| matches!(rig[*channel].given, Some(Given::Output { .. })))
        else {
            return;
        };
        if self.latest[channel].is_none_or(|last| last.sample.value != value) {
            let sample = Sample::exact(channel, self.context.clock.now(), value);
            self.typed(sample);
            self.context.emit(Event::Sample(sample));
        }
    }

    /// Adds the samples that these readings give.
    pub(super) fn extend(&mut self, taken: &mut Vec<GuardedSample>) {
        let Self {
            context,
            channels,
            latest,
            ..
        } = self;
        for reading in taken.iter() {
            latest[reading.sample.channel] = Some(*reading);
        }
        for channel in channels {
            let Some(pace) = taken
                .iter()
                .find(|reading| reading.sample.channel == channel.stored.pace)
            else {
                continue;
            };
            let t = pace.sample.t;
            let source = |source: ChannelId| {
                latest[source].filter(|old| context.rig.still_holds(&old.sample, t))
            };
            let untared = channel
                .untared
                .as_mut()
                .and_then(|evaluator| evaluator.value(t, |index| Some(source(index)?.untared)));
            let Some(bounds) = channel
                .stored
                .value(t, |index| Some(source(index)?.sample.bounds))
            else {
                if channel.has_begun {
                    let cause = "a channel in its formula gave no sample".to_owned();
                    context.emit(Event::Missed {
                        channel: channel.id,
                        t,
                        cause,
                    });
                }
                continue;
            };
            let (value, quality) = channel.stored.flag(bounds);
            let outlook = channel
                .stored
                .outlook(|index| Some(source(index)?.sample.outlook));
            let sample = Sample {
                channel: channel.id,
                t,
                raw: None,
                value,
                quality,
                bounds,
                outlook,
            };
            let reading = GuardedSample {
                sample,
                untared: untared.unwrap_or(bounds),
            };
            latest[channel.id] = Some(reading);
            channel.has_begun = true;
            taken.push(reading);
        }
    }
}
