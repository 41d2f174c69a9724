//! Each leak method's own figures, beside its verdict.

use serde::{Deserialize, Serialize};
use serde_json::Value;

pub use super::gradient::Section;
use crate::{Mode, PairedTest, Spectrogram, stored};

/// A method fills in its own, and the rest are left out of the JSON.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Details {
    /// The fit: each change of the readings, with its rival explanations.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub changes: Option<Vec<Change>>,
    /// The fit and the balance: how far the outlet's meter reads from the inlet's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub meter_bias: Option<f64>,
    /// Gradient.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sections: Option<Vec<Section>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub angles_deg: Option<[f64; 2]>,
    /// Point.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fall: Option<Fall>,
    /// Wave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub arrivals: Option<[Arrival; 2]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wave_speed: Option<WaveSpeed>,
    /// Transient.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub taps: Option<Vec<Prediction>>,
    /// Liénard.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub residuals: Option<Vec<Residuals>>,
    /// The Kalman filters and the observer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stability_per_s: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line: Option<BaselineFlow>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub estimates: Option<Vec<Estimates>>,
    /// PCA.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub channels: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub components: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub eigenvalues: Option<Vec<f64>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub confidence: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_s: Option<Vec<f64>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub t2: Option<Statistic>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub q: Option<Statistic>,
    /// Acoustic.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sensors: Option<Vec<SoundChange>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delay_s: Option<f64>,
    /// Slug flow: how fast the pattern of slugs travels, and how long to record for smaller leaks.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slug_velocity_m_per_s: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub recording_needed: Option<Vec<RecordingNeeded>>,
    /// Decay: how fast the pressure falls.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub decay_pa_per_s: Option<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Change {
    pub start_s: f64,
    /// Whether it came with no step.
    pub gradual: bool,
    /// Whether the first rival fits the readings.
    pub explained: bool,
    /// The best of each kind, and the likeliest first.
    pub rivals: Vec<Rival>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Rival {
    pub kind: CauseKind,
    pub text: String,
    pub chi_squared: f64,
    /// Of all the rivals of its kind together.
    pub probability: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CauseKind {
    /// The pump, or something beyond the outlet.
    Ends,
    Liquid,
    Leak,
    TwoLeaks,
    LeakGrows,
    LeakShrinks,
    Restriction,
    Sensor,
}

/// A speed that the record itself shows.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct WaveSpeed {
    pub m_per_s: f64,
    /// Expanded (k = 2), as a share.
    pub uncertainty: f64,
    /// What was timed.
    pub source: String,
}

/// How long the baseline and the test must each last to show a leak 19 times in 20.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct RecordingNeeded {
    pub flow_fraction: f64,
    /// `None` if no time would do.
    pub each_side_s: Option<f64>,
}

impl Details {
    /// Less its long series, since a combined verdict is stored with every run.
    pub(super) fn shorten(&mut self) {
        self.time_s = None;
        self.t2
            .iter_mut()
            .chain(&mut self.q)
            .for_each(|statistic| statistic.values = None);
        self.sensors
            .iter_mut()
            .flatten()
            .for_each(|sensor| sensor.spectrogram = None);
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Fall {
    pub channel: String,
    pub pa: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Arrival {
    pub channel: String,
    pub time_s: f64,
    /// Expanded (k = 2).
    #[serde(default)]
    pub time_uncertainty_s: Option<f64>,
    /// How much later it is stamped than the other tap, where the echoes show that.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub clock_offset_s: Option<f64>,
    pub fall_pa: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Prediction {
    pub channel: String,
    /// Means over the baseline, and the prediction's error as a share of the measured drop.
    pub measured_pa: f64,
    pub predicted_pa: f64,
    pub relative_error: f64,
    /// Of measured less predicted, over the baseline's blocks.
    pub paired: Option<PairedTest>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Residuals {
    pub m3_per_s: Vec<f64>,
    pub nearest_section_m: f64,
}

/// The two-phase line as the observer finds it in the baseline.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct BaselineFlow {
    pub regime: String,
    pub slip_ratio: f64,
    pub friction_multiplier: f64,
    pub wave_transit_s: f64,
    pub gas_meter_bias: f64,
    pub liquid_meter_bias: f64,
}

/// How the estimate of one leak went.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(untagged, try_from = "Value")]
pub enum Estimates {
    Filter(FilterTrack),
    Observer(ObserverFit),
    /// The observer found no place to start from.
    Unplaced {
        converged: bool,
    },
}

impl TryFrom<Value> for Estimates {
    type Error = serde_json::Error;

    fn try_from(json: Value) -> Result<Self, Self::Error> {
        match (json.get("converged"), json.get("track")) {
            (None, _) => stored::read(&json).map(Self::Filter),
            (_, Some(_)) => stored::read(&json).map(Self::Observer),
            (_, None) => Ok(Self::Unplaced { converged: false }),
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FilterTrack {
    pub time_s: Vec<f64>,
    pub position_m: Vec<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ObserverFit {
    pub converged: bool,
    pub convergence_time_s: Option<f64>,
    pub unexplained: f64,
    pub restarts: usize,
    pub sized_s: f64,
    pub gas_mass_fraction: f64,
    pub fraction_wave_seen: bool,
    pub position_by_waves_m: f64,
    pub position_by_adaption_m: Option<f64>,
    pub track: Vec<Estimate>,
}

/// What the observer makes of a leak from the record up to some time.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Estimate {
    pub time_s: f64,
    pub position_m: f64,
    pub gas_kg_per_s: f64,
    pub liquid_kg_per_s: f64,
}

/// Hotelling's T² or the residual Q.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Statistic {
    pub limit: Option<f64>,
    pub widening: f64,
    pub over_in_baseline: f64,
    pub over_after: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub values: Option<Vec<f64>>,
}

/// What one hydrophone hears after the baseline.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SoundChange {
    pub channel: String,
    pub louder: bool,
    pub bands: Vec<BandChange>,
    pub baseline_modes: Vec<Mode>,
    pub modes: Vec<Mode>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub spectrogram: Option<Spectrogram>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct BandChange {
    pub centre_hz: f64,
    pub change_db: f64,
}
