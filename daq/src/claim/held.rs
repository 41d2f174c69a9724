//! The entries that a claim has locked.

use std::fs::File;
use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, SystemTime};

use super::entry::{Entry, Lock, Slot};
use super::lockouts::Lockouts;
use super::registry::is_needed;
use super::stop::{Answer, latest_request};
use super::{Claimant, Claimed, Lockout, LockoutKind, Note, Owner, Reminder, Stopping};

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

/// One of the rig's names in one folder.
struct Place {
    /// An index into the claimant's keys.
    key: usize,
    entry: Entry,
    /// `None` if this folder cannot be used.
    lock: Option<Lock>,
}

pub(super) struct Held {
    pub(super) claimant: Claimant,
    pub(super) lockouts: Lockouts,
    /// It is empty once the claim has been let go.
    places: Mutex<Vec<Place>>,
    /// The entries of the rig's file, one in each folder, and the last request to stop that they have had.
    listened_to: Vec<Entry>,
    heard: Mutex<Option<SystemTime>>,
    marks: Mutex<[Option<Note>; Reminder::ALL.len()]>,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Claimant {
    /// Locks the places that are not locked, and gives whether there were any. Each name must be held in some folder.
    fn occupy(&self, places: &mut [Place]) -> Result<bool, Claimed> {
        let mut has_taken = false;
        let mut cause = None;
        for place in places.iter_mut().filter(|place| place.lock.is_none()) {
            let stored = match lock(&place.entry) {
                Ok(Some(lock)) => place
                    .entry
                    .write(Slot::OWNER, Some(&self.owner))
                    .map(|_| lock),
                Ok(None) => {
                    let what = self.keys[place.key].what.clone();
                    return Err(Claimed::InUse {
                        what,
                        owner: Owner::of(&place.entry).map(Box::new),
                    });
                }
                Err(error) => Err(error),
            };
            match stored {
                Ok(lock) => {
                    place.lock = Some(lock);
                    has_taken = true;
                }
                Err(error) => cause = Some(error),
            }
        }
        let is_held = |key: usize| {
            places
                .iter()
                .any(|place| place.key == key && place.lock.is_some())
        };
        if (0..self.keys.len()).all(is_held) {
            return Ok(has_taken);
        }
        let cause = cause.unwrap_or(io::ErrorKind::NotFound.into());
        Err(Claimed::NotStored {
            folders: self.registry.to_string(),
            cause,
        })
    }
}

impl Held {
    pub(super) fn take(claimant: Claimant) -> Result<Self, Claimed> {
        let entries = claimant.registry.entries(&claimant.keys);
        let mut places: Vec<Place> = entries
            .map(|(key, entry)| Place {
                key,
                entry,
                lock: None,
            })
            .collect();
        let listened_to: Vec<Entry> = places
            .iter()
            .filter(|place| place.key == 0)
            .map(|place| place.entry.clone())
            .collect();
        // Nobody can ask this owner before it has the locks.
        let heard = Mutex::new(latest_request(&listened_to));
        claimant.occupy(&mut places)?;
        claimant.registry.tidy();
        places.retain(|place| place.lock.is_some());
        let entries: Vec<Entry> = places.iter().map(|place| place.entry.clone()).collect();
        let marks =
            Mutex::new(Reminder::ALL.map(|mark| entries.iter().find_map(|entry| mark.read(entry))));
        let lockouts = Lockouts::read(
            claimant.registry.clone(),
            entries,
            claimant.owner.rig.clone(),
        );
        Ok(Self {
            claimant,
            lockouts,
            places: Mutex::new(places),
            listened_to,
            heard,
            marks,
        })
    }

    /// Takes again the entries that somebody has removed. Gives a latch that was set in them meanwhile.
    pub(super) fn mend(&self) -> Result<Option<Lockout>, Claimed> {
        let mut places = locked(&self.places);
        for place in places.iter_mut() {
            place
                .lock
                .take_if(|lock| lock.has_lost_its_name() || !place.entry.path().exists());
        }
        if places.iter().all(|place| place.lock.is_some()) {
            return Ok(None);
        }
        self.claimant.registry.create_folders();
        if !self.claimant.occupy(&mut places)? {
            return Ok(None);
        }
        let found = places
            .iter()
            .find_map(|place| LockoutKind::Latch.read(&place.entry));
        for (mark, note) in Reminder::ALL.into_iter().zip(locked(&self.marks).iter()) {
            write_all(&places, mark.slot(), note.as_ref());
        }
        self.lockouts.store_again();
        let is_known = self.lockouts.get(LockoutKind::Latch).is_some();
        Ok(if is_known { None } else { found })
    }

    pub(super) fn mark(&self, mark: Reminder) -> Option<Note> {
        locked(&self.marks)[mark as usize].clone()
    }

    pub(super) fn set_mark(&self, mark: Reminder, number: Option<u64>) {
        let note = number.map(|number| Note {
            rig: self.claimant.owner.rig.clone(),
            number,
        });
        let before = std::mem::replace(&mut locked(&self.marks)[mark as usize], note.clone());
        if before == note {
            return;
        }
        let written = write_all(&locked(&self.places), mark.slot(), note.as_ref());
        // A disk that stalls here holds up no answer to a stop.
        for file in written {
            drop(file.sync_data());
        }
        // It may be under another rig file's name too.
        if let Some(before) = before {
            self.claimant.registry.clear_mark(mark, &before);
        }
    }

    pub(super) fn has_new_request(&self) -> bool {
        let latest = latest_request(&self.listened_to);
        latest.is_some() && std::mem::replace(&mut *locked(&self.heard), latest) != latest
    }

    pub(super) fn answer(&self, stopping: Stopping) {
        let Some(asked) = *locked(&self.heard) else {
            return;
        };
        let stopping = match stopping {
            Stopping::Done(state) => Stopping::Done(state.in_brief()),
            under_way => under_way,
        };
        let answer = Answer { asked, stopping };
        for place in locked(&self.places)
            .iter()
            .filter(|place| place.key == 0 && place.lock.is_some())
        {
            drop(place.entry.write(Slot::ANSWER, Some(&answer)));
        }
    }

    pub(super) fn release(&self) {
        drop(self.lockouts.store());
        for Place { entry, lock, .. } in locked(&self.places).drain(..) {
            if let Some(lock) = lock
                && !is_needed(&entry)
            {
                entry.remove(&lock);
            }
        }
    }
}

fn write_all(places: &[Place], slot: Slot, note: Option<&Note>) -> Vec<File> {
    let held = places.iter().filter(|place| place.lock.is_some());
    held.filter_map(|place| place.entry.write(slot, note).ok())
        .collect()
}
