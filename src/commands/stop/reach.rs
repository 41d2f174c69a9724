//! The ways in which a stop reaches one rig, and finds out what became of its outputs.

use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

use daq::{
    AskedStop, Claimant, Claimed, Holder, LockoutKind, Owner, Registry, RigUse, SafeState,
    Stopping, Unconfirmed,
};
use experiments::EMERGENCY_STOP;
use experiments::snapshot::Snapshot;
use labfile::Problems;
use rig::Rig;
use serde_json::json;
use server::Client;

use crate::commands::safe::MadeSafe;

/// How long an owner has to answer. Its guard ends one that has frozen within this time, and answers in its place.
pub(super) const PATIENCE: Duration = Duration::from_secs(3);
/// How long a guard may take to claim a rig whose owner has gone.
const HANDOVER: Duration = Duration::from_millis(500);
const LOOK: Duration = Duration::from_millis(5);

/// A rig that the stop has come to.
pub(super) struct Reached {
    pub(super) name: String,
    pub(super) file: String,
    pub(super) simulated: bool,
    /// The command that owned it, and its process.
    pub(super) owner: Option<(Holder, u32)>,
    /// What is known of its outputs, if anything is.
    pub(super) outputs: Option<SafeState>,
    /// What else makes the stop doubtful, as whole sentences.
    pub(super) doubts: Vec<String>,
    /// What a person should know, though it leaves no doubt.
    pub(super) remark: Option<String>,
}

impl Reached {
    fn of(rig: &RigUse) -> Self {
        Self {
            name: rig.name.clone(),
            file: rig.file.clone(),
            simulated: rig.simulated,
            owner: None,
            outputs: None,
            doubts: Vec::new(),
            remark: None,
        }
    }

    pub(super) fn under(owner: &Owner) -> Self {
        Self {
            owner: Some((owner.command, owner.process)),
            ..Self::of(&owner.rig)
        }
    }

    pub(super) fn is_stopped(&self) -> bool {
        self.doubts.is_empty() && self.outputs.as_ref().is_some_and(SafeState::is_safe)
    }

    fn send_safe_values(
        &mut self,
        loaded: Result<(Rig, Problems), Problems>,
        claim: Option<&daq::Claim>,
    ) {
        match loaded
            .map_err(|problems| problems.to_string())
            .and_then(|loaded| {
                MadeSafe::by(loaded, claim)
                    .map_err(|error| format!("The safe values could not be sent: {error}."))
            }) {
            Ok(made) => {
                self.doubts.extend(made.hidden_outputs());
                self.outputs = Some(made.outputs);
            }
            Err(text) => self.doubts.push(text),
        }
    }
}

/// Waits for the owner or its guard to confirm the outputs. If neither does, the safe values are sent from here.
pub(super) fn through_owner(registry: &Registry, owner: &Owner, asked: &AskedStop) -> Reached {
    let mut reached = Reached::under(owner);
    let since = Instant::now();
    let mut patience = PATIENCE;
    let mut last_held = since;
    while owner.command.answers_a_stop() && asked.is_stored && since.elapsed() < patience {
        // The holder is looked at first, since it answers before it lets go.
        let holder = asked.holder();
        if holder
            .as_ref()
            .is_some_and(|holder| holder.command == Holder::Guard)
            && owner.command != Holder::Guard
        {
            reached.remark =
                Some("That process had failed, so its guard sent the safe values.".to_owned());
        }
        match (asked.answer(), holder) {
            (Some(Stopping::Done(outputs)), _) => {
                return Reached {
                    outputs: Some(outputs),
                    ..reached
                };
            }
            (_, None) if last_held.elapsed() > HANDOVER => break,
            (_, None) => {}
            (answer, Some(_)) => {
                last_held = Instant::now();
                if let Some(Stopping::UnderWay(longest)) = answer {
                    patience = longest;
                }
            }
        }
        sleep(LOOK);
    }
    let holder = asked.holder();
    if let Some(holder) = holder
        .as_ref()
        .filter(|holder| holder.command.answers_a_stop())
    {
        let kill = if cfg!(windows) {
            "taskkill /f /pid"
        } else {
            "kill -9"
        };
        let silent = format!(
            "That process did not answer; if it has frozen, end it with `{kill} {}`.",
            holder.process
        );
        // One that has the request obeys it as soon as it runs again. One that has not may start the rig again.
        match asked.is_stored && !owner.rig.is_virtual {
            true => reached.remark = Some(silent),
            false => reached.doubts.push(silent),
        }
    }
    // A virtual rig's file names the real rig's ports.
    if owner.rig.is_virtual {
        return Reached {
            outputs: holder.is_none().then(SafeState::default),
            ..reached
        };
    }
    let loaded = Rig::load_outputs(owner.rig.file.as_ref());
    match (holder, loaded) {
        (None, Ok(loaded)) => match unowned(
            registry,
            loaded,
            owner.rig.database.as_deref().map(Path::new),
        ) {
            Ok(own) => Reached {
                owner: reached.owner,
                ..own
            },
            Err(other) => Reached {
                doubts: vec![format!("{other} has taken the rig meanwhile.")],
                ..reached
            },
        },
        (_, loaded) => {
            reached.send_safe_values(loaded, None);
            reached
        }
    }
}

/// Latches a rig that has no owner, and makes it safe from here. Gives the owner if it has one after all.
pub(super) fn unowned(
    registry: &Registry,
    loaded: (Rig, Problems),
    database: Option<&Path>,
) -> Result<Reached, Box<Owner>> {
    let claimant = Claimant::new(registry.clone(), &loaded.0, false, Holder::Stop, database);
    let mut reached = Reached::of(claimant.rig());
    let claim = match claimant.take() {
        Err(Claimed::InUse {
            owner: Some(owner), ..
        }) => return Err(owner),
        claim => claim.map_err(|error| error.to_string()),
    };
    if let Ok(claim) = &claim {
        claim.set_lockout(LockoutKind::Latch, EMERGENCY_STOP);
    }
    reached.send_safe_values(Ok(loaded), claim.as_ref().ok());
    if let Err(cause) =
        claim.and_then(|claim| claim.store_lockouts().map_err(|error| error.to_string()))
    {
        reached.doubts.push(format!(
            "The rig is not latched, and a flowloop may still be running it: {cause}."
        ));
    }
    Ok(reached)
}

/// A rig whose last owner and its guard are both gone, as after a power cut.
pub(super) fn left_running(registry: &Registry, rig: &RigUse) -> Reached {
    let remark = Some("Its last flowloop did not leave it confirmed safe.".to_owned());
    match Rig::load_outputs(rig.file.as_ref()) {
        Ok(loaded) => match unowned(registry, loaded, rig.database.as_deref().map(Path::new)) {
            Ok(reached) => Reached { remark, ..reached },
            Err(owner) => {
                through_late_owner(registry, &owner).unwrap_or_else(|| Reached::under(&owner))
            }
        },
        Err(problems) => Reached {
            remark,
            doubts: vec![problems.to_string()],
            ..Reached::of(rig)
        },
    }
}

/// For an owner that has come since the registry was first read.
pub(super) fn through_late_owner(registry: &Registry, late: &Owner) -> Option<Reached> {
    let owner = registry
        .owners()
        .into_iter()
        .find(|owner| owner.process == late.process)?;
    Some(through_owner(
        registry,
        &owner,
        &owner.ask_to_stop(EMERGENCY_STOP),
    ))
}

/// A daemon that is not in the registry, such as one in a container.
pub(super) fn unlisted_daemon(database: &Path) -> Option<Reached> {
    /// Its rig is not known here, and neither is the time that its valves need.
    const LONGEST: Duration = Duration::from_secs(150);
    let client = Client::with_patience(database, 3 * PATIENCE).ok()?;
    let since = Instant::now();
    let mut status = client.call_for::<Snapshot>("stop", Some(json!({})));
    while status
        .as_ref()
        .is_ok_and(|(status, _)| status.safe.is_none())
        && since.elapsed() < LONGEST
    {
        sleep(10 * LOOK);
        status = client.call_for("status", None);
    }
    let file = client.address.rig.clone();
    let mut reached = Reached {
        name: file.clone(),
        file,
        owner: Some((Holder::Daemon, client.address.process)),
        ..Reached::of(&RigUse::default())
    };
    match status {
        Ok((
            Snapshot {
                rig,
                simulated,
                safe,
                not_read_back,
                manual,
                fault,
                ..
            },
            _,
        )) => {
            let doubt = Unconfirmed {
                output: "the rig".to_owned(),
                cause: fault.unwrap_or("it gave no outcome".into()),
            };
            let unconfirmed = if safe == Some(true) {
                Vec::new()
            } else {
                vec![doubt]
            };
            reached = Reached {
                name: rig,
                simulated,
                outputs: Some(SafeState {
                    unconfirmed,
                    not_read_back,
                    by_hand: manual,
                }),
                ..reached
            };
        }
        Err(error) => reached.doubts.push(format!("{error}.")),
    }
    Some(reached)
}
