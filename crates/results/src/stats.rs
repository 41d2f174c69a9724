//! The statistics of channels and of the sections between taps.

use analysis::stored::{flattened, read};
use analysis::{Distribution, PairedTest, Stats};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::{Map, Value};

use crate::flow::{Comparison, Flow};
use crate::{Conditions, Doubt, Scope};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct StatsResult {
    #[serde(flatten, deserialize_with = "flattened")]
    pub scope: Scope,
    /// By name, in the recording's order.
    #[serde(
        default,
        serialize_with = "write_channels",
        deserialize_with = "read_channels"
    )]
    pub channels: Vec<(String, Channel)>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sections: Option<Vec<Section>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub paired: Option<Paired>,
    /// `None` with no rig.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub conditions: Option<Conditions>,
    /// It needs the pipe, the liquid and its flow.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub flow: Option<Flow>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub correlations: Vec<Comparison>,
    /// `None` where the readings were not checked.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub doubts: Option<Vec<Doubt>>,
}

#[derive(Debug, Clone, Serialize)]
#[serde(untagged)]
pub enum Channel {
    Described(Box<Described>),
    Undescribed(Undescribed),
}

impl Channel {
    pub fn described(&self) -> Option<&Described> {
        if let Self::Described(described) = self {
            Some(described)
        } else {
            None
        }
    }
}

fn write_channels<S: Serializer>(
    channels: &[(String, Channel)],
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.collect_map(channels.iter().map(|(name, channel)| (name, channel)))
}

fn read_channels<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Vec<(String, Channel)>, D::Error> {
    let channel = |(name, json): (String, Value)| {
        let channel = if json["std"].is_null() {
            read(&json).map(Channel::Undescribed)
        } else {
            read(&json).map(Channel::Described)
        };
        Ok((name, channel.map_err(serde::de::Error::custom)?))
    };
    Map::deserialize(deserializer)?
        .into_iter()
        .map(channel)
        .collect()
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Described {
    #[serde(flatten, deserialize_with = "flattened")]
    pub stats: Stats,
    pub unit: Option<String>,
    /// Of the mean, expanded to 95 %.
    pub uncertainty: Option<f64>,
    /// The part of that which comes from the sensors' stated accuracy. It is 0 where none is stated.
    pub sensor_uncertainty: Option<f64>,
    pub coverage_factor: Option<f64>,
    pub independent_samples: Option<f64>,
    /// Without a stated accuracy, only the scatter counts.
    pub includes_calibration: Option<bool>,
    #[serde(flatten, deserialize_with = "read_distribution")]
    pub distribution: Option<Distribution>,
    /// These are for a difference between two taps.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rms_gradient_pa_per_m: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gradient_pa_per_m: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gradient_uncertainty_pa_per_m: Option<f64>,
}

fn read_distribution<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Distribution>, D::Error> {
    let distribution: Distribution = flattened(deserializer)?;
    Ok((!distribution.mixture.components.is_empty()).then_some(distribution))
}

/// A channel with one typed value, or with too few good samples. The moments are `null`, so that a program finds their keys.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Undescribed {
    pub n: Option<usize>,
    pub mean: Option<f64>,
    pub std: Option<f64>,
    pub rms: Option<f64>,
    pub skewness: Option<f64>,
    pub kurtosis: Option<f64>,
    pub anderson_darling: Option<f64>,
    pub uncertainty: Option<f64>,
    pub reason: String,
    /// The word that a person chose.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub answer: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unit: Option<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Section {
    pub name: String,
    pub from: String,
    pub to: String,
    pub length_m: f64,
    pub mean_drop_pa: f64,
    pub rms_drop_pa: f64,
    pub gradient_pa_per_m: f64,
    pub gradient_uncertainty_pa_per_m: f64,
    /// The part of that which is not scatter.
    pub gradient_sensor_uncertainty_pa_per_m: Option<f64>,
    pub rms_gradient_pa_per_m: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub geometry: Option<Geometry>,
}

/// The parts of a section's drop, where it has a slope, another bore or a fitting.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Geometry {
    pub rise_m: f64,
    /// What holds up the liquid's weight.
    pub static_drop_pa: Option<f64>,
    /// What is left, as the gradient in straight pipe of the main bore.
    pub friction_gradient_pa_per_m: Option<f64>,
    pub reason: Option<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Paired {
    #[serde(flatten, deserialize_with = "flattened")]
    pub test: PairedTest,
    #[serde(default)]
    pub channel: String,
    #[serde(default)]
    pub with: String,
}
