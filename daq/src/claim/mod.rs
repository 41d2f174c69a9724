//! Keeps a second flowloop on this computer off a rig that is in use, and keeps the rig's latch and pause.
//!
//! These belong to the rig, so they depend on no database, user or temporary folder. A [`Registry`] holds an entry for
//! each of the rig's names, and a [`Claim`] locks them.

mod bars;
mod entry;
mod keys;
mod registry;

use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Weak};
use std::time::Duration;
use std::{io, thread};

use bars::Bars;
use entry::{Entry, Lock, Slot};
pub use registry::{Bar, BarKind, Owner, Registry, RigUse};
use serde_json::Value;

use crate::Rig;

/// How often an owner looks for a request to stop, and tries again to store a bar.
const LISTEN: Duration = Duration::from_millis(10);
const STORE_AGAIN: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
#[error("{what} is in use by {holder}")]
pub struct Claimed {
    what: String,
    holder: String,
}

/// Locks on a rig's names, which the system frees however the process ends.
pub struct Claim {
    locks: Vec<(Entry, Lock)>,
    /// The entries of the rig's file, one in each folder.
    listened_to: Vec<Entry>,
    bars: Arc<Bars>,
    to_store: mpsc::Sender<()>,
}

/// Whoever only looks at an entry holds its lock for a moment.
fn lock(entry: &Entry) -> io::Result<Option<Lock>> {
    for _ in 0..30 {
        match entry.lock() {
            Ok(None) => thread::sleep(Duration::from_millis(10)),
            outcome => return outcome,
        }
    }
    Ok(None)
}

impl Claim {
    /// Claims the rig file and, unless the rig is virtual, each of its ports and hosts.
    pub fn take(rig: &Rig, is_virtual: bool, command: &str) -> Result<Self, Claimed> {
        Self::take_in(Registry::of_system(), rig, is_virtual, command, None)
    }

    /// The same, for a command that records to a database.
    #[doc(hidden)]
    pub fn take_in(
        registry: Registry,
        rig: &Rig,
        is_virtual: bool,
        command: &str,
        database: Option<&Path>,
    ) -> Result<Self, Claimed> {
        let keys = keys::of(rig, is_virtual);
        let used = RigUse::new(rig, is_virtual, database, &keys);
        let owner =
            Owner { rig: used.clone(), command: command.to_owned(), process: std::process::id(), entries: Vec::new() };
        let (mut locks, mut listened_to) = (Vec::new(), Vec::new());
        for (key, entry) in registry.entries(&keys) {
            match lock(&entry) {
                Ok(Some(lock)) => {
                    drop((entry.write(Slot::STOP, None::<&()>), entry.write(Slot::OWNER, Some(&owner))));
                    listened_to.extend((key.hash == keys[0].hash).then(|| entry.clone()));
                    locks.push((entry, lock));
                }
                Ok(None) => {
                    let named = |owner: Owner| format!("`flowloop {}` (process {})", owner.command, owner.process);
                    let holder = Owner::of(&entry).map_or("another flowloop".to_owned(), named);
                    return Err(Claimed { what: key.what.clone(), holder });
                }
                // The other folders remain, and so do the ports' own locks.
                Err(_) => {}
            }
        }
        registry.tidy();
        let bars = Arc::new(Bars::read(registry, locks.iter().map(|(entry, _)| entry.clone()).collect(), used));
        let (to_store, changes) = mpsc::channel();
        let stored = Arc::downgrade(&bars);
        drop(thread::Builder::new().spawn(move || keep_stored(&stored, &changes)));
        Ok(Self { locks, listened_to, bars, to_store })
    }

    #[doc(hidden)]
    pub fn bar(&self, kind: BarKind) -> Option<Bar> {
        self.bars.get(kind)
    }

    /// It waits for nothing. The first cause stands.
    #[doc(hidden)]
    pub fn set_bar(&self, kind: BarKind, cause: &str) {
        self.bars.set(kind, cause);
        self.to_store.send(()).unwrap_or(());
    }

    /// Lifts a bar once `first` has succeeded, unless it was set again meanwhile. Gives whether it is lifted.
    #[doc(hidden)]
    pub fn lift_bar_after<E>(&self, kind: BarKind, first: impl FnOnce() -> Result<(), E>) -> Result<bool, E> {
        let settings = self.bars.settings(kind);
        first()?;
        let is_lifted = self.bars.lift(kind, settings);
        self.to_store.send(()).unwrap_or(());
        Ok(is_lifted)
    }

    /// Waits until the bars are stored.
    #[doc(hidden)]
    pub fn store_bars(&self) -> io::Result<()> {
        self.bars.store()
    }

    /// Calls `stop` for each request from [`Owner::ask_to_stop`], on a thread of its own. It gives whether the rig is
    /// now being made safe, which is passed on to whoever asked.
    #[doc(hidden)]
    pub fn on_stop(&self, stop: impl Fn() -> bool + Send + 'static) -> io::Result<()> {
        let (entries, claimed) = (self.listened_to.clone(), Arc::downgrade(&self.bars));
        let listen = move || {
            let mut heard: Vec<Value> = Vec::new();
            while claimed.strong_count() > 0 {
                for entry in &entries {
                    let request = entry.read::<Value>(Slot::STOP).and_then(Result::ok);
                    let Some(request) = request.filter(|request| !heard.contains(request)) else { continue };
                    if stop() {
                        drop(entry.write(Slot::STOPPED, Some(&request)));
                    }
                    heard.push(request);
                }
                thread::sleep(LISTEN);
            }
        };
        thread::Builder::new().spawn(listen).map(drop)
    }
}

fn keep_stored(bars: &Weak<Bars>, changes: &mpsc::Receiver<()>) {
    while changes.recv_timeout(STORE_AGAIN) != Err(RecvTimeoutError::Disconnected) {
        bars.upgrade().iter().for_each(|bars| drop(bars.store()));
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        drop(self.bars.store());
        self.locks
            .iter()
            .filter(|(entry, _)| registry::bars_nothing(entry))
            .for_each(|(entry, lock)| entry.remove(lock));
    }
}
