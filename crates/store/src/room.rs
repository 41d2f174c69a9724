//! Room on the disk: keeping some in reserve, working with little, and giving it back.
//!
//! SQLite needs room even to delete, because each change goes to the `-wal` file first.

use std::fs::File;
use std::path::Path;

use fs4::FileExt;
use rusqlite::Connection;

use crate::error::InFile;
use crate::files::{checkpoint, folder, free_space};
use crate::schema::begin_writing;
use crate::{Database, StoreError};

const PAGE: u64 = 8192;
/// SQLite's own limit for the `-wal` file, in pages.
const USUAL_LOG: u64 = 1000;

/// Takes some room while samples are recorded, in a file with no name. If they fill the disk, dropping it leaves
/// enough to empty the `-wal` file and to delete runs.
pub(crate) fn reserve(connection: &Connection, path: &Path) -> Option<File> {
    const SMALLEST: u64 = 1 << 20;
    let free = free_space(path)?;
    let size = (free / 3).clamp(SMALLEST, 2 * USUAL_LOG * PAGE).min(free);
    connection
        .pragma_update(None, "wal_autocheckpoint", (size / 2 / PAGE).max(1) as u32)
        .ok()?;
    // Past this limit, the system would kill the process.
    #[cfg(unix)]
    let size = size.min(
        rustix::process::getrlimit(rustix::process::Resource::Fsize)
            .current
            .unwrap_or(size),
    );
    let file = tempfile::tempfile_in(folder(&path.canonicalize().ok()?)).ok()?;
    file.allocate(size).ok()?;
    Some(file)
}

impl Database {
    fn pragma(&self, name: &str) -> Result<u64, StoreError> {
        self.connection
            .pragma_query_value(None, name, |row| row.get::<_, u32>(0))
            .map(u64::from)
            .in_file(&self.path)
    }

    /// It waits a moment for readers. One that stays only makes the log longer.
    fn empty_log(&self) -> Result<(), StoreError> {
        for _ in 0..20 {
            if checkpoint(&self.connection, "TRUNCATE").in_file(&self.path)? {
                break;
            }
            std::thread::sleep(std::time::Duration::from_millis(50));
        }
        Ok(())
    }

    /// Repeats `step`, each time in a transaction that fits on the disk, while it says that there is more to do.
    /// It is given about how many pages it may change.
    pub(crate) fn in_steps(
        &self,
        step: impl Fn(u32) -> Result<bool, StoreError>,
    ) -> Result<(), StoreError> {
        self.empty_log()?;
        // A page that is changed takes its parent and its neighbours into the log with it.
        let mut pages =
            (free_space(&self.path).unwrap_or(u64::MAX) / PAGE / 4).clamp(1, 4 * USUAL_LOG) as u32;
        loop {
            let outcome = begin_writing(&self.connection)
                .in_file(&self.path)
                .and_then(|transaction| {
                    let is_more = step(pages)?;
                    transaction.commit().in_file(&self.path).map(|()| is_more)
                });
            self.empty_log()?;
            match outcome {
                Ok(true) => {}
                Ok(false) => return Ok(()),
                Err(error) if error.is_full_disk() && pages > 1 => pages /= 2,
                Err(error) => return Err(error),
            }
        }
    }

    /// Makes the file smaller by its free pages.
    pub(crate) fn give_room_back(&self) -> Result<(), StoreError> {
        const INCREMENTAL: u64 = 2;
        if self.pragma("auto_vacuum")? == INCREMENTAL {
            return self.in_steps(|pages| {
                let before = self.pragma("freelist_count")?;
                self.all(&format!("PRAGMA incremental_vacuum({pages})"), [], |_| {
                    Ok(())
                })?;
                Ok((1..before).contains(&self.pragma("freelist_count")?))
            });
        }
        // A file that 0.3.0 made has to be written afresh once, which puts all that is left into the log.
        self.empty_log()?;
        let left = (self.pragma("page_count")? - self.pragma("freelist_count")?)
            * self.pragma("page_size")?;
        if free_space(&self.path).is_some_and(|free| free < left) {
            return Err(StoreError::NoRoom(self.path.clone(), left));
        }
        let rewritten = self
            .connection
            .execute_batch("PRAGMA auto_vacuum = INCREMENTAL; VACUUM")
            .in_file(&self.path);
        rewritten.and(self.empty_log())
    }
}
