//! New results for stored runs, and the results that must follow when something has changed.
//!
//! A change replaces each result that rests on it with a stand-in, in the same transaction. So no view can show an
//! outdated figure, even if the program ends before [`Editor::settle`] has put the new one there.

use results::Analysis;
use results::subject::Subject;
use rusqlite::params;
use serde_json::Value;

use crate::editor::now;
use crate::error::InFile;
use crate::reader::{json, json_if_any};
use crate::versions::{
    StoredResult, insert_result, name_old_results, results_of, write_brief, write_version,
};
use crate::{Editor, NewResult, Run, StoreError, Version};

/// Picks the results that are of all of a campaign's runs.
const IS_SUMMARY: &str = "(rtrim(rtrim(name, '0123456789'), '_') IN ('campaign', 'search'))";

/// A result that has still to be worked out again.
pub struct Pending {
    id: i64,
    attempt: i64,
    pub run: i64,
    pub name: String,
    pub request: Option<Value>,
    /// The result that it is to replace.
    pub before: Value,
}

impl Editor {
    fn versioned(&self, run: i64) -> Result<Vec<StoredResult>, StoreError> {
        let (results, are_old) = results_of(&self.connection, run).in_file(&self.path)?;
        if are_old {
            name_old_results(&self.connection).in_file(&self.path)?;
        }
        Ok(results)
    }

    fn erase_result(&self, id: i64) -> Result<(), StoreError> {
        [
            "results WHERE id",
            "briefs WHERE result_id",
            "result_versions WHERE result_id",
        ]
        .iter()
        .try_for_each(|rows| {
            self.execute(&format!("DELETE FROM {rows} = ?"), [id])
                .map(drop)
        })
    }

    fn erase_stand_in(&self, run: i64, name: &str) -> Result<(), StoreError> {
        let sql = "SELECT result_id FROM result_versions WHERE run_id = ? AND name = ? AND replaces IS NOT NULL";
        self.all(sql, params![run, name], |row| row.get(0))?
            .into_iter()
            .try_for_each(|id| self.erase_result(id))
    }

    /// Adds a result that the plan has asked for, beside the others.
    pub fn add_planned_result(&self, run: i64, new: NewResult) -> Result<(), StoreError> {
        self.at_once(|| {
            insert_result(&self.connection, run, new)
                .map(drop)
                .in_file(&self.path)
        })
    }

    /// Adds a result in the place of the one with its subject, or else beside the others. Gives its analysis's name,
    /// and whether it has taken the place of a result.
    pub fn add_result(&self, run: i64, mut new: NewResult) -> Result<(String, bool), StoreError> {
        self.at_once(|| {
            let found = self.ended_run(run)?;
            let mut current = self.versioned(run)?;
            current.retain(|own| own.version.current);
            let subject = |result: &Value| Subject::of(&Analysis::from_json(result));
            let subjects: Vec<Subject> = current.iter().map(|own| subject(&own.result)).collect();
            let replaced = subject(&new.result).replaces(&subjects);
            new.version.name = replaced
                .map(|index| current[index].version.name.clone())
                .unwrap_or_default();
            new.version.utc = Some(now());
            new.version.author.clone_from(&self.author);
            self.erase_stand_in(run, &new.version.name)?;
            let is_summary = new.result["kind"] == "campaign";
            let id = insert_result(&self.connection, run, new).in_file(&self.path)?;
            let name: String = self
                .all(
                    "SELECT name FROM result_versions WHERE result_id = ?",
                    [id],
                    |row| row.get(0),
                )?
                .remove(0);
            if !is_summary {
                self.outdate_summaries(
                    found.campaign,
                    &format!("run {run} got a new {name} result"),
                )?;
            }
            Ok((name, replaced.is_some()))
        })
    }

    /// Makes a run's result with this number, from 1, the current one of its analysis. One that is outdated is worked
    /// out again with its settings. Gives its version as it was.
    pub fn restore(&self, run: i64, number: usize) -> Result<Version, StoreError> {
        self.at_once(|| {
            let found = self.ended_run(run)?;
            let chosen = self.versioned(run)?.into_iter().nth(number.wrapping_sub(1));
            let chosen = chosen.ok_or(StoreError::Unfit(
                run,
                "has no result with that number; `flowloop show` lists them",
            ))?;
            if chosen.version.current {
                return Err(StoreError::Unfit(
                    run,
                    "has that result as its current one already",
                ));
            }
            let name = &chosen.version.name;
            let cause = format!("result {number} of run {run} was restored");
            self.erase_stand_in(run, name)?;
            write_version(
                &self.connection,
                chosen.id,
                run,
                &Version {
                    current: true,
                    ..chosen.version.clone()
                },
            )
            .in_file(&self.path)?;
            if chosen.version.outdated {
                self.outdate(run, name, &cause)?;
            }
            if !matches!(chosen.result["kind"].as_str(), Some("campaign" | "search")) {
                self.outdate_summaries(found.campaign, &cause)?;
            }
            self.note_in_journal(&found, "restored", &cause)
                .map(|()| chosen.version)
        })
    }

    fn outdate(&self, run: i64, name: &str, cause: &str) -> Result<(), StoreError> {
        let these = "WHERE run_id = ? AND name = ?";
        self.execute(
            &format!("UPDATE result_versions SET is_outdated = 1 {these}"),
            params![run, name],
        )?;
        let sql = format!(
            "UPDATE result_versions SET attempt = attempt + 1 {these} AND replaces IS NOT NULL"
        );
        if self.execute(&sql, params![run, name])? > 0 {
            return Ok(());
        }
        let is_it = |own: &StoredResult| own.version.current && own.version.name == name;
        let Some(StoredResult {
            id,
            result,
            version,
        }) = self.versioned(run)?.into_iter().find(is_it)
        else {
            return Ok(());
        };
        let before = Analysis::from_json(&result);
        let reason = format!(
            "it is out of date, because {cause}; the next command that changes a run works it out again"
        );
        let stand_in = NewResult {
            result: Analysis::failed(before.kind(), before.channel().map(str::to_owned), reason)
                .to_json(),
            version: Version {
                planned: false,
                outdated: false,
                utc: Some(now()),
                author: self.author.clone(),
                cause: Some(cause.to_owned()),
                ..version
            },
        };
        let new = insert_result(&self.connection, run, stand_in).in_file(&self.path)?;
        self.execute(
            "UPDATE result_versions SET replaces = ? WHERE result_id = ?",
            [id, new],
        )
        .map(drop)
    }

    /// The campaign's tables and its searches, over all its attempts.
    pub(crate) fn outdate_summaries(&self, campaign: i64, cause: &str) -> Result<(), StoreError> {
        let sql = format!(
            "SELECT run_id, name FROM result_versions WHERE is_current AND {IS_SUMMARY} AND run_id IN (SELECT id FROM runs WHERE campaign_id = ?)"
        );
        for attempt in self.all_attempts(campaign)? {
            for (run, name) in self.all(&sql, [attempt], |row| <(i64, String)>::try_from(row))? {
                self.outdate(run, &name, cause)?;
            }
        }
        Ok(())
    }

    /// A campaign's tables and searches are kept with its last run. Before that is deleted, the run before it takes them.
    pub(crate) fn pass_summaries_on(&self, run: &Run) -> Result<(), StoreError> {
        let sql =
            format!("SELECT DISTINCT name FROM result_versions WHERE run_id = ? AND {IS_SUMMARY}");
        for name in self.all(&sql, [run.id], |row| row.get::<_, String>(0))? {
            let others = self.listed(&self.campaign_run_ids(run.campaign)?)?;
            let Some(heir) = others
                .iter()
                .map(|listed| &listed.run)
                .rfind(|other| other.id < run.id && other.status == records::RunStatus::Completed)
            else {
                continue;
            };
            if self
                .versioned(heir.id)?
                .iter()
                .all(|own| own.version.name != name)
            {
                let values = params![heir.id, run.id, name];
                self.execute("UPDATE results SET run_id = ? WHERE id IN (SELECT result_id FROM result_versions WHERE run_id = ? AND name = ?)", values)?;
                self.execute(
                    "UPDATE result_versions SET run_id = ? WHERE run_id = ? AND name = ?",
                    values,
                )?;
            }
        }
        Ok(())
    }

    /// The results of other runs that rest on a run, each with its run, its name and whether it is current.
    pub(crate) fn dependants(&self, run: i64) -> Result<Vec<(i64, String, bool)>, StoreError> {
        let sql = "SELECT run_id, name, is_current FROM result_versions
            WHERE rests_on != '[]' AND run_id != ?1 AND ?1 IN (SELECT value FROM json_each(rests_on)) ORDER BY run_id";
        self.all(sql, [run], |row| row.try_into())
    }

    pub(crate) fn outdate_dependants(&self, run: &Run, cause: &str) -> Result<(), StoreError> {
        let mut campaigns = std::collections::BTreeSet::from([run.campaign]);
        for (other, name, is_current) in self.dependants(run.id)? {
            if is_current {
                self.outdate(other, &name, cause)?;
                campaigns.insert(self.run_without_results(other)?.campaign);
            } else {
                let sql = "UPDATE result_versions SET is_outdated = 1 WHERE run_id = ? AND name = ? AND NOT is_current";
                self.execute(sql, params![other, name])?;
            }
        }
        campaigns
            .into_iter()
            .try_for_each(|campaign| self.outdate_summaries(campaign, cause))
    }

    /// For a run whose samples or description have changed.
    pub(crate) fn outdate_all_of(&self, run: &Run, cause: &str) -> Result<(), StoreError> {
        for own in self
            .versioned(run.id)?
            .iter()
            .filter(|own| own.version.current)
        {
            self.outdate(run.id, &own.version.name, cause)?;
        }
        if run.status == records::RunStatus::Completed {
            self.outdate_doubts(run.id, cause)?;
        }
        self.outdate_dependants(run, cause)
    }

    /// The next result to work out again. Those of single runs come before the summaries, which rest on them.
    pub fn next_pending(&self) -> Result<Option<Pending>, StoreError> {
        let sql = format!(
            "SELECT result_id, attempt, run_id, request, (SELECT result FROM results WHERE id = replaces), name FROM result_versions
            WHERE replaces IS NOT NULL ORDER BY {IS_SUMMARY}, result_id LIMIT 1"
        );
        let read = |row: &rusqlite::Row<'_>| {
            Ok(Pending {
                id: row.get(0)?,
                attempt: row.get(1)?,
                run: row.get(2)?,
                request: json_if_any(row, 3)?,
                before: json(row, 4)?,
                name: row.get(5)?,
            })
        };
        Ok(self.all(&sql, [], read)?.pop())
    }

    /// Stores what a pending result has come to. If an earlier result is just the same, that one counts again.
    /// Gives whether the result is now another than before.
    pub fn settle(
        &self,
        pending: &Pending,
        result: &Value,
        rests_on: &[i64],
    ) -> Result<bool, StoreError> {
        self.at_once(|| {
            let sql = "SELECT 1 FROM result_versions WHERE result_id = ? AND attempt = ? AND replaces IS NOT NULL";
            if self.all(sql, [pending.id, pending.attempt], |_| Ok(()))?.is_empty() {
                return Ok(false);
            }
            let mut results = self.versioned(pending.run)?;
            let Some(mut version) = results.extract_if(.., |own| own.id == pending.id).next().map(|own| own.version) else {
                return Ok(false);
            };
            // A failure must be tried again when the baseline that it lacked comes back.
            if result["status"] != "failed" || !rests_on.is_empty() {
                version.rests_on = rests_on.to_vec();
            }
            let text = result.to_string();
            // A number may not read back to its last bit, so both sides go the same way.
            let as_stored: Value = serde_json::from_str(&text).unwrap_or_default();
            let same = results.into_iter().rfind(|own| own.version.name == version.name && own.result == as_stored);
            let (id, version) = match same {
                Some(same) => {
                    self.erase_result(pending.id)?;
                    (same.id, Version { rests_on: version.rests_on, ..same.version })
                }
                None => {
                    self.execute("UPDATE results SET result = ? WHERE id = ?", params![text, pending.id])?;
                    write_brief(&self.connection, pending.id, result).in_file(&self.path)?;
                    (pending.id, version)
                }
            };
            write_version(&self.connection, id, pending.run, &Version { current: true, outdated: false, ..version }).in_file(&self.path)?;
            Ok(as_stored != pending.before)
        })
    }
}
