//! Means of every channel over common blocks of time, which puts them on one grid.

use std::ops::Range;

use super::{Line, Meter, Tap, Undecided};
use crate::numeric::{extent, least_step, mean, median};

const MOST_BLOCKS: f64 = 300.0;
const LEAST_IN_BASELINE: usize = 10;
pub(super) const LEAST_AFTER: usize = 4;

/// Only the blocks in which every tap has samples are kept.
pub(super) struct Blocks {
    /// Each block's middle.
    pub(super) times: Vec<f64>,
    pub(super) duration: f64,
    /// How many of the first blocks are the baseline.
    pub(super) baseline: usize,
    /// One row of block means per tap.
    pub(super) pressures: Vec<Vec<f64>>,
    /// The size of one code of the taps' converter, or next to nothing if they show none.
    pub(super) code: f64,
    /// Mass flow.
    pub(super) inflow: Option<Vec<f64>>,
    pub(super) temperature: Option<Vec<f64>>,
    pub(super) base_temperature: f64,
}

impl Blocks {
    pub(super) fn new(
        line: &Line,
        taps: &[&Tap],
        baseline: &Range<f64>,
        end: f64,
    ) -> Result<Self, Undecided> {
        let (first, last) = extent(
            taps.iter()
                .flat_map(|tap| tap.pressure.times().iter().copied()),
        );
        let (_, period) = extent(taps.iter().map(|tap| tap.pressure.period()));
        let start = baseline.start.max(first);
        let end = end.min(last + period);
        let duration = ((end - start) / MOST_BLOCKS)
            .min((baseline.end - start) / 30.0)
            .max(2.0 * period);
        // A baseline that is a sliver of the record would ask for more blocks than the search can afford.
        let duration = duration.max((end - start) / (5.0 * MOST_BLOCKS));
        let mut windows: Vec<Range<f64>> = (0..((end - start) / duration).round() as usize)
            .map(|k| start + k as f64 * duration..(start + (k + 1) as f64 * duration).min(end))
            .collect();
        let covers = |tap: &Tap, window: &Range<f64>| {
            tap.pressure.during(window).len() as f64 >= 0.45 * duration / tap.pressure.period()
        };
        windows.retain(|window| taps.iter().all(|tap| covers(tap, window)));
        let in_baseline =
            windows.partition_point(|window| window.end <= baseline.end + 0.01 * duration);
        if in_baseline < LEAST_IN_BASELINE {
            return Err(Undecided::ShortBaseline);
        }
        if windows.len() < in_baseline + LEAST_AFTER {
            return Err(Undecided::ShortTest);
        }

        let temperature = line
            .temperature
            .as_ref()
            .and_then(|series| series.means_near(&windows));
        let base_temperature = temperature
            .as_ref()
            .map_or(line.nominal_temperature, |t| mean(&t[..in_baseline]));
        let inflow = line.inflow.as_ref().and_then(|meter| {
            let density = if let Meter::Volume(_) = meter {
                line.liquid.at(base_temperature).density
            } else {
                1.0
            };
            Some(
                meter
                    .series()
                    .means_near(&windows)?
                    .into_iter()
                    .map(|flow| flow * density)
                    .collect(),
            )
        });
        Ok(Self {
            times: windows
                .iter()
                .map(|window| 0.5 * (window.start + window.end))
                .collect(),
            duration,
            baseline: in_baseline,
            pressures: taps
                .iter()
                .map(|tap| {
                    windows
                        .iter()
                        .map(|w| mean(tap.pressure.during(w)))
                        .collect()
                })
                .collect(),
            code: median(
                taps.iter()
                    .map(|tap| least_step(tap.pressure.during(baseline)).max(0.0)),
            ),
            inflow,
            temperature,
            base_temperature,
        })
    }
}
