//! The one path from a recording to a result, for a run that has just ended, a stored run or a file.

mod leak;
mod recording;
mod request;
pub(crate) mod stats;

use std::ops::Range;

use analysis::{AnalysisError, Spectrum, Welch, count_slugs};
use labfile::Problem;
use physics::{Dimension, Unit};
pub use recording::Recording;
pub use request::{Kind, Request, Span};
pub(crate) use request::{METHODS, default_channel};
use serde_json::{Value, json};
use store::StoreError;

/// A spectrum's segment, unless the recording is too short for a few of them.
const SEGMENT: usize = 4096;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum AnalyseError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("{0}")]
    File(Box<Problem>),
    #[error("{source_name} has no channel \"{channel}\"; {help}")]
    NoChannel { source_name: String, channel: String, help: String },
    #[error("{source_name} has no window \"{window}\"; {help}")]
    NoWindow { source_name: String, window: String, help: String },
    #[error("{0} has several channels; pick one with --channel: {1}")]
    WhichChannel(String, String),
    #[error("{source_name}: column {channel} is in \"{unit}\", and the rig says that it is {needed}")]
    WrongUnit { source_name: String, channel: String, unit: String, needed: Dimension },
    #[error(
        "{0}: column {1} has no unit and is too low to be kelvin; head it \"{1} [degC]\", or give its unit in the rig file"
    )]
    NotKelvin(String, String),
    #[error("\"{0}\" is not a stretch of seconds such as 0..120")]
    BadSpan(String),
    #[error("{0} lasts {3:.1} s, and nothing of it lies between {1} s and {2} s")]
    Outside(String, f64, f64, f64),
    #[error("the minimum height is {0}, and {1} is not")]
    WrongHeight(Dimension, String),
    #[error("a leak check needs a rig file with [pipe] and [liquid]; name it with --rig")]
    NoRig,
    #[error("a leak check needs a stretch known to be leak-free; give it with --baseline FROM..TO")]
    NoBaseline,
    #[error("there is no leak method \"{0}\" in this version; choose from {1}")]
    NoMethod(String, String),
    #[error("{0}: {1}")]
    Unsuitable(String, &'static str),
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
    let window = window(recording, request)?;
    let mut result =
        json!({ "kind": request.kind.name(), "status": "completed", "window_s": [window.start, window.end] });
    if recording.simulated {
        result["simulated"] = true.into();
    }
    let named_baseline =
        recording.windows.iter().any(|window| window.name == "baseline").then(|| Span::Named("baseline".into()));
    let baseline = request.baseline.clone().or(named_baseline.filter(|_| request.kind == Kind::Leak));
    let baseline = baseline.map(|span| inside(recording, recording.span(&span)?)).transpose()?;
    if let Some(baseline) = &baseline {
        result["baseline_s"] = json!([baseline.start, baseline.end]);
    }

    let findings = match request.kind {
        Kind::Leak => {
            result["method"] = METHODS[0].into();
            leak::check(recording, request, baseline.ok_or(AnalyseError::NoBaseline)?, window.end)?
        }
        Kind::Stats => json!({ "channels": stats::of_channels(recording, request, &window)? }),
        Kind::Slugs | Kind::Spectrum => {
            let channel = channel(recording, request)?;
            let dimension = recording.dimension(&channel)?;
            (result["channel"], result["unit"]) = (json!(channel), json!(si_symbol(dimension)));
            if request.kind == Kind::Slugs {
                let height = request.min_height.as_ref();
                if let Some(given) = height
                    .map(|height| height.unit.dimension())
                    .filter(|given| ![Some(Dimension::NONE), dimension].contains(&Some(*given)))
                {
                    return Err(AnalyseError::WrongHeight(given, channel));
                }
                let height = height.map(|height| height.value * height.unit.scale());
                result["min_height"] = json!(height);
                let slugs = count_slugs(&recording.series(&channel, &window)?, height);
                json!(slugs.map_err(|error| failed(recording, &channel, error))?)
            } else {
                let found = spectrum(recording, &channel, &window, request.segment)?;
                let before = baseline
                    .map(|baseline| spectrum(recording, &channel, &baseline, Some(found.segment)))
                    .transpose()?;
                json!(match before {
                    Some(before) => found.against(&before),
                    None => found,
                })
            }
        }
    };
    if let (Value::Object(result), Value::Object(findings)) = (&mut result, findings) {
        result.extend(findings);
    }
    Ok(result)
}

fn failed(recording: &Recording, channel: &str, error: AnalysisError) -> AnalyseError {
    AnalyseError::Analysis(recording.name.clone(), channel.to_owned(), error)
}

fn si_symbol(dimension: Option<Dimension>) -> Option<String> {
    dimension.map(|dimension| Unit::si(dimension).to_string())
}

pub(crate) fn window(recording: &Recording, request: &Request) -> Result<Range<f64>, AnalyseError> {
    let whole = match (&request.window, recording.windows.last()) {
        (Some(span), _) => recording.span(span)?,
        (None, Some(last)) if request.from.or(request.to).is_none() => last.start_s..last.end_s,
        (None, _) => 0.0..f64::INFINITY,
    };
    inside(recording, whole.start.max(request.from.unwrap_or(0.0))..whole.end.min(request.to.unwrap_or(f64::INFINITY)))
}

fn inside(recording: &Recording, window: Range<f64>) -> Result<Range<f64>, AnalyseError> {
    let clipped = Some(window.start..window.end.min(recording.duration)).filter(|window| !window.is_empty());
    clipped.ok_or_else(|| AnalyseError::Outside(recording.name.clone(), window.start, window.end, recording.duration))
}

fn channel(recording: &Recording, request: &Request) -> Result<String, AnalyseError> {
    let names = recording.names();
    let usual = recording
        .layout
        .as_ref()
        .and_then(|layout| Some(layout.channels[default_channel(request.kind, layout)?].name.clone()));
    let only = (names.len() == 1).then(|| names[0].clone());
    request
        .channel
        .clone()
        .or(only)
        .or(usual)
        .ok_or_else(|| AnalyseError::WhichChannel(recording.name.clone(), names.join(", ")))
}

fn spectrum(
    recording: &Recording,
    channel: &str,
    window: &Range<f64>,
    segment: Option<usize>,
) -> Result<Spectrum, AnalyseError> {
    let failed = |error| failed(recording, channel, error);
    let fitting = |samples: usize| segment.unwrap_or((samples / 4).next_power_of_two().clamp(8, SEGMENT));
    let pascals = recording.dimension(channel)? == Some(Dimension::PRESSURE);
    if let Some(stream) = recording.stream(channel) {
        let clip_level = Some(stream.clip_level).filter(|level| level.is_finite());
        let mut welch =
            Welch::new(fitting(((window.end - window.start) * stream.rate) as usize), clip_level).map_err(failed)?;
        recording.read_stream(channel, window, |_, piece, follows_on| welch.push(piece, follows_on))?;
        return welch.finish(stream.rate, pascals).map_err(failed);
    }
    let series = recording.series(channel, window)?;
    let (stretches, rate) = series.unbroken();
    let mut welch =
        Welch::new(fitting(stretches.iter().map(|stretch| stretch.len()).max().unwrap_or(0)), None).map_err(failed)?;
    stretches.iter().for_each(|stretch| welch.push(stretch, false));
    welch.finish(rate, pascals).map_err(failed)
}
