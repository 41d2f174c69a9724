//! `[outputs.*]`: what can be moved, within what limits, and what is safe.

use calibration::Curve;
use formula::Bounds;
use labfile::{Document, Item, Place, Problem, Problems, Table};
use physics::{Datum, Dimension, GasState, Quantity, Unit};

use crate::{DeviceId, Duty, Rig, channels, given, keep, keys};

#[derive(Debug, Clone)]
pub struct Output {
    pub name: String,
    pub device: DeviceId,
    /// An index into the profile's outputs.
    pub terminal: usize,
    pub safe: f64,
    /// From the value in SI to the instrument's own unit.
    pub curve: Curve,
    pub scale: Scale,
    /// How long it may take to reach a value, in seconds.
    pub travel: f64,
    /// How far a closing valve goes past its target, so that it always arrives opening.
    pub backlash: f64,
    pub duty: Duty,
    /// Whether each poll compares it with its command.
    pub watched: bool,
    /// What the instrument takes.
    pub signal_unit: Unit,
    /// Whether a switch is on at a signal of 0, if the rig file says.
    pub inverted: Option<bool>,
    /// The temperature of its standard litre, if its own table gives one.
    pub(crate) standard: Option<f64>,
    place: Place,
}

impl Rig {
    /// What is no mistake in the file, but may be one on the rig.
    pub fn warnings(&self) -> Vec<Problem> {
        let is_bare_line = |output: &&Output| {
            let polling = self.devices[output.device].polling();
            output.scale.switch
                && polling.is_some_and(|polling| polling.profile.protocol.traits().has_bare_lines)
        };
        let warning = |output: &Output| {
            let message = format!(
                "{}: \"off\" drives its line low, which switches on a relay that is wired as its maker advises",
                output.name
            );
            output
                .place
                .problem(message)
                .help("add inverted = true if the load is on when the line is low, or else inverted = false")
        };
        let unmarked = self
            .outputs
            .iter()
            .filter(is_bare_line)
            .filter(|output| output.inverted.is_none());
        unmarked
            .map(warning)
            .chain(self.weak_interlocks())
            .chain(
                self.layout.ambiguities().into_iter().map(|open| {
                    Problem::in_file(&self.source.path, open.message).help(open.remedy)
                }),
            )
            .collect()
    }
}

impl Output {
    pub fn dimension(&self) -> Dimension {
        self.scale.unit.dimension()
    }

    pub fn show(&self, value: f64) -> String {
        self.scale.show(value)
    }

    /// From the least to the most that it may be set to.
    pub fn span(&self) -> f64 {
        self.scale.limits.high - self.scale.limits.low
    }

    /// The value that a signal in the instrument's unit stands for. One below the scale, as after a power cut, is its end.
    pub fn value_of(&self, signal: f64) -> f64 {
        if signal.is_nan() {
            signal
        } else {
            self.curve
                .signal(signal, 0.0)
                .max(self.scale.limits.low.min(0.0))
        }
    }

    pub fn show_signal(&self, signal: f64) -> String {
        if signal.is_nan() {
            "not known".to_owned()
        } else {
            self.show(self.value_of(signal))
        }
    }

    /// A value in the instrument's unit, with the conversion's last bits rounded off.
    pub fn signal(&self, value: f64) -> f64 {
        (self.curve.value(value) * 1e9).round() / 1e9
    }
}

/// The values that something may be set to.
#[derive(Debug, Clone)]
pub struct Scale {
    pub unit: Unit,
    pub limits: Bounds,
    pub switch: bool,
    pub datum: Datum,
}

/// An output's pressures are gauge, unless its own unit says otherwise.
fn datum_of(unit: &Unit) -> Datum {
    unit.datum().unwrap_or(Datum::Gauge)
}

impl Scale {
    pub fn measure(&self, item: Item<'_>) -> Option<Quantity> {
        item.on(self.datum).measure(self.unit.dimension())
    }

    pub fn read(&self, item: Item<'_>) -> Option<f64> {
        if self.switch {
            return match item
                .spelling()
                .unwrap_or_default()
                .to_lowercase()
                .replace(' ', "")
                .as_str()
            {
                "on" | "true" | "1" | "100%" => Some(1.0),
                "off" | "false" | "0" | "0%" => Some(0.0),
                _ => item.refuse("a switch is on or off", "write \"on\" or \"off\""),
            };
        }
        // A bare 1 could mean 1 % or fully open.
        if let Some(bare) = item.spelling().and_then(|text| text.parse::<f64>().ok())
            && bare != 0.0
            && self.unit.dimension() == Dimension::NONE
        {
            return item.refuse(
                format!("{bare} has no unit"),
                format!("write it in per cent, such as \"{bare} %\""),
            );
        }
        item.on(self.datum)
            .within(self.unit.dimension(), self.limits.low..=self.limits.high)
    }

    /// Reads a value as a person has typed it for something of this name.
    pub fn parse(&self, name: &str, text: &str) -> Result<f64, Problems> {
        typed(name, text, |item| self.read(item))
    }

    pub fn gas_state(&self) -> Option<GasState> {
        if let Datum::Gas(state) = self.datum {
            Some(state)
        } else {
            None
        }
    }

    pub fn show(&self, value: f64) -> String {
        match self.switch {
            true => (if value == 0.0 { "off" } else { "on" }).to_owned(),
            false => self.unit.show(value),
        }
    }
}

pub(crate) fn typed<T>(
    name: &str,
    text: &str,
    read: impl FnOnce(Item<'_>) -> Option<T>,
) -> Result<T, Problems> {
    let document = Document::parse(std::path::Path::new(name), "value = 0".to_owned())?;
    let value = document
        .root()
        .get("value")
        .and_then(|item| item.reading_as(text.to_owned(), read));
    document.finish(value)
}

pub(crate) fn read_all(rig: &mut Rig, root: &mut Table<'_>) {
    for item in root
        .named(keys::rig::OUTPUTS.name)
        .into_iter()
        .filter(|item| !given::is_manual(*item))
    {
        keep(
            output(rig, item),
            item,
            &mut rig.outputs,
            &mut rig.unreadable,
        );
    }
}

fn output(rig: &Rig, item: Item<'_>) -> Option<Output> {
    let mut table = item.table()?;
    let [device, terminal] =
        [keys::output::DEVICE, keys::output::OUTPUT].map(|key| table.need(key.name));
    let safe = table.read(keys::output::SAFE);
    table
        .read(keys::output::MANUAL)
        .and_then(|item| item.flag());
    let standard = table
        .read(keys::output::STANDARD)
        .and_then(channels::standard);
    let [signal, values, unit, min, max, backlash] = [
        keys::output::SIGNAL,
        keys::output::RANGE,
        keys::output::UNIT,
        keys::output::MIN,
        keys::output::MAX,
        keys::output::BACKLASH,
    ]
    .map(|key| table.read(key));
    // The layout has read these.
    _ = [keys::output::POSITION, keys::output::LEAK].map(|key| table.read(key));
    let duty = Duty::read(&mut table);
    let watched = table
        .read(keys::output::WATCH)
        .and_then(|item| item.flag())
        .unwrap_or(true);
    let inverted = table.read(keys::output::INVERTED);
    let travel = table
        .read(keys::output::TRAVEL)
        .and_then(|item| item.within(Dimension::TIME, 1.0..=3600.0))
        .unwrap_or(60.0);
    let (device, terminal) = wired_to(rig, device?, terminal?)?;
    let terminals = &rig.devices[device].polling()?.profile.outputs;
    let described = &terminals[terminal];

    let unit = &unit_of(
        described.unit.clone(),
        unit,
        signal.or(max).is_some(),
        &table,
    )?;
    if let Some(item) = values
        && signal.is_none()
    {
        return item.refuse_key(
            "range needs a signal to go with it",
            "use min and max for limits",
        );
    }
    if duty != Duty::default() && !described.is_switch() {
        return table.refuse(
            "run and rest times are for a switch",
            "remove min_on, min_off and starts_per_hour",
        );
    }
    let inverted = match inverted {
        Some(item) => Some(is_inverted(item, described, signal.is_some())?),
        None => None,
    };
    let (curve, mut scale) = match signal {
        None => as_sent(described, unit, inverted),
        Some(signal) => through_signal(signal, values, described, unit)?,
    };
    // Making a rig safe reads no [gas], so these values are converted only as far as any gas allows.
    if let Some(basis) = scale.unit.gas_basis() {
        let state = GasState::of(basis);
        scale.datum = Datum::Gas(GasState {
            standard: standard.unwrap_or(state.standard),
            ..state
        });
    }
    let [safe, low, high] = [safe, min, max].map(|item| item.and_then(|item| scale.read(item)));
    let limits = Bounds {
        low: low.unwrap_or(scale.limits.low),
        high: high.unwrap_or(scale.limits.high),
    };
    if limits.low >= limits.high {
        return table.refuse("min is not below max", "swap them");
    }
    let backlash = backlash.and_then(|item| match described.feedback {
        Some(protocols::Feedback::Position(_)) => scale.read(item),
        _ => item.refuse_key("this output does not tell its position", "remove backlash"),
    });
    Some(Output {
        name: item.key().to_owned(),
        device,
        terminal,
        safe: safe?,
        curve,
        scale: Scale { limits, ..scale },
        travel,
        backlash: backlash.unwrap_or(0.0),
        duty,
        watched,
        signal_unit: unit.clone(),
        inverted,
        standard,
        place: item.place(),
    })
}

/// The profile's unit, or the file's where the instrument is set up by its owner.
fn unit_of(
    of_profile: Option<Unit>,
    of_file: Option<Item<'_>>,
    has_range: bool,
    table: &labfile::Table<'_>,
) -> Option<Unit> {
    Some(match (of_profile, of_file) {
        (Some(_), Some(item)) => {
            return item.refuse_key("the profile gives this output's unit", "remove it");
        }
        (Some(unit), None) => unit,
        (None, Some(item)) if has_range => item.unit()?,
        _ => {
            return table.refuse(
                "this output's unit and range are set on the instrument",
                "add unit = ... and max = ...",
            );
        }
    })
}

fn is_inverted(
    item: Item<'_>,
    described: &protocols::ProfileOutput,
    has_signal: bool,
) -> Option<bool> {
    let is_plain_switch = described.is_switch()
        && !has_signal
        && described.feedback.is_none()
        && described.start.is_empty();
    if !is_plain_switch {
        return item.refuse_key(
            "only a plain switch can be inverted",
            "for a valve, swap the two ends of signal",
        );
    }
    item.flag()
}

/// An output whose values are the instrument's own.
fn as_sent(
    described: &protocols::ProfileOutput,
    unit: &Unit,
    inverted: Option<bool>,
) -> (Curve, Scale) {
    let reach = described.range.map(|end| unit.to_si(end));

    let switch = described.is_switch();
    let datum = datum_of(unit);
    let signals = if inverted == Some(true) {
        [1.0, 0.0]
    } else {
        described.range
    };
    (
        Curve::through(reach, signals),
        Scale {
            unit: unit.clone(),
            limits: reach.into(),
            switch,
            datum,
        },
    )
}

/// An output whose `values` stand for the two ends of a signal.
fn through_signal(
    item: Item<'_>,
    values: Option<Item<'_>>,
    described: &protocols::ProfileOutput,
    unit: &Unit,
) -> Option<(Curve, Scale)> {
    let reach = described.range.map(|end| unit.to_si(end));
    let [closed, open] = item
        .pair()?
        .map(|end| end.within(unit.dimension(), reach[0]..=reach[1]));
    let ends = Some([closed?, open?]).filter(|[closed, open]| closed != open);
    let ends = ends.or_else(|| {
        item.refuse(
            "the two signals are the same",
            "give the signals for 0 % and 100 %",
        )
    })?;
    let shown = values.map_or("%".parse().ok(), |item| {
        Some(item.pair()?[1].any_quantity()?.unit)
    })?;
    let datum = datum_of(&shown);
    let limits = values.map_or(Some([0.0, 1.0]), |item| {
        item.on(datum).range(shown.dimension())
    })?;
    Some((
        Curve::through(limits, ends.map(|end| unit.express(end))),
        Scale {
            unit: shown,
            limits: limits.into(),
            switch: false,
            datum,
        },
    ))
}

/// The device, and which of its profile's outputs this is.
fn wired_to(
    rig: &Rig,
    device_item: Item<'_>,
    terminal_item: Item<'_>,
) -> Option<(DeviceId, usize)> {
    let device = rig.device_named(device_item)?;
    let Some(polling) = rig.devices[device].polling() else {
        return device_item.refuse("a sound card has no outputs", "name another device");
    };
    let terminals = &polling.profile.outputs;
    let terminal = terminal_item.one_of(
        "output",
        &terminals
            .iter()
            .map(|output| output.name.as_str())
            .collect::<Vec<_>>(),
    )?;
    if let Some(other) = rig
        .outputs
        .iter()
        .find(|other| (other.device, other.terminal) == (device, terminal))
    {
        return terminal_item.refuse(
            format!("this output is {}'s already", other.name),
            "each is used once",
        );
    }
    Some((device, terminal))
}
