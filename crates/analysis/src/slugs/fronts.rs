//! Counts slugs that overlap in a section, from their fronts.
//!
//! The drop across a section rises while a slug enters and falls while one leaves, at one rate h. With s = 1 while a slug
//! covers the upstream tap and τ the time through the section, its slope is h (s(t) - s(t - τ)). So s can be followed
//! from one transit to the next. It is only ever 0 or 1, which removes the noise and shows whether the model holds.

use std::ops::Range;
use std::rc::Rc;

use super::pulses::Pulse;
use super::threshold::{self, Choice, Signal};
use crate::correlation::{CrossSpectrum, peak};
use crate::numeric::{median, quantile};

/// The smoothings that are tried, as a standard deviation in samples.
const WIDTHS: [f64; 9] = [0.6, 0.9, 1.3, 2.0, 3.0, 4.5, 7.0, 11.0, 17.0];
/// How much of the slope may be left unexplained, and for how much of the time s may be neither 0 nor 1.
const MOST_MISFIT: f64 = 0.13;
const MOST_UNDECIDED: f64 = 0.22;
/// The further smoothing of s, as a share of a slug's duration.
const SLIVER: f64 = 0.06;

/// s at each sample, and the shares that say how well it holds.
struct Cover {
    values: Vec<f64>,
    transit: f64,
    misfit: f64,
    undecided: f64,
}

fn gaussian(values: &[f64], width: f64) -> Vec<f64> {
    let reach = (3.0 * width) as isize + 1;
    let weights: Vec<f64> = (-reach..=reach)
        .map(|k| (-0.5 * (k as f64 / width).powi(2)).exp())
        .collect();
    let total = weights.iter().sum::<f64>();
    let last = values.len() as isize - 1;
    let around = |i: isize| {
        (-reach..=reach)
            .zip(&weights)
            .map(|(k, weight)| weight * values[(i + k).clamp(0, last) as usize])
            .sum::<f64>()
    };
    (0..=last).map(|i| around(i) / total).collect()
}

/// A value between samples, or one half where there is none.
fn at(values: &[f64], index: f64) -> f64 {
    match values
        .get(index as usize..index as usize + 2)
        .filter(|_| index >= 0.0)
    {
        Some(&[before, after]) => before + index.fract() * (after - before),
        _ => 0.5,
    }
}

/// Each transit's s from the one before, drawn towards 0 or 1.
fn follow(slopes: impl Iterator<Item = f64>, transit: f64) -> Vec<f64> {
    let mut cover = Vec::new();
    for (i, slope) in slopes.enumerate() {
        cover.push((0.5 + 1.25 * (at(&cover, i as f64 - transit) + slope - 0.5)).clamp(0.0, 1.0));
    }
    cover
}

impl Cover {
    /// Followed both forwards and backwards, since each way starts with no knowledge.
    fn of(slopes: &[f64], stretches: &[Range<usize>], transit: f64, width: f64) -> Self {
        let mut values = Vec::new();
        let mut left = 0.0;
        for own in stretches.iter().map(|stretch| &slopes[stretch.clone()]) {
            let forwards = follow(own.iter().copied(), transit);
            let mut backwards = follow(own.iter().rev().map(|slope| -slope), transit);
            backwards.reverse();
            let both = |i: usize| {
                // Each way is trusted less in its first transits.
                let trust = [i as f64, (own.len() - i) as f64 - transit]
                    .map(|gone| (gone / transit / 4.0).clamp(0.01, 1.0).powi(2));
                (trust[0] * forwards[i] + trust[1] * at(&backwards, i as f64 + transit))
                    / (trust[0] + trust[1])
            };
            let cover = gaussian(&Vec::from_iter((0..own.len()).map(both)), 0.5 * width);
            let explained = |i: usize| cover[i] - at(&cover, i as f64 - transit);
            left += (transit as usize + 1..own.len())
                .map(|i| (own[i] - explained(i)).powi(2))
                .sum::<f64>();
            values.extend(cover);
        }
        let undecided = values.iter().filter(|s| (0.25..0.75).contains(*s)).count() as f64
            / values.len() as f64;
        Self {
            misfit: left / slopes.iter().map(|slope| slope * slope).sum::<f64>(),
            undecided,
            values,
            transit,
        }
    }
}

/// The lags at which the slope's changes are most nearly undone, since each front leaves as it entered.
fn likely_transits(slopes: &[f64], width: f64) -> Vec<f64> {
    let bends: Vec<f64> = slopes.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let segment = 1 << (bends.len() / 2).clamp(2, 4096).ilog2();
    let Some(spectrum) = CrossSpectrum::of(&bends, &bends, segment) else {
        return Vec::new();
    };
    let correlation = spectrum.correlate(&vec![1.0; segment]);
    let undone = |lag: i64| -correlation.at(lag);
    let lags = ((3.0 * width) as i64 + 2..segment as i64 / 4)
        .filter(|lag| undone(*lag) > undone(lag - 1).max(undone(lag + 1)).max(0.0));
    let mut peaks: Vec<(f64, f64)> = lags
        .filter_map(|lag| peak(std::iter::once(lag), undone))
        .collect();
    peaks.sort_by(|a, b| b.1.total_cmp(&a.1));
    peaks.into_iter().take(4).map(|(lag, _)| lag).collect()
}

/// `None` unless the signal is that of slugs of one speed passing through a section.
pub(super) fn count(values: &[f64], stretches: &[Range<usize>]) -> Option<Choice> {
    let noise = quantile(
        values.windows(3).map(|w| (w[0] - 2.0 * w[1] + w[2]).abs()),
        0.4,
    ) / 1.285;
    let slopes_at = |width: f64| {
        let of_stretch = |stretch: &Range<usize>| {
            gaussian(
                &Vec::from_iter(
                    stretch
                        .clone()
                        .map(|i| values[i] - values[i.max(stretch.start + 1) - 1]),
                ),
                width,
            )
        };
        let slopes: Vec<f64> = stretches.iter().flat_map(of_stretch).collect();
        let steepest = quantile(slopes.iter().map(|slope| slope.abs()), 0.97);
        // What is left of white noise in a smoothed slope.
        (noise / (7.09 * width.powi(3)).sqrt() < 0.1 * steepest)
            .then_some((slopes, steepest, width))
    };
    let (slopes, steepest, width) = WIDTHS
        .into_iter()
        .filter(|width| 100.0 * width < values.len() as f64)
        .find_map(slopes_at)?;
    let rate = median(
        slopes
            .iter()
            .map(|slope| slope.abs())
            .filter(|slope| *slope > 0.7 * steepest),
    );
    let slopes: Vec<f64> = slopes.iter().map(|slope| slope / rate).collect();
    let covers = likely_transits(&slopes, width)
        .into_iter()
        .map(|transit| Cover::of(&slopes, stretches, transit, width));
    let Cover {
        values, transit, ..
    } = covers
        .filter(|cover| cover.misfit < MOST_MISFIT && cover.undecided < MOST_UNDECIDED)
        .min_by(|a, b| (a.misfit + a.undecided).total_cmp(&(b.misfit + b.undecided)))?;

    let signal = |values: Vec<f64>| {
        Rc::new(Signal {
            values,
            stretches: stretches.to_vec(),
            narrowest: 0.5,
            floor: 0.0,
        })
    };
    // Slugs that are not quite alike leave slivers, which are far shorter than a slug.
    let mut widths: Vec<f64> = signal(values.clone())
        .pulses(0.7)
        .iter()
        .map(Pulse::width)
        .collect();
    widths.sort_by(f64::total_cmp);
    let usual = widths.get(widths.len() * 6 / 10).copied()?;
    let smooth = gaussian(&values, SLIVER * usual);
    let passing = |reach: f64| {
        Choice::at(
            &signal(
                smooth
                    .iter()
                    .map(|s| s.clamp(0.5 - reach, 0.5 + reach))
                    .collect(),
            ),
            1.99 * reach,
        )
    };
    let mut choice = Some(passing(0.12)).filter(|choice| choice.pulses.len() >= 5)?;
    let count = choice.pulses.len();
    let sure = passing(0.35).pulses.len();
    // A slug or a bubble that is too short to see is lost, and there are about as many as are barely seen.
    let bubbles = Vec::from_iter(
        choice
            .pulses
            .windows(2)
            .map(|pair| pair[1].start - pair[0].end),
    );
    let short = (3.3 * width).max(0.25 * median(bubbles.iter().copied()));
    let barely_seen =
        bubbles.iter().filter(|samples| **samples < short).count() + count.saturating_sub(sure) / 2;
    let doubtful = count.saturating_sub(sure);
    choice.counts = [
        count.saturating_sub(doubtful + doubtful / 2 + 1),
        count + 1 + threshold::hidden_beside(barely_seen as f64),
    ];
    for pulse in &mut choice.pulses {
        pulse.height = rate * pulse.width().min(transit);
    }
    Some(Choice {
        transit: Some(transit),
        ..choice
    })
}
