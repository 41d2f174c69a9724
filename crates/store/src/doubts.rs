//! The doubts about a run's readings. They are events, which are replaced whenever the run is checked again.

use labfile::secrets::hide;
use rusqlite::{Connection, params};

use crate::error::InFile;
use crate::{Database, Editor, StoreError};

pub(crate) const DOUBT: &str = "doubt";
/// Stands in for the doubts of a run that has changed, until it is checked again.
pub(crate) const UNCHECKED: &str = "unchecked";

/// An event at the end of a run that has ended.
pub(crate) fn add_event(
    connection: &Connection,
    run: i64,
    kind: &str,
    text: &str,
) -> rusqlite::Result<()> {
    let sql = "INSERT INTO events SELECT campaign_id, id, coalesce(duration, 0), ?, ? FROM runs WHERE id = ?";
    connection
        .prepare_cached(sql)?
        .execute(params![kind, hide(text), run])
        .map(drop)
}

pub(crate) fn replace(
    connection: &Connection,
    run: i64,
    kind: &str,
    texts: &[String],
) -> rusqlite::Result<()> {
    let sql = "DELETE FROM events WHERE campaign_id = (SELECT campaign_id FROM runs WHERE id = ?1) AND run_id = ?1 AND kind IN (?2, ?3)";
    connection
        .prepare_cached(sql)?
        .execute(params![run, DOUBT, UNCHECKED])?;
    texts
        .iter()
        .try_for_each(|text| add_event(connection, run, kind, text))
}

impl Database {
    /// The latest runs that count, and that had this run's parameters in an earlier round of its campaign.
    pub fn earlier_repeats(&self, run: i64, most: usize) -> Result<Vec<i64>, StoreError> {
        let campaign = self.run_without_results(run)?.campaign;
        let sql = "SELECT other.id FROM runs own JOIN runs other ON other.parameters = own.parameters AND other.repeat < own.repeat
            WHERE own.id = ? AND own.repeat > 1 AND other.campaign_id = ? ORDER BY other.id DESC";
        let mut found = Vec::new();
        for attempt in self.all_attempts(campaign)?.into_iter().rev() {
            for id in self.all(sql, [run, attempt], |row| row.get(0))? {
                if found.len() < most && self.run_without_results(id)?.counts() {
                    found.push(id);
                }
            }
        }
        Ok(found)
    }
}

impl Editor {
    pub(crate) fn outdate_doubts(&self, run: i64, cause: &str) -> Result<(), StoreError> {
        let text = format!("the readings have not been checked since {cause}");
        replace(&self.connection, run, UNCHECKED, &[text]).in_file(&self.path)
    }

    pub fn unchecked_runs(&self) -> Result<Vec<i64>, StoreError> {
        self.all(
            "SELECT DISTINCT run_id FROM events WHERE kind = ?",
            [UNCHECKED],
            |row| row.get(0),
        )
    }

    pub fn replace_doubts(&self, run: i64, doubts: &[String]) -> Result<(), StoreError> {
        self.at_once(|| replace(&self.connection, run, DOUBT, doubts).in_file(&self.path))
    }
}
