//! `init` and `check`: getting a plan ready.

use std::fs;
use std::path::{Path, PathBuf};

use experiments::{EXAMPLES, Plan};
use labfile::{Problem, Problems};
use serde_json::{Value, json};

use crate::cli::PlanFile;
use crate::failure::{Failure, problem_json};
use crate::output::{Output, say};
use crate::view::{columns, duration, plural};

pub(crate) fn init(folder: &Path, output: Output) -> Result<(), Failure> {
    let files: Vec<(PathBuf, &str)> = EXAMPLES.iter().map(|(path, text)| (folder.join(path), *text)).collect();
    // All are looked at first, so that a refusal leaves the folder as it was.
    if let Some((path, _)) =
        files.iter().find(|(path, text)| path.exists() && fs::read(path).ok().as_deref() != Some(text.as_bytes()))
    {
        return Err(Problems::from(
            Problem::in_file(path, "it exists and differs from the example").help("choose another folder"),
        )
        .into());
    }
    for (path, text) in &files {
        let written = fs::create_dir_all(path.parent().unwrap_or(folder)).and_then(|()| fs::write(path, text));
        written.map_err(|error| Failure::Io(path.clone(), error))?;
    }
    let paths: Vec<String> = files.iter().map(|(path, _)| path.display().to_string()).collect();
    let demo = folder.join("plans").join("demo.toml");
    output.result(&json!({ "files": paths }), || {
        format!("{}\n\nTry:  flowloop run {} --sim", paths.join("\n"), demo.display())
    })
}

/// Reads a plan and prints its warnings.
pub(super) fn load(file: &PlanFile) -> Result<Plan, Failure> {
    let plan = Plan::load(&file.plan, file.rig.as_deref())?;
    plan.warnings.iter().for_each(|warning| say(format!("warning: {warning}\n")));
    Ok(plan)
}

pub(crate) fn check(file: &PlanFile, output: Output) -> Result<(), Failure> {
    let plan = load(file)?;
    let estimate = plan.estimate();
    let points: Vec<Value> = (1..)
        .zip(plan.planned())
        .map(|(point, (parameters, _))| json!({ "point": point, "parameters": parameters }))
        .collect();
    let unguarded: Vec<&str> = plan.rig.unguarded_outputs().collect();
    let document = json!({
        "name": plan.name,
        "rig": plan.rig.layout.name,
        "points": points,
        "shortest_s": estimate.shortest_s,
        "longest_s": estimate.longest_s,
        "disk_bytes": estimate.bytes.round(),
        "unguarded_outputs": unguarded,
        "warnings": plan.warnings.iter().map(problem_json).collect::<Vec<_>>(),
    });
    output.result(&document, || {
        let rows = (1..).zip(plan.planned()).map(|(point, (_, label))| vec![format!("{point}"), label.to_owned()]);
        let longest = match estimate.longest_s > estimate.shortest_s {
            true => format!(", or up to {} if settling is slow", duration(estimate.longest_s)),
            false => String::new(),
        };
        let unguarded = match unguarded.join(", ") {
            names if names.is_empty() => names,
            names => format!("If the computer died, these would stay as they were, having no watchdog: {names}.\n"),
        };
        format!(
            "{}\n{unguarded}\"{}\" on \"{}\" has no mistakes: {}, {}{longest}, about {:.0} MB.",
            columns(&["point", "parameters"], rows),
            plan.name,
            plan.rig.layout.name,
            plural(points.len(), "run"),
            duration(estimate.shortest_s),
            (estimate.bytes / 1e6).ceil(),
        )
    })
}
