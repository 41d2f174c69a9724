//! Holds the daemon to its promises at each tick, and its database at the end.

use simulator::VirtualRig;

use super::Laboratory;
use crate::daemon::Daemon;
use crate::daemon::fault_search::Broken;
use crate::daemon::fault_search::outputs::{self, Demand, LATE};
use crate::daemon::fault_search::record::Record;
use crate::daemon::fault_search::scenario::INPUTS;

impl Laboratory {
    pub(super) fn note_truth(&mut self, world: &VirtualRig, now: f64) {
        let commands = world.true_commands();
        self.history.truths.push((
            now,
            self.rig
                .sensors
                .ids()
                .map(|channel| world.true_value(channel))
                .collect(),
        ));
        for tampering in self
            .history
            .tamperings
            .iter_mut()
            .filter(|tampering| tampering.during.end > now)
        {
            if commands[tampering.output] != tampering.value {
                tampering.during.end = now;
            }
        }
    }

    /// A high pressure must set the latch whatever the daemon is doing, and so while it makes the rig safe too.
    fn check_latch(&self, now: f64) -> Result<(), Broken> {
        /// Seconds for a daemon that has started, or was reset, to judge its interlocks.
        const STARTING: f64 = 1.5;
        let is_calm = self.history.undisturbed_since(&self.rig, INPUTS) + LATE < now;
        let hazard = outputs::hazard(&self.rig, &self.history, false, now);
        let judges_from = self
            .latches_from
            .map_or(f64::INFINITY, |from| from.max(self.started) + STARTING);
        let is_overdue = hazard.is_some_and(|hazard| hazard.since.max(judges_from) + 0.3 < now);
        if self.scenario.latches && is_calm && is_overdue && self.latched.is_none() {
            return Err(Broken(
                "the pressure interlock has not set the latch".to_owned(),
            ));
        }
        Ok(())
    }

    pub(super) fn judge(
        &mut self,
        daemon: &Daemon,
        world: &VirtualRig,
        now: f64,
    ) -> Result<(), Broken> {
        let rig = self.rig.clone();
        let commands = world.true_commands();
        self.note_truth(world, now);
        let settled_latch = self
            .latched
            .filter(|since| now - since.max(self.started) > 0.3);
        while let Some(event) = self
            .events
            .as_mut()
            .and_then(|events| events.try_recv().ok())
        {
            self.tell(now, format_args!("  {}: {}", event.kind, event.text));
            self.conduct.hear(&event.text, daemon);
            if settled_latch.is_some() && event.text.ends_with("has started") {
                return Err(Broken(format!("{} while the rig is latched", event.text)));
            }
        }
        for (index, output) in rig.outputs.entries() {
            let was_safe = outputs::is_safe(&rig, index, self.commands[index]);
            if was_safe != outputs::is_safe(&rig, index, commands[index]) {
                self.tell(
                    now,
                    format_args!("    {} is at {:.2}", output.name, commands[index]),
                );
                if was_safe && settled_latch.is_some() {
                    return Err(Broken(format!(
                        "{} was started while the rig is latched",
                        output.name
                    )));
                }
            }
        }
        match (daemon.ownership.latch(), self.latched) {
            (None, Some(_)) => {
                return Err(Broken(
                    "the latch is gone, and nobody has reset it".to_owned(),
                ));
            }
            (Some(_), None) => {
                (self.latched, self.tally.latches) = (Some(now), self.tally.latches + 1)
            }
            _ => {}
        }
        self.check_latch(now)?;
        self.judge_conduct(&commands, now)?;
        let has_job = daemon.state().running.is_some();
        self.is_set_by_hand &= !has_job;
        self.at_rest = (!has_job && !self.is_set_by_hand).then(|| self.at_rest.unwrap_or(now));
        let demands = [
            self.latched.map(|since| Demand {
                cause: "the latch",
                since,
            }),
            self.at_rest.map(|since| Demand {
                cause: "having nothing to do",
                since,
            }),
            outputs::hazard(&rig, &self.history, self.scenario.limits_frozen, now),
            outputs::surge(&rig, &self.history, self.watched_since, now),
        ];
        for demand in demands.into_iter().flatten() {
            outputs::check(
                &rig,
                &self.history,
                &commands,
                Demand {
                    since: demand.since.max(self.started),
                    ..demand
                },
                now,
            )?;
        }
        self.commands = commands;
        Ok(())
    }

    pub(super) fn check_record(&mut self) -> Result<(), Broken> {
        if self.database().exists() {
            let record = Record {
                rig: &self.rig,
                history: &self.history,
                epochs: &self.epochs,
                points: &self.points,
            };
            let [completed, all] = record.check(&self.database())?;
            (self.tally.completed_runs, self.tally.runs) =
                (self.tally.completed_runs + completed, self.tally.runs + all);
        }
        Ok(())
    }
}
