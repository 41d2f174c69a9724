//! `reset` and `resume`: lifting a rig's latch or pause, through its daemon if it has one.

use std::path::Path;

use daq::{Holder, Lockout, LockoutKind, Registry};
use experiments::reset_database;
use experiments::snapshot::Snapshot;
use report::view::plural;
use rig::Rig;
use serde_json::json;
use server::{Client, ClientError};
use store::{Database, QueueStore, StoreError};

use crate::failure::Failure;
use crate::output::{Output, ask, say, warn};

fn command(kind: LockoutKind) -> &'static str {
    if kind == LockoutKind::Latch {
        "reset"
    } else {
        "resume"
    }
}

/// Says which jobs a reset will start, and gives the id of the latch that this was about. Only a person at a terminal is
/// asked, so that a script goes on as it did.
fn confirm_start(client: &Client, output: Output) -> Result<Option<u64>, Failure> {
    let (status, _): (Snapshot, _) = client.call_for("status", None)?;
    let jobs: Vec<String> = status
        .queue
        .iter()
        .map(|job| format!("\"{}\"", job.name))
        .collect();
    if status.trip.is_some() && !jobs.is_empty() {
        say(format!(
            "Unless the queue is paused, these jobs will start and move the rig: {}.",
            jobs.join(", ")
        ));
        if !output.json && ask("Reset the trip?") == Some(false) {
            return Err(Failure::Usage("nothing was reset".to_owned()));
        }
    }
    Ok(status.latch)
}

fn through_daemon(
    kind: LockoutKind,
    id: Option<u64>,
    client: &Client,
    output: Output,
) -> Result<(), Failure> {
    let (body, done) = match kind {
        LockoutKind::Latch => (
            json!({ "latch": id.or(confirm_start(client, output)?) }),
            "Reset. An interlock whose cause is still there will trip again.",
        ),
        LockoutKind::Pause => {
            let (status, _): (Snapshot, _) = client.call_for("status", None)?;
            let done = match status.trip {
                Some(_) => "Resumed. The rig is still tripped, so nothing starts before a reset.",
                None => "Resumed.",
            };
            (json!({}), done)
        }
    };
    output.result(&client.call(command(kind), Some(body))?, || done.to_owned())
}

/// Lifting lets a rig start, so with no `--rig` it keeps to those of this database, or to the only one in this folder.
fn chosen(kind: LockoutKind, all: &[Lockout], database: &Path) -> Vec<Lockout> {
    let own: Vec<Lockout> = all
        .iter()
        .filter(|lockout| lockout.rig.records_to(database))
        .cloned()
        .collect();
    let folder =
        Some(labfile::full_path(Path::new("."))).filter(|folder| folder.parent().is_some());
    let is_here = |lockout: &&Lockout| {
        folder
            .as_ref()
            .is_some_and(|folder| Path::new(&lockout.rig.file).starts_with(folder))
    };
    let here: Vec<Lockout> = all.iter().filter(is_here).cloned().collect();
    let has_own_trips = || {
        let latched =
            |simulated| QueueStore::open(database, simulated).and_then(|queue| queue.trips(true));
        kind == LockoutKind::Latch
            && database.exists()
            && [false, true]
                .map(latched)
                .iter()
                .flatten()
                .any(|trips| !trips.is_empty())
    };
    if own.is_empty() && here.len() == 1 && !has_own_trips() {
        here
    } else {
        own
    }
}

/// Gives how many latched trips that freed.
fn lift_in_database(
    kind: LockoutKind,
    database: &Path,
    simulated: bool,
) -> Result<usize, StoreError> {
    match kind {
        LockoutKind::Latch => reset_database(database, simulated),
        LockoutKind::Pause if database.exists() => QueueStore::open(database, simulated)?
            .set_paused(false, server::user_name().as_deref())
            .map(|()| 0),
        LockoutKind::Pause => Ok(0),
    }
}

/// `id` names the latch that is meant.
pub(crate) fn lift(
    kind: LockoutKind,
    id: Option<u64>,
    file: Option<&Path>,
    database: &Path,
    output: Output,
) -> Result<(), Failure> {
    let registry = Registry::of_system();
    let rig = file.map(Rig::load_outputs).transpose()?.map(|(rig, _)| rig);
    let no_daemon = match Client::find(database) {
        Ok(client) if rig.is_none() => return through_daemon(kind, id, &client, output),
        Err(error @ ClientError::NoToken(..)) if rig.is_none() => return Err(error.into()),
        _ => ClientError::NoDaemon(database.to_owned()),
    };
    let all = registry.lockouts(kind, rig.as_ref());
    let lockouts = if rig.is_some() {
        all.clone()
    } else {
        chosen(kind, &all, database)
    };
    if let Some(owner) = lockouts
        .iter()
        .find_map(|lockout| registry.owner_under(kind, lockout))
    {
        return match (owner.command, &owner.rig.database) {
            (Holder::Daemon, Some(database)) => {
                through_daemon(kind, id, &Client::find(database.as_ref())?, output)
            }
            _ => Err(Failure::Busy(format!(
                "the rig is still in use by `flowloop {}` (process {}); wait for that to end",
                owner.command, owner.process
            ))),
        };
    }
    if id.is_some() && lockouts.iter().any(|lockout| Some(lockout.id) != id) {
        return Err(Failure::Busy(
            "that is not the present latch; the rig may have been stopped again, so find out why before you reset it"
                .to_owned(),
        ));
    }
    if lockouts.is_empty() {
        for other in all.iter().filter(|lockout| !lockout.rig.simulated) {
            say(format!(
                "This leaves the rig \"{}\" as it is. For that one:  flowloop {} --rig {}",
                other.rig.name,
                command(kind),
                labfile::as_argument(&other.rig.file)
            ));
        }
        match kind {
            LockoutKind::Pause if rig.is_none() => return Err(no_daemon.into()),
            LockoutKind::Latch if rig.is_none() => drop(Database::open(database)?),
            _ => {}
        }
    }
    let mut freed = 0;
    if kind == LockoutKind::Latch && Client::find(database).is_err() {
        freed += reset_database(database, false)? + reset_database(database, true)?;
    }
    for lockout in &lockouts {
        match lockout
            .rig
            .database
            .as_ref()
            .map(|path| lift_in_database(kind, path.as_ref(), lockout.rig.simulated))
        {
            Some(Err(error)) => warn(format!(
                "{error}; that database will ask for a {} of its own",
                command(kind)
            )),
            done => freed += done.and_then(Result::ok).unwrap_or(0),
        }
        registry
            .lift(kind, lockout)
            .map_err(|error| Failure::Io(lockout.rig.file.clone().into(), error))?;
    }
    let freed = freed.max(lockouts.len());
    output.result(&json!({ command(kind): freed }), || match kind {
        LockoutKind::Latch if freed == 0 => {
            "The rig is not latched, so there is nothing to reset.".to_owned()
        }
        LockoutKind::Latch => format!("Reset {}.", plural(freed, "latched trip")),
        LockoutKind::Pause => (if freed == 0 {
            "The rig is not paused."
        } else {
            "The rig is no longer paused."
        })
        .to_owned(),
    })
}
