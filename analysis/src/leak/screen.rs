//! Whether a record is one that the methods for a line full of liquid can judge.

use std::ops::Range;

use physics::{ATMOSPHERE, Gas};

use super::{Line, Meter, Tap, Undecided};
use crate::numeric::{mean, median};
use crate::{Series, count_slugs};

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
                notes.push(format!("{} is left out: too many of its samples are missing or flagged", tap.name));
            }
            usable
        });
    }
    taps.sort_by(|a, b| a.position.total_cmp(&b.position));
    taps.dedup_by(|a, b| a.position == b.position);
    taps
}

/// Declines when the gas meter or the pressures show slugging in either window.
pub(super) fn single_phase(
    line: &Line,
    taps: &[&Tap],
    temperature: f64,
    windows: [Range<f64>; 2],
) -> Result<(), Undecided> {
    /// A superficial gas velocity in m/s well above a meter's zero error and well below slug flow.
    const TRACE_OF_GAS: f64 = 0.1;
    for window in windows {
        let gas_volume = match &line.gas_flow {
            Some(Meter::Mass(flow)) => mean(flow.during(&window)) / Gas::default().density_at(ATMOSPHERE, temperature),
            Some(Meter::Volume(flow)) => mean(flow.during(&window)),
            None => 0.0,
        };
        if gas_volume / line.pipe.area() > TRACE_OF_GAS {
            return Err(Undecided::Gas);
        }
        for pair in taps.windows(2) {
            let drop = pair[0].pressure.minus(&pair[1].pressure);
            let drop: Series = drop.samples().filter(|(t, _)| window.contains(t)).collect();
            let Ok(slugs) = count_slugs(&drop, None) else { continue };
            let swing = median(slugs.events.iter().map(|slug| slug.height)) / mean(drop.values()).abs();
            if slugs.count >= 3 && swing > 0.3 {
                return Err(Undecided::Slugging(pair[0].name.clone(), pair[1].name.clone(), 100.0 * swing));
            }
        }
    }
    Ok(())
}
