//! What shows only when the steps are followed in order and in time.

use std::collections::HashSet;

use chrono::{DateTime, TimeDelta, Utc};
use labfile::{Problem, Problems};
use rig::{Per, SetpointId, Target};

use crate::{Action, Plan, Wanted};

/// More than a limit on the starts in an hour looks back on.
const KEPT_SWITCHINGS: usize = 10_000;

/// Gives the mistakes and the warnings.
pub(crate) fn check(plan: &Plan) -> (Problems, Problems) {
    let mut mistakes = Problems::default();
    let mut warnings = Problems::default();
    let rig = &*plan.rig;
    let mut values = Per::new(rig, |setpoint: SetpointId| rig[setpoint].rest(rig));
    let mut time = 0.0;
    let mut switchings = Per::<SetpointId, Vec<_>>::defaults(rig);
    let mut may_flow = Per::<SetpointId, bool>::defaults(rig);
    // A step may come millions of times, and is told of once.
    let mut told = HashSet::new();
    for step in plan.all_steps() {
        let mut is_new = |setpoint: SetpointId, why: &'static str| {
            told.insert((step.place.position(), setpoint, why))
        };
        time += step.duration().least;
        match &step.action {
            Action::Set(_) | Action::Ramp { .. } | Action::Switch(_) => {
                let targets = step.action.targets();
                for &(setpoint, value) in &targets {
                    let output = &rig[rig[setpoint].output];
                    let on = value.value() != 0.0;
                    if let Some((until, why)) = output.duty.delay(&switchings[setpoint], on, time) {
                        if is_new(setpoint, why) {
                            let message =
                                format!("{} may hold up this step, for its {why}", output.name);
                            let help = "the step waits; switch it less often, as in [[setup]], to save the time";
                            warnings.push(step.place.problem(message).help(help));
                        }
                        time = until;
                    }
                    // A tare must be safe whichever way a branch goes.
                    may_flow[setpoint] =
                        value != Target::Off || (step.is_conditional && may_flow[setpoint]);
                    if (std::mem::replace(&mut values[setpoint], value).value() != 0.0) != on {
                        switchings[setpoint].push((time, on));
                        if switchings[setpoint].len() > 2 * KEPT_SWITCHINGS {
                            switchings[setpoint].drain(..KEPT_SWITCHINGS);
                        }
                    }
                }
                for (setpoint, _) in targets.iter().filter(|(_, value)| value.value() != 0.0) {
                    if let Some(needed) = rig[*setpoint]
                        .needs
                        .filter(|needed| values[*needed].value() == 0.0)
                        && is_new(*setpoint, "needs")
                    {
                        let name = &rig[*setpoint].name;
                        let needed = &rig[needed].name;
                        warnings.push(
                            step.place
                                .problem(format!("{name} is set while {needed} is off"))
                                .help(format!("set {needed} first")),
                        );
                    }
                }
            }
            Action::Tare { .. } => {
                let is_flowing = |id: &SetpointId| {
                    rig[*id].channel().is_some()
                        && if step.is_conditional {
                            values[*id] != Target::Off
                        } else {
                            may_flow[*id]
                        }
                };
                if let Some(id) = rig.ids().find(is_flowing)
                    && is_new(id, "tare")
                {
                    let problem = step.place.problem(format!(
                        "a tare while {} is on would take a real reading for zero",
                        rig[id].name
                    ));
                    mistakes.push(
                        problem.help(
                            "tare in a [[setup]] step, or set the flows to zero and wait first",
                        ),
                    );
                }
            }
            _ => {}
        }
    }
    (mistakes, warnings)
}

/// A warning for each certificate that has expired, or may before the campaign ends.
pub(crate) fn expiring(plan: &Plan, now: DateTime<Utc>) -> impl Iterator<Item = Problem> {
    let end = TimeDelta::try_seconds(plan.estimate().longest_s as i64)
        .and_then(|time| now.checked_add_signed(time))
        .unwrap_or(DateTime::<Utc>::MAX_UTC);
    plan.rig.sensors.iter().flatten().filter_map(move |sensor| {
        let certificate = sensor
            .certificate
            .as_ref()
            .filter(|certificate| certificate.expires.0 < end.date_naive())?;
        let (day, place) = &certificate.expires;
        let when = if *day < now.date_naive() {
            format!("expired on {day}")
        } else {
            format!("expires on {day}, which may be during this campaign")
        };
        Some(
            place
                .problem(format!("the certificate of {} {when}", certificate.serial))
                .help("calibrate it again with `flowloop calibrate guide`"),
        )
    })
}

/// A warning for each tare of a pressure that is not zero in a full pipe at rest.
pub(crate) fn tares_under_liquid(plan: &Plan) -> impl Iterator<Item = Problem> {
    let layout = &plan.rig.layout;
    let mut seen = HashSet::new();
    plan.all_steps().filter_map(move |step| {
        let Action::Tare { channels, .. } = &step.action else { return None };
        let channel =
            channels.iter().map(|id| &plan.rig[*id]).find(|channel| layout.static_height(channel).abs() > 0.005)?;
        let message = format!(
            "{} reads the weight of {:.2} m of liquid when the pipe is full, and a tare would take that off",
            channel.name,
            layout.static_height(channel).abs()
        );
        seen.insert(&channel.name).then(|| step.place.problem(message).help("tare it only while the pipe is drained"))
    })
}

/// A warning if only a person knows the pipe's slope, and the plan records without asking.
pub(crate) fn slope_not_asked(plan: &Plan) -> Option<Problem> {
    let angle = plan.rig.layout.inclinometer(|_| true).ok()??;
    let id = plan
        .rig
        .layout
        .channel(&angle.name)
        .filter(|_| angle.is_typed() || angle.manual_output().is_some())?;
    let asks = |step: &crate::Step| matches!(step.action, Action::Ask { wanted: Wanted::Value(own) | Wanted::Setting(own, _), .. } if own == id);
    let record = plan
        .all_steps()
        .find(|step| matches!(step.action, Action::Record { .. }))?;
    let problem = record.place.problem(format!(
        "the plan never gives {}, so its runs may not know the pipe's slope",
        angle.name
    ));
    (!plan.all_steps().any(asks)).then(|| {
        problem.help(format!(
            "{} {} in a [[setup]] step",
            if angle.is_typed() { "ask for" } else { "set" },
            angle.name
        ))
    })
}

/// A warning for each manual output that the plan leaves away from its safe value, where flowloop cannot put it back.
pub(crate) fn left_by_hand(plan: &Plan) -> impl Iterator<Item = Problem> {
    let mut last = std::collections::BTreeMap::new();
    for step in plan.all_steps() {
        if let Action::Ask {
            wanted: Wanted::Setting(channel, value),
            ..
        } = step.action
        {
            last.insert(channel, (value, step));
        }
    }
    last.into_iter().filter_map(|(channel, (value, step))| {
        let output = plan.rig[channel]
            .manual_output()
            .filter(|output| output.safe != value)?;
        let problem = step.place.problem(format!(
            "the plan ends with {} at {}",
            output.name,
            output.scale.show(value)
        ));
        Some(problem.help(format!(
            "set {} in a [[teardown]] step",
            output.setting(output.safe)
        )))
    })
}
