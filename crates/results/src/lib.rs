//! What each analysis gives, as it is printed and stored. Start with [`Analysis`].
//!
//! The field names are the JSON's keys, which keep working in later versions.

pub mod brief;
pub mod campaign;
mod conditions;
mod doubt;
pub mod flow;
pub mod headline;
pub mod leak;
pub mod own;
pub mod search;
mod signal;
mod source;
pub mod stats;
pub mod subject;

use analysis::stored::read;
pub use analysis::{
    Band, Component, Distribution, DriftFlux, Interval, Mode, Population, PowerLaw, Slug,
    Spectrogram, Spectrum, TTest, stored,
};
pub use brief::Brief;
pub use campaign::CampaignResult;
pub use conditions::Conditions;
pub use doubt::{Doubt, DoubtKind};
pub use leak::LeakResult;
pub use own::OwnResult;
pub use search::SearchResult;
use serde::{Deserialize, Serialize};
use serde_json::Value;
pub use signal::{SlugMotion, SlugResult, SpectrumResult};
pub use source::Source;
pub use stats::StatsResult;

#[derive(Debug, Clone, Serialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Analysis {
    Slugs(Box<SlugResult>),
    Stats(Box<StatsResult>),
    Spectrum(Box<SpectrumResult>),
    Leak(Box<LeakResult>),
    Campaign(Box<CampaignResult>),
    Search(Box<SearchResult>),
    #[serde(untagged)]
    Own(Box<OwnResult>),
    #[serde(untagged)]
    Failed(FailedAnalysis),
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Status {
    Failed,
    #[default]
    #[serde(other)]
    Completed,
}

/// What a completed analysis was of.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Scope {
    status: Status,
    /// A campaign's result has none.
    #[serde(skip_serializing_if = "Interval::is_unknown")]
    pub window_s: Interval,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub simulated: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub baseline_s: Option<Interval>,
    /// The run or file that has the baseline, if that is another one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub baseline_source: Option<Source>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FailedAnalysis {
    pub kind: String,
    status: Status,
    pub channel: Option<String>,
    pub reason: String,
}

impl Analysis {
    pub fn failed(kind: &str, channel: Option<String>, reason: String) -> Self {
        Self::Failed(FailedAnalysis {
            kind: kind.to_owned(),
            status: Status::Failed,
            channel,
            reason,
        })
    }

    /// A result as any version has stored it. One that cannot be read is a failure that says so.
    pub fn from_json(json: &Value) -> Self {
        let kind = json["kind"].as_str().unwrap_or_default();
        let outcome = match kind {
            _ if json["status"] == "failed" => read(json).map(Self::Failed),
            "slugs" => SlugResult::stored(json).map(|result| Self::Slugs(result.into())),
            "stats" => read(json).map(Self::Stats),
            "spectrum" => read(json).map(Self::Spectrum),
            "leak" => read(json).map(Self::Leak),
            "campaign" => read(json).map(Self::Campaign),
            "search" => read(json).map(Self::Search),
            _ if json["values"].is_object() => serde_json::from_value(json.clone()).map(Self::Own),
            _ => Err(serde::de::Error::custom(
                "this version of flowloop does not know its kind",
            )),
        };
        outcome.unwrap_or_else(|error| {
            Self::failed(
                kind,
                None,
                format!("its stored result cannot be read: {error}"),
            )
        })
    }

    pub fn to_json(&self) -> Value {
        serde_json::json!(self)
    }

    pub fn kind(&self) -> &str {
        match self {
            Self::Slugs(_) => "slugs",
            Self::Stats(_) => "stats",
            Self::Spectrum(_) => "spectrum",
            Self::Leak(_) => "leak",
            Self::Campaign(_) => "campaign",
            Self::Search(_) => "search",
            Self::Own(result) => &result.kind,
            Self::Failed(failure) => &failure.kind,
        }
    }

    pub fn scope(&self) -> Option<&Scope> {
        match self {
            Self::Slugs(result) => Some(&result.scope),
            Self::Stats(result) => Some(&result.scope),
            Self::Spectrum(result) => Some(&result.scope),
            Self::Leak(result) => Some(&result.scope),
            Self::Campaign(result) => Some(&result.scope),
            Self::Search(result) => Some(&result.scope),
            Self::Own(result) => Some(&result.scope),
            Self::Failed(_) => None,
        }
    }

    /// The channel that it was asked for, or that it took as its only one.
    pub fn channel(&self) -> Option<&str> {
        match self {
            Self::Slugs(result) => Some(&result.channel),
            Self::Spectrum(result) => Some(&result.channel),
            Self::Leak(result) => result.check.channel.as_deref(),
            Self::Failed(failure) => failure.channel.as_deref(),
            Self::Stats(_) | Self::Campaign(_) | Self::Search(_) | Self::Own(_) => None,
        }
    }

    /// The leak check, if it is one that has found a leak.
    pub fn found_leak(&self) -> Option<&leak::Evidence> {
        match self {
            Self::Leak(result) if result.check.verdict == leak::Verdict::Leak => {
                Some(&result.check)
            }
            _ => None,
        }
    }
}
