//! Each channel's statistics, with the uncertainty of its mean by the GUM.

use std::ops::Range;

use analysis::{AnalysisError, Series, describe, describe_with, distribution, paired_test};
use calibration::Uncertainty;
use plan::Request;
use results::flow::Flow;
use results::stats::{self, Described, Paired, Section, Undescribed};
use results::{Conditions, Scope, StatsResult};
use rig::{Channel, Layout, Measured};

use crate::sections::{self, length_between};
use crate::{AnalyseError, Recording, failed, si_symbol};

#[derive(Debug, Clone, Copy)]
pub struct Mean {
    pub value: f64,
    pub uncertainty: Uncertainty,
    /// The part of that which is not scatter.
    pub(crate) stated: Uncertainty,
    /// How many independent samples it is worth.
    independent: f64,
    /// Whether every sensor behind it has a stated accuracy, without which only the scatter counts.
    calibrated: bool,
}

impl Mean {
    /// Type A from the samples, and type B from each of the channels that they were made from.
    fn of(
        recording: &Recording,
        series: &Series,
        sources: &[&str],
        window: &Range<f64>,
    ) -> Result<Self, AnalyseError> {
        let average =
            |series: &Series| series.values().iter().sum::<f64>() / series.values().len() as f64;
        let found = series.values().len();
        if found < 2 {
            return Err(failed(
                recording,
                sources[0],
                AnalysisError::TooFewSamples { found, needed: 2 },
            ));
        }
        let (scatter, independent) = Uncertainty::of_mean(series.values());
        let mut parts = vec![scatter];
        let mut calibrated = true;
        for source in sources {
            let described = recording.described(source);
            let is_formula = described.is_some_and(|channel| channel.formula.is_some());
            if is_formula {
                let carried = recording.formula_uncertainties(source, window)?;
                calibrated &= carried.iter().all(Option::is_some);
                parts.extend(carried.into_iter().flatten());
            }
            calibrated &= is_formula || described.is_some_and(|channel| channel.accuracy.is_some());
            if let Some(accuracy) = described.and_then(|channel| channel.accuracy) {
                parts.push(accuracy.at(if sources.len() == 1 {
                    average(series)
                } else {
                    average(&recording.series(source, window)?)
                }));
            }
        }
        Ok(Self {
            value: average(series),
            calibrated,
            stated: Uncertainty::combined(parts[1..].iter().copied()),
            uncertainty: Uncertainty::combined(parts),
            independent,
        })
    }

    /// Of its drop.
    pub(crate) fn of_section(
        recording: &Recording,
        section: &sections::Section,
        window: &Range<f64>,
    ) -> Result<Self, AnalyseError> {
        Self::of(
            recording,
            &recording.drops(section, window)?,
            &section.source_names(),
            window,
        )
    }

    /// A pressure drop as a gradient, over a length between two taps.
    pub fn per_length(self, length: f64, layout: &Layout) -> Self {
        let of_length = Uncertainty::known(2f64.sqrt() * layout.position_uncertainty / 2.0)
            .times(self.value / length);
        Self {
            value: self.value / length,
            uncertainty: Uncertainty::combined([self.uncertainty, of_length]).times(1.0 / length),
            stated: Uncertainty::combined([self.stated, of_length]).times(1.0 / length),
            ..self
        }
    }
}

pub fn mean(
    recording: &Recording,
    channel: &str,
    window: &Range<f64>,
) -> Result<Mean, AnalyseError> {
    Mean::of(
        recording,
        &recording.series(channel, window)?,
        &[channel],
        window,
    )
}

/// A channel's mean or given value, its uncertainty at 95 %, and the stated part of that. `None` if it has no value.
pub(crate) fn mean_with_uncertainties(
    recording: &Recording,
    channel: &Channel,
    window: &Range<f64>,
) -> Result<Option<[f64; 3]>, AnalyseError> {
    if !recording.fits_in_memory(&channel.name, window) {
        return Ok(None);
    }
    let found = of_one_value(recording, channel, window).and_then(|single| match single {
        Some(single) => {
            let stated = single.uncertainty.unwrap_or(0.0);
            Ok(single.mean.map(|value| [value, stated, stated]))
        }
        None => mean(recording, &channel.name, window)
            .map(|own| Some([own.value, own.uncertainty.expanded(), own.stated.expanded()])),
    });
    match found {
        Err(AnalyseError::Analysis(..) | AnalyseError::Unsuitable(..)) => Ok(None),
        other => other,
    }
}

pub fn mean_difference(
    recording: &Recording,
    pair: [&str; 2],
    window: &Range<f64>,
) -> Result<Mean, AnalyseError> {
    Mean::of(
        recording,
        &recording
            .series(pair[0], window)?
            .minus(&recording.series(pair[1], window)?),
        &pair,
        window,
    )
}

pub(crate) fn of_recording(
    recording: &Recording,
    request: &Request,
    window: &Range<f64>,
    scope: Scope,
) -> Result<StatsResult, AnalyseError> {
    let mut result = StatsResult {
        scope,
        channels: of_channels(recording, request, window)?,
        sections: None,
        paired: None,
        flow: None,
        correlations: Vec::new(),
        doubts: request.channel.is_none().then(|| recording.doubts(window)),
        conditions: recording.layout.as_ref().map(|_| {
            let unknown = |error: AnalyseError| Conditions {
                reason: Some(error.to_string()),
                ..Conditions::default()
            };
            recording.conditions(window).unwrap_or_else(unknown)
        }),
    };
    if let (Some(layout), None) = (&recording.layout, &request.channel) {
        // What keeps the flow from being known is in the conditions' reason.
        result.flow = recording.flow(window).ok().flatten();
        result.correlations = result.flow.iter().flat_map(Flow::comparisons).collect();
        result.sections = Some(
            recording
                .sections()
                .into_iter()
                .filter_map(|section| of_section(recording, &section, layout, window))
                .collect(),
        );
    }
    if let Some(other) = &request.paired_with {
        let channel = request.channel.as_ref().ok_or_else(|| {
            AnalyseError::WhichChannel(recording.name.clone(), recording.names().join(", "))
        })?;
        if recording
            .dimension(channel)?
            .zip(recording.dimension(other)?)
            .is_some_and(|(a, b)| a != b)
        {
            return Err(AnalyseError::Unsuitable(
                format!("{channel} and {other}"),
                "a paired test needs two channels of one kind",
            ));
        }
        let differences = recording
            .series(channel, window)?
            .minus(&recording.series(other, window)?);
        let independent = if differences.values().len() > 1 {
            Uncertainty::of_mean(differences.values()).1
        } else {
            0.0
        };
        let test = paired_test(differences.values(), independent)
            .map_err(|error| failed(recording, other, error))?;
        result.paired = Some(Paired {
            test,
            channel: channel.clone(),
            with: other.clone(),
        });
    }
    Ok(result)
}

/// `None` when a tap has no good readings, which its own statistics then say.
fn of_section(
    recording: &Recording,
    section: &sections::Section,
    layout: &Layout,
    window: &Range<f64>,
) -> Option<Section> {
    let names = section.source_names();
    let drops = recording.drops(section, window).ok()?;
    let length = length_between(section.from, section.to, layout);
    let rms = describe(drops.values()).ok()?.rms;
    let mean = Mean::of(recording, &drops, &names, window).ok()?;
    let [from, to] = match names[..] {
        [from, to] => [from, to].map(str::to_owned),
        _ => [section.from, section.to].map(|place| format!("{place} m")),
    };
    Some(Section {
        name: section.name.clone(),
        from,
        to,
        geometry: recording.geometry(section, mean.value, window).ok()?,
        length_m: length,
        mean_drop_pa: mean.value,
        rms_drop_pa: rms,
        gradient_pa_per_m: mean.value / length,
        gradient_uncertainty_pa_per_m: mean.per_length(length, layout).uncertainty.expanded(),
        gradient_sensor_uncertainty_pa_per_m: Some(
            mean.per_length(length, layout).stated.expanded(),
        ),
        rms_gradient_pa_per_m: rms / length,
    })
}

/// The channel asked for, or every one that can be described, less a run's streams that are not probes.
fn of_channels(
    recording: &Recording,
    request: &Request,
    window: &Range<f64>,
) -> Result<Vec<(String, stats::Channel)>, AnalyseError> {
    let mut names = request
        .channel
        .clone()
        .map_or_else(|| recording.available(), |channel| vec![channel]);
    if names.iter().any(|name| recording.stream(name).is_none()) {
        let is_probe = |name: &str| {
            recording
                .described(name)
                .is_some_and(|own| own.measured.is_probe())
        };
        names.retain(|name| {
            recording.stream(name).is_none()
                || (is_probe(name) && recording.fits_in_memory(name, window))
        });
    }
    let outcomes: Vec<(String, Result<stats::Channel, AnalyseError>)> = names
        .into_iter()
        .map(|name| (name.clone(), of_channel(recording, &name, window)))
        .collect();
    if outcomes.iter().all(|(_, outcome)| outcome.is_err()) {
        return outcomes
            .into_iter()
            .map(|(name, outcome)| Ok((name, outcome?)))
            .collect();
    }
    let unknown = |error: AnalyseError| {
        stats::Channel::Undescribed(Undescribed {
            reason: error.to_string(),
            ..Undescribed::default()
        })
    };
    Ok(outcomes
        .into_iter()
        .map(|(name, outcome)| (name, outcome.unwrap_or_else(unknown)))
        .collect())
}

/// For a channel that no instrument reads, and for a formula of such channels alone.
fn of_one_value(
    recording: &Recording,
    channel: &Channel,
    window: &Range<f64>,
) -> Result<Option<Undescribed>, AnalyseError> {
    let name = &channel.name;
    let missing = || AnalyseError::Unsuitable(name.clone(), "no value was typed");
    if channel.given.is_some() {
        let value = recording.given(name, window.end)?.ok_or_else(missing)?;
        let answer = channel.choice(value).map(str::to_owned);
        return Ok(Some(Undescribed {
            mean: answer.is_none().then_some(value),
            uncertainty: channel
                .accuracy
                .map(|accuracy| accuracy.at(value).expanded()),
            reason: if channel.is_typed() {
                "it is one typed value"
            } else {
                "it is the output's last setting"
            }
            .to_owned(),
            answer,
            ..Undescribed::default()
        }));
    }
    if !recording.is_given(channel) {
        return Ok(None);
    }
    let series = recording.series(name, window)?;
    let value = *series.values().last().ok_or_else(missing)?;
    // It may follow the time, or a fluid's temperature.
    if series.values().iter().any(|other| *other != value) {
        return Ok(None);
    }
    let carried: Option<Vec<Uncertainty>> = recording
        .formula_uncertainties(name, window)?
        .into_iter()
        .collect();
    let stated = channel.accuracy.map(|accuracy| accuracy.at(value));
    let parts = carried.or(stated.map(|_| Vec::new()));
    Ok(Some(Undescribed {
        mean: Some(value),
        uncertainty: parts
            .map(|parts| Uncertainty::combined(parts.into_iter().chain(stated)).expanded()),
        reason: "it comes from one typed value".to_owned(),
        ..Undescribed::default()
    }))
}

fn of_channel(
    recording: &Recording,
    name: &str,
    window: &Range<f64>,
) -> Result<stats::Channel, AnalyseError> {
    let channel = recording.described(name);
    let unit = si_symbol(recording.dimension(name)?);
    if let Some(single) = channel
        .map(|channel| of_one_value(recording, channel, window))
        .transpose()?
        .flatten()
    {
        return Ok(stats::Channel::Undescribed(Undescribed {
            n: Some(1),
            unit,
            ..single
        }));
    }
    let series = recording.series(name, window)?;
    let pair = recording
        .layout
        .as_ref()
        .zip(channel)
        .and_then(|(layout, channel)| {
            Some((
                layout,
                channel.difference?.map(|index| &layout.channels[index]),
            ))
        });
    let sources = pair.map_or(vec![name], |(_, pair)| {
        pair.iter().map(|source| source.name.as_str()).collect()
    });
    let mean = Mean::of(recording, &series, &sources, window)?;
    let shape = distribution(series.values(), mean.independent);
    let stats = describe_with(series.values(), shape.as_ref())
        .map_err(|error| failed(recording, name, error))?;
    let of_taps = pair
        .filter(|(_, taps)| taps[0].measured == Measured::Pressure)
        .and_then(|(_, [a, b])| a.position.zip(b.position));
    let ends = of_taps.or(channel
        .and_then(|channel| channel.between)
        .map(|between| (between.high, between.low)));
    let section = ends
        .filter(|(from, to)| from != to)
        .zip(recording.layout.as_ref());
    let section = section.map(|((from, to), layout)| (length_between(from, to, layout), layout));
    let gradient = section.map(|(length, layout)| mean.per_length(length, layout));
    Ok(stats::Channel::Described(Box::new(Described {
        unit,
        uncertainty: Some(mean.uncertainty.expanded()),
        sensor_uncertainty: Some(mean.stated.expanded()),
        coverage_factor: Some(mean.uncertainty.coverage_factor()),
        independent_samples: Some(mean.independent),
        includes_calibration: Some(mean.calibrated),
        distribution: shape,
        rms_gradient_pa_per_m: section.map(|(length, _)| stats.rms / length.abs()),
        gradient_pa_per_m: gradient.map(|gradient| gradient.value),
        gradient_uncertainty_pa_per_m: gradient.map(|gradient| gradient.uncertainty.expanded()),
        stats,
    })))
}
