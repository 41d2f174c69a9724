//! Copies a database as of one moment. A copy appears whole or not at all.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::Path;

use rusqlite::{Connection, ErrorCode};

use crate::error::InFile;
use crate::files::{beside, folder};
use crate::writer::Lock;
use crate::{Database, StoreError, schema};

/// SQLite's own files. It would apply any that it found to whichever database has their name.
const LOGS: [&str; 3] = ["-wal", "-shm", "-journal"];

impl Database {
    /// Copies the file as of one moment, during a campaign too, and with no secrets. The copy appears whole or not at all.
    pub fn back_up(&self, to: &Path, replace: bool) -> Result<(), StoreError> {
        let is_own = |ending: &&str| beside(to, "") == beside(&self.path, ending);
        if to.exists() && (!replace || LOGS.iter().chain(&[""]).any(is_own)) {
            return Err(StoreError::Exists(to.to_owned()));
        }
        let _lock = Lock::take(to)?;
        copy(&self.connection, &self.path, &beside(to, ""), |copy| {
            let copy = schema::connect(copy)?;
            self.clean_copy(&copy, to)?;
            latch_queue(&copy).in_file(to)?;
            drop(copy);
            self.check_unchanged()
        })
    }
}

/// A job in a backup may have been done or cancelled by the time that the backup is put back.
fn latch_queue(copy: &Connection) -> rusqlite::Result<()> {
    let sql = "INSERT INTO trips SELECT NULL, strftime('%Y-%m-%dT%H:%M:%fZ'), simulated, 'backup', ?, '{}', 1
        FROM jobs WHERE state IN ('queued', 'running') GROUP BY simulated";
    copy.execute(
        sql,
        ["this database is a backup, and the jobs in its queue may have been done since"],
    )
    .map(drop)
}

/// `finish` is given the copy before that is checked and gets its name.
pub(crate) fn copy(
    connection: &Connection,
    from: &Path,
    to: &Path,
    finish: impl FnOnce(&Path) -> Result<(), StoreError>,
) -> Result<(), StoreError> {
    let copy = tempfile::Builder::new()
        .make_in(folder(to), |path| File::create_new(path))
        .in_file(to)?;
    let unsound = |cause: String| StoreError::Unsound(from.to_owned(), cause);
    match connection.execute("VACUUM INTO ?", [copy.path().to_string_lossy()]) {
        Err(error) if error.sqlite_error_code() == Some(ErrorCode::DatabaseCorrupt) => {
            Err(unsound(error.to_string()))
        }
        outcome => outcome.in_file(to),
    }?;
    finish(copy.path())?;
    copy.as_file().sync_all().in_file(to)?;
    let check = |copy: Connection| {
        copy.query_row("PRAGMA quick_check(1)", [], |row| row.get::<_, String>(0))
    };
    match schema::open_unchanging(copy.path())
        .and_then(check)
        .in_file(to)?
    {
        line if line == "ok" => {}
        line => return Err(unsound(line)),
    }
    clear_logs(to)?;
    copy.persist(to).map_err(|error| error.error).in_file(to)?;
    // So that the new name outlasts a power cut. Not every system can do this.
    drop(File::open(folder(to)).and_then(|folder| folder.sync_all()));
    Ok(())
}

/// Leaves a database that is about to be replaced whole in one file, unless another program has it open.
fn clear_logs(path: &Path) -> Result<(), StoreError> {
    if let Ok(old) = schema::connect(path) {
        let settled = old
            .busy_timeout(std::time::Duration::from_secs(1))
            .and_then(|()| {
                old.execute_batch("PRAGMA journal_mode = DELETE; BEGIN EXCLUSIVE; COMMIT")
            });
        if settled.is_err_and(|error| error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy)) {
            return Err(StoreError::Open(path.to_owned()));
        }
    }
    LOGS.iter()
        .map(|ending| beside(path, ending))
        .try_for_each(|log| match fs::remove_file(&log) {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(error).in_file(&log),
            _ => Ok(()),
        })
}
