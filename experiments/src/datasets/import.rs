//! Files, folders and bundles as runs in the database: all of them, or none.

use std::path::{Path, PathBuf};

use daq::Rig;
use store::{DataFile, Document, Intake, LongTable, Preview, ReadOptions, is_bundle, sources};

use crate::evaluation::recording::formulas::Evaluators;
use crate::{AnalyseError, Recording};

#[derive(Debug)]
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
    let mut intake = Intake::begin(database)?;
    let notes = read(&mut intake, paths, options, rig)?;
    Ok(Imported { runs: intake.commit()?, notes })
}

/// The runs that an import would store, and the warnings that belong to no run.
pub fn preview_import(
    database: &Path,
    paths: &[PathBuf],
    options: &ReadOptions,
    rig: Option<&Rig>,
) -> Result<(Vec<Preview>, Vec<String>), AnalyseError> {
    let mut intake = Intake::without_storing(database);
    read(&mut intake, paths, options, rig).map(|notes| (intake.preview(), notes))
}

fn read(
    intake: &mut Intake,
    paths: &[PathBuf],
    options: &ReadOptions,
    rig: Option<&Rig>,
) -> Result<Vec<String>, AnalyseError> {
    let (mut found, mut notes) = (Vec::new(), Vec::new());
    for path in paths {
        let (data, others) = sources(path)?;
        found.extend(data);
        notes.extend(others.iter().map(|other| {
            format!("{}: passed over, because its name does not end like that of a data file", other.display())
        }));
    }
    let document = rig.map(|rig| Document {
        role: "rig".into(),
        path: rig.source.path.display().to_string(),
        text: rig.source.text.clone(),
    });
    let has_formulas = rig.is_some_and(|rig| rig.layout.channels.iter().any(|channel| channel.formula.is_some()));
    for path in found {
        let note = if is_bundle(&path) {
            notes.extend(
                rig.map(|_| format!("{}: a bundle keeps its own rig, and --rig is not applied to it", path.display())),
            );
            intake.bundle(&path)?
        } else {
            let mut evaluators = Evaluators::new();
            let mut fit = |file: &mut DataFile| {
                rig.map_or(Ok(()), |rig| Recording::fit(file, &path, &rig.layout, &mut evaluators))
            };
            // A formula takes its channels together, and in the order of time.
            match LongTable::survey(&path, options)?.filter(|table| table.is_in_order() || !has_formulas) {
                Some(table) => intake.long_table(table, document.clone(), &mut fit)?,
                None => {
                    let mut file = DataFile::read(&path, options)?;
                    fit(&mut file)?;
                    intake.file(file, document.clone())?
                }
            }
        };
        notes.extend(note.map(|note| format!("{}: {note}", path.display())));
    }
    Ok(notes)
}
