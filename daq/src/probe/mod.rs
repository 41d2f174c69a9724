//! Looking at a rig without moving it: reading its channels, and saying what is likely wrong.

mod diagnosis;
mod listen;
mod timing;

use std::sync::Arc;

use futures_util::future::join_all;
pub use listen::listen;
use protocols::Wire;
use records::Quality;
use rig::{ChannelId, DeviceId, Interface, Rig};
pub use timing::Timing;

use crate::{Connector, NotConnected};

#[derive(Debug, Clone, Default)]
pub struct Probe {
    /// A round at a time, in the order of the channels.
    pub readings: Vec<ProbeReading>,
    pub findings: Vec<Finding>,
    /// Of each device on a bus that answered.
    pub timings: Vec<Timing>,
}

#[derive(Debug, Clone)]
pub struct ProbeReading {
    pub channel: ChannelId,
    /// In SI; a sound's is its rms.
    pub value: Option<f64>,
    pub raw: Option<f64>,
    /// `good`, or the name of the fault.
    pub quality: &'static str,
}

#[derive(Debug, Clone)]
pub struct Finding {
    pub device: DeviceId,
    /// The one channel that it concerns, if it does not concern them all.
    pub channel: Option<ChannelId>,
    /// The fault's name, or `None` for something that is only worth knowing.
    pub fault: Option<&'static str>,
    pub text: String,
    /// Whether the device can still be read.
    readable: bool,
}

/// Examines every device, and then reads every channel so many times.
pub async fn probe(rig: &Rig, connector: Arc<dyn Connector>, rounds: usize) -> Probe {
    let buses = rig.buses();
    let examined = join_all(
        buses
            .iter()
            .map(|bus| diagnosis::examine(rig, &connector, bus)),
    )
    .await;
    let (findings, timings): (Vec<_>, Vec<_>) = examined.into_iter().unzip();
    let mut findings = findings.concat();
    let timings = timings.concat();

    // A device that does not answer would only slow the others.
    let is_dead = |sensor: &rig::Sensor| {
        findings
            .iter()
            .any(|finding| finding.device == sensor.device && !finding.readable)
    };
    let mut readable =
        rig.reading_only(|channel| !rig.sensors[channel].as_ref().is_some_and(is_dead));
    // A wrong setting has been found already, and the other channels are read all the same.
    for device in readable.devices.iter_mut() {
        if let Interface::Polled(polling) = &mut device.interface {
            polling.checks_settings = false;
        }
    }
    let (samples, problems) = listen(readable, connector, 0.0, rounds).await;
    for NotConnected { device, text } in problems {
        findings.push(Finding {
            device,
            channel: None,
            fault: Some("no-stream"),
            text,
            readable: false,
        });
    }

    let channels: Vec<ChannelId> = rig
        .sensors
        .ids()
        .filter(|channel| rig.reads_at_once(*channel))
        .collect();
    for &channel in &channels {
        let flagged = samples[channel]
            .iter()
            .find(|sample| sample.quality != Quality::Good);
        if blame(rig, &findings, channel).is_none() {
            findings.extend(flagged.and_then(|sample| diagnosis::flagged(rig, sample)));
        }
    }
    let reading = |round: usize, channel: ChannelId| {
        let sample = samples[channel].get(round);
        let quality = blame(rig, &findings, channel)
            .unwrap_or(sample.map_or("no-reply", |sample| sample.quality.name()));
        let trusted =
            sample.filter(|sample| sample.quality.name() == quality && sample.value.is_finite());
        ProbeReading {
            channel,
            value: trusted.map(|sample| sample.value),
            raw: sample.and_then(|sample| sample.raw),
            quality,
        }
    };
    let readings = (0..rounds)
        .flat_map(|round| channels.iter().map(move |channel| (round, *channel)))
        .map(|(round, channel)| reading(round, channel))
        .collect();
    Probe {
        readings,
        findings,
        timings,
    }
}

/// The first fault found that spoils a channel.
fn blame(rig: &Rig, findings: &[Finding], channel: ChannelId) -> Option<&'static str> {
    if let Some(pair) = rig.layout.channels[channel].difference {
        return pair
            .into_iter()
            .find_map(|source| blame(rig, findings, source));
    }
    if let Some(evaluator) = rig.evaluator(channel) {
        return evaluator
            .sources
            .iter()
            .find_map(|source| blame(rig, findings, *source));
    }
    let device = rig.sensors[channel].as_ref()?.device;
    findings
        .iter()
        .filter(|finding| {
            finding.device == device && finding.channel.is_none_or(|found_on| found_on == channel)
        })
        .find_map(|finding| finding.fault)
}

/// Starts a device's own zero adjustment, or says why it could not be started.
pub async fn zero_instrument(
    rig: &Rig,
    connector: &dyn Connector,
    device: DeviceId,
) -> Result<(), String> {
    let label = rig.devices[device].label();
    let polling = rig.devices[device]
        .polling()
        .filter(|polling| !polling.profile.zero.is_empty());
    let polling = polling.ok_or_else(|| {
        format!("the profile of {label} has no zero sequence; add one from the instrument's manual")
    })?;
    let mut wire = Wire::new(
        connector
            .link(&polling.endpoint)
            .await
            .map_err(|error| error.to_string())?,
        polling.endpoint.clone(),
    );
    rig.instrument(device, polling)
        .send_all(&mut wire, &polling.profile.zero)
        .await
        .map_err(|error| format!("{label}: {error}"))
}
