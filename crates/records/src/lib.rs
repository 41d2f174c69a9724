//! What a run is made of, whether it comes from a rig, a file or the database. Times are seconds from the run's start.

mod quality;
mod status;
mod written;

use std::ops::Range;

pub use quality::{Quality, difference};
use serde::{Deserialize, Serialize};
use serde_json::Value;
pub use status::RunStatus;
pub use written::Written;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ChannelInfo {
    pub name: String,
    pub quantity: String,
    pub unit: String,
    pub raw_unit: Option<String>,
    pub rate_hz: f64,
    /// For a stream, a value is its raw sample times the first, plus the second.
    pub stream: Option<[f64; 2]>,
    pub calibration: Value,
}

impl ChannelInfo {
    pub fn is_difference(&self) -> bool {
        self.calibration["difference"].is_array() || self.calibration["gives_difference"] == true
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Reading {
    pub t: f64,
    pub raw: Option<f64>,
    /// NaN when there is none.
    pub value: f64,
    pub quality: Quality,
}

impl Reading {
    pub fn is_good(&self) -> bool {
        self.quality == Quality::Good
    }
}

/// Consecutive raw samples of a stream.
#[derive(Debug, Clone, PartialEq)]
pub struct Chunk {
    pub t: f64,
    pub first: u64,
    pub rate: f64,
    pub samples: Vec<f32>,
}

impl Chunk {
    /// The part whose samples fall in a window, if there is any.
    pub fn during(&self, window: &Range<f64>) -> Option<Self> {
        let index = |t: f64| (((t - self.t) * self.rate).ceil() as usize).min(self.samples.len());
        let from = index(window.start);
        let to = index(window.end);
        let samples = self
            .samples
            .get(from..to)
            .filter(|samples| !samples.is_empty())?
            .to_vec();
        Some(Self {
            t: self.t + from as f64 / self.rate,
            first: self.first + from as u64,
            rate: self.rate,
            samples,
        })
    }

    /// Each raw sample with its time.
    pub fn timed(&self) -> impl Iterator<Item = (f64, f64)> {
        self.samples
            .iter()
            .enumerate()
            .map(|(index, raw)| (self.t + index as f64 / self.rate, f64::from(*raw)))
    }

    /// The time and the number of the sample after the last.
    pub fn end(&self) -> (f64, u64) {
        (
            self.t + self.samples.len() as f64 / self.rate,
            self.first + self.samples.len() as u64,
        )
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Gap {
    pub start_s: f64,
    pub end_s: f64,
    pub cause: String,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Window {
    pub name: String,
    pub start_s: f64,
    pub end_s: f64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ts_rs::TS)]
pub struct LogEntry {
    pub t: f64,
    /// `step`, `settled`, `condition`, `tare`, `note`, `warning`, `fault` or `safe`.
    pub kind: String,
    pub text: String,
}

/// An output's value when a run begins, or a control loop's setpoint from a time on.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Setting {
    pub t: f64,
    pub name: String,
    pub is_loop: bool,
    /// The SI unit of its value.
    pub unit: String,
    /// `None` for a loop that is off, or an output that has not been read back.
    pub value: Option<f64>,
}
