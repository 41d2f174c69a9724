//! Signals whose pulses are no slugs, and signals in which slugs would not show.

use std::f64::consts::TAU;
use std::ops::Range;

use super::pulses::{Pulse, spacings};
use super::threshold::{self, Choice};
use crate::Series;
use crate::numeric::{StraightLine, extent, mean, median, quantile, spread, variance};

pub(super) const TOO_SLOW: &str = "the signal jumps from one sample to the next, so it is sampled too slowly to count slugs; it takes 6 samples a period";

/// Why the sensor could not have shown all the slugs, if `pulses` were seen.
pub(super) fn of_sensor(
    series: &Series,
    stretches: &[Range<usize>],
    pulses: usize,
    can_saturate: bool,
) -> Option<&'static str> {
    let values = series.values();
    let times = series.times();
    let (low, high) = extent(values.iter().copied());
    let count = values.len() as f64;
    if low == high {
        return Some("the reading never changes, so the sensor may be saturated or frozen");
    }
    // A converter's codes repeat too, but then the commonest is not the highest.
    let [at_bottom, at_top] =
        [low, high].map(|end| values.iter().filter(|value| **value == end).count() as f64 / count);
    let has_range = high - low > 4.0 * crate::numeric::least_step(values);
    let is_noisy = threshold::noise(&Vec::from_iter(
        values
            .iter()
            .copied()
            .filter(|value| low < *value && *value < high),
    )) > 0.0;
    if can_saturate
        && has_range
        && is_noisy
        && at_bottom.min(at_top) < 0.02
        && at_bottom.max(at_top) > if pulses > 0 { 0.6 } else { 0.05 }
    {
        return Some(
            "the reading stays at one end of its range for long, so the sensor is saturated",
        );
    }
    let missing = 1.0 - count * series.period() / (times[times.len() - 1] - times[0]);
    (stretches.len() > 5 && missing > 0.05 && pulses < 2 * stretches.len())
        .then_some("the signal has so many gaps that slugs may have passed in them; is the sensor over its range?")
}

/// The period in samples, if the signal is a sine that is small beside its level and keeps time as a machine does.
pub(super) fn ripple(values: &[f64], stretches: &[Range<usize>], pulses: &[Pulse]) -> Option<f64> {
    let height = median(pulses.iter().map(|pulse| pulse.height));
    let longest = stretches
        .iter()
        .enumerate()
        .max_by_key(|(_, stretch)| stretch.len())?
        .0;
    let starts: Vec<f64> = pulses
        .iter()
        .filter(|pulse| pulse.stretch == longest)
        .map(|pulse| pulse.start)
        .collect();
    if starts.len() < 12 || height > 0.2 * mean(values).abs() {
        return None;
    }
    let usual = median(spacings(pulses));
    let stretch = &values[stretches[longest].clone()];
    let starts = &starts[..starts.len().min(60)];
    let cycles = starts
        .iter()
        .scan((0.0, starts[0]), |(cycle, last), start| {
            *cycle += ((start - std::mem::replace(last, *start)) / usual).round();
            Some(*cycle)
        });
    let period = StraightLine::of(&Vec::from_iter(cycles), starts).slope;
    // Over each twelve periods, the share of the variance that is in the first two harmonics.
    let share = |part: &[f64]| {
        let trend = StraightLine::of(&Vec::from_iter((0..part.len()).map(|i| i as f64)), part);
        let power = |harmonic: f64| {
            let along = |wave: fn(f64) -> f64| {
                part.iter()
                    .zip(0..)
                    .map(|(value, i)| {
                        (value - trend.at(f64::from(i)))
                            * wave(TAU * harmonic * f64::from(i) / period)
                    })
                    .sum::<f64>()
            };
            2.0 * (along(f64::sin).powi(2) + along(f64::cos).powi(2)) / part.len() as f64
        };
        let noise = if period > 12.0 {
            threshold::noise(part).powi(2) * part.len() as f64
        } else {
            0.0
        };
        [power(1.0), power(1.0) + power(2.0)].map(|power| power / (trend.misfit - noise))
    };
    let shares: Vec<[f64; 2]> = stretch
        .chunks_exact(((12.0 * period).round() as usize).max(1))
        .map(share)
        .collect();
    let [first, both] = [0, 1].map(|which| median(shares.iter().map(|share| share[which])));
    let heights = Vec::from_iter(pulses.iter().map(|pulse| pulse.height));
    (first > 0.6 && both > 0.9 && spread(&heights) < 0.2 * height).then_some(period)
}

/// Slugs rise from one low level, to one high level or to any. Waves swing about their middle, so that a high crest has
/// deep troughs beside it, and their values are normal.
pub(super) fn are_waves(choice: &Choice) -> bool {
    let pulses = &choice.pulses;
    let values = &choice.signal.values;
    if pulses.len() < 8 {
        return false;
    }
    // Against the nearest pulses' middle, so that a drift or a step counts for nothing.
    let mut crests = Vec::new();
    let mut troughs = Vec::new();
    for (index, pulse) in pulses.iter().enumerate() {
        let near = &pulses[index.saturating_sub(4)..(index + 5).min(pulses.len())];
        let from = near[0].start as usize;
        let to = near[near.len() - 1].end as usize;
        let middle = StraightLine::of(
            &Vec::from_iter((from..=to).map(|i| i as f64)),
            &values[from..=to],
        );
        crests.push(pulse.top - middle.at(0.5 * (pulse.start + pulse.end)));
        troughs.push(middle.at(0.5 * (pulse.start + pulse.end)) - pulse.low - 0.5 * pulse.tilt);
    }
    let [crest, trough] = [&crests, &troughs].map(|sizes| median(sizes.iter().copied()));
    let [of_crests, of_troughs] = [&crests, &troughs].map(|sizes| spread(sizes));
    // A Rayleigh amplitude scatters by 0.52 of its mean, and by less once the small ones are left out.
    let is_even = (crest / trough).ln().abs() < 0.2 + 1.0 / (pulses.len() as f64).sqrt();
    let heights = Vec::from_iter(pulses.iter().map(|pulse| pulse.height));
    is_even
        && spread(&heights) > 0.15 * (crest + trough)
        && of_crests.min(of_troughs) > 0.1 * (crest + trough)
}

pub(super) fn are_too_short(pulses: &[Pulse]) -> bool {
    median(spacings(pulses)) < 4.8
}

/// Whether the values have two levels, or a long tail on one side, though no sample is like the next.
pub(super) fn is_undersampled(values: &[f64]) -> bool {
    let [lowest, lower, middle, upper, highest] =
        [0.05, 0.25, 0.5, 0.75, 0.95].map(|share| quantile(values.iter().copied(), share));
    let steps = mean(&Vec::from_iter(
        values.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)),
    ));
    let chance = 1.0 + 8.0 / (values.len() as f64).sqrt();
    let is_rough = steps > 0.3 * variance(values);
    let is_coarse = highest - lowest <= threshold::resolution_floor(values) || lower == upper;
    // For normal values these ratios are 1 and 2.44.
    let lean = (highest - middle) / (middle - lowest);
    let width = (highest - lowest) / (upper - lower);
    let is_large = highest - lowest > 0.5 * middle && lowest > 0.0;
    is_rough
        && !is_coarse
        && (lean.max(lean.recip()) > 1.5 * chance || width * chance < 2.0 || is_large)
}
