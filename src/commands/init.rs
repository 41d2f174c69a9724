//! `init`: the examples, to start from.

use std::fs;
use std::path::{Path, PathBuf};

use experiments::EXAMPLES;
use labfile::{Problem, Problems};
use serde_json::json;

use crate::failure::Failure;
use crate::output::Output;

pub(crate) fn init(folder: &Path, output: Output) -> Result<(), Failure> {
    let files: Vec<(PathBuf, &str)> = EXAMPLES
        .iter()
        .map(|(path, text)| (folder.join(path), *text))
        .collect();
    // All are looked at first, so that a refusal leaves the folder as it was.
    if let Some((path, _)) = files.iter().find(|(path, text)| {
        path.exists() && fs::read(path).ok().as_deref() != Some(text.as_bytes())
    }) {
        return Err(Problems::from(
            Problem::in_file(path, "it exists and differs from the example")
                .help("choose another folder"),
        )
        .into());
    }
    files
        .iter()
        .try_for_each(|(path, text)| write(path, text))?;
    let paths: Vec<String> = files
        .iter()
        .map(|(path, _)| path.display().to_string())
        .collect();
    let demo = folder.join("plans").join("demo.toml");
    output.result(&json!({ "files": paths }), || {
        format!(
            "{}\n\nTry:  flowloop run {} --sim",
            paths.join("\n"),
            labfile::as_argument(&demo)
        )
    })
}

pub(super) fn write(path: &Path, text: &str) -> Result<(), Failure> {
    let written = path
        .parent()
        .map_or(Ok(()), fs::create_dir_all)
        .and_then(|()| fs::write(path, text));
    written.map_err(|error| Failure::Io(path.to_owned(), error))
}
