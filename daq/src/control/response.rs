//! Whether a loop's channel answers its output. If it does not, the loop drives the output to its limit unchecked.

use formula::Bounds;
use rig::{Loop, Measured};

/// Shares of the output's range. A pump against a static head gives no flow over much of its range, so only a reading
/// that is frozen on an established flow is judged before the output is at its limit.
const TRAVEL_TO_LIMIT: f64 = 0.25;
const FROZEN_TRAVEL: f64 = 0.4;
const FROZEN_TRAVEL_TO_LIMIT: f64 = 0.1;
/// A reading above this share of full scale shows that there is a flow.
const ESTABLISHED: f64 = 0.05;

#[derive(Clone, Copy)]
struct Moment {
    t: f64,
    reading: f64,
    output: f64,
}

pub(super) struct ResponseWatch {
    settings: Loop,
    limits: Bounds,
    smoothed: Option<f64>,
    /// When the smoothed reading was last near the target or on its way there.
    answered: Option<Moment>,
    /// When the reading last changed at all.
    changed: Option<Moment>,
}

impl ResponseWatch {
    pub(super) fn new(settings: Loop, limits: Bounds) -> Self {
        Self {
            settings,
            limits,
            smoothed: None,
            answered: None,
            changed: None,
        }
    }

    /// `target` is `None` while the reading is near enough to it.
    pub(super) fn observe(
        &mut self,
        t: f64,
        elapsed: f64,
        reading: f64,
        output: f64,
        target: Option<f64>,
    ) {
        if self.changed.is_none_or(|last| last.reading != reading) {
            self.changed = Some(Moment { t, reading, output });
        }
        let weight = 2.0 * elapsed / self.settings.response;
        let smoothed = *self.smoothed.insert(
            self.smoothed
                .map_or(reading, |last| last + weight * (reading - last)),
        );
        let answers = |(last, target): (Moment, f64)| {
            let needed = target - last.reading;
            let is_heating = self.settings.measured == Measured::Temperature;
            let gained = (smoothed - last.reading) * needed.signum();
            let enough = 0.05 * needed.abs();
            // A reading that is pushed the wrong way is alive too, and nothing says how fast a liquid cools or warms by itself.
            gained > if is_heating { enough.min(0.2) } else { enough }
                || (gained < -enough && reading > ESTABLISHED * self.settings.full_scale)
                || (is_heating && (needed < 0.0) == self.settings.reverse_from.is_none())
        };
        if self.answered.zip(target).is_none_or(answers) {
            self.answered = Some(Moment {
                t,
                reading: smoothed,
                output,
            });
        }
    }

    /// Seconds for an answer to show. Heat and level build up slowly.
    fn patience(&self) -> f64 {
        let response = self.settings.response;
        match self.settings.measured {
            Measured::MassFlow | Measured::VolumeFlow | Measured::Velocity => {
                (3.0 * response).max(10.0)
            }
            Measured::Pressure
            | Measured::DifferentialPressure
            | Measured::Fraction
            | Measured::Current
            | Measured::Frequency
            | Measured::Power
            | Measured::Voltage => (5.0 * response).max(20.0),
            _ => (10.0 * response).max(600.0),
        }
    }

    /// Where the output was when its channel last answered, if it has gone too far since.
    pub(super) fn unanswered_since(
        &self,
        t: f64,
        output: f64,
        pinned_since: Option<f64>,
    ) -> Option<f64> {
        let travel =
            |from: &Moment| (output - from.output).abs() / (self.limits.high - self.limits.low);
        let is_frozen = |from: &Moment| {
            let least = if [self.limits.low, self.limits.high].contains(&output) {
                FROZEN_TRAVEL_TO_LIMIT
            } else {
                FROZEN_TRAVEL
            };
            from.reading > ESTABLISHED * self.settings.full_scale
                && travel(from) >= least
                && t - from.t > 0.5 * self.patience()
        };
        let is_deaf = |from: &Moment| {
            travel(from) >= TRAVEL_TO_LIMIT
                && pinned_since.is_some_and(|since| t - since > self.patience())
        };
        self.changed
            .filter(is_frozen)
            .or(self.answered.filter(is_deaf))
            .map(|from| from.output)
    }
}
