//! The channels that have raw readings of their own, converted anew.

use calibration::Certificate;
use physics::{Datum, Quantity, Unit};
use records::{ChannelInfo, Quality, Reading};
use rig::{Channel, ChannelId, Conversion, Rig};
use serde_json::{Value, json};
use store::{Reworked, StoredChannel};

use super::{ALWAYS, Before};
use crate::recording::matching;
use crate::{AnalyseError, Calibration, channel_info, stream_line};

/// Whether they are the same but for the last digits, which a stored number may have lost.
fn is_same(first: &Value, second: &Value) -> bool {
    match (first, second) {
        (Value::Number(a), Value::Number(b)) => a
            .as_f64()
            .zip(b.as_f64())
            .is_some_and(|(a, b)| is_close(a, b)),
        (Value::Array(a), Value::Array(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| is_same(a, b))
        }
        (Value::Object(a), Value::Object(b)) => {
            a.len() == b.len()
                && a.iter()
                    .all(|(key, own)| b.get(key).is_some_and(|other| is_same(own, other)))
        }
        _ => first == second,
    }
}

fn is_close(a: f64, b: f64) -> bool {
    (a - b).abs() <= 1e-12 * a.abs().max(b.abs()) || (a.is_nan() && b.is_nan())
}

pub(super) fn is_described_alike(old: &ChannelInfo, new: &ChannelInfo) -> bool {
    let whole = |info: &ChannelInfo| {
        json!([
            info.quantity,
            info.unit,
            info.raw_unit,
            info.stream,
            Calibration::of(info)
        ])
    };
    is_same(&whole(old), &whole(new))
}

/// One channel's conversion then and now.
struct Change {
    old: Conversion,
    new: Conversion,
    /// The `zero` key then and now.
    zeros: [f64; 2],
}

impl Change {
    /// A tare stands for the signal at which the sensor was at rest, which the new curve reads anew.
    fn tare(&self, tare: f64) -> f64 {
        let rounding = 1e-9 * self.old.range.map_or(1.0, |[low, high]| high - low);
        if (tare - self.zeros[0]).abs() <= rounding {
            self.zeros[1]
        } else {
            self.new.value(self.old.raw(tare))
        }
    }

    /// `first_tare` is the one that the run began with.
    fn apply(&self, reading: Reading, first_tare: f64) -> Reading {
        let Some(raw) = reading.raw else {
            return reading;
        };
        // A fault that the old curve did not find was the instrument's word, which no curve can overrule.
        if reading.value.is_nan()
            && (raw.is_infinite() || self.old.convert(raw).1 != Quality::Fault)
        {
            return reading;
        }
        let tare = if reading.value.is_nan() {
            first_tare
        } else {
            self.old.value(raw) - reading.value
        };
        let (value, quality) = self.new.convert(raw);
        Reading {
            value: value - self.tare(tare),
            quality,
            ..reading
        }
    }

    /// `info` describes the channel as it is now, but for its tare.
    fn rework(
        &self,
        before: &Before<'_>,
        stored: &StoredChannel,
        info: ChannelInfo,
    ) -> Result<Option<Reworked>, AnalyseError> {
        let name = &stored.info.name;
        let old = Calibration::of(&stored.info);
        let mut new = Calibration::of(&info);
        let converts = |own: &Calibration, unit: &Option<String>| {
            json!([own.curve, own.shunt, own.range, own.cold_junction, unit])
        };
        let is_as_it_was = is_same(
            &converts(&old, &stored.info.raw_unit),
            &converts(&new, &info.raw_unit),
        ) && is_close(self.zeros[0], self.zeros[1]);
        new.tare = if is_as_it_was {
            old.tare
        } else {
            self.tare(old.tare)
        };
        let stream = stored.info.stream.map(|line| {
            if is_as_it_was {
                line
            } else {
                stream_line(&self.new, new.tare)
            }
        });
        let info = ChannelInfo {
            rate_hz: stored.info.rate_hz,
            stream,
            calibration: json!(new),
            ..info
        };
        if is_as_it_was {
            return Ok(
                (!is_described_alike(&stored.info, &info)).then_some(Reworked {
                    info,
                    samples: None,
                }),
            );
        }
        let is_tied = |other: &&StoredChannel| {
            Calibration::of(&other.info)
                .cold_junction
                .is_some_and(|junction| junction == *name || other.info.name == *name)
        };
        if let Some(thermocouple) = before.channels.iter().find(is_tied) {
            return before.refuse(format!("{} depends on the channel of its cold junction, so neither can be worked out again", thermocouple.info.name));
        }
        if stream.is_some() && !self.new.curve.is_straight() {
            return before.refuse(format!(
                "{name} is a stream, which needs a straight-line calibration"
            ));
        }
        let samples = match stream {
            Some(_) => None,
            None => {
                let readings = before.database.readings(stored, &ALWAYS)?;
                Some((
                    readings
                        .into_iter()
                        .map(|reading| self.apply(reading, old.tare))
                        .collect(),
                    before.database.gaps(stored)?,
                ))
            }
        };
        Ok(Some(Reworked { info, samples }))
    }
}

impl Before<'_> {
    /// The text of one of a channel's keys in the old rig file.
    fn key(&self, channel: &str, key: &str) -> Option<&str> {
        let path = ["channels", channel, key].map(str::to_owned);
        Some(self.keys.get(&path[..])?.trim_matches('"'))
    }

    fn zero(&self, channel: &str) -> f64 {
        let datum = self
            .recording
            .described(channel)
            .map_or(Datum::Gauge, Channel::datum);
        let zero = self
            .key(channel, "zero")
            .and_then(|text| text.parse::<Quantity>().ok());
        let is_offset = |zero: &Quantity| {
            datum == Datum::Absolute || zero.unit.dimension() == physics::Dimension::TEMPERATURE
        };
        zero.map_or(0.0, |zero| {
            zero.on(if is_offset(&zero) {
                Datum::Difference
            } else {
                datum
            })
            .si()
        })
    }
}

/// Readings stay with the channel that they were stored for, so a fix cannot give a channel another's wire.
fn check_wiring(before: &Before<'_>, rig: &Rig) -> Result<(), AnalyseError> {
    let new_keys = rig::keys_of(&rig.source.text);
    for stored in &before.channels {
        let name = stored.info.name.as_str();
        let now = ["device", "input"].map(|key| {
            Some(
                new_keys
                    .get(&["channels", name, key].map(str::to_owned)[..])?
                    .trim_matches('"'),
            )
        });
        let wire = |channel: &str| ["device", "input"].map(|key| before.key(channel, key));
        let owner = before
            .channels
            .iter()
            .find(|other| now[0].is_some() && now != wire(name) && wire(&other.info.name) == now);
        if let Some(other) = owner {
            let other = &other.info.name;
            return before.refuse(format!(
                "this rig file gives {name} the input that {other} had; if the two were swapped, keep their inputs, and swap their positions and calibrations"
            ));
        }
    }
    Ok(())
}

pub(super) fn by_rig(before: &Before<'_>, rig: &Rig) -> Result<Vec<Reworked>, AnalyseError> {
    if before
        .channels
        .iter()
        .all(|stored| rig.layout.channel(&stored.info.name).is_none())
    {
        return before.refuse("this rig file has none of its channels".to_owned());
    }
    check_wiring(before, rig)?;
    let mut channels = Vec::new();
    for stored in &before.channels {
        let name = &stored.info.name;
        let old = Calibration::of(&stored.info).conversion(&stored.info);
        channels.extend(match (rig.layout.channel(name), old) {
            (Some(id), Some(old)) if rig.sensor(id).is_some() => from_sensor(before, rig, (id, stored), old)?,
            // An inclinometer that was wrong gives way to the file's own slope.
            (None, Some(_)) if stored.info.quantity == rig::Measured::Angle.name() => None,
            (_, Some(_)) => {
                return before.refuse(format!("this rig file has no wired channel {name}; put the mistake right in a copy of the file that the run had"));
            }
            (Some(id), None) if rig[id].is_measured() => from_file(before, rig, (id, stored))?,
            (_, None) => None,
        });
    }
    Ok(channels)
}

fn from_sensor(
    before: &Before<'_>,
    rig: &Rig,
    (id, stored): (ChannelId, &StoredChannel),
    old: Conversion,
) -> Result<Option<Reworked>, AnalyseError> {
    let Some((sensor, info)) = rig.sensor(id).zip(channel_info(rig, id, 0.0)) else {
        return Ok(None);
    };
    if let Some(why) = rig.example_certificates().filter(|_| !before.run.simulated) {
        return before.refuse(why);
    }
    let change = Change {
        old,
        new: sensor.conversion.clone(),
        zeros: [before.zero(&stored.info.name), sensor.zero],
    };
    change.rework(before, stored, info)
}

/// A channel that was imported or typed. A column's own unit stands, unless the rig file gave it and now gives another.
fn from_file(
    before: &Before<'_>,
    rig: &Rig,
    (id, stored): (ChannelId, &StoredChannel),
) -> Result<Option<Reworked>, AnalyseError> {
    let channel = &rig[id];
    let old = &stored.info;
    let calibration =
        json!(Calibration::described(&rig.layout, channel).for_data(before.run.simulated, channel));
    if old.stream.is_some() {
        return Ok(None);
    }
    if old.rate_hz == 0.0 && channel.given.is_some() {
        let info = ChannelInfo {
            calibration,
            ..old.clone()
        };
        return Ok((!is_described_alike(old, &info)).then_some(Reworked {
            info,
            samples: None,
        }));
    }
    let was_the_rigs = old.raw_unit.is_some()
        && old.raw_unit.as_deref() == before.key(&old.name, "unit")
        && channel.unit.is_some();
    let written = old
        .raw_unit
        .as_ref()
        .filter(|_| !was_the_rigs)
        .map(|unit| unit.parse::<Unit>().map_err(|_| unit.clone()));
    let Some(unit) = matching::unit(&before.recording.name, written, Some(channel))? else {
        return Ok(None);
    };
    let info = ChannelInfo {
        quantity: channel.measured.name().to_owned(),
        unit: Unit::si(unit.dimension()).to_string(),
        raw_unit: Some(unit.to_string()),
        calibration,
        ..old.clone()
    };
    let mut readings = before.database.readings(stored, &ALWAYS)?;
    let mut has_changed = false;
    for reading in readings
        .iter_mut()
        .filter(|reading| !reading.value.is_nan())
    {
        let value = reading.raw.map_or(reading.value, |raw| unit.to_si(raw));
        has_changed |= !is_close(value, reading.value);
        reading.value = value;
    }
    let samples = if has_changed {
        Some((readings, before.database.gaps(stored)?))
    } else {
        None
    };
    Ok((has_changed || !is_described_alike(old, &info)).then_some(Reworked { info, samples }))
}

pub(super) fn by_certificates(
    before: &Before<'_>,
    certificates: &[Certificate],
    named: Option<&str>,
) -> Result<Vec<Reworked>, AnalyseError> {
    let mut meant: Vec<&str> = Vec::new();
    let mut channels = Vec::new();
    for certificate in certificates {
        let has_its_serial = |stored: &&StoredChannel| {
            Calibration::of(&stored.info).certificate.as_ref() == Some(&certificate.serial)
        };
        let stored = match (
            named,
            named.map_or_else(
                || before.channels.iter().find(has_its_serial),
                |name| before.channel(name),
            ),
        ) {
            (_, Some(stored)) if meant.contains(&stored.info.name.as_str()) => {
                return before.refuse("two of the certificates are for one channel".to_owned());
            }
            (_, Some(stored)) => stored,
            (Some(name), None) => return before.refuse(format!("it has no channel \"{name}\"")),
            (None, None) => {
                return before.refuse(format!(
                    "no channel had the serial number {}; name one with --channel",
                    certificate.serial
                ));
            }
        };
        meant.push(&stored.info.name);
        channels.extend(by_certificate(before, stored, certificate)?);
    }
    Ok(channels)
}

fn by_certificate(
    before: &Before<'_>,
    stored: &StoredChannel,
    certificate: &Certificate,
) -> Result<Option<Reworked>, AnalyseError> {
    let ChannelInfo { name, unit, .. } = &stored.info;
    let path = certificate.source.path.display();
    if certificate.is_example() && !before.run.simulated {
        return before.refuse(format!("{path} is a made-up example, and this run is real"));
    }
    let calibration = Calibration::of(&stored.info);
    let Some(old) = calibration.conversion(&stored.info) else {
        return before.refuse(format!("{name} has no raw readings of its own"));
    };
    let described = before.recording.described(name);
    let datum = described.map_or(Datum::Gauge, Channel::datum);
    let fits = certificate.signal_unit.dimension()
        == Conversion::signal_dimension(&old.raw_unit, old.shunt)
        && Unit::si(certificate.unit.on(datum).dimension()).to_string() == *unit;
    if !fits {
        return before.refuse(format!(
            "{name} turns {} into {unit}, and {path} does not",
            old.raw_unit
        ));
    }
    let (curve, range) = certificate.on(datum);
    let new = Conversion::new(old.raw_unit.clone(), old.shunt, curve, Some(range));
    let new = described.map_or(new.clone(), |channel| new.for_quantity(channel.measured));
    let calibration = Calibration {
        curve: Some(new.curve.clone()),
        range: new.range,
        certificate: Some(certificate.serial.clone()),
        accuracy: Some(certificate.accuracy_on(datum)),
        ..calibration
    };
    // Here a zero from the rig file is a reading at rest like any other.
    Change {
        old,
        new,
        zeros: [0.0; 2],
    }
    .rework(
        before,
        stored,
        ChannelInfo {
            calibration: json!(calibration),
            ..stored.info.clone()
        },
    )
}
