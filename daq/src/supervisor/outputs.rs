//! Notices an output that is not as it was commanded, and makes the rig safe.
//!
//! A value that was lost is not written again. That would start a pump which somebody has stopped at its keypad, or
//! a compressor whose power has just come back.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use protocols::Poll;
use tokio::sync::oneshot;

use super::drives::Drives;
use crate::bus::Command;
use crate::live::Shared;
use crate::{Event, safe};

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
    shared: Arc<Shared>,
    /// For each output, when it was last found changed, unless it has been found right since.
    changed: Vec<Option<f64>>,
    /// For each device.
    checks: Vec<Check>,
}

impl OutputWatch {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        let (changed, checks) =
            (vec![None; shared.rig.outputs.len()], vec![Check::NotWanted; shared.rig.devices.len()]);
        Self { shared, changed, checks }
    }

    pub(super) fn observe(&mut self, device: usize, poll: &Poll, drives: &mut Drives) {
        let (shared, t) = (self.shared.clone(), self.shared.clock.now());
        for (index, output) in shared.rig.outputs.iter().enumerate().filter(|(_, output)| output.device == device) {
            let commanded = drives.value_of(index);
            let moved = drives.observe(index, poll).filter(|_| output.watched);
            let held = poll.changed.iter().find(|(terminal, _)| *terminal == output.terminal);
            let Some(found) = held.map(|(_, signal)| format!("is {}", output.show_signal(*signal))).or(moved) else {
                self.changed[index] = None;
                continue;
            };
            if shared.is_barred() && self.changed[index].is_some_and(|last| t - last < REWRITE) {
                continue;
            }
            let is_new = self.changed[index].replace(t).is_none();
            shared.set_moved(index, true);
            if is_new || !shared.is_barred() {
                let commanded =
                    commanded.map_or(String::new(), |value| format!(", but was set to {}", output.show(value)));
                shared.emit(Event::OutputChanged { t, text: format!("{} {found}{commanded}", output.name) });
            }
            if shared.holds_under_way.load(Ordering::SeqCst) == 0 {
                drives.abandon();
                safe::hold(&shared);
            } else {
                shared.command(device, Command::WriteSafe { output: index, again: true, reply: oneshot::channel().0 });
            }
        }
    }

    pub(super) fn check_all(&mut self) {
        for output in self.shared.rig.outputs.iter().filter(|output| output.watched) {
            let check = &mut self.checks[output.device];
            *check = if matches!(check, Check::UnderWay | Check::Outdated) { Check::Outdated } else { Check::Due };
        }
        self.repeat_checks();
        self.tell_if_checked();
    }

    /// Asks each device whose check is still due.
    pub(super) fn repeat_checks(&mut self) {
        for (device, check) in self.checks.iter_mut().enumerate().filter(|(_, check)| **check == Check::Due) {
            *check = Check::UnderWay;
            self.shared.command(device, Command::Check { device });
        }
    }

    pub(super) fn checked(&mut self, device: usize, poll: Option<&Poll>, drives: &mut Drives) {
        poll.into_iter().for_each(|poll| self.observe(device, poll, drives));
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
            self.shared.emit(Event::OutputsChecked);
        }
    }
}
