//! What can be recorded.

use std::sync::mpsc;

use records::{ChannelInfo, Chunk, Gap, LogEntry, Reading, RunStatus, Window, Written};
use serde_json::Value;

use crate::{Correction, NewResult, NotebookEntry, StoredFile};

/// Entries belong to the campaign and the run that were started last. A channel is an index into
/// the run's channels.
#[derive(Debug)]
pub enum Entry {
    CampaignStart(CampaignStart),
    RunStart(RunStart),
    Readings(Vec<(usize, Reading)>),
    Chunk(usize, Chunk),
    Gap(usize, Gap),
    Window(Window),
    Log(LogEntry),
    /// Gives the run's last log entry that has one text another.
    Reword {
        from: String,
        to: String,
    },
    /// What was sent before this is committed with no wait for more.
    Commit,
    Command {
        t: f64,
        output: String,
        value: f64,
    },
    Setting(records::Setting),
    /// A person has given the run up. Its end follows.
    RunSkipped,
    /// The campaign has come to the end of its tear-down.
    TornDown,
    RunEnd(RunEnd),
    Result {
        run: i64,
        result: Box<NewResult>,
    },
    Doubts {
        run: i64,
        doubts: Vec<String>,
    },
    Exclusion {
        run: i64,
        reason: String,
    },
    /// A window of the run has ended. That is sent here once its samples are on the disk.
    WindowEnd(mpsc::Sender<Stored>),
    /// With its documents. It comes from a bundle, whose samples are corrected already.
    Correction(Correction, Vec<StoredFile>),
    Notebook(NotebookEntry, Content),
    CampaignEnd(CampaignEnd),
}

/// What a file in a run's notebook holds. A note has no bytes.
#[derive(Debug)]
pub enum Content {
    Bytes(Vec<u8>),
    File(std::path::PathBuf),
}

#[derive(Debug)]
pub struct CampaignStart {
    pub name: String,
    pub started_utc: String,
    pub simulator_seed: Option<u64>,
    pub documents: Vec<StoredFile>,
    pub continues: Option<i64>,
    pub planned_runs: Option<u32>,
}

#[derive(Debug)]
pub struct RunStart {
    pub point: u32,
    pub repeat: u32,
    pub parameters: Value,
    pub written: Written,
    pub label: String,
    pub started_utc: String,
    pub channels: Vec<ChannelInfo>,
    pub source_run: Option<i64>,
}

/// What has reached the disk, of the run with this id.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Stored {
    Window(i64),
    Run(i64),
}

/// The run's id is sent to `stored` once the whole run is on the disk.
#[derive(Debug)]
pub struct RunEnd {
    pub duration: f64,
    pub status: RunStatus,
    pub reason: Option<String>,
    pub stored: mpsc::Sender<Stored>,
}

#[derive(Debug)]
pub struct CampaignEnd {
    pub status: RunStatus,
    pub reason: Option<String>,
    pub safe: Option<bool>,
    pub not_read_back: Vec<String>,
}

impl Entry {
    /// Roughly its size in memory.
    pub(super) fn weight(&self) -> usize {
        100 + match self {
            Self::Readings(readings) => size_of_val(&readings[..]),
            Self::Chunk(_, chunk) => size_of_val(&chunk.samples[..]),
            Self::Notebook(_, Content::Bytes(bytes)) => bytes.len(),
            _ => 0,
        }
    }
}
