//! `record`: a run with no plan.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use experiments::snapshot::Snapshot;
use experiments::{Campaign, ManualRecord};
use records::RunStatus;
use rig::Rig;
use serde_json::json;
use server::{Client, ClientError};
use store::Database;

use super::{check, run, stored};
use crate::cli::Record;
use crate::failure::Failure;
use crate::output::{Output, say};

pub(crate) fn record(arguments: &Record, database: &Path, output: Output) -> Result<(), Failure> {
    if let Some(rig) = &arguments.rig {
        return alone(rig, arguments, database, output);
    }
    let client = Client::find(database).inspect_err(|error| {
        if matches!(error, ClientError::NoDaemon(_)) {
            say("To record with no daemon, and with every output safe:  flowloop record --rig RIG --for TIME");
        }
    })?;
    if arguments.end {
        client.call("record/end", Some(json!({})))?;
        return wait(&client, database, output);
    }
    let status = client.call(
        "record",
        Some(json!({ "name": arguments.name, "for": arguments.length })),
    )?;
    match &arguments.length {
        None => output.result(&status, || {
            "Recording, for 1 h at most. To end it:  flowloop record --end".to_owned()
        }),
        Some(length) => {
            say(format!(
                "Recording for {length}. Ctrl-C does not end it, but this does:  flowloop record --end"
            ));
            wait(&client, database, output)
        }
    }
}

/// Waits until the daemon has stored and analysed the run, and prints it.
fn wait(client: &Client, database: &Path, output: Output) -> Result<(), Failure> {
    let id = loop {
        let (status, _): (Snapshot, _) = client.call_for("status", None)?;
        match status.recording {
            Some(_) => std::thread::sleep(Duration::from_millis(200)),
            None => break status.recorded,
        }
    };
    let id = id.ok_or_else(|| {
        Failure::Busy("no run was stored; `flowloop journal` says why".to_owned())
    })?;
    let database = Database::open(database)?;
    let run = database.run(id)?;
    let table = stored::table(&database, &[id])?;
    output.result(&json!({ "runs": [run] }), || {
        format!("{table}For details:  flowloop show {id}")
    })?;
    match run.status == RunStatus::Completed {
        true => Ok(()),
        false => Err(Failure::Reported(
            run.reason.unwrap_or(run.status.to_string()),
        )),
    }
}

fn alone(rig: &Path, arguments: &Record, database: &Path, output: Output) -> Result<(), Failure> {
    let asked = ManualRecord {
        name: arguments.name.clone(),
        length: arguments.length.clone(),
    };
    let plan = asked
        .plan(Arc::new(Rig::load(rig)?))
        .map_err(|refusal| Failure::Usage(refusal.to_string()))?;
    check::warn_of_rig(&plan.rig);
    run::carry_out(
        &plan,
        &Campaign::new(&plan, database),
        database,
        true,
        output,
    )
}
