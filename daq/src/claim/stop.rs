//! The emergency stop between processes: a request in a rig's entries, and its holder's answer.

use std::time::{Duration, SystemTime};

use rig::Rig;
use serde::{Deserialize, Serialize};

use super::entry::{Entry, Slot};
use super::{Lockout, LockoutKind, Owner, Registry};
use crate::SafeState;

/// The process that asks, and when.
pub(super) type Request = (u32, SystemTime);

/// How far a stop has come.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Stopping {
    /// It takes at most so long to know the outcome.
    UnderWay(Duration),
    Done(SafeState),
}

/// It holds for every request up to that time, since two people may ask at once.
#[derive(Serialize, Deserialize)]
pub(super) struct Answer {
    pub(super) asked: SystemTime,
    pub(super) stopping: Stopping,
}

pub(super) fn latest_request<'a>(
    entries: impl IntoIterator<Item = &'a Entry>,
) -> Option<SystemTime> {
    let requests = entries
        .into_iter()
        .filter_map(|entry| entry.read::<Request>(Slot::STOP)?.ok());
    requests.map(|(_, asked)| asked).max()
}

/// A stop that has been asked of a rig's owner. Its guard may be the one that answers.
pub struct AskedStop {
    entries: Vec<Entry>,
    asked: SystemTime,
    /// Whether the request and the latch could be stored.
    pub is_stored: bool,
}

impl Owner {
    /// Latches its rig and asks it to make that safe.
    pub fn ask_to_stop(&self, cause: &str) -> AskedStop {
        // If the clock has been put back, this must still count as the latest.
        let earliest = latest_request(&self.entries).map(|last| last + Duration::from_micros(1));
        let asked = SystemTime::now().max(earliest.unwrap_or(SystemTime::UNIX_EPOCH));
        let latch = Lockout::new(&self.rig, cause, None);
        let mut is_stored = false;
        for entry in &self.entries {
            // The request comes last, since an owner that is just starting looks at the latch only.
            let is_latched = LockoutKind::Latch.read(entry).is_some()
                || entry.write(Slot::LATCH, Some(&latch)).is_ok();
            let is_asked = entry
                .write(Slot::STOP, Some(&(std::process::id(), asked)))
                .is_ok();
            is_stored |= is_latched && is_asked;
        }
        AskedStop {
            entries: self.entries.clone(),
            asked,
            is_stored,
        }
    }
}

impl AskedStop {
    pub fn answer(&self) -> Option<Stopping> {
        let answers = self
            .entries
            .iter()
            .filter_map(|entry| entry.read::<Answer>(Slot::ANSWER)?.ok());
        let answers = answers
            .filter(|answer| answer.asked >= self.asked)
            .map(|answer| answer.stopping);
        answers.max_by_key(|stopping| matches!(stopping, Stopping::Done(_)))
    }

    /// Who has the rig now.
    pub fn holder(&self) -> Option<Owner> {
        self.entries.iter().find_map(Owner::of)
    }
}

/// Sees the requests to stop a rig, for a process that does not hold it.
pub struct StopWatch {
    entries: Vec<Entry>,
    seen: Option<SystemTime>,
}

impl StopWatch {
    pub fn new(registry: &Registry, rig: &Rig) -> Self {
        let entries = registry.entries_of_file(rig);
        Self {
            seen: latest_request(&entries),
            entries,
        }
    }

    pub fn has_new_request(&mut self) -> bool {
        let latest = latest_request(&self.entries);
        latest.is_some() && std::mem::replace(&mut self.seen, latest) != latest
    }
}
