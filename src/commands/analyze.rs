//! `analyze`: one analysis of a stored run or a file.

use std::path::Path;

use daq::Rig;
use experiments::{Kind, Recording, Request, analyse};

use crate::cli::Analysis;
use crate::failure::Failure;
use crate::output::{Output, say};
use crate::view;

pub(crate) fn analyze(analysis: Analysis, database: &Path, output: Output) -> Result<(), Failure> {
    let mut request = Request::new(Kind::Stats);
    let source = match analysis {
        Analysis::Stats(source) => source,
        Analysis::Slugs { source, min_height } => {
            (request.kind, request.min_height) = (Kind::Slugs, min_height);
            source
        }
        Analysis::Spectrum { source, segment, baseline } => {
            (request.kind, request.segment, request.baseline) = (Kind::Spectrum, segment, baseline);
            source
        }
        Analysis::Leak { source, baseline, method } => {
            (request.kind, request.baseline, request.method) = (Kind::Leak, baseline, method);
            source
        }
    };
    (request.channel, request.window, request.from, request.to) =
        (source.channel, source.window, source.from, source.to);

    let recording = open(&source.source, source.rate, source.rig.as_deref(), database)?;
    let result = analyse(&recording, &request)?;
    output.result(&result, || view::result_details(&result))
}

/// A stored run if the source is a number, and otherwise a file. One whose name is a number is reached as ./3.
pub(super) fn open(
    source: &Path,
    rate: Option<f64>,
    rig: Option<&Path>,
    database: &Path,
) -> Result<Recording, Failure> {
    let recording = match source.to_str().and_then(|text| text.parse().ok()) {
        Some(run) => Recording::of_run(database, run)?,
        None => Recording::of_file(source, rate)?,
    };
    recording.notes().iter().for_each(|note| say(format!("warning: {}: {note}", source.display())));
    Ok(match rig {
        Some(rig) => recording.on(Rig::load(rig)?.layout),
        None => recording,
    })
}
