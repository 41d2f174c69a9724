//! Counts slugs as the on-states of a two-level signal (Noguera Polania 2021, 4.3.2), or from their fronts where a
//! section holds several. A count of 0 means that there are none, so a signal that cannot say gets no count.

mod doubts;
mod fronts;
mod laws;
mod motion;
mod passages;
mod pulses;
mod threshold;

use std::ops::Range;

pub use laws::{DriftFlux, PowerLaw, SlugLawFit, SlugPoint};
pub use motion::Motion;
pub use passages::{Passages, Population};
use pulses::Pulse;
use serde::{Deserialize, Serialize};
use threshold::Choice;

use crate::numeric::{mean, median, variance};
use crate::{AnalysisError, Series};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Slugs {
    /// `None` when they could not be counted. The frequency is then NaN, and the JSON has `null`.
    pub count: Option<usize>,
    /// A 95 % interval of the true count.
    pub count_range: Option<[usize; 2]>,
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
    pub reason: Option<String>,
    /// The time that a slug takes through the section, if they overlapped in it and were counted from their fronts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub transit_s: Option<f64>,
    /// The frequency of a steady ripple, such as a pump's, if the signal is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ripple_hz: Option<f64>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Slug {
    pub start_s: f64,
    pub end_s: f64,
    pub duration_s: f64,
    pub height: f64,
    /// These need two probes. The bubble is the one behind the slug.
    pub velocity_m_per_s: Option<f64>,
    pub length_m: Option<f64>,
    pub bubble_length_m: Option<f64>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Rung {
    pub hysteresis: f64,
    pub count: usize,
}

impl Slugs {
    /// No slugs, for a reason.
    pub fn none(observed_s: f64, reason: &'static str) -> Self {
        Self {
            count: Some(0),
            count_range: Some([0, 0]),
            frequency_hz: 0.0,
            ..Self::unknown(observed_s, reason)
        }
    }

    /// No count, for a reason.
    pub fn unknown(observed_s: f64, reason: &'static str) -> Self {
        Self {
            count: None,
            count_range: None,
            sensitivity: Vec::new(),
            frequency_hz: f64::NAN,
            frequency_uncertainty_hz: None,
            observed_s,
            mean_duration_s: None,
            height: None,
            hysteresis: None,
            events: Vec::new(),
            irregular_swings: None,
            reason: Some(reason.to_owned()),
            transit_s: None,
            ripple_hz: None,
        }
    }
}

/// Counts the slugs in a series. With `min_height`, every rise and fall of that size counts;
/// without it, the signal must show slugs.
pub fn count_slugs(series: &Series, min_height: Option<f64>) -> Result<Slugs, AnalysisError> {
    count(series, min_height, true)
}

/// A probe rests at the top of its range in every slug, so that is no sign of saturation.
pub fn count_slugs_at_probe(
    series: &Series,
    min_height: Option<f64>,
) -> Result<Slugs, AnalysisError> {
    count(series, min_height, false)
}

fn count(
    series: &Series,
    min_height: Option<f64>,
    can_saturate: bool,
) -> Result<Slugs, AnalysisError> {
    const NEEDED: usize = 10;
    // A few missing samples cannot hide a slug's edge; more could.
    const BRIDGED_PERIODS: f64 = 4.5;
    let times = series.times();
    let values = series.values();
    if values.len() < NEEDED {
        return Err(AnalysisError::TooFewSamples {
            found: values.len(),
            needed: NEEDED,
        });
    }
    let stretches = series.stretches(BRIDGED_PERIODS);
    let period = series.period();
    let observed_s: f64 = stretches
        .iter()
        .map(|s| times[s.end - 1] - times[s.start] + period)
        .sum();
    let counted = |choice: &Choice| of_choice(series, choice, &stretches, observed_s);
    let unknown = |reason| Slugs::unknown(observed_s, reason);
    if let Some(height) = min_height {
        let slugs = counted(&threshold::given(values, &stretches, height));
        return Ok(Slugs {
            reason: (slugs.count == Some(0))
                .then(|| "no rise and fall reaches the minimum height".to_owned()),
            ..slugs
        });
    }

    let levels = threshold::choose(values, &stretches);
    let pulses = levels.as_ref().map_or(&[][..], |choice| &choice.pulses);
    if let Some(reason) = doubts::of_sensor(series, &stretches, pulses.len(), can_saturate) {
        return Ok(unknown(reason));
    }
    if let Some(samples) = doubts::ripple(values, &stretches, pulses) {
        let reason = "the signal is a small, steady ripple, such as a pump's";
        return Ok(Slugs {
            ripple_hz: Some((samples * period).recip()),
            ..Slugs::none(observed_s, reason)
        });
    }
    let is_waves = levels.as_ref().is_ok_and(doubts::are_waves);
    let are_alike = levels.as_ref().is_ok_and(Choice::are_alike) && !is_waves;
    let by_fronts = (!are_alike && !matches!(levels, Err(0..5)))
        .then(|| fronts::count(values, &stretches))
        .flatten();
    Ok(match (levels, by_fronts) {
        (Ok(levels), Some(fronts)) if !is_waves && fronts.pulses.len() <= levels.pulses.len() => {
            counted(&Choice {
                counts: [
                    levels.counts[0].min(fronts.counts[0]),
                    fronts.counts[1].max(levels.pulses.len()),
                ],
                ..levels
            })
        }
        (_, Some(fronts)) => counted(&fronts),
        (Ok(levels), None) if doubts::are_too_short(&levels.pulses) => unknown(doubts::TOO_SLOW),
        (Ok(levels), None) if !is_waves => counted(&levels.allowing_for_merged()),
        (Err(_), None) if doubts::is_undersampled(values) => unknown(doubts::TOO_SLOW),
        (Err(0..5), None) => Slugs::none(
            observed_s,
            "the signal shows no two levels apart from noise and drift",
        ),
        (levels, None) => Slugs {
            irregular_swings: Some(
                levels.map_or_else(|swings| swings, |levels| levels.pulses.len()),
            ),
            ..unknown(
                "the signal swings far beyond its noise, but as waves do, or many slugs at once; try a shorter \
                 section, or give a minimum height",
            )
        },
    })
}

fn of_choice(
    series: &Series,
    choice: &Choice,
    stretches: &[Range<usize>],
    observed_s: f64,
) -> Slugs {
    let times = series.times();
    let time_at = |index: f64| {
        let i = (index as usize).min(times.len() - 2);
        times[i] + (index - i as f64) * (times[i + 1] - times[i])
    };
    let slug = |pulse: &Pulse| {
        let start_s = time_at(pulse.start);
        let end_s = time_at(pulse.end);
        Slug {
            start_s,
            end_s,
            duration_s: end_s - start_s,
            height: pulse.height,
            velocity_m_per_s: None,
            length_m: None,
            bubble_length_m: None,
        }
    };
    let events: Vec<Slug> = choice.pulses.iter().map(slug).collect();
    let count = events.len() as f64;
    let any = !events.is_empty();
    // A renewal process has a count variance of n CV²; with too few spacings, take it as Poisson.
    let spacings: Vec<f64> = pulses::spacings(&choice.pulses).collect();
    let scatter = if spacings.len() >= 3 {
        variance(&spacings) / mean(&spacings).powi(2)
    } else {
        1.0
    };
    let of_count = (choice.counts[1] - choice.counts[0]) as f64 / 4.0;
    let range = [
        choice.counts[0].saturating_sub(choice.at_ends[0]),
        choice.counts[1] + choice.at_ends[1],
    ];
    Slugs {
        count: Some(events.len()),
        count_range: Some(range),
        sensitivity: choice
            .sensitivity()
            .into_iter()
            .map(|(hysteresis, count)| Rung { hysteresis, count })
            .collect(),
        frequency_hz: count / observed_s,
        frequency_uncertainty_hz: any.then(|| {
            (count * scatter + stretches.len() as f64 / 3.0)
                .sqrt()
                .hypot(of_count)
                / observed_s
        }),
        observed_s,
        mean_duration_s: any
            .then(|| events.iter().map(|slug| slug.duration_s).sum::<f64>() / count),
        height: any.then(|| median(events.iter().map(|slug| slug.height))),
        hysteresis: choice.transit.is_none().then_some(choice.hysteresis),
        events,
        irregular_swings: None,
        reason: None,
        transit_s: choice.transit.map(|samples| samples * series.period()),
        ripple_hz: None,
    }
}
