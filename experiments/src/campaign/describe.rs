//! What is stored about a campaign beside its samples, so that it can be understood years later.

use std::sync::Arc;

use daq::Rig;
use labfile::Source;
use physics::{Dimension, Unit};
use serde_json::{Value, json};
use store::{ChannelInfo, Document};

use crate::Plan;

/// The plan, the rig, and each profile and certificate that the rig uses.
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
    sources.into_iter().map(document).collect()
}

/// A channel as it is stored with a run, if the rig reads it.
pub(super) fn channel(rig: &Rig, index: usize, tare: f64) -> Option<ChannelInfo> {
    let (layout, sensor) = (&rig.layout.channels[index], rig.sensors[index].as_ref());
    let dimension =
        if sensor.is_none_or(|sensor| sensor.calibrated) { layout.measured.dimension() } else { Dimension::NONE };
    let calibration = match (sensor, layout.difference) {
        (Some(sensor), _) => json!({
            "curve": sensor.curve,
            "tare": tare,
            "range": sensor.range,
            "certificate": sensor.certificate.as_ref().map(|certificate| &certificate.serial),
        }),
        (None, Some(pair)) => json!({ "difference": pair.map(|other| &rig.layout.channels[other].name) }),
        (None, None) => Value::Null,
    };
    Some(ChannelInfo {
        name: layout.name.clone(),
        quantity: layout.measured.name().to_owned(),
        unit: Unit::si(dimension).to_string(),
        raw_unit: sensor.map(|sensor| sensor.signal_unit.to_string()),
        rate_hz: rig.rate(index)?,
        stream: sensor
            .filter(|_| rig.is_stream(index))
            .map(|sensor| [sensor.curve.slope(0.0), sensor.curve.value(0.0)]),
        calibration,
    })
}
