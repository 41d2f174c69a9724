//! A pump that pulses near the polling rate shows as a slow wave, with another phase at each tap (aliasing).
//!
//! One frequency is fitted to all the channels, beside a drift and up to two steps, and the wave is subtracted.

use std::f64::consts::TAU;
use std::ops::Range;

use nalgebra::DMatrix;

use crate::Series;
use crate::leak::Line;
use crate::noise::white_noise;
use crate::numeric::{StraightLine, extent, variance};

const BLOCKS: f64 = 300.0;
/// The blocks to each side of a step that are left out of the fit, for a valve's travel.
const TRAVEL: usize = 4;
/// The columns of the wave: a sine and a cosine of the frequency, and of twice that.
const WAVE: usize = 4;

#[derive(Clone, Copy)]
pub(in crate::leak) struct Pulsation {
    pub(in crate::leak) period: f64,
    /// Whether it was steady enough to be taken out.
    pub(in crate::leak) is_removed: bool,
}

/// Block means, with a column for each channel in units of its own noise.
struct Table {
    times: Vec<f64>,
    values: DMatrix<f64>,
    noise: Vec<f64>,
}

fn wave(frequency: f64, t: f64) -> [f64; WAVE] {
    let (sine, cosine) = (TAU * frequency * t).sin_cos();
    [
        sine,
        cosine,
        2.0 * sine * cosine,
        cosine * cosine - sine * sine,
    ]
}

impl Table {
    /// The coefficients, of which the wave's come first, and the mean square that is left.
    fn fit(&self, frequency: f64, steps: &[usize], terms: usize) -> Option<(DMatrix<f64>, f64)> {
        let rows: Vec<usize> = (0..self.times.len())
            .filter(|k| steps.iter().all(|step| k.abs_diff(*step) > TRAVEL))
            .collect();
        let mut design = DMatrix::zeros(rows.len(), terms + 2 + steps.len());
        for (row, &k) in rows.iter().enumerate() {
            let drift = [1.0, k as f64 / self.times.len() as f64];
            let all = wave(frequency, self.times[k])
                .into_iter()
                .take(terms)
                .chain(drift);
            for (column, value) in all
                .chain(steps.iter().map(|step| f64::from(k > *step)))
                .enumerate()
            {
                design[(row, column)] = value;
            }
        }
        let values = self.values.select_rows(&rows);
        let coefficients = design
            .tr_mul(&design)
            .cholesky()?
            .solve(&design.tr_mul(&values));
        let left = (&values - design * &coefficients).norm_squared() / values.len() as f64;
        Some((coefficients, left))
    }

    fn left(&self, frequency: f64, steps: &[usize]) -> f64 {
        self.fit(frequency, steps, 2)
            .map_or(f64::INFINITY, |(_, left)| left)
    }

    /// The best of some frequencies, made finer until it no longer matters.
    fn best_frequency(&self, lowest: f64, count: usize, mut spacing: f64, steps: &[usize]) -> f64 {
        let mut best = least(
            (0..count).map(|k| lowest + k as f64 * spacing),
            |frequency| self.left(frequency, steps),
        );
        for _ in 0..10 {
            spacing /= 2.0;
            best = least(
                [best - spacing, best, best + spacing].into_iter(),
                |frequency| self.left(frequency, steps),
            );
        }
        best
    }

    /// The mean square of the first rows about their drift, once a wave is taken from them.
    fn scatter(&self, rows: usize, of_wave: impl Fn(usize, f64) -> f64) -> f64 {
        let of_column = |column: usize| {
            let values: Vec<f64> = (0..rows)
                .map(|k| self.values[(k, column)] - of_wave(column, self.times[k]))
                .collect();
            StraightLine::of(&self.times[..rows], &values).misfit / rows as f64
        };
        (0..self.noise.len()).map(of_column).sum::<f64>() / self.noise.len() as f64
    }

    /// The scatter of the taps, less what they do in proportion to their pressures, or all alike.
    fn scatter_of_shape(&self, rows: usize, taps: usize) -> f64 {
        let values = self.values.view((0, 0), (rows, taps));
        let alike = |tap: usize, which: usize| {
            if which == 0 {
                values.column(tap).mean()
            } else {
                self.noise[tap].recip()
            }
        };
        let Some(count) = taps.checked_sub(2).filter(|count| *count > 0) else {
            return 0.0;
        };
        let common = DMatrix::from_fn(taps, 2, alike).qr().q();
        let shapes = values - values * &common * common.transpose();
        let misfit = |tap: usize| {
            StraightLine::of(&self.times[..rows], shapes.column(tap).as_slice()).misfit
        };
        (0..taps).map(misfit).sum::<f64>() / (rows * count) as f64
    }
}

fn least<T: Copy + Default>(candidates: impl Iterator<Item = T>, cost: impl Fn(T) -> f64) -> T {
    candidates
        .map(|candidate| (candidate, cost(candidate)))
        .min_by(|a, b| a.1.total_cmp(&b.1))
        .unwrap_or_default()
        .0
}

pub(in crate::leak) fn take_out(
    line: &mut Line,
    baseline: &Range<f64>,
    end: f64,
) -> Option<Pulsation> {
    let taps = line.taps.len();
    let pressures = line.taps.iter_mut().map(|tap| &mut tap.pressure).chain(
        line.differentials
            .iter_mut()
            .map(|differential| &mut differential.drop),
    );
    let meters = line
        .inflow
        .iter_mut()
        .chain(&mut line.outflow)
        .map(|meter| meter.series_mut());
    let mut channels: Vec<&mut Series> = pressures.chain(meters).collect();
    let (_, period) = extent(
        channels
            .iter()
            .take(taps.max(1))
            .map(|series| series.period()),
    );
    let block = ((end - baseline.start) / BLOCKS).max(period);
    let means: Vec<Series> = channels
        .iter()
        .map(|series| series.in_blocks(&(baseline.start..end), block))
        .collect();
    let times = means.first()?.times().to_vec();
    let in_baseline =
        Some(times.partition_point(|t| *t < baseline.end)).filter(|count| *count >= 20)?;
    let noise = noise_in_blocks(&channels, baseline, block);
    let values = DMatrix::from_fn(times.len(), means.len(), |k, column| {
        Some(means[column].at(times[k]) / noise[column])
            .filter(|value| value.is_finite())
            .unwrap_or(0.0)
    });
    let table = Table {
        times,
        values,
        noise,
    };
    let before = Some(table.scatter(in_baseline, |_, _| 0.0)).filter(|scatter| *scatter > 5.0)?;

    let span = end - baseline.start;
    let (frequency, steps) = wave_and_steps(&table, in_baseline, span);
    let (coefficients, left) = table.fit(frequency, &steps, WAVE)?;
    let of_wave = |column: usize, t: f64| {
        wave(frequency, t)
            .iter()
            .zip(coefficients.column(column))
            .map(|(a, b)| a * b)
            .sum::<f64>()
    };
    let after = table.scatter(in_baseline, of_wave);
    let cycles = frequency * (baseline.end - baseline.start);
    let strength = |column: usize| coefficients[(0, column)].hypot(coefficients[(1, column)]);
    // Less than two cycles could be any slow change of the gradient, unless the taps are out of step with each other.
    let is_out_of_step = table.scatter_of_shape(in_baseline, taps) > 4.0 + 0.02 * before;
    if cycles < 2.0 && !is_out_of_step {
        return None;
    }
    let size = (0..table.noise.len())
        .map(|column| strength(column).powi(2) / 2.0)
        .sum::<f64>()
        / table.noise.len() as f64;
    let is_removed =
        frequency * span > 0.5 && after < 2.0 + 0.005 * before && left < 2.5 + 0.01 * size;
    if !is_removed {
        // A pump whose speed wanders gives no steady wave, but the taps still swing out of step.
        return (is_out_of_step && before > 10.0).then_some(Pulsation {
            period: frequency.recip(),
            is_removed,
        });
    }
    // A block's mean holds only so much of a wave.
    let kept = |harmonic: f64| {
        (0.5 * TAU * harmonic * frequency * block).sin()
            / (0.5 * TAU * harmonic * frequency * block)
    };
    for (column, series) in channels
        .iter_mut()
        .enumerate()
        .filter(|(column, _)| strength(*column) > 0.5)
    {
        let size = table.noise[column];
        let lag = 0.5 * series.period();
        let terms = |t: f64| {
            wave(frequency, t + lag)
                .into_iter()
                .zip([kept(1.0), kept(1.0), kept(2.0), kept(2.0)])
                .zip(coefficients.column(column).data.into_slice())
        };
        **series = series.mapped(|t, value| {
            value
                - size
                    * terms(t)
                        .map(|((term, kept), by)| term * by / kept.max(0.3))
                        .sum::<f64>()
        });
    }
    Some(Pulsation {
        period: frequency.recip(),
        is_removed,
    })
}

fn noise_in_blocks(channels: &[&mut Series], baseline: &Range<f64>, block: f64) -> Vec<f64> {
    // From the samples themselves, in which a slow wave hardly shows. Damping makes noise slow too.
    let noise_of = |series: &Series| match series.during(baseline) {
        values if is_damped(values) => variance(values).sqrt(),
        values => (white_noise(values) * series.period() / block).sqrt(),
    };
    channels
        .iter()
        .map(|series| {
            Some(noise_of(series))
                .filter(|noise| noise.is_normal())
                .unwrap_or(f64::INFINITY)
        })
        .collect()
}

/// Whether the noise has been through a filter. The changes from one sample to the next are then unrelated, where those of
/// white noise correlate by -1/2, and their own changes by -2/3.
fn is_damped(values: &[f64]) -> bool {
    let changes = |values: &[f64]| Vec::from_iter(values.windows(2).map(|pair| pair[1] - pair[0]));
    let correlation = |values: &[f64]| {
        values.windows(2).map(|pair| pair[0] * pair[1]).sum::<f64>()
            / values.iter().map(|value| value * value).sum::<f64>()
    };
    let first = changes(values);
    correlation(&first).abs() < 0.3 && correlation(&changes(&first)) > -0.6
}

/// The frequency of the wave, and the rows at which two steps best explain what it leaves.
fn wave_and_steps(table: &Table, in_baseline: usize, span: f64) -> (f64, Vec<usize>) {
    let count = table.times.len();
    let best_step = |frequency: f64, others: &[usize]| {
        least((in_baseline..count - 2 * TRAVEL).step_by(2), |step| {
            table.left(frequency, &[others, &[step]].concat())
        })
    };
    // A large step passes for a slow wave, so the first guess at it comes from the sharpest change.
    let jump = |k: usize| -(table.values.row(k + 1) - table.values.row(k - 1)).norm();
    let mut steps = vec![least(in_baseline..count - 1, jump)];
    let mut frequency = table.best_frequency(0.5 / span, count, 0.3 / span, &steps);
    for kept in [0, 1] {
        steps.truncate(kept);
        steps.push(best_step(frequency, &steps));
        frequency = table.best_frequency(
            (frequency - 0.3 / span).max(0.3 / span),
            7,
            0.1 / span,
            &steps,
        );
    }
    (frequency, steps)
}
