//! Opens the file and brings its format up to date.

use std::path::Path;
use std::time::Duration;

use rusqlite::{Connection, OpenFlags, TransactionBehavior};

use crate::StoreError;
use crate::error::InFile;

/// "FLOW", which marks the file as ours.
const APPLICATION_ID: u32 = 0x464C_4F57;
/// A file's `user_version` is how many of these it has had. A released one is never edited.
const MIGRATIONS: [&str; 1] = [include_str!("../migrations/1.sql")];
/// The page size takes effect in a new file only. Larger pages store streams faster, but each commit rewrites a page
/// for every polled channel. The cache, in KiB, holds a whole batch, so that no page is written twice in a commit.
const FOR_RECORDING: &str = "PRAGMA page_size = 8192; PRAGMA cache_size = -10000;
    PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON";

pub(crate) fn open(path: &Path, create: bool) -> Result<Connection, StoreError> {
    if !create && !path.exists() {
        return Err(StoreError::Missing(path.to_owned()));
    }
    let mut flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    flags.set(OpenFlags::SQLITE_OPEN_CREATE, create);
    // A bare ":memory:" or "file:…" would otherwise not be the file of that name.
    let mut connection = Connection::open_with_flags(Path::new(".").join(path), flags).in_file(path)?;
    connection.busy_timeout(Duration::from_secs(10)).in_file(path)?;
    let facts = "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema) FROM pragma_application_id, pragma_user_version";
    let (id, version, tables): (i64, i64, i64) = connection.query_row(facts, [], |row| row.try_into()).in_file(path)?;
    if id != i64::from(APPLICATION_ID) && !(create && (id, version, tables) == (0, 0, 0)) {
        return Err(StoreError::Foreign(path.to_owned()));
    }
    let pending =
        MIGRATIONS.get(version as usize..).ok_or_else(|| StoreError::Newer(path.to_owned(), version as u32))?;
    if create {
        connection.execute_batch(FOR_RECORDING).in_file(path)?;
    }
    if !pending.is_empty() {
        migrate(&mut connection, pending).in_file(path)?;
    }
    Ok(connection)
}

fn migrate(connection: &mut Connection, pending: &[&str]) -> rusqlite::Result<()> {
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    transaction.execute_batch(&pending.concat())?;
    transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
    transaction.pragma_update(None, "user_version", MIGRATIONS.len() as u32)?;
    transaction.commit()
}
