//! Putting a stored run's description right. Its raw readings stay as they are, and all that is replaced is kept.

use labfile::secrets::hide;
use records::{ChannelInfo, Gap, Reading};
use rusqlite::{Connection, Row, params};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::editor::now;
use crate::error::InFile;
use crate::integrity::Checksum;
use crate::reader::json_if_any;
use crate::writer::{Lock, insert_channel};
use crate::{Database, Editor, Run, StoreError, StoredChannel, StoredFile};

#[derive(Debug, Clone, Serialize, Deserialize, ts_rs::TS)]
pub struct Correction {
    pub utc: String,
    pub author: Option<String>,
    pub why: String,
    /// A sentence for each thing that it changed.
    pub changes: Vec<String>,
    pub undone_utc: Option<String>,
    pub undone_by: Option<String>,
}

/// A channel as a correction makes it. One that the run lacks is added.
pub struct Reworked {
    pub info: ChannelInfo,
    /// `None` if they stay as they are.
    pub samples: Option<(Vec<Reading>, Vec<Gap>)>,
}

/// What a correction makes of one run.
pub struct Corrected {
    pub changes: Vec<String>,
    /// The rig and its files, which take the place of those that the run had.
    pub documents: Vec<StoredFile>,
    pub channels: Vec<Reworked>,
}

/// A channel as it was.
#[derive(Serialize, Deserialize)]
struct Replaced {
    id: i64,
    /// `None` for a channel that the correction added.
    info: Option<ChannelInfo>,
    /// `None` if its samples were left alone.
    gaps: Option<Vec<Gap>>,
}

/// The roles of the documents that describe a rig.
fn describes_rig(document: &StoredFile) -> bool {
    ["rig", "profile", "certificate", "new certificate"].contains(&document.role.as_str())
}

pub(crate) const COLUMNS: &str = "utc, author, why, changes, undone_utc, undone_by";

/// From a row whose first column is another.
pub(crate) fn read_correction(row: &Row<'_>) -> rusqlite::Result<Correction> {
    Ok(Correction {
        utc: row.get(1)?,
        author: row.get(2)?,
        why: row.get(3)?,
        changes: json_if_any(row, 4)?.unwrap_or_default(),
        undone_utc: row.get(5)?,
        undone_by: row.get(6)?,
    })
}

/// Gives its id. It cannot be undone until what it replaced is stored.
pub(crate) fn insert_correction(
    connection: &Connection,
    run: i64,
    correction: &Correction,
    documents: &[StoredFile],
) -> rusqlite::Result<i64> {
    let Correction {
        utc,
        author,
        why,
        changes,
        undone_utc,
        undone_by,
    } = correction;
    let stored = |document: &StoredFile| StoredFile {
        text: document.without_secrets().text,
        ..document.clone()
    };
    let documents = json!(Vec::from_iter(documents.iter().map(stored))).to_string();
    let sql = format!(
        "INSERT INTO corrections (run_id, {COLUMNS}, documents) VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
    );
    connection.execute(
        &sql,
        params![
            run,
            utc,
            author,
            hide(why),
            json!(changes).to_string(),
            undone_utc,
            undone_by,
            documents
        ],
    )?;
    Ok(connection.last_insert_rowid())
}

impl Database {
    /// The documents of each of a run's corrections, in their order.
    pub fn corrected_documents(&self, run: i64) -> Result<Vec<Vec<StoredFile>>, StoreError> {
        let sql = "SELECT documents FROM corrections WHERE run_id = ? ORDER BY id";
        self.all(sql, [run], |row| {
            Ok(json_if_any(row, 0)?.unwrap_or_default())
        })
    }

    /// A run's plan, and its rig as it truly was: that of its campaign, or that of the correction in force.
    pub fn run_documents(&self, run: &Run) -> Result<Vec<StoredFile>, StoreError> {
        let mut documents = self.documents(run.campaign)?;
        if let Some(in_force) = run
            .corrections
            .iter()
            .rposition(|correction| correction.undone_utc.is_none())
        {
            documents.retain(|document| !describes_rig(document));
            documents.extend(
                self.corrected_documents(run.id)?
                    .into_iter()
                    .nth(in_force)
                    .unwrap_or_default(),
            );
        }
        Ok(documents)
    }

    /// Those of [`Self::run_documents`] that a correction replaces.
    pub fn rig_documents(&self, run: &Run) -> Result<Vec<StoredFile>, StoreError> {
        Ok(self
            .run_documents(run)?
            .into_iter()
            .filter(describes_rig)
            .collect())
    }
}

impl Editor {
    /// Corrects all of these runs, or none. `work_out` gives `None` for a run that is right already. This may take long, so
    /// it is refused while a campaign is recording.
    pub fn correct<E: From<StoreError>>(
        &self,
        runs: &[i64],
        why: &str,
        work_out: impl Fn(&Run) -> Result<Option<Corrected>, E>,
    ) -> Result<(), E> {
        let _lock = Lock::take(&self.path)?;
        self.at_once(|| {
            for id in runs {
                let run = self.ended_run(*id)?;
                if why.trim().is_empty() {
                    return Err(
                        StoreError::Unfit(*id, "can be corrected only with a reason").into(),
                    );
                }
                if let Some(corrected) = work_out(&run)? {
                    self.apply(&run, why.trim(), corrected)?;
                }
            }
            Ok(())
        })
    }

    fn apply(&self, run: &Run, why: &str, corrected: Corrected) -> Result<(), StoreError> {
        let Corrected {
            changes,
            documents,
            channels,
        } = corrected;
        let correction = Correction {
            utc: now(),
            author: self.author.clone(),
            why: why.to_owned(),
            changes,
            undone_utc: None,
            undone_by: None,
        };
        let id = insert_correction(&self.connection, run.id, &correction, &documents)
            .in_file(&self.path)?;
        let stored = self.channels(run.id)?;
        let replace = |new: Reworked| {
            self.replace(
                run.id,
                id,
                stored.iter().find(|old| old.info.name == new.info.name),
                new,
            )
        };
        let replaced: Vec<Replaced> = channels
            .into_iter()
            .map(replace)
            .collect::<Result<_, _>>()?;
        self.execute(
            "UPDATE corrections SET replaced = ? WHERE id = ?",
            params![json!(replaced).to_string(), id],
        )?;
        self.note_in_journal(
            run,
            "corrected",
            &format!("run {} was corrected: {why}", run.id),
        )?;
        self.outdate_all_of(run, &format!("run {} was corrected", run.id))
    }

    fn replace(
        &self,
        run: i64,
        correction: i64,
        old: Option<&StoredChannel>,
        new: Reworked,
    ) -> Result<Replaced, StoreError> {
        let id = insert_channel(&self.connection, old.map(|old| old.id), run, &new.info)
            .in_file(&self.path)?;
        let mut replaced = Replaced {
            id,
            info: old.map(|old| old.info.clone()),
            gaps: None,
        };
        let Some((readings, gaps)) = new.samples else {
            return Ok(replaced);
        };
        replaced.gaps = Some(
            old.map(|old| self.gaps(old))
                .transpose()?
                .unwrap_or_default(),
        );
        let sql = "INSERT INTO replaced_readings SELECT channel_id, t, ?2, raw, value, quality FROM readings WHERE channel_id = ?1";
        self.execute(sql, [id, correction])?;
        self.rewrite_samples(run, id, &gaps, || {
            readings.iter().try_for_each(
                |Reading {
                     t,
                     raw,
                     value,
                     quality,
                 }| {
                    self.execute(
                        "INSERT INTO readings VALUES (?, ?, ?, ?, ?)",
                        params![id, t, raw, value, *quality as u8],
                    )
                    .map(drop)
                },
            )
        })?;
        Ok(replaced)
    }

    /// Empties a channel, has its readings written, and keeps the run's checksum true.
    fn rewrite_samples(
        &self,
        run: i64,
        channel: i64,
        gaps: &[Gap],
        write: impl FnOnce() -> Result<(), StoreError>,
    ) -> Result<(), StoreError> {
        let before = self.checksum_of_polled("channel_id = ?", channel)?;
        for table in ["readings", "gaps"] {
            self.execute(
                &format!("DELETE FROM {table} WHERE channel_id = ?"),
                [channel],
            )?;
        }
        write()?;
        for Gap {
            start_s,
            end_s,
            cause,
        } in gaps
        {
            self.execute(
                "INSERT INTO gaps VALUES (?, ?, ?, ?)",
                params![channel, start_s, end_s, cause],
            )?;
        }
        let after = self.checksum_of_polled("channel_id = ?", channel)?;
        Checksum::correct(&self.connection, run, before, after).in_file(&self.path)
    }

    /// Takes back the last correction in force of all of these runs, or of none.
    pub fn undo_correction(&self, runs: &[i64]) -> Result<(), StoreError> {
        let _lock = Lock::take(&self.path)?;
        self.at_once(|| {
            runs.iter()
                .try_for_each(|run| self.undo(&self.ended_run(*run)?))
        })
    }

    fn undo(&self, run: &Run) -> Result<(), StoreError> {
        let sql = "SELECT id, replaced FROM corrections WHERE run_id = ? AND undone_utc IS NULL ORDER BY id DESC LIMIT 1";
        let last = self
            .all(sql, [run.id], |row| {
                Ok((row.get::<_, i64>(0)?, json_if_any::<Vec<Replaced>>(row, 1)?))
            })?
            .pop();
        let (correction, replaced) =
            last.ok_or(StoreError::Unfit(run.id, "has no correction to undo"))?;
        let from_elsewhere = "was corrected before its bundle was made; to go back, correct it with the rig file that it had";
        for Replaced { id, info, gaps } in
            replaced.ok_or(StoreError::Unfit(run.id, from_elsewhere))?
        {
            if let Some(gaps) = gaps {
                const THESE: &str =
                    "FROM replaced_readings WHERE channel_id = ? AND correction_id = ?";
                let put_back = format!(
                    "INSERT INTO readings SELECT channel_id, t, raw, value, quality {THESE}"
                );
                self.rewrite_samples(run.id, id, &gaps, || {
                    self.execute(&put_back, [id, correction]).map(drop)
                })?;
                self.execute(&format!("DELETE {THESE}"), [id, correction])?;
            }
            match info {
                Some(info) => drop(
                    insert_channel(&self.connection, Some(id), run.id, &info)
                        .in_file(&self.path)?,
                ),
                None => drop(self.execute("DELETE FROM channels WHERE id = ?", [id])?),
            }
        }
        let sql =
            "UPDATE corrections SET undone_utc = ?, undone_by = ?, replaced = NULL WHERE id = ?";
        self.execute(sql, params![now(), self.author, correction])?;
        let cause = format!("the correction of run {} was undone", run.id);
        self.note_in_journal(run, "corrected", &cause)?;
        self.outdate_all_of(run, &cause)
    }
}
