//! What can be recorded.

use std::sync::mpsc;

use records::{ChannelInfo, Chunk, Gap, LogEntry, Reading, RunStatus, Window, Written};
use serde_json::Value;

use crate::StoredFile;

/// Entries belong to the campaign and the run that were started last. A channel is an index into
/// the run's channels.
#[derive(Debug)]
pub enum Entry {
    CampaignStart {
        name: String,
        started_utc: String,
        simulator_seed: Option<u64>,
        documents: Vec<StoredFile>,
        continues: Option<i64>,
    },
    RunStart {
        point: u32,
        repeat: u32,
        parameters: Value,
        written: Written,
        label: String,
        started_utc: String,
        channels: Vec<ChannelInfo>,
        source_run: Option<i64>,
    },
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
    /// The run's id is sent to `stored` once the whole run is on the disk.
    RunEnd {
        duration: f64,
        status: RunStatus,
        reason: Option<String>,
        stored: mpsc::Sender<i64>,
    },
    Result {
        run: i64,
        result: Value,
    },
    CampaignEnd {
        status: RunStatus,
        reason: Option<String>,
        safe: Option<bool>,
        not_read_back: Vec<String>,
    },
}

impl Entry {
    /// Roughly its size in memory.
    pub(super) fn weight(&self) -> usize {
        100 + match self {
            Self::Readings(readings) => size_of_val(&readings[..]),
            Self::Chunk(_, chunk) => size_of_val(&chunk.samples[..]),
            _ => 0,
        }
    }
}
