//! Reads many runs at once, each with its results in brief.

use std::ops::RangeInclusive;

use records::Written;
use results::Brief;
use rusqlite::{Row, params};

use crate::doubts::{DOUBT, UNCHECKED};
use crate::error::InFile;
use crate::history::{EXCLUDED, INCLUDED};
use crate::reader::{json, json_if_any, variant};
use crate::versions::StoredResult;
use crate::{Database, Run, StoreError, Version, corrections, current_places, notebook, versions};

/// A run whose `results` may be left out.
#[derive(Debug, Clone)]
pub struct Listed {
    pub run: Run,
    /// Of the results that count.
    pub briefs: Vec<Brief>,
}

impl From<&Run> for Listed {
    fn from(run: &Run) -> Self {
        Self {
            run: run.clone(),
            briefs: run.briefs(),
        }
    }
}

/// Where a run is among runs that are in the order of their ids.
fn with_id(runs: &mut [Run], id: i64) -> Option<&mut Run> {
    let index = runs.binary_search_by_key(&id, |run| run.id).ok()?;
    runs.get_mut(index)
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
        doubts: Vec::new(),
        warnings: Vec::new(),
        results: Vec::new(),
        versions: Vec::new(),
        corrections: Vec::new(),
        notebook: Vec::new(),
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
            WHERE runs.id BETWEEN ? AND ? AND kind IN ('warning', ?, ?, ?, ?) ORDER BY events.rowid";
        let events: Vec<(i64, String, String)> = self.all(
            sql,
            params![ids.start(), ids.end(), EXCLUDED, INCLUDED, DOUBT, UNCHECKED],
            |row| row.try_into(),
        )?;
        for (id, kind, text) in events {
            let Some(run) = with_id(&mut runs, id) else {
                continue;
            };
            let text = self.shown(&text);
            match kind.as_str() {
                EXCLUDED => run.excluded = Some(text),
                INCLUDED => run.excluded = None,
                DOUBT | UNCHECKED => run.doubts.push(text),
                _ => run.warnings.push(text),
            }
        }
        let sql = format!(
            "SELECT run_id, {} FROM corrections WHERE run_id BETWEEN ? AND ? ORDER BY id",
            corrections::COLUMNS
        );
        self.all(&sql, [ids.start(), ids.end()], |row| {
            let correction = corrections::read_correction(row)?;
            Ok(with_id(&mut runs, row.get(0)?).map(|run| run.corrections.push(correction)))
        })?;
        let sql = format!(
            "SELECT run_id, {} FROM notebook WHERE run_id BETWEEN ? AND ? AND is_whole ORDER BY id",
            notebook::COLUMNS
        );
        self.all(&sql, [ids.start(), ids.end()], |row| {
            let entry = notebook::read_entry(row)?;
            Ok(with_id(&mut runs, row.get(0)?).map(|run| run.notebook.push(entry)))
        })?;
        for run in &mut runs {
            run.reason = self.shown_if_any(run.reason.take());
            run.warnings.splice(
                ..0,
                run.doubts.iter().map(|doubt| format!("{DOUBT}: {doubt}")),
            );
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
        let mut run = self.run_without_results(id)?;
        let stored = versions::results_of(&self.connection, id).in_file(&self.path);
        for StoredResult {
            mut result,
            version,
            ..
        } in self.check_unchanged().and(stored)?.0
        {
            if let Some(keys) = result.as_object_mut() {
                keys.insert("current".to_owned(), version.current.into());
            }
            run.results.push(result);
            run.versions.push(version);
        }
        Ok(run)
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
        let sql = "SELECT results.run_id, name, is_current, brief FROM results
                LEFT JOIN briefs ON briefs.result_id = id LEFT JOIN result_versions ON result_versions.result_id = id
            WHERE results.run_id BETWEEN ? AND ? ORDER BY results.run_id, id";
        let rows = self.all(sql, [ids.start(), ids.end()], |row| {
            let brief = row
                .get_ref(3)?
                .as_str()
                .ok()
                .and_then(|text| serde_json::from_str::<Brief>(text).ok());
            let name: Option<String> = row.get(1)?;
            let current = row.get::<_, Option<bool>>(2)?.unwrap_or(true);
            Ok((
                row.get::<_, i64>(0)?,
                name.map(|name| Version {
                    name,
                    current,
                    ..Version::default()
                }),
                brief,
            ))
        })?;
        for own in rows.chunk_by(|first, second| first.0 == second.0) {
            let Ok(index) = runs.binary_search_by_key(&own[0].0, |listed| listed.run.id) else {
                continue;
            };
            // A result of format 1 has no brief, and one with an unknown number may not read back.
            runs[index].briefs = match current_briefs(own) {
                Some(briefs) => briefs,
                None => self.run(own[0].0)?.briefs(),
            };
        }
        Ok(runs)
    }
}

/// `None` if that takes the whole results.
fn current_briefs(rows: &[(i64, Option<Version>, Option<Brief>)]) -> Option<Vec<Brief>> {
    let briefs: Vec<&Brief> = rows
        .iter()
        .map(|row| row.2.as_ref())
        .collect::<Option<_>>()?;
    let places = match rows
        .iter()
        .map(|row| row.1.clone())
        .collect::<Option<Vec<Version>>>()
    {
        Some(versions) => current_places(&versions),
        // In an earlier format, a result that is the only one of its kind counts.
        None if (1..briefs.len()).all(|at| {
            briefs[..at]
                .iter()
                .all(|other| other.kind() != briefs[at].kind())
        }) =>
        {
            (0..briefs.len()).collect()
        }
        None => return None,
    };
    Some(
        places
            .into_iter()
            .map(|place| briefs[place].clone())
            .collect(),
    )
}
