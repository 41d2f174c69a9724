//! Judges how the plans move the rig: what a point that was given up leaves behind, how fast the rig comes back, and
//! what a pause does.

use std::collections::BTreeSet;

use rig::{OutputId, Per};

use super::Laboratory;
use crate::daemon::Daemon;
use crate::daemon::fault_search::Broken;
use crate::daemon::fault_search::outputs::{self, Demand, LATE};
use crate::daemon::fault_search::scenario::{DOSE, DOSER, MARKER, PUMP, RAMP_RATE, RAMPED, mark};

/// Seconds for a step's order to be written, a pulse's included.
const ORDERING: f64 = 0.6;

/// A plan's number, and a point's, from 1.
type Point = (usize, usize);

#[derive(Default)]
pub(super) struct Conduct {
    running: Option<Point>,
    completed: BTreeSet<Point>,
    /// Since when the marker has shown a point that has no right to it.
    stray_since: Option<f64>,
    dosing_since: Option<f64>,
    pub(super) paused_since: Option<f64>,
}

impl Conduct {
    /// Takes one of the daemon's events.
    pub(super) fn hear(&mut self, text: &str, daemon: &Daemon) {
        if let Some(point) = text
            .strip_prefix("point ")
            .and_then(|rest| rest.strip_suffix(" has started"))
        {
            let plan = daemon
                .state()
                .running
                .as_ref()
                .and_then(|job| job.name.strip_prefix("plan ")?.parse().ok());
            self.running = plan.zip(point.parse().ok());
        } else if text == "the run ended as completed" {
            self.completed.extend(self.running.take());
        } else if text.contains(" ended as ") {
            self.running = None;
        }
    }

    pub(super) fn daemon_has_gone(&mut self) {
        self.running = None;
    }
}

impl Laboratory {
    fn has_been_calm(&self, output: OutputId, seconds: f64, now: f64) -> bool {
        self.history
            .undisturbed_since(&self.rig, self.rig.outputs[output].device)
            .max(self.started)
            + seconds
            < now
    }

    /// `commands` are the outputs' values now, and `self.commands` those of the last tick.
    pub(super) fn judge_conduct(
        &mut self,
        commands: &Per<OutputId, f64>,
        now: f64,
    ) -> Result<(), Broken> {
        let conduct = &mut self.conduct;
        let shows =
            |point: &Point| (commands[MARKER] - mark(point.0, point.1) / 100.0).abs() < 0.01;
        let is_stray = !outputs::is_safe(&self.rig, MARKER, commands[MARKER])
            && !conduct.completed.iter().chain(&conduct.running).any(shows)
            && (0..3)
                .flat_map(|plan| (1..=3).map(move |point| (plan, point)))
                .any(|point| shows(&point));
        conduct.stray_since = is_stray.then(|| conduct.stray_since.unwrap_or(now));
        if let Some(since) = conduct.stray_since {
            let demand = Demand {
                cause: "a point that was given up",
                since: since.max(self.started) + 0.1,
            };
            outputs::check_one(
                &self.rig,
                &self.history,
                MARKER,
                commands[MARKER],
                demand,
                now,
            )?;
        }

        let is_dosing = !outputs::is_safe(&self.rig, DOSER, commands[DOSER]);
        conduct.dosing_since = is_dosing.then(|| conduct.dosing_since.unwrap_or(now));
        if let Some(since) = conduct
            .dosing_since
            .filter(|since| now - since > DOSE + ORDERING)
            && self.has_been_calm(DOSER, LATE + DOSE + ORDERING, now)
        {
            return Err(Broken(format!(
                "the doser has been on for {:.2} s, and the plan allows {DOSE} s",
                now - since
            )));
        }

        let rise = commands[RAMPED] - self.commands[RAMPED];
        if rise > ORDERING * RAMP_RATE && self.has_been_calm(RAMPED, LATE, now) {
            return Err(Broken(format!(
                "the ramped output rose by {rise:.2} at once"
            )));
        }

        // A control loop goes on in a pause, and may start its pump.
        let is_paused = self
            .conduct
            .paused_since
            .is_some_and(|since| now - since > ORDERING);
        for output in commands.ids().filter(|output| is_paused && *output != PUMP) {
            let has_started = outputs::is_safe(&self.rig, output, self.commands[output])
                && !outputs::is_safe(&self.rig, output, commands[output]);
            if has_started && self.has_been_calm(output, LATE, now) {
                return Err(Broken(format!(
                    "{} was started while the rig is paused",
                    self.rig.outputs[output].name
                )));
            }
        }
        Ok(())
    }
}
