//! What the names in a formula mean on a rig: its channels, its pipe, and its fluids as they are measured.

use std::sync::Arc;

use formula::{Bounds, Formula, Kind, Meaning, Memory, Outlook, Unknown};
use labfile::{Item, suggest};
use physics::{ATMOSPHERE, Dimension, Fluid, Gas, Liquid, Pipe};
use records::Quality;

use crate::{ChannelId, Layout, Measured, Phase};

type OfPipe = fn(&Pipe) -> f64;

/// Each with its power of a length.
const PIPE: [(&str, OfPipe, f64); 4] = [
    ("pipe.length", |pipe| pipe.length, 1.0),
    ("pipe.diameter", |pipe| pipe.diameter, 1.0),
    ("pipe.roughness", |pipe| pipe.roughness, 1.0),
    ("pipe.area", Pipe::area, 2.0),
];

type OfFluid = fn(Fluid) -> f64;

const OIL: [(&str, OfFluid, Dimension); 2] = [
    ("oil.density", |oil| oil.density, Dimension::DENSITY),
    ("oil.viscosity", |oil| oil.viscosity, Dimension::VISCOSITY),
];

const FLUIDS: [(&str, Input, Dimension); 4] = [
    ("liquid.density", Input::LiquidDensity, Dimension::DENSITY),
    (
        "liquid.viscosity",
        Input::LiquidViscosity,
        Dimension::VISCOSITY,
    ),
    ("gas.density", Input::GasDensity, Dimension::DENSITY),
    ("gas.viscosity", Input::GasViscosity, Dimension::VISCOSITY),
];

#[derive(Debug, Clone, Copy, PartialEq)]
enum Input {
    Channel(ChannelId),
    LiquidDensity,
    LiquidViscosity,
    GasDensity,
    GasViscosity,
}

/// A formula of a rig's channels.
#[derive(Debug)]
pub struct Computation {
    pub formula: Formula,
    inputs: Vec<Input>,
    /// The place whose nearest tap gives the gas's pressure.
    position: f64,
}

/// Gives the meaning of the names that only the caller knows.
pub(crate) type OtherNames<'a> = &'a dyn Fn(&str) -> Option<Result<Meaning, Unknown>>;

impl Layout {
    /// The meaning of a name for the pipe, or for a fluid at its nominal temperature and one atmosphere.
    pub fn nominal(&self, name: &str) -> Option<Result<Meaning, Unknown>> {
        let lacks = |table: &str| Unknown {
            message: format!("the rig file has no [{table}] to take {name} from"),
            help: format!("describe the {table} there, or write the value itself"),
        };
        if let Some((_, of, power)) = PIPE.into_iter().find(|row| row.0 == name) {
            let kind = Kind::of(Dimension::LENGTH.power(power)?);
            return Some(
                self.pipe
                    .as_ref()
                    .map(|pipe| Meaning::Fixed(of(pipe), kind))
                    .ok_or_else(|| lacks("pipe")),
            );
        }
        if let Some((_, of, dimension)) = OIL.into_iter().find(|row| row.0 == name) {
            return Some(
                self.oil
                    .map(|oil| Meaning::Fixed(of(oil), Kind::of(dimension)))
                    .ok_or_else(|| lacks("oil")),
            );
        }
        let (_, input, dimension) = FLUIDS.into_iter().find(|row| row.0 == name)?;
        let value = Some(input.property(self.liquid, &self.gas, self.temperature, ATMOSPHERE))
            .filter(|v| v.is_finite());
        Some(
            value
                .map(|value| Meaning::Fixed(value, Kind::of(dimension)))
                .ok_or_else(|| match self.liquid {
                    Some(_) => Unknown {
                        message: "a liquid with a power_law has no one viscosity".to_owned(),
                        help: "write the law itself in the formula".to_owned(),
                    },
                    None => lacks("liquid"),
                }),
        )
    }

    fn unknown(&self, name: &str) -> Unknown {
        let channels = self.channels.iter().map(|channel| channel.name.as_str());
        let known = channels
            .chain(PIPE.map(|row| row.0))
            .chain(FLUIDS.map(|row| row.0))
            .chain(OIL.map(|row| row.0))
            .chain(["time", "pi"]);
        Unknown {
            message: format!("unknown name \"{name}\""),
            help: suggest(name, known),
        }
    }
}

impl Input {
    fn property(self, liquid: Option<Liquid>, gas: &Gas, kelvin: f64, pressure: f64) -> f64 {
        // A fluid with given properties ignores its state, and a mixture clamps it.
        if kelvin.is_nan() {
            return f64::NAN;
        }
        match self {
            Self::LiquidDensity => liquid.map_or(f64::NAN, |liquid| liquid.at(kelvin).density),
            Self::LiquidViscosity => liquid
                .map(|liquid| liquid.at(kelvin))
                .filter(physics::Fluid::is_newtonian)
                .map_or(f64::NAN, |fluid| fluid.viscosity),
            Self::GasDensity => gas.density_at(pressure, kelvin),
            Self::GasViscosity => gas.at(pressure, kelvin).viscosity,
            Self::Channel(_) => f64::NAN,
        }
    }
}

impl Computation {
    /// Reads a formula, or a condition, and reports its mistake at its place in the text.
    pub fn read(
        item: Item<'_>,
        layout: &Layout,
        others: OtherNames<'_>,
        is_condition: bool,
    ) -> Option<Self> {
        let text = item.text()?;
        let mut inputs = Vec::new();
        let mut meaning = |name: &str| {
            let mut input = |input: Input, kind: Kind| {
                inputs.push(input);
                Ok(Meaning::Input(inputs.len() - 1, kind))
            };
            match (
                others(name),
                layout.channel(name),
                FLUIDS.into_iter().find(|row| row.0 == name),
            ) {
                (Some(meaning), ..) => meaning,
                (_, Some(index), _) => {
                    let channel = &layout.channels[index];
                    input(Input::Channel(index), channel.kind()).map(|meaning| match meaning {
                        Meaning::Input(input, _) if channel.is_switch() => Meaning::Truth(input),
                        Meaning::Input(input, _) if !channel.choices().is_empty() => {
                            Meaning::Choice(input, channel.choices().to_vec())
                        }
                        number => number,
                    })
                }
                (.., Some((_, fluid, dimension))) => {
                    layout.nominal(name).transpose()?;
                    input(fluid, Kind::of(dimension))
                }
                _ => layout
                    .nominal(name)
                    .unwrap_or_else(|| Err(layout.unknown(name))),
            }
        };
        match if is_condition {
            Formula::condition(text, &mut meaning)
        } else {
            Formula::parse(text, &mut meaning)
        } {
            Ok(formula) => Some(Self {
                formula,
                inputs,
                position: 0.0,
            }),
            Err(mistake) => item.refuse_part(mistake.span, mistake.message, mistake.help),
        }
    }

    pub fn at(self, position: Option<f64>) -> Self {
        Self {
            position: position.unwrap_or(0.0),
            ..self
        }
    }

    /// The channels that it names.
    pub fn channels(&self) -> impl Iterator<Item = ChannelId> {
        self.inputs.iter().filter_map(|input| {
            if let Input::Channel(channel) = input {
                Some(*channel)
            } else {
                None
            }
        })
    }

    fn asks_for_equality(&self, layout: &Layout) -> bool {
        self.formula.asks_for_equality(&|input, compared_with| {
            let Input::Channel(channel) = self.inputs[input] else {
                return false;
            };
            let channel = &layout.channels[channel];
            // A contact reads exactly 0 or 1.
            let may_be_contact =
                channel.dimension() == Dimension::NONE && matches!(compared_with, Some(0.0 | 1.0));
            channel.given.is_none() && !may_be_contact
        })
    }

    /// All the values that it can ever have, given the same of its channels.
    pub fn reach(&self, of_channel: impl Fn(ChannelId) -> Bounds) -> Bounds {
        let input = |input: &Input| match input {
            Input::Channel(channel) => of_channel(*channel),
            _ => Bounds::at_least(0.0),
        };
        self.formula
            .reach(&self.inputs.iter().map(input).collect::<Vec<_>>())
    }

    /// Ties it to the channels that are there. `rate` gives each one's samples a second: 0 for a typed one, and `None`
    /// for one that cannot be used. Gives `None` if it names one of those.
    pub fn bind(
        self: &Arc<Self>,
        layout: &Layout,
        rate: impl Fn(ChannelId) -> Option<f64>,
    ) -> Option<Evaluator> {
        let uses = |wanted: &[Input]| self.inputs.iter().any(|input| wanted.contains(input));
        let of_liquid = uses(&[Input::LiquidDensity, Input::LiquidViscosity])
            && matches!(layout.liquid, Some(Liquid::Glycerol(_)));
        let of_gas = uses(&[Input::GasDensity, Input::GasViscosity]);
        let sensors = || {
            let plain = layout
                .channels
                .entries()
                .filter(|(_, channel)| channel.is_measured());
            plain.filter(|(index, _)| rate(*index).is_some())
        };
        let first = |measured: Measured, takes_gas: bool| {
            let kind = sensors().filter(|(_, channel)| {
                channel.measured == measured && (takes_gas || channel.phase == Phase::Liquid)
            });
            kind.min_by_key(|(_, channel)| channel.is_gas() != takes_gas)
                .map(|(index, _)| index)
        };
        let taps = sensors().filter(|(_, channel)| channel.measured == Measured::Pressure);
        let taps = taps.filter_map(|(index, channel)| {
            Some((index, (channel.position? - self.position).abs()))
        });
        let tap = taps
            .min_by(|a, b| a.1.total_cmp(&b.1))
            .map(|(index, _)| index)
            .filter(|_| uses(&[Input::GasDensity]));
        let state = State {
            liquid_thermometer: first(Measured::Temperature, false).filter(|_| of_liquid),
            gas_thermometer: first(Measured::Temperature, true).filter(|_| of_gas),
            glycerol: first(Measured::GlycerolFraction, false).filter(|_| of_liquid),
            tap,
            tap_shift: if tap.is_some_and(|tap| !layout.channels[tap].absolute) {
                ATMOSPHERE
            } else {
                0.0
            },
        };
        let named = self
            .channels()
            .map(|channel| Some((channel, rate(channel)?)))
            .collect::<Option<Vec<_>>>()?;
        let implied = [
            state.liquid_thermometer,
            state.gas_thermometer,
            state.glycerol,
            state.tap,
        ]
        .into_iter()
        .flatten();
        let implied: Vec<(ChannelId, f64)> = implied
            .filter_map(|channel| Some((channel, rate(channel)?)))
            .collect();
        let fastest = |channels: &mut dyn Iterator<Item = (ChannelId, f64)>| {
            channels
                .filter(|(_, rate)| *rate > 0.0)
                .min_by(|a, b| b.1.total_cmp(&a.1))
        };
        let (pace, pace_rate) = fastest(&mut named.iter().copied())
            .or_else(|| fastest(&mut implied.iter().copied()))
            .or_else(|| {
                fastest(&mut sensors().filter_map(|(index, _)| Some((index, rate(index)?))))
            })?;
        let optional = implied
            .iter()
            .filter(|source| source.1 == 0.0 && !named.contains(source))
            .map(|source| source.0)
            .collect();
        let mut sources: Vec<ChannelId> = named
            .iter()
            .chain(&implied)
            .map(|(channel, _)| *channel)
            .collect();
        sources.sort_unstable();
        sources.dedup();
        Some(Evaluator {
            memory: self.formula.memory(1.0 / pace_rate),
            computation: self.clone(),
            liquid: layout.liquid,
            gas: layout.gas,
            nominal_kelvin: layout.temperature,
            outlet_pressure: layout.outlet_pressure(),
            state,
            sources,
            optional,
            pace,
            rate: pace_rate,
            first: None,
        })
    }
}

/// The channels that give the fluids' state.
#[derive(Debug, Clone, Copy)]
struct State {
    liquid_thermometer: Option<ChannelId>,
    gas_thermometer: Option<ChannelId>,
    glycerol: Option<ChannelId>,
    tap: Option<ChannelId>,
    /// Makes that tap's reading absolute.
    tap_shift: f64,
}

/// Works a formula out, sample after sample.
#[derive(Debug, Clone)]
pub struct Evaluator {
    computation: Arc<Computation>,
    liquid: Option<Liquid>,
    gas: Gas,
    nominal_kelvin: f64,
    /// Absolute. It stands for the gas's pressure on a rig with no tap.
    outlet_pressure: f64,
    state: State,
    memory: Memory,
    /// Every channel that it reads.
    pub sources: Vec<ChannelId>,
    /// The typed ones for which the rig file's value stands until they are typed.
    pub optional: Vec<ChannelId>,
    /// The channel at whose samples it is worked out, which is the fastest, and that channel's rate.
    pub pace: ChannelId,
    pub rate: f64,
    first: Option<f64>,
}

impl Evaluator {
    pub fn formula(&self) -> &Formula {
        &self.computation.formula
    }

    /// Whether this condition waits for a measured value to equal another, which it may never do.
    pub fn asks_for_equality(&self, layout: &Layout) -> bool {
        self.computation.asks_for_equality(layout)
    }

    /// Sets `time` and every total to zero.
    pub fn restart(&mut self, t: f64) {
        self.memory.restart(t);
    }

    /// Lets every total go on from what it has counted, whatever doubts it has had.
    pub fn forget_doubts(&mut self) {
        self.memory.forget_doubts();
    }

    /// `read` gives where a source's true value lies. There is no result while a source has no sample, or while a mean
    /// or a rate waits for its first window.
    pub fn value(&mut self, t: f64, read: impl Fn(ChannelId) -> Option<Bounds>) -> Option<Bounds> {
        if self
            .sources
            .iter()
            .any(|source| !self.optional.contains(source) && read(*source).is_none())
        {
            return None;
        }
        let inputs: Vec<Bounds> = self
            .computation
            .inputs
            .iter()
            .map(|input| self.input(*input, &read))
            .collect();
        let value = self.computation.formula.value(t, &inputs, &mut self.memory);
        let waited = t - *self.first.get_or_insert(t);
        let delay = self.formula().delay();
        (!value.is_none() || delay == 0.0 || waited > delay + 2.0 / self.rate).then_some(value)
    }

    fn input(&self, input: Input, read: impl Fn(ChannelId) -> Option<Bounds>) -> Bounds {
        let state = self.state;
        let thermometer = match input {
            Input::Channel(channel) => return read(channel).unwrap_or(Bounds::NONE),
            Input::LiquidDensity | Input::LiquidViscosity => state.liquid_thermometer,
            Input::GasDensity | Input::GasViscosity => state.gas_thermometer,
        };
        let kelvin = thermometer
            .and_then(&read)
            .unwrap_or(Bounds::exact(self.nominal_kelvin));
        if input == Input::GasDensity && !kelvin.is_none() {
            // It is in proportion to the pressure, and never rises with the temperature.
            let pressure = state
                .tap
                .and_then(&read)
                .map(|tap| tap + Bounds::exact(state.tap_shift));
            let [coldest, hottest] =
                [kelvin.low.max(0.0), kelvin.high].map(|kelvin| self.gas.density_at(1.0, kelvin));
            return pressure.unwrap_or(Bounds::exact(self.outlet_pressure))
                * Bounds::between(hottest, coldest);
        }
        let share = state.glycerol.and_then(&read);
        // The fluids' equations say nothing of what lies past a sensor's range.
        if kelvin.is_wide() || share.is_some_and(Bounds::is_wide) {
            return Bounds::UNKNOWN;
        }
        let liquid = share.map_or(self.liquid, |share| {
            Some(Liquid::Glycerol(share.low.clamp(0.0, 1.0)))
        });
        Bounds::exact(input.property(liquid, &self.gas, kelvin.low, ATMOSPHERE))
    }

    /// The value and the flag with which a result is stored. A condition that is not settled has no value.
    pub fn flag(&self, result: Bounds) -> (f64, Quality) {
        Quality::of(if self.formula().is_condition() && result.is_wide() {
            Bounds::NONE
        } else {
            result
        })
    }

    /// What its totals will leave unknown until a restart. `read` gives the same of a source.
    pub fn outlook(&self, read: impl Fn(ChannelId) -> Option<Outlook>) -> Outlook {
        let input = |input: &Input| match input {
            Input::Channel(channel) => read(*channel).unwrap_or_default(),
            _ => Outlook::default(),
        };
        self.formula().outlook(
            &self
                .computation
                .inputs
                .iter()
                .map(input)
                .collect::<Vec<_>>(),
            &self.memory,
        )
    }
}
