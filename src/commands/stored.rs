//! `runs` and `show`: what is in the database.

use std::path::Path;

use serde_json::json;
use store::{Database, Run, StoreError};

use crate::failure::Failure;
use crate::output::Output;
use crate::view;

pub(super) fn all_runs(database: &Database, campaign: Option<i64>) -> Result<Vec<Run>, StoreError> {
    database.run_ids(campaign)?.into_iter().map(|id| database.run(id)).collect()
}

pub(crate) fn runs(database: &Path, output: Output) -> Result<(), Failure> {
    let runs = all_runs(&Database::open(database)?, None)?;
    output.result(&json!({ "runs": runs }), || {
        let campaigns = runs.chunk_by(|a, b| a.campaign == b.campaign).map(|runs| {
            let when = match runs[0].started_utc.as_str() {
                "" => String::new(),
                utc => format!(", {} UTC", view::minute(utc)),
            };
            format!("{}{when}\n{}", runs[0].plan, view::runs_table(runs))
        });
        if runs.is_empty() {
            format!("{} holds no runs.", database.display())
        } else {
            campaigns.collect::<Vec<_>>().join("\n")
        }
    })
}

pub(crate) fn show(id: i64, database: &Path, output: Output) -> Result<(), Failure> {
    let database = Database::open(database)?;
    let run = database.run(id)?;
    let channel = |channel| {
        let mut described = json!(channel);
        described["gaps"] = json!(database.gaps(channel)?);
        Ok(described)
    };
    let mut document = json!(run);
    document["campaign"] = json!(database.campaign(run.campaign)?);
    document["windows"] = json!(database.windows(id)?);
    document["channels"] = database.channels(id)?.iter().map(channel).collect::<Result<_, StoreError>>()?;
    document["events"] = json!(database.events(run.campaign, Some(id))?);
    document["campaign_events"] = json!(database.events(run.campaign, None)?);
    document["documents"] = json!(database.documents(run.campaign)?);
    output.result(&document, || view::run_details(&document))
}
