//! Keeps a second flowloop on this computer off a rig that is in use, and keeps the rig's latch and pause.
//!
//! These belong to the rig, so they depend on no database, user or temporary folder. A [`Registry`] holds an entry for
//! each of the rig's names, and a [`Claim`] locks them.

mod entry;
mod held;
mod keys;
mod lockouts;
mod registry;
mod stop;

use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};
use std::{io, thread};

use held::Held;
use keys::Key;
pub use registry::{Holder, Lockout, LockoutKind, Note, Owner, Registry, Reminder, RigUse};
use rig::Rig;
pub use stop::{AskedStop, StopWatch, Stopping};

/// How often an owner looks for a request to stop, looks that its entries are still there, and tries again to store a lockout.
const LISTEN: Duration = Duration::from_millis(10);
const MEND: Duration = Duration::from_millis(200);
const STORE_AGAIN: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
pub enum Claimed {
    #[error("{what} is in use by {}", .owner.as_ref().map_or("another flowloop".to_owned(), |owner| owner.to_string()))]
    InUse {
        what: String,
        owner: Option<Box<Owner>>,
    },
    #[error(
        "the claim on the rig cannot be stored in {folders}: {cause}; without it, `flowloop stop` could not reach the rig, \
         so make that folder writable, or name another with FLOWLOOP_STATE_DIR"
    )]
    NotStored { folders: String, cause: io::Error },
}

/// Why a rig's owner must stop it.
#[derive(Debug)]
pub enum StopCall {
    Asked,
    ClaimLost(Claimed),
}

/// A claim that is ready to be taken. Finding a rig's names may take seconds, and taking it does not.
#[derive(Clone)]
pub struct Claimant {
    registry: Registry,
    keys: Vec<Key>,
    owner: Owner,
    /// The longest that one try at making the rig safe takes.
    making_safe: Duration,
}

impl Claimant {
    /// For the rig file and, unless the rig is virtual, each of its ports and hosts.
    pub fn new(
        registry: Registry,
        rig: &Rig,
        is_virtual: bool,
        command: Holder,
        database: Option<&Path>,
    ) -> Self {
        let keys = keys::of(rig, is_virtual);
        let used = RigUse::new(rig, is_virtual, database, &keys);
        let owner = Owner {
            rig: used,
            command,
            process: std::process::id(),
            entries: Vec::new(),
        };
        Self {
            registry,
            keys,
            owner,
            making_safe: crate::longest_making_safe(rig),
        }
    }

    pub fn rig(&self) -> &RigUse {
        &self.owner.rig
    }

    /// Whether both would lock the same files, ports and hosts.
    pub fn has_names_of(&self, other: &Self) -> bool {
        let names = |claimant: &Self| {
            std::collections::BTreeSet::from_iter(claimant.keys.iter().map(|key| key.hash))
        };
        names(self) == names(other)
    }

    /// A guard that is at work on the rig is waited for.
    pub fn take(&self) -> Result<Claim, Claimed> {
        let since = Instant::now();
        let mut nameless = 0;
        loop {
            match self.try_take() {
                // An owner that lets go just after the last try at its lock leaves no name.
                Err(Claimed::InUse { owner: None, .. }) if nameless < 2 => nameless += 1,
                Err(Claimed::InUse {
                    owner: Some(owner), ..
                }) if owner.command == Holder::Guard && since.elapsed() < self.making_safe => {}
                outcome => return outcome,
            }
        }
    }

    pub fn try_take(&self) -> Result<Claim, Claimed> {
        let held = Arc::new(Held::take(self.clone())?);
        let (to_store, changes) = mpsc::channel();
        let stored = Arc::downgrade(&held);
        drop(thread::Builder::new().spawn(move || keep_stored(&stored, &changes)));
        Ok(Claim { held, to_store })
    }

    /// Whether the rig was a stand-in whose folder has been removed. Something else may have its ports by now.
    pub fn is_gone(&self) -> bool {
        self.owner.rig.is_gone()
    }
}

/// Locks on a rig's names, which the system frees however the process ends.
pub struct Claim {
    held: Arc<Held>,
    to_store: mpsc::Sender<()>,
}

impl Claim {
    /// For a command that starts nothing on the real rig, and so may go on with a claim that cannot be stored.
    pub fn if_storable(rig: &Rig, command: Holder) -> Result<Option<Self>, Claimed> {
        match Claimant::new(Registry::of_system(), rig, false, command, None).take() {
            Err(Claimed::NotStored { .. }) => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    /// Frees the rig at once, whoever else in this process still has the claim in hand.
    pub fn release(&self) {
        self.held.release();
    }

    pub fn lockout(&self, kind: LockoutKind) -> Option<Lockout> {
        self.held.lockouts.get(kind)
    }

    /// It waits for nothing. The first cause stands, but the lockout gets a new id.
    pub fn set_lockout(&self, kind: LockoutKind, cause: &str) {
        self.held.lockouts.set(kind, cause, None);
        self.to_store.send(()).unwrap_or(());
    }

    /// Sets the latch as [`Self::set_lockout`] does, in the name of an interlock.
    pub fn latch_for(&self, interlock: &str, cause: &str) {
        self.held
            .lockouts
            .set(LockoutKind::Latch, cause, Some(interlock));
        self.to_store.send(()).unwrap_or(());
    }

    /// Lifts the lockout with this id once `first` has succeeded, unless it was set again meanwhile. Gives whether it is lifted.
    pub fn lift_bar_after<E>(
        &self,
        kind: LockoutKind,
        id: Option<u64>,
        first: impl FnOnce() -> Result<(), E>,
    ) -> Result<bool, E> {
        let found = self.lockout(kind).map(|lockout| lockout.id);
        if found.is_some() && id.is_some() && found != id {
            return Ok(false);
        }
        first()?;
        let is_lifted = self.held.lockouts.lift(kind, found);
        self.to_store.send(()).unwrap_or(());
        Ok(is_lifted)
    }

    /// Waits until the lockouts are stored.
    pub fn store_lockouts(&self) -> io::Result<()> {
        self.held.lockouts.store()
    }

    pub fn mark(&self, mark: Reminder) -> Option<Note> {
        self.held.mark(mark)
    }

    /// Sets a mark to a number, or clears it. It waits for the disk.
    pub fn set_mark(&self, mark: Reminder, number: Option<u64>) {
        self.held.set_mark(mark, number);
    }

    /// Answers all who have asked to stop the rig.
    pub fn answer(&self, stopping: Stopping) {
        self.held.answer(stopping);
    }

    /// Calls `stop` for each request from [`Owner::ask_to_stop`], and if the claim is lost, on a thread of its own.
    /// What `progress` gives after that is passed on to whoever asked.
    pub fn on_stop(
        &self,
        stop: impl Fn(StopCall) + Send + 'static,
        progress: impl Fn() -> Option<Stopping> + Send + 'static,
    ) -> io::Result<()> {
        let claimed = Arc::downgrade(&self.held);
        let listen = move || {
            let mut mended = Instant::now();
            let mut is_lost = false;
            // What the last request has been told, until it has been told the outcome.
            let mut open: Option<Option<Stopping>> = None;
            while let Some(held) = claimed.upgrade() {
                if held.has_new_request() {
                    stop(StopCall::Asked);
                    open = Some(None);
                }
                if let Some(told) = &open
                    && let Some(stopping) =
                        progress().filter(|stopping| told.as_ref() != Some(stopping))
                {
                    held.answer(stopping.clone());
                    open = matches!(stopping, Stopping::UnderWay(_)).then_some(Some(stopping));
                }
                if mended.elapsed() >= MEND {
                    mended = Instant::now();
                    match held.mend() {
                        Ok(None) => is_lost = false,
                        Ok(Some(_latch)) => stop(StopCall::Asked),
                        Err(_) if is_lost && held.lockouts.get(LockoutKind::Latch).is_some() => {}
                        Err(cause) => {
                            is_lost = true;
                            stop(StopCall::ClaimLost(cause));
                        }
                    }
                }
                drop(held);
                thread::sleep(LISTEN);
            }
        };
        thread::Builder::new().spawn(listen).map(drop)
    }
}

fn keep_stored(held: &Weak<Held>, changes: &mpsc::Receiver<()>) {
    while changes.recv_timeout(STORE_AGAIN) != Err(RecvTimeoutError::Disconnected) {
        if let Some(held) = held.upgrade() {
            drop(held.lockouts.store());
        }
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.held.release();
    }
}
