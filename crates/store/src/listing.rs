//! Reads many runs at once, each with its results in brief.

use std::ops::RangeInclusive;

use records::Written;
use results::Brief;
use rusqlite::{Connection, Row, params};
use serde_json::Value;

use crate::history::{EXCLUDED, INCLUDED};
use crate::reader::{json, json_if_any, variant};
use crate::{Database, Run, StoreError};

/// A run whose `results` may be left out.
#[derive(Debug, Clone)]
pub struct Listed {
    pub run: Run,
    pub briefs: Vec<Brief>,
}

impl From<&Run> for Listed {
    fn from(run: &Run) -> Self {
        Self {
            run: run.clone(),
            briefs: run.results.iter().map(Brief::of_json).collect(),
        }
    }
}

pub(crate) fn insert_result(
    connection: &Connection,
    run: i64,
    result: &Value,
) -> rusqlite::Result<()> {
    connection
        .prepare_cached("INSERT INTO results VALUES (NULL, ?, ?)")?
        .execute(params![run, result.to_string()])?;
    let brief = serde_json::json!(Brief::of_json(result)).to_string();
    connection
        .prepare_cached("INSERT OR REPLACE INTO briefs VALUES (last_insert_rowid(), ?)")?
        .execute([brief])
        .map(drop)
}

fn read_run(row: &Row<'_>) -> rusqlite::Result<Run> {
    let parameters = json(row, 8)?;
    let label: String = row.get(9)?;
    Ok(Run {
        written: json_if_any(row, 13)?
            .unwrap_or_else(|| Written::of_old_label(&label, &parameters)),
        was_skipped: row.get(14)?,
        id: row.get(12)?,
        campaign: row.get(0)?,
        plan: row.get(1)?,
        point: row.get(2)?,
        repeat: row.get(3)?,
        status: variant(row, 4)?,
        reason: row.get(5)?,
        simulated: row.get(6)?,
        started_utc: row.get(7)?,
        parameters,
        label,
        duration_s: row.get(10)?,
        source_run: row.get(11)?,
        excluded: None,
        warnings: Vec::new(),
        results: Vec::new(),
    })
}

impl Database {
    /// In the order of their ids.
    fn runs_without_results(&self, ids: &RangeInclusive<i64>) -> Result<Vec<Run>, StoreError> {
        // A run that was cut off has no duration, and lasted until its last sample.
        let sql = "SELECT campaign_id, name, point, repeat, runs.status, runs.reason, simulator_seed IS NOT NULL,
                runs.started_utc, parameters, label,
                coalesce(duration, (SELECT max(coalesce((SELECT max(t) FROM readings WHERE channel_id = channels.id),
                    (SELECT t + count / rate FROM chunks WHERE channel_id = channels.id ORDER BY t DESC LIMIT 1)))
                    FROM channels WHERE run_id = runs.id), 0.0), source_run, runs.id, written_parameters, was_skipped
            FROM runs JOIN campaigns ON campaigns.id = campaign_id WHERE runs.id BETWEEN ? AND ? ORDER BY runs.id";
        let mut runs = self.all(sql, [ids.start(), ids.end()], read_run)?;
        let sql = "SELECT runs.id, kind, text FROM runs CROSS JOIN events ON events.campaign_id = runs.campaign_id AND run_id = runs.id
            WHERE runs.id BETWEEN ? AND ? AND kind IN ('warning', ?, ?) ORDER BY events.rowid";
        let events: Vec<(i64, String, String)> = self.all(
            sql,
            params![ids.start(), ids.end(), EXCLUDED, INCLUDED],
            |row| row.try_into(),
        )?;
        for (id, kind, text) in events {
            let Ok(index) = runs.binary_search_by_key(&id, |run| run.id) else {
                continue;
            };
            let text = self.shown(&text);
            match kind.as_str() {
                EXCLUDED => runs[index].excluded = Some(text),
                INCLUDED => runs[index].excluded = None,
                _ => runs[index].warnings.push(text),
            }
        }
        for run in &mut runs {
            run.reason = self.shown_if_any(run.reason.take());
            run.warnings.extend(
                run.excluded
                    .iter()
                    .map(|reason| format!("{EXCLUDED}: {reason}")),
            );
        }
        Ok(runs)
    }

    pub fn run_without_results(&self, id: i64) -> Result<Run, StoreError> {
        self.runs_without_results(&(id..=id))?
            .pop()
            .ok_or_else(|| StoreError::NoRun(self.path.clone(), id))
    }

    pub fn run(&self, id: i64) -> Result<Run, StoreError> {
        let results = self.all(
            "SELECT result FROM results WHERE run_id = ? ORDER BY id",
            [id],
            |row| json(row, 0),
        )?;
        Ok(Run {
            results,
            ..self.run_without_results(id)?
        })
    }

    /// These runs, in this order.
    pub fn listed(&self, ids: &[i64]) -> Result<Vec<Listed>, StoreError> {
        let mut listed = Vec::with_capacity(ids.len());
        // Runs that follow each other are read together.
        for ids in ids.chunk_by(|before, id| before.checked_add(1) == Some(*id)) {
            let found = self.list(&(ids[0]..=ids[ids.len() - 1]))?;
            let is_missing = |(index, id): &(usize, &i64)| {
                found.get(*index).is_none_or(|listed| listed.run.id != **id)
            };
            if let Some((_, id)) = ids.iter().enumerate().find(is_missing) {
                return Err(StoreError::NoRun(self.path.clone(), *id));
            }
            listed.extend(found);
        }
        Ok(listed)
    }

    fn list(&self, ids: &RangeInclusive<i64>) -> Result<Vec<Listed>, StoreError> {
        let mut runs: Vec<Listed> = self
            .runs_without_results(ids)?
            .into_iter()
            .map(|run| Listed {
                run,
                briefs: Vec::new(),
            })
            .collect();
        let sql = "SELECT run_id, id, brief FROM results LEFT JOIN briefs ON result_id = id
            WHERE run_id BETWEEN ? AND ? ORDER BY run_id, id";
        let briefs = self.all(sql, [ids.start(), ids.end()], |row| {
            let brief = row
                .get_ref(2)?
                .as_str()
                .ok()
                .and_then(|text| serde_json::from_str::<Brief>(text).ok());
            Ok((row.get::<_, i64>(0)?, row.get::<_, i64>(1)?, brief))
        })?;
        for (run, result, brief) in briefs {
            let Ok(index) = runs.binary_search_by_key(&run, |listed| listed.run.id) else {
                continue;
            };
            // A result of version 1 has no brief, and one with an unknown number may not read back.
            let whole = || {
                self.all("SELECT result FROM results WHERE id = ?", [result], |row| {
                    json(row, 0)
                })
            };
            runs[index].briefs.extend(match brief {
                Some(brief) => Some(brief),
                None => whole()?.first().map(Brief::of_json),
            });
        }
        Ok(runs)
    }
}
