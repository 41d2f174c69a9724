//! `report`, and the report at a campaign's end.

use std::path::Path;

use experiments::worker::Worker;
use labfile::{Problem, Problems};
use report::Report;
use report::view::plural;
use serde_json::json;
use store::Database;

use crate::failure::Failure;
use crate::output::{Output, say, warn};
use crate::worker::EndReport;

pub(crate) fn report(
    arguments: &crate::cli::Report,
    path: &Path,
    output: Output,
) -> Result<(), Failure> {
    let database = Database::open(path)?;
    let file = &arguments.out;
    if file.exists() && !arguments.force && !Report::wrote(file) {
        let problem = Problem::in_file(file, "it exists, and is not a flowloop report")
            .help("name another file, or replace it with --force");
        return Err(Problems::from(problem).into());
    }
    let mut campaigns = Vec::new();
    let mut runs = arguments.runs.clone();
    for run in &arguments.campaign_of {
        runs.extend(database.campaign_run_ids(database.run(*run)?.campaign)?);
    }
    if runs.is_empty() {
        (campaigns, runs) = (database.campaign_ids()?, database.run_ids(None)?);
    }
    let files = Report::with(path, &campaigns, &runs)?.save(file)?;
    output.result(&json!({ "files": files.iter().map(|path| path.display().to_string()).collect::<Vec<_>>() }), || {
        let figures = files.get(1).and_then(|figure| figure.parent());
        let figures = figures.map_or(String::new(), |folder| {
            format!(", and {} in {}", plural(files.len() - 1, "figure"), folder.display())
        });
        format!("Wrote {}{figures}.", file.display())
    })
}

/// A report that cannot be written does not make the campaign a failure.
pub(super) fn at_end(database: &Path, campaign: i64) {
    let written = Worker::default().ask(EndReport {
        database: database.into(),
        campaign,
    });
    match written.unwrap_or_else(|error| Err(error.to_string())) {
        Ok(file) => say(format!("The report is {}", file.display())),
        Err(error) => warn(format!("no report was written: {error}")),
    }
}
