//! The values in a step: as written, from the point, or worked out by a formula.

use std::ops::RangeInclusive;
use std::sync::Arc;

use formula::{Formula, Kind, Meaning, Unknown};
use labfile::{Item, suggest};
use physics::{Datum, Dimension};
use rig::{ChannelId, Computation};

use super::{Condition, LONGEST, Overdue, Reader, Tolerance};
use crate::size::LONGEST_TEXT;
use crate::sweep::Parameter;

/// A condition, as far as it is known before the plan runs.
pub(super) enum Judged {
    Always(bool),
    ByReadings(Condition),
}

impl Reader<'_> {
    /// The meaning of a `$name`.
    fn parameter(&self, name: &str) -> Option<Result<Meaning, Unknown>> {
        let name = name.strip_prefix('$')?;
        let Some(point) = self.point else {
            let message = "set-up and tear-down steps run outside the sweep".to_owned();
            return Some(Err(Unknown {
                message,
                help: "write the value itself".to_owned(),
            }));
        };
        let unknown = || Unknown {
            message: format!("the sweep has no \"{name}\""),
            help: suggest(name, point.iter().map(|parameter| parameter.name)),
        };
        Some(
            point
                .iter()
                .find(|parameter| parameter.name == name)
                .map(|parameter| Meaning::Written(parameter.text.clone()))
                .ok_or_else(unknown),
        )
    }

    /// Reads an item, the sweep's value if the item is `"$name"`, or the value of its formula.
    pub(super) fn value<T>(
        &self,
        item: Item<'_>,
        read: impl FnOnce(Item<'_>) -> Option<T>,
    ) -> Option<T> {
        self.value_with_kind(item, |item, _| read(item))
    }

    /// Reads a value, with what a formula's value measures.
    pub(super) fn value_with_kind<T>(
        &self,
        item: Item<'_>,
        read: impl FnOnce(Item<'_>, Option<Kind>) -> Option<T>,
    ) -> Option<T> {
        let text = item.spelling().unwrap_or_default();
        let layout = &self.rig.layout;
        if let Some(parameter) = self
            .point
            .unwrap_or_default()
            .iter()
            .find(|parameter| text.strip_prefix('$') == Some(parameter.name))
        {
            return parameter
                .origin
                .reading_as(parameter.text.clone(), |item| read(item, None));
        }
        let is_of_rig =
            |name: &str| layout.nominal(name).is_some() && layout.channel(&text).is_none();
        if !text.contains('$') && !formula::names(&text).into_iter().any(is_of_rig) {
            return read(item, None);
        }
        let mut meaning = |name: &str| {
            self.parameter(name)
                .or_else(|| layout.nominal(name))
                .unwrap_or_else(|| {
                    let message = format!("\"{name}\" is not known before the plan runs");
                    Err(Unknown {
                        message,
                        help: "use the point's values, with $, and the pipe and the fluids"
                            .to_owned(),
                    })
                })
        };
        let formula = Formula::parse(&text, &mut meaning).map_or_else(
            |mistake| item.refuse_part(mistake.span, mistake.message, mistake.help),
            Some,
        )?;
        match formula.spelling() {
            Some(value) => item.reading_as(value, |item| read(item, formula.kind().ok())),
            None => item.refuse(
                format!("this formula has no value{}", self.at_point()),
                "look for a division by zero, or for time in it",
            ),
        }
    }

    pub(super) fn at_point(&self) -> String {
        let values: Vec<String> = self
            .point
            .unwrap_or_default()
            .iter()
            .map(|given| format!("{} {}", given.name, given.text))
            .collect();
        if values.is_empty() {
            String::new()
        } else {
            format!(" at {}", values.join(", "))
        }
    }

    pub(super) fn condition(&self, item: Item<'_>) -> Option<Judged> {
        if let Some(truth) = item.spelling().and_then(|text| text.parse().ok()) {
            return Some(Judged::Always(truth));
        }
        if formula::names(item.text()?)
            .into_iter()
            .any(|name| self.rig.is_unreadable(name))
        {
            return None;
        }
        let computation = Arc::new(Computation::read(
            item,
            &self.rig.layout,
            &|name| self.parameter(name),
            true,
        )?);
        if let Some(truth) = computation.formula.constant() {
            let unknown = || {
                item.refuse(
                    format!("this condition has no value{}", self.at_point()),
                    "look for a division by zero",
                )
            };
            return if truth.is_nan() {
                unknown()
            } else {
                Some(Judged::Always(truth == 1.0))
            };
        }
        if let Some(unwired) = computation
            .channels()
            .find(|channel| self.rig.rate(*channel).is_none())
        {
            let message = format!(
                "{} is not wired to a device",
                self.rig.layout.channels[unwired].name
            );
            return item.refuse(message, "give it a device and an input in the rig file");
        }
        let has_pace = self
            .rig
            .sensors
            .ids()
            .any(|source| self.rig.rate(source) > Some(0.0) && !self.rig.is_stream(source));
        if !has_pace {
            return item.refuse(
                "a condition needs a polled channel, and the rig has none",
                "use only the point's values",
            );
        }
        Some(Judged::ByReadings(Condition(
            self.rig.checked_evaluator(&computation, item)?.into(),
        )))
    }

    /// A condition that a step waits for.
    pub(super) fn awaited(&mut self, item: Item<'_>) -> Option<Judged> {
        let judged = self.condition(item)?;
        if matches!(&judged, Judged::ByReadings(condition) if condition.0.asks_for_equality(&self.rig.layout))
        {
            let message = "a measured value is hardly ever exactly equal to a number, so this may never become true";
            let help = "use >= or <=, or allow a distance, as in abs(T - 30 degC) < 0.2 K";
            self.findings
                .warnings
                .push(item.place().problem(message).help(help));
        }
        Some(judged)
    }

    pub(super) fn duration(&self, item: Item<'_>, shortest: f64) -> Option<f64> {
        self.value(item, |item| {
            item.within(Dimension::TIME, shortest..=LONGEST)
        })
    }

    pub(super) fn count(&self, item: Item<'_>, range: RangeInclusive<usize>) -> Option<usize> {
        self.value(item, |item| {
            let number = item.quantity(Dimension::NONE)?;
            let whole = Some(number.round() as usize)
                .filter(|whole| (*whole as f64 - number).abs() < 1e-6 && range.contains(whole));
            let message = || {
                format!(
                    "{} must be a whole number from {} to {}",
                    item.key(),
                    range.start(),
                    range.end()
                )
            };
            whole.or_else(|| item.refuse(message(), format!("it is {number}")))
        })
    }

    pub(super) fn polled_channel(&self, item: Item<'_>) -> Option<ChannelId> {
        self.value(item, |item| self.rig.polled_channel(item))
    }

    pub(super) fn tolerance(&self, item: Item<'_>, dimension: Dimension) -> Option<Tolerance> {
        self.value(item, |item| {
            let is_share = item.any_quantity()?.unit.to_string() == "%";
            // A tolerance is a difference, so 0.1 degC is 0.1 K.
            match item.on(Datum::Difference).quantity(if is_share {
                Dimension::NONE
            } else {
                dimension
            })? {
                size if size <= 0.0 => {
                    item.refuse("the tolerance must be more than zero", "such as \"1 %\"")
                }
                size if is_share => Some(Tolerance::OfMean(size)),
                size => Some(Tolerance::Absolute(size)),
            }
        })
    }

    /// A text for a person, with the point's values in place of their `$names`.
    pub(super) fn filled(&self, text: &str) -> String {
        let mut point: Vec<&Parameter<'_>> = self.point.unwrap_or_default().iter().collect();
        // $flow must not take the start of $flow2.
        point.sort_by_key(|parameter| std::cmp::Reverse(parameter.name.len()));
        let mut filled = String::new();
        let mut rest = text;
        // A text that has grown past its limit is refused, so the rest of it is not needed.
        while let Some((before, after)) = rest.split_once('$')
            && filled.len() <= char::MAX.len_utf8() * LONGEST_TEXT
        {
            let parameter = point
                .iter()
                .find(|parameter| after.starts_with(parameter.name));
            filled += before;
            filled += parameter.map_or("$", |parameter| &parameter.text);
            rest = &after[parameter.map_or(0, |parameter| parameter.name.len())..];
        }
        filled + rest
    }
}

pub(super) fn overdue(item: Option<Item<'_>>, usual: Overdue) -> Option<Overdue> {
    item.map_or(Some(usual), |item| item.variant())
}
