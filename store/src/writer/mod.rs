//! The one thread that writes to the database. Sending to it never waits for the disk.

mod entry;
mod gather;
mod insert;

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, mpsc};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

pub use entry::Entry;
pub(crate) use insert::Inserter;

use crate::error::InFile;
use crate::{StoreError, schema};

/// A commit that takes this long means that the disk has stalled, or that another program holds the
/// file. The campaign ends then, but its samples are still offered for a while longer.
const STALLED: Duration = Duration::from_secs(10);
const PATIENCE: Duration = Duration::from_secs(60);
/// A backlog of this many bytes means that the disk has stalled.
const MOST_BACKLOG: usize = 500_000_000;

/// Sends entries to the writer, which stops once every clone is gone.
#[derive(Clone)]
pub struct Outbox {
    entries: mpsc::Sender<Entry>,
    state: Arc<State>,
}

struct State {
    path: PathBuf,
    backlog: AtomicUsize,
    failure: OnceLock<String>,
    committing_since: Mutex<Option<Instant>>,
}

impl State {
    fn new(path: &Path) -> Arc<Self> {
        Arc::new(Self {
            path: path.to_owned(),
            backlog: 0.into(),
            failure: OnceLock::new(),
            committing_since: Mutex::default(),
        })
    }

    fn committing_since(&self) -> MutexGuard<'_, Option<Instant>> {
        self.committing_since.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Outbox {
    /// One that stores nothing.
    pub fn nowhere() -> Self {
        Self { entries: mpsc::channel().0, state: State::new(Path::new("")) }
    }

    pub fn send(&self, entry: Entry) {
        let weight = entry.weight();
        self.state.backlog.fetch_add(weight, Ordering::Relaxed);
        // If the writer has gone, `failure` says why.
        if self.entries.send(entry).is_err() {
            self.state.backlog.fetch_sub(weight, Ordering::Relaxed);
        }
    }

    /// Waits for the disk to catch up, for a sender that could outrun it and has no rig to mind.
    pub fn wait_for_room(&self) {
        while self.backlog() > 3 * gather::BATCH && self.failure().is_none() {
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    /// Roughly how many bytes are waiting.
    fn backlog(&self) -> usize {
        self.state.backlog.load(Ordering::Relaxed)
    }

    /// Why samples are no longer being stored, if they are not.
    pub fn failure(&self) -> Option<String> {
        let stalled = || {
            (self.backlog() > MOST_BACKLOG
                || self.state.committing_since().is_some_and(|since| since.elapsed() > STALLED))
            .then(|| StoreError::Behind(self.state.path.clone()).to_string())
        };
        self.state.failure.get().cloned().or_else(stalled)
    }
}

pub struct Writer {
    thread: JoinHandle<Result<Option<i64>, StoreError>>,
}

impl Writer {
    /// Opens or creates the database, for this process alone to record to.
    pub fn start(path: &Path) -> Result<(Self, Outbox), StoreError> {
        let lock = Lock::take(path)?;
        let connection = schema::open(path, true)?;
        // With the lock held, whatever is still marked as running was cut off.
        connection.execute_batch(insert::MARK_INTERRUPTED).in_file(path)?;
        let (entries, inbox) = mpsc::channel();
        let state = State::new(path);
        connection.busy_timeout(PATIENCE).in_file(path)?;
        let outbox = Outbox { entries, state: state.clone() };
        let thread = std::thread::spawn(move || {
            let outcome = write_all(Inserter::new(connection), inbox, &state).in_file(&state.path);
            if let Err(error) = &outcome {
                state.failure.get_or_init(|| error.to_string());
            }
            drop(lock);
            outcome
        });
        Ok((Self { thread }, outbox))
    }

    /// Waits until every [`Outbox`] is gone and all is on the disk. Gives the campaign's id.
    pub fn finish(self) -> Result<Option<i64>, StoreError> {
        self.thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

fn write_all(mut inserter: Inserter, inbox: mpsc::Receiver<Entry>, state: &State) -> rusqlite::Result<Option<i64>> {
    // Gathered first, so that the file is locked only while it is being written.
    let (gathered, batches) = mpsc::sync_channel(0);
    let gatherer = std::thread::spawn(move || {
        std::iter::from_fn(|| gather::next(&inbox)).try_for_each(|batch| gathered.send(batch).ok());
    });
    for gather::Batch { items, weight } in batches {
        *state.committing_since() = Some(Instant::now());
        inserter.commit(items)?;
        *state.committing_since() = None;
        state.backlog.fetch_sub(weight, Ordering::Relaxed);
    }
    gatherer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
    Ok(inserter.campaign)
}

/// A lock on a file beside the database, which the system frees however the process ends. Locking
/// the database itself would upset SQLite's own locks.
pub(crate) struct Lock {
    path: PathBuf,
    _file: File,
}

impl Lock {
    pub(crate) fn take(database: &Path) -> Result<Self, StoreError> {
        let mut path = database.canonicalize().unwrap_or(database.to_owned()).into_os_string();
        path.push(".lock");
        let file = File::create(&path).in_file(database)?;
        match file.try_lock() {
            Ok(()) => Ok(Self { path: path.into(), _file: file }),
            Err(TryLockError::WouldBlock) => Err(StoreError::InUse(database.to_owned())),
            Err(TryLockError::Error(error)) => Err(StoreError::Io(database.to_owned(), error)),
        }
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        drop(fs::remove_file(&self.path));
    }
}
