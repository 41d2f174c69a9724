//! What the daemon tells its clients. The field names are the API's keys.

use serde::{Deserialize, Serialize};
use store::Job;

pub use crate::session::leak_watch::Watched;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ts_rs::TS)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Starting,
    Idle,
    Running,
    Recording,
    Paused,
    Prompting,
    Waiting,
    Stopping,
    Tripped,
    Fault,
}

impl std::fmt::Display for State {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

/// The daemon's status.
#[derive(Debug, Clone, Serialize, Deserialize, ts_rs::TS)]
#[ts(rename = "Status")]
pub struct Snapshot {
    pub state: State,
    pub rig: String,
    pub simulated: bool,
    /// The cause of the latch.
    pub trip: Option<String>,
    /// The latch's id, which changes with each stop or trip.
    pub latch: Option<u64>,
    /// Whether the outputs are confirmed at their safe values. `None` while they are in use, or on their way there.
    pub safe: Option<bool>,
    /// The outputs that took their safe values, and cannot show it.
    #[serde(default)]
    pub not_read_back: Vec<String>,
    /// The safe setting of each output that only a person can set, such as `needle to 0 %`.
    #[serde(default)]
    pub manual: Vec<String>,
    pub fault: Option<String>,
    /// An edit of the rig's files that is not in force yet. No job starts meanwhile.
    #[serde(default)]
    pub rig_edit: Option<RigEdit>,
    /// It goes up each time that an edit comes into force.
    #[serde(default)]
    pub rig_version: u32,
    /// The outputs that are away from their safe values while no job runs.
    pub set_by_hand: Vec<String>,
    pub job: Option<RunningJob>,
    /// The run that is being recorded by hand, and the id of the last one.
    pub recording: Option<ManualRun>,
    pub recorded: Option<i64>,
    pub step: Option<String>,
    pub slugs: Option<SlugCount>,
    #[serde(default)]
    pub leak_watch: Option<Watched>,
    pub prompt: Option<Prompt>,
    pub remaining_s: f64,
    pub queue: Vec<Job>,
    pub ended: Vec<Job>,
    pub readings: Vec<LatestValue>,
    pub runs_total: u64,
    pub trips_total: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize, ts_rs::TS)]
pub struct RunningJob {
    pub id: i64,
    pub name: String,
    pub point: Option<usize>,
    /// That point's parameters, as the plan wrote them.
    pub label: Option<String>,
    pub points: usize,
    pub remaining_s: f64,
    /// Why its last run failed, until the next one starts.
    pub failure: Option<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize, ts_rs::TS)]
pub struct ManualRun {
    pub name: String,
    pub lasted_s: f64,
}

/// So far in the window that is being recorded.
#[derive(Debug, Clone, Copy, Serialize, Deserialize, ts_rs::TS)]
pub struct SlugCount {
    pub count: usize,
    pub frequency_hz: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize, ts_rs::TS)]
pub struct Prompt {
    #[serde(default)]
    pub id: u64,
    pub text: String,
    pub channel: Option<String>,
    /// The words to choose from, if the answer is one.
    #[serde(default)]
    pub choices: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ts_rs::TS)]
pub struct RigEdit {
    /// It is another after each further edit.
    pub id: u32,
    pub changes: Vec<String>,
    pub needs_accepting: bool,
    /// Why the files cannot be used.
    pub mistake: Option<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize, ts_rs::TS)]
pub struct LatestValue {
    pub channel: String,
    /// In SI.
    pub value: Option<f64>,
    pub unit: String,
    pub quality: String,
    pub difference: bool,
    /// The value with the unit that people read it in.
    pub shown: Option<String>,
}

/// A plan that has been queued.
#[derive(Debug, Clone, Serialize, Deserialize, ts_rs::TS)]
pub struct Submitted {
    pub id: i64,
    pub name: String,
    pub rig: String,
    pub points: usize,
    pub shortest_s: f64,
    pub warnings: Vec<String>,
}
