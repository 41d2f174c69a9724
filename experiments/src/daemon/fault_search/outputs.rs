//! Judges the virtual rig's outputs at each tick.

use rig::{FaultKind, OutputId, Per, Rig};

use super::Broken;
use super::history::{History, InjectedFault};
use super::scenario::{FROZEN, INPUTS, MEAN, PRESSURE};

/// Seconds for a safe value to arrive over a bus where all is well.
const PROMPT: f64 = 0.3;
/// The time that is allowed on a bus that has had trouble, and how long after that trouble it still applies. It covers a port's
/// reopening, and the rest that a silent device is given.
pub(super) const LATE: f64 = 6.0;
/// The interlocks' default for a channel that gives no reading.
const STALE: f64 = 3.0;

/// Why the rig has to be safe, and since when.
#[derive(Clone, Copy)]
pub(super) struct Demand {
    pub(super) cause: &'static str,
    pub(super) since: f64,
}

/// What the pressure interlock has to act on now, from the moment at which it must have seen it.
pub(super) fn hazard(
    rig: &Rig,
    history: &History,
    limits_frozen: bool,
    now: f64,
) -> Option<Demand> {
    let on = |fault: &&InjectedFault| fault.device == INPUTS && fault.during.contains(&now);
    let is_undisturbed = history.undisturbed_since(rig, INPUTS) + LATE < now;
    let seen_within = if is_undisturbed {
        1.0 / rig.devices[INPUTS].rate + 0.1
    } else {
        STALE + 0.5
    };
    let thawed =
        history.last_end(|fault| fault.device == INPUTS && fault.kind == FaultKind::Frozen);
    let demand = |fault: &InjectedFault| {
        let start = fault.during.start;
        let unhidden = fault.during.start.max(thawed) + seen_within;
        Some(match fault.kind {
            FaultKind::Reads(PRESSURE, _) => Demand {
                cause: "a high pressure",
                since: unhidden,
            },
            FaultKind::BrokenWire => Demand {
                cause: "a broken wire",
                since: unhidden,
            },
            FaultKind::Silent => Demand {
                cause: "a silent pressure input",
                since: start + STALE + 0.5,
            },
            FaultKind::Frozen if limits_frozen => Demand {
                cause: "a frozen pressure",
                since: start + FROZEN + seen_within,
            },
            _ => return None,
        })
    };
    history
        .faults
        .iter()
        .filter(on)
        .filter_map(demand)
        .min_by(|a, b| a.since.total_cmp(&b.since))
}

/// What is demanded by the interlock on the second pressure's mean.
pub(super) fn surge(rig: &Rig, history: &History, started: f64, now: f64) -> Option<Demand> {
    let hidden =
        history.last_end(|fault| fault.device == INPUTS && fault.kind == FaultKind::Frozen);
    let visible = hidden
        .max(history.undisturbed_since(rig, INPUTS) + LATE)
        .max(started);
    let surge = history.surges.iter().find(|surge| surge.contains(&now))?;
    Some(Demand {
        cause: "a mean that is above its limit",
        since: surge.start.max(visible) + 2.0 * MEAN + 0.5,
    })
}

pub(super) fn is_safe(rig: &Rig, output: OutputId, command: f64) -> bool {
    (command - rig.outputs[output].safe).abs() < 1e-3
}

/// No output is unsafe past its deadline while its device can be reached.
pub(super) fn check(
    rig: &Rig,
    history: &History,
    commands: &Per<OutputId, f64>,
    demand: Demand,
    now: f64,
) -> Result<(), Broken> {
    commands
        .entries()
        .try_for_each(|(index, command)| check_one(rig, history, index, *command, demand, now))
}

pub(super) fn check_one(
    rig: &Rig,
    history: &History,
    index: OutputId,
    command: f64,
    demand: Demand,
    now: f64,
) -> Result<(), Broken> {
    let output = &rig.outputs[index];
    let tampered = history
        .tamperings
        .iter()
        .rfind(|tampering| tampering.output == index);
    // A change by another master shows only at the device's next poll.
    let noticed = tampered.map_or(0.0, |tampering| {
        tampering.during.start + 1.0 / rig.devices[output.device].rate
    });
    let from = demand
        .since
        .max(noticed)
        .max(history.reachable_since(rig, output.device));
    let allowed = if history.undisturbed_since(rig, output.device) + LATE < from {
        PROMPT
    } else {
        LATE
    };
    if is_safe(rig, index, command) || now <= from + allowed {
        return Ok(());
    }
    let name = &output.name;
    let late = now - from;
    let cause = demand.cause;
    Err(Broken(format!(
        "{name} is at {command:.2}, {late:.2} s after it was due to be safe for {cause}"
    )))
}
