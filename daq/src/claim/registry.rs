//! What every user of this computer can see of its rigs: who owns each, and what keeps it from starting.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fmt, io};

use chrono::{SecondsFormat, Utc};
use rig::Rig;
use serde::{Deserialize, Serialize};

use super::entry::{Entry, Slot};
use super::keys::{self, Key};

/// Names one folder to use in place of the system's.
const OVERRIDE: &str = "FLOWLOOP_STATE_DIR";

/// A rig as some command used it. Paths are absolute.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct RigUse {
    pub name: String,
    pub file: String,
    pub database: Option<String>,
    pub simulated: bool,
    /// Whether the simulation is inside its owner, so that the ports in its file were never opened.
    pub is_virtual: bool,
    /// Whether it has only pseudo-terminals and loopback ports, or none.
    is_temporary: bool,
}

impl RigUse {
    pub(super) fn new(rig: &Rig, is_virtual: bool, database: Option<&Path>, keys: &[Key]) -> Self {
        Self {
            name: rig.layout.name.chars().take(100).collect(),
            file: keys::full_path(&rig.source.path),
            database: database.map(keys::full_path),
            simulated: is_virtual || rig.served_seed.is_some(),
            is_virtual,
            is_temporary: keys.iter().all(|key| key.is_temporary),
        }
    }

    pub fn records_to(&self, database: &Path) -> bool {
        self.database == Some(keys::full_path(database))
    }

    /// A stand-in whose folder is gone must not lock out whatever gets its port next.
    pub(super) fn is_gone(&self) -> bool {
        self.is_temporary
            && Path::new(&self.file)
                .parent()
                .is_some_and(|folder| matches!(folder.try_exists(), Ok(false)))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LockoutKind {
    /// Until a reset.
    Latch,
    /// Until a resume.
    Pause,
}

impl LockoutKind {
    pub(super) const ALL: [Self; 2] = [Self::Latch, Self::Pause];

    pub(super) fn slot(self) -> Slot {
        if self == Self::Latch {
            Slot::LATCH
        } else {
            Slot::PAUSE
        }
    }

    /// A slot that cannot be read locks the rig out too.
    pub(super) fn read(self, entry: &Entry) -> Option<Lockout> {
        let damaged = |_| Lockout {
            cause: format!("{} is damaged", entry.path().display()),
            ..Lockout::default()
        };
        Some(entry.read::<Lockout>(self.slot())?.unwrap_or_else(damaged))
            .filter(|lockout| !lockout.rig.is_gone())
    }
}

/// What is remembered of a rig between its owners.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reminder {
    /// An owner has worked the rig, and nobody has confirmed it safe since.
    MayBeRunning,
    /// The jobs that wait for the rig, as one number.
    Queue,
    /// A guarding sensor that has stuck, and its value, as one number.
    Stuck,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Note {
    pub rig: RigUse,
    pub number: u64,
}

impl Reminder {
    pub(super) const ALL: [Self; 3] = [Self::MayBeRunning, Self::Queue, Self::Stuck];

    pub(super) fn slot(self) -> Slot {
        match self {
            Self::MayBeRunning => Slot::MAY_BE_RUNNING,
            Self::Queue => Slot::QUEUE,
            Self::Stuck => Slot::STUCK,
        }
    }

    pub(super) fn read(self, entry: &Entry) -> Option<Note> {
        entry
            .read::<Note>(self.slot())?
            .ok()
            .filter(|note| !note.rig.is_gone())
    }
}

pub(super) fn is_needed(entry: &Entry) -> bool {
    LockoutKind::ALL
        .iter()
        .any(|kind| kind.read(entry).is_some())
        || Reminder::ALL.iter().any(|mark| mark.read(entry).is_some())
}

/// A latch or a pause: nothing starts on the rig while it has one.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Lockout {
    pub rig: RigUse,
    pub utc: String,
    pub cause: String,
    /// The interlock that set it, if one did.
    pub interlock: Option<String>,
    /// It changes each time the lockout is set, so that lifting can name the one that it means.
    pub id: u64,
}

impl Lockout {
    pub(super) fn new(rig: &RigUse, cause: &str, interlock: Option<&str>) -> Self {
        let now = Utc::now();
        Self {
            rig: rig.clone(),
            utc: now.to_rfc3339_opts(SecondsFormat::Millis, true),
            cause: cause.chars().take(400).collect(),
            interlock: interlock.map(|name| name.chars().take(100).collect()),
            id: now.timestamp_millis().unsigned_abs(),
        }
    }
}

/// The command that has a rig.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Holder {
    #[default]
    Run,
    Daemon,
    Guard,
    Safe,
    Stop,
    Probe,
    Calibrate,
}

impl Holder {
    /// The others only read the rig.
    pub fn answers_a_stop(self) -> bool {
        !matches!(self, Self::Probe | Self::Calibrate)
    }
}

impl fmt::Display for Holder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// A process that has claimed a rig.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Owner {
    pub rig: RigUse,
    pub command: Holder,
    pub process: u32,
    #[serde(skip)]
    pub(super) entries: Vec<Entry>,
}

impl Owner {
    pub(super) fn of(entry: &Entry) -> Option<Self> {
        entry.is_locked().then(|| entry.read(Slot::OWNER)?.ok())?
    }
}

impl fmt::Display for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`flowloop {}` (process {})", self.command, self.process)
    }
}

/// The folders that hold the entries. Each has them all, since one may be full, private to a service, or emptied at a
/// restart of the computer.
#[derive(Debug, Clone)]
pub struct Registry(Vec<PathBuf>);

impl fmt::Display for Registry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            &self
                .0
                .iter()
                .map(|folder| folder.display().to_string())
                .collect::<Vec<_>>()
                .join(" or "),
        )
    }
}

impl Registry {
    pub fn of_system() -> Self {
        match (
            std::env::var_os(OVERRIDE).filter(|folder| !folder.is_empty()),
            std::env::var_os("ProgramData"),
        ) {
            (Some(folder), _) => Self::in_folder(folder.as_ref()),
            #[cfg(windows)]
            (None, data) => {
                let folder =
                    PathBuf::from(data.unwrap_or(r"C:\ProgramData".into())).join("flowloop");
                drop(win32::create_shared_folder(&folder));
                Self::in_folder(&folder)
            }
            // Those in memory come first, since they cannot stall.
            #[cfg(not(windows))]
            _ => Self(
                ["/run/lock", "/dev/shm", "/var/tmp"]
                    .map(PathBuf::from)
                    .into_iter()
                    .filter(|folder| folder.is_dir())
                    .collect(),
            ),
        }
    }

    pub fn in_folder(folder: &Path) -> Self {
        let registry = Self(vec![folder.to_owned()]);
        registry.create_folders();
        registry
    }

    pub(super) fn create_folders(&self) {
        for folder in &self.0 {
            drop(std::fs::create_dir_all(folder));
        }
    }

    /// Folder by folder, each with its key's index.
    pub(super) fn entries<'a>(&'a self, keys: &'a [Key]) -> impl Iterator<Item = (usize, Entry)> {
        self.0.iter().flat_map(move |folder| {
            keys.iter()
                .map(move |key| Entry::new(folder, key.hash))
                .enumerate()
        })
    }

    /// Those of the real rig's file.
    pub(super) fn entries_of_file(&self, rig: &Rig) -> Vec<Entry> {
        self.entries(&[keys::of_file(rig, false)])
            .map(|(_, entry)| entry)
            .collect()
    }

    /// Those of a rig and of its virtual twin.
    fn entries_of(&self, rig: &Rig) -> Vec<Entry> {
        let keys: Vec<Key> = [false, true]
            .into_iter()
            .flat_map(|is_virtual| keys::of(rig, is_virtual))
            .collect();
        self.entries(&keys).map(|(_, entry)| entry).collect()
    }

    fn all(&self) -> impl Iterator<Item = Entry> {
        self.0.iter().flat_map(|folder| Entry::all_in(folder))
    }

    /// Every process that has a rig now.
    pub fn owners(&self) -> Vec<Owner> {
        let mut owners: Vec<Owner> = Vec::new();
        for (owner, entry) in self
            .all()
            .filter_map(|entry| Some((Owner::of(&entry)?, entry)))
        {
            match owners
                .iter_mut()
                .find(|known| (known.process, &known.rig) == (owner.process, &owner.rig))
            {
                Some(known) => known.entries.push(entry),
                None => owners.push(Owner {
                    entries: vec![entry],
                    ..owner
                }),
            }
        }
        owners.sort_by_key(|owner| owner.process);
        owners
    }

    /// The rigs that nobody owns, and that their last owner did not leave confirmed safe.
    pub fn left_running(&self) -> Vec<RigUse> {
        let mut rigs: Vec<RigUse> = Vec::new();
        let (owned, free): (Vec<Entry>, Vec<Entry>) = self.all().partition(Entry::is_locked);
        let is_owned = |note: &Note| {
            owned
                .iter()
                .any(|entry| Reminder::MayBeRunning.read(entry).as_ref() == Some(note))
        };
        for note in free
            .iter()
            .filter_map(|entry| Reminder::MayBeRunning.read(entry))
        {
            if !is_owned(&note) && !rigs.contains(&note.rig) {
                rigs.push(note.rig);
            }
        }
        rigs
    }

    pub(super) fn clear_mark(&self, mark: Reminder, note: &Note) {
        for entry in self
            .all()
            .filter(|entry| mark.read(entry).as_ref() == Some(note))
        {
            drop(entry.clear(mark.slot()));
        }
    }

    /// Those that have this rig's file, or any of its ports and hosts.
    pub fn owners_of(&self, rig: &Rig) -> Vec<Owner> {
        let own = self.entries_of(rig);
        self.owners()
            .into_iter()
            .filter(|owner| owner.entries.iter().any(|entry| own.contains(entry)))
            .collect()
    }

    /// Every lockout of a kind on this computer, or only those on one rig, real or virtual.
    pub fn lockouts(&self, kind: LockoutKind, rig: Option<&Rig>) -> Vec<Lockout> {
        let entries = rig.map_or_else(|| self.all().collect(), |rig| self.entries_of(rig));
        let mut lockouts: Vec<Lockout> = Vec::new();
        for lockout in entries.iter().filter_map(|entry| kind.read(entry)) {
            lockouts.extend(Some(lockout).filter(|lockout| !lockouts.contains(lockout)));
        }
        lockouts
    }

    /// The process that owns a rig which has this lockout. It keeps the lockout in memory, so only it can lift that.
    pub fn owner_under(&self, kind: LockoutKind, lockout: &Lockout) -> Option<Owner> {
        self.all()
            .filter(|entry| kind.read(entry).as_ref() == Some(lockout))
            .find_map(|entry| Owner::of(&entry))
    }

    /// Lifts a lockout under all the names that have it.
    pub fn lift(&self, kind: LockoutKind, lockout: &Lockout) -> io::Result<()> {
        self.all()
            .filter(|entry| kind.read(entry).as_ref() == Some(lockout))
            .try_for_each(|entry| entry.clear(kind.slot()))
    }

    /// Removes the entries that crashes have left, and that hold nothing of use.
    pub(super) fn tidy(&self) {
        let deadline = Instant::now() + Duration::from_millis(200);
        for entry in self
            .all()
            .take_while(|_| Instant::now() < deadline)
            .filter(|entry| !entry.is_locked() && !is_needed(entry))
        {
            if let Ok(Some(lock)) = entry.lock()
                && !is_needed(&entry)
            {
                entry.remove(&lock);
            }
        }
    }
}
