//! Formula channels worked out from stored or imported samples.

use std::collections::BTreeMap;
use std::ops::Range;

use analysis::Series;
use calibration::Uncertainty;
use formats::{Group, Track};
use formula::Bounds;
use physics::Unit;
use records::{ChannelInfo, Quality, Reading};
use rig::{ChannelId, Evaluator, Layout};
use serde_json::json;

use super::{AnalyseError, Data, Recording};
use crate::stored_calibration::Calibration;

/// Times, and where the true values lie, by channel.
pub type Samples = BTreeMap<ChannelId, Vec<(f64, Bounds)>>;

/// Each formula as far as it has come in a file that is read in pieces, by the channel that needs it and its own.
pub type Evaluators = BTreeMap<ChannelId, BTreeMap<ChannelId, Evaluator>>;

/// The usual time between samples.
fn period(samples: &[(f64, Bounds)]) -> f64 {
    let mut steps: Vec<f64> = samples
        .windows(2)
        .map(|pair| pair[1].0 - pair[0].0)
        .collect();
    let middle = steps.len() / 2;
    if steps.is_empty() {
        1.0
    } else {
        *steps.select_nth_unstable_by(middle, f64::total_cmp).1
    }
}

/// Where the true values of a stored channel lie. A fault whose signal was broken or saturated may be anything.
pub fn bounds_of(info: &ChannelInfo, readings: &[Reading]) -> Vec<(f64, Bounds)> {
    let conversion = Calibration::of(info).conversion(info);
    let bounds = |reading: &Reading| match (reading.quality, &conversion, reading.raw) {
        (Quality::Fault, Some(own), Some(raw)) if own.bounds(raw) == Bounds::UNKNOWN => {
            Bounds::UNKNOWN
        }
        (quality, ..) => quality.bounds(reading.value),
    };
    readings
        .iter()
        .map(|reading| (reading.t, bounds(reading)))
        .collect()
}

pub(crate) fn nearest<T: Copy>(samples: &[(f64, T)], t: f64) -> Option<(f64, T)> {
    let after = samples.partition_point(|(time, _)| *time <= t);
    let near = samples.iter().skip(after.saturating_sub(1)).take(2);
    near.min_by(|a, b| (a.0 - t).abs().total_cmp(&(b.0 - t).abs()))
        .copied()
}

/// Ties a formula channel to those that have samples.
pub fn bind(layout: &Layout, channel: ChannelId, samples: &Samples) -> Option<Evaluator> {
    let rate = |(source, own): (&ChannelId, &Vec<(f64, Bounds)>)| {
        (
            *source,
            if layout.channels[*source].given.is_some() {
                0.0
            } else {
                period(own).recip()
            },
        )
    };
    let rates: BTreeMap<ChannelId, f64> = samples.range(..channel).map(rate).collect();
    layout.channels[channel]
        .formula
        .as_ref()?
        .bind(layout, |source| rates.get(&source).copied())
}

/// Which sample of a slower source a formula takes.
#[derive(Clone, Copy, PartialEq)]
pub enum Taken {
    Nearest,
    /// As on a live rig.
    Latest,
}

/// A sample at each of the fastest source's.
pub fn work_out(
    evaluator: &mut Evaluator,
    layout: &Layout,
    samples: &Samples,
    taken: Taken,
) -> Vec<(f64, Bounds)> {
    let reach: BTreeMap<ChannelId, f64> = evaluator
        .sources
        .iter()
        .map(|source| (*source, period(&samples[source])))
        .collect();
    let read = |source: ChannelId, t: f64| {
        let own = &samples[&source];
        let latest = own
            .partition_point(|(time, _)| *time <= t)
            .checked_sub(1)
            .map(|at| own[at]);
        if layout.channels[source].given.is_some() {
            return Some(latest?.1);
        }
        if let Some((_, value)) =
            latest.filter(|(time, _)| taken == Taken::Latest && t - time < 1.5 * reach[&source])
        {
            return Some(value);
        }
        let (time, value) = nearest(own, t)?;
        // The neighbour of a lost sample is a whole period away.
        ((time - t).abs() < 0.9 * reach[&source]).then_some(value)
    };
    let times = samples[&evaluator.pace].iter().map(|(t, _)| *t);
    times
        .filter_map(|t| Some((t, evaluator.value(t, |source| read(source, t))?)))
        .collect()
}

impl Recording {
    /// The rig's formula channel of this name, unless its own samples are held and can be used.
    pub(super) fn formula(&self, channel: &str) -> Option<(&Layout, ChannelId)> {
        if self.index(channel).is_ok() && self.reworked.iter().all(|name| name != channel) {
            return None;
        }
        let layout = self.layout.as_ref()?;
        Some((
            layout,
            layout
                .channel(channel)
                .filter(|index| layout.channels[*index].formula.is_some())?,
        ))
    }

    /// The rig's formula channels that it does not hold, and whose named channels it has.
    pub fn formulas(&self) -> Vec<String> {
        let (Some(layout), mut names) = (&self.layout, Vec::new()) else {
            return Vec::new();
        };
        for channel in layout
            .channels
            .iter()
            .filter(|channel| self.index(&channel.name).is_err())
        {
            let is_there = |source: ChannelId| {
                let name = &layout.channels[source].name;
                names.contains(name) || self.has_single_samples(name)
            };
            if channel
                .formula
                .as_ref()
                .is_some_and(|formula| formula.channels().all(is_there))
            {
                names.push(channel.name.clone());
            }
        }
        names
    }

    fn has_single_samples(&self, channel: &str) -> bool {
        match self.difference(channel) {
            Some(pair) => pair
                .into_iter()
                .all(|source| self.has_single_samples(source)),
            None => self.index(channel).is_ok() && self.stream(channel).is_none(),
        }
    }

    /// A channel's samples, with the flagged ones that [`Self::series`] leaves out.
    fn bounded(
        &self,
        channel: &str,
        window: &Range<f64>,
    ) -> Result<Vec<(f64, Bounds)>, AnalyseError> {
        let mut samples = self.flagged(channel, window)?;
        // A difference is drawn across a flagged sample of its second channel.
        let is_flagged = |t: f64| nearest(&samples, t).is_some_and(|(time, _)| time == t);
        let good = self.series(channel, window)?;
        let good: Vec<_> = good.samples().filter(|(t, _)| !is_flagged(*t)).collect();
        samples.extend(good.into_iter().map(|(t, value)| (t, Bounds::exact(value))));
        samples.sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(samples)
    }

    /// In SI, and in order of time.
    fn flagged(
        &self,
        channel: &str,
        window: &Range<f64>,
    ) -> Result<Vec<(f64, Bounds)>, AnalyseError> {
        let is_flagged =
            |(t, bounds): &(f64, Bounds)| window.contains(t) && bounds.value().is_none();
        if let Some([first, second]) = self.difference(channel) {
            let second = self.bounded(second, window)?;
            let less = |(t, own): (f64, Bounds)| Some((t, own - nearest(&second, t)?.1));
            return Ok(self
                .bounded(first, window)?
                .into_iter()
                .filter_map(less)
                .filter(is_flagged)
                .collect());
        }
        let index = self.index(channel)?;
        let (samples, shift) = match &self.data {
            Data::Run(database, _, channels) => {
                let stored = &channels[index];
                (
                    bounds_of(&stored.info, &database.readings(stored, window)?),
                    self.datum_shift(&stored.info),
                )
            }
            Data::Tracks(tracks) => {
                let sample = |(row, value, quality): &(usize, f64, Quality)| {
                    Some((*tracks[index].times.get(*row)?, quality.bounds(*value)))
                };
                (
                    tracks[index].flagged.iter().filter_map(sample).collect(),
                    0.0,
                )
            }
            _ => (Vec::new(), 0.0),
        };
        let unit = self.unit(channel)?;
        let in_si = |end: f64| {
            unit.as_ref()
                .map_or(end + shift, |unit| unit.to_si(end + shift))
        };
        let samples = samples.into_iter().filter(is_flagged);
        Ok(samples
            .map(|(t, bounds)| (t, Bounds::between(in_si(bounds.low), in_si(bounds.high))))
            .collect())
    }

    /// The samples that a formula channel may need, up to a time. A total needs them from the start.
    fn sources_of(
        &self,
        layout: &Layout,
        channel: ChannelId,
        end: f64,
    ) -> Result<Samples, AnalyseError> {
        let mut needed = vec![channel];
        let mut samples = Samples::new();
        for (index, described) in layout
            .channels
            .entries()
            .rev()
            .skip_while(|(id, _)| *id > channel)
        {
            let Some(formula) = described
                .formula
                .as_ref()
                .filter(|_| needed.contains(&index))
            else {
                continue;
            };
            let is_there = |channel: &rig::Channel| {
                channel.formula.is_some() || self.has_single_samples(&channel.name)
            };
            let rate = |source: ChannelId| {
                Some(&layout.channels[source])
                    .filter(|source| is_there(source))
                    .map(|source| f64::from(source.given.is_none()))
            };
            let Some(evaluator) = formula.bind(layout, rate) else {
                let lacking = formula.channels().find(|source| rate(*source).is_none());
                let name =
                    lacking.map_or("a measured channel", |source| &layout.channels[source].name);
                return Err(AnalyseError::NoSource(
                    self.name.clone(),
                    described.name.clone(),
                    name.to_owned(),
                ));
            };
            needed.extend(evaluator.sources.iter().chain([&evaluator.pace]));
        }
        for (index, source) in layout
            .channels
            .entries()
            .filter(|(index, _)| needed.contains(index))
        {
            self.check_kelvin(source, &(0.0..end))?;
            let own = if source.formula.is_some() {
                Vec::new()
            } else if source.given.is_some() {
                self.values_given(&source.name)?
                    .samples()
                    .map(|(t, value)| (t, Bounds::exact(value)))
                    .collect()
            } else {
                self.bounded(&source.name, &(0.0..end))?
            };
            samples.insert(index, own);
        }
        Ok(samples)
    }

    pub(super) fn formula_series(
        &self,
        layout: &Layout,
        channel: ChannelId,
        window: &Range<f64>,
    ) -> Result<Series, AnalyseError> {
        let samples = last_of(layout, self.sources_of(layout, channel, window.end)?);
        let within = samples.into_iter().filter(|(t, _)| window.contains(t));
        Ok(within
            .filter_map(|(t, bounds)| Some((t, bounds.value()?)))
            .collect())
    }

    /// What each sensor's accuracy does to the mean of a formula channel: the change when that sensor is off by its
    /// standard uncertainty (GUM 5.1.4). `None` stands for a sensor whose accuracy is not stated.
    pub(crate) fn formula_uncertainties(
        &self,
        name: &str,
        window: &Range<f64>,
    ) -> Result<Vec<Option<Uncertainty>>, AnalyseError> {
        let Some((layout, channel)) = self
            .layout
            .as_ref()
            .and_then(|layout| Some((layout, layout.channel(name)?)))
        else {
            return Ok(Vec::new());
        };
        // A file may hold the channel without its sources.
        let Ok(samples) = self.sources_of(layout, channel, window.end) else {
            return Ok(vec![None]);
        };
        let mut evaluators = BTreeMap::new();
        let usual = continued(layout, samples.clone(), &mut evaluators);
        let sensors_of = |source: ChannelId| {
            layout.channels[source]
                .difference
                .map_or(vec![source], Vec::from)
        };
        // A channel that only sets the pace is not among these.
        let mut sensors: Vec<ChannelId> = evaluators
            .values()
            .flat_map(|evaluator| &evaluator.sources)
            .flat_map(|source| sensors_of(*source))
            .collect();
        sensors.sort_unstable();
        sensors.dedup();
        let mut parts = Vec::new();
        for sensor in sensors.into_iter().filter(|sensor| {
            layout.channels[*sensor].formula.is_none() && !layout.channels[*sensor].is_exact()
        }) {
            let Some(accuracy) = layout.channels[sensor].accuracy else {
                parts.push(None);
                continue;
            };
            let mut moved = samples.clone();
            for (source, own) in &mut moved {
                let sign = match sensors_of(*source)
                    .iter()
                    .position(|other| *other == sensor)
                {
                    Some(place) => [1.0, -1.0][place],
                    None => continue,
                };
                let level = (*source != sensor)
                    .then(|| self.mean_of(&layout.channels[sensor], window))
                    .transpose()?;
                for (_, bounds) in own {
                    if let Some(value) = bounds.value() {
                        *bounds = Bounds::exact(
                            value + sign * accuracy.at(level.unwrap_or(value)).standard,
                        );
                    }
                }
            }
            let changes = last_of(layout, moved)
                .into_iter()
                .zip(&usual)
                .filter(|((t, _), _)| window.contains(t));
            let changes: Vec<f64> = changes
                .filter_map(|(moved, usual)| (moved.1 - usual.1).value())
                .collect();
            parts.push((!changes.is_empty()).then(|| {
                Uncertainty::known((changes.iter().sum::<f64>() / changes.len() as f64).abs())
            }));
        }
        Ok(parts)
    }

    /// Adds the rig's formula channels to a file's group, and gives their names.
    pub(super) fn add_formulas(
        group: &mut Group,
        name: &str,
        layout: &Layout,
        evaluators: &mut Evaluators,
    ) -> Result<Vec<String>, AnalyseError> {
        let data = Data::Tracks(std::mem::take(&mut group.tracks));
        let recording = Self::new(name.to_owned(), data, Some(layout.clone()));
        let added = recording.formulas();
        let mut tracks = Vec::new();
        for (index, channel) in layout
            .channels
            .entries()
            .filter(|(_, channel)| added.contains(&channel.name))
        {
            let own = evaluators.entry(index).or_default();
            let samples = continued(
                layout,
                recording.sources_of(layout, index, f64::INFINITY)?,
                own,
            );
            let Some(evaluator) = own.get(&index) else {
                continue;
            };
            let times = samples.iter().map(|(t, _)| *t).collect();
            let values = samples
                .iter()
                .map(|(_, bounds)| bounds.value().unwrap_or(f64::NAN))
                .collect();
            let mut track = Track::new(
                channel.name.clone(),
                Some(Ok(Unit::si(channel.dimension()))),
                times,
                values,
            );
            for (row, (_, bounds)) in samples
                .iter()
                .enumerate()
                .filter(|(_, (_, bounds))| bounds.is_wide())
            {
                let (value, quality) = evaluator.flag(*bounds);
                track.flagged.push((row, value, quality));
            }
            track.quantity = channel.measured.name().to_owned();
            track.calibration = json!(Calibration::described(layout, channel));
            tracks.extend((!track.times.is_empty()).then_some(track));
        }
        if let Data::Tracks(own) = recording.data {
            group.tracks = own.into_iter().chain(tracks).collect();
        }
        Ok(added)
    }
}

/// Works out each formula among some channels, and gives the last.
fn last_of(layout: &Layout, samples: Samples) -> Vec<(f64, Bounds)> {
    continued(layout, samples, &mut BTreeMap::new())
}

/// Works a formula out, going on from the samples that the evaluators have had.
fn continued(
    layout: &Layout,
    mut samples: Samples,
    evaluators: &mut BTreeMap<ChannelId, Evaluator>,
) -> Vec<(f64, Bounds)> {
    for channel in Vec::from_iter(samples.keys().copied()) {
        if let Some(mut evaluator) = evaluators
            .remove(&channel)
            .or_else(|| bind(layout, channel, &samples))
        {
            samples.insert(
                channel,
                work_out(&mut evaluator, layout, &samples, Taken::Nearest),
            );
            evaluators.insert(channel, evaluator);
        }
    }
    samples.pop_last().map(|(_, last)| last).unwrap_or_default()
}
