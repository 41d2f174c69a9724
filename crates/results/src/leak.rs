//! A leak check, and how it did against the leak valve.

pub use analysis::details::*;
use analysis::stored::flattened;
use analysis::{Evidence, Finding};
use serde::{Deserialize, Serialize};

use crate::{Interval, Scope};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LeakResult {
    #[serde(flatten, deserialize_with = "flattened")]
    pub scope: Scope,
    #[serde(flatten, deserialize_with = "flattened")]
    pub check: Check,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    Leak,
    NoLeak,
    #[default]
    #[serde(other)]
    Inconclusive,
}

/// What one method says, or all of them together.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Check {
    pub method: String,
    pub verdict: Verdict,
    /// Whether it lacked the sensors or the conditions, as against seeing something that it cannot explain.
    pub declined: bool,
    /// `None` when it cannot tell, so that this is never taken for "no leak".
    pub leaks: Option<Vec<Leak>>,
    pub reason: Option<String>,
    /// About the smallest leak, as a share of the flow, that this record would have shown.
    pub detectable_fraction: Option<f64>,
    pub notes: Vec<String>,
    #[serde(flatten, deserialize_with = "flattened")]
    pub details: Details,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub methods: Vec<Self>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub channel: Option<String>,
    /// Against the valve that opened first, and against any that opened after it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub score: Option<Score>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub later_scores: Vec<Score>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Leak {
    pub start_s: f64,
    /// When it closed again, if it did.
    pub end_s: Option<f64>,
    /// When a method that works sample by sample had seen enough.
    pub detected_s: Option<f64>,
    pub position_m: Option<f64>,
    /// Intervals are 95 %.
    pub interval_m: Option<Interval>,
    /// Of the leak-free flow.
    pub flow_fraction: Option<f64>,
    pub flow_fraction_interval: Option<Interval>,
    pub mass_flow_kg_per_s: Option<f64>,
    /// Why the position or the size is not known.
    pub reason: Option<String>,
}

/// Against what the plan did with the leak valve. Each is `None` where that cannot be judged.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Score {
    /// The output that opened.
    pub valve: Option<String>,
    pub opened_s: Option<f64>,
    pub opening: Option<f64>,
    pub detected: Option<bool>,
    pub false_alarm: Option<bool>,
    /// From the valve's command to the alarm. A method that judges the whole record afterwards has none.
    pub delay_s: Option<f64>,
    /// The start that it found, less the time of the command.
    pub start_error_s: Option<f64>,
    pub position_error_m: Option<f64>,
    pub inside_interval: Option<bool>,
    pub reason: Option<String>,
}

impl From<Evidence> for Check {
    fn from(evidence: Evidence) -> Self {
        Self {
            method: evidence.method.to_owned(),
            verdict: match evidence.leaks.as_deref() {
                None => Verdict::Inconclusive,
                Some([]) => Verdict::NoLeak,
                Some(_) => Verdict::Leak,
            },
            declined: evidence.declined,
            leaks: evidence.leaks.map(|leaks| leaks.into_iter().map(Leak::from).collect()),
            reason: evidence.reason,
            detectable_fraction: evidence.detectable_fraction.filter(|fraction| fraction.is_finite()),
            notes: evidence.notes,
            details: evidence.details,
            methods: evidence.methods.into_iter().map(Self::from).collect(),
            channel: None,
            score: None,
            later_scores: Vec::new(),
        }
    }
}

impl From<Finding> for Leak {
    fn from(finding: Finding) -> Self {
        Self {
            start_s: finding.start_s,
            end_s: finding.end_s,
            detected_s: finding.detected_s,
            position_m: finding.position_m,
            interval_m: finding.interval_m.map(Interval::from),
            flow_fraction: finding.flow_fraction,
            flow_fraction_interval: finding.flow_fraction_interval.map(Interval::from),
            mass_flow_kg_per_s: finding.mass_flow_kg_per_s,
            reason: finding.reason.map(str::to_owned),
        }
    }
}
