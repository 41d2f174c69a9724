//! An owner's latch and pause. They take effect in memory at once, and are stored by whoever can wait for a disk.

use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::entry::Entry;
use super::{Lockout, LockoutKind, Registry, RigUse};

#[derive(Clone, Default)]
struct Kept {
    lockout: Option<Lockout>,
    /// How often it has been set or lifted.
    changes: u64,
}

pub(super) struct Lockouts {
    registry: Registry,
    entries: Vec<Entry>,
    rig: RigUse,
    kept: Mutex<[Kept; 2]>,
    /// For each kind, how many of its changes are stored. It is held while they are written.
    stored: Mutex<[u64; 2]>,
}

impl Lockouts {
    pub(super) fn read(registry: Registry, entries: Vec<Entry>, rig: RigUse) -> Self {
        let kept = LockoutKind::ALL.map(|kind| Kept {
            lockout: entries.iter().find_map(|entry| kind.read(entry)),
            ..Kept::default()
        });
        Self {
            registry,
            entries,
            rig,
            kept: Mutex::new(kept),
            stored: Mutex::default(),
        }
    }

    fn kept(&self) -> MutexGuard<'_, [Kept; 2]> {
        self.kept.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn get(&self, kind: LockoutKind) -> Option<Lockout> {
        self.kept()[kind as usize].lockout.clone()
    }

    /// The first cause stands.
    pub(super) fn set(&self, kind: LockoutKind, cause: &str, interlock: Option<&str>) {
        let kept = &mut self.kept()[kind as usize];
        let new = Lockout::new(&self.rig, cause, interlock);
        kept.lockout = Some(match kept.lockout.take() {
            Some(first) => Lockout {
                id: new.id.max(first.id + 1),
                ..first
            },
            None => new,
        });
        kept.changes += 1;
    }

    /// Only if it still has this id, since lifting a later one would undo a stop which came meanwhile.
    pub(super) fn lift(&self, kind: LockoutKind, id: Option<u64>) -> bool {
        let kept = &mut self.kept()[kind as usize];
        kept.lockout.take_if(|lockout| Some(lockout.id) == id);
        kept.changes += 1;
        kept.lockout.is_none()
    }

    /// For entries that have been made afresh.
    pub(super) fn store_again(&self) {
        for kept in self.kept().iter_mut().filter(|kept| kept.lockout.is_some()) {
            kept.changes += 1;
        }
    }

    /// Writes what has changed to every entry. What fails is tried again at the next call.
    pub(super) fn store(&self) -> io::Result<()> {
        let mut stored = self.stored.lock().unwrap_or_else(PoisonError::into_inner);
        let mut outcome = Ok(());
        for kind in LockoutKind::ALL {
            let Kept {
                lockout, changes, ..
            } = self.kept()[kind as usize].clone();
            if changes != stored[kind as usize] {
                match self.write(kind, lockout.as_ref()) {
                    Ok(()) => stored[kind as usize] = changes,
                    Err(error) => outcome = Err(error),
                }
            }
        }
        outcome
    }

    fn write(&self, kind: LockoutKind, lockout: Option<&Lockout>) -> io::Result<()> {
        let found: Vec<Lockout> = self
            .entries
            .iter()
            .filter_map(|entry| kind.read(entry))
            .collect();
        let written: Vec<_> = self
            .entries
            .iter()
            .filter_map(|entry| Some(entry.write(kind.slot(), Some(lockout?))))
            .collect();
        // One that this replaces may be under another rig file's name too.
        found
            .iter()
            .filter(|old| Some(*old) != lockout)
            .try_for_each(|old| self.registry.lift(kind, old))?;
        written.into_iter().try_for_each(|file| file?.sync_data())
    }
}
