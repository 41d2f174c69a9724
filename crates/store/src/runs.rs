//! Campaigns and runs, as they are read back.

use records::{ChannelInfo, RunStatus, Written};
use results::{Analysis, Brief};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;

use crate::{Correction, NoteKind, NotebookEntry, Version, current_places};

fn null_if_empty<S: Serializer>(text: &str, serializer: S) -> Result<S::Ok, S::Error> {
    Some(text)
        .filter(|text| !text.is_empty())
        .serialize(serializer)
}

fn empty_if_null<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    Option::deserialize(deserializer).map(Option::unwrap_or_default)
}

#[derive(Debug, Clone, Serialize, Deserialize, ts_rs::TS)]
pub struct StoredCampaign {
    pub id: i64,
    pub name: String,
    /// Empty, and `null` in JSON, for an imported file that does not say.
    #[serde(serialize_with = "null_if_empty", deserialize_with = "empty_if_null")]
    #[ts(as = "Option<String>")]
    pub started_utc: String,
    pub status: RunStatus,
    pub reason: Option<String>,
    /// `None` for a real rig, and for an imported simulation whose seed is not known.
    pub simulator_seed: Option<u64>,
    #[serde(default)]
    pub simulated: bool,
    /// How many runs its plan has, where that is known.
    #[serde(default)]
    pub planned_runs: Option<u32>,
    pub program_version: String,
    pub ended_safe: Option<bool>,
    /// The outputs that were sent their safe values at its end, and cannot show it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub not_read_back: Vec<String>,
    /// Whether it came to the end of its tear-down.
    #[serde(skip)]
    pub was_torn_down: bool,
}

/// The role of the document that keeps an imported bundle's authors and licence.
pub const DATASET: &str = "dataset";

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct StoredFile {
    /// `plan`, `rig`, `profile` or `certificate`; for an import, `source` and `dataset`.
    pub role: String,
    pub path: String,
    pub text: String,
}

#[derive(Debug, Clone, Serialize, Deserialize, ts_rs::TS)]
#[ts(rename = "StoredRun")]
pub struct Run {
    pub id: i64,
    pub campaign: i64,
    pub plan: String,
    pub point: u32,
    pub repeat: u32,
    pub status: RunStatus,
    pub reason: Option<String>,
    pub simulated: bool,
    /// The run that this one is a copy of, which `calibrate apply` made in version 0.3.0 and earlier.
    pub source_run: Option<i64>,
    /// Empty, and `null` in JSON, for an imported file that does not say.
    #[serde(serialize_with = "null_if_empty", deserialize_with = "empty_if_null")]
    #[ts(as = "Option<String>")]
    pub started_utc: String,
    pub duration_s: f64,
    #[ts(type = "Record<string, unknown>")]
    pub parameters: Value,
    #[serde(skip)]
    pub written: Written,
    /// Its parameters in one line, or the name of the file that it was imported from.
    pub label: String,
    #[serde(skip)]
    pub was_skipped: bool,
    /// Why it is left out of its campaign's tables, if it is.
    pub excluded: Option<String>,
    /// Where its readings disagree with each other, or with the rig file. They are its first warnings too.
    #[serde(default)]
    pub doubts: Vec<String>,
    /// Gaps, flagged samples and whatever else should be known before the results are used.
    pub warnings: Vec<String>,
    /// Earlier ones too. Each has the key `current`.
    #[ts(skip)]
    pub results: Vec<Value>,
    /// One for each of the results.
    #[serde(default)]
    pub versions: Vec<Version>,
    #[serde(default)]
    pub corrections: Vec<Correction>,
    #[serde(default)]
    pub notebook: Vec<NotebookEntry>,
}

impl Run {
    /// The results that count, each with its place among all.
    pub fn current_results(&self) -> impl Iterator<Item = (usize, &Value)> {
        current_places(&self.versions)
            .into_iter()
            .filter_map(|place| Some((place, self.results.get(place)?)))
    }

    /// The results that count, as types.
    pub fn analyses(&self) -> Vec<Analysis> {
        self.current_results()
            .map(|(_, result)| Analysis::from_json(result))
            .collect()
    }

    pub fn briefs(&self) -> Vec<Brief> {
        self.analyses().iter().map(Brief::from).collect()
    }

    pub fn tags(&self) -> impl Iterator<Item = &str> {
        self.notebook
            .iter()
            .filter(|entry| entry.kind == NoteKind::Tag)
            .map(|entry| entry.text.as_str())
    }

    pub fn files(&self) -> impl Iterator<Item = &NotebookEntry> {
        self.notebook
            .iter()
            .filter(|entry| entry.kind == NoteKind::File)
    }

    /// Whether it belongs in its campaign's tables.
    pub fn counts(&self) -> bool {
        self.status == RunStatus::Completed && self.excluded.is_none()
    }
}

#[derive(Debug, Clone, Serialize)]
pub struct StoredChannel {
    #[serde(skip)]
    pub(crate) id: i64,
    #[serde(flatten)]
    pub info: ChannelInfo,
}
