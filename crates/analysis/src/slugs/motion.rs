//! How fast slugs travel and how long they are, from two neighbouring taps.

use serde::{Deserialize, Serialize};

use super::passages::Populations;
use super::{Slug, Slugs};
use crate::Series;
use crate::correlation::{CrossSpectrum, peak, smoothed};
use crate::numeric::{extent, mean, median, student, variance};

/// The delay is found again in so many parts of the record, to see how it scatters.
const PARTS: usize = 4;
/// How far the correlation's peak must stand above chance, in standard deviations.
const CLEAR: f64 = 4.0;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Motion {
    pub velocity_m_per_s: f64,
    /// 95 %.
    pub velocity_interval: [f64; 2],
    pub delay_s: f64,
    /// The median slug's, and the lower and upper quartiles.
    pub length_m: Option<f64>,
    pub length_quartiles_m: Option<[f64; 2]>,
    /// Why there is no length.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub length_reason: Option<String>,
    /// Over the single slugs, if two probes timed them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub distributions: Option<Populations>,
}

impl Motion {
    /// From two taps `apart` metres apart, and the slugs counted in `counted`, a signal that spans
    /// `section` metres: none for one tap. A known mixture velocity narrows the search. `None` if no delay stands out.
    pub fn between(
        taps: [&Series; 2],
        apart: f64,
        (slugs, counted, section): (&Slugs, &Series, f64),
        mixture: Option<f64>,
    ) -> Option<Self> {
        let spacing = Some(slugs.frequency_hz.recip()).filter(|_| slugs.count >= Some(3))?;
        // A slug's nose runs at one to two times the mixture's speed, and the gas is compressed.
        let [shortest, longest] = mixture.map_or([0.0, 2.0 * spacing], |mixture| {
            [4.0, 0.4].map(|times| apart / (times * mixture))
        });
        let (_, period) = extent(taps.map(Series::period));
        let step = period.max(slugs.mean_duration_s? / 50.0);
        let (lag, reach) = delay(
            &taps.map(|tap| evenly(tap, taps[0], step)),
            [shortest, longest].map(|delay| (delay / step) as i64),
        )?;
        let speed = |lag: f64| apart / (lag.max(0.25) * step);
        // A slug is in a section for as long as it takes to travel its own length and the section's.
        let length = |slug: &Slug| match section == 0.0 || slugs.transit_s.is_some() {
            true => speed(lag) * slug.duration_s,
            false => (speed(lag) * (slug.duration_s + edge(counted, slug)) - section).max(0.0),
        };
        let lengths = || slugs.events.iter().map(length);
        // Most slugs seem to pass in less time than the section alone takes, so nothing is left for their own length.
        let length_m = Some(median(lengths())).filter(|length| *length > 0.0);
        let quartiles = [0.25, 0.75].map(|share| crate::numeric::quantile(lengths(), share));
        let too_short =
            "they are too short beside the distance between the taps; count them at a single tap";
        Some(Self {
            velocity_m_per_s: speed(lag),
            velocity_interval: [speed(lag + reach), speed(lag - reach)],
            delay_s: lag * step,
            length_m,
            length_quartiles_m: length_m.and(Some(quartiles)),
            length_reason: length_m.is_none().then(|| too_short.to_owned()),
            distributions: None,
        })
    }
}

/// Means over even steps of the time that `span` lasts, drawn straight across any gap.
fn evenly(series: &Series, span: &Series, step: f64) -> Vec<f64> {
    let (first, last) = extent(span.times().iter().copied());
    let value = |k: usize| {
        let t = first + k as f64 * step;
        match series.during(&(t - step / 2.0..t + step / 2.0)) {
            many @ [_, _, _, ..] => mean(many),
            _ => series.at(t),
        }
    };
    if series.times().len() < 2 {
        Vec::new()
    } else {
        (0..((last - first) / step).min(4e6) as usize)
            .map(value)
            .collect()
    }
}

/// The lag in steps, and how far its 95 % interval reaches each way.
///
/// A slug that leaves the pipe moves every tap at once, which hides the passage from one to the
/// next. So the spectrum is whitened, and only what the second tap has *later* than the first counts.
fn delay([first, second]: &[Vec<f64>; 2], [shortest, longest]: [i64; 2]) -> Option<(f64, f64)> {
    let count = first.len().min(second.len());
    let segment = (4 * longest.clamp(16, 1 << 20) as usize)
        .next_power_of_two()
        .min(1 << (count.saturating_sub(1) / PARTS).max(8).ilog2());
    // Differences take out the slow swings, which would leak into every bin.
    let [first, second] = [first, second].map(|tap| {
        tap.windows(2)
            .map(|pair| pair[1] - pair[0])
            .collect::<Vec<_>>()
    });
    let whole = CrossSpectrum::of(&first, &second, segment)?;
    let [x, y] = [&whole.first, &whole.second].map(|power| smoothed(power, 2));
    let taper = |bin: usize| {
        (std::f64::consts::PI * bin as f64 / segment as f64)
            .cos()
            .powi(2)
    };
    let weights: Vec<f64> = (0..x.len())
        .map(|bin| taper(bin) / (x[bin] * y[bin]).sqrt().max(f64::MIN_POSITIVE))
        .collect();
    let correlation = whole.correlate(&weights);
    let later = |lag: i64| correlation.at(lag) - correlation.at(-lag).max(0.0);
    let lags = shortest.max(1)..=longest.min(segment as i64 / 3);
    let (lag, _) = peak(lags, later).filter(|(_, height)| *height > CLEAR * correlation.noise())?;

    let near = (0.3 * lag) as i64 + 1;
    let in_part = |part: usize| {
        let samples = part * (count - 1) / PARTS..(part + 1) * (count - 1) / PARTS;
        let correlation = CrossSpectrum::of(&first[samples.clone()], &second[samples], segment)?
            .correlate(&weights);
        Some(
            peak(lag as i64 - near..=lag as i64 + near, |lag| {
                correlation.at(lag) - correlation.at(-lag).max(0.0)
            })?
            .0,
        )
    };
    let lags: Option<Vec<f64>> = (0..PARTS).map(in_part).collect();
    let scatter = lags.map_or(0.2 * lag, |lags| {
        student(PARTS as f64 - 1.0) * (variance(&lags) / PARTS as f64).sqrt()
    });
    Some((lag, scatter.hypot(0.5)))
}

/// How long one of a pulse's edges lasts, from its widths at a quarter and at three quarters of its height.
fn edge(series: &Series, slug: &Slug) -> f64 {
    let around =
        series.during(&(slug.start_s - 0.5 * slug.duration_s..slug.end_s + 0.5 * slug.duration_s));
    let (_, top) = extent(around.iter().copied());
    let on_edges = around
        .iter()
        .filter(|value| (0.25..0.75).contains(&((top - **value) / slug.height)))
        .count();
    (on_edges as f64 * series.period()).min(slug.duration_s)
}
