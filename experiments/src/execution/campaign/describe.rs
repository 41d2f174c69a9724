//! What is stored about a campaign beside its samples, so that it can be understood years later.

use std::sync::Arc;

use calibration::{Accuracy, Curve};
use daq::{Channel, Conversion, Layout, Rig};
use labfile::Source;
use physics::Datum;
use serde::{Deserialize, Serialize};
use serde_json::json;
use store::{ChannelInfo, Document};

use crate::Plan;

/// A channel's calibration as it is stored with a run. Sizes are SI.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Calibration {
    pub(crate) curve: Option<Curve>,
    pub(crate) shunt: Option<f64>,
    pub(crate) range: Option<[f64; 2]>,
    /// What was being taken off each value when the run began.
    pub tare: f64,
    /// The serial number on its certificate.
    pub certificate: Option<String>,
    pub(crate) accuracy: Option<Accuracy>,
    pub(crate) difference: Option<[String; 2]>,
    /// The rig file alone does not show it where a certificate or a profile says so.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(crate) absolute: bool,
    /// The channel whose temperature a thermocouple's raw readings were corrected by.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) cold_junction: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) formula: Option<String>,
    /// Whether that formula gives a difference of pressures or of temperatures.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(crate) gives_difference: bool,
}

impl Calibration {
    pub fn of(channel: &ChannelInfo) -> Self {
        Self::deserialize(&channel.calibration).unwrap_or_default()
    }

    /// All that does not depend on how the channel is wired.
    pub(crate) fn described(layout: &Layout, channel: &Channel) -> Self {
        let formula = channel.formula.as_ref().map(|own| own.formula.text().to_owned());
        Self {
            accuracy: channel.accuracy,
            difference: channel.difference.map(|pair| pair.map(|other| layout.channels[other].name.clone())),
            absolute: channel.absolute,
            gives_difference: formula.is_some() && channel.datum() == Datum::Difference,
            formula,
            ..Self::default()
        }
    }
}

/// A stream's scale and offset.
pub(crate) fn line(conversion: &Conversion, tare: f64) -> [f64; 2] {
    [conversion.value(1.0) - conversion.value(0.0), conversion.value(0.0) - tare]
}

/// The plan, the rig, and each profile and certificate that the rig uses, as they are stored.
pub(super) fn documents(plan: &Plan) -> Vec<Document> {
    let rig = &plan.rig;
    let profiles = rig.devices.iter().filter_map(|device| Some(("profile", &device.polling()?.profile.source)));
    let certificates =
        rig.sensors.iter().flatten().filter_map(|sensor| Some(("certificate", &sensor.certificate.as_ref()?.source)));
    let mut sources: Vec<(&str, &Arc<Source>)> = vec![("plan", &plan.source), ("rig", &rig.source)];
    for (role, source) in profiles.chain(certificates) {
        if sources.iter().all(|(_, known)| known.path != source.path) {
            sources.push((role, source));
        }
    }
    let document = |(role, source): (&str, &Arc<Source>)| Document {
        role: role.into(),
        path: source.path.display().to_string(),
        text: source.text.clone(),
    };
    let stored = |document: Document| Document { text: document.without_secrets().text, ..document };
    sources.into_iter().map(document).map(stored).collect()
}

/// A channel as it is stored with a run, if the rig reads it.
pub(super) fn channel(rig: &Rig, index: usize, tare: f64) -> Option<ChannelInfo> {
    let (layout, sensor) = (&rig.layout.channels[index], rig.sensors[index].as_ref());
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
        stream: sensor.filter(|_| rig.is_stream(index)).map(|sensor| line(&sensor.conversion, tare)),
        calibration: json!(calibration),
    })
}
