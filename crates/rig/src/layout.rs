//! The pipe, its fluids and where each channel measures: all of a rig that analysis needs.

use std::path::Path;
use std::sync::Arc;

use calibration::Accuracy;
use formula::Kind;
use labfile::{Document, Item, Table};
use physics::{Datum, Dimension, Gas, Liquid, Pipe, Quantity, Unit, ZERO_CELSIUS};

use crate::{ChannelId, Computation, LeakValve, Per, Units, formula_channels, keys, line, places};

#[derive(Debug, Clone, Default)]
pub struct Layout {
    pub name: String,
    pub pipe: Option<Pipe>,
    pub liquid: Option<Liquid>,
    /// The liquid's nominal temperature.
    pub temperature: f64,
    pub gas: Gas,
    /// The most that the compressor gives: a mass flow, and a gauge pressure.
    pub supply_flow: Option<f64>,
    pub supply_pressure: Option<f64>,
    /// The expanded uncertainty (k = 2) of each channel's position.
    pub position_uncertainty: f64,
    /// The speed of a pressure wave in the pipe.
    pub wave_speed: Option<f64>,
    pub channels: Per<ChannelId, Channel>,
    /// All the leak valves, of which there is at least one by name, and each output that has a position.
    pub leak_valves: Vec<LeakValve>,
    pub output_positions: Vec<(String, f64)>,
    pub units: Units,
}

/// What a channel measures.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Measured {
    Pressure,
    MassFlow,
    VolumeFlow,
    Temperature,
    Density,
    Viscosity,
    VoidFraction,
    Sound,
    /// A valve's opening, a speed in per cent, or any other plain number.
    Fraction,
    Level,
    Current,
    Voltage,
    /// By mass. It takes precedence over the rig file's.
    GlycerolFraction,
    /// From one transmitter that is piped to two places.
    DifferentialPressure,
    Mass,
    Volume,
    Force,
    Velocity,
    /// Also a speed of rotation.
    Frequency,
    Resistance,
    Power,
    Torque,
    /// Whatever the channel's formula gives.
    Formula,
}

pub(crate) const PHASES: [(&str, bool); 2] = [("liquid", false), ("gas", true)];

pub(crate) const MEASURED: [(&str, Measured, Dimension); 22] = [
    ("pressure", Measured::Pressure, Dimension::PRESSURE),
    ("mass_flow", Measured::MassFlow, Dimension::MASS_FLOW),
    ("volume_flow", Measured::VolumeFlow, Dimension::VOLUME_FLOW),
    ("temperature", Measured::Temperature, Dimension::TEMPERATURE),
    ("density", Measured::Density, Dimension::DENSITY),
    ("viscosity", Measured::Viscosity, Dimension::VISCOSITY),
    ("void_fraction", Measured::VoidFraction, Dimension::NONE),
    ("sound", Measured::Sound, Dimension::PRESSURE),
    ("fraction", Measured::Fraction, Dimension::NONE),
    ("level", Measured::Level, Dimension::LENGTH),
    ("current", Measured::Current, Dimension::CURRENT),
    ("voltage", Measured::Voltage, Dimension::VOLTAGE),
    (
        "glycerol_fraction",
        Measured::GlycerolFraction,
        Dimension::NONE,
    ),
    (
        "differential_pressure",
        Measured::DifferentialPressure,
        Dimension::PRESSURE,
    ),
    ("mass", Measured::Mass, Dimension::MASS),
    ("volume", Measured::Volume, Dimension::VOLUME),
    ("force", Measured::Force, Dimension::FORCE),
    ("velocity", Measured::Velocity, Dimension::SPEED),
    ("frequency", Measured::Frequency, Dimension::FREQUENCY),
    ("resistance", Measured::Resistance, Dimension::RESISTANCE),
    ("power", Measured::Power, Dimension::POWER),
    ("torque", Measured::Torque, Dimension::TORQUE),
];

impl Measured {
    /// As the rig file spells it.
    pub fn name(self) -> &'static str {
        MEASURED.get(self as usize).map_or("formula", |row| row.0)
    }

    pub fn dimension(self) -> Dimension {
        MEASURED
            .get(self as usize)
            .map_or(Dimension::NONE, |row| row.2)
    }
}

#[derive(Debug, Clone)]
pub struct Channel {
    pub name: String,
    pub measured: Measured,
    pub position: Option<f64>,
    pub gas: bool,
    pub absolute: bool,
    /// What the instrument sends, or what a file's column is in when it does not say.
    pub unit: Option<Unit>,
    /// This channel is the first of two others less the second, by index.
    pub difference: Option<[ChannelId; 2]>,
    /// Whether a person types its values in.
    pub typed: bool,
    /// From its `uncertainty` key, or else its certificate.
    pub accuracy: Option<Accuracy>,
    pub between: Option<Between>,
    pub formula: Option<Arc<Computation>>,
}

/// Where a differential transmitter is piped to. It reads the pressure at `high` less that at `low`.
#[derive(Debug, Clone, Copy)]
pub struct Between {
    pub high: f64,
    pub low: f64,
    /// Lines that are full of the liquid cancel its static head.
    pub wet_legs: bool,
}

impl Channel {
    /// Whether it reads zero when nothing flows.
    pub fn is_zero_at_rest(&self) -> bool {
        matches!(
            self.measured,
            Measured::Pressure
                | Measured::DifferentialPressure
                | Measured::MassFlow
                | Measured::VolumeFlow
        ) && !self.absolute
            && self.is_measured()
    }

    /// Whether its values are its own, and not worked out from other channels.
    pub fn is_measured(&self) -> bool {
        self.difference.is_none() && self.formula.is_none()
    }

    fn formula_kind(&self) -> Option<Kind> {
        self.formula.as_ref()?.formula.kind().ok()
    }

    pub fn dimension(&self) -> Dimension {
        self.formula_kind()
            .map_or(self.measured.dimension(), |kind| kind.dimension)
    }

    pub fn kind(&self) -> Kind {
        self.formula_kind()
            .filter(|_| !self.absolute)
            .unwrap_or(Kind::on(self.dimension(), self.datum()))
    }

    /// What its values are counted from.
    pub fn datum(&self) -> Datum {
        match self {
            Self {
                difference: Some(_),
                ..
            }
            | Self {
                measured: Measured::DifferentialPressure,
                ..
            } => Datum::Difference,
            _ if self
                .formula_kind()
                .is_some_and(|kind| kind.datum == Some(Datum::Difference)) =>
            {
                Datum::Difference
            }
            Self { absolute: true, .. } => Datum::Absolute,
            _ => Datum::Gauge,
        }
    }

    /// Why this channel and another have no difference, if only one of them is absolute.
    pub(crate) fn datum_mismatch(&self, other: &Self) -> Option<String> {
        let (absolute, gauge) = if self.absolute {
            (self, other)
        } else {
            (other, self)
        };
        (self.absolute != other.absolute).then(|| {
            format!(
                "{} is an absolute pressure, and {} is a gauge pressure",
                absolute.name, gauge.name
            )
        })
    }
}

pub(crate) const SAME_DATUM: &str =
    "give both channels the same `absolute` key; a unit such as bara is then converted";

/// Whether a channel's values are written in a unit such as `bara`.
fn is_marked_absolute(table: &mut Table<'_>) -> bool {
    let unit = if table.has(keys::channel::SIGNAL.name) {
        let ends = table
            .read(keys::channel::RANGE)
            .filter(Item::is_list)
            .and_then(|item| item.list());
        ends.and_then(|ends| ends.last()?.spelling()?.parse::<Quantity>().ok())
            .map(|end| end.unit)
    } else {
        table
            .read(keys::channel::UNIT)
            .filter(|_| !table.has(keys::channel::CERTIFICATE.name))
            .and_then(|item| item.spelling()?.parse::<Unit>().ok())
    };
    !table.has(keys::channel::DIFFERENCE.name)
        && unit.is_some_and(|unit| unit.datum() == Some(Datum::Absolute))
}

impl Layout {
    /// The layout in a rig file's text that was checked before, such as a stored run's.
    pub fn of_checked(text: &str) -> Option<Self> {
        let document = Document::parse(Path::new("rig"), text.to_owned()).ok()?;
        Some(Self::read(&mut document.root(), &mut Vec::new()).0)
    }

    /// Whether the pipe and the liquid are given, as a leak check needs.
    pub fn describes_line(&self) -> bool {
        self.pipe.is_some() && self.liquid.is_some()
    }

    /// The height of liquid that a channel reads when the pipe is full and at rest.
    pub fn static_height(&self, channel: &Channel) -> f64 {
        let Some(pipe) = &self.pipe else { return 0.0 };
        match (channel.measured, channel.between, channel.position) {
            (
                _,
                Some(Between {
                    high,
                    low,
                    wet_legs: false,
                }),
                _,
            ) => pipe.height_at(low) - pipe.height_at(high),
            (Measured::Pressure, _, Some(position)) => {
                pipe.height_at(pipe.length) - pipe.height_at(position)
            }
            _ => 0.0,
        }
    }

    pub fn channel(&self, name: &str) -> Option<ChannelId> {
        self.channels.find(|channel| channel.name == name)
    }

    /// Also gives each channel's table, whose other keys say how it is wired.
    pub fn read<'a>(root: &mut Table<'a>, unreadable: &mut Vec<String>) -> (Self, Vec<Table<'a>>) {
        let mut layout = Self {
            name: root
                .read(keys::rig::NAME)
                .and_then(|item| item.text())
                .unwrap_or("rig")
                .to_owned(),
            temperature: ZERO_CELSIUS + 20.0,
            ..Self::default()
        };
        layout.gas = root
            .read(keys::rig::GAS)
            .and_then(|item| line::gas(item, &mut layout))
            .unwrap_or_default();
        layout.pipe = root
            .read(keys::rig::PIPE)
            .and_then(|item| line::pipe(item, &mut layout));
        layout.liquid = root
            .read(keys::rig::LIQUID)
            .and_then(|item| line::liquid(item, &mut layout));
        places::read(&mut layout, root);
        if root.has(keys::rig::PIPE.name)
            && root.has(keys::rig::LIQUID.name)
            && !layout.describes_line()
        {
            unreadable.push("pipe".to_owned());
        }

        let entries: Vec<_> = root
            .named(keys::rig::CHANNELS.name)
            .into_iter()
            .filter_map(|item| Some((item, item.table()?)))
            .collect();
        // Differences and then formulas come last, wherever the file has them, so that what they name is known.
        let (mut formulas, entries): (Vec<_>, Vec<_>) = entries
            .into_iter()
            .partition(|(_, table)| table.has(keys::channel::FORMULA.name));
        let (plain, differences): (Vec<_>, Vec<_>) = entries
            .into_iter()
            .partition(|(_, table)| !table.has(keys::channel::DIFFERENCE.name));
        let mut tables = Vec::new();
        for (item, mut table) in plain.into_iter().chain(differences) {
            match layout.read_channel(item.key(), &mut table, unreadable) {
                Some(channel) => {
                    layout.channels.push(channel);
                    tables.push(table);
                }
                None => {
                    unreadable.push(item.key().to_owned());
                    crate::sensors::know_keys(&mut table);
                }
            }
        }
        while let Some(((item, mut table), is_circle)) = formula_channels::take_next(&mut formulas)
        {
            match layout.read_formula(item.key(), &mut table, is_circle, unreadable) {
                Some(channel) => {
                    layout.channels.push(channel);
                    tables.push(table);
                }
                None => unreadable.push(item.key().to_owned()),
            }
        }
        layout.units = Units::read(
            &root.named(keys::rig::UNITS.name),
            &layout.channels,
            unreadable,
        );
        (layout, tables)
    }

    fn read_channel(
        &self,
        name: &str,
        table: &mut Table<'_>,
        unreadable: &[String],
    ) -> Option<Channel> {
        let length = self.pipe.as_ref().map_or(f64::INFINITY, |pipe| pipe.length);
        let position = table
            .read(keys::channel::POSITION)
            .and_then(|item| item.within(Dimension::LENGTH, 0.0..=length));
        let gas = table
            .read(keys::channel::PHASE)
            .and_then(|item| item.choice(&PHASES))
            .unwrap_or(false);
        let absolute = table
            .read(keys::channel::ABSOLUTE)
            .and_then(|item| item.flag())
            .unwrap_or_else(|| is_marked_absolute(table));
        let typed = table
            .read(keys::channel::TYPED)
            .and_then(|item| item.flag())
            .unwrap_or(false);
        let accuracy = table.read(keys::channel::UNCERTAINTY);
        let unit = table.read(keys::channel::UNIT).map(|item| item.unit());
        let measured = |item: Item<'_>| item.choice(&MEASURED.map(|row| (row.0, row.1)));
        let (measured, difference) = match table.read(keys::channel::DIFFERENCE) {
            None => (measured(table.need(keys::channel::QUANTITY.name)?)?, None),
            Some(item) => {
                let stated = table.read(keys::channel::QUANTITY).and_then(measured);
                let plain = self
                    .channels
                    .iter()
                    .filter(|channel| channel.difference.is_none());
                let names: Vec<&str> = plain.map(|channel| channel.name.as_str()).collect();
                let [first, second] = item
                    .pair()?
                    .map(|item| crate::refer(item, "channel", &names, unreadable));
                let a = &self.channels[first?];
                let b = &self.channels[second?];
                if first == second
                    || a.measured != b.measured
                    || stated.is_some_and(|m| m != a.measured)
                {
                    return item.refuse(
                        "a difference needs two different channels of one kind",
                        "as in [\"P1\", \"P2\"]",
                    );
                }
                if let Some(message) = a.datum_mismatch(b) {
                    return item.refuse(message, SAME_DATUM);
                }
                (a.measured, Some([first?, second?]))
            }
        };
        let unit = unit.map_or(Some(None), |unit| unit.map(Some))?;
        let accuracy = accuracy.and_then(|item| Accuracy::read(item, measured.dimension()));
        let wet_legs = table
            .read(keys::channel::WET_LEGS)
            .and_then(|item| item.flag())
            .unwrap_or(false);
        let between = table.read(keys::channel::BETWEEN).and_then(|item| {
            let [high, low] = item
                .pair()?
                .map(|place| place.within(Dimension::LENGTH, 0.0..=length));
            match (measured, high? == low?) {
                (Measured::DifferentialPressure, false) => Some(Between {
                    high: high?,
                    low: low?,
                    wet_legs,
                }),
                (Measured::DifferentialPressure, true) => {
                    item.refuse("the two places are the same", "as in [\"8 m\", \"10 m\"]")
                }
                _ => item.refuse_key(
                    "only a differential transmitter reads between two places",
                    "use quantity = \"differential_pressure\"",
                ),
            }
        });
        Some(Channel {
            between,
            formula: None,
            name: name.to_owned(),
            measured,
            position: position.or(between.map(|between| 0.5 * (between.high + between.low))),
            gas,
            absolute,
            unit,
            difference,
            typed: typed && difference.is_none(),
            accuracy,
        })
    }
}
