//! `runs`, `show` and `export`: what is in the database.

use std::path::Path;

use serde_json::json;
use store::{Database, Run, StoreError, export_csv};

use crate::cli::{Export, Format};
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
            format!("{}, {} UTC\n{}", runs[0].plan, view::minute(&runs[0].started_utc), view::runs_table(runs))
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

pub(crate) fn export(arguments: &Export, database: &Path, output: Output) -> Result<(), Failure> {
    let database = Database::open(database)?;
    let runs = if arguments.runs.is_empty() { database.run_ids(None)? } else { arguments.runs.clone() };
    let files = match arguments.format {
        Format::Csv => export_csv(&database, &runs, &arguments.out, arguments.rate, arguments.force)?,
    };
    let paths: Vec<String> = files.iter().map(|path| path.display().to_string()).collect();
    output.result(&json!({ "files": paths }), || {
        if paths.is_empty() { "There are no runs to export.".into() } else { paths.join("\n") }
    })
}
