//! Finds the sudden changes in one tap's pressure.

use std::ops::Range;

use crate::Series;
use crate::leak::Undecided;
use crate::numeric::{mean, running_sums, spread};

/// How many standard deviations a front must reach. It allows for millions of samples.
const DETECTION: f64 = 7.0;
/// A front is still seen across a gap of so many sample periods.
pub(super) const BRIDGED: f64 = 4.5;

/// A sudden change at one tap.
#[derive(Clone, Copy)]
pub(super) struct Front {
    /// The first sample at which it was seen.
    pub(super) index: usize,
    pub(super) time: f64,
    pub(super) falls: bool,
    /// The samples that it had to be averaged over.
    pub(super) width: usize,
}

/// The fronts that follow `still` seconds with none. Wider averages find a weak front under the noise.
pub(super) fn fronts(
    series: &Series,
    baseline: &Range<f64>,
    crossing: f64,
    still: f64,
) -> Result<Vec<Front>, Undecided> {
    let times = series.times();
    let values = series.values();
    let quiet = times.partition_point(|t| *t < baseline.end);
    let widest = (0.25 * crossing / series.period()).max(1.0) as usize;
    let widths: Vec<usize> = (0..8)
        .map(|power| 1 << (2 * power))
        .filter(|width| *width <= widest && 25 * width <= quiet)
        .collect();
    if widths.is_empty() {
        return Err(Undecided::ShortBaseline);
    }
    let sums: Vec<f64> = running_sums(values);
    // The last `width` samples against three times as many before them, with a gap for the front itself.
    let jump = |i: usize, width: usize| {
        (sums[i + 1]
            - sums[i + 1 - width]
            - (sums[i + 1 - 2 * width] - sums[i + 1 - 5 * width]) / 3.0)
            / width as f64
    };
    let limit = |width: &usize| {
        let jumps: Vec<f64> = (5 * width..quiet)
            .step_by(1 + quiet / 20_000)
            .map(|i| jump(i, *width))
            .collect();
        let independent = (quiet / (2 * width)) as f64;
        let sigma = spread(&jumps)
            .max(mean(&jumps.iter().map(|jump| jump * jump).collect::<Vec<_>>()).sqrt());
        (DETECTION * sigma * (1.0 + 2.0 / independent.sqrt()))
            .max(1e-4 * mean(&values[..quiet]).abs())
    };
    let limits: Vec<f64> = widths.iter().map(limit).collect();
    let mut fronts = Vec::new();
    let mut last = f64::NEG_INFINITY;
    for stretch in series.stretches(BRIDGED) {
        for index in stretch.clone() {
            // A front lasts, and a spike does not.
            let lasts = |width: usize, limit: f64| {
                let now = jump(index, width);
                let next =
                    values[(index + 1).min(values.len() - 1)..(index + 3).min(values.len())].iter();
                now.abs() > limit
                    && next
                        .map(|value| value - values[index - 2 * width])
                        .all(|on| width > 1 || on / now > 0.5)
            };
            let seen = widths.iter().zip(&limits).find(|(width, limit)| {
                index >= stretch.start + 5 * **width && lasts(**width, **limit)
            });
            let Some((&width, _)) = seen else { continue };
            if times[index] - std::mem::replace(&mut last, times[index]) > still {
                fronts.push(Front {
                    index,
                    time: times[index],
                    falls: jump(index, width) < 0.0,
                    width,
                });
            }
        }
    }
    Ok(fronts)
}
