//! Each channel's statistics, with the uncertainty of its mean by the GUM.

use std::ops::Range;

use analysis::{AnalysisError, Series, describe};
use calibration::Uncertainty;
use daq::{Layout, Measured};
use serde_json::{Map, Value, json};

use super::{AnalyseError, Recording, Request, failed, si_symbol};

#[derive(Debug, Clone, Copy)]
pub(crate) struct Mean {
    pub(crate) value: f64,
    pub(crate) uncertainty: Uncertainty,
    /// How many independent samples it is worth.
    independent: f64,
    /// Whether every sensor behind it has a stated accuracy, without which only the scatter counts.
    calibrated: bool,
}

impl Mean {
    /// Type A from the samples, and type B from each of the channels that they were made from.
    fn of(recording: &Recording, series: &Series, sources: &[&str], window: &Range<f64>) -> Result<Self, AnalyseError> {
        let average = |series: &Series| series.values().iter().sum::<f64>() / series.values().len() as f64;
        let found = series.values().len();
        if found < 2 {
            return Err(failed(recording, sources[0], AnalysisError::TooFewSamples { found, needed: 2 }));
        }
        let (scatter, independent) = Uncertainty::of_mean(series.values());
        let mut parts = vec![scatter];
        for source in sources {
            if let Some(accuracy) = recording.described(source).and_then(|channel| channel.accuracy) {
                parts.push(accuracy.at(if sources.len() == 1 {
                    average(series)
                } else {
                    average(&recording.series(source, window)?)
                }));
            }
        }
        Ok(Self {
            value: average(series),
            calibrated: parts.len() > sources.len(),
            uncertainty: Uncertainty::combined(parts),
            independent,
        })
    }

    /// A pressure drop as a gradient, over a length between two taps.
    pub(crate) fn per_length(self, length: f64, layout: &Layout) -> Self {
        let of_length = Uncertainty::known(2f64.sqrt() * layout.position_uncertainty / 2.0).times(self.value / length);
        Self {
            value: self.value / length,
            uncertainty: Uncertainty::combined([self.uncertainty, of_length]).times(1.0 / length),
            ..self
        }
    }
}

pub(crate) fn mean(recording: &Recording, channel: &str, window: &Range<f64>) -> Result<Mean, AnalyseError> {
    Mean::of(recording, &recording.series(channel, window)?, &[channel], window)
}

pub(crate) fn mean_difference(
    recording: &Recording,
    pair: [&str; 2],
    window: &Range<f64>,
) -> Result<Mean, AnalyseError> {
    Mean::of(recording, &recording.series(pair[0], window)?.minus(&recording.series(pair[1], window)?), &pair, window)
}

/// The channel asked for, or every one that can be described, less a run's streams.
pub(super) fn of_channels(
    recording: &Recording,
    request: &Request,
    window: &Range<f64>,
) -> Result<Map<String, Value>, AnalyseError> {
    let mut names = request.channel.clone().map_or_else(|| recording.names(), |channel| vec![channel]);
    if names.iter().any(|name| recording.stream(name).is_none()) {
        names.retain(|name| recording.stream(name).is_none());
    }
    let outcomes: Vec<(String, Result<Value, AnalyseError>)> =
        names.into_iter().map(|name| (name.clone(), of_channel(recording, &name, window))).collect();
    if outcomes.iter().all(|(_, outcome)| outcome.is_err()) {
        return outcomes.into_iter().map(|(name, outcome)| Ok((name, outcome?))).collect();
    }
    Ok(outcomes
        .into_iter()
        .map(|(name, outcome)| (name, outcome.unwrap_or_else(|error| unknown(&error.to_string()))))
        .collect())
}

fn unknown(reason: &str) -> Value {
    let keys = ["n", "mean", "std", "rms", "skewness", "kurtosis", "anderson_darling", "uncertainty"];
    keys.into_iter().map(|key| (key, Value::Null)).chain([("reason", reason.into())]).collect()
}

fn of_channel(recording: &Recording, name: &str, window: &Range<f64>) -> Result<Value, AnalyseError> {
    let (channel, unit) = (recording.described(name), json!(si_symbol(recording.dimension(name)?)));
    if let Some(channel) = channel.filter(|channel| channel.typed)
        && let Some(value) = recording.typed(name, window.end)?
    {
        let mut stats = unknown("it is one typed value");
        (stats["n"], stats["mean"], stats["unit"]) = (1.into(), value.into(), unit);
        stats["uncertainty"] = json!(channel.accuracy.map(|accuracy| accuracy.at(value).expanded()));
        return Ok(stats);
    }
    let series = recording.series(name, window)?;
    let mut stats = json!(describe(series.values()).map_err(|error| failed(recording, name, error))?);
    let pair = recording
        .layout
        .as_ref()
        .zip(channel)
        .and_then(|(layout, channel)| Some((layout, channel.difference?.map(|index| &layout.channels[index]))));
    let sources = pair.map_or(vec![name], |(_, pair)| pair.iter().map(|source| source.name.as_str()).collect());
    let mean = Mean::of(recording, &series, &sources, window)?;
    stats["unit"] = unit;
    stats["uncertainty"] = mean.uncertainty.expanded().into();
    stats["coverage_factor"] = mean.uncertainty.coverage_factor().into();
    stats["independent_samples"] = mean.independent.into();
    stats["includes_calibration"] = mean.calibrated.into();
    if let Some((layout, [from, to])) = pair.filter(|(_, pair)| pair[0].measured == Measured::Pressure)
        && let Some((from, to)) = from.position.zip(to.position).filter(|(from, to)| from != to)
    {
        let length = layout
            .pipe
            .as_ref()
            .map_or(to - from, |pipe| pipe.equivalent_length_beyond(from) - pipe.equivalent_length_beyond(to));
        let gradient = mean.per_length(length, layout);
        stats["gradient_pa_per_m"] = gradient.value.into();
        stats["gradient_uncertainty_pa_per_m"] = gradient.uncertainty.expanded().into();
    }
    Ok(stats)
}
