//! `demo`: a simulated daemon with a plan running, for a first look.

use std::fs;
use std::net::SocketAddr;
use std::path::Path;

use experiments::worker::Cancel;
use experiments::{EXAMPLES, Rehearsal, Submission};
use serde_json::json;

use crate::failure::Failure;
use crate::output::{Output, warn};

pub(crate) fn demo(
    folder: &Path,
    speed: f64,
    listen: SocketAddr,
    database: Option<&Path>,
    output: Output,
) -> Result<(), Failure> {
    // What a person has changed since the last time is kept.
    for (path, text) in EXAMPLES
        .iter()
        .map(|(path, text)| (folder.join(path), *text))
        .filter(|(path, _)| !path.exists())
    {
        super::init::write(&path, text)?;
    }
    let rig = folder.join("rigs").join("glycerol-loop.toml");
    let plan = folder.join("plans").join("demo.toml");
    let text = fs::read_to_string(&plan).map_err(|error| Failure::Io(plan.clone(), error))?;
    let rehearsal = Rehearsal {
        speed: Some(speed),
        ..Rehearsal::default()
    };
    let database = database.map_or(folder.join("flowloop.db"), Path::to_owned);
    super::daemon(
        &rig,
        Some(rehearsal),
        listen,
        None,
        &database,
        |daemon, address| {
            let submission = Submission {
                plan: text,
                file: Some("demo.toml".to_owned()),
                start: None,
                end_by: None,
            };
            if let Err(refusal) = daemon
                .by(server::user_name().as_deref())
                .submit(&submission, &Cancel::default())
            {
                warn(format!("the plan was not started: {refusal}"));
            }
            output.result(
                &json!({ "url": address.url, "page": address.link() }),
                || {
                    format!(
                        "The simulated loop is running the plan {}, at {speed} times real time.\n\
                 No real instrument is used. Open this link in a browser:\n\n    {}\n\n\
                 The third run has a leak. Press Ctrl-C to end the demo.",
                        plan.display(),
                        address.link()
                    )
                },
            )
        },
    )
}
