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

    // A file whose name is a number is reached as ./3.
    let mut recording = match source.source.to_str().and_then(|text| text.parse().ok()) {
        Some(run) => Recording::of_run(database, run)?,
        None => Recording::of_file(&source.source, source.rate)?,
    };
    if let Some(rig) = source.rig {
        recording = recording.on(Rig::load(&rig)?.layout);
    }
    recording.notes().iter().for_each(|note| say(format!("warning: {}: {note}", source.source.display())));
    let result = analyse(&recording, &request)?;
    output.result(&result, || view::result_details(&result))
}
