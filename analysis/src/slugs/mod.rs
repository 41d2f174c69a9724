//! Counts slugs as the on-states of a two-level signal (Noguera Polania 2021, 4.3.2).

mod laws;
mod motion;
mod pulses;
mod threshold;

pub use laws::{PowerLaw, SlugLawFit, SlugPoint};
pub use motion::Motion;
use serde::{Deserialize, Serialize};

use crate::numeric::{mean, median, variance};
use crate::stored::{FixedText, optional_fixed_text};
use crate::{AnalysisError, Series};

#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Slugs {
    pub count: usize,
    /// The lowest and highest count with the hysteresis a quarter larger or a fifth smaller.
    pub count_range: [usize; 2],
    /// The count over a wider range of the hysteresis.
    pub sensitivity: Vec<Rung>,
    /// The count over the time observed: (4.1).
    pub frequency_hz: f64,
    /// One standard deviation, from the scatter of the spacing and the window's two cut ends.
    pub frequency_uncertainty_hz: Option<f64>,
    /// The window less its gaps.
    pub observed_s: f64,
    pub mean_duration_s: Option<f64>,
    /// Median height and hysteresis, in the channel's unit.
    pub height: Option<f64>,
    pub hysteresis: Option<f64>,
    pub events: Vec<Slug>,
    /// When no slugs are counted though the signal swings far beyond its noise, how often it does.
    pub irregular_swings: Option<usize>,
    #[serde(deserialize_with = "optional_fixed_text")]
    pub reason: Option<FixedText>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Slug {
    pub start_s: f64,
    pub end_s: f64,
    pub duration_s: f64,
    pub height: f64,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Rung {
    pub hysteresis: f64,
    pub count: usize,
}

/// Counts the slugs in a series. With `min_height`, every rise and fall of that size counts;
/// without it, the signal must show two levels.
pub fn count_slugs(series: &Series, min_height: Option<f64>) -> Result<Slugs, AnalysisError> {
    const NEEDED: usize = 10;
    // A few missing samples cannot hide a slug's edge; more could.
    const BRIDGED_PERIODS: f64 = 4.5;
    let (times, values) = (series.times(), series.values());
    if values.len() < NEEDED {
        return Err(AnalysisError::TooFewSamples { found: values.len(), needed: NEEDED });
    }
    let stretches = series.stretches(BRIDGED_PERIODS);
    let period = series.period();
    let observed_s: f64 = stretches.iter().map(|s| times[s.end - 1] - times[s.start] + period).sum();
    let choice = match min_height {
        Some(height) => Ok(threshold::given(values, &stretches, height)),
        None => threshold::choose(values, &stretches),
    };
    let irregular_swings = choice.as_ref().err().copied().filter(|swings| *swings >= 5);
    let choice = choice.ok();
    let pulses = choice.as_ref().map_or(&[][..], |choice| &choice.pulses);

    let time_at = |index: f64| {
        let i = (index as usize).min(times.len() - 2);
        times[i] + (index - i as f64) * (times[i + 1] - times[i])
    };
    let slug = |pulse: &pulses::Pulse| {
        let (start_s, end_s) = (time_at(pulse.start), time_at(pulse.end));
        Slug { start_s, end_s, duration_s: end_s - start_s, height: pulse.height }
    };
    let events: Vec<Slug> = pulses.iter().map(slug).collect();
    let (count, any) = (events.len() as f64, !events.is_empty());
    // A renewal process has a count variance of n CV²; with too few spacings, take it as Poisson.
    let spacings: Vec<f64> = pulses::spacings(pulses).collect();
    let scatter = if spacings.len() >= 3 { variance(&spacings) / mean(&spacings).powi(2) } else { 1.0 };
    Ok(Slugs {
        count: events.len(),
        count_range: choice.as_ref().map_or([0, 0], |choice| choice.counts),
        sensitivity: choice
            .iter()
            .flat_map(|choice| choice.sensitivity(values, &stretches))
            .map(|(hysteresis, count)| Rung { hysteresis, count })
            .collect(),
        frequency_hz: count / observed_s,
        frequency_uncertainty_hz: any.then(|| (count * scatter + stretches.len() as f64 / 3.0).sqrt() / observed_s),
        observed_s,
        mean_duration_s: any.then(|| events.iter().map(|slug| slug.duration_s).sum::<f64>() / count),
        height: any.then(|| median(events.iter().map(|slug| slug.height))),
        hysteresis: choice.as_ref().map(|choice| choice.hysteresis),
        events,
        irregular_swings,
        reason: (!any).then_some(match min_height {
            Some(_) => "no rise and fall reaches the minimum height",
            None if irregular_swings.is_some() => {
                "the signal swings far beyond its noise, but not between two levels, so slugs may have been \
                 missed; try another section, or give a minimum height"
            }
            None => "the signal shows no two levels apart from noise and drift",
        }),
    })
}
