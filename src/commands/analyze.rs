//! `analyze`: one analysis of a stored run, a file or a campaign.

use std::path::{Path, PathBuf};

use evaluation::{Summary, analysis_against_all, campaign_runs};
use plan::{Kind, Request};
use report::view;
use rig::Units;
use store::Database;

use crate::cli::{Analysis, SourceArgs};
use crate::failure::Failure;
use crate::output::{Output, say};

pub(crate) fn analyze(
    analysis: Analysis,
    is_stored: bool,
    database: &Path,
    output: Output,
) -> Result<(), Failure> {
    let Asked {
        request,
        source,
        others,
        reference,
    } = asked(analysis);
    let run = source
        .source
        .to_str()
        .and_then(|text| text.parse::<i64>().ok())
        .filter(|_| is_stored);
    if is_stored && (run.is_none() || source.rig.is_some() || !others.is_empty()) {
        let why = "--store needs one stored run, with the rig that it was recorded on; import a file first";
        return Err(Failure::Usage(why.to_owned()));
    }
    let (result, units) = if request.kind == Kind::Campaign {
        campaign(&source, others, &request, database)?
    } else {
        let recording = source.open(database)?;
        if reference.len() > 1 && request.kind != Kind::Leak {
            return Err(Failure::Usage(
                "a spectrum is compared with one reference; give --reference once".to_owned(),
            ));
        }
        let references: Vec<_> = reference
            .iter()
            .map(|other| source.open_another(other, database))
            .collect::<Result<_, _>>()?;
        let references = references.split_first().unwrap_or((&recording, &[]));
        (
            analysis_against_all(&recording, references, &request)?,
            recording.units(),
        )
    };
    if let Some(run) = run {
        Database::open(database)?.add_result(run, &result)?;
        say(format!("The result is stored with run {run}."));
    }
    output.result(&result.to_json(), || {
        view::result_details(&result, &units).to_string()
    })
}

/// An analysis as the command line asks for it.
struct Asked {
    request: Request,
    source: SourceArgs,
    /// A campaign's further runs or files.
    others: Vec<std::path::PathBuf>,
    reference: Vec<std::path::PathBuf>,
}

fn asked(analysis: Analysis) -> Asked {
    let mut request = Request::new(Kind::Stats);
    let mut against = None;
    let mut others = Vec::new();
    let mut source = match analysis {
        Analysis::Stats {
            source,
            paired_with,
        } => {
            request.paired_with = paired_with;
            source
        }
        Analysis::Slugs { source, min_height } => {
            request.kind = Kind::Slugs;
            request.min_height = min_height;
            source
        }
        Analysis::Spectrum {
            source,
            segment,
            against: given,
            spectrogram,
            modes,
        } => {
            request.kind = Kind::Spectrum;
            request.segment = segment;
            against = Some(given);
            request.spectrogram = spectrogram;
            request.modes = modes;
            source
        }
        Analysis::Leak {
            source,
            against: given,
            method,
            stability,
        } => {
            request.kind = Kind::Leak;
            request.method = method;
            request.stability = stability;
            against = Some(given);
            source
        }
        Analysis::Campaign {
            source,
            more,
            min_height,
        } => {
            request.kind = Kind::Campaign;
            request.min_height = min_height;
            others = more;
            source
        }
    };
    let (baseline, reference) = against.map_or((None, Vec::new()), |against| {
        (against.baseline, against.reference)
    });
    request.channel = source.channel.clone();
    request.window = source.window.clone();
    // With a rig, an analysis may look at other channels than the one that is named.
    if source.rig.is_none()
        && source.channel.is_some()
        && matches!(request.kind, Kind::Stats | Kind::Slugs | Kind::Spectrum)
    {
        source.only = source
            .channel
            .iter()
            .chain(&request.paired_with)
            .cloned()
            .collect();
    }
    request.from = source.from;
    request.to = source.to;
    request.baseline = baseline;
    Asked {
        request,
        source,
        others,
        reference,
    }
}

/// A run by itself stands for its whole campaign.
fn campaign(
    source: &SourceArgs,
    others: Vec<PathBuf>,
    request: &Request,
    database: &Path,
) -> Result<(results::Analysis, Units), Failure> {
    let run = source.source.to_str().and_then(|text| text.parse().ok());
    let sources: Vec<PathBuf> = match others.is_empty()
        && (run.is_some() || source.source == Path::new(Analysis::LATEST))
    {
        true => campaign_runs(database, run)?
            .iter()
            .map(|run| run.to_string().into())
            .collect(),
        false => std::iter::once(source.source.clone())
            .chain(others)
            .collect(),
    };
    let mut summary = Summary::new(request);
    let mut units = Units::default();
    for each in sources {
        let recording = source.open_another(&each, database)?;
        summary.add(&recording)?;
        units = recording.units();
    }
    Ok((results::Analysis::Campaign(summary.result().into()), units))
}
