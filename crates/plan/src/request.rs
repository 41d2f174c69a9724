//! What is asked of an analysis, by a plan or on the command line.

use std::ops::Range;
use std::str::FromStr;

use analysis::Method;
use physics::{Dimension, Quantity, Unit};
use results::{Analysis, Interval, Source};
use rig::{ChannelId, Layout, Measured, OwnAnalysis};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

/// Stands for every leak method together.
pub const COMBINED: &str = "combined";

#[derive(Debug, thiserror::Error)]
pub enum RequestError {
    #[error("\"{0}\" is not a stretch of seconds such as 0..120")]
    BadSpan(String),
    #[error("there is no leak method \"{0}\" in this version; choose from {1}")]
    NoMethod(String, String),
    #[error(
        "the degree of stability belongs to the continuous Kalman filter; leave it out, or choose kalman-continuous"
    )]
    NoStability,
}

pub fn leak_methods() -> Vec<&'static str> {
    labfile::keys::variants::<Method>()
        .into_iter()
        .chain([COMBINED])
        .collect()
}

#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    strum::IntoStaticStr,
    strum::EnumString,
)]
#[strum(serialize_all = "lowercase")]
pub enum Kind {
    Slugs,
    Stats,
    Spectrum,
    Leak,
    /// Across all of a campaign's runs.
    Campaign,
    /// A program that the rig file names.
    Own,
}

impl Kind {
    /// Those that flowloop does itself.
    pub const BUILT_IN: [Self; 5] = [
        Self::Slugs,
        Self::Stats,
        Self::Spectrum,
        Self::Leak,
        Self::Campaign,
    ];

    pub fn name(self) -> &'static str {
        self.into()
    }
}

/// A stretch of a recording: a recorded window's name, or seconds written `FROM..TO`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Span {
    Named(String),
    Seconds(Range<f64>),
}

impl FromStr for Span {
    type Err = RequestError;

    fn from_str(text: &str) -> Result<Self, RequestError> {
        let Some((from, to)) = text.split_once("..") else {
            return Ok(Self::Named(text.to_owned()));
        };
        match (from.trim().parse::<f64>(), to.trim().parse::<f64>()) {
            (Ok(from), Ok(to)) if 0.0 <= from && from < to && to.is_finite() => {
                Ok(Self::Seconds(from..to))
            }
            _ => Err(RequestError::BadSpan(text.to_owned())),
        }
    }
}

/// It is stored with its result, so a new field needs a default.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Request {
    pub kind: Kind,
    pub channel: Option<String>,
    /// By default a run's last recorded window, or the whole of a file.
    pub window: Option<Span>,
    /// Seconds from the start of the run or file.
    pub from: Option<f64>,
    pub to: Option<f64>,
    pub baseline: Option<Span>,
    pub reference: Option<Reference>,
    /// More leak-free runs, by whose scatter a leak check judges the sound.
    #[serde(default)]
    pub other_references: Vec<i64>,
    /// By default, every leak method together.
    pub method: Option<String>,
    /// The continuous Kalman filter's, in 1/s.
    pub stability: Option<f64>,
    pub segment: Option<usize>,
    #[serde(with = "written")]
    pub min_height: Option<Quantity>,
    /// A channel to compare with `channel` by the paired t-test.
    pub paired_with: Option<String>,
    /// Whether a spectrum comes with these.
    pub spectrogram: bool,
    pub modes: bool,
    /// Whether a campaign's views show the thesis's tables and fits.
    #[serde(default)]
    pub thesis: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub own: Option<OwnAnalysis>,
}

/// The earlier run from which an analysis takes its baseline.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Reference {
    Run(i64),
    /// The campaign's first completed run.
    First,
    /// The campaign's latest run that has these parameters, in SI, and the others as the run itself has them.
    Like(Map<String, Value>),
}

impl Reference {
    pub fn parameters_for(&self, own: &Value) -> Option<Value> {
        let (Self::Like(changes), mut wanted) = (self, own.clone()) else {
            return None;
        };
        wanted.as_object_mut()?.extend(changes.clone());
        Some(wanted)
    }
}

/// A height crosses to a worker process as its number and its unit's symbol.
mod written {
    use physics::Quantity;
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub(super) fn serialize<S: Serializer>(
        height: &Option<Quantity>,
        to: S,
    ) -> Result<S::Ok, S::Error> {
        height
            .as_ref()
            .map(|height| (height.value, height.unit.to_string()))
            .serialize(to)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(
        from: D,
    ) -> Result<Option<Quantity>, D::Error> {
        let Some((value, symbol)) = Option::<(f64, String)>::deserialize(from)? else {
            return Ok(None);
        };
        Ok(Some(Quantity {
            value,
            unit: symbol.parse().map_err(D::Error::custom)?,
        }))
    }
}

impl Request {
    /// Its kind's, or that of the user's analysis.
    pub fn name(&self) -> &str {
        self.own.as_ref().map_or(self.kind.name(), |own| &own.name)
    }

    /// As the database keeps it. A command's words may be secrets, and are read from the rig file again.
    pub fn stored(&self) -> Value {
        let mut request = self.clone();
        request.own.iter_mut().for_each(|own| own.command.clear());
        serde_json::json!(request)
    }

    /// For a bundle, which must neither show a path of this computer nor lead flowloop to a program on another.
    pub fn forget_program(&mut self) {
        if let Some(own) = &mut self.own {
            own.command.clear();
            own.rig_file.clear();
        }
    }

    /// The request that gave a stored result.
    pub fn behind(result: &Analysis) -> Option<Self> {
        let kind = result.kind().parse().ok()?;
        let scope = result.scope()?;
        let mut request = Self {
            channel: result.channel().map(str::to_owned),
            window: Some(Span::Seconds(scope.window_s.range()?)),
            baseline: scope
                .baseline_s
                .and_then(Interval::range)
                .map(Span::Seconds),
            reference: match scope.baseline_source {
                Some(Source::Run(id)) => Some(Reference::Run(id)),
                Some(Source::File(_)) | None => None,
            },
            ..Self::new(kind)
        };
        match result {
            Analysis::Slugs(slugs) => request.set_min_height(slugs.min_height),
            Analysis::Stats(stats) => {
                request.channel = if let [(only, _)] = &stats.channels[..] {
                    Some(only.clone())
                } else {
                    None
                };
                request.paired_with = stats.paired.as_ref().map(|paired| paired.with.clone());
            }
            Analysis::Spectrum(spectrum) => {
                request.segment = Some(spectrum.spectrum.segment);
                request.spectrogram = spectrum.spectrogram.is_some();
                request.modes = spectrum.modes.is_some();
            }
            Analysis::Leak(leak) => {
                request.method = Some(leak.check.method.clone());
                request.stability = leak
                    .check
                    .methods
                    .iter()
                    .chain([&leak.check])
                    .find_map(|evidence| evidence.details.stability_per_s);
            }
            Analysis::Campaign(_)
            | Analysis::Search(_)
            | Analysis::Own(_)
            | Analysis::Failed(_) => {}
        }
        Some(request)
    }

    /// With another request's settings for all that this one leaves open.
    #[must_use]
    pub fn or(mut self, other: Self) -> Self {
        if self.window.is_none() && self.from.or(self.to).is_none() {
            (self.window, self.from, self.to) = (other.window, other.from, other.to);
        }
        // A baseline's window is one of its own reference's.
        if self.reference.is_none() && self.baseline.is_none() {
            (self.reference, self.baseline) = (other.reference, other.baseline);
            self.other_references = other.other_references;
        }
        let has_other_method = self.method.is_some() && self.method != other.method;
        if !has_other_method && (self.channel.is_none() || self.channel == other.channel) {
            self.channel = other.channel;
            self.min_height = self.min_height.or(other.min_height);
            self.paired_with = self.paired_with.or(other.paired_with);
            self.segment = self.segment.or(other.segment);
            self.stability = self.stability.or(other.stability);
        }
        self.method = self.method.or(other.method);
        self.spectrogram |= other.spectrogram;
        self.modes |= other.modes;
        self.thesis |= other.thesis;
        self
    }

    pub fn min_height_si(&self) -> Option<f64> {
        self.min_height
            .as_ref()
            .map(|height| height.value * height.unit.scale())
    }

    /// From a height in SI, as a stored result has it.
    pub fn set_min_height(&mut self, height: Option<f64>) {
        self.min_height = height.map(|value| Quantity {
            value,
            unit: Unit::si(Dimension::NONE),
        });
    }

    /// `None` for every method together.
    pub fn leak_method(&self) -> Result<Option<Method>, RequestError> {
        let Some(name) = self.method.as_ref().filter(|name| *name != COMBINED) else {
            return Ok(None);
        };
        match (name.parse().ok(), self.stability) {
            (None, _) => Err(RequestError::NoMethod(
                name.clone(),
                leak_methods().join(", "),
            )),
            (Some(Method::Kalman | Method::KalmanContinuous), Some(_)) => {
                Ok(Some(Method::KalmanContinuous))
            }
            (Some(_), Some(_)) => Err(RequestError::NoStability),
            (Some(method), None) => Ok(Some(method)),
        }
    }

    pub fn new(kind: Kind) -> Self {
        Self {
            kind,
            channel: None,
            window: None,
            from: None,
            to: None,
            baseline: None,
            reference: None,
            other_references: Vec::new(),
            method: None,
            segment: None,
            min_height: None,
            stability: None,
            paired_with: None,
            spectrogram: false,
            modes: false,
            thesis: false,
            own: None,
        }
    }
}

/// The channel that an analysis takes when none is named: the hydrophone for a spectrum, and for
/// slugs a probe of a pair, or else the shortest section, which holds one slug at a time.
pub fn default_channel(kind: Kind, layout: &Layout) -> Option<ChannelId> {
    let channels = || layout.channels.entries();
    let length = |pair: [ChannelId; 2]| {
        Some((layout.channels[pair[0]].position? - layout.channels[pair[1]].position?).abs())
    };
    match kind {
        Kind::Spectrum => channels()
            .find(|(_, channel)| channel.measured == Measured::Sound)
            .map(|(index, _)| index),
        Kind::Slugs => {
            let span = |channel: &rig::Channel| match channel.between {
                Some(between) => Some((between.high - between.low).abs()),
                None => length(
                    channel
                        .difference
                        .filter(|_| channel.measured == Measured::Pressure)?,
                ),
            };
            let shortest = channels()
                .filter_map(|(index, channel)| Some((index, span(channel)?)))
                .min_by(|a, b| a.1.total_cmp(&b.1))
                .map(|(index, _)| index);
            let probes = || {
                channels().filter(|(_, own)| {
                    own.measured.is_probe() && own.is_measured() && own.given.is_none()
                })
            };
            let paired =
                probes().find(|(_, own)| probes().any(|(_, other)| own.is_paired_with(other)));
            let [paired, any] =
                [paired, probes().next()].map(|probe| probe.map(|(index, _)| index));
            paired.or(shortest).or(any)
        }
        Kind::Stats | Kind::Leak | Kind::Campaign | Kind::Own => None,
    }
}
