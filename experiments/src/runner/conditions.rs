//! Follows a step's condition as the samples come in.

use formula::{Bounds, Outlook};
use plan::Condition;
use records::Quality;
use rig::{ChannelId, Evaluator, Per, Rig, Sample};

#[derive(Clone)]
pub(super) struct Watch {
    evaluator: Evaluator,
    /// By the latest sample, if that settles it.
    pub(super) truth: Option<bool>,
    /// Whether it can still be found true, or false, after what its totals have been through.
    outlook: Outlook,
    /// When it was last settled, or had good readings of all its channels.
    judged: f64,
    /// The first sample of the unbroken stretch in which it has been true, and the latest sample.
    true_since: Option<f64>,
    latest: f64,
    /// The longest such stretch.
    pub(super) longest: Option<f64>,
}

impl Watch {
    /// `time` counts from `origin`, and a total from the first sample, which comes after `start`.
    pub(super) fn new(condition: &Condition, origin: f64, start: f64) -> Self {
        let mut evaluator = (*condition.0).clone();
        evaluator.restart(origin);
        Self {
            evaluator,
            truth: None,
            outlook: Outlook::default(),
            judged: start,
            true_since: None,
            latest: origin,
            longest: None,
        }
    }

    /// Its truth, once it has had a sample from this time on.
    pub(super) fn truth_since(&self, t: f64) -> Option<bool> {
        if self.latest >= t - 1e-6 {
            self.truth
        } else {
            None
        }
    }

    /// Why waiting for it is of no use, for a step that began at `start`.
    pub(super) fn why_beyond_judging(
        &self,
        condition: &Condition,
        start: f64,
        now: f64,
    ) -> Option<String> {
        let unjudged = now - self.judged.max(start);
        if self.truth.is_none() && !(self.outlook.can_be(true) && self.outlook.can_be(false)) {
            Some("a gap or a reading out of range has left its total unknown".to_owned())
        } else {
            (unjudged > condition.patience())
                .then(|| format!("its channels gave no usable reading for {unjudged:.0} s"))
        }
    }

    pub(super) fn observe(
        &mut self,
        sample: &Sample,
        rig: &Rig,
        latest: &Per<ChannelId, Option<Sample>>,
    ) {
        if sample.channel != self.evaluator.pace {
            return;
        }
        let read =
            |source: ChannelId| latest[source].filter(|reading| rig.still_holds(reading, sample.t));
        self.truth = self
            .evaluator
            .value(sample.t, |source| Some(read(source)?.bounds))
            .and_then(Bounds::truth);
        self.outlook = self.evaluator.outlook(|source| Some(read(source)?.outlook));
        let is_good = |source: &ChannelId| {
            read(*source).is_some_and(|reading| reading.quality == Quality::Good)
        };
        if self.truth.is_some() || self.evaluator.sources.iter().all(is_good) {
            self.judged = sample.t;
        }
        // Nobody knows what it was in a gap.
        let is_unbroken = rig.still_holds(
            &Sample {
                t: std::mem::replace(&mut self.latest, sample.t),
                ..*sample
            },
            sample.t,
        );
        self.true_since = match (self.truth, self.true_since) {
            (Some(true), Some(since)) if is_unbroken => Some(since),
            (Some(true), _) => Some(sample.t),
            _ => None,
        };
        self.longest = self
            .true_since
            .map(|since| (sample.t - since).max(self.longest.unwrap_or(0.0)))
            .or(self.longest);
    }

    /// Its channels' latest values, for a message.
    pub(super) fn readings(&self, rig: &Rig, latest: &Per<ChannelId, Option<Sample>>) -> String {
        let reading = |source: &ChannelId| {
            let channel = &rig[*source];
            let value = latest[*source].map(|reading| reading.good_value());
            let unit = rig.shown_unit(*source);
            match value.filter(|value| value.is_finite()) {
                Some(value) => format!("{} is {}", channel.name, unit.show(value)),
                None => format!("{} has no good reading", channel.name),
            }
        };
        let readings: Vec<String> = self.evaluator.sources.iter().map(reading).collect();
        if readings.is_empty() {
            String::new()
        } else {
            format!(" ({})", readings.join(", "))
        }
    }
}
