//! A hydrophone's latest spectrum, and its band levels over the last minutes.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use analysis::{Spectrum, Welch};
use serde::Serialize;
use ts_rs::TS;

use super::live::KEPT;

/// The seconds of sound in each spectrum.
const SLICE: f64 = 0.5;
/// A fast rehearsal gets no more spectra than one in this much real time.
const REST: Duration = Duration::from_millis(15);

#[derive(Serialize, TS)]
pub(crate) struct Sound {
    channel: String,
    reference: String,
    frequency_hz: Vec<f64>,
    psd_db: Vec<f64>,
    centre_hz: Vec<f64>,
    time_s: Vec<f64>,
    /// For each time, the level in each band.
    level_db: Vec<Vec<f64>>,
}

#[derive(Default)]
pub(crate) struct LiveSpectrum {
    pending: Vec<f64>,
    /// When `pending` starts.
    start: f64,
    latest: Option<(Spectrum, Instant)>,
    slices: VecDeque<(f64, Vec<f64>)>,
}

fn tenths(decibels: f64) -> f64 {
    (10.0 * decibels).round() / 10.0
}

impl LiveSpectrum {
    pub(crate) fn take(&mut self, t: f64, samples: &[f64], rate: f64, pascals: bool) {
        if (t - self.start - self.pending.len() as f64 / rate).abs() > 0.01
            || self.pending.is_empty()
        {
            self.pending.clear();
            self.start = t;
        }
        self.pending.extend_from_slice(samples);
        if (self.pending.len() as f64) < SLICE * rate {
            return;
        }
        let slice = std::mem::take(&mut self.pending);
        if self
            .latest
            .as_ref()
            .is_some_and(|(_, made)| made.elapsed() < REST)
        {
            return;
        }
        let Ok(mut welch) = Welch::new((slice.len() / 8).next_power_of_two().min(2048), None)
        else {
            return;
        };
        welch.push(&slice, true);
        let Ok(spectrum) = welch.finish(rate, pascals) else {
            return;
        };
        self.slices.push_back((
            self.start,
            spectrum
                .bands
                .iter()
                .map(|band| tenths(band.level_db))
                .collect(),
        ));
        while self
            .slices
            .pop_front_if(|(start, _)| *start < t - KEPT)
            .is_some()
        {}
        self.latest = Some((spectrum, Instant::now()));
    }

    /// The spectrum is empty when the sound has stopped coming.
    pub(crate) fn shown(&self, channel: &str, now: f64, seconds: f64) -> Option<Sound> {
        let (spectrum, made) = self.latest.as_ref()?;
        let bins = if made.elapsed() < Duration::from_secs(3) || now - self.start < 2.0 {
            spectrum.psd_db.len()
        } else {
            1
        };
        let shown = || {
            self.slices
                .iter()
                .filter(|(start, _)| *start >= now - seconds)
        };
        Some(Sound {
            channel: channel.to_owned(),
            reference: spectrum.reference.clone(),
            frequency_hz: spectrum.frequency_hz[1..bins].to_vec(),
            psd_db: spectrum.psd_db[1..bins]
                .iter()
                .copied()
                .map(tenths)
                .collect(),
            centre_hz: spectrum.bands.iter().map(|band| band.centre_hz).collect(),
            time_s: shown().map(|(start, _)| start - now).collect(),
            level_db: shown().map(|(_, levels)| levels.clone()).collect(),
        })
    }
}
