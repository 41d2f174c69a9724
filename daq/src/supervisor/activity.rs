//! What each output is really doing, as far as its commands, its read-back and its feedback show.

use std::collections::VecDeque;
use std::sync::Arc;

use formula::Bounds;
use protocols::{Feedback, Poll};
use rig::{DeviceId, Output, OutputId, Per, WhileOn};

use crate::context::Context;

/// The share of its range by which an output may differ from its command, and still be taken to be there.
const PLAY: f64 = 0.02;
/// An output that has not been seen for this many seconds, or for three polls, is not known.
const UNSEEN: f64 = 3.0;
/// Seconds that connecting may take.
pub(super) const CONNECTING: f64 = 10.0;
/// Seconds that a shutdown may take to send an output its safe value.
const SENDING: f64 = 3.0;
/// Seconds for which commands are remembered.
const MEMORY: f64 = 600.0;

/// How an output stands to an interlock's `while`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Motion {
    Off,
    /// It is still on, but is being turned off and has not yet had its time for that.
    RunningDown,
    /// Or not known.
    On,
}

/// One kind of evidence of an output's value.
#[derive(Clone, Copy)]
struct Sign {
    /// NaN if the instrument gave no number. Infinite for a motor that runs at a speed which nothing tells.
    value: f64,
    /// Whether it has shown the commanded value since that was written.
    has_followed: bool,
}

#[derive(Default)]
struct Known {
    /// The confirmed commands of late, each with its time. The last one holds.
    commands: VecDeque<(f64, f64)>,
    /// Since when it has been on its way to that value.
    since: f64,
    /// The highest value that was sent since without being confirmed, and may have arrived.
    unconfirmed: Option<f64>,
    read_back: Option<Sign>,
    feedback: Option<Sign>,
    seen: f64,
}

impl Known {
    fn commanded(&self) -> Option<f64> {
        self.commands.back().map(|(_, value)| *value)
    }

    fn signs(&self) -> impl Iterator<Item = Sign> {
        self.read_back.into_iter().chain(self.feedback)
    }

    /// A value that is as good as the commanded one counts as that.
    fn sign(&self, output: &Output, value: f64, before: Option<Sign>) -> Sign {
        let wanted = self.commanded().unwrap_or(output.safe);
        if (value - wanted).abs() <= PLAY * output.span() {
            return Sign {
                value: wanted,
                has_followed: true,
            };
        }
        Sign {
            value,
            has_followed: before.map_or(self.commands.is_empty(), |before| before.has_followed),
        }
    }
}

pub(super) struct Activity {
    context: Arc<Context>,
    started: f64,
    known: Per<OutputId, Known>,
}

impl Activity {
    pub(super) fn new(context: Arc<Context>) -> Self {
        Self {
            started: context.clock.now(),
            known: Per::defaults(&context.rig),
            context,
        }
    }

    pub(super) fn commanded(&mut self, output: OutputId, value: f64) {
        let now = self.context.clock.now();
        let known = &mut self.known[output];
        let is_new = known.commanded() != Some(value);
        // A value that is written again gives an output that has not followed it no more time.
        if is_new || known.signs().all(|sign| sign.has_followed) {
            known.since = now;
        }
        if is_new {
            known.commands.push_back((now, value));
        }
        while known
            .commands
            .get(1)
            .is_some_and(|(t, _)| *t < now - MEMORY)
        {
            known.commands.pop_front();
        }
        for sign in [&mut known.read_back, &mut known.feedback]
            .into_iter()
            .flatten()
        {
            sign.has_followed = false;
        }
        known.unconfirmed = None;
        known.seen = now;
    }

    pub(super) fn write_failed(&mut self, output: OutputId, value: f64) {
        let unconfirmed = &mut self.known[output].unconfirmed;
        *unconfirmed = Some(unconfirmed.map_or(value, |before| before.max(value)));
    }

    pub(super) fn observe(&mut self, device: DeviceId, poll: &Poll) {
        let rig = &self.context.rig;
        let now = self.context.clock.now();
        let Some(polling) = rig[device].polling() else {
            return;
        };
        for (id, output) in rig.outputs_on(device) {
            let known = &mut self.known[id];
            if let Some((_, signal)) = poll
                .held
                .iter()
                .find(|(terminal, _)| *terminal == output.terminal)
            {
                known.read_back =
                    Some(known.sign(output, output.value_of(*signal), known.read_back));
                known.seen = now;
            }
            let Some(feedback) = polling.profile.outputs[output.terminal].feedback else {
                continue;
            };
            let Some(reading) = poll
                .readings
                .iter()
                .rfind(|reading| reading.input == feedback.input())
            else {
                continue;
            };
            let reference = known.read_back.map(|sign| sign.value).or(known.commanded());
            let value = match feedback {
                Feedback::Position(_) => output.value_of(reading.value),
                _ if reading.value.is_nan() => f64::NAN,
                _ if reading.value == 0.0 => output.value_of(0.0),
                // A motor that runs with no reference takes its speed from somewhere else, such as its keypad.
                _ => reference
                    .filter(|value| output.signal(*value) != 0.0)
                    .unwrap_or(f64::INFINITY),
            };
            known.feedback = Some(known.sign(output, value, known.feedback));
            known.seen = now;
        }
    }

    /// `shut_down` is the time at which the rig began to be made safe for good.
    pub(super) fn motion(
        &self,
        WhileOn { output: id, above }: WhileOn,
        shut_down: Option<f64>,
    ) -> Motion {
        let rig = &self.context.rig;
        let now = self.context.clock.now();
        let known = &self.known[id];
        let output = &rig[id];
        let device = &rig[rig[id].device];
        if known
            .commanded()
            .into_iter()
            .chain(known.unconfirmed)
            .any(|value| value > above)
        {
            let is_being_stopped =
                output.safe <= above && shut_down.is_some_and(|since| now - since < SENDING);
            return if is_being_stopped {
                Motion::RunningDown
            } else {
                Motion::On
            };
        }
        if known.signs().next().is_none() {
            // An output that cannot be read is as it was commanded. One that was never reached has started nothing.
            let startup = device
                .polling()
                .map_or(0.0, |polling| polling.profile.startup.as_secs_f64());
            let is_overdue = shut_down.is_none() && now - self.started > CONNECTING + startup;
            return if known.commands.is_empty() && is_overdue {
                Motion::On
            } else {
                Motion::Off
            };
        }
        if now - known.seen > UNSEEN.max(3.0 / device.poll_rate()) {
            return Motion::On;
        }
        let by_sign = |sign: Sign| {
            if sign.value <= above {
                Motion::Off
            } else if !sign.has_followed && now - known.since < output.travel {
                Motion::RunningDown
            } else {
                Motion::On
            }
        };
        known.signs().map(by_sign).max().unwrap_or(Motion::On)
    }

    /// Whether every output is at its safe value, as far as anything shows.
    pub(super) fn is_at_rest(&self) -> bool {
        self.known.entries().all(|(output, known)| {
            let values = known.commanded().into_iter().chain(known.unconfirmed);
            values
                .chain(known.signs().map(|sign| sign.value))
                .all(|value| value == self.context.rig[output].safe)
        })
    }

    /// How far from its safe value an output has been commanded since a time, in shares of its range.
    pub(super) fn efforts(&self, id: OutputId, since: f64) -> Bounds {
        let output = &self.context.rig[id];
        let commands = &self.known[id].commands;
        let first = commands
            .partition_point(|(t, _)| *t <= since)
            .saturating_sub(1);
        let efforts = commands
            .range(first..)
            .map(|(_, value)| Bounds::exact((value - output.safe).abs() / output.span()));
        efforts.reduce(Bounds::hull).unwrap_or(Bounds::exact(0.0))
    }
}
