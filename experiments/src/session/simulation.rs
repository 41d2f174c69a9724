//! What stands in for the laboratory when a campaign runs on the virtual clock.

use std::panic::RefUnwindSafe;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use daq::Clock;
use rig::Rig;
use simulator::VirtualRig;
use store::Outbox;

use super::Rehearsal;
use super::engine::TICK;
use crate::owner::remote::Remote;

/// The rig's thread at one moment. Virtual time stands still for as long as that thread does.
pub(crate) struct Moment<'a> {
    pub(crate) now: f64,
    /// Whether nothing happens until a person acts.
    pub(crate) waits_for_a_person: bool,
    pub(crate) outbox: &'a Outbox,
    pub(crate) remote: &'a Remote,
}

pub(crate) trait Simulation: Send + Sync + RefUnwindSafe {
    /// The rig for a session whose clock has just started.
    fn virtual_rig(&self, rig: &Arc<Rig>, clock: Clock) -> VirtualRig;

    /// Called at every tick.
    fn tick(&self, moment: Moment<'_>);
}

/// A fresh virtual rig, which runs no faster than the speed asked for, the disk and the watcher.
pub(super) struct Paced {
    rehearsal: Rehearsal,
    /// The last tick, in virtual and in real time.
    last: Mutex<(f64, Instant)>,
}

impl Paced {
    pub(super) fn new(rehearsal: Rehearsal) -> Self {
        Self {
            rehearsal,
            last: Mutex::new((0.0, Instant::now())),
        }
    }
}

impl Simulation for Paced {
    fn virtual_rig(&self, rig: &Arc<Rig>, clock: Clock) -> VirtualRig {
        VirtualRig::new(rig.clone(), self.rehearsal.seed, clock)
    }

    fn tick(
        &self,
        Moment {
            now,
            waits_for_a_person,
            outbox,
            remote,
        }: Moment<'_>,
    ) {
        /// Some hours of progress.
        const MOST_UNREAD: usize = 100_000;
        outbox.wait_for_room();
        if remote.unread_progress() > MOST_UNREAD {
            std::thread::sleep(TICK);
        }
        let speed = self.rehearsal.speed.or(waits_for_a_person.then_some(1.0));
        let mut last = self.last.lock().unwrap_or_else(PoisonError::into_inner);
        let (then, before) = *last;
        let due = speed.map_or(before, |speed| {
            before + Duration::from_secs_f64((now - then) / speed)
        });
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        // A little lateness is made up for, but a stall is not.
        *last = (
            now,
            if due.elapsed() < TICK && speed.is_some() {
                due
            } else {
                Instant::now()
            },
        );
    }
}
