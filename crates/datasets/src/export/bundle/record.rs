//! All that the database holds of a bundle's runs but their samples, as JSON, so that they can be imported again.

use plan::Dataset;
use records::{ChannelInfo, Gap, LogEntry, Setting, Window, Written};
use serde::{Deserialize, Serialize};
use store::{Run, StoredCampaign};

use crate::export::Stretch;

/// A time, an output, and the value written to it.
type Command = (f64, String, f64);

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Record {
    pub(crate) format: u32,
    pub(crate) dataset: Dataset,
    pub(crate) campaigns: Vec<CampaignRecord>,
}

impl Record {
    /// Raised when an earlier flowloop could not import a bundle whole.
    pub(crate) const FORMAT: u32 = 2;
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct CampaignRecord {
    pub(crate) campaign: StoredCampaign,
    pub(crate) simulated: bool,
    /// Each one's role and file.
    pub(crate) documents: Vec<(String, String)>,
    pub(crate) events: Vec<LogEntry>,
    pub(crate) commands: Vec<Command>,
    /// The files of its runs' records.
    pub(crate) runs: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct RunRecord {
    pub(crate) run: Run,
    /// The Parquet file of its readings.
    pub(crate) samples: String,
    pub(crate) channels: Vec<ChannelRecord>,
    pub(crate) windows: Vec<Window>,
    pub(crate) events: Vec<LogEntry>,
    pub(crate) commands: Vec<Command>,
    #[serde(default)]
    pub(crate) settings: Vec<Setting>,
    /// The documents of each of its corrections, each with its role and file.
    #[serde(default)]
    pub(crate) corrected_setup: Vec<Vec<(String, String)>>,
    /// For each file in its notebook, where it is in the bundle.
    #[serde(default)]
    pub(crate) files: Vec<String>,
    /// `None` in a bundle of format 1.
    pub(crate) written_parameters: Option<Written>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct ChannelRecord {
    pub(crate) info: ChannelInfo,
    pub(crate) gaps: Vec<Gap>,
    pub(crate) audio: Vec<Stretch>,
}
