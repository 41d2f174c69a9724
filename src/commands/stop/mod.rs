//! `stop`: the emergency stop. It reaches a rig's owner through the registry, so it needs no database and no network.

mod reach;

use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use daq::{Holder, Owner, Registry, RigUse};
use experiments::EMERGENCY_STOP;
use experiments::snapshot::Snapshot;
use reach::{PATIENCE, Reached};
use rig::Rig;
use serde_json::{Value, json};
use server::Client;

use crate::failure::Failure;
use crate::output::{Output, say};

/// Which rigs are meant.
pub(crate) enum Choice {
    Rig(PathBuf),
    /// Those that record to the database.
    Database,
    /// The rigs that record to the database, and every real rig too if none of those is real.
    Nearest,
    All,
}

pub(crate) fn stop(choice: &Choice, database: &Path, output: Output) -> Result<(), Failure> {
    let registry = Registry::of_system();
    let mut others = registry.owners();
    let mut left = registry.left_running();
    let has_local = others
        .iter()
        .any(|owner| owner.rig.records_to(database) && !owner.rig.simulated);
    let is_meant = |rig: &RigUse| match choice {
        Choice::Rig(_) => false,
        Choice::All => true,
        Choice::Nearest if !has_local => rig.records_to(database) || !rig.simulated,
        Choice::Nearest | Choice::Database => rig.records_to(database),
    };
    left.retain(is_meant);
    let mut reached = Vec::new();
    let chosen: Vec<Owner> = match choice {
        Choice::Rig(file) => by_file(&registry, file, database, &mut reached)?,
        _ => others
            .iter()
            .filter(|owner| is_meant(&owner.rig))
            .cloned()
            .collect(),
    };
    others.retain(|other| {
        chosen
            .iter()
            .all(|owner| (owner.process, &owner.rig) != (other.process, &other.rig))
    });
    let is_listed = chosen
        .iter()
        .any(|owner| owner.rig.records_to(database) && owner.command == Holder::Daemon);
    let unlisted = (!is_listed && !matches!(choice, Choice::Rig(_))).then_some(database);
    reached.extend(reach_all(&registry, &chosen, &left, unlisted));

    let mut lines: Vec<String> = reached.iter().map(describe).collect();
    if !reached.is_empty() && reached.iter().all(|rig| rig.simulated) {
        lines.push("Only a simulation was stopped. NO REAL RIG WAS REACHED.".to_owned());
    }
    // Somebody who has stopped a real rig need not hear of every simulation.
    for other in others
        .iter()
        .filter(|other| !other.rig.simulated || reached.is_empty())
    {
        let title = title(&Reached::under(other));
        let file = labfile::as_argument(&other.rig.file);
        lines.push(format!(
            "Not stopped: {title}. To stop it:  flowloop stop --rig {file}"
        ));
    }
    if reached.is_empty() {
        lines.into_iter().for_each(say);
        say(
            "NOTHING WAS STOPPED. Use the hard-wired stop, or name the rig:  flowloop stop --rig RIG",
        );
        return Err(Failure::Busy(match choice {
            Choice::Database => format!(
                "no flowloop that records to {} owns a rig",
                database.display()
            ),
            _ => "no flowloop on this computer owns a real rig".to_owned(),
        }));
    }
    let failures: Vec<String> = reached
        .iter()
        .filter(|rig| !rig.is_stopped())
        .map(title)
        .collect();
    output.result(&document(&reached, &chosen, database, output), || {
        lines.join("\n")
    })?;
    if failures.is_empty() {
        return Ok(());
    }
    Err(Failure::Reported(format!(
        "THE STOP IS NOT CONFIRMED for {}. Use the hard-wired stop.",
        failures.join(" and ")
    )))
}

/// All are asked before any is waited for.
fn reach_all(
    registry: &Registry,
    owners: &[Owner],
    left: &[RigUse],
    unlisted: Option<&Path>,
) -> Vec<Reached> {
    let asked: Vec<_> = owners
        .iter()
        .map(|owner| owner.ask_to_stop(EMERGENCY_STOP))
        .collect();
    let (_waiting, done) = mpsc::channel::<()>();
    thread::spawn(move || {
        if done.recv_timeout(Duration::from_secs(1)) == Err(RecvTimeoutError::Timeout) {
            say("The stop has been given. Waiting for the outputs to be confirmed safe.");
        }
    });
    thread::scope(|scope| {
        let mut each = Vec::new();
        for (owner, asked) in owners.iter().zip(&asked) {
            each.push(scope.spawn(|| Some(reach::through_owner(registry, owner, asked))));
        }
        each.extend(
            left.iter()
                .map(|rig| scope.spawn(|| Some(reach::left_running(registry, rig)))),
        );
        each.extend(unlisted.map(|database| scope.spawn(|| reach::unlisted_daemon(database))));
        each.into_iter()
            .filter_map(|thread| thread.join().ok().flatten())
            .collect()
    })
}

fn title(rig: &Reached) -> String {
    let kind = if rig.simulated {
        "simulated rig"
    } else {
        "rig"
    };
    let owner = rig
        .owner
        .map(|(command, process)| format!(", under `flowloop {command}` (process {process})"));
    format!("the {kind} \"{}\"{}", rig.name, owner.unwrap_or_default())
}

fn describe(rig: &Reached) -> String {
    let verb = if rig.is_stopped() {
        "Stopped"
    } else {
        "Could not stop"
    };
    let mut sentences = vec![format!("{verb} {}.", title(rig))];
    sentences.extend(rig.remark.iter().chain(&rig.doubts).cloned());
    let outputs = rig.outputs.as_ref();
    sentences.extend(
        outputs
            .filter(|outputs| rig.doubts.is_empty() || !outputs.is_safe())
            .map(ToString::to_string),
    );
    let text = sentences.join(" ");
    match rig.doubts.is_empty() {
        true => format!(
            "{text}\nNothing starts until:  flowloop reset --rig {}",
            labfile::as_argument(&rig.file)
        ),
        false => text,
    }
}

/// The status of a daemon that was stopped, as its API gives it, with every rig that was reached.
fn document(reached: &[Reached], chosen: &[Owner], database: &Path, output: Output) -> Value {
    let daemons = chosen
        .iter()
        .filter(|owner| owner.command == Holder::Daemon);
    let databases = daemons.filter_map(|owner| owner.rig.database.as_deref().map(Path::new));
    let status = |database: &Path| {
        Client::with_patience(database, PATIENCE)
            .ok()?
            .call_for::<Snapshot>("status", None)
            .ok()
    };
    let status = if output.json {
        databases.chain([database]).find_map(status)
    } else {
        None
    };
    let status = status
        .filter(|(status, _)| status.trip.is_some())
        .map(|(_, reply)| reply);
    let first = &reached[0];
    let mut document = status.unwrap_or(
        json!({ "state": "tripped", "rig": first.name, "simulated": first.simulated, "trip": EMERGENCY_STOP }),
    );
    let entry = |rig: &Reached| {
        let (command, process) = rig.owner.unzip();
        let outputs = rig.outputs.clone().unwrap_or_default();
        json!({
            "rig": rig.name, "file": rig.file, "simulated": rig.simulated, "command": command, "process": process,
            "stopped": rig.is_stopped(), "unconfirmed": outputs.unconfirmed, "not_read_back": outputs.not_read_back, "manual": outputs.by_hand,
        })
    };
    document["reached"] = reached.iter().map(entry).collect();
    document
}

/// The owners of a rig. With none, the rig is latched and made safe from here.
fn by_file(
    registry: &Registry,
    file: &Path,
    database: &Path,
    reached: &mut Vec<Reached>,
) -> Result<Vec<Owner>, Failure> {
    let full = labfile::full_path(file);
    let loaded = Rig::load_outputs(file);
    // The file may have been edited or removed since its owner read it.
    let mut owners = loaded
        .as_ref()
        .map_or(Vec::new(), |(rig, _)| registry.owners_of(rig));
    if owners.is_empty() {
        owners = registry
            .owners()
            .into_iter()
            .filter(|owner| Path::new(&owner.rig.file) == full)
            .collect();
    }
    if owners.is_empty() {
        let loaded =
            loaded.inspect_err(|_| say("NOTHING WAS STOPPED. Use the hard-wired stop."))?;
        match reach::unowned(registry, loaded, Some(database)) {
            Ok(rig) => reached.push(rig),
            Err(late) => reached.extend(reach::through_late_owner(registry, &late)),
        }
    }
    Ok(owners)
}
