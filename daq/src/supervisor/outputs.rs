//! Notices an output that is not as it was commanded, and makes the rig safe.
//!
//! A value that was lost is not written again. That would start a pump which somebody has stopped at its keypad, or
//! a compressor whose power has just come back.

use std::sync::Arc;

use protocols::Poll;
use rig::{DeviceId, OutputId, Per};
use tokio::sync::oneshot;

use super::drives::Drives;
use crate::Event;
use crate::bus::{Buses, Command};
use crate::context::Context;
use crate::safe::Safety;

/// Seconds between writes to an output that keeps leaving its safe value, which leaves the bus to the others.
const REWRITE: f64 = 0.2;

#[derive(Clone, Copy, PartialEq)]
enum Check {
    NotWanted,
    Due,
    UnderWay,
    /// Under way, but begun before it was last asked for.
    Outdated,
}

pub(super) struct OutputWatch {
    context: Arc<Context>,
    buses: Arc<Buses>,
    safety: Arc<Safety>,
    /// When it was last found changed, unless it has been found right since.
    changed: Per<OutputId, Option<f64>>,
    checks: Per<DeviceId, Check>,
}

impl OutputWatch {
    pub(super) fn new(context: Arc<Context>, buses: Arc<Buses>, safety: Arc<Safety>) -> Self {
        let changed = Per::defaults(&context.rig);
        let checks = Per::new(&context.rig, |_| Check::NotWanted);
        Self {
            context,
            buses,
            safety,
            changed,
            checks,
        }
    }

    pub(super) fn observe(&mut self, device: DeviceId, poll: &Poll, drives: &mut Drives) {
        let context = self.context.clone();
        let t = self.context.clock.now();
        for (id, output) in context.rig.outputs_on(device) {
            let commanded = drives.value_of(id);
            let seen = drives.observe(id, poll);
            let moved = if output.watched { seen } else { None };
            let held = poll
                .changed
                .iter()
                .find(|(terminal, _)| *terminal == output.terminal);
            let Some(found) = held
                .map(|(_, signal)| format!("is {}", output.show_signal(*signal)))
                .or(moved)
            else {
                self.changed[id] = None;
                continue;
            };
            if self.buses.state.is_barred()
                && self.changed[id].is_some_and(|last| t - last < REWRITE)
            {
                continue;
            }
            let is_new = self.changed[id].replace(t).is_none();
            self.safety.set_moved(id, true);
            if is_new || !self.buses.state.is_barred() {
                let commanded = commanded.map_or(String::new(), |value| {
                    format!(", but was set to {}", output.show(value))
                });
                context.emit(Event::OutputChanged {
                    t,
                    text: format!("{} {found}{commanded}", output.name),
                });
            }
            if !self.safety.is_hold_under_way() {
                drives.abandon();
                self.safety.hold();
            } else {
                self.buses.send(Command::WriteSafe {
                    output: id,
                    again: true,
                    reply: oneshot::channel().0,
                });
            }
        }
    }

    pub(super) fn check_all(&mut self) {
        let rig = &self.context.rig;
        for output in rig.ids::<OutputId>().filter(|output| rig[*output].watched) {
            let check = &mut self.checks[rig[output].device];
            *check = if matches!(check, Check::UnderWay | Check::Outdated) {
                Check::Outdated
            } else {
                Check::Due
            };
        }
        self.repeat_checks();
        self.tell_if_checked();
    }

    /// Asks each device whose check is still due.
    pub(super) fn repeat_checks(&mut self) {
        for (device, check) in self
            .checks
            .entries_mut()
            .filter(|(_, check)| **check == Check::Due)
        {
            *check = Check::UnderWay;
            self.buses.send(Command::Check { device });
        }
    }

    pub(super) fn checked(&mut self, device: DeviceId, poll: Option<&Poll>, drives: &mut Drives) {
        if let Some(poll) = poll {
            self.observe(device, poll, drives);
        }
        match (self.checks[device], poll) {
            (Check::NotWanted | Check::Due, _) => {}
            (Check::UnderWay, Some(_)) => {
                self.checks[device] = Check::NotWanted;
                self.tell_if_checked();
            }
            _ => self.checks[device] = Check::Due,
        }
    }

    fn tell_if_checked(&self) {
        if self.checks.iter().all(|check| *check == Check::NotWanted) {
            self.context.emit(Event::OutputsChecked);
        }
    }
}
