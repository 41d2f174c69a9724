//! What one run gives for a column of a table.

use std::cell::OnceCell;

use physics::{Dimension, Law, Quantity, Unit};
use plan::{Kind, Request};
use results::flow::Flow;
use results::headline::Headline;
use results::{Analysis, Brief, StatsResult};
use rig::Units;
use store::{Database, Listed};

use crate::{Fact, Recording, analysis_of, facts, from_plan, window};

#[derive(Debug, Clone)]
pub(super) enum Reading {
    Number(Number),
    Word(String),
}

#[derive(Debug, Clone)]
pub(super) struct Number {
    pub(super) si: f64,
    /// The sensors' stated uncertainty, at 95 %.
    pub(super) stated: f64,
    /// The step of a figure that comes from a count.
    pub(super) resolution: f64,
    pub(super) unit: ColumnUnit,
}

#[derive(Debug, Clone, PartialEq)]
pub struct ColumnUnit {
    /// Empty for a plain number.
    pub si: String,
    /// What people read it in. `None` for a unit that flowloop cannot convert, such as dB.
    pub shown: Option<Unit>,
}

impl ColumnUnit {
    fn shown_as(shown: Unit) -> Self {
        let si = Some(shown.dimension()).filter(|dimension| *dimension != Dimension::NONE);
        Self {
            si: si.map_or(String::new(), |dimension| Unit::si(dimension).to_string()),
            shown: Some(shown),
        }
    }

    fn of_result(si: &str, units: &Units) -> Self {
        match si.parse::<Unit>() {
            Ok(unit) if matches!(si, "%" | "deg") => Self::shown_as(unit),
            Ok(_) => Self::shown_as(units.of_result(si)),
            Err(_) if si.is_empty() => Self::shown_as(Unit::si(Dimension::NONE)),
            Err(_) => Self {
                si: si.to_owned(),
                shown: None,
            },
        }
    }

    fn of_channel(name: &str, si: Option<&str>, units: &Units) -> Self {
        let own = si.and_then(|si| units.of_rig_channel(name, &si.parse().ok()?));
        own.map_or_else(
            || Self::of_result(si.unwrap_or_default(), units),
            Self::shown_as,
        )
    }
}

fn number(si: f64, stated: f64, unit: ColumnUnit) -> Option<Reading> {
    si.is_finite().then_some(Reading::Number(Number {
        si,
        stated,
        resolution: 0.0,
        unit,
    }))
}

/// The law that a column such as `flow.holdup.chisholm` names, and whether its error is wanted.
pub fn law_in(name: &str) -> Option<(&'static Law, bool)> {
    let bare = name.strip_suffix(".error");
    let (term, key) = bare.unwrap_or(name).rsplit_once('.')?;
    Some((
        Law::for_term(term).find(|law| law.key == key)?,
        bare.is_some(),
    ))
}

/// A run of a table. What its plan did not store is worked out when a column needs it.
pub(super) struct Source<'a> {
    database: &'a Database,
    pub(super) listed: Listed,
    flow: OnceCell<Option<Flow>>,
    stats: OnceCell<Option<StatsResult>>,
}

impl<'a> Source<'a> {
    pub(super) fn new(database: &'a Database, listed: Listed) -> Self {
        Self {
            database,
            listed,
            flow: OnceCell::new(),
            stats: OnceCell::new(),
        }
    }

    /// With the plan's settings for statistics, if it has any.
    fn open(&self) -> Option<(Recording, Request)> {
        let run = self.database.run(self.listed.run.id).ok()?;
        let recording = Recording::of_run(self.database.path(), run.id).ok()?;
        Some((recording, from_plan(&run, &Request::new(Kind::Stats))))
    }

    pub(super) fn flow(&self) -> Option<&Flow> {
        let afresh = || {
            let (recording, request) = self.open()?;
            recording.flow(&window(&recording, &request).ok()?).ok()?
        };
        let stored = self.listed.briefs.iter().find_map(Brief::flow);
        stored.or_else(|| self.flow.get_or_init(afresh).as_ref())
    }

    /// Of all its channels. A result of format 1 or 2 lacks the sensors' uncertainty, and was not checked for doubts.
    fn stats(&self) -> Option<&StatsResult> {
        let whole = |analysis: Analysis| match analysis {
            Analysis::Stats(stats) if stats.doubts.is_some() => Some(*stats),
            _ => None,
        };
        let stored = || {
            self.database
                .run(self.listed.run.id)
                .ok()?
                .analyses()
                .into_iter()
                .find_map(whole)
        };
        let afresh = || {
            let (recording, request) = self.open()?;
            whole(analysis_of(&recording, &recording, &request).ok()?)
        };
        self.stats.get_or_init(|| stored().or_else(afresh)).as_ref()
    }

    /// The names of its channels' means.
    pub(super) fn means(&self) -> impl Iterator<Item = String> {
        let channels = self.stats().into_iter().flat_map(|stats| &stats.channels);
        channels.map(|(name, _)| format!("{name}.mean"))
    }

    /// One for each name.
    pub(super) fn readings(&self, names: &[&str], units: &Units) -> Vec<Option<Reading>> {
        let known = facts(&self.listed);
        let plain = |name: &str| match known.iter().rfind(|(own, _)| own == name) {
            _ if name.starts_with("flow.") && !name.ends_with(".mean") => self.of_flow(name, units),
            Some((_, Fact::Number(value, unit @ ("m" | "m/s")))) if name.starts_with("slugs.") => {
                number(
                    *value,
                    value
                        * self
                            .slugs()
                            .and_then(|slugs| slugs.spacing_uncertainty)
                            .unwrap_or(0.0),
                    ColumnUnit::of_result(unit, units),
                )
            }
            Some((_, Fact::Number(hz, unit))) if name == "slugs.frequency" => {
                let count = self.slugs().and_then(|slugs| slugs.count).unwrap_or(0);
                Some(Reading::Number(Number {
                    si: *hz,
                    stated: 0.0,
                    resolution: hz / count.max(1) as f64,
                    unit: ColumnUnit::of_result(unit, units),
                }))
            }
            // A condition takes a level as a plain number.
            Some((_, Fact::Number(level, ""))) if name.ends_with("_db") => {
                number(*level, 0.0, ColumnUnit::of_result("dB", units))
            }
            Some((_, fact)) => of_fact(fact, units).or_else(|| self.of_stats(name, units)),
            None => self.of_stats(name, units),
        };
        let reading = |name: &&str| {
            let Some((law, wants_error)) = law_in(name) else {
                return plain(name);
            };
            let predicted = self.flow()?.state_for(law.of).predict(law)?;
            if !wants_error {
                return number(
                    predicted,
                    self.flow()?.uncertainty_of(law),
                    ColumnUnit::of_result(Headline::named(law.of.term())?.unit, units),
                );
            }
            let Reading::Number(measured) = plain(law.of.term())? else {
                return None;
            };
            let ratio = predicted / measured.si;
            number(
                ratio - 1.0,
                (ratio * measured.stated / measured.si).abs(),
                ColumnUnit::of_result("%", units),
            )
        };
        names.iter().map(reading).collect()
    }

    fn slugs(&self) -> Option<&results::brief::SlugBrief> {
        self.listed.briefs.iter().find_map(|brief| match brief {
            Brief::Slugs(slugs) => Some(slugs),
            _ => None,
        })
    }

    fn of_flow(&self, name: &str, units: &Units) -> Option<Reading> {
        let headline = Headline::named(name)?;
        let flow = self.flow()?;
        let value = headline.value(&Brief::Flow(Vec::new(), flow.clone().into()));
        if let Some(word) = value.as_str() {
            return Some(Reading::Word(word.to_owned()));
        }
        let in_si = headline
            .unit
            .parse::<Unit>()
            .map_or(1.0, |unit| unit.scale());
        number(
            in_si * value.as_f64()?,
            flow.sensor_uncertainty(name),
            ColumnUnit::of_result(headline.unit, units),
        )
    }

    /// A channel's mean, `std` or `rms`, or a section's `gradient`.
    fn of_stats(&self, name: &str, units: &Units) -> Option<Reading> {
        let (of, figure) = name
            .strip_prefix("stats.")
            .unwrap_or(name)
            .rsplit_once('.')?;
        if figure == "gradient" {
            let section = self
                .stats()?
                .sections
                .iter()
                .flatten()
                .find(|section| section.name == of)?;
            let stated = section.gradient_sensor_uncertainty_pa_per_m.unwrap_or(0.0);
            return number(
                section.gradient_pa_per_m,
                stated,
                ColumnUnit::of_result("Pa/m", units),
            );
        }
        if !matches!(figure, "mean" | "std" | "rms") {
            return None;
        }
        let (_, channel) = self.stats()?.channels.iter().find(|(own, _)| own == of)?;
        let Some(own) = channel.described() else {
            let mean = results::brief::mean(of, channel).filter(|_| figure == "mean")?;
            return of_fact(&Fact::Mean(&mean), units);
        };
        let mut unit = ColumnUnit::of_channel(of, own.unit.as_deref(), units);
        let stated = own.sensor_uncertainty.unwrap_or(0.0);
        match figure {
            "mean" => number(own.stats.mean, stated, unit),
            "rms" => number(own.stats.rms, stated, unit),
            _ => {
                unit.shown = unit.shown.map(|shown| shown.on(physics::Datum::Difference));
                number(own.stats.std, 0.0, unit)
            }
        }
    }

    /// Why it has no value for a column, if its results say so.
    pub(super) fn reason(&self, name: &str) -> Option<String> {
        let kind = name.split('.').next()?;
        if kind == "flow" {
            return match self.flow() {
                Some(flow) if name.contains("friction") && flow.reason.is_none() => Some(
                    "it needs a run with no gas, and a drop that is larger than the weight"
                        .to_owned(),
                ),
                Some(flow) => flow
                    .reason
                    .clone()
                    .filter(|_| name.contains("gradient") || name.contains("friction")),
                None => Some(
                    "it needs a rig with [pipe] and [liquid], and the flow of one liquid"
                        .to_owned(),
                ),
            };
        }
        self.listed
            .briefs
            .iter()
            .filter(|brief| brief.kind() == kind)
            .find_map(|brief| match brief {
                Brief::Failed { reason, .. } => Some(reason.clone()),
                Brief::Slugs(slugs) => slugs.reason.clone(),
                Brief::Leak(check) => check.reason.clone(),
                _ => None,
            })
    }
}

fn of_fact(fact: &Fact<'_>, units: &Units) -> Option<Reading> {
    match fact {
        Fact::Word(word) => Some(Reading::Word((*word).to_owned())),
        Fact::Written(text) => match text.parse::<Quantity>() {
            Ok(quantity) => number(quantity.si(), 0.0, ColumnUnit::shown_as(quantity.unit)),
            Err(_) => Some(Reading::Word(text.to_string())),
        },
        Fact::Number(value, "%") => number(value / 100.0, 0.0, ColumnUnit::of_result("%", units)),
        Fact::Number(value, unit) => number(*value, 0.0, ColumnUnit::of_result(unit, units)),
        Fact::Mean(mean) => number(
            mean.1,
            mean.3?,
            ColumnUnit::of_channel(&mean.0, mean.2.as_deref(), units),
        ),
        Fact::Own(value, own) => {
            let unit = match units.of_own(&own.written_in) {
                Some(shown) => ColumnUnit::shown_as(shown),
                None => ColumnUnit::of_result(&own.unit, units),
            };
            number(*value, own.uncertainty.unwrap_or(0.0), unit)
        }
    }
}
