//! `verify`, `backup` and `journal`: looking after the database, and what happened overnight.

use std::path::Path;

use report::view::{columns, plural};
use serde_json::json;
use server::local_time;
use store::Database;

use crate::failure::Failure;
use crate::output::Output;

pub(crate) fn verify(database: &Path, output: Output) -> Result<(), Failure> {
    let (runs, problems) = Database::open(database)?.verify()?;
    let name = database.display();
    let ok = problems.is_empty();
    output.result(
        &json!({ "ok": ok, "runs": runs, "problems": problems }),
        || {
            if ok {
                format!(
                    "{name} is whole, and the samples of its {} match their checksums.",
                    plural(runs, "run")
                )
            } else {
                problems.join("\n")
            }
        },
    )?;
    if ok {
        Ok(())
    } else {
        Err(Failure::Reported(format!(
            "{name} is damaged or has been edited"
        )))
    }
}

pub(crate) fn backup(
    database: &Path,
    to: &Path,
    force: bool,
    output: Output,
) -> Result<(), Failure> {
    Database::open(database)?.back_up(to, force)?;
    output.result(&json!({ "files": [to.display().to_string()] }), || {
        to.display().to_string()
    })
}

pub(crate) fn journal(database: &Path, output: Output) -> Result<(), Failure> {
    let entries = Database::open(database)?.journal()?;
    let rows = entries.iter().map(|entry| {
        let kind = format!(
            "{}{}",
            entry.kind,
            if entry.simulated { " (simulated)" } else { "" }
        );
        let by = entry
            .author
            .as_ref()
            .map_or(String::new(), |author| format!(" [by {author}]"));
        vec![local_time(&entry.utc), kind, entry.text.clone() + &by]
    });
    output.result(&json!({ "journal": entries }), || {
        if entries.is_empty() {
            "The journal is empty.".to_owned()
        } else {
            columns(&["time", "kind", "what"], rows)
        }
    })
}
