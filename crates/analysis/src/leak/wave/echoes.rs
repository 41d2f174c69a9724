//! The time that a wave takes between two taps, and the offset of their clocks, from the echoes of one event.
//!
//! Echoes run to and fro, and pass both taps with one shape. So the taps' correlation has a peak at the crossing time for
//! each direction. Half their distance is the crossing time, and their middle is the offset.

use std::f64::consts::PI;
use std::ops::Range;

use rustfft::FftPlanner;
use rustfft::num_complex::Complex64;

use crate::correlation::{peak, smoothed};
use crate::leak::Tap;
use crate::noise::white_noise;
use crate::numeric::extent;

/// One sigma in seconds, between two loggers whose clocks were set by hand or over a network.
pub(super) const TWO_LOGGERS: f64 = 0.03;
/// So many crossings are examined.
const CROSSINGS: f64 = 16.0;
/// The least height of a peak, where one wave alone would give 1.
const FAINT: f64 = 0.08;
/// The cost, as χ², of clocks that are apart though the record gives one time for both.
const HIDDEN_OFFSET: f64 = 6.0;
/// A reading that costs so much more than the best is unlikely, or is ruled out.
const UNLIKELY: f64 = 2.0;
const RULED_OUT: f64 = 4.0;

/// A crossing time, and how late the second tap's clock is, each with its error.
#[derive(Clone, Copy)]
pub(super) struct Timing {
    pub(super) crossing: (f64, f64),
    pub(super) offset: (f64, f64),
    pub(super) is_measured: bool,
    /// Whether it is likely enough to withhold a verdict, and not only to widen an interval.
    pub(super) is_likely: bool,
}

/// The timings that the echoes of an event leave possible, with the likeliest first. `expected` is the rig file's.
pub(super) fn timings(
    taps: [&Tap; 2],
    event: f64,
    baseline: &Range<f64>,
    expected: Timing,
) -> Vec<Timing> {
    let (crossing, crossing_error) = expected.crossing;
    let (_, period) = extent(taps.map(|tap| tap.pressure.period()));
    let period = period.max(crossing / 500.0);
    let correlation = correlation(
        taps,
        event - 0.3 * crossing..event + CROSSINGS * crossing,
        period,
        baseline,
        crossing,
    );
    // The costs were set on the seeds from 0. With no echo, the rig file's timing stands.
    let cost_of = |heights: [f64; 2]| -4.0 * (heights[0] * heights[1]).ln();
    let of_clocks = 2.0 * (expected.offset.1 / period).max(1.0).ln();
    let mut all = vec![(cost_of([1.2 * FAINT; 2]) + of_clocks, expected)];
    if let Some((at, width)) = correlation {
        let error = (0.25 * width).hypot(0.25) * period;
        let reach = 3.3 * crossing_error + 2.0 * TWO_LOGGERS;
        let lags =
            ((crossing - reach) / period).max(1.0) as i64..=((crossing + reach) / period) as i64;
        let peaks = |sign: i64| -> Vec<(f64, f64)> {
            let of = |lag: i64| at[(sign * lag).rem_euclid(at.len() as i64) as usize];
            let tops = lags
                .clone()
                .filter(|lag| of(*lag) > FAINT.max(of(lag - 1)) && of(*lag) >= of(lag + 1));
            tops.filter_map(|lag| peak(std::iter::once(lag), of))
                .map(|(lag, height)| (lag * period, height))
                .collect()
        };
        let [down, up] = [1, -1].map(peaks);
        for ((down, first), (up, second)) in down
            .iter()
            .flat_map(|down| up.iter().map(move |up| (*down, *up)))
        {
            let (measured, offset) = (0.5 * (down + up), 0.5 * (down - up));
            let within = |sigma: f64| {
                (offset / sigma.hypot(error)).powi(2) + 2.0 * (sigma.hypot(error) / error).ln()
            };
            let [as_expected, hidden] = [
                within(expected.offset.1),
                within(TWO_LOGGERS) + HIDDEN_OFFSET,
            ];
            let of_speed = ((measured - crossing) / crossing_error.hypot(error)).powi(2);
            let timing = Timing {
                crossing: weighted(expected.crossing, (measured, error)),
                offset: if hidden < as_expected {
                    (offset, error)
                } else {
                    weighted(expected.offset, (offset, error))
                },
                is_measured: true,
                is_likely: true,
            };
            all.push((
                of_speed + as_expected.min(hidden) + cost_of([first, second]),
                timing,
            ));
        }
    }
    all.sort_by(|a, b| a.0.total_cmp(&b.0));
    let least = all[0].0;
    let possible = all
        .into_iter()
        .filter(|(cost, _)| cost - least <= RULED_OUT);
    possible
        .map(|(cost, timing)| Timing {
            is_likely: cost - least <= UNLIKELY,
            ..timing
        })
        .collect()
}

/// The mean of two values by their errors, and its error.
fn weighted((a, of_a): (f64, f64), (b, of_b): (f64, f64)) -> (f64, f64) {
    let share = of_a * of_a / (of_a * of_a + of_b * of_b);
    (a + share * (b - a), of_b * share.sqrt())
}

/// The correlation of the taps' changes against the second's lag, and the half width of a peak, in samples. Each frequency
/// that stands above the noise gets one weight, which makes the peaks narrow (Knapp and Carter 1976).
fn correlation(
    taps: [&Tap; 2],
    window: Range<f64>,
    period: f64,
    baseline: &Range<f64>,
    crossing: f64,
) -> Option<(Vec<f64>, f64)> {
    let count = ((window.end - window.start) / period) as usize;
    let size = (2 * count).next_power_of_two();
    let mut planner = FftPlanner::new();
    let [first, second] = taps.map(|tap| {
        let at = |sample: usize| tap.pressure.at(window.start + sample as f64 * period);
        let mut changes: Vec<Complex64> = (0..count)
            .map(|sample| (at(sample + 1) - at(sample)).into())
            .collect();
        changes.resize(size, Complex64::ZERO);
        planner.plan_fft_forward(size).process(&mut changes);
        changes
    });
    let noise = taps.map(|tap| white_noise(tap.pressure.during(baseline)).sqrt());
    let power: Vec<f64> = first
        .iter()
        .zip(&second)
        .map(|(a, b)| 0.5 * (a.norm_sqr() + b.norm_sqr()))
        .collect();
    let power = smoothed(&power, (0.5 * size as f64 * period / crossing) as usize);
    let least = 1e-4 * extent(power.iter().copied()).1;
    let weight = |bin: usize| {
        let of_noise = count as f64
            * noise[0]
            * noise[1]
            * 4.0
            * (PI * bin as f64 / size as f64).sin().powi(2);
        (1.0 - 1.5 * of_noise / power[bin]).max(0.0) / (power[bin] + 3.0 * of_noise + least)
    };
    let [shared, own] = [true, false].map(|is_shared| {
        let of_bin = |bin: usize| {
            weight(bin)
                * if is_shared {
                    first[bin].conj() * second[bin]
                } else {
                    power[bin].into()
                }
        };
        let mut spectrum: Vec<Complex64> = (0..size).map(of_bin).collect();
        planner.plan_fft_inverse(size).process(&mut spectrum);
        Vec::from_iter(spectrum.iter().map(|value| value.re))
    });
    let top = Some(own[0]).filter(|top| top.is_normal())?;
    let width = own.iter().position(|value| *value < 0.5 * top)?;
    Some((
        shared.iter().map(|value| value / top).collect(),
        width as f64,
    ))
}
