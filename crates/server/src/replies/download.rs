//! An export as one zip file, and a file from a run's notebook.

use std::fs::File;
use std::io::{self, Seek};
use std::path::{Path, PathBuf};

use axum::http::StatusCode;
use datasets::{Export, Format};
use experiments::worker::Context;
use store::Database;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::choice::Choice;
use super::{Content, Head};
use crate::error::ReplyError;

pub(super) fn export(
    choice: &Choice,
    database: &Database,
    context: &mut Context<'_>,
) -> Result<Head, ReplyError> {
    let name = choice.format.as_deref().unwrap_or_default();
    let export = Export {
        format: name.parse().map_err(|_| {
            ReplyError::Usage(format!("give a format: {}", Format::names().join(", ")))
        })?,
        stop: context.cancel.flag(),
        ..Export::default()
    };
    let runs = choice.runs(database)?;
    let no_room = |error| ReplyError::Io(std::env::temp_dir(), error);
    let scratch = context
        .scratch
        .ok_or_else(|| no_room(io::ErrorKind::NotFound.into()))?;
    let simulated = if database.run_without_results(runs[0])?.simulated {
        "-simulated"
    } else {
        ""
    };
    let stem = format!(
        "{}{simulated}-{name}",
        choice
            .campaign
            .map_or(format!("run-{}", runs[0]), |campaign| format!(
                "campaign-{campaign}"
            ))
    );
    let exported = export.write(database, &runs, &scratch.join(&stem))?;
    if exported.files.is_empty() {
        return Err(ReplyError::Usage(
            "there is nothing to export in this format".to_owned(),
        ));
    }
    let file = zipped(scratch, &exported.files, &exported.notes).map_err(no_room)?;
    // A download may take long, and needs only the zip file.
    drop(std::fs::remove_dir_all(scratch));
    let length = file.metadata().map_err(no_room)?.len();
    context.attach(file);
    Ok(Head {
        status: StatusCode::OK.as_u16(),
        content: Content::Zip {
            name: format!("{stem}.zip"),
        },
        length,
    })
}

pub(super) fn file(
    database: &Database,
    run: i64,
    entry: i64,
    context: &mut Context<'_>,
) -> Result<Head, ReplyError> {
    let found = database.run_without_results(run)?;
    let found = found
        .files()
        .find(|own| own.id == entry)
        .ok_or_else(|| ReplyError::Usage(format!("run {run} has no such file")))?;
    let no_room = |error| ReplyError::Io(std::env::temp_dir(), error);
    let mut file = tempfile::tempfile().map_err(no_room)?;
    database.write_attachment(entry, &mut file)?;
    let length = file
        .stream_position()
        .and_then(|length| file.rewind().map(|()| length))
        .map_err(no_room)?;
    context.attach(file);
    Ok(Head {
        status: StatusCode::OK.as_u16(),
        content: Content::File {
            media: found.media_type().map(str::to_owned),
        },
        length,
    })
}

/// In a file with no name, which is gone once it is closed.
fn zipped(root: &Path, files: &[PathBuf], notes: &[String]) -> io::Result<File> {
    let mut zip = ZipWriter::new(tempfile::tempfile()?);
    let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
    for path in files {
        let mut file = File::open(path)?;
        zip.start_file_from_path(
            path.strip_prefix(root).unwrap_or(path),
            options.large_file(file.metadata()?.len() >= u64::from(u32::MAX)),
        )?;
        io::copy(&mut file, &mut zip)?;
    }
    if !notes.is_empty() {
        zip.start_file("warnings.txt", options)?;
        io::copy(&mut (notes.join("\n") + "\n").as_bytes(), &mut zip)?;
    }
    let mut file = zip.finish()?;
    file.rewind().map(|()| file)
}
