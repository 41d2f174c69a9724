//! `check`: finding the mistakes in a plan or a rig before anything moves.

use std::path::Path;

use experiments::space_warning;
use labfile::{Document, Problem};
use plan::Plan;
use report::view::{Shown, columns, duration, plural};
use rig::Rig;
use serde_json::{Value, json};
use server::problem_json;

use crate::cli::PlanFile;
use crate::failure::Failure;
use crate::output::{Output, warn};

/// Reads a plan and prints its warnings.
pub(super) fn load(file: &PlanFile) -> Result<Plan, Failure> {
    let plan = Plan::load(&file.plan, file.rig.as_deref())?;
    for warning in plan.warnings.iter() {
        warn(format!("{warning}\n"));
    }
    Ok(plan)
}

pub(crate) fn check(file: &PlanFile, database: &Path, output: Output) -> Result<(), Failure> {
    let plan = match load(file) {
        Err(_) if file.rig.is_none() && is_a_rig(&file.plan) => {
            return check_rig(&Rig::load(&file.plan)?, output);
        }
        plan => plan?,
    };
    let estimate = plan.estimate();
    let no_room =
        space_warning(database, estimate.bytes).map(|text| Problem::in_file(&file.plan, text));
    let no_reference = evaluation::unfit_reference(&plan, database, None)
        .map(|text| Problem::in_file(&file.plan, text));
    let warnings: Vec<Problem> = no_room.into_iter().chain(no_reference).collect();
    for warning in &warnings {
        warn(format!("{warning}\n"));
    }
    let mut points: Vec<Value> = (1..)
        .zip(plan.planned())
        .map(|(point, (parameters, _))| json!({ "point": point, "parameters": parameters }))
        .collect();
    let gas = plan::gas_flows(&plan);
    points
        .iter_mut()
        .zip(&gas)
        .for_each(|(point, flow)| point["gas_mass_flow_kg_per_s"] = json!(flow));
    let unguarded: Vec<&str> = plan.rig.unguarded_outputs().collect();
    let document = json!({
        "name": plan.name,
        "rig": plan.rig.layout.name,
        "points": points,
        "shortest_s": estimate.shortest_s,
        "longest_s": estimate.longest_s,
        "disk_bytes": estimate.bytes.round(),
        "unguarded_outputs": unguarded,
        "leak_watch": leak_watch(&plan.rig),
        "warnings": plan.warnings.iter().chain(&warnings).map(problem_json).collect::<Vec<_>>(),
    });
    output.result(&document, || {
        let unit = Shown::of("kg/s", &plan.rig.layout.units);
        let of_gas = |point: usize| {
            gas.get(point - 1)
                .map_or(String::new(), |flow| unit.figures(*flow, 4))
        };
        let rows = (1..)
            .zip(plan.planned())
            .map(|(point, (_, label))| vec![format!("{point}"), label.to_owned(), of_gas(point)]);
        let longest = match estimate.longest_s > estimate.shortest_s {
            true => format!(
                ", or up to {} if every wait takes its longest",
                duration(estimate.longest_s)
            ),
            false => String::new(),
        };
        let unguarded = without_watchdog(&unguarded) + &without_leak_watch(&plan.rig);
        format!(
            "{}\n{unguarded}\"{}\" on \"{}\" has no mistakes: {}, {}{longest}, about {:.0} MB.",
            columns(&["point", "parameters", &unit.heading("gas")], rows),
            plan.name,
            plan.rig.layout.name,
            plural(points.len(), "run"),
            duration(estimate.shortest_s),
            (estimate.bytes / 1e6).ceil(),
        )
    })
}

/// A pipe cannot be read a second time.
fn is_a_rig(path: &Path) -> bool {
    path.is_file()
        && Document::load(path).is_ok_and(|document| {
            let root = document.root();
            ["pipe", "devices", "channels"]
                .iter()
                .any(|key| root.has(key))
                && !root.has("step")
        })
}

fn check_rig(rig: &Rig, output: Output) -> Result<(), Failure> {
    let unguarded: Vec<&str> = rig.unguarded_outputs().collect();
    for warning in &rig.warnings() {
        warn(format!("{warning}\n"));
    }
    let warnings: Vec<Value> = rig.warnings().iter().map(problem_json).collect();
    output.result(
        &json!({ "rig": rig.layout.name, "unguarded_outputs": unguarded, "leak_watch": leak_watch(rig), "warnings": warnings }),
        || {
            format!(
                "{}The rig \"{}\" has no mistakes: {}, {} and {}.",
                without_watchdog(&unguarded) + &without_leak_watch(rig),
                rig.layout.name,
                plural(rig.layout.channels.len(), "channel"),
                plural(rig.outputs.len(), "output"),
                plural(rig.interlocks.len(), "interlock"),
            )
        },
    )
}

fn leak_watch(rig: &Rig) -> Value {
    let lack = rig.leak_sensors().err();
    json!({ "possible": lack.is_none(), "reason": lack.map(|lack| format!("it needs {lack}")) })
}

fn without_leak_watch(rig: &Rig) -> String {
    rig.leak_sensors().err().map_or(String::new(), |lack| {
        format!(
            "This rig's sensors cannot show a leak while it runs. The leak watch needs {lack}.\n"
        )
    })
}

fn without_watchdog(outputs: &[&str]) -> String {
    match outputs.join(", ") {
        names if names.is_empty() => names,
        names => {
            format!(
                "These outputs have no watchdog, and would keep their values if the computer failed: {names}.\n"
            )
        }
    }
}

/// For a command that uses the real instruments, and has no plan to bring these warnings.
pub(super) fn warn_of_rig(rig: &Rig) {
    rig.example_certificates()
        .filter(|_| rig.served_seed.is_none())
        .into_iter()
        .for_each(warn);
    for warning in &rig.warnings() {
        warn(format!("{warning}\n"));
    }
}
