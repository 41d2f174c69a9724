//! The folder of plans that the page offers, and saves to.

use std::path::{Path, PathBuf};

use experiments::worker::Cancel;
use experiments::{Daemon, PlanText, Refusal};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::replies::{Question, plan_text};

pub struct PlanFolder {
    pub folder: PathBuf,
    pub rig: PathBuf,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Saved {
    file: String,
    plan: String,
    #[serde(default)]
    replace: bool,
}

impl PlanFolder {
    /// How a plan in the folder names the rig.
    fn rig_from_folder(&self) -> String {
        let folder = labfile::full_path(&self.folder);
        let beside = || Some(Path::new("..").join(self.rig.strip_prefix(folder.parent()?).ok()?));
        let path = self
            .rig
            .strip_prefix(&folder)
            .ok()
            .map(Path::to_owned)
            .or_else(beside);
        path.unwrap_or(self.rig.clone()).display().to_string()
    }

    /// Asks for the plans in it.
    pub(crate) fn question(&self, may_edit: bool) -> Question {
        Question::Plans {
            folder: self.folder.clone().into(),
            rig: self.rig_from_folder(),
            may_edit,
        }
    }

    /// Only a plan with no mistakes is saved, and it replaces nothing but a plan.
    pub fn save(
        &self,
        daemon: &Daemon,
        Saved {
            file,
            plan,
            replace,
        }: Saved,
        cancel: &Cancel,
    ) -> Result<Value, Refusal> {
        let stem = file.trim().strip_suffix(".toml").unwrap_or(file.trim());
        let is_plain = |c: char| c.is_alphanumeric() || " -_.+".contains(c);
        if !(1..=100).contains(&stem.len()) || stem.starts_with('.') || !stem.chars().all(is_plain)
        {
            return Err(Refusal::BadInput(
                "name the file with letters, digits, spaces, - and _, and no folder".to_owned(),
            ));
        }
        let file = format!("{stem}.toml");
        PlanText::new(&daemon.coming_rig(), &file, &plan).check(cancel)?;
        let path = self.folder.join(&file);
        match (path.symlink_metadata().is_ok(), plan_text(&path), replace) {
            (true, None, _) => {
                return Err(Refusal::BadInput(format!(
                    "{file} exists and is not a plan; choose another name"
                )));
            }
            (true, Some(_), false) => return Err(Refusal::NotNow("a plan with that name exists")),
            _ => {}
        }
        let written = std::fs::create_dir_all(&self.folder)
            .and_then(|()| labfile::replace_file(&path, &plan));
        written.map_err(|error| store::StoreError::Io(path, error))?;
        Ok(json!({ "file": file }))
    }
}
