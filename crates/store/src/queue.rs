//! The small tables that outlast a campaign: the queue, trips, the journal and switchings.
//! They have a connection of their own, which the rig's thread never uses.

use std::path::Path;

use chrono::{DateTime, SecondsFormat, Utc};
use labfile::secrets::hide;
use records::RunStatus;
use rusqlite::{Params, params};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::error::InFile;
use crate::files::{self, Loss, OpenFiles};
use crate::reader::{json, variant};
use crate::schema::begin_writing;
use crate::secrets::stored;
use crate::writer::Lock;
use crate::{Database, StoreError};

/// A real rig and a virtual one may share a file, but neither sees the other's queue or trips.
pub struct QueueStore {
    database: Database,
    files: OpenFiles,
    simulated: bool,
    is_closed: bool,
    reopenings: usize,
    /// When what is now being stored happened, if that is not now.
    happened: Option<DateTime<Utc>>,
}

#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    strum::Display,
    strum::EnumString,
    ts_rs::TS,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum JobState {
    Queued,
    Running,
    Cancelled,
    Completed,
    Failed,
    Aborted,
    Interrupted,
}

impl JobState {
    /// The states from which a job can be continued.
    pub const ENDED_EARLY: [Self; 3] = [Self::Interrupted, Self::Failed, Self::Aborted];

    pub fn has_ended(self) -> bool {
        !matches!(self, Self::Queued | Self::Running)
    }
}

impl From<RunStatus> for JobState {
    fn from(campaign: RunStatus) -> Self {
        match campaign {
            RunStatus::Running => Self::Running,
            RunStatus::Completed => Self::Completed,
            RunStatus::Failed => Self::Failed,
            RunStatus::Aborted => Self::Aborted,
            RunStatus::Interrupted => Self::Interrupted,
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize, ts_rs::TS)]
pub struct Job {
    pub id: i64,
    pub name: String,
    pub file: String,
    #[serde(skip)]
    pub plan: String,
    pub shortest_s: f64,
    pub start_utc: Option<String>,
    pub end_by_utc: Option<String>,
    pub state: JobState,
    pub reason: Option<String>,
    /// Who submitted it.
    #[serde(default)]
    pub author: Option<String>,
    /// If it is to take up its earlier campaign: the id of the last campaign before that one.
    #[serde(skip)]
    pub continues_after: Option<i64>,
}

#[derive(Debug, Clone, Serialize)]
pub struct StoredTrip {
    pub id: i64,
    pub utc: String,
    pub interlock: String,
    pub cause: String,
    pub latched: bool,
    pub before: Value,
}

fn iso(time: DateTime<Utc>) -> String {
    time.to_rfc3339_opts(SecondsFormat::Millis, true)
}

#[derive(Debug, Clone, Serialize)]
pub struct JournalEntry {
    pub utc: String,
    pub kind: String,
    pub text: String,
    pub simulated: bool,
    /// `None` for what flowloop did by itself.
    pub author: Option<String>,
    /// For a trip, the readings before it.
    pub before: Value,
}

impl Database {
    /// What people did, how jobs ended and every trip, with the readings before it, oldest first.
    pub fn journal(&self) -> Result<Vec<JournalEntry>, StoreError> {
        let sql = "SELECT utc, kind, text, simulated, 'null', author FROM journal
            UNION ALL SELECT utc, 'trip', cause, simulated, before, NULL FROM trips ORDER BY 1";
        self.all(sql, [], |row| {
            let (utc, kind, text, simulated): (_, _, String, _) = row.try_into()?;
            let text = self.shown(&text);
            Ok(JournalEntry {
                utc,
                kind,
                text,
                simulated,
                author: row.get(5)?,
                before: json(row, 4)?,
            })
        })
    }
}

impl QueueStore {
    /// Creates the database if there is none.
    pub fn open(path: &Path, simulated: bool) -> Result<Self, StoreError> {
        let database = Database::open_to_write(path)?;
        let files = OpenFiles::of(&database.connection, path);
        Ok(Self {
            database,
            files,
            simulated,
            is_closed: false,
            reopenings: 0,
            happened: None,
        })
    }

    /// Lets go of the file, and leaves it whole. [`Self::reopen_if_replaced`] opens it again.
    pub fn close(&mut self) {
        // After a loss, the connection has been told to leave the path alone.
        if self.is_closed || self.files.loss(&self.database.connection).is_some() {
            return;
        }
        // Closing does this too, but not while another program has the file open.
        drop(self.checkpoint());
        if let Ok(nothing) = rusqlite::Connection::open_in_memory() {
            self.database.connection = nothing;
            self.is_closed = true;
        }
    }

    /// Turns to the database that is now at its path, if it has been closed or that is no longer the one that it opened.
    pub fn reopen_if_replaced(&mut self) -> Result<(), StoreError> {
        let path = self.database.path.clone();
        if self.is_closed {
            *self = Self {
                reopenings: self.reopenings,
                ..Self::open(&path, self.simulated)?
            };
        }
        match self.files.loss(&self.database.connection) {
            None => return Ok(()),
            Some(Loss::Overwritten) => return Err(StoreError::Overwritten(path)),
            Some(Loss::Replaced | Loss::Log) => {}
        }
        // SQLite shares a file's index between the connections of a process, so the old ones must close first.
        let _no_writer = Lock::take(&path).map_err(|_| StoreError::Replaced(path.clone(), None))?;
        self.database.connection = rusqlite::Connection::open_in_memory().in_file(&path)?;
        *self = Self {
            reopenings: self.reopenings + 1,
            ..Self::open(&path, self.simulated)?
        };
        Ok(())
    }

    /// How often it has turned to another database.
    pub fn reopenings(&self) -> usize {
        self.reopenings
    }

    /// Stores something that had to wait, with the time at which it happened.
    pub fn dated<T>(&mut self, happened: DateTime<Utc>, store: impl FnOnce(&Self) -> T) -> T {
        self.happened = Some(happened);
        let outcome = store(self);
        self.happened = None;
        outcome
    }

    fn now(&self) -> String {
        iso(self.happened.unwrap_or_else(Utc::now))
    }

    /// Gives back the room that the `-wal` file took while a reader held it up.
    pub fn shrink_log(&self) -> Result<(), StoreError> {
        self.files.large_wal().map_or(Ok(()), |_| self.checkpoint())
    }

    /// Gives how many rows changed.
    fn execute(&self, sql: &str, values: impl Params) -> Result<usize, StoreError> {
        self.database
            .connection
            .execute(sql, values)
            .in_file(&self.database.path)
    }

    /// Puts a plan at the end of the queue, with when it may start and must end. Gives its id.
    pub fn submit(
        &self,
        name: &str,
        file: &str,
        plan: &str,
        shortest_s: f64,
        times: [Option<DateTime<Utc>>; 2],
        author: Option<&str>,
    ) -> Result<i64, StoreError> {
        let sql = "INSERT INTO jobs VALUES (NULL, (SELECT coalesce(max(position), 0) + 1 FROM jobs), ?, ?, ?, ?, ?, ?, ?, 'queued', NULL, 0, 0, ?)";
        let plan = stored("plan", plan).text;
        self.execute(
            sql,
            params![
                name,
                file,
                plan,
                self.simulated,
                shortest_s,
                times[0].map(iso),
                times[1].map(iso),
                author
            ],
        )?;
        Ok(self.database.connection.last_insert_rowid())
    }

    /// The last twenty jobs that have ended, and then all that are running or queued, in order.
    pub fn jobs(&self) -> Result<Vec<Job>, StoreError> {
        let sql = "SELECT id, name, file, plan, shortest_s, start_utc, end_by_utc, state, reason, iif(continues, after_campaign, NULL), author FROM jobs
            WHERE simulated = ?1 AND (state IN ('queued', 'running')
                OR id IN (SELECT id FROM jobs WHERE simulated = ?1 AND state NOT IN ('queued', 'running') ORDER BY position DESC LIMIT 20))
            ORDER BY state = 'queued', state = 'running', position";
        self.database.all(sql, [self.simulated], |row| {
            Ok(Job {
                id: row.get(0)?,
                name: row.get(1)?,
                file: row.get(2)?,
                plan: row.get(3)?,
                shortest_s: row.get(4)?,
                start_utc: row.get(5)?,
                end_by_utc: row.get(6)?,
                state: variant(row, 7)?,
                reason: self.database.shown_if_any(row.get(8)?),
                continues_after: row.get(9)?,
                author: row.get(10)?,
            })
        })
    }

    /// A number that changes with the set of jobs that are running or queued. `None` if there is no such job.
    pub fn fingerprint(&self) -> Result<Option<u64>, StoreError> {
        let sql = "SELECT id || ' ' || coalesce(start_utc, '') || ' ' || plan FROM jobs
            WHERE simulated = ? AND state IN ('queued', 'running') ORDER BY id";
        let mut digest = crc64fast::Digest::new();
        let jobs = self.database.all(sql, [self.simulated], |row| {
            digest.write(row.get_ref(0)?.as_bytes()?);
            Ok(())
        })?;
        Ok((!jobs.is_empty()).then(|| digest.sum64()))
    }

    /// Moves a job from one state to another, and gives whether it was in the first.
    pub fn change(
        &self,
        job: i64,
        from: JobState,
        to: JobState,
        reason: Option<&str>,
    ) -> Result<bool, StoreError> {
        let sql = "UPDATE jobs SET state = ?3, reason = ?4,
                after_campaign = iif(?3 = 'running' AND NOT continues, (SELECT coalesce(max(id), 0) FROM campaigns), after_campaign)
            WHERE id = ?1 AND state = ?2 AND simulated = ?5";
        Ok(self.execute(
            sql,
            params![
                job,
                from.to_string(),
                to.to_string(),
                reason.map(hide),
                self.simulated
            ],
        )? > 0)
    }

    /// Queues a job again to take up its campaign, and gives whether it was in this state. One that had ended loses its
    /// time limit.
    pub fn continue_job(&self, job: i64, from: JobState, reason: &str) -> Result<bool, StoreError> {
        let sql = "UPDATE jobs SET state = 'queued', continues = 1, reason = ?, end_by_utc = iif(?, NULL, end_by_utc)
            WHERE id = ? AND state = ? AND simulated = ?";
        Ok(self.execute(
            sql,
            params![
                reason,
                from.has_ended(),
                job,
                from.to_string(),
                self.simulated
            ],
        )? > 0)
    }

    /// Puts a queued job at a place in the queue, from 1. Gives whether it is queued.
    pub fn reorder(&self, job: i64, place: usize) -> Result<bool, StoreError> {
        let transaction = begin_writing(&self.database.connection).in_file(&self.database.path)?;
        let sql = "SELECT id, position FROM jobs WHERE state = 'queued' AND simulated = ? ORDER BY position";
        let (mut ids, positions): (Vec<i64>, Vec<i64>) = self
            .database
            .all(sql, [self.simulated], |row| <(i64, i64)>::try_from(row))?
            .into_iter()
            .unzip();
        if !ids.contains(&job) {
            return Ok(false);
        }
        ids.retain(|id| *id != job);
        ids.insert(place.saturating_sub(1).min(ids.len()), job);
        for (id, position) in ids.into_iter().zip(positions) {
            self.execute("UPDATE jobs SET position = ? WHERE id = ?", [position, id])?;
        }
        transaction
            .commit()
            .in_file(&self.database.path)
            .map(|()| true)
    }

    pub fn record_trip(
        &self,
        interlock: &str,
        cause: &str,
        before: &Value,
        latched: bool,
    ) -> Result<(), StoreError> {
        let values = params![
            self.now(),
            self.simulated,
            interlock,
            hide(cause),
            before.to_string(),
            latched
        ];
        self.execute("INSERT INTO trips VALUES (NULL, ?, ?, ?, ?, ?, ?)", values)
            .map(drop)
    }

    /// Every trip, or only those that are latched, oldest first.
    pub fn trips(&self, only_latched: bool) -> Result<Vec<StoredTrip>, StoreError> {
        let sql = "SELECT id, utc, interlock, cause, latched, before FROM trips WHERE simulated = ? AND latched >= ? ORDER BY id";
        self.database
            .all(sql, [self.simulated, only_latched], |row| {
                let (id, utc, interlock, cause, latched): (_, _, _, String, _) = row.try_into()?;
                let cause = self.database.shown(&cause);
                Ok(StoredTrip {
                    id,
                    utc,
                    interlock,
                    cause,
                    latched,
                    before: json(row, 5)?,
                })
            })
    }

    /// Frees every latched trip, and gives how many there were.
    pub fn reset(&self) -> Result<usize, StoreError> {
        self.execute(
            "UPDATE trips SET latched = 0 WHERE latched AND simulated = ?",
            [self.simulated],
        )
    }

    pub fn journal(&self, kind: &str, text: &str, author: Option<&str>) -> Result<(), StoreError> {
        let values = params![self.now(), self.simulated, kind, hide(text), author];
        self.execute("INSERT INTO journal VALUES (?, ?, ?, ?, ?)", values)
            .map(drop)
    }

    pub fn is_paused(&self) -> Result<bool, StoreError> {
        Ok(!self
            .database
            .all(
                "SELECT 1 FROM pauses WHERE simulated = ?",
                [self.simulated],
                |_| Ok(()),
            )?
            .is_empty())
    }

    /// Stores a pause or its end, with a line in the journal.
    pub fn set_paused(&self, is_paused: bool, author: Option<&str>) -> Result<(), StoreError> {
        let (sql, text) = if is_paused {
            ("INSERT OR IGNORE INTO pauses VALUES (?)", "paused")
        } else {
            ("DELETE FROM pauses WHERE simulated = ?", "resumed")
        };
        self.execute(sql, [self.simulated])?;
        self.journal("pause", text, author)
    }

    /// Moves what the `-wal` file holds into the database, as closing the last connection would.
    pub fn checkpoint(&self) -> Result<(), StoreError> {
        files::checkpoint(&self.database.connection, "TRUNCATE")
            .in_file(&self.database.path)
            .map(drop)
    }

    /// As [`Database::exclude`].
    pub fn add_trends(&self, trends: &[crate::Trend]) -> Result<(), StoreError> {
        self.database.add_trends(self.simulated, trends)
    }

    pub fn switched(&self, output: &str, on: bool) -> Result<(), StoreError> {
        self.execute(
            "INSERT INTO switchings VALUES (?, ?, ?, ?)",
            params![self.now(), self.simulated, output, on],
        )
        .map(drop)
    }

    /// When an output last went on and off, in seconds before now, oldest first. If the clock has
    /// been put back, that counts as just now.
    pub fn switchings(&self, output: &str) -> Result<Vec<(f64, bool)>, StoreError> {
        let sql = "SELECT max(0, 86400 * (julianday() - julianday(utc))), is_on FROM switchings WHERE output = ? AND simulated = ? ORDER BY rowid DESC LIMIT 7200";
        let mut switchings: Vec<(f64, bool)> =
            self.database
                .all(sql, params![output, self.simulated], |row| row.try_into())?;
        switchings.reverse();
        Ok(switchings)
    }
}
