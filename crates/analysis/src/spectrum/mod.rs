//! Spectra, and what is read from them: band levels, peaks and the change from a baseline.

mod modes;
mod spectrogram;
mod welch;

use std::f64::consts::LN_10;

pub use modes::Mode;
use serde::{Deserialize, Serialize};
pub use spectrogram::Spectrogram;
pub use welch::Welch;

use crate::numeric::median;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Spectrum {
    pub rate_hz: f64,
    pub segment: usize,
    /// How many segments were averaged.
    pub segments: usize,
    /// What 0 dB is: `1 uPa`, or `1` of the channel's own unit when it is not calibrated.
    pub reference: String,
    pub overall_db: f64,
    /// Levels over three wide ranges, for tables.
    pub wide_bands: Vec<Band>,
    /// Third-octave bands.
    pub bands: Vec<Band>,
    pub peaks: Vec<Peak>,
    /// `None` when the channel's full scale is not known.
    pub clipped_samples: Option<usize>,
    pub clipped_fraction: Option<f64>,
    /// The overall level less the baseline's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub change_db: Option<f64>,
    pub frequency_hz: Vec<f64>,
    /// Density in the channel's unit squared per hertz.
    pub psd: Vec<f64>,
    /// Density in dB re the reference squared per hertz.
    pub psd_db: Vec<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Band {
    pub centre_hz: f64,
    pub low_hz: f64,
    pub high_hz: f64,
    pub level_db: f64,
    /// One standard deviation of the level, if the sound is steady noise.
    pub uncertainty_db: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub change_db: Option<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Peak {
    pub frequency_hz: f64,
    pub psd_db: f64,
    /// Height above the median of the bins around it.
    pub prominence_db: f64,
}

impl Spectrum {
    fn new(psd: Vec<f64>, rate_hz: f64, segment: usize, segments: usize, pascals: bool) -> Self {
        let mut spectrum = Self {
            rate_hz,
            segment,
            segments,
            reference: if pascals {
                "1 uPa".to_owned()
            } else {
                "1".to_owned()
            },
            overall_db: 0.0,
            wide_bands: Vec::new(),
            bands: Vec::new(),
            peaks: Vec::new(),
            clipped_samples: None,
            clipped_fraction: None,
            change_db: None,
            frequency_hz: (0..psd.len())
                .map(|k| k as f64 * rate_hz / segment as f64)
                .collect(),
            psd,
            psd_db: Vec::new(),
        };
        spectrum.psd_db = spectrum
            .psd
            .iter()
            .map(|power| spectrum.decibels(*power))
            .collect();
        spectrum.overall_db =
            spectrum.decibels(spectrum.psd.iter().sum::<f64>() * spectrum.bin_width());
        spectrum.bands = spectrum.third_octaves();
        let wide = [(20.0, 200.0), (200.0, 2e3), (2e3, 20e3_f64)]
            .map(|(low, high)| (low, high.min(rate_hz / 2.0)));
        spectrum.wide_bands = wide
            .into_iter()
            .filter_map(|(low, high)| spectrum.band(low, high))
            .collect();
        spectrum.peaks = spectrum.find_peaks();
        spectrum
    }

    fn with_clipping(self, clipped_samples: Option<usize>, samples: usize) -> Self {
        Self {
            clipped_samples,
            clipped_fraction: clipped_samples.map(|n| n as f64 / samples as f64),
            ..self
        }
    }

    /// Notes each level's change from a baseline taken with the same segment.
    #[must_use]
    pub fn against(mut self, baseline: &Self) -> Self {
        self.change_db = Some(self.overall_db - baseline.overall_db);
        for band in self.bands.iter_mut().chain(&mut self.wide_bands) {
            band.change_db = Some(
                band.level_db
                    - baseline.decibels(baseline.power_between(band.low_hz, band.high_hz).0),
            );
        }
        self
    }

    fn bin_width(&self) -> f64 {
        self.rate_hz / self.segment as f64
    }

    /// Silence gets a floor of -300 dB re 1, since JSON has no minus infinity.
    fn decibels(&self, power: f64) -> f64 {
        10.0 * power.max(1e-30).log10() + if self.reference == "1" { 0.0 } else { 120.0 }
    }

    /// Base-ten bands of IEC 61260-1, centred on 10^(n/10) Hz.
    fn third_octaves(&self) -> Vec<Band> {
        let edge = |n: i32, side: f64| 10f64.powf((f64::from(n) + side) / 10.0);
        (-60..=60)
            .filter_map(|n| self.band(edge(n, -0.5), edge(n, 0.5)))
            .collect()
    }

    /// The power between two frequencies, with edge bins shared out, and how many bins carry it.
    fn power_between(&self, low: f64, high: f64) -> (f64, f64) {
        let from = low / self.bin_width() + 0.5;
        let to = high / self.bin_width() + 0.5;
        let bins = from as usize..(to as usize + 1).min(self.psd.len());
        let parts = bins.map(|k| self.psd[k] * (to.min(k as f64 + 1.0) - from.max(k as f64)));
        let (sum, squares) = parts.fold((0.0, 0.0), |(sum, squares), part| {
            (sum + part, squares + part * part)
        });
        (
            sum * self.bin_width(),
            if squares > 0.0 {
                sum * sum / squares
            } else {
                1.0
            },
        )
    }

    /// `None` for a band narrower than two bins, which the window would smear, or past half the rate.
    fn band(&self, low_hz: f64, high_hz: f64) -> Option<Band> {
        if high_hz - low_hz < 2.0 * self.bin_width() || high_hz > self.rate_hz / 2.0 {
            return None;
        }
        let (power, bins) = self.power_between(low_hz, high_hz);
        // Hann bins are correlated over 35/18 bins, and half-overlapped segments by a further 1.08.
        let independent = (bins * 18.0 / 35.0).max(1.0) * self.segments as f64 / 1.08;
        Some(Band {
            centre_hz: (low_hz * high_hz).sqrt(),
            low_hz,
            high_hz,
            level_db: self.decibels(power),
            uncertainty_db: 10.0 / LN_10 / independent.sqrt(),
            change_db: None,
        })
    }

    /// The ten highest tones that stand clear of the scatter of the bins around them.
    fn find_peaks(&self) -> Vec<Peak> {
        const AROUND: usize = 16;
        let db = &self.psd_db;
        let needed = 6f64.max(10.0 * (1.0 + 18.0 / (self.segments as f64).sqrt()).log10());
        // Far below the highest bin lies only rounding error.
        let floor = db.iter().copied().fold(f64::MIN, f64::max) - 120.0;
        let is_top = |k: usize| db[k] > db[k - 1].max(db[k - 2]).max(floor) && db[k] >= db[k + 1];
        let peak = |k: usize| {
            let prominence_db = db[k]
                - median(
                    db[k.saturating_sub(AROUND)..(k + AROUND + 1).min(db.len())]
                        .iter()
                        .copied(),
                );
            // The top of the parabola through three bins.
            let shift = 0.5 * (db[k - 1] - db[k + 1]) / (db[k - 1] - 2.0 * db[k] + db[k + 1]);
            Peak {
                frequency_hz: (k as f64 + shift) * self.bin_width(),
                psd_db: db[k],
                prominence_db,
            }
        };
        let mut peaks: Vec<Peak> = (2..db.len() - 1).filter(|k| is_top(*k)).map(peak).collect();
        peaks.retain(|peak| peak.prominence_db >= needed);
        peaks.sort_by(|a, b| b.psd_db.total_cmp(&a.psd_db));
        peaks.truncate(10);
        peaks
    }
}
