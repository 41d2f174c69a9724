//! What a search found: the value at which a result begins to show.

use analysis::stored::flattened;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::{Interval, Scope};

/// Values are in SI, and intervals are 95 %.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SearchResult {
    #[serde(flatten, deserialize_with = "flattened")]
    pub scope: Scope,
    pub name: String,
    /// Where the goal is met in half of the runs.
    pub value: Option<f64>,
    pub interval: Option<Interval>,
    /// Why there is no value, or what to know about its interval.
    pub reason: Option<String>,
    /// Where it is met in nine runs of ten, if that is inside the range.
    pub value_90: Option<f64>,
    pub interval_90: Option<Interval>,
    /// At `value`, for a search over a leak valve's opening.
    pub leak: Option<LeakSize>,
    pub goal: String,
    /// The unit in which the plan writes the values.
    pub written_in: String,
    /// The point's other values, and the same as the plan wrote them.
    pub parameters: Map<String, Value>,
    pub label: String,
    pub planned_runs: usize,
    /// Whether a run that could not tell counts as a miss. If not, the intervals allow for either answer.
    pub unclear_is_unmet: bool,
    pub trials: Vec<Trial>,
    pub curve: Vec<Chance>,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct LeakSize {
    /// Of the leak-free flow. It is `None` if no run gave a size.
    pub flow_fraction: Option<f64>,
    pub flow_fraction_interval: Option<Interval>,
    pub mass_flow_kg_per_s: Option<f64>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Trial {
    pub run: i64,
    pub value: f64,
    /// `None` if the analysis could not tell.
    pub met: Option<bool>,
}

/// The probability that a run meets the goal.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Chance {
    pub value: f64,
    pub probability: f64,
    pub interval: Interval,
}
