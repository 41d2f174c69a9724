//! Finds pulses with hysteresis, on levels that follow the signal.

use std::ops::Range;

use crate::numeric::median;

/// A rise and a fall, each of at least the hysteresis. Indices are into the signal.
#[derive(Debug, Clone, Copy)]
pub(super) struct Pulse {
    /// Where the signal crosses half height, in fractional samples.
    pub(super) start: f64,
    pub(super) end: f64,
    /// The peak above the higher of the two troughs, so that a step adds nothing to it.
    pub(super) height: f64,
    /// The trough after, less the trough before.
    pub(super) tilt: f64,
    /// The trough before, and the peak.
    pub(super) low: f64,
    pub(super) top: f64,
    pub(super) stretch: usize,
}

impl Pulse {
    pub(super) fn width(&self) -> f64 {
        self.end - self.start
    }
}

/// The pulses that lie whole within one of the stretches, and last `narrowest` samples or more.
pub(super) fn find(
    signal: &[f64],
    stretches: &[Range<usize>],
    hysteresis: f64,
    narrowest: f64,
) -> Vec<Pulse> {
    let mut pulses = Vec::new();
    for (index, stretch) in stretches.iter().enumerate() {
        let turns = turning_points(signal, stretch.clone(), hysteresis);
        pulses.extend(
            turns
                .windows(3)
                .step_by(2)
                .map(|turn| measure(signal, [turn[0], turn[1], turn[2]], index)),
        );
    }
    // A level held far longer than any slug, and than the wait between slugs, is a set-point change.
    let usual = median(pulses.iter().map(Pulse::width)).max(median(spacings(&pulses)) / 2.0);
    pulses.retain(|pulse| pulse.width() <= 6.0 * usual && pulse.width() >= narrowest);
    pulses
}

/// How many pulses lie so near an end of their stretch that they may have begun outside it, and how many ends have room
/// for a part of one more.
pub(super) fn at_ends(stretches: &[Range<usize>], pulses: &[Pulse]) -> [usize; 2] {
    let spacing = median(spacings(pulses));
    let width = median(pulses.iter().map(Pulse::width));
    let mut counts = [0; 2];
    for own in pulses.chunk_by(|a, b| a.stretch == b.stretch) {
        let first = own[0];
        let last = own[own.len() - 1];
        let stretch = &stretches[own[0].stretch];
        for room in [
            first.start - stretch.start as f64,
            stretch.end as f64 - last.end,
        ] {
            counts[0] += usize::from(room < 0.5 * width + 1.0);
            counts[1] += usize::from(room > 0.6 * (spacing - width));
        }
    }
    counts
}

/// Samples from each pulse's start to the next, where no gap lies between.
pub(super) fn spacings(pulses: &[Pulse]) -> impl Iterator<Item = f64> {
    pulses
        .windows(2)
        .filter(|pair| pair[0].stretch == pair[1].stretch)
        .map(|pair| pair[1].start - pair[0].start)
}

/// Trough, peak, trough and so on. Each is the extreme so far, confirmed once the signal has moved
/// back from it by the hysteresis; that is how the two levels follow a drift.
fn turning_points(signal: &[f64], stretch: Range<usize>, hysteresis: f64) -> Vec<usize> {
    let mut turns = Vec::new();
    let mut extreme = stretch.start;
    let mut sign = -1.0;
    for i in stretch {
        let beyond = sign * (signal[i] - signal[extreme]);
        if beyond > 0.0 {
            extreme = i;
        } else if -beyond >= hysteresis {
            turns.push(extreme);
            extreme = i;
            sign = -sign;
        }
    }
    if sign < 0.0 {
        turns.push(extreme);
    }
    turns
}

fn measure(signal: &[f64], [before, peak, after]: [usize; 3], stretch: usize) -> Pulse {
    let low = signal[before].max(signal[after]);
    let height = signal[peak] - low;
    let half = low + 0.5 * height;
    let upper = low + 0.7 * height;
    // Each edge is the half-height crossing next to the upper level, so ripple does not widen it.
    let first = (before..peak).find(|&i| signal[i] >= upper).unwrap_or(peak);
    let last = (peak..after).rfind(|&i| signal[i] >= upper).unwrap_or(peak);
    let rise = (before..first)
        .rfind(|&i| signal[i] < half)
        .unwrap_or(before);
    let fall = (last..after)
        .find(|&i| signal[i + 1] < half)
        .unwrap_or(last);
    let crossing = |i: usize| i as f64 + (half - signal[i]) / (signal[i + 1] - signal[i]);
    Pulse {
        start: crossing(rise),
        end: crossing(fall),
        height,
        tilt: signal[after] - signal[before],
        low: signal[before],
        top: signal[peak],
        stretch,
    }
}
