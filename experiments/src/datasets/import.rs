//! Files, folders and bundles as runs in the database: all of them, or none.

use std::path::{Path, PathBuf};

use daq::Rig;
use store::{DataFile, Document, Intake, ReadOptions, is_bundle, sources};

use crate::{AnalyseError, Recording};

#[derive(Debug)]
#[non_exhaustive]
pub struct Imported {
    pub runs: Vec<i64>,
    /// The warnings that belong to no run.
    pub notes: Vec<String>,
}

pub fn import(
    database: &Path,
    paths: &[PathBuf],
    options: &ReadOptions,
    rig: Option<&Rig>,
) -> Result<Imported, AnalyseError> {
    let (mut found, mut notes) = (Vec::new(), Vec::new());
    for path in paths {
        let (data, others) = sources(path)?;
        found.extend(data);
        notes.extend(
            others.iter().map(|other| format!("{}: passed over, since its name is not a data file's", other.display())),
        );
    }
    let document = rig.map(|rig| Document {
        role: "rig".into(),
        path: rig.source.path.display().to_string(),
        text: rig.source.text.clone(),
    });
    let mut intake = Intake::begin(database)?;
    for path in found {
        let note = if is_bundle(&path) {
            notes.extend(
                rig.map(|_| format!("{}: a bundle keeps its own rig, and --rig is not applied to it", path.display())),
            );
            intake.bundle(&path)?
        } else {
            let mut file = DataFile::read(&path, options)?;
            rig.map_or(Ok(()), |rig| Recording::fit(&mut file, &path, &rig.layout))?;
            intake.file(file, document.clone())?
        };
        notes.extend(note.map(|note| format!("{}: {note}", path.display())));
    }
    Ok(Imported { runs: intake.commit()?, notes })
}
