//! When a fall reached each of two taps, and how deep it was before an echo could cut it short.

use std::ops::Range;

use super::fronts::Front;
use crate::leak::Tap;
use crate::leak::fall::Fall;
use crate::noise::white_noise;
use crate::numeric::{extent, mean};

/// The most samples after a front that are fitted.
const MOST_SAMPLES: usize = 150;

/// The first fall at one tap.
pub(super) struct Pulse {
    samples: Range<usize>,
    pub(super) depth: f64,
    start: f64,
    duration: f64,
    /// The seconds from its start until the pressure begins to come back, if it does.
    held: Option<f64>,
}

fn durations(period: f64) -> impl Iterator<Item = f64> + Clone {
    (0..24).map(move |step| period * 1.3f64.powi(step))
}

fn starts(front: Front, period: f64) -> impl Iterator<Item = f64> {
    let stride = period * (front.width as f64 / 16.0).max(0.125);
    (-160..=8).map(move |step| front.time + f64::from(step) * stride)
}

impl Pulse {
    /// `echo` is the time that a wave takes to the nearer end of the pipe and back, and `crossing` that between the taps.
    pub(super) fn at(tap: &Tap, front: Front, [echo, crossing]: [f64; 2]) -> Option<Self> {
        /// A tap that is fewer samples than this from an end of the pipe is at it. The echo then comes from further on.
        const AT_THE_END: usize = 4;
        /// The pressure has left its lowest level when it has risen by the first share of its fall, and is coming back at the second.
        const RISEN: [f64; 2] = [0.06, 0.25];
        let (times, values) = (tap.pressure.times(), tap.pressure.values());
        let period = tap.pressure.period();
        let Front { index, width, .. } = front;
        let first = index.saturating_sub(40 + 8 * width);
        let before = &values[first..index.saturating_sub(3 * width).max(first + 2)];
        let (level, noise) = (mean(before), (white_noise(before) / width as f64).sqrt());
        let longest = match (echo / period) as usize {
            ..AT_THE_END => (crossing / period) as usize,
            echo => echo.saturating_sub(2 * width),
        };
        let last = (index + longest.clamp(2, MOST_SAMPLES)).min(values.len());
        let mut deepest: f64 = 0.0;
        let mut lowest_until = index;
        let mut has_come_back = false;
        for sample in index..last {
            let depth = level - mean(&values[sample + 1 - width..=sample]);
            deepest = deepest.max(depth);
            if deepest - depth < (RISEN[0] * deepest).max(2.0 * noise) {
                lowest_until = sample;
            } else if deepest - depth > (RISEN[1] * deepest).max(6.0 * noise) {
                has_come_back = true;
                break;
            }
        }
        let end = if has_come_back {
            (lowest_until + 1 - width / 2).max(index + 2).min(last)
        } else {
            last
        };
        let window = (&times[first..end], &values[first..end]);
        let fits = starts(front, period).step_by(4).flat_map(|start| {
            durations(period).map(move |duration| (Fall::fit(window, start, duration), duration))
        });
        let (fall, duration) = fits.min_by(|a, b| a.0.misfit.total_cmp(&b.0.misfit))?;
        let lasted = times[end - 1] - fall.start;
        (fall.depth > 0.0).then(|| Self {
            samples: first..end,
            depth: fall.depth,
            start: fall.start,
            duration: duration.min(lasted),
            held: has_come_back.then_some(lasted),
        })
    }
}

/// Whether two values differ by no more than a share of the larger and a margin.
fn agree([a, b]: [f64; 2], share: f64, margin: f64) -> bool {
    (a - b).abs() <= share * a.max(b) + margin
}

/// The fall that the leak made, with the least and the most that it can have been. `nearer` is the tap that had it first.
///
/// An echo that comes while the pressure is still falling holds it level, and the pressure then comes back when the leak
/// is fully open. So the whole fall is at most its slope times the time for which it was held.
pub(super) fn whole_fall(pulses: &[Pulse; 2], nearer: usize, period: f64) -> [f64; 3] {
    let depths = pulses.each_ref().map(|pulse| pulse.depth);
    let (shallower, deeper) = extent(depths);
    let at_most = |pulse: &Pulse| {
        pulse
            .held
            .map_or(pulse.depth, |held| pulse.depth * held / pulse.duration)
    };
    let most = extent(pulses.iter().map(at_most)).0.max(deeper);
    let come_back_together = match [pulses[0].held, pulses[1].held] {
        [Some(first), Some(second)] => agree([first, second], 0.1, 2.0 * period),
        _ => false,
    };
    match (agree(depths, 0.15, 0.0), come_back_together) {
        (true, false) => [depths[nearer], shallower, deeper],
        (true, true) => [depths[nearer], shallower, most],
        // An end that holds the flow doubles a wave.
        _ if agree(pulses.each_ref().map(|pulse| pulse.duration), 0.15, period) => {
            [shallower, shallower, most]
        }
        _ => [most, deeper, most],
    }
}

pub(super) struct Arrivals {
    pub(super) times: [f64; 2],
    /// Of the difference between the times.
    pub(super) sigma: f64,
}

/// Fits a fall of one duration to both taps, for as long as no echo has reached either.
pub(super) fn time(taps: [&Tap; 2], fronts: [Front; 2], pulses: &[Pulse; 2]) -> Option<Arrivals> {
    let (_, period) = extent(taps.map(|tap| tap.pressure.period()));
    let lasting = pulses.each_ref().map(|pulse| pulse.duration);
    let widest = fronts[0].width.max(fronts[1].width) as f64;
    let clean = if agree(lasting, 0.25, widest * period) {
        f64::INFINITY
    } else {
        extent(lasting).0
    };
    let windows: [(&[f64], &[f64]); 2] = std::array::from_fn(|i| {
        let series = &taps[i].pressure;
        let end = series
            .times()
            .partition_point(|t| *t <= pulses[i].start + clean);
        let samples =
            pulses[i].samples.start..end.max(fronts[i].index + 2).min(pulses[i].samples.end);
        (&series.times()[samples.clone()], &series.values()[samples])
    });
    let fits: Vec<[Vec<Fall>; 2]> = durations(period)
        .map(|duration| {
            std::array::from_fn(|i| {
                starts(fronts[i], period)
                    .map(|start| Fall::fit(windows[i], start, duration))
                    .collect()
            })
        })
        .collect();

    // The likelihood's mean and spread, over every start and duration.
    let least = |falls: &[Fall]| extent(falls.iter().map(|fall| fall.misfit)).0;
    let noise: [f64; 2] = std::array::from_fn(|i| {
        (extent(fits.iter().map(|both| least(&both[i]))).0 / (windows[i].0.len() as f64 - 4.0))
            .max(1e-12)
    });
    let cost = |both: &[Vec<Fall>; 2]| least(&both[0]) / noise[0] + least(&both[1]) / noise[1];
    let (lowest, _) = extent(fits.iter().map(cost));
    let mut total = 0.0;
    let mut means = [0.0; 2];
    let mut depths = [0.0; 2];
    let mut squares = 0.0;
    for both in &fits {
        let moments: [[f64; 4]; 2] = std::array::from_fn(|i| {
            let floor = least(&both[i]);
            let add = |sums: [f64; 4], fall: &Fall| {
                let weight = (-0.5 * (fall.misfit - floor) / noise[i]).exp();
                let early = fall.start - fronts[i].time;
                [
                    sums[0] + weight,
                    sums[1] + weight * early,
                    sums[2] + weight * early * early,
                    sums[3] + weight * fall.depth,
                ]
            };
            let [count, first, second, depth] = both[i].iter().fold([0.0; 4], add);
            [
                count,
                first / count,
                second / count - (first / count).powi(2),
                depth / count,
            ]
        });
        let weight = (-0.5 * (cost(both) - lowest)).exp() * moments[0][0] * moments[1][0];
        total += weight;
        squares +=
            weight * (moments[0][2] + moments[1][2] + (moments[0][1] - moments[1][1]).powi(2));
        for i in 0..2 {
            means[i] += weight * moments[i][1];
            depths[i] += weight * moments[i][3];
        }
    }
    let means = means.map(|sum| sum / total);
    let depths = depths.map(|sum| sum / total);
    // A front that is sharper than a sample can lie anywhere between two.
    let sigma = ((squares / total - (means[0] - means[1]).powi(2)).max(0.0)
        + period * period / 12.0)
        .sqrt();
    (depths.iter().all(|depth| *depth > 0.0) && sigma.is_finite()).then(|| Arrivals {
        times: [0, 1].map(|i| fronts[i].time + means[i]),
        sigma,
    })
}
