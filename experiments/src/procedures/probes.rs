//! The signals of holdup and void probes in an empty and in a full pipe.

use rig::Rig;

use super::CalibrateError;
use super::zeroing::average;

/// A probe's two signals, in the unit that `symbol` names.
pub struct ProbeEnds {
    pub channel: String,
    pub empty: f64,
    pub full: f64,
    /// Of the one that was measured, at 95 %.
    pub uncertainty: f64,
    pub symbol: String,
}

/// Measures one end of the probes that are named, or of all. The other end stays as the rig file has it.
pub fn probe_ends(
    rig: &Rig,
    names: &[String],
    is_full: bool,
    seconds: f64,
) -> Result<Vec<ProbeEnds>, CalibrateError> {
    /// A signal that is so near to the other end, as a share of the span, or beyond it, was likely taken in the wrong state.
    const SAME_END: f64 = 0.1;
    let wired = rig
        .layout
        .channels
        .iter()
        .zip(&rig.sensors)
        .filter_map(|(channel, sensor)| Some((channel, sensor.as_ref()?)));
    let probes: Vec<_> = wired
        .filter(|(channel, sensor)| channel.measured.is_probe() && sensor.certificate.is_none())
        .filter(|(channel, _)| names.is_empty() || names.contains(&channel.name))
        .collect();
    let found: Vec<String> = probes
        .iter()
        .map(|(channel, _)| channel.name.clone())
        .collect();
    if found.is_empty() || names.iter().any(|name| !found.contains(name)) {
        let why = "this needs channels of holdup or void_fraction that are wired to a device, and have no certificate";
        return Err(CalibrateError::Rig(why.to_owned()));
    }
    let mut all = Vec::new();
    for (measured, (channel, sensor)) in average(rig, &found, seconds)?.into_iter().zip(probes) {
        let mut ends = [0.0, 1.0].map(|holdup| {
            let raw = sensor.conversion.raw(channel.measured.holdup(holdup));
            measured.signal_unit.express(sensor.conversion.signal(raw))
        });
        let [signal, uncertainty] = measured.signal;
        let [own, opposite] = [is_full, !is_full].map(|end| ends[usize::from(end)]);
        if (signal - opposite) / (own - opposite) < SAME_END {
            let [asked, other] = if is_full {
                ["full", "empty"]
            } else {
                ["empty", "full"]
            };
            return Err(CalibrateError::Rig(format!(
                "{} gives {signal:.3} {}, as it does in a pipe that is {other}; make sure that the pipe is {asked}, or correct {other} in the rig file",
                channel.name, measured.signal_unit
            )));
        }
        ends[usize::from(is_full)] = signal;
        let [empty, full] = ends.map(|end| format!("{end:.4e}").parse().unwrap_or(end));
        all.push(ProbeEnds {
            channel: measured.channel,
            empty,
            full,
            uncertainty,
            symbol: measured.signal_unit.to_string(),
        });
    }
    Ok(all)
}

/// Puts `empty` and `full` in the rig file, in place of any `signal` and `range`.
pub fn save_probe_ends(rig: &Rig, probes: &[ProbeEnds]) -> Result<(), CalibrateError> {
    super::edit_rig(rig, "the probes' signals", |file| {
        for probe in probes {
            let Some(keys) = file["channels"][&probe.channel].as_table_like_mut() else {
                continue;
            };
            keys.remove("signal");
            keys.remove("range");
            for (key, signal) in [("empty", probe.empty), ("full", probe.full)] {
                let mut value = toml_edit::Value::from(
                    format!("{signal} {}", probe.symbol).trim_end_matches(" 1"),
                );
                if let Some(old) = keys.get(key).and_then(toml_edit::Item::as_value) {
                    *value.decor_mut() = old.decor().clone();
                }
                *keys.entry(key).or_insert(toml_edit::Item::None) = value.into();
            }
        }
    })
}
