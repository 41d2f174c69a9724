//! The line's channels as means over common blocks of about a second, with spikes left out.

use std::ops::Range;

use super::{Differential, Line, Meter, Tap, Undecided, screen};
use crate::Series;
use crate::numeric::{extent, least_step, mean, median, spread};

const LEAST_IN_BASELINE: usize = 10;
const LEAST_AFTER: usize = 8;

pub(super) struct Levels<'a> {
    pub(super) line: &'a Line,
    /// Each block's middle. A block in which a channel has no sample is left out.
    pub(super) times: Vec<f64>,
    pub(super) block: f64,
    /// How many of the first blocks are the baseline.
    pub(super) baseline: usize,
    /// The taps with good readings in order along the pipe, and a row of pressures for each.
    pub(super) taps: Vec<&'a Tap>,
    pub(super) pressures: Vec<Vec<f64>>,
    pub(super) drops: Vec<(&'a Differential, Vec<f64>)>,
    /// In m3/s.
    pub(super) inflow: Option<Vec<f64>>,
    pub(super) outflow: Option<Vec<f64>>,
    pub(super) temperature: Vec<f64>,
    pub(super) notes: Vec<String>,
}

impl<'a> Levels<'a> {
    pub(super) fn new(line: &'a Line, baseline: &Range<f64>, end: f64) -> Result<Self, Undecided> {
        let mut notes = Vec::new();
        let taps = screen::usable_taps(line, baseline, end, &mut notes);
        let mut meters = [line.inflow.as_ref(), line.outflow.as_ref()];
        let all = |meters: [Option<&'a Meter>; 2]| -> Vec<&Series> {
            taps.iter()
                .map(|tap| &tap.pressure)
                .chain(meters.into_iter().flatten().map(Meter::series))
                .collect()
        };
        for window in [baseline.clone(), baseline.end..end] {
            let (_, most) = extent(
                all(meters)
                    .into_iter()
                    .map(|series| series.covered(&window)),
            );
            for (meter, name) in meters.iter_mut().zip(["inlet", "outlet"]) {
                if meter
                    .take_if(|meter| most > 0.0 && meter.series().covered(&window) < 0.8 * most)
                    .is_some()
                {
                    notes.push(format!("the {name} meter is left out: too many of its samples are missing or flagged"));
                }
            }
        }
        let mut channels = all(meters);
        if channels.is_empty() {
            channels.extend(
                line.differentials
                    .iter()
                    .map(|differential| &differential.drop),
            );
        }
        if channels.is_empty() {
            return Err(Undecided::Lacks(
                "pressure taps or flow meters, each with a position",
            ));
        }
        let (_, period) = extent(channels.iter().map(|series| series.period()));
        let block = ((baseline.end - baseline.start) / 30.0)
            .min(1.0)
            .max(2.0 * period);
        let (windows, in_baseline) = common_blocks(&channels, baseline, end, block, 3000.0)?;
        let block = windows[0].end - windows[0].start;
        let unseen = end - baseline.end - (windows.len() - in_baseline) as f64 * block;
        if unseen > 3.0 * block.max(1.0) {
            notes.push(format!(
                "{unseen:.0} s after the baseline were not examined"
            ));
        }

        let thermometer = line
            .temperature
            .as_ref()
            .and_then(|series| series.means_near(&windows));
        let temperature =
            thermometer.unwrap_or_else(|| vec![line.nominal_temperature; windows.len()]);
        let [inflow, outflow] = meters.map(|meter| {
            let means = despiked_means(meter?.series(), &windows);
            let by_mass = matches!(meter?, Meter::Mass(_));
            let volume = |(flow, kelvin): (f64, &f64)| {
                if by_mass {
                    flow / line.liquid.at(*kelvin).density
                } else {
                    flow
                }
            };
            Some(means.into_iter().zip(&temperature).map(volume).collect())
        });
        let is_whole = |differential: &&Differential| {
            windows
                .iter()
                .all(|window| !differential.drop.during(window).is_empty())
        };
        let drops = line
            .differentials
            .iter()
            .filter(is_whole)
            .map(|differential| (differential, despiked_means(&differential.drop, &windows)))
            .collect();
        Ok(Self {
            line,
            drops,
            times: windows
                .iter()
                .map(|window| 0.5 * (window.start + window.end))
                .collect(),
            block,
            baseline: in_baseline,
            pressures: taps
                .iter()
                .map(|tap| despiked_means(&tap.pressure, &windows))
                .collect(),
            taps,
            inflow,
            outflow,
            temperature,
            notes,
        })
    }

    /// A row's mean over the baseline.
    pub(super) fn usual(&self, row: &[f64]) -> f64 {
        mean(&row[..self.baseline])
    }

    /// The mean of the meters' flows over some blocks, as a share of the baseline's. It is 1 with no meter.
    pub(super) fn pumped(&self, blocks: Range<usize>) -> f64 {
        let of_meter =
            |row: &Vec<f64>| median(row[blocks.clone()].iter().copied()) / self.usual(row);
        let shares: Vec<f64> = self
            .inflow
            .iter()
            .chain(&self.outflow)
            .map(of_meter)
            .collect();
        if shares.is_empty() {
            1.0
        } else {
            mean(&shares)
        }
    }

    /// The first part of a stretch in which the pump was left alone, or with `is_last`, the last part.
    pub(super) fn steady_part(&self, blocks: &Range<usize>, is_last: bool) -> Range<usize> {
        const LEAST: usize = 8;
        let noise = self
            .inflow
            .as_ref()
            .map_or(0.0, |row| spread(&row[..self.baseline]) / self.usual(row));
        let part = |from: usize, to: usize| match is_last {
            true => blocks.end - to..blocks.end - from,
            false => blocks.start + from..blocks.start + to,
        };
        let own = self.pumped(part(0, LEAST.min(blocks.len())));
        let has_moved =
            |k: &usize| (self.pumped(part(*k, k + 3)) - own).abs() > (4.0 * noise).max(3e-3);
        let moved = (LEAST..blocks.len().saturating_sub(2)).find(has_moved);
        part(0, moved.map_or(blocks.len(), |k| (k - 2).max(LEAST)))
    }

    pub(super) fn start_of(&self, block: usize) -> f64 {
        self.times[block] - 0.5 * self.block
    }

    pub(super) fn density(&self) -> f64 {
        self.line.liquid.at(self.usual(&self.temperature)).density
    }

    /// The friction gradient of a flow at a temperature, by the rig file.
    pub(super) fn gradient(&self, flow: f64, temperature: f64) -> f64 {
        self.line.pipe.gradient(
            self.line.liquid.at(temperature),
            flow / self.line.pipe.area(),
        )
    }

    /// The friction gradient of each block's flow, over the baseline's.
    pub(super) fn gradient_ratios(&self, flows: &[f64]) -> Result<Vec<f64>, Undecided> {
        let gradients: Vec<f64> = flows
            .iter()
            .zip(&self.temperature)
            .map(|(flow, kelvin)| self.gradient(*flow, *kelvin))
            .collect();
        let usual = self.usual(&gradients);
        if usual <= 5.0 * spread(&gradients[..self.baseline]) / (self.baseline as f64).sqrt() {
            return Err(Undecided::NoFlow);
        }
        Ok(gradients.iter().map(|gradient| gradient / usual).collect())
    }

    /// Each tap's position and pressures, and last the outlet's if it is held.
    pub(super) fn profile(&self) -> Vec<(f64, Vec<f64>)> {
        let pipe = &self.line.pipe;
        let outlet = pipe.outlet_pressure.filter(|_| {
            self.taps
                .last()
                .is_some_and(|tap| tap.position < pipe.length)
        });
        let taps = self
            .taps
            .iter()
            .map(|tap| tap.position)
            .zip(self.pressures.iter().cloned());
        taps.chain(outlet.map(|pressure| (pipe.length, vec![pressure; self.times.len()])))
            .collect()
    }

    /// Declines unless the drop between two points of the profile is like the one that the inlet's flow should give.
    pub(super) fn check_drop(
        &self,
        from: &(f64, Vec<f64>),
        to: &(f64, Vec<f64>),
    ) -> Result<(), Undecided> {
        let pipe = &self.line.pipe;
        let drop = self.usual(&from.1) - self.usual(&to.1);
        if drop <= 10.0 * spread(&from.1[..self.baseline]) / (self.baseline as f64).sqrt() {
            return Err(Undecided::NoGradient);
        }
        let Some(inflow) = &self.inflow else {
            return Ok(());
        };
        let length = pipe.equivalent_length_beyond(from.0) - pipe.equivalent_length_beyond(to.0);
        match drop / length / self.gradient(self.usual(inflow), self.usual(&self.temperature)) {
            0.2..5.0 => Ok(()),
            ratio => Err(Undecided::Implausible(ratio)),
        }
    }

    /// How wrong a friction law may be, given the gradient that it predicts over the baseline's,
    /// and by how many seconds the pressures may lead or lag it.
    pub(super) fn model_allowance(&self, ratios: &[f64], lag: f64) -> Vec<f64> {
        ratios
            .iter()
            .zip(self.rates(ratios))
            .map(|(ratio, rate)| 0.1 * (ratio - 1.0).abs() + lag * rate)
            .collect()
    }

    /// How fast a row changes about each block, per second, beyond its noise. Instruments that
    /// answer at different speeds disagree by that much for each second between them.
    pub(super) fn rates(&self, row: &[f64]) -> Vec<f64> {
        let noise = 4.0 * spread(&row[..self.baseline]);
        let rate = |k: usize, back: usize| {
            let (low, high) = extent(
                row[k.saturating_sub(back)..(k + 3).min(row.len())]
                    .iter()
                    .copied(),
            );
            (high - low - noise).max(0.0) / (back as f64 * self.block)
        };
        (0..row.len())
            .map(|k| rate(k, 3).max(rate(k, 12)))
            .collect()
    }
}

/// The blocks in which every channel has a sample, and how many are in the baseline. They are
/// longer than `block` if there would be over `most`.
pub(super) fn common_blocks(
    channels: &[&Series],
    baseline: &Range<f64>,
    end: f64,
    block: f64,
    most: f64,
) -> Result<(Vec<Range<f64>>, usize), Undecided> {
    let (_, first) = extent(
        channels
            .iter()
            .filter_map(|series| series.times().first().copied()),
    );
    let (period, _) = extent(channels.iter().map(|series| series.period()));
    // Edges fall between samples, so that rounding cannot move one into the next block.
    let start = baseline.start.max(first) - 0.25 * period;
    let block = block
        .max((end - start) / (5.0 * most))
        .max(((end - start) / most).min((baseline.end - start) / 30.0));
    let windows = (0..((end - start) / block).round() as usize)
        .map(|k| start + k as f64 * block..start + (k + 1) as f64 * block);
    let windows: Vec<_> = windows
        .filter(|window| {
            channels
                .iter()
                .all(|series| !series.during(window).is_empty())
        })
        .collect();
    match windows.partition_point(|window| window.end <= baseline.end) {
        ..LEAST_IN_BASELINE => Err(Undecided::ShortBaseline),
        count if windows.len() < count + LEAST_AFTER => Err(Undecided::ShortTest),
        count => Ok((windows, count)),
    }
}

/// Block means less the samples that are far from the median of the seconds around (Hampel's filter).
fn despiked_means(series: &Series, windows: &[Range<f64>]) -> Vec<f64> {
    const AROUND: f64 = 2.5;
    let code = least_step(series.values()).max(0.0);
    let block = |window: &Range<f64>| {
        let reach = AROUND
            .min(3.0 * (window.end - window.start))
            .max(window.end - window.start);
        let near = series.during(&(window.start - reach..window.end + reach));
        let near: Vec<f64> = near
            .iter()
            .step_by(near.len().div_ceil(200))
            .copied()
            .collect();
        let centre = median(near.iter().copied());
        let limit = 5.0 * spread(&near).max(code);
        let kept: Vec<f64> = series
            .during(window)
            .iter()
            .copied()
            .filter(|value| (value - centre).abs() <= limit)
            .collect();
        if kept.is_empty() { centre } else { mean(&kept) }
    };
    windows.iter().map(block).collect()
}
