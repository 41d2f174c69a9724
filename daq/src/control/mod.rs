//! The controller that holds a measured value at its setpoint.

mod response;

use formula::Bounds;
use response::ResponseWatch;
use rig::{Loop, Measured, Target};

pub(crate) struct Travel {
    pub(crate) from: f64,
    pub(crate) to: f64,
}

struct Feedback {
    t: f64,
    value: f64,
}

/// Proportional-integral control in velocity form, which cannot wind up: the output is its only state.
pub(crate) struct Controller {
    settings: Loop,
    limits: Bounds,
    /// `None` while the loop is off.
    target: Option<f64>,
    output: f64,
    last: Option<Feedback>,
    /// Since when the output has been at a limit with the target still well off.
    pinned_since: Option<f64>,
    response: ResponseWatch,
}

impl Controller {
    pub(crate) fn new(settings: Loop, limits: Bounds) -> Self {
        let response = ResponseWatch::new(settings, limits);
        let output = settings
            .reverse_from
            .map_or(limits.low, |from| from.clamp(limits.low, limits.high));
        Self {
            settings,
            limits,
            target: None,
            output,
            last: None,
            pinned_since: None,
            response,
        }
    }

    pub(crate) fn target(&self) -> Option<f64> {
        self.target
    }

    /// A loop that is turned off starts again from the output's lower limit, or a reverse one from its safe value.
    pub(crate) fn aim(&mut self, target: Target) {
        match target {
            Target::Off => *self = Self::new(self.settings, self.limits),
            Target::Hold(value) => self.target = Some(value),
        }
    }

    /// The output for a new reading, while the loop is on.
    pub(crate) fn update(&mut self, t: f64, reading: f64) -> Option<f64> {
        let target = self.target?;
        let Loop {
            full_scale,
            response,
            gain,
            ..
        } = self.settings;
        let Feedback {
            t: then,
            value: before,
        } = self.last.replace(Feedback { t, value: reading })?;
        // After a gap, one reading must not stand for the whole of it.
        let elapsed = (t - then).clamp(0.0, response / 4.0);
        let error = target - reading;
        // The proportional part acts on the reading alone, so a new target gives no step in the output.
        let change = match self.settings.band {
            None => {
                ((1.0 + gain) * error * elapsed / response - gain * (reading - before)) / full_scale
            }
            Some(band) => (error * elapsed / response - (reading - before)) / band,
        };
        let Bounds { low, high } = self.limits;
        let direction = if self.settings.reverse_from.is_some() {
            -1.0
        } else {
            1.0
        };
        self.output = (self.output + direction * change * high).clamp(low, high);
        let tolerance = match self.settings.measured {
            Measured::Temperature => 0.5,
            _ if target == 0.0 => 0.002 * full_scale,
            _ => 0.02 * target.abs(),
        };
        let is_near = error.abs() <= tolerance;
        let pinned = (self.output == high || self.output == low) && !is_near;
        // Noise lifts the output off its limit for a moment, which does not end the wait.
        let freed = is_near || (self.output - low).min(high - self.output) > 0.05 * (high - low);
        self.response.observe(
            t,
            elapsed,
            reading,
            self.output,
            (!is_near).then_some(target),
        );
        self.pinned_since = if freed {
            None
        } else {
            self.pinned_since.or(pinned.then_some(t))
        };
        Some(self.output)
    }

    /// Whether the output has been at a limit for too long to reach the target.
    pub(crate) fn is_out_of_reach(&self, t: f64) -> bool {
        self.pinned_since
            .is_some_and(|since| t - since > 3.0 * self.settings.response)
    }

    /// From where to where the output has gone, if its channel has not followed.
    pub(crate) fn unanswered(&self, t: f64) -> Option<Travel> {
        self.response
            .unanswered_since(t, self.output, self.pinned_since)
            .map(|from| Travel {
                from,
                to: self.output,
            })
    }

    /// Leaves the output's travel so far out of [`Self::unanswered`].
    pub(crate) fn forget_travel(&mut self) {
        self.response = ResponseWatch::new(self.settings, self.limits);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The readings of a pump with a lag of 0.7 s and this true capacity, polled at 5 Hz for a minute.
    fn hold(controller: &mut Controller, capacity: f64, from: f64) -> Vec<f64> {
        let mut flow = 0.0;
        let mut output = 0.0;
        let step = |k: i32| {
            flow += (capacity * output - flow) * (1.0 - (-0.2f64 / 0.7).exp());
            output = controller
                .update(from + 0.2 * f64::from(k), flow)
                .unwrap_or(output);
            flow
        };
        (0..300).map(step).collect()
    }

    fn aimed_at(target: f64) -> Controller {
        let mut controller = Controller::new(
            Loop {
                channel: rig::Id::at(0),
                full_scale: 7.5,
                response: 3.0,
                gain: 0.2,
                band: None,
                measured: Measured::MassFlow,
                reverse_from: None,
            },
            Bounds {
                low: 0.0,
                high: 1.0,
            },
        );
        controller.aim(Target::Hold(target));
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
        controller.aim(Target::Hold(2.0));
        assert!(
            (hold(&mut controller, 5.0, 60.0)[125] - 2.0).abs() < 0.02
                && !controller.is_out_of_reach(120.0)
        );
    }

    /// A bypass valve, which is safe when open and takes flow from the line.
    #[test]
    fn a_reverse_loop_starts_from_the_safe_value_and_closes_to_raise_its_channel() {
        let direct = aimed_at(3.0);
        let mut controller = Controller::new(
            Loop {
                reverse_from: Some(1.0),
                ..direct.settings
            },
            direct.limits,
        );
        controller.aim(Target::Hold(3.0));
        let mut opening = 1.0;
        for t in (0..300).map(|k| 0.2 * f64::from(k)) {
            opening = controller
                .update(t, 7.5 * (1.0 - opening))
                .unwrap_or(opening);
            assert!(opening > 0.59 && controller.unanswered(t).is_none());
        }
        assert!((opening - 0.6).abs() < 1e-4);
    }

    /// When a loop aimed at 2 kg/s is first found unanswered within two minutes, on a plant that gives the reading
    /// from the time and the output.
    fn unanswered_at(mut plant: impl FnMut(f64, f64) -> f64) -> Option<f64> {
        let mut controller = aimed_at(2.0);
        let mut output = 0.0;
        (0..600).map(|k| 0.2 * f64::from(k)).find(|t| {
            let noise = 0.002 * (1e3 * t).sin();
            let reading = plant(*t, output);
            output = controller
                .update(
                    *t,
                    if reading == FROZEN {
                        reading
                    } else {
                        reading + noise
                    },
                )
                .unwrap_or(output);
            controller.unanswered(*t).is_some()
        })
    }

    const FROZEN: f64 = 1.2345;

    #[test]
    fn a_meter_that_is_frozen_dead_or_reversed_is_found() {
        assert!(
            unanswered_at(|t, output| if t < 30.0 { 7.5 * output } else { FROZEN })
                .is_some_and(|t| t < 45.0)
        );
        assert!(
            unanswered_at(|t, output| if t < 30.0 { 7.5 * output } else { 0.0 })
                .is_some_and(|t| t < 50.0)
        );
        assert!(unanswered_at(|_, _| 0.0).is_some_and(|t| t < 25.0));
        assert!(unanswered_at(|_, output| -7.5 * output).is_some_and(|t| t < 25.0));
    }

    #[test]
    fn a_weak_pump_a_static_head_and_a_failing_supply_are_not_taken_for_that() {
        assert_eq!(unanswered_at(|_, output| 1.5 * output), None);
        assert_eq!(
            unanswered_at(|_, output| 15.0 * (output - 0.7).max(0.0)),
            None
        );
        assert_eq!(
            unanswered_at(|t, output| 7.5 * output * (1.0 - t / 60.0).max(0.2)),
            None
        );
    }
}
