//! Keeps a second writer off a database.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use crate::StoreError;
use crate::database::files::beside;
use crate::error::InFile;

/// A lock on a file beside the database, which the system frees however the process ends. Locking
/// the database itself would interfere with SQLite's own locks.
pub(crate) struct Lock {
    path: PathBuf,
    file: File,
}

impl Lock {
    pub(crate) fn take(database: &Path) -> Result<Self, StoreError> {
        let path = beside(database, ".lock");
        // One that another user's crash has left can still be locked by reading.
        let file = File::create(&path).or_else(|error| File::open(&path).map_err(|_| error)).in_file(database)?;
        match file.try_lock() {
            Ok(()) => Ok(Self { path, file }),
            Err(TryLockError::WouldBlock) => Err(StoreError::InUse(database.to_owned())),
            Err(TryLockError::Error(error)) => Err(StoreError::Io(database.to_owned(), error)),
        }
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // A child process that is just starting has a copy of the file, and would keep the lock for a moment.
        drop((fs::remove_file(&self.path), self.file.unlock()));
    }
}
