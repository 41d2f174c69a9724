//! How a channel was calibrated, as it is stored with a run.

use calibration::{Accuracy, Curve};
use physics::Datum;
use records::ChannelInfo;
use rig::{Channel, ChannelId, Conversion, Layout, Rig};
use serde::{Deserialize, Serialize};
use serde_json::json;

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
    /// For a gas's volume that is not the actual one: the temperature at which it is counted, at one atmosphere.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reference_k: Option<f64>,
    /// The words that the values 1, 2 and so on stand for.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub choices: Vec<String>,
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
            reference_k: channel
                .gas_state
                .and_then(physics::GasState::reference_temperature),
            choices: channel.choices().to_vec(),
            ..Self::default()
        }
    }

    /// For a file's column, whose accuracy must not come from a made-up certificate unless the file is simulated too.
    #[must_use]
    pub(crate) fn for_data(self, is_simulated: bool, channel: &Channel) -> Self {
        Self {
            accuracy: channel.accuracy_for(is_simulated),
            ..self
        }
    }

    /// For a channel that a sensor's raw readings gave.
    pub(crate) fn conversion(&self, info: &ChannelInfo) -> Option<Conversion> {
        Some(Conversion::new(
            info.raw_unit.as_ref()?.parse().ok()?,
            self.shunt,
            self.curve.clone()?,
            self.range,
        ))
    }
}

/// A channel as it is stored with a run, if the rig reads it.
pub fn channel_info(rig: &Rig, index: ChannelId, tare: f64) -> Option<ChannelInfo> {
    let layout = &rig.layout.channels[index];
    let sensor = rig.sensors[index].as_ref();
    let calibration = Calibration {
        curve: sensor.map(|sensor| sensor.conversion.curve.clone()),
        shunt: sensor.and_then(|sensor| sensor.conversion.shunt),
        range: sensor.and_then(|sensor| sensor.conversion.range),
        tare,
        certificate: sensor.and_then(|sensor| Some(sensor.certificate.as_ref()?.serial.clone())),
        cold_junction: sensor.and_then(|sensor| Some(rig[sensor.cold_junction?].name.clone())),
        ..Calibration::described(&rig.layout, layout)
    };
    Some(ChannelInfo {
        name: layout.name.clone(),
        quantity: layout.measured.name().to_owned(),
        unit: rig.si_unit(index).to_string(),
        raw_unit: sensor.map(|sensor| sensor.conversion.raw_unit.to_string()),
        rate_hz: rig.rate(index)?,
        stream: sensor
            .filter(|_| rig.is_stream(index))
            .map(|sensor| stream_line(&sensor.conversion, tare)),
        calibration: json!(calibration),
    })
}

/// A stream's scale and offset.
pub fn stream_line(conversion: &Conversion, tare: f64) -> [f64; 2] {
    [
        conversion.value(1.0) - conversion.value(0.0),
        conversion.value(0.0) - tare,
    ]
}
