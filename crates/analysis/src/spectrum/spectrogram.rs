//! Third-octave levels against time, fed a piece at a time.

use serde::{Deserialize, Serialize};

use super::Welch;
use crate::numeric::mean;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Spectrogram {
    /// Each slice's start, and their length.
    pub time_s: Vec<f64>,
    pub slice_s: f64,
    pub centre_hz: Vec<f64>,
    /// A row of bands for each slice.
    pub level_db: Vec<Vec<f64>>,
    #[serde(skip)]
    rate: f64,
    #[serde(skip)]
    pascals: bool,
    /// The slice that is being filled.
    #[serde(skip)]
    pending: Vec<f64>,
}

impl Spectrogram {
    /// Slices last half a second, or longer if `seconds` would make over `most` of them or the rate is low.
    pub fn new(rate: f64, pascals: bool, seconds: f64, most: usize) -> Self {
        let slice_s = (seconds / most as f64).max(0.5).max(128.0 / rate);
        Self {
            time_s: Vec::new(),
            slice_s,
            centre_hz: Vec::new(),
            level_db: Vec::new(),
            rate,
            pascals,
            pending: Vec::new(),
        }
    }

    /// Adds samples that start at `t`. Unless they follow on from the last, no slice spans the join.
    pub fn push(&mut self, t: f64, samples: &[f64], follows_on: bool) {
        if !follows_on {
            self.pending.clear();
        }
        let size = (self.slice_s * self.rate) as usize;
        let mut start = t - self.pending.len() as f64 / self.rate;
        self.pending.extend_from_slice(samples);
        for slice in self.pending.chunks_exact(size) {
            let spectrum =
                Welch::new((1 << (size / 3).ilog2()).min(4096), None).and_then(|mut welch| {
                    welch.push(slice, true);
                    welch.finish(self.rate, self.pascals)
                });
            if let Ok(spectrum) = spectrum {
                self.centre_hz = spectrum.bands.iter().map(|band| band.centre_hz).collect();
                self.level_db.push(
                    spectrum
                        .bands
                        .iter()
                        .map(|band| (100.0 * band.level_db).round() / 100.0)
                        .collect(),
                );
                self.time_s.push(start);
            }
            start += size as f64 / self.rate;
        }
        self.pending.drain(..self.pending.len() / size * size);
    }

    /// This spectrogram in no more than `most` slices, each the mean of several.
    pub(crate) fn coarser(&self, most: usize) -> Self {
        let every = self.time_s.len().div_ceil(most).max(1);
        let joined = |rows: &[Vec<f64>]| {
            let band = |band: usize| mean(&rows.iter().map(|row| row[band]).collect::<Vec<_>>());
            (0..self.centre_hz.len())
                .map(|index| (10.0 * band(index)).round() / 10.0)
                .collect()
        };
        Self {
            time_s: self.time_s.iter().step_by(every).copied().collect(),
            slice_s: self.slice_s * every as f64,
            level_db: self.level_db.chunks(every).map(joined).collect(),
            ..self.clone()
        }
    }
}
