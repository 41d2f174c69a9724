//! The controller that holds a measured flow at its setpoint.

use crate::rig::Loop;

/// A loop writes its output at most this many times a second.
pub(crate) const MOST_WRITES: f64 = 5.0;

/// Proportional-integral control in velocity form, which cannot wind up: the output is its only state.
pub(crate) struct Controller {
    settings: Loop,
    limits: [f64; 2],
    target: f64,
    output: f64,
    /// The last reading's time and value.
    last: Option<(f64, f64)>,
    /// Since when the output has been at a limit with the target still well off.
    pinned_since: Option<f64>,
}

impl Controller {
    pub(crate) fn new(settings: Loop, limits: [f64; 2]) -> Self {
        Self { settings, limits, target: 0.0, output: limits[0], last: None, pinned_since: None }
    }

    pub(crate) fn target(&self) -> f64 {
        self.target
    }

    /// Zero turns the loop off, and it starts again from the output's lower limit.
    pub(crate) fn aim(&mut self, target: f64) {
        if target == 0.0 {
            *self = Self::new(self.settings, self.limits);
        }
        self.target = target;
    }

    /// The output for a new reading, while the loop is on.
    pub(crate) fn update(&mut self, t: f64, reading: f64) -> Option<f64> {
        if self.target == 0.0 {
            return None;
        }
        let Loop { full_scale, response, gain, .. } = self.settings;
        let (then, before) = self.last.replace((t, reading))?;
        // After a gap, one reading must not stand for the whole of it.
        let elapsed = (t - then).clamp(0.0, response / 4.0);
        let error = self.target - reading;
        // The proportional part acts on the reading alone, so a new target gives no kick.
        let change = ((1.0 + gain) * error * elapsed / response - gain * (reading - before)) / full_scale;
        let [low, high] = self.limits;
        self.output = (self.output + change * high).clamp(low, high);
        let pinned = (self.output == high || self.output == low) && error.abs() > 0.02 * self.target;
        // Noise lifts the output off its limit for a moment, which does not end the wait.
        let freed =
            error.abs() <= 0.02 * self.target || (self.output - low).min(high - self.output) > 0.05 * (high - low);
        self.pinned_since = if freed { None } else { self.pinned_since.or(pinned.then_some(t)) };
        Some(self.output)
    }

    /// Whether the output has been at a limit for too long to reach the target.
    pub(crate) fn is_out_of_reach(&self, t: f64) -> bool {
        self.pinned_since.is_some_and(|since| t - since > 3.0 * self.settings.response)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The readings of a pump with a lag of 0.7 s and this true capacity, polled at 5 Hz for a minute.
    fn hold(controller: &mut Controller, capacity: f64, from: f64) -> Vec<f64> {
        let (mut flow, mut output) = (0.0, 0.0);
        let step = |k: i32| {
            flow += (capacity * output - flow) * (1.0 - (-0.2f64 / 0.7).exp());
            output = controller.update(from + 0.2 * f64::from(k), flow).unwrap_or(output);
            flow
        };
        (0..300).map(step).collect()
    }

    fn aimed_at(target: f64) -> Controller {
        let mut controller =
            Controller::new(Loop { channel: 0, full_scale: 7.5, response: 3.0, gain: 0.2 }, [0.0, 1.0]);
        controller.aim(target);
        controller
    }

    #[test]
    fn reaches_the_target_though_the_full_scale_is_a_fifth_off() {
        for capacity in [6.0, 9.0] {
            let flows = hold(&mut aimed_at(3.7), capacity, 0.0);
            assert!((flows[299] - 3.7).abs() < 1e-4 && flows.iter().all(|flow| *flow < 3.7 * 1.03));
        }
    }

    #[test]
    fn says_when_the_target_is_out_of_reach_and_does_not_wind_up() {
        let mut controller = aimed_at(7.0);
        hold(&mut controller, 5.0, 0.0);
        assert!(controller.is_out_of_reach(60.0));
        controller.aim(2.0);
        assert!((hold(&mut controller, 5.0, 60.0)[125] - 2.0).abs() < 0.02 && !controller.is_out_of_reach(120.0));
    }
}
