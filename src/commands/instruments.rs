//! `probe`, `sim` and `profiles`: getting to know the instruments.

use std::fs;
use std::path::Path;

use daq::{Hardware, Probe, ProbeReading, Rig};
use experiments::shown_unit;
use physics::{Dimension, Unit};
use protocols::{Profile, serial_ports};
use serde_json::{Value, json};
use simulator::Served;

use crate::failure::Failure;
use crate::output::Output;
use crate::view::{columns, plural};

pub(crate) fn probe(rig: Option<&Path>, rounds: usize, output: Output) -> Result<(), Failure> {
    let rig = rig.map(Rig::load).transpose()?;
    let (ports, sound_inputs) = (serial_ports(), Hardware::sound_inputs());
    let listed = |names: Vec<String>| if names.is_empty() { "none".to_owned() } else { names.join("\n  ") };
    let mut text = format!(
        "Serial ports:\n  {}\nSound inputs:\n  {}\n\n",
        listed(ports.iter().map(|(port, adapter)| format!("{port}  {adapter}").trim().to_owned()).collect()),
        sound_inputs.clone().map_or("not known; this build has no sound card support".to_owned(), listed)
    );
    let ports: Vec<Value> = ports.iter().map(|(port, adapter)| json!({ "port": port, "adapter": adapter })).collect();
    let mut document = json!({ "ports": ports, "sound_inputs": sound_inputs, "readings": [], "findings": [] });
    let Some(rig) = rig else { return output.result(&document, || text + "Add --rig RIG to read its channels.") };

    super::check::warn_of_examples(&rig);
    let Probe { readings, findings, .. } = experiments::probe(&rig, rounds)?;
    let name = |reading: &ProbeReading| &rig.layout.channels[reading.channel].name;
    let entry = |reading: &ProbeReading| json!({ "channel": name(reading), "value": reading.value, "raw": reading.raw, "quality": reading.quality });
    document["readings"] = readings.iter().map(entry).collect();
    document["findings"] = findings.iter().map(|finding| json!({ "device": rig.devices[finding.device].name, "fault": finding.fault, "text": finding.text })).collect();
    let row = |reading: &ProbeReading| {
        let (channel, sensor) = (&rig.layout.channels[reading.channel], rig.sensors[reading.channel].as_ref());
        let dimension =
            if sensor.is_none_or(|sensor| sensor.calibrated) { channel.measured.dimension() } else { Dimension::NONE };
        let unit = shown_unit(channel.measured.name(), Unit::si(dimension), channel.difference.is_some());
        let raw = sensor
            .map(|sensor| &sensor.conversion.raw_unit)
            .zip(reading.raw)
            .map(|(unit, raw)| unit.show(unit.to_si(raw)));
        vec![
            name(reading).clone(),
            reading.value.map_or("-".to_owned(), |value| unit.show(value)),
            raw.unwrap_or_default(),
            reading.quality.to_owned(),
        ]
    };
    text += &columns(&["channel", "value", "as sent", "quality"], readings.iter().map(row));
    text.extend(findings.iter().map(|finding| format!("\n{}", finding.text)));
    output.result(&document, || text)?;
    let bad = readings.iter().filter(|reading| reading.quality != "good").count();
    match findings.iter().filter(|finding| finding.fault.is_some()).count() {
        0 if bad == 0 => Ok(()),
        faults => Err(Failure::Reported(format!(
            "{} not good, and {} found",
            plural(bad, "reading"),
            plural(faults, "fault")
        ))),
    }
}

pub(crate) fn sim(rig: &Path, out: &Path, seed: u64, output: Output) -> Result<(), Failure> {
    let rig = Rig::load(rig)?;
    if out.exists() && !fs::read_to_string(out).is_ok_and(|text| text.starts_with(Served::MARK)) {
        return Err(Failure::Usage(format!(
            "{} exists and was not written by this command; name another file with --out",
            out.display()
        )));
    }
    experiments::serve(rig, seed, |served: Served| {
        // Whoever waits for the file must never find half of it.
        labfile::replace_file(out, &served.rig).map_err(|error| Failure::Io(out.to_owned(), error))?;
        let places: serde_json::Map<String, Value> =
            served.places.iter().map(|(device, place)| (device.clone(), place.as_str().into())).collect();
        output.result(&json!({ "rig": out.display().to_string(), "devices": places }), || {
            let table = columns(
                &["device", "served at"],
                served.places.iter().map(|(device, place)| vec![device.clone(), place.clone()]),
            );
            format!("{table}\nServing until Ctrl-C. In another terminal, try:  flowloop probe --rig {}", out.display())
        })
    })
}

pub(crate) fn profiles(name: Option<&str>, output: Output) -> Result<(), Failure> {
    let load = |name: &str| {
        Profile::built_in(name).ok_or_else(|| {
            Failure::Usage(format!("there is no profile \"{name}\"; {}", labfile::suggest(name, Profile::names())))
        })
    };
    if name == Some("sound-card") {
        let why = "sound-card is built in, and has no file to print; in a rig it takes name, rate and full_scale";
        return Err(Failure::Usage(why.to_owned()));
    }
    if let Some(name) = name {
        let text = load(name)??.source.text.clone();
        return output.result(&json!({ "name": name, "text": text }), || text.clone());
    }
    let rows: Vec<Vec<String>> = Profile::names()
        .map(|name| Ok(vec![name.to_owned(), load(name)??.description]))
        .collect::<Result<_, Failure>>()?;
    let listed: Vec<Value> = rows.iter().map(|row| json!({ "name": row[0], "description": row[1] })).collect();
    output.result(&json!({ "profiles": listed }), || {
        format!("{}\nNo profile has met its hardware yet.", columns(&["profile", "instrument"], rows))
    })
}
