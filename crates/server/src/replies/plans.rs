//! The plans in the folder that the page offers, and the check of one.

use std::path::{Path, PathBuf};

use experiments::{PlanText, space_warning};
use labfile::Problems;
use labfile::secrets::{FileKind, without_secrets};
use serde::Serialize;
use ts_rs::TS;

const MOST_PLANS: usize = 200;

#[derive(Serialize, TS)]
pub(crate) struct PlanFile {
    file: String,
    plan: String,
}

#[derive(Serialize, TS)]
pub(crate) struct PlanList {
    folder: String,
    rig: String,
    plans: Vec<PlanFile>,
}

/// A plan that has no mistakes.
#[derive(Serialize, TS)]
pub(crate) struct Checked {
    name: String,
    /// Each run's parameters.
    points: Vec<String>,
    shortest_s: f64,
    longest_s: f64,
    disk_bytes: f64,
    warnings: Vec<String>,
}

pub(super) fn check(text: &PlanText, database: &Path) -> Result<Checked, Problems> {
    let plan = text.read()?;
    let estimate = plan.estimate();
    let no_room = space_warning(database, estimate.bytes);
    Ok(Checked {
        points: plan.planned().map(|(_, label)| label.to_owned()).collect(),
        shortest_s: estimate.shortest_s,
        longest_s: estimate.longest_s,
        disk_bytes: estimate.bytes.round(),
        warnings: plan
            .warnings
            .iter()
            .map(ToString::to_string)
            .chain(no_room)
            .collect(),
        name: plan.name,
    })
}

/// A rig file kept among the plans may hold a secret, and has no steps.
pub(crate) fn plan_text(path: &Path) -> Option<String> {
    let is_step = |line: &str| {
        line.trim_start_matches(['[', ' ', '\t'])
            .starts_with("step")
    };
    labfile::read_text(path, 1)
        .ok()
        .filter(|text| text.lines().any(is_step))
}

/// The `.toml` files in it, with their text. `rig` is how they name the daemon's rig. Only a person who may edit them
/// gets them whole, since a comment may hold a password.
pub(super) fn list(folder: &Path, rig: &str, may_edit: bool) -> PlanList {
    let entries = std::fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path());
    let mut paths: Vec<_> = entries
        .filter(|path| {
            path.is_file()
                && path
                    .extension()
                    .is_some_and(|end| end.eq_ignore_ascii_case("toml"))
        })
        .collect();
    paths.sort();
    let plan = |path: &PathBuf| {
        let text = plan_text(path)?;
        let text = if may_edit {
            text
        } else {
            without_secrets(&text, FileKind::Other).text
        };
        Some(PlanFile {
            file: path.file_name()?.to_string_lossy().into_owned(),
            plan: text,
        })
    };
    let plans = paths.iter().filter_map(plan).take(MOST_PLANS).collect();
    PlanList {
        folder: folder.display().to_string(),
        rig: rig.to_owned(),
        plans,
    }
}
