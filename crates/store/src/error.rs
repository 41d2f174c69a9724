//! What can go wrong with the database.

use std::io;
use std::path::{Path, PathBuf};

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("there is no database {0}; run a plan or import a file first, or name one with --db")]
    Missing(PathBuf),
    #[error("{0} is not a flowloop database; name another file with --db")]
    Foreign(PathBuf),
    #[error("{0} was written by a newer flowloop (format {1}); upgrade to open it")]
    Newer(PathBuf, u32),
    #[error("another flowloop is recording to {0}; wait for it, or name another file with --db")]
    InUse(PathBuf),
    #[error("{0} has no run {1}; `flowloop runs` lists them")]
    NoRun(PathBuf, i64),
    #[error("{0}: {1}")]
    Sqlite(PathBuf, rusqlite::Error),
    #[error("{0}: {1}")]
    Io(PathBuf, io::Error),
    #[error("{0}: a stream's chunk at {1:.3} s is damaged")]
    Damaged(PathBuf, f64),
    #[error("{0}: the disk has stalled or cannot keep up, or another program is holding the file")]
    Behind(PathBuf),
    #[error("{0} exists already; choose another name, or add --force")]
    Exists(PathBuf),
    #[error("run {0} {1}")]
    Unfit(i64, &'static str),
    #[error(
        "run {0} gives the baseline for {1}; delete them together, or first analyse them again with another --reference and --store"
    )]
    IsBaseline(i64, String),
    #[error("run {0} has no {1} \"{2}\"; `flowloop show {0}` lists what it has")]
    NotInNotebook(i64, &'static str, String),
    #[error("run {0}: its file {1} is not the one that was stored")]
    DamagedFile(i64, String),
    #[error("{0} was deleted, moved or replaced while it was in use{rescue}", rescue = rescue(.1))]
    Replaced(PathBuf, Option<PathBuf>),
    #[error(
        "another program has written over {0} while it was in use; restore it with `flowloop backup --force`"
    )]
    Overwritten(PathBuf),
    #[error("{0} changed while it was being read; give the command again")]
    Changed(PathBuf),
    #[error("{0} is open in another program; close that, or stop the daemon, and try again")]
    Open(PathBuf),
    #[error("{0} is damaged, so no copy was made: {1}")]
    Unsound(PathBuf, String),
    #[error("the disk that holds {0} is too full for this; free {mb} MB there, by moving any other file away", mb = .1.div_ceil(1_000_000))]
    NoRoom(PathBuf, u64),
    #[error(
        "{0} is now a link to {1}, which could not be copied back ({2}); nothing is lost, so free some room and move that file over the link"
    )]
    Moved(PathBuf, PathBuf, io::Error),
}

impl StoreError {
    pub(crate) fn is_full_disk(&self) -> bool {
        match self {
            Self::NoRoom(..) => true,
            Self::Sqlite(_, error) => is_full_disk(error),
            _ => false,
        }
    }
}

/// SQLite has a code of its own for a `-shm` file that cannot grow.
pub(crate) fn is_full_disk(error: &rusqlite::Error) -> bool {
    error.sqlite_error().is_some_and(|error| {
        error.code == rusqlite::ErrorCode::DiskFull
            || error.extended_code.get() == rusqlite::ffi::SQLITE_IOERR_SHMSIZE
    })
}

fn rescue(copy: &Option<PathBuf>) -> String {
    copy.as_ref().map_or(String::new(), |copy| {
        format!("; all that it held is saved in {}", copy.display())
    })
}

/// Names the file in an error from SQLite or the system.
pub(crate) trait InFile<T> {
    fn in_file(self, path: &Path) -> Result<T, StoreError>;
}

impl<T> InFile<T> for rusqlite::Result<T> {
    fn in_file(self, path: &Path) -> Result<T, StoreError> {
        self.map_err(|error| match error.sqlite_error_code() {
            Some(rusqlite::ErrorCode::NotADatabase) => StoreError::Foreign(path.to_owned()),
            _ => StoreError::Sqlite(path.to_owned(), error),
        })
    }
}

impl<T> InFile<T> for io::Result<T> {
    fn in_file(self, path: &Path) -> Result<T, StoreError> {
        self.map_err(|error| StoreError::Io(path.to_owned(), error))
    }
}
