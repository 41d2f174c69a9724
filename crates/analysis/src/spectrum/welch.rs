//! Welch's estimate of spectral density, fed a piece at a time so that memory stays flat.

use std::f64::consts::TAU;
use std::sync::Arc;

use rustfft::num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

use super::Spectrum;
use crate::AnalysisError;

/// Periodic Hann window, half overlap, mean removed per segment, one-sided density.
pub struct Welch {
    fft: Arc<dyn Fft<f64>>,
    window: Vec<f64>,
    pending: Vec<f64>,
    /// One complex transform carries two real segments; this holds the first until the second comes.
    pair: Vec<Complex64>,
    scratch: Vec<Complex64>,
    power: Vec<f64>,
    segments: usize,
    samples: usize,
    clip_level: Option<f64>,
    clipped: usize,
}

impl Welch {
    /// Samples of `clip_level` or more, either way, are counted as clipped.
    pub fn new(segment: usize, clip_level: Option<f64>) -> Result<Self, AnalysisError> {
        if !(8..=1 << 22).contains(&segment) {
            return Err(AnalysisError::SegmentSize(segment));
        }
        let fft = FftPlanner::new().plan_fft_forward(segment);
        Ok(Self {
            window: (0..segment)
                .map(|i| 0.5 - 0.5 * (TAU * i as f64 / segment as f64).cos())
                .collect(),
            pending: Vec::new(),
            pair: vec![Complex64::ZERO; segment],
            scratch: vec![Complex64::ZERO; fft.get_inplace_scratch_len()],
            power: vec![0.0; segment],
            fft,
            segments: 0,
            samples: 0,
            clip_level,
            clipped: 0,
        })
    }

    /// Adds samples. Unless they follow on from the last, no segment spans the join.
    pub fn push(&mut self, samples: &[f64], follows_on: bool) {
        if !follows_on {
            self.pending.clear();
        }
        self.samples += samples.len();
        if let Some(level) = self.clip_level {
            self.clipped += samples
                .iter()
                .filter(|sample| sample.abs() >= level)
                .count();
        }
        self.pending.extend_from_slice(samples);
        let size = self.window.len();
        let mut start = 0;
        while start + size <= self.pending.len() {
            self.add_segment(start);
            start += size - size / 2;
        }
        self.pending.drain(..start);
    }

    fn add_segment(&mut self, start: usize) {
        let segment = &self.pending[start..start + self.window.len()];
        // Eight sums side by side, since one would wait for each addition in turn.
        let (eights, rest) = segment.as_chunks::<8>();
        let sums = eights.iter().fold([0.0; 8], |sums, eight| {
            std::array::from_fn(|lane| sums[lane] + eight[lane])
        });
        let mean = sums.iter().chain(rest).sum::<f64>() / segment.len() as f64;
        let windowed = segment
            .iter()
            .zip(&self.window)
            .map(|(sample, weight)| (sample - mean) * weight);
        if self.segments.is_multiple_of(2) {
            self.pair
                .iter_mut()
                .zip(windowed)
                .for_each(|(slot, value)| *slot = Complex64::new(value, 0.0));
        } else {
            self.pair
                .iter_mut()
                .zip(windowed)
                .for_each(|(slot, value)| slot.im = value);
            self.transform_pair();
        }
        self.segments += 1;
    }

    fn transform_pair(&mut self) {
        self.fft
            .process_with_scratch(&mut self.pair, &mut self.scratch);
        self.power
            .iter_mut()
            .zip(&self.pair)
            .for_each(|(sum, bin)| *sum += bin.norm_sqr());
    }

    /// The spectrum at a sample rate. Levels are re 1 µPa if the samples were in pascals.
    pub fn finish(mut self, rate: f64, pascals: bool) -> Result<Spectrum, AnalysisError> {
        let size = self.window.len();
        if self.segments == 0 {
            return Err(AnalysisError::SegmentTooLong(size));
        }
        if self.segments % 2 == 1 {
            self.transform_pair();
        }
        let scale =
            1.0 / (rate * self.window.iter().map(|w| w * w).sum::<f64>() * self.segments as f64);
        // For z = x + iy, |Z(k)|² + |Z(-k)|² = 2 (|X(k)|² + |Y(k)|²): already the one-sided sum.
        let one_sided = |k: usize| {
            self.power[k]
                + if k == 0 || 2 * k == size {
                    0.0
                } else {
                    self.power[size - k]
                }
        };
        let psd = (0..=size / 2).map(|k| one_sided(k) * scale).collect();
        let clipped = self.clip_level.map(|_| self.clipped);
        Ok(Spectrum::new(psd, rate, size, self.segments, pascals)
            .with_clipping(clipped, self.samples))
    }
}
