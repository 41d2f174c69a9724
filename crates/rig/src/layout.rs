//! The pipe, its fluids and where each channel measures: all of a rig that analysis needs.

use std::path::Path;
use std::sync::Arc;

use calibration::Accuracy;
use formula::Kind;
use labfile::{Document, Table};
use physics::{Datum, Dimension, Fluid, Gas, GasBasis, GasState, Liquid, Pipe, Unit, ZERO_CELSIUS};

use crate::{
    ChannelId, Computation, Given, LeakValve, LoopNames, ManualOutput, Per, Units,
    formula_channels, given, keys, line, places,
};

#[derive(Debug, Clone, Default)]
pub struct Layout {
    pub name: String,
    pub pipe: Option<Pipe>,
    pub liquid: Option<Liquid>,
    /// The liquid's nominal temperature.
    pub temperature: f64,
    pub(crate) surface_tension: Option<f64>,
    /// A second liquid.
    pub oil: Option<Fluid>,
    pub gas: Gas,
    /// The most that the compressor gives: a mass flow, and a gauge pressure.
    pub supply_flow: Option<f64>,
    pub supply_pressure: Option<f64>,
    /// The expanded uncertainty (k = 2) of each channel's position.
    pub position_uncertainty: f64,
    /// The speed of a pressure wave in the pipe.
    pub wave_speed: Option<f64>,
    /// Its expanded uncertainty (k = 2), as a share. With none, the speed is a guess.
    pub wave_speed_uncertainty: Option<f64>,
    /// Whether the rig file has `[gas]` and no `[liquid]`.
    pub is_gas_line: bool,
    pub channels: Per<ChannelId, Channel>,
    /// All the leak valves, of which there is at least one by name, and each output that has a position.
    pub leak_valves: Vec<LeakValve>,
    pub output_positions: Vec<(String, f64)>,
    pub manual_outputs: Vec<ManualOutput>,
    pub loops: Vec<LoopNames>,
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
    /// The liquid's share of the pipe's cross-section.
    Holdup,
    /// The pipe's slope, positive uphill.
    Angle,
    /// Whatever the channel's formula gives.
    Formula,
    /// The number of a word that a person has chosen.
    Choice,
    /// The state of an output.
    Setting,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
pub enum Phase {
    #[default]
    Liquid,
    Gas,
    /// The second liquid.
    Oil,
}

impl Phase {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

pub(crate) const MEASURED: [(&str, Measured, Dimension); 24] = [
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
    ("holdup", Measured::Holdup, Dimension::NONE),
    ("angle", Measured::Angle, Dimension::ANGLE),
];

impl Measured {
    /// As the rig file spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Formula => "formula",
            Self::Choice => "choice",
            Self::Setting => "setting",
            listed => MEASURED[listed as usize].0,
        }
    }

    pub fn is_probe(self) -> bool {
        matches!(self, Self::Holdup | Self::VoidFraction)
    }

    /// The holdup that a probe's reading stands for, and also the other way round. Any other reading stays as it is.
    pub fn holdup(self, reading: f64) -> f64 {
        if self == Self::VoidFraction {
            1.0 - reading
        } else {
            reading
        }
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
    pub phase: Phase,
    /// For a gas meter.
    pub gas_state: Option<GasState>,
    pub absolute: bool,
    /// What the instrument sends, or what a file's column is in when it does not say.
    pub unit: Option<Unit>,
    /// This channel is the first of two others less the second, by index.
    pub difference: Option<[ChannelId; 2]>,
    /// For one that no instrument reads.
    pub given: Option<Given>,
    /// From its `uncertainty` key, or else its certificate.
    pub accuracy: Option<Accuracy>,
    /// Whether that comes from one of the made-up certificates of the examples.
    pub has_made_up_accuracy: bool,
    /// The width of its `range`.
    pub span: Option<f64>,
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
    pub(crate) fn bare(name: &str, measured: Measured) -> Self {
        Self {
            name: name.to_owned(),
            measured,
            position: None,
            phase: Phase::Liquid,
            gas_state: None,
            absolute: false,
            unit: None,
            difference: None,
            given: None,
            accuracy: None,
            has_made_up_accuracy: false,
            span: None,
            between: None,
            formula: None,
        }
    }

    /// Nothing real rests on a made-up certificate.
    pub fn accuracy_for(&self, is_simulated: bool) -> Option<Accuracy> {
        if self.has_made_up_accuracy && !is_simulated {
            None
        } else {
            self.accuracy
        }
    }

    /// Whether both are probes, near enough to see the same slugs.
    pub fn is_paired_with(&self, other: &Self) -> bool {
        const FURTHEST: f64 = 5.0;
        let apart = self
            .position
            .zip(other.position)
            .map(|(a, b)| (a - b).abs());
        self.measured.is_probe()
            && other.measured.is_probe()
            && apart.is_some_and(|apart| apart > 0.0 && apart <= FURTHEST)
    }

    pub fn is_gas(&self) -> bool {
        self.phase == Phase::Gas
    }

    /// Takes a meter that seemed to give actual volumes for one that gives normal or standard ones.
    pub fn count_volumes_as(&mut self, basis: GasBasis, layout: &Layout) {
        let state = self
            .gas_state
            .unwrap_or(layout.gas_state(GasBasis::Actual, None));
        if self.measured == Measured::VolumeFlow && state.basis == GasBasis::Actual {
            self.phase = Phase::Gas;
            self.gas_state = Some(GasState { basis, ..state });
        }
    }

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
        let of_formula = self.formula_kind().map(|kind| kind.dimension);
        of_formula
            .or(self.given_dimension())
            .unwrap_or(self.measured.dimension())
    }

    pub fn kind(&self) -> Kind {
        self.formula_kind()
            .filter(|_| !self.absolute && self.gas_state.is_none())
            .unwrap_or(Kind::on(self.dimension(), self.datum()))
    }

    /// What its values are counted from.
    pub fn datum(&self) -> Datum {
        match self {
            Self {
                gas_state: Some(state),
                ..
            } => Datum::Gas(*state),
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

impl Layout {
    /// The layout in a rig file's text that was checked before, such as a stored run's.
    pub fn of_checked(text: &str) -> Option<Self> {
        let document = Document::parse(Path::new("rig"), text.to_owned()).ok()?;
        Some(Self::read(&mut document.root(), &mut Vec::new()).0)
    }

    /// Whether the pipe and what fills it are given, as a leak check needs.
    pub fn suits_leak_check(&self) -> bool {
        self.describes_line() || (self.is_gas_line && self.pipe.is_some())
    }

    /// Whether the pipe and the liquid are given.
    pub fn describes_line(&self) -> bool {
        self.pipe.is_some() && self.liquid.is_some()
    }

    /// The rig file's, or else the usual one of such a liquid.
    pub fn surface_tension_of(&self, phase: Phase) -> f64 {
        let usual = self.liquid.unwrap_or(Liquid::WATER).usual_surface_tension();
        match self.oil.filter(|_| phase == Phase::Oil) {
            Some(oil) => Liquid::Given(oil).usual_surface_tension(),
            None => self.surface_tension.unwrap_or(usual),
        }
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

    /// Also gives each channel's table, whose other keys say how it is wired. An output's state has none.
    pub fn read<'a>(
        root: &mut Table<'a>,
        unreadable: &mut Vec<String>,
    ) -> (Self, Vec<Option<Table<'a>>>) {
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
        layout.is_gas_line = root.has(keys::rig::GAS.name) && !root.has(keys::rig::LIQUID.name);
        layout.oil = root.read(keys::rig::OIL).and_then(line::oil);
        places::read(&mut layout, root);
        layout.loops = crate::setpoints::loop_names(root);
        layout.manual_outputs = given::manual_outputs(root, unreadable);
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
        let taken: Vec<&str> = entries.iter().map(|(item, _)| item.key()).collect();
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
                    tables.push(Some(table));
                }
                None => {
                    unreadable.push(item.key().to_owned());
                    crate::sensors::know_keys(&mut table);
                }
            }
        }
        let texts = formulas
            .iter_mut()
            .filter_map(|(_, table)| table.read(keys::channel::FORMULA)?.spelling());
        let texts: Vec<String> = texts.collect();
        let named: Vec<&str> = texts.iter().flat_map(|text| formula::names(text)).collect();
        for channel in layout.output_channels(root, &named, &taken) {
            layout.channels.push(channel);
            tables.push(None);
        }
        while let Some(((item, mut table), is_circle)) = formula_channels::take_next(&mut formulas)
        {
            match layout.read_formula(item.key(), &mut table, is_circle, unreadable) {
                Some(channel) => {
                    layout.channels.push(channel);
                    tables.push(Some(table));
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
}
