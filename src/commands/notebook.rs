//! `note --run`, `tag`, `attach` and `extract`: a stored run's notebook.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use report::view::plural;
use serde_json::json;
use store::{Database, LARGEST_ATTACHMENT, NoteKind};

use super::changes::editor;
use crate::failure::Failure;
use crate::output::Output;

fn tell(database: &Database, run: i64, text: String, output: Output) -> Result<(), Failure> {
    output.result(
        &json!({ "run": run, "notebook": database.run_without_results(run)?.notebook }),
        || text,
    )
}

pub(super) fn note(run: i64, text: &str, database: &Path, output: Output) -> Result<(), Failure> {
    let editor = editor(database)?;
    editor.add_note(run, NoteKind::Note, text)?;
    tell(
        &editor,
        run,
        format!("The note is kept with run {run}."),
        output,
    )
}

pub(super) fn tag(
    run: i64,
    tags: &[String],
    remove: bool,
    database: &Path,
    output: Output,
) -> Result<(), Failure> {
    let editor = editor(database)?;
    for tag in tags {
        if remove {
            editor.remove_entry(run, NoteKind::Tag, tag)?
        } else {
            editor.add_note(run, NoteKind::Tag, tag)?
        }
    }
    let text = match Vec::from_iter(editor.run_without_results(run)?.tags()).join(", ") {
        tags if tags.is_empty() => format!("Run {run} has no tags."),
        tags => format!("Run {run} has these tags: {tags}."),
    };
    tell(&editor, run, text, output)
}

fn open(path: &Path) -> io::Result<File> {
    // Opening a pipe would wait for ever.
    match path.metadata()? {
        found if !found.is_file() => Err(io::Error::other("it is not a file")),
        found if found.len() > LARGEST_ATTACHMENT => {
            Err(io::Error::other("it is larger than 4 GB"))
        }
        _ => File::open(path),
    }
}

pub(super) fn attach(
    run: i64,
    files: &[PathBuf],
    remove: bool,
    database: &Path,
    output: Output,
) -> Result<(), Failure> {
    let editor = editor(database)?;
    let name = |path: &Path| {
        path.file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned()
    };
    if remove {
        files
            .iter()
            .try_for_each(|path| editor.remove_entry(run, NoteKind::File, &name(path)))?;
        return tell(
            &editor,
            run,
            format!("Took {} from run {run}.", plural(files.len(), "file")),
            output,
        );
    }
    let opened = |path: &PathBuf| open(path).map_err(|error| Failure::Io(path.clone(), error));
    // A name that is mistyped must not leave half of the files attached.
    files.iter().try_for_each(|path| opened(path).map(drop))?;
    let mut names = Vec::new();
    for path in files {
        names.push(editor.attach(run, &name(path), &mut opened(path)?)?.text);
    }
    tell(
        &editor,
        run,
        format!("Kept with run {run}: {}.", names.join(", ")),
        output,
    )
}

pub(super) fn extract(
    run: i64,
    folder: &Path,
    database: &Path,
    output: Output,
) -> Result<(), Failure> {
    let database = Database::open(database)?;
    let found = database.run_without_results(run)?;
    // Only a plain name is used, whatever another program has put in the database.
    let path = |entry: &store::NotebookEntry| {
        folder.join(
            Path::new(&entry.text)
                .file_name()
                .unwrap_or("file".as_ref()),
        )
    };
    if let Some(taken) = found.files().map(path).find(|path| path.exists()) {
        return Err(Failure::Usage(format!(
            "{} exists; name another folder",
            taken.display()
        )));
    }
    let mut written = Vec::new();
    for entry in found.files() {
        let path = path(entry);
        let created = std::fs::create_dir_all(folder).and_then(|()| File::create_new(&path));
        let mut file = created.map_err(|error| Failure::Io(path.clone(), error))?;
        database
            .write_attachment(entry.id, &mut file)
            .inspect_err(|_| drop(std::fs::remove_file(&path)))?;
        written.push(path.display().to_string());
    }
    output.result(&json!({ "files": written }), || match written.len() {
        0 => format!("Run {run} has no files."),
        count => format!("Wrote {} in {}.", plural(count, "file"), folder.display()),
    })
}
