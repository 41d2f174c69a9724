//! The results for one channel: its slugs, and its spectrum.

use analysis::stored::flattened;
use analysis::{Mode, Motion, Slugs, Spectrogram, Spectrum};
use serde::{Deserialize, Serialize};

use crate::Scope;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SlugResult {
    #[serde(flatten, deserialize_with = "flattened")]
    pub scope: Scope,
    #[serde(default)]
    pub channel: String,
    pub unit: Option<String>,
    #[serde(flatten, deserialize_with = "flattened")]
    pub slugs: Slugs,
    /// The section that they were counted in, if the channel itself was unclear.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub counted_in: Option<String>,
    /// In SI, if one was asked for.
    pub min_height: Option<f64>,
    pub motion: Option<SlugMotion>,
    /// Why the motion is not known.
    pub motion_reason: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub correlations: Vec<crate::flow::Comparison>,
}

impl SlugResult {
    pub(crate) fn stored(json: &serde_json::Value) -> serde_json::Result<Self> {
        let mut result: Self = analysis::stored::read(json)?;
        // Format 1 has a count of 0 for swings that could not be counted.
        if result.slugs.irregular_swings.is_some() {
            result.slugs.count = None;
            result.slugs.count_range = None;
            result.slugs.frequency_hz = f64::NAN;
        }
        Ok(result)
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SlugMotion {
    #[serde(flatten, deserialize_with = "flattened")]
    pub motion: Motion,
    /// The upstream one first.
    #[serde(default)]
    pub taps: [String; 2],
    /// What the stated uncertainty of their places adds to a velocity or a length, as a share and at 95 %.
    #[serde(default)]
    pub spacing_uncertainty: Option<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SpectrumResult {
    #[serde(flatten, deserialize_with = "flattened")]
    pub scope: Scope,
    #[serde(default)]
    pub channel: String,
    pub unit: Option<String>,
    #[serde(flatten, deserialize_with = "flattened")]
    pub spectrum: Spectrum,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub spectrogram: Option<Spectrogram>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub modes: Option<Vec<Mode>>,
}

impl SpectrumResult {
    pub fn is_clipped(&self) -> bool {
        self.spectrum.clipped_samples.is_some_and(|count| count > 0)
    }

    /// Whether its levels are re 1 µPa, and not re the channel's own unit.
    pub fn is_sound(&self) -> bool {
        self.spectrum.reference != "1"
    }
}
