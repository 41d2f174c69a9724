//! `analyze`: one analysis of a stored run or a file.

use std::path::Path;

use experiments::{Kind, Request, analyse};

use crate::cli::Analysis;
use crate::failure::Failure;
use crate::output::Output;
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
    let recording = source.open(database)?;
    (request.channel, request.window, request.from, request.to) =
        (source.channel, source.window, source.from, source.to);

    let result = analyse(&recording, &request)?;
    output.result(&result, || view::result_details(&result))
}
