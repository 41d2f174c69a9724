//! Averages of the live rig's readings, for calibration points and for zeroing. No output is written.

use std::sync::Arc;

use calibration::Uncertainty;
use daq::Hardware;
use labfile::suggest;
use physics::Unit;
use records::Quality;
use rig::{ChannelId, Rig, Sample, Sensor};

use super::CalibrateError;
use crate::runtime::on_runtime;

#[derive(Debug, Clone)]
pub struct Average {
    pub channel: String,
    /// The sensor's own signal, and its expanded uncertainty from the scatter.
    pub signal: [f64; 2],
    pub signal_unit: Unit,
    /// The signal and its uncertainty in SI, by its present curve, with no zero taken off.
    pub value: [f64; 2],
    pub unit: Unit,
}

fn sensor<'a>(rig: &'a Rig, name: &str) -> Result<(ChannelId, &'a Sensor), CalibrateError> {
    let found = rig
        .layout
        .channel(name)
        .and_then(|channel| Some((channel, rig.sensors[channel].as_ref()?)));
    let wired = rig
        .layout
        .channels
        .iter()
        .zip(&rig.sensors)
        .filter(|(_, sensor)| sensor.is_some());
    found.ok_or_else(|| {
        CalibrateError::NoSensor(
            name.to_owned(),
            suggest(name, wired.map(|(channel, _)| channel.name.as_str())),
        )
    })
}

/// Reads some channels for a time.
pub fn average(rig: &Rig, names: &[String], seconds: f64) -> Result<Vec<Average>, CalibrateError> {
    let sensors: Vec<(ChannelId, &Sensor)> = names
        .iter()
        .map(|name| sensor(rig, name))
        .collect::<Result<_, _>>()?;
    let _claim = claim(rig)?;
    listen(rig, names, &sensors, seconds)
}

fn claim(rig: &Rig) -> Result<Option<daq::Claim>, CalibrateError> {
    daq::Claim::if_storable(rig, daq::Holder::Calibrate)
        .map_err(|error| CalibrateError::Rig(error.to_string()))
}

fn listen(
    rig: &Rig,
    names: &[String],
    sensors: &[(ChannelId, &Sensor)],
    seconds: f64,
) -> Result<Vec<Average>, CalibrateError> {
    let only = rig.reading_only(|channel| sensors.iter().any(|(wanted, _)| *wanted == channel));
    let (samples, problems) = on_runtime(false, async {
        Ok(daq::listen(only, Arc::new(Hardware), seconds, 3).await)
    })?;
    if !problems.is_empty() {
        let lines: Vec<String> = problems.into_iter().map(|problem| problem.text).collect();
        return Err(CalibrateError::Rig(lines.join("\n")));
    }
    let of = |(name, (channel, sensor)): (&String, (ChannelId, &Sensor))| {
        // The ends of a range are calibrated too, so only a sample with no value is of no use.
        let usable = |sample: &Sample| {
            sample
                .raw
                .filter(|raw| raw.is_finite() && sample.quality != Quality::Fault)
        };
        let raw: Option<Vec<f64>> = samples[channel].iter().map(usable).collect();
        let raw = raw.filter(|raw| raw.len() >= 3).ok_or_else(|| {
            CalibrateError::Rig(format!(
                "{name} gave faulty or too few readings; see `flowloop probe`"
            ))
        })?;
        let mean = raw.iter().sum::<f64>() / raw.len() as f64;
        let scatter = Uncertainty::of_mean(&raw).0.expanded();
        let conversion = &sensor.conversion;
        let signal_unit = conversion
            .shunt
            .and("mA".parse().ok())
            .unwrap_or(conversion.raw_unit.clone());
        let with_scatter =
            |of: &dyn Fn(f64) -> f64| [of(mean), (of(mean + scatter) - of(mean)).abs()];
        Ok(Average {
            channel: name.clone(),
            signal: with_scatter(&|raw| signal_unit.express(conversion.signal(raw))),
            value: with_scatter(&|raw| conversion.value(raw)),
            unit: Unit::si(rig.layout.channels[channel].dimension()),
            signal_unit,
        })
    };
    names.iter().zip(sensors.iter().copied()).map(of).collect()
}

/// What channels read at rest: those named, or every gauge pressure and flow. With `instrument`,
/// each one's device is first told to adjust its own zero.
pub fn zero(
    rig: &Rig,
    names: &[String],
    seconds: f64,
    instrument: bool,
) -> Result<Vec<Average>, CalibrateError> {
    let zeroable = rig
        .layout
        .channels
        .iter()
        .zip(&rig.sensors)
        .filter(|(channel, sensor)| sensor.is_some() && channel.is_zero_at_rest());
    let zeroable: Vec<String> = zeroable.map(|(channel, _)| channel.name.clone()).collect();
    let names = if names.is_empty() { &zeroable } else { names };
    let sensors: Vec<(ChannelId, &Sensor)> = names
        .iter()
        .map(|name| sensor(rig, name))
        .collect::<Result<_, _>>()?;
    if let Some(name) = names.iter().find(|name| !zeroable.contains(name)) {
        return Err(CalibrateError::NotZeroable(name.clone()));
    }
    let _claim = claim(rig)?;
    let at_rest = || {
        let averages = listen(rig, names, &sensors, seconds)?;
        for (average, (channel, _)) in averages.iter().zip(&sensors) {
            if average.value[0].abs() > rig.max_tare(*channel) {
                return Err(CalibrateError::NotAtRest(
                    average.channel.clone(),
                    average.unit.show(average.value[0]),
                ));
            }
        }
        Ok(averages)
    };
    let before = at_rest()?;
    if !instrument {
        return Ok(before);
    }
    for device in sensors
        .iter()
        .map(|(_, sensor)| sensor.device)
        .collect::<std::collections::BTreeSet<_>>()
    {
        on_runtime(false, async {
            Ok(daq::zero_instrument(rig, &Hardware, device).await)
        })?
        .map_err(CalibrateError::Rig)?;
    }
    at_rest()
}

/// Puts each channel's `zero` in the rig file, and leaves the rest of the file as it is.
pub fn save_zeros(rig: &Rig, zeros: &[Average]) -> Result<(), CalibrateError> {
    super::edit_rig(rig, "the zeros", |file| {
        for zero in zeros {
            file["channels"][&zero.channel]["zero"] =
                toml_edit::value(zero.unit.show(zero.value[0]));
        }
    })
}
