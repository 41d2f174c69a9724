//! An export as one zip file.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};

use axum::Extension;
use axum::body::Body;
use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use store::{Database, Export, Format};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::gate::{Access, unauthorised};
use super::history::{Asked, Choice, Shared};
use crate::failure::Failure;

/// It takes the token, since it writes to the disk and a bundle holds the rig file.
pub(super) async fn export(State(history): Shared, Extension(access): Extension<Access>, asked: Asked) -> Response {
    if !access.may_act {
        return unauthorised();
    }
    let work = |path: &Path, stop| {
        let (choice, database, mut export) = (Choice::of(asked)?, Database::open(path)?, Export::default());
        let name = choice.format.as_deref().unwrap_or_default();
        let format = Format::named(name)
            .ok_or_else(|| Failure::Usage(format!("give a format: {}", Format::names().join(", "))))?;
        (export.format, export.stop) = (format, stop);
        let (runs, no_room) = (choice.runs(&database)?, |error| Failure::Io(std::env::temp_dir(), error));
        let scratch = tempfile::Builder::new().prefix("flowloop-").tempdir().map_err(no_room)?;
        let simulated = if database.run(runs[0])?.simulated { "-simulated" } else { "" };
        let stem = format!(
            "{}{simulated}-{name}",
            choice.campaign.map_or(format!("run-{}", runs[0]), |campaign| format!("campaign-{campaign}"))
        );
        let exported = experiments::export_unsignalled(export, &database, &runs, &scratch.path().join(&stem))?;
        if exported.files.is_empty() {
            return Err(Failure::Usage("there is nothing to export in this format".to_owned()));
        }
        let file = zipped(scratch.path(), &exported.files, &exported.notes).map_err(no_room)?;
        let headers = [
            (header::CONTENT_TYPE, "application/zip".to_owned()),
            (header::CONTENT_LENGTH, file.metadata().map_err(no_room)?.len().to_string()),
            (header::CONTENT_DISPOSITION, format!("attachment; filename=\"{stem}.zip\"")),
        ];
        Ok((headers, Body::from_stream(futures_util::stream::try_unfold(file, next_piece))).into_response())
    };
    history.read(work).await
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

async fn next_piece(file: File) -> io::Result<Option<(Vec<u8>, File)>> {
    let read = move || {
        let mut piece = Vec::new();
        (&file).take(1 << 20).read_to_end(&mut piece).map(|count| (count > 0).then_some((piece, file)))
    };
    tokio::task::spawn_blocking(read).await?
}
