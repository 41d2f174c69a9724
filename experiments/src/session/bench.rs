//! What a conductor works with: the record, the messages, and what the rig has been told.

use daq::{Clock, Daq};
use records::RunStatus;
use rig::{ChannelId, OutputId, Per, Sample, SetpointId, Target};
use simulator::VirtualRig;

use super::recorder::Recorder;
use super::reporter::Reporter;
use super::{Progress, Session};
use crate::owner::remote::Stops;

/// Why the rig is held safe, and until when it may be.
pub(crate) struct Hold {
    pub(crate) cause: String,
    pub(crate) fails_at: f64,
}

/// Whether the rig may be moved.
pub(super) enum State {
    /// The rig is safe. The interlocks have not all been clear yet, or the time has not come.
    WarmingUp {
        until: f64,
        hold: Hold,
    },
    Free,
    /// With the emergency stops that had come when this began.
    MakingSafe(Hold, Stops),
    HeldSafe(Hold),
    /// The session is over, and only the record and the interlocks go on.
    Ended,
}

pub(crate) struct Bench<'a> {
    pub(crate) session: &'a Session<'a>,
    pub(crate) clock: Clock,
    /// In a rehearsal.
    pub(crate) virtual_rig: Option<VirtualRig>,
    pub(crate) recorder: Recorder<'a>,
    pub(crate) reporter: Reporter<'a>,
    pub(crate) is_paused: bool,
    /// What each setpoint has been set to since the rig was last made safe.
    pub(crate) targets: Per<SetpointId, Option<Target>>,
    /// Each output's last value.
    pub(crate) outputs: Per<OutputId, Option<f64>>,
    /// Whether a setpoint has been set by hand since the last tick.
    pub(crate) was_touched: bool,
    /// Whether a person has been asked to set a manual output, and has not yet confirmed it.
    pub(super) is_being_set_by_hand: bool,
    pub(super) state: State,
}

impl<'a> Bench<'a> {
    pub(super) fn new(
        reporter: Reporter<'a>,
        clock: Clock,
        virtual_rig: Option<VirtualRig>,
    ) -> Self {
        let session = reporter.session;
        let hold = Hold {
            cause: String::new(),
            fails_at: f64::INFINITY,
        };
        Self {
            session,
            clock,
            virtual_rig,
            recorder: Recorder::new(
                session.rig,
                session.rehearsal.map(|rehearsal| rehearsal.seed),
            ),
            reporter,
            is_paused: false,
            targets: Per::defaults(session.rig),
            outputs: Per::defaults(session.rig),
            was_touched: false,
            is_being_set_by_hand: false,
            state: State::WarmingUp {
                until: f64::INFINITY,
                hold,
            },
        }
    }

    pub(crate) fn tell(&self, progress: Progress) {
        self.reporter.send(progress);
    }

    pub(crate) fn is_free(&self) -> bool {
        matches!(self.state, State::Free)
    }

    /// A hold that begins now, and may wait for the interlocks as long as any of them allows.
    pub(crate) fn hold(&self, cause: String, now: f64) -> Hold {
        const SHORTEST: f64 = 60.0;
        let patience = self
            .session
            .rig
            .interlocks
            .iter()
            .map(|interlock| interlock.timeout)
            .fold(SHORTEST, f64::max);
        Hold {
            cause,
            fails_at: now + patience,
        }
    }

    /// The rig is being made safe, and nothing may move it. `step` says what is waited for.
    pub(crate) fn begin_hold(&mut self, hold: Hold, step: &str) {
        self.forget_targets();
        self.tell(Progress::Held);
        self.tell(Progress::Step(step.to_owned()));
        self.state = State::MakingSafe(hold, self.session.remote.stops());
    }

    pub(crate) fn aim(&mut self, daq: &Daq, setpoint: SetpointId, target: Target) {
        self.session.remote.forget_safe_state();
        self.targets[setpoint] = Some(target);
        daq.aim(setpoint, target);
        self.recorder.aimed(setpoint, target, self.clock.now());
    }

    /// Takes a value that a person has typed, or has set by hand.
    pub(crate) fn give(&mut self, daq: &Daq, channel: ChannelId, value: f64, now: f64) -> Sample {
        let sample = Sample::exact(channel, now, value);
        daq.typed(sample);
        self.recorder.given(sample);
        if let Some(output) = self.session.rig[channel].manual_output() {
            self.is_being_set_by_hand = false;
            self.session
                .ownership
                .by_hand()
                .insert(output.name.clone(), value);
        }
        if let Some(virtual_rig) = &self.virtual_rig {
            virtual_rig.set_by_hand(channel, value);
        }
        sample
    }

    /// Takes over the settings that people confirmed in earlier sessions.
    pub(super) fn recall_settings(&mut self, daq: &Daq) -> Vec<Sample> {
        let rig = self.session.rig;
        let known = self.session.ownership.by_hand().clone();
        let channel = |name: &str| {
            rig.layout
                .channel(name)
                .filter(|id| rig[*id].manual_output().is_some())
        };
        known
            .iter()
            .filter_map(|(name, value)| {
                Some(self.give(daq, channel(name)?, *value, self.clock.now()))
            })
            .collect()
    }

    /// A person is asked to change a manual output, so its setting is not known until they confirm.
    pub(crate) fn doubt(&mut self, channel: ChannelId) {
        self.is_being_set_by_hand = true;
        self.recorder.doubt(channel);
        self.session
            .ownership
            .by_hand()
            .remove(&self.session.rig[channel].name);
    }

    /// The manual outputs that a person has set away from their safe values, each with what would put it back.
    pub(crate) fn left_by_hand(&self) -> Vec<String> {
        let is_left = |(output, value): &(&rig::ManualOutput, f64)| *value != output.safe;
        self.recorder
            .manual_settings()
            .filter(is_left)
            .map(|(output, _)| output.setting(output.safe))
            .collect()
    }

    pub(super) fn forget_targets(&mut self) {
        self.targets = Per::defaults(self.session.rig);
        for setpoint in self.session.rig.ids() {
            self.recorder.aimed(setpoint, Target::Off, self.clock.now());
        }
    }

    /// Only a run's first warning on a subject is shown.
    pub(crate) fn warn(&mut self, t: f64, subject: &str, text: &str) {
        if self.recorder.warn(t, subject, text) {
            self.tell(Progress::Warning(text.to_owned()));
        }
    }

    pub(crate) fn end_run(&mut self, now: f64, status: RunStatus, reason: Option<String>) {
        for warning in self.recorder.end_run(now, status, reason) {
            self.tell(Progress::Warning(warning));
        }
    }
}
