//! `[analyses.*]`: the user's own programs, which a plan can ask for by name.

use std::path::{Path, PathBuf};

use labfile::{Document, Item};
use physics::Dimension;
use serde::{Deserialize, Serialize};

use crate::keys;

/// Results are known by these names already.
const TAKEN: [&str; 9] = [
    "slugs", "stats", "spectrum", "leak", "campaign", "search", "flow", "tag", "own",
];

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct OwnAnalysis {
    pub name: String,
    /// A full path. The command runs in its folder.
    pub rig_file: PathBuf,
    pub command: Vec<String>,
    /// In seconds.
    pub timeout: f64,
}

impl OwnAnalysis {
    pub(crate) fn read(item: Item<'_>, document: &Document) -> Option<Self> {
        use keys::analysis::*;
        let name = item.key();
        let mut table = item.table()?;
        let [command, timeout] = [COMMAND, TIMEOUT].map(|key| table.read(key));
        let timeout = timeout.map_or(Some(60.0), |item| {
            item.within(Dimension::TIME, 0.1..=3600.0)
        });
        let words: Vec<String> = command?
            .list()?
            .iter()
            .map(|word| Some(word.exact_text()?.to_owned()))
            .collect::<Option<_>>()?;
        if words.is_empty() {
            return command?.refuse(
                "this names no program",
                "write it as [\"python3\", \"mine.py\"]",
            );
        }
        // A run's second result of a kind gets _2 after its name.
        let stem = name.trim_end_matches(|letter: char| letter.is_ascii_digit());
        if !Self::is_plain_name(name) || stem.ends_with('_') || TAKEN.contains(&stem) {
            return item.refuse_key(
                format!("an analysis cannot be called \"{name}\""),
                format!("choose a word that does not end in _ and a number, and that is not one of these, with or without a number: {}", TAKEN.join(", ")),
            );
        }
        Some(Self {
            name: name.to_owned(),
            rig_file: labfile::full_path(&document.source().path),
            command: words,
            timeout: timeout?,
        })
    }

    /// Whether a formula can use it as a name.
    pub fn is_plain_name(name: &str) -> bool {
        name.len() <= 60
            && name.starts_with(char::is_alphabetic)
            && name
                .chars()
                .all(|letter| letter.is_alphanumeric() || letter == '_')
    }

    /// As a rig file has it now, whatever mistakes the rest of that file has.
    pub fn in_file(rig_file: &Path, name: &str) -> Option<Self> {
        let document = Document::load(rig_file).ok()?;
        let all = document.root().named(keys::rig::ANALYSES.name);
        Self::read(all.into_iter().find(|item| item.key() == name)?, &document)
    }
}
