//! `[channels.*]` with a `formula`: what each measures, and whether the rig can work it out live.

use std::sync::Arc;

use labfile::{Item, Table};
use physics::{Datum, Dimension, GasBasis};

use crate::layout::MEASURED;
use crate::{
    Channel, ChannelId, Computation, Evaluator, Id, Layout, Measured, Per, Rig, channels, keys,
};

pub(crate) type Entry<'a> = (Item<'a>, Table<'a>);

/// Takes the next entry whose formula names none of the others. It is `true` if there is none, so that they form a circle.
pub(crate) fn take_next<'a>(entries: &mut Vec<Entry<'a>>) -> Option<(Entry<'a>, bool)> {
    let waiting: Vec<&str> = entries.iter().map(|(item, _)| item.key()).collect();
    let mut awaited = |index: usize| {
        let text = entries[index]
            .1
            .read(keys::channel::FORMULA)
            .and_then(|item| item.spelling())
            .unwrap_or_default();
        formula::names(&text)
            .into_iter()
            .find_map(|name| waiting.iter().position(|other| *other == name))
    };
    let mut index = (!waiting.is_empty()).then_some(0)?;
    for _ in 0..waiting.len() {
        match awaited(index) {
            Some(next) => index = next,
            None => return Some((entries.remove(index), false)),
        }
    }
    Some((entries.remove(index), true))
}

impl Layout {
    pub(crate) fn read_formula(
        &self,
        name: &str,
        table: &mut Table<'_>,
        is_circle: bool,
        unreadable: &[String],
    ) -> Option<Channel> {
        use keys::channel::*;
        let [item, stated, position, phase, absolute, unit, accuracy] = [
            FORMULA,
            QUANTITY,
            POSITION,
            PHASE,
            ABSOLUTE,
            UNIT,
            UNCERTAINTY,
        ]
        .map(|key| table.read(key));
        for stray in table.rest() {
            let help = "it may have quantity, position, phase, absolute, unit and uncertainty";
            stray.refuse_key::<()>(
                format!("a formula channel takes no \"{}\"", stray.key()),
                help,
            );
        }
        let item = item?;
        if is_circle {
            return item.refuse(
                format!("{name} depends on itself"),
                "a formula may use only other channels",
            );
        }
        let lacks_line =
            |used: &str| unreadable.iter().any(|name| name == "pipe") && used.contains('.');
        if formula::names(item.text()?)
            .into_iter()
            .any(|used| lacks_line(used) || unreadable.iter().any(|name| name == used))
        {
            return None;
        }
        let position = position.and_then(|item| self.along(item));
        let computation = Computation::read(item, self, &|_| None, false)?.at(position);
        let kind = computation
            .formula
            .kind()
            .map_or_else(|mistake| item.refuse(mistake.message, mistake.help), Some)?;
        let disagrees = |item: Item<'_>, stated: Dimension| {
            (stated != kind.dimension).then(|| {
                item.refuse::<()>(
                    format!("the formula gives {}, and this is {stated}", kind.dimension),
                    "correct one of the two",
                )
            })
        };
        let measured = stated.and_then(|item| item.choice(&MEASURED.map(|row| (row.0, row.1))));
        let unit = unit.and_then(|item| {
            item.unit()
                .map(|unit| {
                    kind.datum
                        .filter(|datum| matches!(datum, Datum::Gas(_)))
                        .map_or(unit.clone(), |datum| unit.on(datum))
                })
                .filter(|unit| disagrees(item, unit.dimension()).is_none())
        });
        if stated
            .zip(measured)
            .and_then(|(item, measured)| disagrees(item, measured.dimension()))
            .is_some()
        {
            return None;
        }
        let is_absolute =
            kind.dimension == Dimension::PRESSURE && kind.datum == Some(Datum::Absolute);
        let absolute = absolute.map_or(Some(is_absolute), |item| match item.flag()? {
            flag if kind.datum.is_none() || flag == is_absolute => Some(flag),
            _ => item.refuse(
                "the formula says otherwise",
                "remove this key, and use absolute(...) or gauge(...)",
            ),
        })?;
        // Only one with a place stands in for a tap or a meter in the analyses. The slope and the holdup need none.
        let measured = measured.filter(|measured| {
            position.is_some() || *measured == Measured::Angle || measured.is_probe()
        });
        let mut channel = Channel {
            position,
            absolute,
            unit,
            formula: Some(Arc::new(computation)),
            ..Channel::bare(name, measured.unwrap_or(Measured::Formula))
        };
        self.settle_phase(&mut channel, phase, kind.datum);
        channel.accuracy = accuracy.and_then(|item| channels::accuracy(item, &channel));
        Some(channel)
    }

    /// A formula of meters has their phase, unless the file gives one.
    fn settle_phase(&self, channel: &mut Channel, phase: Option<Item<'_>>, datum: Option<Datum>) {
        let meters = self
            .named_by(channel)
            .into_iter()
            .map(|source| &self.channels[source]);
        let phases: Vec<_> = meters
            .filter(|source| source.is_meter())
            .map(|meter| meter.phase)
            .collect();
        let inherited = phases
            .first()
            .filter(|first| channel.is_meter() && phases.iter().all(|own| own == *first));
        channel.phase = phase
            .and_then(|item| self.phase(item))
            .or(inherited.copied())
            .unwrap_or_default();
        channel.gas_state = match (datum, channel.measured) {
            (Some(Datum::Gas(state)), _) => Some(self.gas_state(state.basis, Some(state.standard))),
            (_, Measured::MassFlow) if channel.is_gas() => {
                Some(self.gas_state(GasBasis::Mass, None))
            }
            (_, Measured::VolumeFlow) if channel.is_gas() => {
                Some(self.gas_state(GasBasis::Actual, None))
            }
            _ => None,
        };
    }
}

impl Rig {
    /// Works a formula out from the live channels, if they are all wired.
    pub(crate) fn evaluator_of(&self, computation: &Arc<Computation>) -> Option<Evaluator> {
        let is_known =
            |channel: ChannelId| self.evaluators.get(channel).is_some() && !self.is_stream(channel);
        computation.bind(&self.layout, |channel| {
            is_known(channel).then(|| self.rate(channel)).flatten()
        })
    }

    /// Makes an evaluator, or reports what stands in the way.
    pub fn checked_evaluator(
        &self,
        computation: &Arc<Computation>,
        item: Item<'_>,
    ) -> Option<Evaluator> {
        let name = |channel: ChannelId| &self.layout.channels[channel].name;
        if let Some(fast) = computation
            .channels()
            .find(|channel| self.is_stream(*channel))
        {
            let message = format!(
                "{} is a fast stream, and a formula needs single samples",
                name(fast)
            );
            return item.refuse(message, "name a polled channel, or a stream below 1 kHz");
        }
        let evaluator = self.evaluator_of(computation)?;
        if computation
            .formula
            .windows()
            .any(|window| window < 2.0 / evaluator.rate)
        {
            let message = format!(
                "this window holds too few samples of {}",
                name(evaluator.pace)
            );
            return item.refuse(
                message,
                format!("make it {} s or longer", 2.0 / evaluator.rate),
            );
        }
        Some(evaluator)
    }

    /// The seconds from the first samples to a channel's first value, which a mean or a rate needs.
    pub fn delay(&self, channel: ChannelId) -> f64 {
        let mut delays = Per::<ChannelId, f64>::default();
        for evaluator in self.evaluators.iter().take(channel.index() + 1) {
            let of = |evaluator: &Evaluator| {
                evaluator
                    .sources
                    .iter()
                    .map(|source| delays[*source])
                    .fold(0.0, f64::max)
                    + evaluator.formula().delay()
            };
            delays.push(evaluator.as_ref().map_or(0.0, of));
        }
        delays[channel]
    }

    /// Whether a channel gives values as soon as the instruments do.
    pub fn reads_at_once(&self, channel: ChannelId) -> bool {
        self.rate(channel).is_some()
            && !self.needs(channel, |source| source.given.is_some())
            && self.delay(channel) == 0.0
    }

    /// Whether a channel has no value until a person has given one.
    pub fn waits_for_a_person(&self, channel: ChannelId) -> bool {
        self.needs(channel, |source| {
            source.is_typed() || source.manual_output().is_some()
        })
    }

    /// Whether a channel is of some kind, or cannot do without one that is.
    fn needs(&self, channel: ChannelId, is_of_kind: fn(&Channel) -> bool) -> bool {
        let mut needs = Per::<ChannelId, bool>::default();
        for (described, evaluator) in self
            .layout
            .channels
            .iter()
            .zip(self.evaluators.iter().take(channel.index() + 1))
        {
            let of = |evaluator: &Evaluator| {
                evaluator
                    .sources
                    .iter()
                    .any(|source| needs[*source] && !evaluator.optional.contains(source))
            };
            needs.push(is_of_kind(described) || evaluator.as_ref().is_some_and(of));
        }
        needs[channel]
    }
}
