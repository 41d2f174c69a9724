//! Follows a step's condition as the samples come in.

use daq::{ChannelId, Evaluator, Id, Per, Rig, Sample};
use formula::{Bounds, Outlook};

use crate::plan::Condition;

pub(super) struct Watch {
    evaluator: Evaluator,
    /// By the latest sample, if that settles it.
    pub(super) truth: Option<bool>,
    /// Whether it can still be found true, or false, after what its totals have been through.
    pub(super) outlook: Outlook,
    /// The first sample of the unbroken stretch in which it has been true, and the latest sample.
    true_since: Option<f64>,
    latest: f64,
    /// The longest such stretch.
    pub(super) longest: Option<f64>,
}

impl Watch {
    /// `time` counts from `origin`.
    pub(super) fn new(condition: &Condition, origin: f64) -> Self {
        let mut evaluator = (*condition.0).clone();
        evaluator.restart(origin);
        Self { evaluator, truth: None, outlook: Outlook::default(), true_since: None, latest: origin, longest: None }
    }

    pub(super) fn observe(&mut self, sample: &Sample, rig: &Rig, latest: &Per<ChannelId, Option<Sample>>) {
        if sample.channel != self.evaluator.pace {
            return;
        }
        let read = |source: usize| latest[ChannelId::at(source)].filter(|own| rig.still_holds(own, sample.t));
        self.truth = self.evaluator.value(sample.t, |source| Some(read(source)?.bounds)).and_then(Bounds::truth);
        self.outlook = self.evaluator.outlook(|source| Some(read(source)?.outlook));
        // Nobody knows what it was in a gap.
        let is_unbroken =
            rig.still_holds(&Sample { t: std::mem::replace(&mut self.latest, sample.t), ..*sample }, sample.t);
        self.true_since =
            (self.truth == Some(true)).then(|| self.true_since.filter(|_| is_unbroken).unwrap_or(sample.t));
        self.longest =
            self.true_since.map(|since| (sample.t - since).max(self.longest.unwrap_or(0.0))).or(self.longest);
    }

    /// Its channels' latest values, for a message.
    pub(super) fn readings(&self, rig: &Rig, latest: &Per<ChannelId, Option<Sample>>) -> String {
        let reading = |source: &usize| {
            let (channel, value) =
                (&rig[ChannelId::at(*source)], latest[ChannelId::at(*source)].map(|own| own.good_value()));
            let unit = rig.shown_unit(*source);
            match value.filter(|value| value.is_finite()) {
                Some(value) => format!("{} is {}", channel.name, unit.show(value)),
                None => format!("{} has no good reading", channel.name),
            }
        };
        let readings: Vec<String> = self.evaluator.sources.iter().map(reading).collect();
        if readings.is_empty() { String::new() } else { format!(" ({})", readings.join(", ")) }
    }
}
