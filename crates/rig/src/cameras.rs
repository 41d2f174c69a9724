//! `[cameras.*]`: commands that take a picture for a plan's `picture` step.

use std::path::PathBuf;

use labfile::{Document, Item};
use physics::Dimension;

use crate::keys;

/// Stands for the picture's file in a command.
const FILE: &str = "{file}";

#[derive(Debug, Clone)]
pub struct Camera {
    pub name: String,
    command: Vec<String>,
    /// The rig file's, in which the command runs.
    pub folder: PathBuf,
    /// What its files' names end in, after the dot.
    pub extension: String,
    /// In seconds.
    pub timeout: f64,
}

impl Camera {
    pub(crate) fn read(item: Item<'_>, document: &Document) -> Option<Self> {
        use keys::camera::*;
        let mut table = item.table()?;
        let [command, extension, timeout] =
            [COMMAND, EXTENSION, TIMEOUT].map(|key| table.read(key));
        let timeout = timeout.map_or(Some(30.0), |item| {
            item.within(Dimension::TIME, 1.0..=3600.0)
        });
        let extension = extension.map_or(Some("jpg"), |item| {
            let text = item.text()?.trim_start_matches('.');
            let is_plain = (1..=8).contains(&text.len())
                && text.chars().all(|letter| letter.is_ascii_alphanumeric());
            if is_plain {
                Some(text)
            } else {
                item.refuse("this is no ending of a file's name", "write it as \"png\"")
            }
        });
        let words: Vec<String> = command?
            .list()?
            .iter()
            .map(|word| Some(word.text()?.to_owned()))
            .collect::<Option<_>>()?;
        if !words.iter().skip(1).any(|word| word.contains(FILE)) {
            return command?.refuse(
                "this command is not told where to put the picture",
                format!("write {FILE} for that file, as in [\"fswebcam\", \"{FILE}\"]"),
            );
        }
        Some(Self {
            name: item.key().to_owned(),
            command: words,
            folder: labfile::full_path(&document.source().path)
                .parent()?
                .to_owned(),
            extension: extension?.to_owned(),
            timeout: timeout?,
        })
    }

    /// The program and its arguments, for a picture in this file.
    pub fn command(&self, file: &str) -> Vec<String> {
        self.command
            .iter()
            .map(|word| word.replace(FILE, file))
            .collect()
    }
}
