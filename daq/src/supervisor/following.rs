//! Whether a valve or a motor does as it was told, by its own feedback.

use protocols::{Feedback, Poll};
use rig::{Device, Output};

/// Seconds without getting any nearer, after which it has stalled.
const STALL: f64 = 5.0;
/// The share of its range by which a valve may creep, and below which a drive may stand still.
const PLAY: f64 = 0.02;

pub(super) enum Seen {
    OnItsWay,
    Arrived,
    /// It had arrived, and has left. The words say where it is.
    Left(String),
    /// It will not get there. The words are a whole message.
    Stalled(String),
}

#[derive(Clone, Copy)]
struct Timed {
    value: f64,
    t: f64,
}

#[derive(Default)]
pub(super) struct Following {
    /// The last value written.
    command: Option<Timed>,
    /// The feedback when it last moved or was where it should be.
    progress: Option<Timed>,
    /// The feedback that it has reached and must keep, if no later command asks for another.
    reached: Option<f64>,
    has_stalled: bool,
}

/// The feedback that shows a value, unless that is too slow a speed to tell.
fn expected(device: &Device, output: &Output, value: f64) -> Option<f64> {
    let terminal = &device.polling()?.profile.outputs[output.terminal];
    let signal = output.signal(value);
    match terminal.feedback? {
        Feedback::Position(_) => Some(signal),
        _ if signal == 0.0 => Some(0.0),
        _ => (signal.abs() >= PLAY * (terminal.range[1] - terminal.range[0])).then_some(1.0),
    }
}

impl Following {
    pub(super) fn command(&mut self, device: &Device, output: &Output, value: f64, t: f64) {
        self.doubt(device, output, value);
        self.command = Some(Timed { value, t });
        self.has_stalled = false;
    }

    /// Another value has been sent, and may have arrived though that was not confirmed.
    pub(super) fn doubt(&mut self, device: &Device, output: &Output, value: f64) {
        self.reached = self
            .reached
            .filter(|reached| Some(*reached) == expected(device, output, value));
    }

    pub(super) fn commanded(&self) -> Option<f64> {
        self.command.map(|command| command.value)
    }

    /// `is_settled` is false while a write is under way, whose effect the poll may show.
    pub(super) fn observe(
        &mut self,
        device: &Device,
        output: &Output,
        poll: &Poll,
        t: f64,
        is_settled: bool,
    ) -> Seen {
        let terminal = device
            .polling()
            .map(|polling| &polling.profile.outputs[output.terminal]);
        let (Some(terminal), Some(Timed { value, t: since })) = (terminal, self.command) else {
            return Seen::OnItsWay;
        };
        let Some(feedback) = terminal.feedback else {
            return Seen::Arrived;
        };
        let Some(reading) = poll
            .readings
            .iter()
            .find(|reading| reading.input == feedback.input())
        else {
            return Seen::OnItsWay;
        };
        let is_valve = matches!(feedback, Feedback::Position(_));
        let signal = output.signal(value);
        let reading = reading.value;
        let arrived = if is_valve {
            terminal.is_at(reading, signal)
        } else {
            (reading != 0.0) == (signal != 0.0)
        };
        if arrived
            || self
                .progress
                .is_none_or(|before| !terminal.is_at(reading, before.value))
        {
            self.progress = Some(Timed { value: reading, t });
        }
        if arrived {
            if is_settled && self.reached.is_none() {
                self.reached = expected(device, output, value);
            }
            return Seen::Arrived;
        }
        let state = match (is_valve, signal == 0.0) {
            (true, _) => format!("at {}", output.show_signal(reading)),
            (false, true) => "running".to_owned(),
            (false, false) => "not running".to_owned(),
        };
        if self.reached.is_some() {
            let has_crept = is_valve
                && (reading - signal).abs() <= PLAY * (terminal.range[1] - terminal.range[0]);
            return if has_crept {
                Seen::Arrived
            } else {
                Seen::Left(format!("is {state}"))
            };
        }
        // A drive takes as long as its ramp to stop, and shows no progress meanwhile.
        let is_still = self
            .progress
            .is_some_and(|progress| t - progress.t > STALL.max(3.0 / device.poll_rate()));
        let stalled = t - since > output.travel || (is_still && (is_valve || signal != 0.0));
        if !stalled || std::mem::replace(&mut self.has_stalled, true) {
            return Seen::OnItsWay;
        }
        let name = &output.name;
        let wanted = output.scale.show(value);
        Seen::Stalled(match is_valve {
            true => format!("{name} has stalled {state} on its way to {wanted}"),
            false => {
                format!("{name} is set to {wanted} but is {state}; is the drive in remote control?")
            }
        })
    }
}
