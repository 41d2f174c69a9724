//! The eight readings at the two ends, as means over even blocks of time.

use std::ops::Range;

use physics::{ATMOSPHERE, Phases, Pipe, Probed};

use super::denoise::{shrink, without_spikes};
use crate::Series;
use crate::leak::screen::usable_taps;
use crate::leak::{Line, Meter, Undecided};
use crate::noise::white_noise;
use crate::numeric::{mean, median};

const SENSORS: Undecided = Undecided::Lacks(
    "gas and liquid flow, pressure and void fraction at both ends of a two-phase line",
);
const NAMES: [&str; 8] = [
    "inlet's gas flow",
    "inlet's liquid flow",
    "inlet's pressure",
    "inlet's void fraction",
    "outlet's gas flow",
    "outlet's liquid flow",
    "outlet's pressure",
    "outlet's void fraction",
];
/// Every restart replays the baseline, so no more than its last so many blocks are taken.
const LONGEST_BASELINE: f64 = 600.0;

/// The inlet's and the outlet's.
pub(super) type Pair = [Probed; 2];

pub(super) struct Readings {
    /// The pipe between the two taps, and the first one's position.
    pub(super) pipe: Pipe,
    pub(super) origin: f64,
    pub(super) phases: Phases,
    /// When the first block starts, and how long each lasts.
    pub(super) start: f64,
    pub(super) block: f64,
    /// How many blocks the baseline has.
    pub(super) baseline: usize,
    pub(super) raw: Vec<Pair>,
    /// With the noise taken out. The model is driven by these: driven by noise, a fit would prefer
    /// whichever line passes least of it on.
    pub(super) smooth: Vec<Pair>,
}

impl Readings {
    pub(super) fn new(
        line: &Line,
        baseline: &Range<f64>,
        end: f64,
        notes: &mut Vec<String>,
    ) -> Result<Self, Undecided> {
        let (
            Some(gas_in),
            Some(liquid_in),
            Some(gas_out),
            Some(liquid_out),
            [void_in, .., void_out],
        ) = (
            &line.gas_flow,
            &line.inflow,
            &line.gas_outflow,
            &line.outflow,
            &line.void_fractions[..],
        )
        else {
            return Err(SENSORS);
        };
        let [tap_in, .., tap_out] = usable_taps(line, baseline, end, notes)[..] else {
            return Err(SENSORS);
        };
        let (Meter::Mass(gas_in), Meter::Mass(gas_out)) = (gas_in, gas_out) else {
            return Err(Undecided::Lacks("gas meters that read mass flow"));
        };
        let taps = [tap_in.position, tap_out.position];
        let length = tap_out.position - tap_in.position;
        check_places(line, taps, [void_in.0, void_out.0])?;
        let series: [&Series; 8] = [
            gas_in,
            liquid_in.series(),
            &tap_in.pressure,
            &void_in.1,
            gas_out,
            liquid_out.series(),
            &tap_out.pressure,
            &void_out.1,
        ];
        check_baseline(&series, baseline)?;
        let level = |series: &Series| median(series.during(baseline).iter().copied());
        let temperature = line
            .temperature
            .as_ref()
            .map(level)
            .filter(|kelvin| kelvin.is_finite());
        let temperature = temperature.unwrap_or(line.nominal_temperature);
        let liquid = line.liquid.at(temperature);
        let pressure = ATMOSPHERE + level(series[6]);
        let phases = Phases::new(
            &line.gas,
            liquid,
            line.speed_of_waves(),
            pressure,
            temperature,
        );

        // Whole samples to a block, and a block no shorter than the model can resolve.
        let period = series
            .iter()
            .map(|series| series.period())
            .fold(0.0, f64::max);
        let transit = length / phases.sound_speed(pressure, level(series[7]).clamp(0.01, 0.99));
        let block = period
            * ((transit / 40.0).max((end - baseline.end) / 1e5) / period)
                .ceil()
                .max(1.0);
        let count = ((baseline.end - baseline.start) / block)
            .floor()
            .min(LONGEST_BASELINE);
        let start = baseline.end - count * block - 0.5 * period;
        let end = series
            .iter()
            .filter_map(|series| series.times().last())
            .fold(f64::MIN, |a, b| a.max(*b))
            .min(end);
        let windows: Vec<Range<f64>> = (0..((end + 0.5 * period - start) / block) as usize)
            .map(|k| start + k as f64 * block..start + (k + 1) as f64 * block)
            .collect();
        if windows.len() < count as usize + 10 {
            return Err(Undecided::ShortTest);
        }
        let by_mass = [liquid_in, liquid_out].map(|meter| match meter {
            Meter::Mass(_) => 1.0,
            _ => liquid.density,
        });
        let [raw, smooth] = columns(&series, &windows, count as usize, by_mass)?;
        let pipe = Pipe::new(length, line.pipe.diameter, line.pipe.roughness);
        let raw = pairs(&raw);
        let smooth = pairs(&smooth);
        Ok(Self {
            pipe,
            origin: taps[0],
            phases,
            start,
            block,
            baseline: count as usize,
            raw,
            smooth,
        })
    }

    /// The time of a place among the blocks.
    pub(super) fn time(&self, blocks: f64) -> f64 {
        self.start + blocks * self.block
    }

    /// Each end's means over the baseline.
    pub(super) fn levels(&self) -> Pair {
        [0, 1].map(|end| {
            let of = |part: fn(&Probed) -> f64| {
                mean(
                    &self.raw[..self.baseline]
                        .iter()
                        .map(|pair| part(&pair[end]))
                        .collect::<Vec<_>>(),
                )
            };
            let flows = [
                of(|reading| reading.flows[0]),
                of(|reading| reading.flows[1]),
            ];
            Probed {
                flows,
                pressure: of(|reading| reading.pressure),
                void: of(|reading| reading.void),
            }
        })
    }

    /// The flow of both phases in m3/s.
    pub(super) fn volumes(&self, flows: [f64; 2], pressure: f64) -> [f64; 2] {
        let densities = self.phases.densities(pressure);
        [flows[0] / densities[0], flows[1] / densities[1]]
    }
}

fn check_baseline(series: &[&Series; 8], baseline: &Range<f64>) -> Result<(), Undecided> {
    if let Some(index) = series
        .iter()
        .position(|series| series.during(baseline).len() < 10)
    {
        return Err(if index == 0 {
            Undecided::ShortBaseline
        } else {
            Undecided::Missing(NAMES[index])
        });
    }
    Ok(())
}

/// Each block's mean, as it is and smoothed. `by_mass` turns each liquid meter's reading into a mass flow.
fn columns(
    series: &[&Series; 8],
    windows: &[Range<f64>],
    in_baseline: usize,
    by_mass: [f64; 2],
) -> Result<[Vec<Vec<f64>>; 2], Undecided> {
    let mut raw = Vec::new();
    let mut smooth = Vec::new();
    for (index, series) in series.iter().enumerate() {
        let mut values = series
            .means_near(windows)
            .ok_or(Undecided::Missing(NAMES[index]))?;
        match index {
            1 | 5 => values
                .iter_mut()
                .for_each(|flow| *flow *= by_mass[index / 4]),
            2 | 6 => values.iter_mut().for_each(|gauge| *gauge += ATMOSPHERE),
            _ => {}
        }
        let noise = white_noise(&values[..in_baseline.max(10)]).sqrt();
        let values = without_spikes(&values, noise);
        smooth.push(shrink(&values, noise, 1));
        raw.push(values);
    }
    Ok([raw, smooth])
}

/// What the inlet and the outlet read in each block, from the eight columns in the order of [`NAMES`].
fn pairs(columns: &[Vec<f64>]) -> Vec<[Probed; 2]> {
    let reading = |k: usize, first: usize| {
        let [gas, liquid, pressure, void] = [0, 1, 2, 3].map(|offset| columns[first + offset][k]);
        Probed {
            flows: [gas, liquid],
            pressure,
            void,
        }
    };
    (0..columns[0].len())
        .map(|k| [reading(k, 0), reading(k, 4)])
        .collect()
}

/// The model has a plain pipe, with every instrument at one of its ends.
fn check_places(line: &Line, taps: [f64; 2], void_meters: [f64; 2]) -> Result<(), Undecided> {
    let length = taps[1] - taps[0];
    if !line.pipe.is_uniform_between(taps[0], taps[1]) {
        return Err(Undecided::Lacks(
            "a level pipe of one bore with no fittings",
        ));
    }
    let is_beside =
        |places: &[f64; 2]| (0..2).all(|end| (places[end] - taps[end]).abs() <= 0.05 * length);
    if ![line.meters, line.gas_meters, void_meters]
        .iter()
        .all(is_beside)
    {
        return Err(Undecided::Lacks(
            "the meters and the tap of each end within 5 % of the length of each other",
        ));
    }
    Ok(())
}
