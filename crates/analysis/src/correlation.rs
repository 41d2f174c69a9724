//! The delay between two signals, by generalised cross-correlation (Knapp and Carter 1976).

use std::f64::consts::TAU;

use rustfft::FftPlanner;
use rustfft::num_complex::Complex64;

use crate::numeric::mean;

/// Averages over Hann segments with half overlap, from 0 Hz to half the rate.
pub(crate) struct CrossSpectrum {
    pub(crate) first: Vec<f64>,
    pub(crate) second: Vec<f64>,
    pub(crate) cross: Vec<Complex64>,
}

impl CrossSpectrum {
    /// `None` when the signals are shorter than a segment, whose size must be even.
    pub(crate) fn of(first: &[f64], second: &[f64], segment: usize) -> Option<Self> {
        let starts = (0..=first.len().min(second.len()).checked_sub(segment)?).step_by(segment / 2);
        let fft = FftPlanner::new().plan_fft_forward(segment);
        let bins = segment / 2 + 1;
        let count = starts.clone().count() as f64;
        let window: Vec<f64> = (0..segment)
            .map(|i| 0.5 - 0.5 * (TAU * i as f64 / segment as f64).cos())
            .collect();
        let mut sums = Self {
            first: vec![0.0; bins],
            second: vec![0.0; bins],
            cross: vec![Complex64::ZERO; bins],
        };
        for start in starts {
            let [x, y] = [first, second].map(|signal| {
                let part = &signal[start..start + segment];
                let centre = mean(&signal[start..start + segment]);
                let mut buffer: Vec<Complex64> = part
                    .iter()
                    .zip(&window)
                    .map(|(value, weight)| ((value - centre) * weight).into())
                    .collect();
                fft.process(&mut buffer);
                buffer
            });
            for bin in 0..bins {
                sums.first[bin] += x[bin].norm_sqr() / count;
                sums.second[bin] += y[bin].norm_sqr() / count;
                sums.cross[bin] += x[bin].conj() * y[bin] / count;
            }
        }
        Some(sums)
    }

    /// The correlation with a weight on each bin.
    pub(crate) fn correlate(&self, weights: &[f64]) -> Correlation {
        let mut buffer: Vec<Complex64> = self
            .cross
            .iter()
            .zip(weights)
            .map(|(cross, weight)| cross * weight)
            .collect();
        buffer.resize(2 * (self.cross.len() - 1), Complex64::ZERO);
        FftPlanner::new()
            .plan_fft_inverse(buffer.len())
            .process(&mut buffer);
        Correlation(buffer.iter().map(|value| value.re).collect())
    }
}

/// Against how many samples the second signal lags the first.
pub(crate) struct Correlation(Vec<f64>);

impl Correlation {
    pub(crate) fn at(&self, lag: i64) -> f64 {
        self.0[lag.rem_euclid(self.0.len() as i64) as usize]
    }

    /// The standard deviation that it has by chance.
    pub(crate) fn noise(&self) -> f64 {
        let reach = self.0.len() as i64 / 4;
        crate::numeric::spread(&(-reach..=reach).map(|lag| self.at(lag)).collect::<Vec<_>>())
    }
}

/// The lag at which a function is highest, between samples by the parabola through its neighbours, and its height.
pub(crate) fn peak(lags: impl Iterator<Item = i64>, of: impl Fn(i64) -> f64) -> Option<(f64, f64)> {
    let lag = lags.max_by(|a, b| of(*a).total_cmp(&of(*b)))?;
    let [before, top, after] = [lag - 1, lag, lag + 1].map(of);
    let shift = 0.5 * (before - after) / (before - 2.0 * top + after);
    Some((
        lag as f64 + if shift.abs() <= 0.5 { shift } else { 0.0 },
        top,
    ))
}

/// A moving mean over `reach` bins to each side.
pub(crate) fn smoothed(spectrum: &[f64], reach: usize) -> Vec<f64> {
    (0..spectrum.len())
        .map(|bin| {
            mean(&spectrum[bin.saturating_sub(reach)..(bin + reach + 1).min(spectrum.len())])
        })
        .collect()
}
