//! How a channel was calibrated, as it is stored with a run.

use calibration::{Accuracy, Curve};
use physics::Datum;
use records::ChannelInfo;
use rig::{Channel, Conversion, Layout};
use serde::{Deserialize, Serialize};

/// A channel's calibration as it is stored with a run. Sizes are SI.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Calibration {
    pub curve: Option<Curve>,
    pub shunt: Option<f64>,
    pub range: Option<[f64; 2]>,
    /// What was being taken off each value when the run began.
    pub tare: f64,
    /// The serial number on its certificate.
    pub certificate: Option<String>,
    pub accuracy: Option<Accuracy>,
    pub difference: Option<[String; 2]>,
    /// The rig file alone does not show it where a certificate or a profile says so.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub absolute: bool,
    /// The channel whose temperature a thermocouple's raw readings were corrected by.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cold_junction: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub formula: Option<String>,
    /// Whether that formula gives a difference of pressures or of temperatures.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub gives_difference: bool,
}

impl Calibration {
    pub fn of(channel: &ChannelInfo) -> Self {
        Self::deserialize(&channel.calibration).unwrap_or_default()
    }

    /// All that does not depend on how the channel is wired.
    pub fn described(layout: &Layout, channel: &Channel) -> Self {
        let formula = channel
            .formula
            .as_ref()
            .map(|formula| formula.formula.text().to_owned());
        Self {
            accuracy: channel.accuracy,
            difference: channel
                .difference
                .map(|pair| pair.map(|other| layout.channels[other].name.clone())),
            absolute: channel.absolute,
            gives_difference: formula.is_some() && channel.datum() == Datum::Difference,
            formula,
            ..Self::default()
        }
    }
}

/// A stream's scale and offset.
pub fn stream_line(conversion: &Conversion, tare: f64) -> [f64; 2] {
    [
        conversion.value(1.0) - conversion.value(0.0),
        conversion.value(0.0) - tare,
    ]
}
