//! The one path from a recording to a result, for a run that has just ended, a stored run or a file.

mod bend;
mod campaign;
mod conditions;
mod correction;
mod doubts;
mod flow;
mod instruments;
mod leak;
mod own;
pub mod recording;
mod reference;
mod revise;
pub mod search;
mod sections;
mod selection;
mod slugs;
mod spectrum;
pub mod stats;
mod stored_calibration;
pub mod table;

use std::ops::Range;

use analysis::AnalysisError;
pub(crate) use bend::BendLength;
pub use bend::bend_lengths;
pub use campaign::{Summary, campaign_runs};
pub use correction::{Fix, corrected, document, rig_documents};
use labfile::Problem;
use physics::{Dimension, Unit};
use plan::{Kind, Request, Span, default_channel};
pub use recording::Recording;
pub use recording::formulas::{Evaluators, Samples, bind, bounds_of, work_out};
pub use reference::{find_reference, unfit_reference};
use results::{Analysis, Interval, Scope, Source};
pub use revise::{
    Analysed, Renewed, analyse_run, bring_up_to_date, campaign_request, check_run, from_plan,
    holder_of_tables, with_references,
};
pub use search::{Gist, Trial, next_value};
pub use selection::{Fact, Named, RunQuery, facts, figures};
use serde_json::Value;
use store::StoreError;
pub use stored_calibration::{Calibration, channel_info, stream_line};

#[derive(Debug, thiserror::Error)]
pub enum AnalyseError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Request(#[from] plan::RequestError),
    #[error("{0}")]
    File(Box<Problem>),
    #[error("{source_name} has no channel \"{channel}\"; {help}")]
    NoChannel {
        source_name: String,
        channel: String,
        help: String,
    },
    #[error("{source_name} has no window \"{window}\"; {help}")]
    NoWindow {
        source_name: String,
        window: String,
        help: String,
    },
    #[error("{0} has several channels; pick one with --channel: {1}")]
    WhichChannel(String, String),
    #[error(
        "{source_name}: column {channel} is in \"{unit}\", and the rig says that it is {needed}; give its unit with --unit \"{channel}=UNIT\" when the file is read"
    )]
    WrongUnit {
        source_name: String,
        channel: String,
        unit: String,
        needed: Dimension,
    },
    #[error(
        "{0}: column {1} has no unit and is too low to be kelvin; give it the heading \"{1} [degC]\", or give its unit in the rig file"
    )]
    NotKelvin(String, String),
    #[error("{0} lasts {3:.1} s, and nothing of it lies between {1} s and {2} s")]
    Outside(String, f64, f64, f64),
    #[error("the minimum height is {0}, and {1} is not")]
    WrongHeight(Dimension, String),
    #[error("a leak check needs a rig file with [pipe] and [liquid]; name it with --rig")]
    NoRig,
    #[error("a leak check needs a stretch known to be leak-free; give it with --baseline FROM..TO")]
    NoBaseline,
    #[error("{0} has no single samples of {2}, which the formula of {1} needs")]
    NoSource(String, String, String),
    /// Why a condition or a name for choosing runs cannot be used.
    #[error("{0}")]
    Selection(String),
    /// Why a user's own program gave no result.
    #[error("{0}")]
    Own(String),
    #[error("{0}: {1}")]
    Unsuitable(String, &'static str),
    #[error("its baseline, {0}, {1}; to take another, give --reference")]
    UnfitBaseline(String, String),
    #[error("run {0} cannot be corrected: {1}")]
    Uncorrectable(i64, String),
    #[error("{0}, channel {1}: {2}")]
    Analysis(String, String, AnalysisError),
}

impl From<Problem> for AnalyseError {
    fn from(problem: Problem) -> Self {
        Self::File(Box::new(problem))
    }
}

/// Carries out a request, and gives the JSON that is stored and printed.
pub fn analyse(recording: &Recording, request: &Request) -> Result<Value, AnalyseError> {
    analyse_against(recording, recording, request)
}

/// Analyses a recording with the baseline taken from a `reference`: by default its own baseline, or else all of it.
pub(crate) fn analyse_against(
    recording: &Recording,
    reference: &Recording,
    request: &Request,
) -> Result<Value, AnalyseError> {
    analysis_of(recording, reference, request).map(|analysis| analysis.to_json())
}

pub fn analysis_of(
    recording: &Recording,
    reference: &Recording,
    request: &Request,
) -> Result<Analysis, AnalyseError> {
    analysis_against_all(recording, (reference, &[]), request)
}

/// A reference's baseline: the one asked for, or its window of that name, or else all of it.
fn baseline_of(reference: &Recording, request: &Request) -> Result<Range<f64>, AnalyseError> {
    match request
        .baseline
        .clone()
        .or(has_baseline(reference).then(|| Span::Named("baseline".into())))
    {
        Some(span) => inside(reference, reference.span(&span)?),
        None => window(reference, &Request::new(request.kind)),
    }
}

fn has_baseline(recording: &Recording) -> bool {
    recording
        .windows
        .iter()
        .any(|window| window.name == "baseline")
}

/// The `others` are more leak-free recordings, by whose scatter a leak check judges the sound.
pub fn analysis_against_all(
    recording: &Recording,
    (reference, others): (&Recording, &[Recording]),
    request: &Request,
) -> Result<Analysis, AnalyseError> {
    std::iter::once(reference)
        .chain(others)
        .try_for_each(|reference| reference::check_baseline(recording, reference))?;
    let window = window(recording, request)?;
    let is_another = !std::ptr::eq(recording, reference);
    let takes_one = is_another
        || request.baseline.is_some()
        || (request.kind == Kind::Leak && has_baseline(reference));
    let baseline = takes_one
        .then(|| baseline_of(reference, request))
        .transpose()?;
    let mut scope = Scope::default();
    scope.window_s = Interval::from(&window);
    scope.simulated = recording.simulated || reference.simulated;
    scope.baseline_s = baseline.as_ref().map(Interval::from);
    scope.baseline_source = is_another.then(|| match reference.stored() {
        Some((_, run)) => Source::Run(run),
        None => Source::File(reference.name.clone()),
    });

    let baseline = baseline.map(|baseline| (reference, baseline));
    Ok(match request.kind {
        Kind::Leak => {
            let check = leak::check(
                recording,
                baseline.ok_or(AnalyseError::NoBaseline)?,
                others,
                request,
                &window,
            )?;
            let mut result = results::LeakResult { scope, check };
            leak::score(recording, &mut result)?;
            Analysis::Leak(result.into())
        }
        Kind::Stats => {
            Analysis::Stats(stats::of_recording(recording, request, &window, scope)?.into())
        }
        Kind::Campaign => {
            let mut summary = Summary::new(request);
            summary.add(recording)?;
            Analysis::Campaign(
                results::CampaignResult {
                    scope,
                    ..summary.result()
                }
                .into(),
            )
        }
        Kind::Own => Analysis::Own(own::of_run(recording, request.own.as_ref(), scope)?.into()),
        Kind::Slugs => {
            Analysis::Slugs(slugs::of_channel(recording, request, &window, scope)?.into())
        }
        Kind::Spectrum => Analysis::Spectrum(
            spectrum::of_channel(recording, request, &window, baseline, scope)?.into(),
        ),
    })
}

fn failed(recording: &Recording, channel: &str, error: AnalysisError) -> AnalyseError {
    AnalyseError::Analysis(recording.name.clone(), channel.to_owned(), error)
}

fn si_symbol(dimension: Option<Dimension>) -> Option<String> {
    dimension.map(|dimension| Unit::si(dimension).to_string())
}

pub fn window(recording: &Recording, request: &Request) -> Result<Range<f64>, AnalyseError> {
    let whole = match (&request.window, recording.windows.last()) {
        (Some(span), _) => recording.span(span)?,
        (None, Some(last)) if request.from.or(request.to).is_none() => last.start_s..last.end_s,
        (None, _) => 0.0..f64::INFINITY,
    };
    inside(
        recording,
        whole.start.max(request.from.unwrap_or(0.0))
            ..whole.end.min(request.to.unwrap_or(f64::INFINITY)),
    )
}

fn inside(recording: &Recording, window: Range<f64>) -> Result<Range<f64>, AnalyseError> {
    let clipped =
        Some(window.start..window.end.min(recording.duration)).filter(|window| !window.is_empty());
    clipped.ok_or_else(|| {
        AnalyseError::Outside(
            recording.name.clone(),
            window.start,
            window.end,
            recording.duration,
        )
    })
}

fn channel(recording: &Recording, request: &Request) -> Result<String, AnalyseError> {
    let names = recording.names();
    let usual = recording.layout.as_ref().and_then(|layout| {
        Some(
            layout.channels[default_channel(request.kind, layout)?]
                .name
                .clone(),
        )
    });
    let only = (names.len() == 1).then(|| names[0].clone());
    request
        .channel
        .clone()
        .or(only)
        .or(usual)
        .ok_or_else(|| AnalyseError::WhichChannel(recording.name.clone(), names.join(", ")))
}
