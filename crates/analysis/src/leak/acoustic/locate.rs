//! Places a leak by how much later its sound reaches one sensor than another.

use std::ops::Range;

use super::Sound;
use crate::correlation::{CrossSpectrum, peak, smoothed};
use crate::leak::wave;
use crate::leak::{Evidence, Leak};
use crate::numeric::{student, variance};

const MOST_SAMPLES: usize = 1 << 20;
/// The delay is found again in so many parts of the sound, to see how it scatters.
const PARTS: usize = 6;
/// How far the correlation's peak must stand above chance, in standard deviations.
const CLEAR: f64 = 6.5;

/// Uses the two sensors that are furthest apart. `windows` are the baseline and the loud stretch. The speed's error is
/// one sigma, as a share.
pub(super) fn place(
    finding: &mut Leak,
    sounds: &[Sound],
    [speed, speed_error]: [f64; 2],
    windows: [Range<f64>; 2],
    evidence: &mut Evidence,
) {
    let mut placed: Vec<(&Sound, f64)> = sounds
        .iter()
        .filter_map(|sound| Some((sound, sound.position?)))
        .collect();
    placed.sort_by(|a, b| a.1.total_cmp(&b.1));
    let [(first, from), .., (last, to)] = placed[..] else {
        return;
    };
    if from == to || first.rate != last.rate {
        return evidence
            .note("two sensors can place a leak only if they are apart and share a sample rate");
    }
    let Some((delay, reach)) = delay(
        [first, last],
        (to - from) / speed * (1.0 + 2.0 * speed_error),
        windows,
    ) else {
        return evidence.note(format!(
            "{} and {} share no clear new sound, so it cannot be placed",
            first.name, last.name
        ));
    };
    evidence.details.delay_s = Some(delay);
    let offset = -0.5 * speed * delay;
    let of_timing = 0.5 * speed * reach;
    let of_speed = 1.96 * speed_error * offset;
    let reach = of_timing.hypot(of_speed);
    if wave::may_be_beyond(offset, [of_timing, of_speed], to - from) {
        let side = if offset < 0.0 { first } else { last };
        return evidence.note(format!("the sound comes from {} or beyond it", side.name));
    }
    finding.place(0.5 * (from + to) + offset, reach, [from, to]);
    finding.reason = Some("sound cannot size a leak".to_owned());
}

/// How many seconds the second sensor lags the first, and how far the 95 % interval reaches each way.
fn delay(pair: [&Sound; 2], longest: f64, windows: [Range<f64>; 2]) -> Option<(f64, f64)> {
    let rate = pair[0].rate;
    let most = (1.05 * longest * rate).min(MOST_SAMPLES as f64) as i64 + 2;
    let segment = (4 * most as usize).next_power_of_two().max(256);
    let [quiet, [(first_at, first), (second_at, second)]] =
        windows.map(|window| pair.map(|sound| sound.excerpt(&window, MOST_SAMPLES)));
    let before = CrossSpectrum::of(&quiet[0].1, &quiet[1].1, segment)?;
    // What the two shared in the baseline, such as the pump, is taken out.
    let new = |samples: Range<usize>| {
        let mut now =
            CrossSpectrum::of(first.get(samples.clone())?, second.get(samples)?, segment)?;
        now.cross
            .iter_mut()
            .zip(&before.cross)
            .for_each(|(now, before)| *now -= before);
        Some(now)
    };
    let count = first.len().min(second.len());
    let whole = new(0..count)?;
    // Each frequency counts by how much of its power is new (the weighting of Hannan and Thomson).
    let [x, y, quiet_x, quiet_y] = [&whole.first, &whole.second, &before.first, &before.second]
        .map(|power| smoothed(power, 16));
    let weight = |bin: usize| {
        let shared = (x[bin] - quiet_x[bin]).max(0.0) * (y[bin] - quiet_y[bin]).max(0.0);
        shared.sqrt() / (1.1 * x[bin] * y[bin] - shared).max(f64::MIN_POSITIVE)
    };
    let weights: Vec<f64> = (0..x.len()).map(weight).collect();
    let correlation = whole.correlate(&weights);
    let (lag, _) = peak(-most..=most, |lag| correlation.at(lag))
        .filter(|(_, height)| *height > CLEAR * correlation.noise())?;

    let in_part = |part: usize| {
        let correlation =
            new(part * count / PARTS..(part + 1) * count / PARTS)?.correlate(&weights);
        Some(peak(lag as i64 - 4..=lag as i64 + 4, |lag| correlation.at(lag))?.0)
    };
    let lags: Option<Vec<f64>> = (0..PARTS).map(in_part).collect();
    let scatter = lags.map_or(2.0, |lags| {
        student(PARTS as f64 - 1.0) * (variance(&lags) / PARTS as f64).sqrt()
    });
    // The parabola through a sharp peak is off by up to a fifth of a sample.
    Some((lag / rate + second_at - first_at, scatter.hypot(0.2) / rate))
}
