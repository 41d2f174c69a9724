//! Which of a run's results count. Each analysis has one current result, and keeps its earlier ones.

use labfile::Document;
use results::subject::{Subject, next_name};
use results::{Analysis, Brief};
use rusqlite::{Connection, OptionalExtension, Row, params};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::reader::{json, json_if_any};

/// What is known of a result beside its figures.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ts_rs::TS)]
#[serde(default)]
pub struct Version {
    /// Its analysis's, such as `slugs` or `leak_2`.
    pub name: String,
    pub current: bool,
    /// Whether the plan asked for it.
    pub planned: bool,
    /// Whether something that it rests on has changed since.
    pub outdated: bool,
    /// The runs that gave its baseline.
    pub rests_on: Vec<i64>,
    pub utc: Option<String>,
    pub author: Option<String>,
    /// Why flowloop worked it out again.
    pub cause: Option<String>,
    /// The settings that gave it, which only flowloop reads.
    #[ts(skip)]
    pub request: Option<Value>,
}

/// A result on its way to the database. With no name, it is a new analysis of its run.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct NewResult {
    pub result: Value,
    pub version: Version,
}

impl NewResult {
    pub fn new(analysis: &Analysis, request: Option<Value>, rests_on: Vec<i64>) -> Self {
        Self {
            result: analysis.to_json(),
            version: Version {
                current: true,
                request,
                rests_on,
                ..Version::default()
            },
        }
    }

    /// One that the plan has asked for.
    #[must_use]
    pub fn planned(mut self) -> Self {
        self.version.planned = true;
        self
    }
}

/// The columns that [`read_version`] takes, after the result's id.
pub(crate) const COLUMNS: &str =
    "name, is_current, is_planned, is_outdated, rests_on, utc, author, cause, request";

/// `None` for a result that an earlier format stored.
pub(crate) fn read_version(row: &Row<'_>) -> rusqlite::Result<Option<Version>> {
    let Some(name) = row.get(1)? else {
        return Ok(None);
    };
    Ok(Some(Version {
        name,
        current: row.get(2)?,
        planned: row.get(3)?,
        outdated: row.get(4)?,
        rests_on: json_if_any(row, 5)?.unwrap_or_default(),
        utc: row.get(6)?,
        author: row.get(7)?,
        cause: row.get(8)?,
        request: json_if_any(row, 9)?,
    }))
}

fn planned_kinds(plan: &str) -> Vec<String> {
    let Ok(document) = Document::parse("plan".as_ref(), plan.to_owned()) else {
        return Vec::new();
    };
    let kind = |item: labfile::Item<'_>| item.table()?.get("kind")?.spelling();
    document
        .root()
        .listed("analysis")
        .into_iter()
        .filter_map(kind)
        .collect()
}

/// The versions of results that an earlier format stored without any. Those that the plan asked for all count, and each
/// later one takes the place of one with its own subject.
pub fn versions_of_old(results: &[Value], plan: Option<&str>) -> Vec<Version> {
    let mut planned = plan.map(planned_kinds).unwrap_or_default();
    let mut versions: Vec<Version> = Vec::new();
    // For each analysis, the subject and the place of its current result.
    let mut subjects: Vec<Subject> = Vec::new();
    let mut places: Vec<usize> = Vec::new();
    for analysis in results.iter().map(Analysis::from_json) {
        let subject = Subject::of(&analysis);
        let is_planned = planned
            .iter()
            .position(|kind| *kind == subject.kind)
            .map(|at| planned.remove(at))
            .is_some();
        let replaced = if is_planned {
            None
        } else {
            subject.replaces(&subjects)
        };
        let name = match replaced {
            Some(index) => {
                let earlier = &mut versions[places[index]];
                earlier.current = false;
                let name = earlier.name.clone();
                (subjects[index], places[index]) = (subject, versions.len());
                name
            }
            None => {
                let name = next_name(
                    &subject.kind,
                    subjects
                        .iter()
                        .filter(|other| other.kind == subject.kind)
                        .count(),
                );
                subjects.push(subject);
                places.push(versions.len());
                name
            }
        };
        let rests_on = Vec::from_iter(analysis.baseline_run());
        versions.push(Version {
            name,
            current: true,
            planned: is_planned,
            rests_on,
            ..Version::default()
        });
    }
    versions
}

/// The places of the current results, in the order in which their analyses were first done.
pub fn current_places(versions: &[Version]) -> Vec<usize> {
    let mut places: Vec<usize> = (0..versions.len())
        .filter(|place| versions[*place].current)
        .collect();
    places.sort_by_key(|place| {
        versions
            .iter()
            .position(|first| first.name == versions[*place].name)
    });
    places
}

/// A result with its id.
pub(crate) struct StoredResult {
    pub(crate) id: i64,
    pub(crate) result: Value,
    pub(crate) version: Version,
}

/// Also gives whether the versions had to be worked out.
pub(crate) fn results_of(
    connection: &Connection,
    run: i64,
) -> rusqlite::Result<(Vec<StoredResult>, bool)> {
    let sql = format!(
        "SELECT id, {COLUMNS}, result FROM results LEFT JOIN result_versions ON result_id = id WHERE results.run_id = ? ORDER BY id"
    );
    let mut query = connection.prepare_cached(&sql)?;
    let rows = query.query_map([run], |row| {
        Ok((row.get::<_, i64>(0)?, read_version(row)?, json(row, 10)?))
    })?;
    let (ids, versions, results): (Vec<i64>, Vec<Option<Version>>, Vec<Value>) =
        rows.collect::<Result<_, _>>()?;
    let versions: Option<Vec<Version>> = versions.into_iter().collect();
    let are_old = versions.is_none();
    let versions = match versions {
        Some(versions) => versions,
        None => {
            let sql = "SELECT text FROM documents JOIN runs USING (campaign_id) WHERE runs.id = ? AND role = 'plan'";
            let plan: Option<String> = connection
                .query_row(sql, [run], |row| row.get(0))
                .optional()?;
            versions_of_old(&results, plan.as_deref())
        }
    };
    let stored = |((id, result), version)| StoredResult {
        id,
        result,
        version,
    };
    Ok((
        ids.into_iter()
            .zip(results)
            .zip(versions)
            .map(stored)
            .collect(),
        are_old,
    ))
}

pub(crate) fn write_version(
    connection: &Connection,
    id: i64,
    run: i64,
    version: &Version,
) -> rusqlite::Result<()> {
    let Version {
        name,
        current,
        planned,
        outdated,
        rests_on,
        utc,
        author,
        cause,
        request,
    } = version;
    if *current {
        let sql = "UPDATE result_versions SET is_current = 0 WHERE run_id = ? AND name = ?";
        connection
            .prepare_cached(sql)?
            .execute(params![run, name])?;
    }
    let sql = format!(
        "INSERT OR REPLACE INTO result_versions (result_id, run_id, {COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
    );
    let request = request.as_ref().map(Value::to_string);
    let values = params![
        id,
        run,
        name,
        current,
        planned,
        outdated,
        json!(rests_on).to_string(),
        utc,
        author,
        cause,
        request
    ];
    connection.prepare_cached(&sql)?.execute(values).map(drop)
}

/// Stores the versions of every result that has none.
pub(crate) fn name_old_results(connection: &Connection) -> rusqlite::Result<()> {
    let sql = "SELECT DISTINCT run_id FROM results WHERE id NOT IN (SELECT result_id FROM result_versions)";
    let runs: Vec<i64> = connection
        .prepare(sql)?
        .query_map([], |row| row.get(0))?
        .collect::<Result<_, _>>()?;
    for run in runs {
        // A result that is damaged must not keep the rest of the file from being upgraded.
        let Ok((results, _)) = results_of(connection, run) else {
            continue;
        };
        results
            .iter()
            .try_for_each(|own| write_version(connection, own.id, run, &own.version))?;
    }
    Ok(())
}

pub(crate) fn write_brief(
    connection: &Connection,
    id: i64,
    result: &Value,
) -> rusqlite::Result<()> {
    let brief = json!(Brief::of_json(result)).to_string();
    connection
        .prepare_cached("INSERT OR REPLACE INTO briefs VALUES (?, ?)")?
        .execute(params![id, brief])
        .map(drop)
}

/// Gives its id.
pub(crate) fn insert_result(
    connection: &Connection,
    run: i64,
    new: NewResult,
) -> rusqlite::Result<i64> {
    let NewResult {
        result,
        mut version,
    } = new;
    if version.name.is_empty() {
        let kind = result["kind"].as_str().unwrap_or_default();
        let sql = "SELECT count(DISTINCT name) FROM result_versions WHERE run_id = ?1 AND (name = ?2 OR name GLOB ?2 || '_[0-9]*')";
        let earlier: u32 = connection
            .prepare_cached(sql)?
            .query_row(params![run, kind], |row| row.get(0))?;
        version.name = next_name(kind, earlier as usize);
    }
    connection
        .prepare_cached("INSERT INTO results VALUES (NULL, ?, ?)")?
        .execute(params![run, result.to_string()])?;
    let id = connection.last_insert_rowid();
    write_brief(connection, id, &result)?;
    write_version(connection, id, run, &version).map(|()| id)
}
