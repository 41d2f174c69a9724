//! Changes a database whose own disk has no room at all, by way of another disk.
//!
//! At every moment its path leads to a whole database: first to the old file, then through a link to the changed copy,
//! and at last to the new file. So a crash or a power cut loses nothing.

use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::Path;
use std::time::Duration;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode};

use crate::error::InFile;
use crate::files::{beside, folder, free_space, stamp};
use crate::writer::Lock;
use crate::{StoreError, backup, schema};

/// Unlike /tmp, it outlasts a restart.
const OTHER_DISK: &str = "/var/tmp";

/// Gives `change` a copy to work on, and puts that in the database's place. Gives false, and changes nothing, if no
/// other disk has room.
pub(crate) fn change(
    path: &Path,
    change: impl FnOnce(&Path) -> Result<(), StoreError>,
) -> Result<bool, StoreError> {
    let path = &path.canonicalize().in_file(path)?;
    let facts = fs::metadata(path).in_file(path)?;
    let size = facts.len() + stamp(&beside(path, "-wal")).map_or(0, |(length, _)| length);
    // The copy, its log, and the temporary file of a VACUUM. A file with a second name would not free its room.
    if !fs4::available_space(OTHER_DISK).is_ok_and(|free| free / 3 > size) || facts.nlink() > 1 {
        return Ok(false);
    }
    let old = hold(path)?;
    let place = tempfile::Builder::new()
        .prefix("flowloop-")
        .tempdir_in(OTHER_DISK)
        .in_file(Path::new(OTHER_DISK))?;
    let copy = &place.path().join("copy.db");
    backup::copy(&old, path, copy, |_| Ok(()))?;
    change(copy)?;
    let _lock = Lock::take(copy)?;
    let _held = hold(copy)?;
    // Both stay open to the end, since closing a file drops SQLite's locks on it.
    let changed = File::open(copy).in_file(copy)?;
    let old_file = File::options().write(true).open(path).in_file(path)?;
    changed
        .sync_all()
        .and_then(|()| File::open(OTHER_DISK)?.sync_all())
        .in_file(copy)?;
    if changed.metadata().in_file(copy)?.len() > size + free_space(path).unwrap_or(0) {
        return Ok(false);
    }

    let logs = ["-wal", "-shm"].map(|ending| beside(path, ending));
    let link = tempfile::Builder::new()
        .make_in(folder(path), |link| symlink(copy, link))
        .in_file(path)?;
    link.persist(path)
        .map_err(|error| error.error)
        .in_file(path)?;
    let place = place.keep();
    let bring_back = || {
        File::open(folder(path))?.sync_all()?;
        for log in &logs {
            drop(fs::remove_file(log));
        }
        // A program that was waiting for the old file must find that it is no database, and not write to it.
        old_file.set_len(0)?;
        old_file.set_len(4096)?;
        drop(old);
        put(&changed, path, &facts)
    };
    bring_back().map_err(|error| StoreError::Moved(path.clone(), copy.clone(), error))?;
    drop(fs::remove_dir_all(place));
    Ok(true)
}

/// Opens a database that nobody else has open, and keeps them out. This needs no room on the disk.
fn hold(path: &Path) -> Result<Connection, StoreError> {
    let connection = schema::connect(path)?;
    connection
        .set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)
        .in_file(path)?;
    connection
        .busy_timeout(Duration::from_secs(3))
        .in_file(path)?;
    match connection.execute_batch("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT") {
        Err(error) if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy) => {
            Err(StoreError::Open(path.to_owned()))
        }
        outcome => outcome.map(|()| connection).in_file(path),
    }
}

fn put(mut from: &File, path: &Path, like: &Metadata) -> io::Result<()> {
    let mut new = tempfile::NamedTempFile::new_in(folder(path))?;
    io::copy(&mut from, new.as_file_mut())?;
    labfile::pass_on_access(like, new.as_file())?;
    new.as_file().sync_all()?;
    new.persist(path)?;
    File::open(folder(path))?.sync_all()
}
