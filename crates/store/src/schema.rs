//! Opens the file and brings its format up to date.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use rusqlite::{Connection, ErrorCode, MAIN_DB, OpenFlags, Transaction, TransactionBehavior};

use crate::StoreError;
use crate::editor::now;
use crate::error::{InFile, is_full_disk};
use crate::files::beside;
use crate::versions::name_old_results;

/// "FLOW", which marks the file as ours.
const APPLICATION_ID: u32 = 0x464C_4F57;
/// A file's `user_version` is how many of these it has had. A released one is never edited.
const MIGRATIONS: [&str; 3] = [
    include_str!("../migrations/1.sql"),
    include_str!("../migrations/2.sql"),
    include_str!("../migrations/3.sql"),
];
/// The cache, in KiB, holds a whole batch, so that no page is written twice in a commit.
const FOR_RECORDING: &str = "PRAGMA cache_size = -10000;
    PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON";
/// Larger pages store streams faster, but each commit rewrites a page for every polled channel. An incremental vacuum
/// gives room back on a disk that is too full for a whole one.
const FOR_A_NEW_FILE: &str = "PRAGMA page_size = 8192; PRAGMA auto_vacuum = INCREMENTAL";
const PATIENCE: Duration = Duration::from_secs(10);

/// A bare ":memory:" or "file:…" would otherwise not be the file of that name.
fn plain(path: &Path) -> PathBuf {
    Path::new(".").join(path)
}

/// SQLite makes a file that its group cannot write, whatever the umask. Its `-wal` and `-shm` files then get the same
/// permissions, and those that one user leaves behind would lock out the others.
fn create_file(path: &Path) -> Result<(), StoreError> {
    match File::create_new(path) {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error).in_file(path),
        _ => Ok(()),
    }
}

fn open_by_uri(path: &Path, options: &str) -> rusqlite::Result<Connection> {
    let escaped = |byte: &u8| {
        if byte.is_ascii_alphanumeric() {
            char::from(*byte).into()
        } else {
            format!("%{byte:02X}")
        }
    };
    let name: String = plain(path)
        .as_os_str()
        .as_encoded_bytes()
        .iter()
        .map(escaped)
        .collect();
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY
        | OpenFlags::SQLITE_OPEN_NO_MUTEX
        | OpenFlags::SQLITE_OPEN_URI;
    Connection::open_with_flags(format!("file:{name}?{options}"), flags)
}

/// The database file alone, as it is on the disk. No lock is taken, and no file is made.
pub(crate) fn open_unchanging(path: &Path) -> rusqlite::Result<Connection> {
    open_by_uri(path, "immutable=1")
}

/// Opens a database that exists, for reading at least. Also gives whether it is read with no lock.
///
/// A reader that cannot write the database must not make its `-wal` and `-shm` files, since they would be its own and
/// would lock out the writer. In a read-only folder it cannot. With no such files there is no writer either. On a
/// full disk they cannot be made by anybody.
pub(crate) fn open_to_read(path: &Path) -> Result<(Connection, bool), StoreError> {
    if !path.exists() {
        return Err(StoreError::Missing(path.to_owned()));
    }
    let connection = connect(path)?;
    let [has_wal, has_shm] = ["-wal", "-shm"].map(|ending| beside(path, ending).exists());
    let can_share = match connection.is_readonly(MAIN_DB).in_file(path)? {
        true => has_wal && has_shm,
        false => match connection.execute_batch("PRAGMA user_version") {
            Err(error) if is_full_disk(&error) => false,
            Err(error)
                if matches!(
                    error.sqlite_error_code(),
                    Some(ErrorCode::ReadOnly | ErrorCode::CannotOpen)
                ) =>
            {
                has_wal && has_shm
            }
            _ => true,
        },
    };
    if can_share {
        return Ok((checked(connection, path, false)?, false));
    }
    drop(connection);
    let unlocked = match has_wal && cfg!(unix) {
        // In this mode SQLite keeps the index of the -wal file in memory.
        true => open_by_uri(path, "vfs=unix-none").and_then(|connection| {
            connection
                .execute_batch("PRAGMA locking_mode = EXCLUSIVE")
                .map(|()| connection)
        }),
        false => open_unchanging(path),
    };
    Ok((checked(unlocked.in_file(path)?, path, false)?, true))
}

/// Opens a database to write to it, and creates it if there is none.
pub(crate) fn open(path: &Path) -> Result<Connection, StoreError> {
    create_file(path)?;
    let connection = connect(path)?;
    if connection.is_readonly(MAIN_DB).in_file(path)? {
        return Err(io::Error::from(ErrorKind::PermissionDenied)).in_file(path);
    }
    checked(connection, path, true)
}

pub(crate) fn connect(path: &Path) -> Result<Connection, StoreError> {
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    Connection::open_with_flags(plain(path), flags).in_file(path)
}

fn checked(connection: Connection, path: &Path, create: bool) -> Result<Connection, StoreError> {
    connection.busy_timeout(PATIENCE).in_file(path)?;
    let facts = "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema) FROM pragma_application_id, pragma_user_version";
    let (id, version, tables): (i64, i64, i64) = connection
        .query_row(facts, [], |row| row.try_into())
        .in_file(path)?;
    if id != i64::from(APPLICATION_ID) && !(create && (id, version, tables) == (0, 0, 0)) {
        return Err(StoreError::Foreign(path.to_owned()));
    }
    let pending = MIGRATIONS
        .get(version as usize..)
        .ok_or_else(|| StoreError::Newer(path.to_owned(), version as u32))?;
    if create {
        if tables == 0 {
            set_up(&connection, FOR_A_NEW_FILE).in_file(path)?;
        }
        set_up(&connection, FOR_RECORDING).in_file(path)?;
    }
    match pending {
        [] => {}
        _ if create => migrate(&connection, path).in_file(path)?,
        _ => show_as_latest(&connection).in_file(path)?,
    }
    Ok(connection)
}

/// Each column of each table, with the SQL of its default.
fn columns(connection: &Connection) -> rusqlite::Result<Vec<(String, String, Option<String>)>> {
    let sql = "SELECT tables.name, columns.name, dflt_value
        FROM main.sqlite_schema AS tables, pragma_table_info(tables.name, 'main') AS columns WHERE tables.type = 'table' AND tables.name != 'sqlite_sequence'";
    connection
        .prepare(sql)?
        .query_map([], |row| row.try_into())?
        .collect()
}

/// A reader leaves an earlier format as it is. On this connection alone, a table that the file lacks is there and empty,
/// and a column that it lacks has its default.
fn show_as_latest(connection: &Connection) -> rusqlite::Result<()> {
    let latest = Connection::open_in_memory()?;
    latest.execute_batch(&MIGRATIONS.concat())?;
    let present = columns(connection)?;
    let mut missing = columns(&latest)?;
    missing.retain(|(table, name, _)| {
        !present
            .iter()
            .any(|known| known.0 == *table && known.1 == *name)
    });
    connection.pragma_update(None, "temp_store", "MEMORY")?;
    for columns in missing.chunk_by(|first, second| first.0 == second.0) {
        let table = &columns[0].0;
        let defaults: Vec<String> = columns
            .iter()
            .map(|(_, name, default)| format!("{} AS {name}", default.as_deref().unwrap_or("NULL")))
            .collect();
        let defaults = defaults.join(", ");
        let sql = if present.iter().any(|known| known.0 == *table) {
            format!("CREATE TEMP VIEW {table} AS SELECT *, {defaults} FROM main.{table}")
        } else {
            format!("CREATE TEMP TABLE {table} AS SELECT {defaults} WHERE 0")
        };
        connection.execute_batch(&sql)?;
    }
    Ok(())
}

/// These pragmas read before they write, so SQLite does not wait for another connection that is doing the same.
fn set_up(connection: &Connection, pragmas: &str) -> rusqlite::Result<()> {
    let started = Instant::now();
    loop {
        match connection.execute_batch(pragmas) {
            Err(error)
                if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy)
                    && started.elapsed() < PATIENCE =>
            {
                std::thread::sleep(Duration::from_millis(5));
            }
            outcome => return outcome,
        }
    }
}

/// SQLite does not wait for another writer in a transaction that has begun by reading.
pub(crate) fn begin_writing(connection: &Connection) -> rusqlite::Result<Transaction<'_>> {
    Transaction::new_unchecked(connection, TransactionBehavior::Immediate)
}

static ON_UPGRADE: OnceLock<fn(&str)> = OnceLock::new();

/// `tell` gets a sentence whenever this process has upgraded a database. The journal keeps it too.
pub fn on_upgrade(tell: fn(&str)) {
    ON_UPGRADE.get_or_init(|| tell);
}

fn migrate(connection: &Connection, path: &Path) -> rusqlite::Result<()> {
    let transaction = begin_writing(connection)?;
    // Another connection may have done it while this one waited.
    let version: u32 = transaction.query_row("PRAGMA user_version", [], |row| row.get(0))?;
    transaction.execute_batch(
        &MIGRATIONS
            .get(version as usize..)
            .unwrap_or_default()
            .concat(),
    )?;
    transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
    transaction.pragma_update(None, "user_version", MIGRATIONS.len() as u32)?;
    if !(1..MIGRATIONS.len() as u32).contains(&version) {
        return transaction.commit();
    }
    name_old_results(&transaction)?;
    let text = format!(
        "was upgraded from format {version} to format {}, so earlier versions of flowloop no longer open it",
        MIGRATIONS.len()
    );
    transaction.execute(
        "INSERT INTO journal VALUES (?, 0, 'upgrade', ?, NULL)",
        [now(), format!("the database {text}")],
    )?;
    transaction.commit()?;
    if let Some(tell) = ON_UPGRADE.get() {
        tell(&format!("{} {text}", path.display()));
    }
    Ok(())
}
