//! Plays the guard's part after a daemon's death. It sends what the guard sends, but from this process.

use std::sync::Arc;
use std::time::Duration;

use daq::Clock;
use tokio::time::sleep;

use super::Laboratory;
use crate::daemon::fault_search::Broken;
use crate::daemon::fault_search::outputs::{self, Demand};
use crate::runtime::on_runtime;
use crate::safing;

impl Laboratory {
    /// It lasts for the guard's first try, since the next daemon waits for that, and for at least half a second.
    pub(super) fn guard_the_rig(&mut self) -> Result<(), Broken> {
        let only_outputs = Arc::new(self.rig.files().load_outputs().unwrap());
        let rescue = async {
            let clock = Clock::start();
            let world = self.world.as_ref().unwrap().resumed(clock, 0.0);
            let demand = Demand {
                cause: "its owner's death",
                since: world.now(),
            };
            let judge = async {
                loop {
                    self.note_truth(&world, world.now());
                    self.commands = world.true_commands();
                    if let Err(broken) = outputs::check(
                        &self.rig,
                        &self.history,
                        &self.commands,
                        demand,
                        world.now(),
                    ) {
                        return broken;
                    }
                    sleep(Duration::from_millis(50)).await;
                }
            };
            let work = async {
                tokio::join!(
                    safing::shut_down(only_outputs, Arc::new(world.clone()), clock),
                    sleep(Duration::from_millis(500))
                )
            };
            let verdict = tokio::select! {
                biased;
                broken = judge => Err(broken),
                _ = work => Ok(()),
            };
            self.commands = world.true_commands();
            self.note_truth(&world, world.now());
            self.world = Some(world);
            Ok(verdict)
        };
        on_runtime(true, rescue).unwrap()
    }
}
