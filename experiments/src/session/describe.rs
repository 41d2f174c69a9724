//! What is stored about a campaign beside its samples, so that it can be understood years later.

use std::sync::Arc;

use evaluation::{Calibration, stream_line};
use labfile::Source;
use plan::Plan;
use records::ChannelInfo;
use rig::{ChannelId, Rig};
use serde_json::json;
use store::StoredFile;

/// The plan, the rig, and each profile and certificate that the rig uses, as they are stored.
pub(crate) fn documents(plan: &Plan) -> Vec<StoredFile> {
    let rig = &plan.rig;
    let profiles = rig
        .devices
        .iter()
        .filter_map(|device| Some(("profile", &device.polling()?.profile.source)));
    let certificates = rig
        .sensors
        .iter()
        .flatten()
        .filter_map(|sensor| Some(("certificate", &sensor.certificate.as_ref()?.source)));
    let mut sources: Vec<(&str, &Arc<Source>)> = vec![("plan", &plan.source), ("rig", &rig.source)];
    for (role, source) in profiles.chain(certificates) {
        if sources.iter().all(|(_, known)| known.path != source.path) {
            sources.push((role, source));
        }
    }
    let document = |(role, source): (&str, &Arc<Source>)| StoredFile {
        role: role.into(),
        path: source.path.display().to_string(),
        text: source.text.clone(),
    };
    let stored = |document: StoredFile| StoredFile {
        text: document.without_secrets().text,
        ..document
    };
    sources.into_iter().map(document).map(stored).collect()
}

/// A channel as it is stored with a run, if the rig reads it.
pub(super) fn channel(rig: &Rig, index: ChannelId, tare: f64) -> Option<ChannelInfo> {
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
