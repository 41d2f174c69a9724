//! Whether a record is one that the methods for a line full of liquid can judge.

use std::ops::Range;

use physics::ATMOSPHERE;

use super::{Line, Tap, Undecided};
use crate::noise::white_noise;
use crate::numeric::{least_step, mean, median};
use crate::{Series, count_slugs};

/// A superficial gas velocity in m/s well above a meter's zero error and well below slug flow.
pub const TRACE_OF_GAS: f64 = 0.1;

/// The taps that read through most of the record, in order along the pipe and one to a place.
pub(super) fn usable_taps<'a>(
    line: &'a Line,
    baseline: &Range<f64>,
    end: f64,
    notes: &mut Vec<String>,
) -> Vec<&'a Tap> {
    let mut taps: Vec<&Tap> = line.taps.iter().collect();
    for window in [baseline.clone(), baseline.end..end] {
        let covered = |tap: &Tap| tap.pressure.covered(&window);
        let most = taps.iter().map(|tap| covered(tap)).fold(0.0, f64::max);
        taps.retain(|tap| {
            let usable = most == 0.0 || covered(tap) >= 0.8 * most;
            if !usable {
                notes.push(format!(
                    "{} is left out: too many of its samples are missing or flagged",
                    tap.name
                ));
            }
            usable
        });
    }
    taps.sort_by(|a, b| a.position.total_cmp(&b.position));
    taps.dedup_by(|a, b| a.position == b.position);
    taps
}

/// Whether a meter's reading is within its own scatter of zero.
pub(super) fn is_no_flow(flow: f64, scatter: f64) -> bool {
    flow <= 5.0 * scatter
}

/// Declines when the gas meter shows a flow in either window.
pub(super) fn no_gas(line: &Line, windows: &[Range<f64>; 2]) -> Result<(), Undecided> {
    let velocity = |window: &Range<f64>| {
        Some(
            line.gas_in(window)?
                / line.gas.density_at(ATMOSPHERE, line.temperature_in(window))
                / line.pipe.area(),
        )
    };
    if windows
        .iter()
        .any(|window| velocity(window) > Some(TRACE_OF_GAS))
    {
        Err(Undecided::Gas)
    } else {
        Ok(())
    }
}

/// Declines when the drop in a section rises and falls again and again, by much of its mean.
pub(super) fn no_slugs(line: &Line, windows: &[Range<f64>; 2]) -> Result<(), Undecided> {
    let taps = usable_taps(line, &windows[0], windows[1].end, &mut Vec::new());
    for pair in taps.windows(2) {
        let drop = pair[0].pressure.minus(&pair[1].pressure);
        // A sudden leak rings for some cycles, so more are needed after the baseline.
        for (window, needed) in windows.iter().zip([3, 10]) {
            let drop: Series = drop.samples().filter(|(t, _)| window.contains(t)).collect();
            let level = mean(drop.values()).abs();
            let sample = &drop.values()[..drop.values().len().min(20_000)];
            let height = (0.3 * level)
                .max(8.0 * white_noise(sample).sqrt())
                .max(3.0 * least_step(sample));
            let Ok(slugs) = count_slugs(&drop, Some(height)) else {
                continue;
            };
            let [first, .., last] = slugs.events[..] else {
                continue;
            };
            if slugs.count.unwrap_or(0) >= needed
                && last.end_s - first.start_s > 0.3 * (window.end - window.start)
            {
                let swing = median(slugs.events.iter().map(|slug| slug.height)) / level;
                return Err(Undecided::Slugging(
                    pair[0].name.clone(),
                    pair[1].name.clone(),
                    100.0 * swing,
                ));
            }
        }
    }
    Ok(())
}
