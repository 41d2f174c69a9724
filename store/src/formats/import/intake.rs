//! Stores what is imported in one transaction, so that a failure leaves the database as it was.

use std::path::{Path, PathBuf};
use std::sync::mpsc;

use rusqlite::params;
use serde_json::json;

use crate::database::schema;
use crate::database::writer::{Inserter, Lock};
use crate::error::InFile;
use crate::{Document, Entry, RunStatus, StoreError};

/// The role of the document that says which file a campaign came from.
pub(crate) const SOURCE: &str = "source";

/// An import under way. Dropped before [`Intake::commit`], it stores nothing.
pub struct Intake {
    // In the order in which they must go.
    pub(super) inserter: Inserter,
    created: Created,
    _lock: Lock,
    pub(super) path: PathBuf,
    runs: Vec<i64>,
}

/// A database that was made for this import, and is removed if that fails.
struct Created(Option<PathBuf>);

impl Drop for Created {
    fn drop(&mut self) {
        self.0.iter().for_each(|path| drop(std::fs::remove_file(path)));
    }
}

impl Intake {
    pub fn begin(database: &Path) -> Result<Self, StoreError> {
        let lock = Lock::take(database)?;
        let created = Created((!database.exists()).then(|| database.to_owned()));
        let connection = schema::open(database)?;
        connection.execute_batch("BEGIN IMMEDIATE").in_file(database)?;
        Ok(Self {
            inserter: Inserter::new(connection),
            created,
            _lock: lock,
            path: database.to_owned(),
            runs: Vec::new(),
        })
    }

    /// Gives the new runs' ids.
    pub fn commit(mut self) -> Result<Vec<i64>, StoreError> {
        self.inserter.connection.execute_batch("COMMIT").in_file(&self.path)?;
        self.created.0 = None;
        Ok(self.runs)
    }

    pub(super) fn add(&mut self, entry: Entry) -> Result<(), StoreError> {
        self.inserter.insert(entry).in_file(&self.path)
    }

    /// Gives the run's id.
    pub(super) fn end_run(
        &mut self,
        duration: f64,
        status: RunStatus,
        reason: Option<String>,
    ) -> Result<i64, StoreError> {
        let id = self.inserter.run.unwrap_or_default();
        self.runs.push(id);
        self.add(Entry::RunEnd { duration, status, reason, stored: mpsc::channel().0 }).map(|()| id)
    }

    /// The record of where a campaign came from, and a note if the same bytes were imported before.
    pub(super) fn source(&self, path: &Path, sha256: &str) -> Result<(Document, Option<String>), StoreError> {
        let text = json!({ "sha256": sha256 }).to_string();
        let sql = "SELECT min(id) FROM runs JOIN documents USING (campaign_id) WHERE role = ? AND text = ?";
        let earlier: Option<i64> =
            self.inserter.connection.query_row(sql, params![SOURCE, text], |row| row.get(0)).in_file(&self.path)?;
        let note = earlier.map(|run| format!("the same data was imported before, as run {run}"));
        Ok((Document { role: SOURCE.to_owned(), path: path.display().to_string(), text }, note))
    }

    /// What [`Entry::CampaignStart`] cannot say: an earlier program's version, or a simulation whose seed is not known.
    pub(super) fn amend_campaign(&self, version: &str, simulated: bool) -> Result<(), StoreError> {
        let sql = "UPDATE campaigns SET program_version = ?, simulator_seed = coalesce(simulator_seed, ?) WHERE id = ?";
        let values = params![version, simulated.then_some("unknown"), self.inserter.campaign];
        self.inserter.connection.execute(sql, values).map(drop).in_file(&self.path)
    }
}
