//! What people tell a campaign, and what it asks them.

use std::sync::mpsc::{self, TryRecvError};

use daq::{Daq, Event};
use rig::{ChannelId, Sample, SetpointId, Target};

use super::Engine;
use super::reminder::LeftBy;
use crate::campaign::manual::ManualRun;
use crate::campaign::remote::Control;
use crate::campaign::{Progress, Question};
use crate::ending::Failure;

/// A step that waits for a person, who gives this typed channel's value if there is one.
pub(super) struct Asking {
    channel: Option<ChannelId>,
    answers: mpsc::Receiver<f64>,
}

impl Engine<'_> {
    pub(super) fn take_controls(&mut self, daq: &Daq, now: f64) {
        match (self.campaign.remote.is_paused(), self.runner.is_paused()) {
            (true, false) => {
                self.recorder.log(now, "note", "paused".to_owned());
                self.runner.pause(now);
            }
            (false, true) => {
                self.recorder.log(now, "note", "resumed".to_owned());
                self.runner.resume(now);
            }
            _ => {}
        }
        let is_by_hand = self.campaign.plan.is_idle() && self.is_free();
        for control in self.campaign.remote.take() {
            match control {
                Control::Skip(pass) => self.runner.skip(pass, now),
                Control::Note(text) => self.recorder.log(now, "note", text),
                Control::Set(..) | Control::Record(_) if !is_by_hand => {}
                Control::Set(setpoint, target) => self.set_by_hand(daq, setpoint, target, now),
                Control::Record(start) => {
                    daq.run_started(now);
                    self.manual = ManualRun::start(start, &mut self.recorder, &self.targets, &self.outputs, now);
                }
                Control::EndRecord => {
                    if let Some(manual) = &mut self.manual {
                        manual.end_early(&mut self.recorder, now);
                    }
                }
            }
        }
    }

    fn set_by_hand(&mut self, daq: &Daq, setpoint: SetpointId, target: Target, now: f64) {
        let rig = &self.campaign.plan.rig;
        let described = &rig[setpoint];
        let words = format!("{} to {} by hand", described.name, described.show_target(target));
        // The pause may have come since the daemon took the command.
        if self.runner.is_paused() && target != described.rest(rig) {
            return self.tell(Progress::Warning(format!("the rig was paused, so flowloop did not set {words}")));
        }
        self.recorder.log(now, "step", format!("set {words}"));
        self.reminder.restart();
        self.aim(daq, setpoint, target);
    }

    pub(super) fn take_answer(&mut self, daq: &Daq, t: f64) -> Result<(), Failure> {
        let Some(Asking { channel, answers }) = &self.asking else { return Ok(()) };
        let value = match (answers.try_recv(), channel) {
            (Ok(value), _) => value,
            (Err(TryRecvError::Empty), _) => return Ok(()),
            (_, Some(channel)) => return Err(Failure::NobodyToType(self.campaign.plan.rig[*channel].name.clone())),
            (_, None) => return Err(Failure::NobodyToAnswer),
        };
        if let Some(channel) = channel {
            let sample = Sample::exact(*channel, t, value);
            daq.typed(sample);
            self.runner.observe(&sample);
            self.recorder.take(Event::Sample(sample));
        }
        self.asking = None;
        self.runner.answered();
        Ok(())
    }

    pub(super) fn ask(&mut self, channel: Option<ChannelId>, text: String) {
        let plan = self.campaign.plan;
        let (reply, answers) = mpsc::channel();
        let given = plan.answers.iter().rfind(|(answered, _)| Some(*answered) == channel).map(|(_, value)| *value);
        // A lone rehearsal has nobody to wait for, so the virtual rig answers.
        let stand_in = match &self.simulation {
            Some((_, rig)) if !self.campaign.attended => Some(channel.map_or(0.0, |own| rig.true_value(own))),
            _ => None,
        };
        match given.or(stand_in) {
            Some(value) => reply.send(value).unwrap_or(()),
            None => self.tell(Progress::Ask(Question::new(text, channel.map(|own| plan.rig[own].clone()), reply))),
        }
        self.asking = Some(Asking { channel, answers });
    }

    /// Tells people of a rig that runs, and that only a person will stop.
    pub(super) fn remind(&mut self, now: f64) {
        let left_by = if self.runner.is_paused() {
            Some(LeftBy::Pause)
        } else if self.asking.is_some() {
            Some(LeftBy::Prompt)
        } else {
            (self.campaign.plan.is_idle() && self.manual.is_none()).then_some(LeftBy::Hand)
        };
        let outputs = self.campaign.plan.rig.outputs.iter().zip(&self.outputs);
        let running = outputs.filter(|(output, value)| value.is_some_and(|value| value != output.safe));
        if let Some(text) = self.reminder.due(left_by, running.map(|(output, _)| output.name.as_str()), now) {
            self.recorder.log(now, "note", text.clone());
            self.reporter.fault(&text);
        }
    }
}
