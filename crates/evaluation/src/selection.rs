//! Chooses and sorts runs by their date, parameters and results, for `runs` and for the page.

use std::borrow::Cow;
use std::cmp::Ordering;

use formula::{Formula, Meaning};
use labfile::suggest;
use physics::Quantity;
use results::Brief;
use results::brief::ChannelMean;
use results::headline::{Headline, result_names};
use results::own::OwnValue;
use serde_json::Value;
use store::{Database, Listed};

use crate::AnalyseError;

pub enum Fact<'a> {
    /// As a plan would write it.
    Written(Cow<'a, str>),
    /// With its unit, which is SI or per cent.
    Number(f64, &'static str),
    Mean(&'a ChannelMean),
    /// A number from a user's own analysis, in SI.
    Own(f64, &'a OwnValue),
    /// One of a channel's choices.
    Word(&'a str),
}

impl Fact<'_> {
    pub fn text(&self) -> String {
        let (value, unit) = match self {
            Self::Written(text) => return text.to_string(),
            Self::Word(word) => return (*word).to_owned(),
            Self::Number(value, unit) => (value, *unit),
            Self::Own(_, own) => return own.text().unwrap_or_default(),
            Self::Mean(ChannelMean(_, value, unit, _)) => (
                value,
                unit.as_deref()
                    .filter(|unit| *unit != "1")
                    .unwrap_or_default(),
            ),
        };
        format!("{value} {unit}").trim_end().to_owned()
    }
}

pub type Named<'a> = (Cow<'a, str>, Fact<'a>);

/// What can be asked of a run. Of two facts with one name, the later counts, and so a channel's mean is that of the first statistics that have it.
pub fn facts(Listed { run, briefs }: &Listed) -> Vec<Named<'_>> {
    let truth = |is_true: bool| Fact::Written(if is_true { "true" } else { "false" }.into());
    let own = [
        ("run", Fact::Number(run.id as f64, "")),
        ("campaign", Fact::Number(run.campaign as f64, "")),
        ("plan", Fact::Written(run.plan.as_str().into())),
        ("status", Fact::Written(run.status.name().into())),
        ("duration", Fact::Number(run.duration_s, "s")),
        ("simulated", truth(run.simulated)),
        ("excluded", truth(run.excluded.is_some())),
        (
            "corrected",
            truth(
                run.corrections
                    .iter()
                    .any(|correction| correction.undone_utc.is_none()),
            ),
        ),
        ("doubts", Fact::Number(run.doubts.len() as f64, "")),
        ("warnings", Fact::Number(run.warnings.len() as f64, "")),
    ];
    let date = run
        .started_utc
        .get(..10)
        .map(|date| ("date", Fact::Written(date.into())));
    let named = briefs.iter().zip(result_names(briefs)).rev();
    let results: Vec<Named> = named
        .flat_map(|(brief, name)| figures(brief, &name))
        .collect();
    let tags = run
        .tags()
        .map(|tag| (format!("tag.{tag}").into(), truth(true)));
    let parameters = run
        .written
        .0
        .iter()
        .map(|(name, value)| (name.into(), Fact::Written(value.into())));
    own.into_iter()
        .chain(date)
        .map(|(name, fact)| (name.into(), fact))
        .chain(tags)
        .chain(results)
        .chain(parameters)
        .collect()
}

/// The main figures of a result whose analysis has this name, such as `leak_2`.
pub fn figures<'a>(brief: &'a Brief, name: &str) -> Vec<Named<'a>> {
    let fact = |headline: &Headline| {
        let term = headline.term?;
        let fact = match (headline.value(brief), headline.unit) {
            (Value::Bool(truth), _) => Fact::Written(truth.to_string().into()),
            (Value::String(word), _) => Fact::Written(word.into()),
            (share, "1") => Fact::Number(100.0 * share.as_f64()?, "%"),
            // A formula has no such unit.
            (level, "dB") => Fact::Number(level.as_f64()?, ""),
            (number, unit) => Fact::Number(number.as_f64()?, unit),
        };
        Some((term.replacen(headline.kind, name, 1).into(), fact))
    };
    let means = match brief {
        Brief::Stats(means) | Brief::Flow(means, _) => &means[..],
        Brief::Typed(mean) => std::slice::from_ref(mean),
        _ => &[],
    };
    let is_first = name == brief.kind();
    let names = |mean: &'a ChannelMean| {
        let own = (!is_first).then(|| format!("{name}.{}.mean", mean.0));
        own.into_iter()
            .chain([format!("{}.mean", mean.0)])
            .map(move |name| (name.into(), Fact::Mean(mean)))
    };
    let answer = if let Brief::Chosen(channel, word) = brief {
        Some((channel.into(), Fact::Word(word)))
    } else {
        None
    };
    let values = if let Brief::Own(_, values) = brief {
        Some(values)
    } else {
        None
    };
    let own = values.into_iter().flatten().filter_map(|(key, own)| {
        let fact = match own.value.as_f64() {
            Some(value) => Fact::Own(value, own),
            None => Fact::Written(own.text()?.into()),
        };
        Some((format!("{name}.{key}").into(), fact))
    });
    let means = means.iter().flat_map(names).chain(answer).chain(own);
    Headline::of_kind(brief.kind())
        .filter_map(fact)
        .chain(means)
        .collect()
}

/// Which runs to list, and in what order.
#[derive(Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RunQuery {
    #[serde(rename = "where")]
    pub condition: Option<String>,
    pub sort: Option<String>,
    #[serde(default)]
    pub reverse: bool,
    /// Only so many of the latest runs are looked at.
    pub last: Option<std::num::NonZeroUsize>,
}

impl RunQuery {
    pub fn choose(&self, database: &Database) -> Result<Vec<Listed>, AnalyseError> {
        let mut ids = database.run_ids(None)?;
        ids.drain(
            ..self
                .last
                .map_or(0, |last| ids.len().saturating_sub(last.get())),
        );
        self.among(database.listed(&ids)?)
    }

    pub fn among(&self, runs: Vec<Listed>) -> Result<Vec<Listed>, AnalyseError> {
        let condition = self
            .condition
            .as_deref()
            .filter(|text| !text.trim().is_empty());
        let used = condition
            .map(formula::names)
            .unwrap_or_default()
            .into_iter()
            .filter(|name| !formula::is_built_in(name));
        let unseen = used.chain(self.sort.as_deref()).collect();
        let mut selection = Selection {
            condition,
            sort: self.sort.as_deref(),
            unseen,
            was_judged: false,
            mistake: None,
        };
        let keys: Vec<Option<SortKey>> = runs.iter().map(|run| selection.consider(run)).collect();
        selection.check(&runs)?;
        let mut chosen: Vec<(SortKey, Listed)> = keys
            .into_iter()
            .zip(runs)
            .filter_map(|(key, run)| Some((key?, run)))
            .collect();
        chosen.sort_by(|(a, first), (b, second)| {
            let rising = a.order(b).then(first.run.id.cmp(&second.run.id));
            let is_missing = |key: &SortKey| matches!(key, SortKey::Missing);
            is_missing(a).cmp(&is_missing(b)).then(if self.reverse {
                rising.reverse()
            } else {
                rising
            })
        });
        Ok(chosen.into_iter().map(|(_, run)| run).collect())
    }
}

/// Numbers come before words, and runs that lack the value come last.
#[derive(PartialEq, PartialOrd)]
enum SortKey {
    Number(f64),
    Word(String),
    Missing,
}

impl SortKey {
    fn order(&self, other: &Self) -> Ordering {
        self.partial_cmp(other).unwrap_or(Ordering::Equal)
    }
}

/// A run that lacks a name in the condition does not meet it. A name that no run has is a mistake.
struct Selection<'a> {
    condition: Option<&'a str>,
    sort: Option<&'a str>,
    /// The names that are asked for, and that no run has had so far.
    unseen: Vec<&'a str>,
    /// Whether the condition could be judged for some run, and why it could not for another.
    was_judged: bool,
    mistake: Option<formula::Mistake>,
}

impl Selection<'_> {
    /// Gives the run's place if it meets the condition.
    fn consider(&mut self, run: &Listed) -> Option<SortKey> {
        if self.condition.or(self.sort).is_none() {
            return Some(SortKey::Missing);
        }
        let facts = facts(run);
        let value = |name: &str| {
            facts
                .iter()
                .rfind(|fact| fact.0 == name.trim_start_matches('$'))
                .map(|fact| fact.1.text())
        };
        self.unseen.retain(|name| value(name).is_none());
        let mut meaning = |name: &str| match (value(name), name.trim_start_matches('$')) {
            (Some(text), "date" | "plan" | "status") => Ok(Meaning::Word(text)),
            (Some(text), _) => Ok(Meaning::Written(text)),
            (None, _) => Ok(Meaning::Missing),
        };
        let judged = self
            .condition
            .map(|text| Formula::condition(text, &mut meaning))
            .transpose();
        let judged = judged
            .map_err(|mistake| self.mistake = Some(mistake))
            .ok()?;
        let truth = judged.map_or(Some(1.0), |formula| formula.constant());
        self.was_judged |= truth.is_some_and(|truth| !truth.is_nan());
        let key = |text: String| {
            text.parse::<Quantity>()
                .map_or(SortKey::Word(text), |quantity| {
                    SortKey::Number(quantity.si())
                })
        };
        (truth == Some(1.0)).then(|| self.sort.and_then(value).map_or(SortKey::Missing, key))
    }

    fn check(self, runs: &[Listed]) -> Result<(), AnalyseError> {
        if let Some(name) = self.unseen.first()
            && !runs.is_empty()
        {
            let names: std::collections::BTreeSet<_> =
                runs.iter().flat_map(facts).map(|(name, _)| name).collect();
            let help = suggest(name, names.iter().map(Cow::as_ref));
            return Err(AnalyseError::Selection(format!(
                "no run has \"{name}\"; {help}"
            )));
        }
        match self
            .mistake
            .zip(self.condition)
            .filter(|_| !self.was_judged)
        {
            Some((mistake, text)) => Err(AnalyseError::Selection(format!(
                "at \"{}\" in the condition, {mistake}",
                &text[mistake.span.clone()]
            ))),
            None => Ok(()),
        }
    }
}
