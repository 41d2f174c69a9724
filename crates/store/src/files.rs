//! The files of a database that is open: whether they are still the ones at its path, and the room that they take.
//!
//! The database and its `-shm` file are never opened here, since closing either would drop SQLite's locks on it.

use std::fs::{self, Metadata};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use rusqlite::Connection;
use rusqlite::config::DbConfig;

use crate::schema;

/// SQLite empties the `-wal` file of a new database at 8.2 MB, if no reader stands in the way.
const USUAL_WAL: u64 = 9_000_000;

/// The folder that holds a file, or will.
pub(crate) fn folder(path: &Path) -> PathBuf {
    Path::new(".").join(path.parent().unwrap_or(Path::new("")))
}

/// How many more bytes the disk under a database takes, if the system says.
pub fn free_space(database: &Path) -> Option<u64> {
    fs4::available_space(folder(
        &database.canonicalize().unwrap_or(database.to_owned()),
    ))
    .ok()
}

/// One of SQLite's files beside a database, such as `-wal`.
pub(crate) fn beside(database: &Path, ending: &str) -> PathBuf {
    let mut path = database
        .canonicalize()
        .unwrap_or(database.to_owned())
        .into_os_string();
    path.push(ending);
    path.into()
}

/// A file's length and when it was last written.
pub(crate) fn stamp(path: &Path) -> Option<(u64, SystemTime)> {
    fs::metadata(path)
        .and_then(|file| Ok((file.len(), file.modified()?)))
        .ok()
}

/// What tells a file from another that has taken its name. Windows lets no open database be deleted or replaced.
pub(crate) fn identity(path: &Path) -> Option<(u64, u64)> {
    fs::metadata(path).ok().as_ref().map(identity_of)
}

#[cfg(unix)]
pub(crate) fn identity_of(file: &Metadata) -> (u64, u64) {
    use std::os::unix::fs::MetadataExt;
    (file.dev(), file.ino())
}

#[cfg(not(unix))]
pub(crate) fn identity_of(_: &Metadata) -> (u64, u64) {
    (0, 0)
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Loss {
    /// The connection still has the whole database, but its path leads to another file or to none.
    Replaced,
    /// Only the `-wal` or `-shm` file has been replaced or removed.
    Log,
    /// Other bytes are in the very file that the connection has.
    Overwritten,
}

pub(crate) struct OpenFiles {
    /// The database, its `-wal` file and its `-shm` file.
    files: [(PathBuf, Option<(u64, u64)>); 3],
    stamp: Option<(u64, SystemTime)>,
    first_campaign: Option<String>,
    loss: Option<Loss>,
}

fn schema_version(connection: &Connection) -> rusqlite::Result<i64> {
    connection.query_row("PRAGMA schema_version", [], |row| row.get(0))
}

fn first_campaign(connection: &Connection) -> Option<String> {
    connection
        .query_row(
            "SELECT name || started_utc FROM campaigns WHERE id = 1",
            [],
            |row| row.get(0),
        )
        .ok()
}

impl OpenFiles {
    pub(crate) fn of(connection: &Connection, path: &Path) -> Self {
        // A read comes first, since it makes the two other files.
        let first_campaign = first_campaign(connection);
        let paths = [path.to_owned(), beside(path, "-wal"), beside(path, "-shm")];
        let files = paths.map(|path| (path.clone(), identity(&path)));
        Self {
            files,
            stamp: stamp(path),
            first_campaign,
            loss: None,
        }
    }

    /// What has become of the files, if anything. From a loss on, the connection leaves the path to whatever is there.
    pub(crate) fn loss(&mut self, connection: &Connection) -> Option<Loss> {
        if self.loss.is_none() {
            self.loss = self.look(connection);
            if let Some(loss) = self.loss {
                self.let_go(connection, loss);
            }
        }
        self.loss
    }

    fn look(&mut self, connection: &Connection) -> Option<Loss> {
        let [is_same, logs @ ..] = self
            .files
            .each_ref()
            .map(|(path, known)| identity(path) == *known);
        if !is_same {
            return Some(Loss::Replaced);
        }
        let now = stamp(&self.files[0].0);
        let before = std::mem::replace(&mut self.stamp, now);
        let has_shrunk = now
            .zip(before)
            .is_some_and(|(now, before)| now.0 < before.0);
        if now != before && self.is_overwritten(connection, has_shrunk) {
            return Some(Loss::Overwritten);
        }
        self.first_campaign = self
            .first_campaign
            .take()
            .or_else(|| first_campaign(connection));
        logs.contains(&false).then_some(Loss::Log)
    }

    /// Any client may write the `-wal` file's pages into the database, so a change alone shows nothing. But that never
    /// gives the file another first campaign, or a later schema than the `-wal` file has, as a copy by `backup` does.
    fn is_overwritten(&self, connection: &Connection, has_shrunk: bool) -> bool {
        let Ok(file) = schema::open_unchanging(&self.files[0].0) else {
            return false;
        };
        let is_other = first_campaign(&file)
            .zip(self.first_campaign.as_ref())
            .is_some_and(|(its, own)| its != *own);
        // The file's is read first, so that a client's new index cannot make it the later.
        match (schema_version(&file), schema_version(connection)) {
            (Err(error), _) => error.sqlite_error_code() == Some(rusqlite::ErrorCode::NotADatabase),
            (Ok(its), Ok(own)) => is_other || its > own || (has_shrunk && !is_whole(connection)),
            (Ok(_), Err(_)) => has_shrunk,
        }
    }

    fn let_go(&self, connection: &Connection, loss: Loss) {
        // A file that was only moved gets its last commits. The files that are left at the path would spoil the next
        // database there, and so would a checkpoint on closing.
        if loss != Loss::Overwritten {
            drop(checkpoint(connection, "FULL"));
        }
        drop(connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true));
        if loss != Loss::Overwritten {
            let own = self.files[1..]
                .iter()
                .filter(|(path, known)| identity(path) == *known);
            own.for_each(|(path, _)| drop(fs::remove_file(path)));
        }
    }

    /// The size of the `-wal` file, if that is more than it needs when nothing holds it up.
    pub(crate) fn large_wal(&self) -> Option<u64> {
        stamp(&self.files[1].0)
            .map(|(length, _)| length)
            .filter(|length| *length > USUAL_WAL && self.loss.is_none())
    }
}

/// A client's VACUUM shrinks the file too, and leaves it whole.
fn is_whole(connection: &Connection) -> bool {
    drop(connection.execute_batch("PRAGMA shrink_memory"));
    connection
        .query_row("PRAGMA quick_check(1)", [], |row| row.get::<_, String>(0))
        .is_ok_and(|line| line == "ok")
}

/// Moves the `-wal` file's pages into the database without waiting for anyone, and gives whether all were moved.
pub(crate) fn checkpoint(connection: &Connection, mode: &str) -> rusqlite::Result<bool> {
    let patience: u32 = connection.query_row("PRAGMA busy_timeout", [], |row| row.get(0))?;
    connection.busy_timeout(Duration::ZERO)?;
    let counts = connection.query_row(&format!("PRAGMA wal_checkpoint({mode})"), [], |row| {
        row.try_into()
    });
    connection.busy_timeout(Duration::from_millis(patience.into()))?;
    counts.map(|(is_busy, pages, moved): (bool, i64, i64)| !is_busy && pages == moved)
}
