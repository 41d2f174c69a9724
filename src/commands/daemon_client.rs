//! The commands that are clients of the daemon's API.

use std::path::Path;
use std::time::{Duration, Instant};

use chrono::Utc;
use experiments::snapshot::{Snapshot, State, Submitted};
use plan::Plan;
use report::view::{duration, plural};
use serde_json::json;
use server::{Client, ClientError};

use crate::cli::{Moment, Order};
use crate::failure::Failure;
use crate::output::{Output, ask, say, warn};

pub(crate) fn order(order: Order, database: &Path, output: Output) -> Result<(), Failure> {
    let client = match (Client::find(database), &order) {
        (
            _,
            Order::Note {
                run: Some(run),
                text,
            },
        ) => return super::notebook::note(*run, &text.join(" "), database, output),
        (Err(error @ ClientError::NoDaemon(_)), Order::Note { .. }) => {
            say("To add a note to a stored run:  flowloop note --run RUN TEXT");
            return Err(error.into());
        }
        (_, Order::Status { watch: true }) if output.json => {
            return Err(Failure::Usage(
                "--json prints one document, so it does not go with --watch; follow /api/events instead".to_owned(),
            ));
        }
        (_, Order::Status { watch: true }) => {
            super::watch::watch(database);
            return Ok(());
        }
        (Err(error @ ClientError::NoDaemon(_)), Order::Answer { .. }) => {
            say("A `flowloop run` takes its answers in its own terminal.");
            return Err(error.into());
        }
        (client, _) => client?,
    };
    let bare = |route: &str, done: &str| (route.to_owned(), json!({}), done.to_owned());
    let (route, body, done) = match order {
        Order::Submit { plan, at, end_by } => return submit(&client, &plan, at, end_by, output),
        Order::Page => {
            return output.result(&json!({ "url": client.address.link() }), || {
                client.address.link()
            });
        }
        Order::Status { .. } => {
            let (status, reply) = client.call_for("status", None)?;
            return output.result(&reply, || server::status(&status));
        }
        Order::Pause => bare(
            "pause",
            "Paused. The rig keeps running as it is. To go on:  flowloop resume",
        ),
        Order::Skip { point } => (
            "skip".into(),
            json!({ "point": point }),
            "The run is given up.".into(),
        ),
        Order::Abort { job } => (
            "abort".into(),
            json!({ "job": job }),
            "The job is ending, and the rig is being made safe.".into(),
        ),
        Order::Cancel { job } => bare(&format!("jobs/{job}/cancel"), "Cancelled."),
        Order::Continue { job } => {
            bare(&format!("jobs/{job}/continue"), "It is in the queue again.")
        }
        Order::Move { job, place } => (
            format!("jobs/{job}/move"),
            json!({ "place": place }),
            "Moved.".into(),
        ),
        Order::Accept { edit } => {
            let edit = edit.map_or_else(|| agreed_edit(&client), Ok)?;
            (
                "rig/accept".into(),
                json!({ "edit": edit }),
                "Accepted. The rig is made safe and the file is taken, as soon as no job runs."
                    .into(),
            )
        }
        Order::Note { text, .. } => (
            "note".into(),
            json!({ "text": text.join(" ") }),
            "Noted.".into(),
        ),
        Order::Answer { value, prompt } => (
            "answer".into(),
            json!({ "text": value.join(" "), "prompt": prompt }),
            "Answered.".into(),
        ),
        Order::Set { values } => {
            wait_while_starting(&client)?;
            let done = "The values are being set, and `flowloop status` shows a fault if one does not take. \
                They stay until a job starts or the rig is stopped.";
            ("set".into(), values.into_iter().collect(), done.into())
        }
    };
    output.result(&client.call(&route, Some(body))?, || done)
}

/// Shows the edit of the rig file, and gives its id if a person agrees.
fn agreed_edit(client: &Client) -> Result<u32, Failure> {
    let edit = client.call_for::<Snapshot>("status", None)?.0.rig_edit;
    let edit = edit.ok_or(Failure::Usage(
        "the daemon has found no edit of its rig file that waits".to_owned(),
    ))?;
    if edit.mistake.is_some() {
        return Err(Failure::Usage(edit.describe()));
    }
    say(edit.describe());
    match ask("Take this rig file?") {
        Some(true) => Ok(edit.id),
        _ => Err(Failure::Usage(format!(
            "nothing was accepted; to accept it with no question, add --edit {}",
            edit.id
        ))),
    }
}

/// After a job or a reset, the daemon takes a moment to judge its interlocks.
fn wait_while_starting(client: &Client) -> Result<(), ClientError> {
    const LONGEST: Duration = Duration::from_secs(5);
    let since = Instant::now();
    while client.call_for::<Snapshot>("status", None)?.0.state == State::Starting
        && since.elapsed() < LONGEST
    {
        std::thread::sleep(Duration::from_millis(50));
    }
    Ok(())
}

fn submit(
    client: &Client,
    file: &Path,
    at: Option<Moment>,
    end_by: Option<Moment>,
    output: Output,
) -> Result<(), Failure> {
    let start = at
        .map(|moment| moment.resolve(Utc::now()))
        .transpose()
        .map_err(Failure::Usage)?;
    let end_by = end_by
        .map(|moment| moment.resolve(start.unwrap_or_else(Utc::now)))
        .transpose()
        .map_err(Failure::Usage)?;
    let [start, end_by] = [start, end_by].map(|time| time.map(|time| time.to_rfc3339()));
    let body = json!({ "plan": plan::plan_text(file)?, "file": file.display().to_string(), "start": start, "end_by": end_by });
    // First, since it explains the mistakes that a plan for another rig will have.
    let named = Plan::load(file, None)
        .ok()
        .map(|plan| labfile::full_path(&plan.rig.source.path));
    if let Some(named) = named.filter(|named| named.display().to_string() != client.address.rig) {
        warn(format!(
            "the plan names {}, but it will run on the daemon's rig, {}",
            named.display(),
            client.address.rig
        ));
    }
    let (job, reply): (Submitted, _) = client.call_for("jobs", Some(body))?;
    job.warnings.iter().for_each(warn);
    output.result(&reply, || {
        let when = |words: &str, time: Option<String>| {
            time.map_or(String::new(), |time| {
                format!(", {words} {}", server::local_time(&time))
            })
        };
        let size = format!(
            "{}, at least {}",
            plural(job.points, "run"),
            duration(job.shortest_s)
        );
        format!(
            "\"{}\" is job {}: {size}{}{}.",
            job.name,
            job.id,
            when("from", start),
            when("to end by", end_by)
        )
    })
}
