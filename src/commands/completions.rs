//! `completions`, `man` and `schema`: help for shells and editors.

use std::path::Path;

use clap::CommandFactory;
use clap_complete::Shell;
use serde_json::json;

use crate::cli::{Cli, FileKind};
use crate::failure::Failure;
use crate::output::Output;

pub(crate) fn completions(shell: Shell, output: Output) -> Result<(), Failure> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "flowloop", &mut script);
    let script = String::from_utf8_lossy(&script);
    output.result(&json!({ "script": script }), || script.to_string())
}

pub(crate) fn man(folder: &Path, output: Output) -> Result<(), Failure> {
    std::fs::create_dir_all(folder)
        .and_then(|()| clap_mangen::generate_to(Cli::command(), folder))
        .map_err(|error| Failure::Io(folder.to_owned(), error))?;
    let page = folder.join("flowloop.1").display().to_string();
    output.result(&json!({ "page": page }), || {
        format!("To read them:  man {page}")
    })
}

pub(crate) fn schema(kind: FileKind, output: Output) -> Result<(), Failure> {
    let schema = match kind {
        FileKind::Rig => rig::Rig::schema(),
        FileKind::Plan => plan::Plan::schema(),
    };
    output.result(&schema, || format!("{schema:#}"))
}
