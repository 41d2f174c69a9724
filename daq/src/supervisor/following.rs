//! Whether a valve or a motor does as it was told, by its own feedback.

use protocols::{Feedback, Poll};

use crate::{Device, Output};

/// Seconds without getting any nearer, after which it has stalled.
const STALL: f64 = 5.0;

#[derive(Default)]
pub(super) struct Following {
    /// The last value written, and when.
    command: Option<(f64, f64)>,
    /// The feedback when it last moved or was where it should be, and when that was.
    progress: Option<(f64, f64)>,
}

impl Following {
    pub(super) fn command(&mut self, value: f64, t: f64) {
        self.command = Some((value, t));
    }

    pub(super) fn commanded(&self) -> Option<f64> {
        self.command.map(|(value, _)| value)
    }

    /// Whether it has arrived, or what is wrong with it.
    pub(super) fn observe(&mut self, device: &Device, output: &Output, poll: &Poll, t: f64) -> Result<bool, String> {
        let terminal = device.polling().map(|polling| &polling.profile.outputs[output.terminal]);
        let (Some(terminal), Some((value, since))) = (terminal, self.command) else { return Ok(false) };
        let Some(feedback) = terminal.feedback else { return Ok(true) };
        let Some(reading) = poll.readings.iter().find(|reading| reading.input == feedback.input()) else {
            return Ok(false);
        };
        let (position, signal) = (matches!(feedback, Feedback::Position(_)), output.signal(value));
        // A drive takes as long as its ramp to stop, so only its failing to run is judged.
        let arrived =
            if position { terminal.is_at(reading.value, signal) } else { reading.value != 0.0 || signal == 0.0 };
        let moved = self.progress.is_none_or(|(before, _)| !terminal.is_at(reading.value, before));
        if arrived || moved {
            self.progress = Some((reading.value, t));
        }
        let stalled = self.progress.is_some_and(|(_, when)| t - when > STALL.max(3.0 / device.poll_rate()));
        if arrived || (!stalled && t - since <= output.travel) {
            return Ok(arrived);
        }
        self.command = None;
        let (name, wanted) = (&output.name, output.scale.show(value));
        Err(match position {
            true => format!(
                "{name} has stalled at {} on its way to {wanted}",
                output.scale.show(output.curve.signal(reading.value, 0.0))
            ),
            false => format!("{name} is set to {wanted} but is not running; is the drive in remote control?"),
        })
    }
}
