//! Outputs that are to move at one moment, and whether their buses can do that.

use crate::{Rig, SetpointId};

/// Times are seconds.
#[derive(Debug, Clone, PartialEq)]
pub struct Switching {
    pub targets: Vec<(SetpointId, f64)>,
    /// For a pulse: how long until each goes back to the value that it had.
    pub width: Option<f64>,
    /// The largest error of timing that needs no warning.
    pub within: f64,
}

impl Rig {
    /// Why a setpoint cannot be moved at an exact moment, if it cannot.
    pub fn timing_obstacle(&self, setpoint: SetpointId) -> Option<&'static str> {
        let output = &self[self[setpoint].output];
        let obstacles = [
            (self[setpoint].control.is_some(), "it is a control loop"),
            (
                output.duty != crate::Duty::default(),
                "it has run and rest times",
            ),
            (output.backlash > 0.0, "it has backlash"),
        ];
        obstacles
            .into_iter()
            .find_map(|(is_there, why)| is_there.then_some(why))
    }

    /// The error of timing that is to be expected, since writes on one bus follow each other.
    pub fn timing_error(&self, switching: &Switching) -> f64 {
        let error_on = |bus: Vec<(crate::DeviceId, &crate::Polling)>| {
            let write = |(setpoint, _): &(SetpointId, f64)| {
                let (device, polling) = bus
                    .iter()
                    .find(|(device, _)| *device == self[self[*setpoint].output].device)?;
                Some(
                    self.instrument(*device, polling)
                        .write_time(&polling.endpoint)
                        .as_secs_f64(),
                )
            };
            let writes: Vec<f64> = switching.targets.iter().filter_map(write).collect();
            let all: f64 = writes.iter().sum();
            (all - writes.last().unwrap_or(&0.0))
                .max(switching.width.map_or(0.0, |width| all - width))
        };
        self.buses().into_iter().map(error_on).fold(0.0, f64::max)
    }
}
