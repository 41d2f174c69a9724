//! The few figures of a result that a list of runs needs. They are stored beside it, since a whole result can be large.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::flow::Flow;
use crate::leak::{Evidence, Leak, Verdict};
use crate::own::OwnValue;
use crate::stats::{Channel, Undescribed};
use crate::{Analysis, SearchResult, SlugResult, SpectrumResult};

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Brief {
    Slugs(SlugBrief),
    Spectrum(SpectrumBrief),
    Leak(LeakBrief),
    Stats(Vec<ChannelMean>),
    /// The statistics of all channels, on a rig whose flow is known.
    Flow(Vec<ChannelMean>, Box<Flow>),
    /// The name of a user's analysis, and its values.
    Own(String, BTreeMap<String, OwnValue>),
    /// The statistics of one channel with a single value, which a person typed.
    Typed(ChannelMean),
    /// The same for a channel whose answers are words: its name, and the word.
    Chosen(String, String),
    Search(Box<SearchResult>),
    Campaign,
    Failed {
        kind: String,
        reason: String,
    },
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SlugBrief {
    pub channel: String,
    /// `None` when they could not be counted.
    pub count: Option<usize>,
    /// It is not stored, since no list needs it.
    #[serde(skip)]
    pub count_range: Option<[usize; 2]>,
    pub frequency_hz: Option<f64>,
    pub uncertainty_hz: Option<f64>,
    pub velocity_m_per_s: Option<f64>,
    pub length_m: Option<f64>,
    pub bubble_length_m: Option<f64>,
    pub spacing_uncertainty: Option<f64>,
    pub reason: Option<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SpectrumBrief {
    pub channel: String,
    pub is_sound: bool,
    pub is_clipped: bool,
    pub overall_db: f64,
    pub change_db: Option<f64>,
    pub bands: Vec<WideBand>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct WideBand {
    pub low_hz: f64,
    pub high_hz: f64,
    pub level_db: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LeakBrief {
    pub method: String,
    /// `None` when it cannot tell.
    pub leaks: Option<Vec<Leak>>,
    pub reason: Option<String>,
    pub notes: Vec<String>,
    /// These are judged against the leak valve.
    pub detected: Option<bool>,
    pub false_alarm: Option<bool>,
    pub position_error_m: Option<f64>,
}

impl LeakBrief {
    pub fn verdict(&self) -> Verdict {
        match self.leaks.as_deref() {
            None => Verdict::Inconclusive,
            Some([]) => Verdict::NoLeak,
            Some(_) => Verdict::Leak,
        }
    }
}

/// A channel's name, its mean, the unit of that, and its sensors' stated uncertainty, which formats 1 and 2 lack.
/// A rig has many, so each is stored as a short list.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ChannelMean(
    pub String,
    pub f64,
    pub Option<String>,
    #[serde(default)] pub Option<f64>,
);

impl From<&SlugResult> for SlugBrief {
    fn from(
        SlugResult {
            channel,
            slugs,
            motion,
            ..
        }: &SlugResult,
    ) -> Self {
        Self {
            channel: channel.clone(),
            count: slugs.count,
            count_range: slugs.count.and(slugs.count_range),
            frequency_hz: slugs.count.map(|_| slugs.frequency_hz),
            uncertainty_hz: slugs.frequency_uncertainty_hz,
            velocity_m_per_s: motion.as_ref().map(|motion| motion.motion.velocity_m_per_s),
            length_m: motion.as_ref().and_then(|motion| motion.motion.length_m),
            bubble_length_m: motion
                .as_ref()
                .and_then(|motion| {
                    motion
                        .motion
                        .distributions
                        .as_ref()?
                        .bubble_length_m
                        .as_ref()
                })
                .map(|lengths| lengths.median),
            spacing_uncertainty: motion
                .as_ref()
                .and_then(|motion| motion.spacing_uncertainty),
            reason: slugs.reason.clone(),
        }
    }
}

impl From<&SpectrumResult> for SpectrumBrief {
    fn from(result: &SpectrumResult) -> Self {
        let band = |band: &crate::Band| WideBand {
            low_hz: band.low_hz,
            high_hz: band.high_hz,
            level_db: band.level_db,
        };
        Self {
            channel: result.channel.clone(),
            is_sound: result.is_sound(),
            is_clipped: result.is_clipped(),
            overall_db: result.spectrum.overall_db,
            change_db: result.spectrum.change_db,
            bands: result.spectrum.wide_bands.iter().map(band).collect(),
        }
    }
}

impl From<&Evidence> for LeakBrief {
    fn from(check: &Evidence) -> Self {
        let score = check.score.as_ref();
        Self {
            method: check.method.clone(),
            leaks: check.leaks.clone(),
            reason: check.reason.clone(),
            notes: check.notes.clone(),
            detected: score.and_then(|score| score.detected),
            false_alarm: score.and_then(|score| score.false_alarm),
            position_error_m: score.and_then(|score| score.position_error_m),
        }
    }
}

pub fn mean(name: &str, channel: &Channel) -> Option<ChannelMean> {
    let (mean, unit, stated) = match channel {
        Channel::Described(own) => (own.stats.mean, &own.unit, own.sensor_uncertainty),
        Channel::Undescribed(own) => (own.mean?, &own.unit, own.uncertainty.or(Some(0.0))),
    };
    mean.is_finite()
        .then(|| ChannelMean(name.to_owned(), mean, unit.clone(), stated))
}

impl From<&Analysis> for Brief {
    fn from(analysis: &Analysis) -> Self {
        match analysis {
            Analysis::Slugs(result) => Self::Slugs(result.as_ref().into()),
            Analysis::Spectrum(result) => Self::Spectrum(result.as_ref().into()),
            Analysis::Leak(result) => Self::Leak((&result.check).into()),
            Analysis::Stats(result) => match &result.channels[..] {
                [
                    (
                        name,
                        Channel::Undescribed(Undescribed {
                            answer: Some(word), ..
                        }),
                    ),
                ] => Self::Chosen(name.clone(), word.clone()),
                [(name, only @ Channel::Undescribed(_))] => {
                    mean(name, only).map_or(Self::Stats(Vec::new()), Self::Typed)
                }
                channels => {
                    let means = channels
                        .iter()
                        .filter_map(|(name, own)| mean(name, own))
                        .collect();
                    match &result.flow {
                        Some(flow) => Self::Flow(means, flow.clone().into()),
                        None => Self::Stats(means),
                    }
                }
            },
            Analysis::Own(result) => Self::Own(result.kind.clone(), result.values.clone()),
            Analysis::Search(result) => Self::Search(result.clone()),
            Analysis::Campaign(_) => Self::Campaign,
            Analysis::Failed(failure) => Self::Failed {
                kind: failure.kind.clone(),
                reason: failure.reason.clone(),
            },
        }
    }
}

impl Brief {
    /// Of a result as it is stored.
    pub fn of_json(result: &serde_json::Value) -> Self {
        (&Analysis::from_json(result)).into()
    }

    pub fn kind(&self) -> &str {
        match self {
            Self::Slugs(_) => "slugs",
            Self::Spectrum(_) => "spectrum",
            Self::Leak(_) => "leak",
            Self::Stats(_) | Self::Flow(..) | Self::Typed(_) | Self::Chosen(..) => "stats",
            Self::Search(_) => "search",
            Self::Campaign => "campaign",
            Self::Own(kind, _) | Self::Failed { kind, .. } => kind,
        }
    }

    pub fn flow(&self) -> Option<&Flow> {
        if let Self::Flow(_, flow) = self {
            Some(flow)
        } else {
            None
        }
    }
}
