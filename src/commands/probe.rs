//! `probe`: this computer's ports, and what a rig's instruments say.

use std::path::Path;

use daq::{Hardware, Probe, ProbeReading, Timing};
use protocols::serial_ports;
use report::view::{columns, plural};
use rig::Rig;
use serde_json::{Value, json};

use crate::failure::Failure;
use crate::output::Output;

pub(super) struct Probed {
    pub(super) document: Value,
    pub(super) text: String,
    /// What is wrong, counted.
    failure: Option<String>,
}

pub(crate) fn probe(rig: Option<&Path>, rounds: usize, output: Output) -> Result<(), Failure> {
    let rig = rig.map(Rig::load).transpose()?;
    rig.iter().for_each(super::check::warn_of_rig);

    let Probed {
        document,
        text,
        failure,
    } = examine(rig.as_ref(), rounds)?;
    output.result(&document, || text)?;
    failure.map_or(Ok(()), |text| Err(Failure::Reported(text)))
}

pub(super) fn examine(rig: Option<&Rig>, rounds: usize) -> Result<Probed, Failure> {
    let ports = serial_ports();
    let sound_inputs = Hardware::sound_inputs();
    let listed = |names: Vec<String>| {
        if names.is_empty() {
            "none".to_owned()
        } else {
            names.join("\n  ")
        }
    };
    let mut text = format!(
        "Serial ports:\n  {}\nSound inputs:\n  {}\n\n",
        listed(
            ports
                .iter()
                .map(|(port, adapter)| format!("{port}  {adapter}").trim().to_owned())
                .collect()
        ),
        sound_inputs.clone().map_or(
            "not known; this build has no sound card support".to_owned(),
            listed
        )
    );
    let ports: Vec<Value> = ports
        .iter()
        .map(|(port, adapter)| json!({ "port": port, "adapter": adapter }))
        .collect();
    let mut document =
        json!({ "ports": ports, "sound_inputs": sound_inputs, "readings": [], "findings": [] });
    let Some(rig) = rig else {
        return Ok(Probed {
            document,
            text: text + "Add --rig RIG to read its channels.",
            failure: None,
        });
    };

    let Probe {
        readings,
        findings,
        timings,
        ..
    } = experiments::probe(rig, rounds)?;
    document["timing"] = timings
        .iter()
        .map(|timing| timing_json(rig, timing))
        .collect();
    let name = |reading: &ProbeReading| &rig.layout.channels[reading.channel].name;
    let entry = |reading: &ProbeReading| json!({ "channel": name(reading), "value": reading.value, "raw": reading.raw, "quality": reading.quality });
    document["readings"] = readings.iter().map(entry).collect();
    document["findings"] = findings.iter().map(|finding| json!({ "device": rig.devices[finding.device].name, "fault": finding.fault, "text": finding.text })).collect();
    let row = |reading| reading_row(rig, reading);
    text += &columns(
        &["channel", "value", "as sent", "quality"],
        readings.iter().map(row),
    );
    if !timings.is_empty() {
        let headings = [
            "device",
            "reply",
            "longest",
            "time per poll",
            "polled at",
            "highest rate",
            "bus in use",
        ];
        text += &format!(
            "\n{}",
            columns(
                &headings,
                timings.iter().map(|timing| timing_row(rig, timing))
            )
        );
    }
    if timings.iter().any(|timing| timing.is_estimate) {
        text += "* From its manual. A run sets up its scan buffer, which answers sooner. Probe again after a run.\n";
    }
    text.extend(findings.iter().map(|finding| format!("\n{}", finding.text)));
    let bad = readings
        .iter()
        .filter(|reading| reading.quality != "good")
        .count();
    let faults = findings
        .iter()
        .filter(|finding| finding.fault.is_some())
        .count();
    let failure = (bad + faults > 0).then(|| {
        format!(
            "{} not good, and {} found",
            plural(bad, "reading"),
            plural(faults, "fault")
        )
    });
    Ok(Probed {
        document,
        text,
        failure,
    })
}

fn reading_row(rig: &Rig, reading: &ProbeReading) -> Vec<String> {
    let sensor = rig.sensors[reading.channel].as_ref();
    let unit = rig.shown_unit(reading.channel);
    let raw = sensor
        .map(|sensor| &sensor.conversion.raw_unit)
        .zip(reading.raw)
        .map(|(unit, raw)| unit.show(unit.to_si(raw)));
    vec![
        rig[reading.channel].name.clone(),
        reading
            .value
            .map_or("-".to_owned(), |value| unit.show(value)),
        raw.unwrap_or_default(),
        reading.quality.to_owned(),
    ]
}

fn timing_json(rig: &Rig, timing: &Timing) -> Value {
    let device = &rig.devices[timing.device];
    let (reply, longest) = timing.reply.unzip();
    let is_polled = reply.is_some() && !device.is_streamed();
    json!({
        "device": device.name,
        "reply_s": reply,
        "longest_reply_s": longest,
        "poll_s": timing.poll,
        "estimated": timing.is_estimate,
        "poll_hz": is_polled.then_some(device.rate),
        "max_poll_hz": is_polled.then_some(timing.max_rate),
        "bus_load": timing.bus_load,
    })
}

fn timing_row(rig: &Rig, timing: &Timing) -> Vec<String> {
    let device = &rig.devices[timing.device];
    let milliseconds = |seconds: f64| format!("{:.1} ms", 1e3 * seconds);
    let Some((reply, longest)) = timing.reply else {
        return vec![device.name.clone(), "sends unasked".to_owned()];
    };
    let rate = |rate: f64| {
        if device.is_streamed() {
            "-".to_owned()
        } else {
            format!("{rate} Hz")
        }
    };
    let poll = milliseconds(timing.poll) + if timing.is_estimate { " *" } else { "" };
    let load = format!("{:.0} %", 100.0 * timing.bus_load);
    vec![
        device.name.clone(),
        milliseconds(reply),
        milliseconds(longest),
        poll,
        rate(device.rate),
        rate(timing.max_rate),
        load,
    ]
}
