//! How a channel is wired: its device and input, and the curve from signal to value.

use calibration::{Accuracy, Certificate, Curve};
use labfile::{Document, Item, Table};
use physics::{Datum, Dimension, Unit};

use crate::layout::SAME_DATUM;
use crate::thermometers::{self, Thermometry};
use crate::{
    Channel, ChannelId, Conversion, DeviceId, Interface, Layout, Measured, Per, Phase, Polling,
    Rig, SoundCard, keys,
};

#[derive(Debug, Clone)]
pub struct Sensor {
    pub device: DeviceId,
    /// An index into the profile's inputs, or a sound card's channel from 0.
    pub input: usize,
    pub conversion: Conversion,
    /// What it reads at rest, which is taken off every value.
    pub zero: f64,
    pub certificate: Option<Certificate>,
    /// False for a hydrophone of unknown sensitivity, whose values stay shares of full scale.
    pub calibrated: bool,
    /// The largest offset that a tare may take off, if the rig file gives one.
    pub max_tare: Option<f64>,
    /// The channel that measures a thermocouple's terminals.
    pub cold_junction: Option<ChannelId>,
}

impl Rig {
    /// The largest reading at rest that can be a channel's offset. A larger one is a real pressure or flow.
    pub fn max_tare(&self, channel: ChannelId) -> f64 {
        const SHARE: f64 = 0.05;
        /// With no scale to go by: 2.5 m of water, and a slow flow in the pipe, in m/s.
        const PRESSURE: f64 = 25e3;
        const SPEED: f64 = 0.1;
        let layout = &self.layout;
        let sensor = self.sensors[channel].as_ref();
        let span = sensor
            .and_then(|sensor| sensor.conversion.range)
            .map(|[low, high]| high - low);
        let span = span.or_else(|| {
            self.setpoints
                .iter()
                .find_map(|setpoint| setpoint.full_scale_of(channel))
        });
        let volume_flow = SPEED * layout.pipe.as_ref().map_or(2e-3, physics::Pipe::area);
        let usual = match &layout.channels[channel] {
            Channel {
                measured: Measured::VolumeFlow,
                ..
            } => volume_flow,
            // Ten times the speed, for a gas that is a thousand times lighter.
            Channel {
                measured: Measured::MassFlow,
                phase,
                ..
            } => volume_flow * if *phase == Phase::Gas { 10.0 } else { 1000.0 },
            _ => PRESSURE,
        };
        sensor
            .and_then(|sensor| sensor.max_tare)
            .or(span.map(|span| SHARE * span))
            .unwrap_or(usual)
    }
}

/// The keys that say how a channel is wired.
struct Wiring<'a> {
    device: Option<Item<'a>>,
    input: Option<Item<'a>>,
    certificate: Option<Item<'a>>,
    signal: Option<Item<'a>>,
    /// The signals in an empty and in a full pipe.
    probe: [Option<Item<'a>>; 2],
    range: Option<Item<'a>>,
    sensitivity: Option<Item<'a>>,
    gain: Option<Item<'a>>,
    shunt: Option<Item<'a>>,
    zero: Option<Item<'a>>,
    max_tare: Option<Item<'a>>,
    inverted: Option<Item<'a>>,
    thermometry: Thermometry<'a>,
    /// Whether the file says if the channel is absolute.
    has_datum: bool,
}

impl<'a> Wiring<'a> {
    fn of(table: &mut Table<'a>) -> Self {
        let [
            device,
            input,
            certificate,
            signal,
            range,
            sensitivity,
            gain,
            shunt,
            zero,
        ] = [
            keys::channel::DEVICE,
            keys::channel::INPUT,
            keys::channel::CERTIFICATE,
            keys::channel::SIGNAL,
            keys::channel::RANGE,
            keys::channel::SENSITIVITY,
            keys::channel::GAIN,
            keys::channel::SHUNT,
            keys::channel::ZERO,
        ]
        .map(|key| table.read(key));
        let max_tare = table.read(keys::channel::MAX_TARE);
        let has_datum = table.has(keys::channel::ABSOLUTE.name);
        table
            .read(keys::channel::MODEL)
            .and_then(|item| item.text());
        let inverted = table.read(keys::channel::INVERTED);
        let thermometry = Thermometry::of(table);
        Self {
            probe: [keys::channel::EMPTY, keys::channel::FULL].map(|key| table.read(key)),
            device,
            input,
            certificate,
            signal,
            range,
            sensitivity,
            gain,
            shunt,
            zero,
            max_tare,
            inverted,
            thermometry,
            has_datum,
        }
    }
}

/// Keeps a channel's wiring keys from being called unknown when the channel is given up on.
pub(crate) fn know_keys(table: &mut Table<'_>) {
    Wiring::of(table);
}

pub(crate) fn read_all(rig: &mut Rig, tables: Vec<Option<Table<'_>>>, document: &Document) {
    let mut junctions = Vec::new();
    let stated_absolute: Per<ChannelId, bool> = rig
        .layout
        .channels
        .iter()
        .map(|channel| channel.absolute)
        .collect();
    for (index, table) in rig.layout.channels.ids().zip(tables) {
        let Some(mut table) = table else {
            rig.sensors.push(None);
            rig.evaluators.push(None);
            continue;
        };
        let mut channel = rig.layout.channels[index].clone();
        let mut evaluator = None;
        let (sensor, broken) = match channel.difference {
            _ if let Some((computation, item)) = channel
                .formula
                .as_ref()
                .zip(table.read(keys::channel::FORMULA)) =>
            {
                evaluator = rig.checked_evaluator(computation, item);
                // A certificate or a profile may have shown since that a channel in it is absolute.
                let is_late = |source: ChannelId| {
                    rig.layout.channels[source].absolute && !stated_absolute[source]
                };
                let late = computation.channels().find(|source| is_late(*source));
                if let Some(name) = late.map(|source| &rig.layout.channels[source].name) {
                    let help = format!("add absolute = true to the channel {name}");
                    item.refuse::<()>(
                        format!("{name} is absolute, and a formula needs the rig file to say so"),
                        help,
                    );
                }
                let is_spoilt = |source: ChannelId| {
                    rig.is_stream(source) || rig.is_unreadable(&rig.layout.channels[source].name)
                };
                (None, computation.channels().any(is_spoilt))
            }
            Some(pair)
                if pair.iter().any(|other| {
                    rig.is_stream(*other) || rig.layout.channels[*other].given.is_some()
                }) =>
            {
                (
                    table.refuse(
                        "a difference needs channels that are read a sample at a time",
                        "name polled ones",
                    ),
                    true,
                )
            }
            Some(pair) => {
                // A certificate or a profile may have shown since that one of them is absolute.
                let [first, second] = pair.map(|other| &rig.layout.channels[other]);
                match first.datum_mismatch(second) {
                    Some(message) => (table.refuse(message, SAME_DATUM), true),
                    None => (
                        None,
                        rig.is_unreadable(&first.name) || rig.is_unreadable(&second.name),
                    ),
                }
            }
            None if channel.is_typed() => (None, false),
            None if !table.has(keys::channel::DEVICE.name)
                && !table.has(keys::channel::INPUT.name) =>
            {
                know_keys(&mut table);
                (None, false)
            }
            None => {
                let sensor = read(rig, &mut channel, &mut table, document);
                let broken = sensor.is_none();
                junctions.extend(
                    Thermometry::of(&mut table)
                        .junction_channel()
                        .map(|item| (index, item)),
                );
                (sensor, broken)
            }
        };
        rig.unreadable.extend(broken.then(|| channel.name.clone()));
        settle_accuracy(&mut channel, sensor.as_ref(), &mut table);
        rig.layout.channels[index] = channel;
        rig.sensors.push(sensor);
        rig.evaluators.push(evaluator);
    }
    thermometers::link_junctions(rig, &junctions);
}

/// A share of the span needs the range, and a certificate stands in for an `uncertainty` key.
fn settle_accuracy(channel: &mut Channel, sensor: Option<&Sensor>, table: &mut Table<'_>) {
    let certificate = sensor.and_then(|sensor| sensor.certificate.as_ref());
    let stated = table.read(keys::channel::UNCERTAINTY);
    if let Some((item, share)) =
        stated.and_then(|item| Some((item, Accuracy::share_of_span(item)?)))
    {
        let range = match (table.read(keys::channel::RANGE), certificate) {
            (Some(range), _) => range.on(channel.datum()).ends(channel.dimension()),
            (None, Some(certificate)) => Some(certificate.on(channel.datum()).1),
            (None, None) => item.refuse(
                "a share of the span needs the sensor's range",
                "add it, as in range = [\"0 psi\", \"15 psi\"]",
            ),
        };
        channel.accuracy = range.map(|[first, last]| Accuracy {
            absolute: share * (last - first).abs(),
            relative: 0.0,
        });
    }
    if let Some(certificate) = certificate.filter(|_| channel.accuracy.is_none()) {
        channel.accuracy = Some(certificate.accuracy_on(channel.datum()));
        channel.has_made_up_accuracy = certificate.is_example();
    }
}

fn read(
    rig: &Rig,
    channel: &mut Channel,
    table: &mut Table<'_>,
    document: &Document,
) -> Option<Sensor> {
    let wiring = Wiring::of(table);
    let device = wiring
        .device
        .or_else(|| table.need(keys::channel::DEVICE.name));
    let input = wiring
        .input
        .or_else(|| table.need(keys::channel::INPUT.name));
    let device = rig.device_named(device?)?;
    let sensor = match &rig.devices[device].interface {
        Interface::Polled(polling) => polled(
            (device, polling),
            &rig.layout,
            channel,
            input?,
            &wiring,
            document,
        ),
        Interface::Sound(card) => sound(device, card, channel, input?, &wiring),
    }?;
    if rig.devices[device].is_fast() && !sensor.conversion.curve.is_straight() {
        return wiring.certificate.or(wiring.thermometry.key())?.refuse(
            "a stream of 1 kHz or more needs a straight-line calibration",
            "fit a line, or stream more slowly",
        );
    }
    // A valve's position may serve again as the flow through it, but two taps on one input are a slip.
    let twin = |(other, theirs): &(ChannelId, &Sensor)| {
        theirs.input == sensor.input && rig.layout.channels[*other].measured == channel.measured
    };
    if let Some((other, _)) = rig.sensors_on(device).find(twin) {
        return input?.refuse(
            format!(
                "this input is {}'s already",
                rig.layout.channels[other].name
            ),
            "each input feeds one channel",
        );
    }
    Some(sensor)
}

fn polled(
    (device, polling): (DeviceId, &Polling),
    layout: &Layout,
    channel: &mut Channel,
    item: Item<'_>,
    wiring: &Wiring<'_>,
    document: &Document,
) -> Option<Sensor> {
    if let Some(stray) = wiring.sensitivity.or(wiring.gain) {
        return stray.refuse_key(
            "this key is for a hydrophone on a sound card",
            "use signal and range, or a certificate",
        );
    }
    let inputs = &polling.profile.inputs;
    let input = item.one_of(
        "input",
        &inputs
            .iter()
            .map(|input| input.name.as_str())
            .collect::<Vec<_>>(),
    )?;
    let dimension = channel.dimension();
    let raw_unit = raw_unit(&inputs[input], channel, item)?;
    let shunt = match wiring.shunt {
        Some(item) if raw_unit.dimension() != Dimension::VOLTAGE => {
            return item.refuse_key("only a voltage input takes a shunt", "remove it");
        }
        Some(item) => Some(item.positive(Dimension::RESISTANCE)?),
        None => None,
    };
    let signal_unit = if shunt.is_some() {
        Unit::si(Dimension::CURRENT)
    } else {
        raw_unit.clone()
    };
    let certificate = match wiring.certificate.filter(|_| wiring.signal.is_none()) {
        Some(item) => Some(
            Certificate::load(&item.path()?)
                .map_err(|problems| document.absorb(problems))
                .ok()?,
        ),
        None => None,
    };
    let value_unit = certificate
        .as_ref()
        .map_or(&signal_unit, |certificate| &certificate.unit);
    channel.absolute |=
        !wiring.has_datum && wiring.signal.is_none() && value_unit.datum() == Some(Datum::Absolute);
    if let Some(basis) = value_unit.gas_basis() {
        channel.count_volumes_as(basis, layout);
    }
    let datum = channel.datum();
    // On a gauge channel, a reading at rest that is written in bara is an offset only from the atmosphere.
    let is_gauge =
        (dimension == Dimension::PRESSURE && datum == Datum::Gauge) || channel.gas_state.is_some();
    let zero = wiring.zero.and_then(|item| {
        item.on(if is_gauge { datum } else { Datum::Difference })
            .quantity(dimension)
    });
    let max_tare = wiring
        .max_tare
        .and_then(|item| item.on(Datum::Difference).positive(dimension));
    let is_contact = inputs[input].register.bit.is_some();
    let (curve, range) = match wiring.probe {
        [None, None] => curve(
            channel,
            item,
            wiring,
            &signal_unit,
            certificate.as_ref(),
            is_contact,
        )?,
        _ => (
            probe_curve(channel, wiring, &signal_unit)?,
            Some([0.0, 1.0]),
        ),
    };
    Some(Sensor {
        device,
        input,
        conversion: Conversion::new(raw_unit, shunt, curve, range).for_quantity(channel.measured),
        zero: zero.unwrap_or(0.0),
        certificate,
        calibrated: true,
        max_tare,
        cold_junction: None,
    })
}

/// From a probe's signals in an empty and in a full pipe.
fn probe_curve(channel: &Channel, wiring: &Wiring<'_>, signal_unit: &Unit) -> Option<Curve> {
    let given = wiring.probe[0].or(wiring.probe[1])?;
    if !channel.measured.is_probe() {
        return given.refuse_key(
            "this key is for a probe of the holdup or the void fraction",
            "use signal and range",
        );
    }
    if let Some(other) = wiring.signal.or(wiring.range).or(wiring.certificate) {
        return other.refuse_key("empty and full give the curve already", "remove it");
    }
    let [Some(empty), Some(full)] = wiring.probe else {
        return given.refuse_key(
            "a probe needs both empty and full",
            "add a rough value for the other one, and measure it with `flowloop calibrate probes`",
        );
    };
    let [low, high] = [empty, full].map(|item| item.quantity(signal_unit.dimension()));
    if low? == high? {
        return full.refuse("empty and full are the same signal", "measure them again");
    }
    let values = [0.0, 1.0].map(|holdup| channel.measured.holdup(holdup));
    Some(Curve::through([low?, high?], values))
}

/// What turns a signal into the channel's value, and the range in which that holds.
fn curve(
    channel: &Channel,
    item: Item<'_>,
    wiring: &Wiring<'_>,
    signal_unit: &Unit,
    certificate: Option<&Certificate>,
    is_contact: bool,
) -> Option<(Curve, Option<[f64; 2]>)> {
    let dimension = channel.dimension();
    let datum = channel.datum();
    // A signal may fall as its value rises, and either pair may show that.
    let ends = wiring
        .range
        .map_or(Some(None), |item| match wiring.signal {
            Some(_) => item.on(datum).ends(dimension).map(Some),
            None => item.on(datum).range(dimension).map(Some),
        })?;
    let mut range = ends.map(|[first, last]| [first.min(last), first.max(last)]);
    let thermometer = wiring.thermometry.curve(channel, signal_unit)?;
    let is_inverted = wiring
        .inverted
        .map_or(Some(false), |item| match is_contact {
            true if wiring.certificate.or(wiring.signal).is_none() => item.flag(),
            _ => item.refuse_key("only a contact can be inverted", "remove it"),
        })?;
    let curve = match (wiring.certificate, wiring.signal) {
        (None, None) if let Some((curve, standard)) = &thermometer => {
            range = range.or(Some(*standard));
            curve.clone()
        }
        (Some(item), _) | (_, Some(item)) if thermometer.is_some() => {
            return item.refuse_key(
                "the thermometer's type gives the curve already",
                "remove one of the two",
            );
        }
        (None, None) if is_inverted && dimension == Dimension::NONE => {
            Curve::through([0.0, 1.0], [1.0, 0.0])
        }
        (Some(_), Some(signal)) => {
            return signal.refuse_key(
                "the certificate gives the curve already",
                "remove signal or certificate",
            );
        }
        (Some(item), None) => {
            let loaded = certificate?;
            if loaded.signal_unit.dimension() != signal_unit.dimension()
                || loaded.unit.on(datum).dimension() != dimension
            {
                let message = format!(
                    "this certificate turns {} into {}",
                    loaded.signal_unit, loaded.unit
                );
                return item.refuse(
                    message,
                    format!(
                        "this channel needs a certificate that turns {signal_unit} into {dimension}"
                    ),
                );
            }
            let (curve, certified) = loaded.on(datum);
            range = range.or(Some(certified));
            curve
        }
        (None, Some(signal)) => {
            let values = ends.or_else(|| {
                signal.refuse(
                    "signal needs a range to go with it",
                    "as in range = [\"0 kPa\", \"345 kPa\"]",
                )
            });
            let signal = signal_unit.datum().map_or(signal, |datum| signal.on(datum));
            Curve::through(signal.ends(signal_unit.dimension())?, values?)
        }
        (None, None) if let Some(factor) = gas_factor(signal_unit, channel) => {
            Curve::through([0.0, 1.0], [0.0, factor])
        }
        (None, None) if signal_unit.dimension() == dimension => {
            Curve::identity().raised(signal_unit.shift_to(datum))
        }
        (None, None) => {
            let message = format!(
                "this input is in {signal_unit}, and {} is {dimension}",
                channel.name
            );
            return item.refuse(
                message,
                "correct the unit, or add a certificate, or signal and range",
            );
        }
    };
    Some((curve, range))
}

/// From the SI values of a unit to those of a gas meter that counts in another way.
fn gas_factor(unit: &Unit, channel: &Channel) -> Option<f64> {
    let counted = unit.in_si().on(Datum::Gas(channel.gas_state?));
    (counted.dimension() == channel.dimension() && counted.scale() != 1.0).then(|| counted.scale())
}

/// The unit in which the instrument sends an input.
fn raw_unit(input: &protocols::Input, channel: &Channel, item: Item<'_>) -> Option<Unit> {
    let dimension = channel.dimension();
    let raw_unit = match (&input.unit, &channel.unit) {
        (Some(fixed), Some(given)) if fixed != given => {
            return item.refuse(
                format!("this input always sends {fixed}, not {given}"),
                "remove the channel's unit",
            );
        }
        (Some(unit), _) | (None, Some(unit)) => unit.clone(),
        (None, None) => {
            let help = format!(
                "add the unit that the instrument is set to, such as unit = \"{}\"",
                dimension.usual_unit()
            );
            return item.refuse("the unit of this input is set on the instrument", help);
        }
    };
    Some(raw_unit)
}

fn sound(
    device: DeviceId,
    card: &SoundCard,
    channel: &Channel,
    item: Item<'_>,
    wiring: &Wiring<'_>,
) -> Option<Sensor> {
    if let Some(stray) = wiring
        .certificate
        .or(wiring.signal)
        .or(wiring.range)
        .or(wiring.shunt)
        .or(wiring.zero)
        .or(wiring.max_tare)
        .or(wiring.inverted)
        .or(wiring.thermometry.key())
    {
        return stray.refuse_key(
            "this key is for a polled sensor",
            "a hydrophone takes sensitivity and gain",
        );
    }
    if channel.measured != Measured::Sound {
        return item.refuse(
            "a sound card passes no steady level, so it can only measure sound",
            "use quantity = \"sound\"",
        );
    }
    let number = item
        .text()?
        .strip_prefix("ch")
        .and_then(|n| n.parse::<usize>().ok())
        .filter(|n| (1..=64).contains(n));
    let input = number.or_else(|| {
        item.refuse(
            "unknown input",
            "a sound card's inputs are ch1, ch2 and so on",
        )
    })? - 1;
    let gain = wiring.gain.map_or(Some(1.0), |item| {
        decibels(item).or_else(|| item.positive(Dimension::NONE))
    });
    let pascals = match (wiring.sensitivity, card.full_scale) {
        (None, _) => None,
        (Some(item), None) => {
            return item.refuse(
                "a sensitivity needs the card's full scale",
                "add full_scale = \"2 V\", or what it is, to the device",
            );
        }
        (Some(item), Some(volts)) => {
            // Hydrophones are quoted in dB re 1 V/µPa.
            let sensitivity = decibels(item)
                .map(|ratio| ratio * 1e6)
                .or_else(|| item.positive(Dimension::SENSITIVITY))?;
            if sensitivity > 10.0 {
                return item.refuse(
                    "no hydrophone is this sensitive",
                    "dB are re 1 V/uPa and negative, as in \"-205 dB\"",
                );
            }
            Some(volts / (sensitivity * gain?))
        }
    };
    let conversion = Conversion::new(
        Unit::si(Dimension::NONE),
        None,
        Curve::through([0.0, 1.0], [0.0, pascals.unwrap_or(1.0)]),
        None,
    );
    Some(Sensor {
        device,
        input,
        conversion,
        zero: 0.0,
        certificate: None,
        calibrated: pascals.is_some(),
        max_tare: None,
        cold_junction: None,
    })
}

/// An amplitude ratio written as `"40 dB"`. Reports nothing.
fn decibels(item: Item<'_>) -> Option<f64> {
    let level: f64 = item
        .spelling()?
        .replace('−', "-")
        .strip_suffix("dB")?
        .trim()
        .parse()
        .ok()?;
    (level.abs() <= 300.0).then(|| 10f64.powf(level / 20.0))
}
