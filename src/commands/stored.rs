//! `runs` and `show`: what is in the database.

use std::path::Path;

use serde_json::{Value, json};
use store::{Database, Run, StoreError};

use crate::failure::Failure;
use crate::output::Output;
use crate::view;

pub(super) fn read_runs(database: &Database, ids: &[i64]) -> Result<Vec<Run>, StoreError> {
    ids.iter().map(|id| database.run(*id)).collect()
}

pub(crate) fn runs(last: usize, path: &Path, output: Output) -> Result<(), Failure> {
    let database = Database::open(path)?;
    let ids = database.run_ids(None)?;
    let ids = &ids[ids.len().saturating_sub(last)..];
    if output.json {
        return output.result(&json!({ "runs": read_runs(&database, ids)? }), String::new);
    }
    // One campaign's results are held at a time.
    let (mut tables, mut runs) = (Vec::new(), Vec::<Run>::new());
    for id in ids {
        let run = database.run(*id)?;
        if runs.last().is_some_and(|before| before.campaign != run.campaign) {
            tables.extend(campaign_table(&std::mem::take(&mut runs)));
        }
        runs.push(run);
    }
    tables.extend(campaign_table(&runs));
    output.result(&Value::Null, || {
        if tables.is_empty() { format!("{} holds no runs.", path.display()) } else { tables.join("\n") }
    })
}

fn campaign_table(runs: &[Run]) -> Option<String> {
    let first = runs.first()?;
    let when = match first.started_utc.as_str() {
        "" => String::new(),
        utc => format!(", {} UTC", view::minute(utc)),
    };
    Some(format!("{}{when}\n{}", first.plan, view::runs_table(runs)))
}

pub(crate) fn show(id: i64, database: &Path, output: Output) -> Result<(), Failure> {
    let details = view::RunDetails::read(&Database::open(database)?, id)?;
    output.result(&details.to_json(), || view::run_details(&details))
}
