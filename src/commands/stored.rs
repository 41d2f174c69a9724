//! `runs` and `show`: what is in the database.

use std::path::Path;

use evaluation::RunQuery;
use report::view;
use serde_json::{Value, json};
use store::{Database, Listed, Run, StoreError};

use crate::failure::Failure;
use crate::output::Output;

pub(super) fn read_runs(database: &Database, ids: &[i64]) -> Result<Vec<Run>, StoreError> {
    ids.iter().map(|id| database.run(*id)).collect()
}

pub(crate) fn runs(query: &RunQuery, path: &Path, output: Output) -> Result<(), Failure> {
    let database = Database::open(path)?;
    let runs = query.choose(&database)?;
    if output.json {
        let ids: Vec<i64> = runs.iter().map(|listed| listed.run.id).collect();
        return output.result(&json!({ "runs": read_runs(&database, &ids)? }), String::new);
    }
    let mut units = view::StoredUnits::new(&database);
    let table = |runs: &[Listed]| {
        let first = &runs[0].run;
        let when = match database.campaign(first.campaign)?.started_utc.as_str() {
            "" => String::new(),
            utc => format!(", {} UTC", view::minute(utc)),
        };
        Ok(format!(
            "{}{when}\n{}",
            first.plan,
            view::listed_table(runs, units.of(first.campaign)?)
        ))
    };
    let tables: Vec<String> = runs
        .chunk_by(|a, b| a.run.campaign == b.run.campaign)
        .map(table)
        .collect::<Result<_, StoreError>>()?;
    let none = if database.run_ids(None)?.is_empty() {
        "no runs"
    } else {
        "no run that meets the condition"
    };
    output.result(&Value::Null, || {
        if tables.is_empty() {
            format!("{} holds {none}.", path.display())
        } else {
            tables.join("\n")
        }
    })
}

/// The table of some runs, in the units of the first one's rig.
pub(super) fn table(database: &Database, ids: &[i64]) -> Result<String, StoreError> {
    let runs = database.listed(ids)?;
    let units = runs
        .first()
        .map(|first| view::campaign_units(database, first.run.campaign))
        .transpose()?;
    Ok(view::listed_table(&runs, &units.unwrap_or_default()))
}

pub(crate) fn show(id: i64, database: &Path, output: Output) -> Result<(), Failure> {
    let details = view::RunDetails::read(&Database::open(database)?, id)?;
    output.result(&details.to_json(), || view::run_details(&details))
}
