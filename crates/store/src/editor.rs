//! Changing stored runs afterwards. Each change says who made it, and marks the results that rest on it.

use std::path::Path;

use chrono::{SecondsFormat, Utc};
use labfile::secrets::hide;
use records::RunStatus;
use rusqlite::{Params, params};

use crate::error::InFile;
use crate::history::{EXCLUDED, INCLUDED};
use crate::schema::begin_writing;
use crate::{Database, Run, StoreError};

pub(crate) fn now() -> String {
    Utc::now().to_rfc3339_opts(SecondsFormat::Millis, true)
}

/// A database that is open for one person's changes. It can be used beside a campaign that is recording.
pub struct Editor {
    pub(crate) database: Database,
    /// `None` for flowloop itself.
    pub(crate) author: Option<String>,
}

impl std::ops::Deref for Editor {
    type Target = Database;

    fn deref(&self) -> &Database {
        &self.database
    }
}

impl Editor {
    /// The database must exist. One of an earlier format is upgraded.
    pub fn open(path: &Path, author: Option<&str>) -> Result<Self, StoreError> {
        drop(Database::open(path)?);
        Ok(Self {
            database: Database::open_to_write(path)?,
            author: author.map(str::to_owned),
        })
    }

    /// Stores all of a change, or none.
    pub(crate) fn at_once<T, E: From<StoreError>>(
        &self,
        change: impl FnOnce() -> Result<T, E>,
    ) -> Result<T, E> {
        let transaction = begin_writing(&self.connection).in_file(&self.path)?;
        let outcome = change()?;
        transaction.commit().in_file(&self.path)?;
        Ok(outcome)
    }

    /// Gives how many rows changed.
    pub(crate) fn execute(&self, sql: &str, values: impl Params) -> Result<usize, StoreError> {
        self.connection
            .prepare_cached(sql)
            .and_then(|mut statement| statement.execute(values))
            .in_file(&self.path)
    }

    pub(crate) fn ended_run(&self, id: i64) -> Result<Run, StoreError> {
        match self.run_without_results(id)? {
            run if run.status == RunStatus::Running => Err(StoreError::Unfit(
                id,
                "has not ended, so it cannot be changed yet",
            )),
            run => Ok(run),
        }
    }

    pub(crate) fn note_in_journal(
        &self,
        run: &Run,
        kind: &str,
        text: &str,
    ) -> Result<(), StoreError> {
        let values = params![now(), run.simulated, kind, hide(text), self.author];
        self.execute("INSERT INTO journal VALUES (?, ?, ?, ?, ?)", values)
            .map(drop)
    }

    /// Excludes a run for a reason, or with none, includes it again. Its samples stay as they are.
    pub fn exclude(&self, run: i64, reason: Option<&str>) -> Result<(), StoreError> {
        self.at_once(|| {
            let found = self.run_without_results(run)?;
            if reason.is_some_and(|reason| reason.trim().is_empty()) {
                return Err(StoreError::Unfit(run, "can be excluded only with a reason"));
            }
            let (kind, text) = reason.map_or((INCLUDED, "it counts again"), |reason| {
                (EXCLUDED, reason.trim())
            });
            crate::doubts::add_event(&self.connection, run, kind, text).in_file(&self.path)?;
            self.note_in_journal(&found, kind, &format!("run {run} was {kind}: {text}"))?;
            self.outdate_dependants(&found, &format!("run {run} was {kind}"))
        })
    }
}
