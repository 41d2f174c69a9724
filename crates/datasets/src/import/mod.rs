//! Files, folders and bundles as runs in the database: all of them, or none.

mod bundle;
mod results;
mod runs;

use std::path::{Path, PathBuf};

use evaluation::{Evaluators, Recording};
use formats::{DataFile, LongTable, ReadOptions, is_bundle, sources};
use rig::Rig;
use store::{Intake, Preview, StoredFile};

use crate::DatasetError;

#[derive(Debug)]
pub struct Imported {
    pub runs: Vec<i64>,
    /// The warnings that belong to no run.
    pub notes: Vec<String>,
}

/// Turns files and bundles into the entries of an [`Intake`].
pub struct Importer {
    pub intake: Intake,
}

pub fn import(
    database: &Path,
    paths: &[PathBuf],
    options: &ReadOptions,
    rig: Option<&Rig>,
) -> Result<Imported, DatasetError> {
    let mut importer = Importer {
        intake: Intake::begin(database)?,
    };
    let notes = read(&mut importer, paths, options, rig)?;
    Ok(Imported {
        runs: importer.intake.commit()?,
        notes,
    })
}

/// The runs that an import would store, and the warnings that belong to no run.
pub fn preview_import(
    database: &Path,
    paths: &[PathBuf],
    options: &ReadOptions,
    rig: Option<&Rig>,
) -> Result<(Vec<Preview>, Vec<String>), DatasetError> {
    let mut importer = Importer {
        intake: Intake::without_storing(database),
    };
    let notes = read(&mut importer, paths, options, rig)?;
    Ok((importer.intake.preview(), notes))
}

fn read(
    importer: &mut Importer,
    paths: &[PathBuf],
    options: &ReadOptions,
    rig: Option<&Rig>,
) -> Result<Vec<String>, DatasetError> {
    let mut found = Vec::new();
    let mut notes = Vec::new();
    for path in paths {
        let (data, others) = sources(path)?;
        found.extend(data);
        notes.extend(others.iter().map(|other| {
            format!(
                "{}: passed over, because its name does not end like that of a data file",
                other.display()
            )
        }));
    }
    let document = rig.map(|rig| StoredFile {
        role: "rig".into(),
        path: rig.source.path.display().to_string(),
        text: rig.source.text.clone(),
    });
    let has_formulas = rig.is_some_and(|rig| {
        rig.layout
            .channels
            .iter()
            .any(|channel| channel.formula.is_some())
    });
    for path in found {
        let note = if is_bundle(&path) {
            notes.extend(rig.map(|_| {
                format!(
                    "{}: a bundle keeps its own rig, and --rig is not applied to it",
                    path.display()
                )
            }));
            importer.bundle(&path)?
        } else {
            let mut evaluators = Evaluators::new();
            let mut fit = |file: &mut DataFile| {
                rig.map_or(Ok(()), |rig| {
                    Ok(Recording::fit(file, &path, &rig.layout, &mut evaluators)?)
                })
            };
            // A formula takes its channels together, and in the order of time.
            match LongTable::survey(&path, options)?
                .filter(|table| table.is_in_order() || !has_formulas)
            {
                Some(table) => importer.long_table(table, document.clone(), &mut fit)?,
                None => {
                    let mut file = DataFile::read(&path, options)?;
                    fit(&mut file)?;
                    importer.file(file, document.clone())?
                }
            }
        };
        notes.extend(note.map(|note| format!("{}: {note}", path.display())));
    }
    Ok(notes)
}
