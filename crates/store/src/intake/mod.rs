//! An import under way. Everything is read and checked first, and only then written to the database.

mod preview;
mod spool;
mod storing;

use std::collections::HashSet;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::mpsc;

pub use preview::{ChannelPreview, Preview};
use records::{LogEntry, RunStatus};
use serde_json::json;
use spool::Spool;

use crate::error::InFile;
use crate::{Database, Entry, StoreError, StoredFile};
use crate::{RunEnd, RunStart};

/// The role of the document that says which file a campaign came from.
pub const SOURCE: &str = "source";

/// An import under way. Dropped before [`Intake::commit`], it stores nothing.
pub struct Intake {
    path: PathBuf,
    /// `None` for a preview, which keeps no samples.
    spool: Option<Spool>,
    /// In them, a run is known by its place among `runs`.
    steps: Vec<Step>,
    runs: Vec<Preview>,
    /// The checksums of the files so far.
    sources: HashSet<String>,
}

/// Gives results, each with its run's id, once it has the ids of the runs in their order.
type Results = Box<dyn FnOnce(&[i64]) -> Vec<(i64, crate::NewResult)> + Send>;

enum Step {
    Results(Results),
    Entry(Entry),
    /// The entries between two places in the spool.
    Spooled(Range<u64>),
    /// What [`Entry::CampaignStart`] cannot say: an earlier program's version, or a simulation whose seed is not known.
    Amend {
        version: String,
        simulated: bool,
    },
}

impl Intake {
    pub fn begin(database: &Path) -> Result<Self, StoreError> {
        let mut intake = Self::without_storing(database);
        intake.earlier("")?;
        // The database's own disk has room for the samples, where a temporary folder may be in memory.
        intake.spool = Some(
            Spool::in_folder(
                Path::new(".")
                    .join(database)
                    .parent()
                    .unwrap_or(Path::new(".")),
            )
            .in_file(database)?,
        );
        Ok(intake)
    }

    /// One that is only for [`Intake::preview`].
    pub fn without_storing(database: &Path) -> Self {
        Self {
            path: database.to_owned(),
            spool: None,
            steps: Vec::new(),
            runs: Vec::new(),
            sources: HashSet::new(),
        }
    }

    pub fn preview(self) -> Vec<Preview> {
        self.runs
    }

    /// Gives the new runs' ids. A daemon can go on using the database meanwhile.
    pub fn commit(self) -> Result<Vec<i64>, StoreError> {
        self.spool.map_or(Ok(Vec::new()), |spool| {
            storing::store(&self.path, self.steps, spool)
        })
    }

    pub fn add(&mut self, entry: Entry) -> Result<(), StoreError> {
        if matches!(entry, Entry::RunStart(_)) {
            self.runs.push(Preview::default());
        }
        if let Some(run) = self.runs.last_mut() {
            run.take(&entry);
        }
        let Some(spool) = &mut self.spool else {
            return Ok(());
        };
        match (
            spool.write(&entry).in_file(&self.path)?,
            self.steps.last_mut(),
        ) {
            (None, _) => self.steps.push(Step::Entry(entry)),
            (Some(place), Some(Step::Spooled(before))) => before.end = place.end,
            (Some(place), _) => self.steps.push(Step::Spooled(place)),
        }
        Ok(())
    }

    /// Results name runs, whose ids are known only when they are stored.
    pub fn add_results(
        &mut self,
        results: impl FnOnce(&[i64]) -> Vec<(i64, crate::NewResult)> + Send + 'static,
    ) {
        self.steps.push(Step::Results(Box::new(results)));
    }

    pub fn log(&mut self, t: f64, kind: &str, text: String) -> Result<(), StoreError> {
        self.add(Entry::Log(LogEntry {
            t,
            kind: kind.to_owned(),
            text,
        }))
    }

    /// Describes the last run's channels, which are known only once its samples have been read.
    pub fn describe_channels(&mut self, described: Vec<records::ChannelInfo>) {
        if let Some(run) = self.runs.last_mut() {
            run.describe(&described);
        }
        let start = self.steps.iter_mut().rev().find_map(|step| match step {
            Step::Entry(Entry::RunStart(RunStart { channels, .. })) => Some(channels),
            _ => None,
        });
        if let Some(channels) = start {
            *channels = described;
        }
    }

    /// Gives what the run is known by until it is stored.
    pub fn end_run(
        &mut self,
        duration: f64,
        status: RunStatus,
        reason: Option<String>,
    ) -> Result<i64, StoreError> {
        self.add(Entry::RunEnd(RunEnd {
            duration,
            status,
            reason,
            stored: mpsc::channel().0,
        }))?;
        Ok(self.runs.len() as i64 - 1)
    }

    /// The record of where a campaign came from, and a note if the same bytes were imported before.
    pub fn source(
        &mut self,
        path: &Path,
        sha256: &str,
    ) -> Result<(StoredFile, Option<String>), StoreError> {
        let text = json!({ "sha256": sha256 }).to_string();
        let before = self
            .earlier(&text)?
            .map(|run| format!("the same data was imported before, as run {run}"));
        let twice = (!self.sources.insert(text.clone()))
            .then(|| "the same data is in this import twice".to_owned());
        Ok((
            StoredFile {
                role: SOURCE.to_owned(),
                path: path.display().to_string(),
                text,
            },
            before.or(twice),
        ))
    }

    /// The first run that came from this source, and whose import was finished.
    fn earlier(&self, source: &str) -> Result<Option<i64>, StoreError> {
        if self.path.metadata().map_or(true, |about| about.len() == 0) {
            return Ok(None);
        }
        let sql = "SELECT min(id) FROM runs JOIN documents USING (campaign_id) WHERE role = ? AND text = ? AND duration IS NOT NULL";
        Database::open(&self.path)?
            .connection
            .query_row(sql, [SOURCE, source], |row| row.get(0))
            .in_file(&self.path)
    }

    pub fn amend_campaign(&mut self, version: &str, simulated: bool) {
        self.steps.push(Step::Amend {
            version: version.to_owned(),
            simulated,
        });
    }
}
