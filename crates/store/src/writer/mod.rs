//! The one thread that writes to the database. Sending to it never waits for the disk.

mod entry;
mod gather;
mod insert;
mod lock;
mod readers;

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, mpsc};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

pub use entry::{CampaignEnd, CampaignStart, Content, Entry, RunEnd, RunStart, Stored};
pub(crate) use insert::{Inserter, insert_channel};
pub(crate) use lock::Lock;
use readers::ReaderWatch;
use rusqlite::Connection;

use crate::error::InFile;
use crate::files::{self, Loss, OpenFiles};
use crate::{StoreError, backup, room, schema};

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
    warning: Mutex<Option<String>>,
}

impl State {
    fn new(path: &Path) -> Arc<Self> {
        Arc::new(Self {
            path: path.to_owned(),
            backlog: 0.into(),
            failure: OnceLock::new(),
            committing_since: Mutex::default(),
            warning: Mutex::default(),
        })
    }

    fn committing_since(&self) -> MutexGuard<'_, Option<Instant>> {
        self.committing_since
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}

impl Outbox {
    /// One that stores nothing.
    pub fn nowhere() -> Self {
        Self {
            entries: mpsc::channel().0,
            state: State::new(Path::new("")),
        }
    }

    pub fn send(&self, entry: Entry) {
        let weight = entry.weight();
        self.state.backlog.fetch_add(weight, Ordering::Relaxed);
        // If the writer has gone, `failure` says why.
        if self.entries.send(entry).is_err() {
            self.state.backlog.fetch_sub(weight, Ordering::Relaxed);
        }
    }

    /// Waits for the disk to catch up, for a sender that could outrun it and controls no rig.
    pub fn wait_for_room(&self) {
        while self.backlog() > 3 * gather::BATCH && self.failure().is_none() {
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    /// Waits until all that was sent is on the disk, or never will be.
    pub fn commit(&self) {
        self.send(Entry::Commit);
        while self.backlog() > 0 && self.failure().is_none() {
            std::thread::sleep(Duration::from_micros(50));
        }
    }

    /// Something about the file that a person should know, given once.
    pub fn take_warning(&self) -> Option<String> {
        self.state
            .warning
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .take()
    }

    /// Roughly how many bytes are waiting.
    fn backlog(&self) -> usize {
        self.state.backlog.load(Ordering::Relaxed)
    }

    /// Why samples are no longer being stored, if they are not.
    pub fn failure(&self) -> Option<String> {
        let stalled = || {
            (self.backlog() > MOST_BACKLOG
                || self
                    .state
                    .committing_since()
                    .is_some_and(|since| since.elapsed() > STALLED))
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
        let mut lock = Lock::take(path)?;
        let connection = schema::open(path)?;
        lock.cover(path)?;
        // With the lock held, whatever is still marked as running was cut off.
        connection
            .execute_batch(insert::MARK_INTERRUPTED)
            .in_file(path)?;
        let (entries, inbox) = mpsc::channel();
        let state = State::new(path);
        connection.busy_timeout(PATIENCE).in_file(path)?;
        let outbox = Outbox {
            entries,
            state: state.clone(),
        };
        let files = OpenFiles::of(&connection, path);
        let thread = std::thread::spawn(move || {
            let reserve = room::reserve(&connection, &state.path);
            let mut inserter = Inserter::new(connection);
            let outcome = write_all(&mut inserter, files, inbox, &state);
            // Closing the connection empties the log, which needs the room.
            drop(reserve);
            drop(inserter);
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
        self.thread
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

fn write_all(
    inserter: &mut Inserter,
    mut files: OpenFiles,
    inbox: mpsc::Receiver<Entry>,
    state: &State,
) -> Result<Option<i64>, StoreError> {
    // Gathered first, so that the file is locked only while it is being written.
    let (gathered, batches) = mpsc::sync_channel(0);
    let gatherer = std::thread::spawn(move || {
        std::iter::from_fn(|| gather::next(&inbox)).try_for_each(|batch| gathered.send(batch).ok());
    });
    let path = &state.path;
    let mut readers = ReaderWatch::default();
    for gather::Batch { items, weight } in batches {
        match files.loss(&inserter.connection) {
            None => {}
            Some(Loss::Overwritten) => return Err(StoreError::Overwritten(path.clone())),
            // The campaign ends, and the rest of it goes to the files that are still open, to be rescued from there.
            Some(_) => drop(
                state
                    .failure
                    .get_or_init(|| StoreError::Replaced(path.clone(), None).to_string()),
            ),
        }
        *state.committing_since() = Some(Instant::now());
        inserter.commit(items).in_file(path)?;
        let started = state.committing_since().take();
        tracing::trace!(bytes = weight, took = ?started.map(|started| started.elapsed()), "committed");
        if let Some(warning) = readers.look(&files, &inserter.connection, path) {
            *state.warning.lock().unwrap_or_else(PoisonError::into_inner) = Some(warning);
        }
        state.backlog.fetch_sub(weight, Ordering::Relaxed);
    }
    gatherer
        .join()
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic));
    match files.loss(&inserter.connection) {
        None => Ok(inserter.campaign),
        Some(Loss::Overwritten) => Err(StoreError::Overwritten(path.clone())),
        Some(_) => Err(StoreError::Replaced(
            path.clone(),
            rescue(&inserter.connection, path),
        )),
    }
}

/// Copies a database that has lost its name to a new one beside it.
fn rescue(connection: &Connection, path: &Path) -> Option<PathBuf> {
    drop(files::checkpoint(connection, "FULL"));
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    let copy = (1..)
        .map(|number| path.with_file_name(format!("{stem}-rescued-{number}.db")))
        .find(|copy| !copy.exists())?;
    backup::copy(connection, path, &copy, |_| Ok(()))
        .ok()
        .map(|()| copy)
}
