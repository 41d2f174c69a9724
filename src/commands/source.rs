//! Opens what a command names as its source: a stored run or a file.

use std::path::Path;

use evaluation::Recording;
use formats::ReadOptions;
use rig::Rig;

use crate::cli::SourceArgs;
use crate::failure::Failure;
use crate::output::warn;

impl SourceArgs {
    pub(super) fn open(&self, database: &Path) -> Result<Recording, Failure> {
        self.open_another(&self.source, database)
    }

    /// Another run or file, read with the same options.
    pub(super) fn open_another(
        &self,
        source: &Path,
        database: &Path,
    ) -> Result<Recording, Failure> {
        let mut options = self.reading.options();
        options.only.clone_from(&self.only);
        open_with(
            source,
            &options,
            self.channel.as_deref(),
            self.rig.as_deref(),
            database,
        )
    }
}

/// A stored run if the source is a number, and otherwise a file. One whose name is a number is reached as ./3.
pub(super) fn open(
    source: &Path,
    rate: Option<f64>,
    rig: Option<&Path>,
    database: &Path,
) -> Result<Recording, Failure> {
    let options = ReadOptions {
        rate,
        ..ReadOptions::default()
    };
    open_with(source, &options, None, rig, database)
}

pub(super) fn open_with(
    source: &Path,
    options: &ReadOptions,
    channel: Option<&str>,
    rig: Option<&Path>,
    database: &Path,
) -> Result<Recording, Failure> {
    let recording = match source.to_str().and_then(|text| text.parse().ok()) {
        Some(_)
            if !(options.map.is_empty() && options.units.is_empty() && options.skip.is_empty()) =>
        {
            return Err(Failure::Usage(
                "--map, --unit and --skip are for a file; give them when it is imported".to_owned(),
            ));
        }
        Some(run) => Recording::of_run(database, run)?,
        None => Recording::of_file_with(source, options, channel)?,
    };
    let recording = match rig {
        Some(rig) => recording.on(Rig::load(rig)?.layout),
        None => recording,
    };
    for note in recording.notes() {
        warn(format!("{}: {note}", source.display()));
    }
    Ok(recording)
}
