//! The plans in the folder that the page offers.

use std::path::{Path, PathBuf};

use labfile::secrets::{FileKind, without_secrets};
use serde_json::{Value, json};

const MOST_PLANS: usize = 200;

/// A rig file kept among the plans may hold a secret, and has no steps.
pub(crate) fn plan_text(path: &Path) -> Option<String> {
    let is_step = |line: &str| line.trim_start_matches(['[', ' ', '\t']).starts_with("step");
    labfile::read_text(path, 1).ok().filter(|text| text.lines().any(is_step))
}

/// The `.toml` files in it, with their text. `rig` is how they name the daemon's rig. Only a person who may edit them
/// gets them whole, since a comment may hold a password.
pub(super) fn list(folder: &Path, rig: &str, may_edit: bool) -> Value {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    let mut paths: Vec<_> = entries
        .filter(|path| path.is_file() && path.extension().is_some_and(|end| end.eq_ignore_ascii_case("toml")))
        .collect();
    paths.sort();
    let plan = |path: &PathBuf| {
        let text = plan_text(path)?;
        let text = if may_edit { text } else { without_secrets(&text, FileKind::Other).text };
        Some(json!({ "file": path.file_name()?.to_string_lossy(), "plan": text }))
    };
    let plans: Vec<Value> = paths.iter().filter_map(plan).take(MOST_PLANS).collect();
    json!({ "folder": folder.display().to_string(), "rig": rig, "plans": plans })
}
