//! `verify`, `backup` and `journal`: looking after the database, and what happened overnight.

use std::path::Path;

use serde_json::json;
use store::Database;

use crate::failure::Failure;
use crate::output::Output;
use crate::view::{columns, list, local_time, plural, text};

pub(crate) fn verify(database: &Path, output: Output) -> Result<(), Failure> {
    let (runs, problems) = Database::open(database)?.verify()?;
    let (name, ok) = (database.display(), problems.is_empty());
    output.result(&json!({ "ok": ok, "runs": runs, "problems": problems }), || {
        if ok {
            format!("{name} is whole, and so are the samples of its {}.", plural(runs, "run"))
        } else {
            problems.join("\n")
        }
    })?;
    if ok { Ok(()) } else { Err(Failure::Reported(format!("{name} is damaged or has been edited"))) }
}

pub(crate) fn backup(database: &Path, to: &Path, force: bool, output: Output) -> Result<(), Failure> {
    Database::open(database)?.back_up(to, force)?;
    output.result(&json!({ "files": [to.display().to_string()] }), || to.display().to_string())
}

pub(crate) fn journal(database: &Path, output: Output) -> Result<(), Failure> {
    let document = json!({ "journal": Database::open(database)?.journal()? });
    output.result(&document, || match list(&document["journal"]) {
        [] => "The journal is empty.".to_owned(),
        entries => columns(
            &["time", "kind", "what"],
            entries.iter().map(|entry| {
                vec![
                    local_time(&entry["utc"]),
                    format!("{}{}", text(&entry["kind"]), if entry["simulated"] == true { " (simulated)" } else { "" }),
                    text(&entry["text"]).to_owned(),
                ]
            }),
        ),
    })
}
