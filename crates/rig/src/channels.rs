//! `[channels.*]` with no formula: what each measures, and where.

use calibration::Accuracy;
use labfile::{Item, Table};
use physics::{Datum, Dimension, GasBasis, Quantity, Unit};

use crate::keys::channel as key;
use crate::layout::{MEASURED, SAME_DATUM};
use crate::{Between, Channel, ChannelId, Given, Layout, Measured, Phase, given};

/// Its mistakes are reported with the wiring.
fn written_range(table: &mut Table<'_>) -> Option<[Quantity; 2]> {
    let ends = table.read(key::RANGE).filter(Item::is_list)?.list()?;
    let end = |item: &Item<'_>| item.spelling()?.parse::<Quantity>().ok();
    Some([end(ends.first()?)?, end(ends.last()?)?])
}

fn unit_of_range(table: &mut Table<'_>) -> Option<Unit> {
    written_range(table).map(|[_, last]| last.unit)
}

fn unit_of_instrument(table: &mut Table<'_>) -> Option<Unit> {
    table.read(key::UNIT)?.spelling()?.parse().ok()
}

/// Whether a channel's values are written in a unit such as `bara`.
fn is_marked_absolute(table: &mut Table<'_>) -> bool {
    let unit = match (
        table.has(key::SIGNAL.name),
        table.has(key::CERTIFICATE.name),
    ) {
        (true, _) => unit_of_range(table),
        (false, false) => unit_of_instrument(table),
        (false, true) => None,
    };
    !table.has(key::DIFFERENCE.name)
        && unit.is_some_and(|unit| unit.datum() == Some(Datum::Absolute))
}

/// The state that a unit such as `SLPM` gives a channel's volumes.
fn marked_basis(table: &mut Table<'_>) -> Option<GasBasis> {
    let mut units = [unit_of_instrument(table), unit_of_range(table)];
    if table.has(key::SIGNAL.name) {
        units.reverse();
    }
    units
        .into_iter()
        .flatten()
        .find_map(|unit| unit.gas_basis())
}

/// The temperature of a standard litre.
pub(crate) fn standard(item: Item<'_>) -> Option<f64> {
    item.within(Dimension::TEMPERATURE, 233.15..=373.15)
}

/// One that is a share of the span is left for the wiring, which knows the range.
pub(crate) fn accuracy(item: Item<'_>, channel: &Channel) -> Option<Accuracy> {
    if Accuracy::share_of_span(item).is_some() {
        return None;
    }
    let item = channel
        .gas_state
        .map_or(item, |state| item.on(Datum::Gas(state)));
    Accuracy::read(item, channel.dimension())
}

impl Layout {
    pub(crate) fn along(&self, item: Item<'_>) -> Option<f64> {
        item.within(
            Dimension::LENGTH,
            0.0..=self.pipe.as_ref().map_or(f64::INFINITY, |pipe| pipe.length),
        )
    }

    pub(crate) fn phase(&self, item: Item<'_>) -> Option<Phase> {
        match item.variant()? {
            Phase::Oil if self.oil.is_none() => item.refuse(
                "the rig file does not describe the oil",
                "add an [oil] table with its density and viscosity",
            ),
            phase => Some(phase),
        }
    }

    pub(crate) fn read_channel(
        &self,
        name: &str,
        table: &mut Table<'_>,
        unreadable: &[String],
    ) -> Option<Channel> {
        let [position, phase, standard, absolute, typed, choices] = [
            key::POSITION,
            key::PHASE,
            key::STANDARD,
            key::ABSOLUTE,
            key::TYPED,
            key::CHOICES,
        ]
        .map(|key| table.read(key));
        let [uncertainty, unit, difference, wet_legs, between] = [
            key::UNCERTAINTY,
            key::UNIT,
            key::DIFFERENCE,
            key::WET_LEGS,
            key::BETWEEN,
        ]
        .map(|key| table.read(key));
        let position = position.and_then(|item| self.along(item));
        let phase = phase.and_then(|item| self.phase(item));
        let absolute = absolute
            .and_then(|item| item.flag())
            .unwrap_or_else(|| is_marked_absolute(table));
        let is_typed = typed.and_then(|item| item.flag()).unwrap_or(false);
        let unit = unit.map(|item| item.unit());
        let quantity = |item: Item<'_>| item.choice(&MEASURED.map(|row| (row.0, row.1)));
        let mut channel = match (difference, choices) {
            (Some(item), _) => self.difference(
                name,
                item,
                table.read(key::QUANTITY).and_then(quantity),
                unreadable,
            )?,
            (None, Some(item)) if !is_typed || table.has(key::QUANTITY.name) => {
                table.read(key::QUANTITY);
                return item.refuse_key(
                    "choices are for a word that a person types",
                    "give typed = true, and no quantity",
                );
            }
            (None, Some(item)) => Channel {
                given: Some(Given::Choice(given::choices(item)?)),
                ..Channel::bare(name, Measured::Choice)
            },
            (None, None) => Channel {
                given: is_typed.then_some(Given::Typed),
                ..Channel::bare(name, quantity(table.need(key::QUANTITY.name)?)?)
            },
        };
        channel.unit = unit.map_or(Some(None), |unit| unit.map(Some))?;
        channel.absolute = absolute;
        channel.span = written_range(table).map(|[first, last]| (last.si() - first.si()).abs());
        let marked = marked_basis(table).filter(|_| channel.is_meter());
        channel.phase = phase
            .or(marked.map(|_| Phase::Gas))
            .unwrap_or(channel.phase);
        let standard = standard.and_then(|item| match channel.is_meter() && channel.is_gas() {
            true => self::standard(item),
            false => item.refuse_key(
                "only a gas meter has a standard litre",
                "remove it, or add phase = \"gas\"",
            ),
        });
        if channel.is_meter() && channel.is_gas() {
            let is_mass = channel.measured == Measured::MassFlow;
            let basis = if is_mass {
                GasBasis::Mass
            } else {
                marked.unwrap_or(GasBasis::Actual)
            };
            channel.gas_state = Some(self.gas_state(basis, standard));
        }
        channel.accuracy = uncertainty.and_then(|item| accuracy(item, &channel));
        let wet_legs = wet_legs.and_then(|item| item.flag()).unwrap_or(false);
        channel.between = between.and_then(|item| self.between(item, channel.measured, wet_legs));
        channel.position = position.or(channel
            .between
            .map(|between| 0.5 * (between.high + between.low)));
        Some(channel)
    }

    fn difference(
        &self,
        name: &str,
        item: Item<'_>,
        stated: Option<Measured>,
        unreadable: &[String],
    ) -> Option<Channel> {
        let plain = self
            .channels
            .iter()
            .filter(|channel| channel.difference.is_none());
        let names: Vec<&str> = plain.map(|channel| channel.name.as_str()).collect();
        let [first, second]: [Option<ChannelId>; 2] = item
            .pair()?
            .map(|item| crate::refer(item, "channel", &names, unreadable));
        let a = &self.channels[first?];
        let b = &self.channels[second?];
        if first == second
            || a.measured != b.measured
            || stated.is_some_and(|stated| stated != a.measured)
        {
            return item.refuse(
                "a difference needs two different channels of one kind",
                "as in [\"P1\", \"P2\"]",
            );
        }
        if let Some(message) = a.datum_mismatch(b) {
            return item.refuse(message, SAME_DATUM);
        }
        Some(Channel {
            difference: Some([first?, second?]),
            ..Channel::bare(name, a.measured)
        })
    }

    fn between(&self, item: Item<'_>, measured: Measured, wet_legs: bool) -> Option<Between> {
        let [high, low] = item.pair()?.map(|place| self.along(place));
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
    }
}
