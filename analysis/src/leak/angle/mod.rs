//! The angle method: the leak is where the upstream and downstream gradient lines meet (Noguera
//! Polania 2021, 5.3).
//!
//! The thesis solves a triangle whose sides mix pascals with metres. Its apex is the lines'
//! intersection in any units, so the lines are fitted and intersected. Only changes from the
//! baseline are used, so that the transducers' offsets cancel.

use std::ops::Range;

use nalgebra::{DMatrix, DVector, Vector3};
use physics::Pipe;

use super::evidence::USELESS;
use super::gradient::{OFFSET, fit_profile};
use super::{Case, Evidence, Finding, Levels, Undecided};
use crate::noise::{variance_of_mean, white_noise};
use crate::numeric::{extent, mean, running_sums};

/// The χ² that a bend in the gradient must reach. It allows for the search over time and position.
const DETECTION: f64 = 28.0;
/// χ² with one degree of freedom at 95 %.
const INTERVAL: f64 = 3.84;
const NEGLIGIBLE: f64 = 5e-4;
const POSITIONS: usize = 1000;

/// What a row of readings tells of the gradient lines.
#[derive(Clone, Copy, PartialEq)]
enum Observation {
    /// The pressure at a position.
    Tap(f64),
    /// The gradient before or beyond the leak, from a flow meter.
    Upstream,
    Downstream,
}

struct Survey {
    pipe: Pipe,
    /// The baseline's, in Pa/m.
    gradient: f64,
    rows: Vec<(Observation, Vec<f64>)>,
    /// The part of a meter's row that the thermometer gave.
    thermal: Vec<f64>,
    /// Each row's variance from block to block.
    noise: DVector<f64>,
}

/// The change in the outlet's pressure, in the upstream gradient, and in the gradient at the leak.
struct Lines {
    changes: Vector3<f64>,
    /// The weights on the rows that give the last of these, and its standard deviation.
    kink: DVector<f64>,
    sigma: f64,
    misfit: f64,
}

pub(super) fn examine(case: &Case, evidence: &mut Evidence) -> Result<Vec<Finding>, Undecided> {
    let levels = case.levels(evidence)?;
    let survey = Survey::new(levels)?;
    // Two lines would take several leaks for one between them.
    if let Ok((_, balance)) = case.balance(&mut Evidence::new(""))
        && let [_, second, ..] = &balance.leaks[..]
    {
        return Err(Undecided::Unexplained(levels.start_of(second.change.onset)));
    }
    let count = levels.times.len();
    let (first, last) =
        extent(survey.rows.iter().filter_map(|row| if let Observation::Tap(at) = row.0 { Some(at) } else { None }));
    let scan = |change: &DVector<f64>, weight: &DMatrix<f64>| survey.scan([first, last], change, weight);

    // The record's end says roughly where to look, and the kink there then says when it came.
    let (change, weight) =
        survey.compare(&(0..levels.baseline), &(count - (count - levels.baseline).div_ceil(4)..count), 1.0);
    let midway = survey.fit(Some(0.5 * (first + last)), &change, &weight).ok_or(Undecided::NoGradient)?;
    let rough = scan(&change, &weight);
    let kink = &least(&rough).map_or(&midway, |best| &rough[best].1).kink;
    let kinks = survey.along(kink);
    let (before, onset, after) = split(&kinks, levels.baseline);
    let wander = |blocks: &Range<usize>| variance_of_mean(&kinks[blocks.clone()]) * blocks.len() as f64;
    let inflation = (wander(&before).max(wander(&after)) / kink.component_mul(kink).dot(&survey.noise)).clamp(1.0, 1e6);
    let (change, weight) = survey.compare(&before, &after, inflation);

    let fluid = levels.line.liquid.at(levels.usual(&levels.temperature));
    let flow = levels.inflow.as_ref().map(|inflow| levels.usual(inflow));
    let velocity =
        flow.map_or_else(|| survey.pipe.velocity_for(fluid, survey.gradient), |flow| flow / survey.pipe.area());
    let exponent = survey.pipe.flow_exponent(fluid, velocity);
    let sigma = survey.fit(Some(0.5 * (first + last)), &change, &weight).map_or(f64::INFINITY, |lines| lines.sigma);
    let detectable = ((DETECTION.sqrt() + 1.645) * sigma / survey.gradient / exponent).clamp(NEGLIGIBLE, 1.0);
    evidence.detectable_fraction = Some(detectable);

    let (fits, straight) =
        (scan(&change, &weight), survey.fit(None, &change, &weight).ok_or(Undecided::NoGradient)?.misfit);
    let best = least(&fits).map(|best| &fits[best]);
    let misfit = best.map_or(straight, |(_, lines)| lines.misfit);
    if let Some(tap) =
        (0..levels.taps.len()).find(|tap| survey.without(*tap, &change, &weight) + INTERVAL < misfit.min(DETECTION))
        && straight > DETECTION
    {
        evidence.note(format!("{} alone shifted: check its zero", levels.taps[tap].name));
        return Ok(Vec::new());
    }
    let fraction = |lines: &Lines, kink: f64| {
        let flow = |change: f64| (1.0 + change / survey.gradient).max(0.0).powf(exponent.recip());
        flow(lines.changes[1]) - flow(lines.changes[1] - kink)
    };
    let seen =
        best.filter(|(_, lines)| straight - misfit > DETECTION && fraction(lines, lines.changes[2]) > NEGLIGIBLE);
    let Some((position, lines)) = seen else {
        return if detectable > USELESS { Err(Undecided::Unsteady(100.0 * detectable)) } else { Ok(Vec::new()) };
    };
    if misfit > DETECTION + 0.02 * straight {
        return Err(Undecided::Unexplained(levels.start_of(onset)));
    }
    // Drawn with the leak-free gradient at 45°, the angles do not depend on the units.
    let angle = |change: f64| (1.0 + change / survey.gradient).atan().to_degrees();
    evidence.details.angles_deg = Some([angle(lines.changes[1]), angle(lines.changes[1] - lines.changes[2])]);

    let widen = (misfit / survey.rows.len() as f64).max(1.0);
    let inside = || fits.iter().filter(|(_, lines)| lines.misfit - misfit <= INTERVAL * widen);
    let ((low, high), spacing) = (extent(inside().map(|(at, _)| *at)), (last - first) / POSITIONS as f64);
    let sizes = extent(inside().flat_map(|(_, lines)| {
        let reach = lines.sigma * (INTERVAL * widen - lines.misfit + misfit).sqrt();
        [-reach, reach].map(|by| fraction(lines, (lines.changes[2] + by).max(0.0)))
    }));
    let mut finding = Finding { start_s: levels.start_of(onset), ..Finding::default() };
    finding.size(fraction(lines, lines.changes[2]), 0.0, flow.map(|flow| flow * fluid.density));
    finding.flow_fraction_interval = Some(sizes.into());
    (finding.position_m, finding.interval_m) =
        (Some(*position), Some([(low - spacing / 2.0).max(first), (high + spacing / 2.0).min(last)]));
    Ok(vec![finding])
}

fn least(fits: &[(f64, Lines)]) -> Option<usize> {
    (0..fits.len()).min_by(|a, b| fits[*a].1.misfit.total_cmp(&fits[*b].1.misfit))
}

/// The stretches before and after the clearest rise, less the valve's travel, and the rise's first block.
fn split(values: &[f64], baseline: usize) -> (Range<usize>, usize, Range<usize>) {
    let sums: Vec<f64> = running_sums(values);
    let count = values.len();
    let clarity = |&(start, end): &(usize, usize)| {
        let (before, after) = (start as f64, (count - end) as f64);
        ((sums[count] - sums[end]) / after - sums[start] / before) / (before.recip() + after.recip()).sqrt()
    };
    let travels = (baseline..count).flat_map(|start| [0, 2, 4, 8, 16, 32].map(|travel| (start, start + travel)));
    let (start, end) = travels
        .filter(|(_, end)| end + 6 <= count)
        .max_by(|a, b| clarity(a).total_cmp(&clarity(b)))
        .unwrap_or((baseline, baseline));
    let margin = 2 + (end - start) / 2;
    (
        0..start.saturating_sub(margin).max(baseline),
        start.saturating_sub((end - start) / 2).max(baseline),
        (end + margin).min(count - 4)..count,
    )
}

impl Survey {
    fn new(levels: &Levels) -> Result<Self, Undecided> {
        const NEEDS: Undecided = Undecided::Lacks(
            "two readings for each gradient line: four pressures, or two and a flow meter at each end, or three and one meter",
        );
        let profile = levels.profile();
        let meters = [(Observation::Upstream, &levels.inflow), (Observation::Downstream, &levels.outflow)];
        let [first, .., last] = &profile[..] else { return Err(NEEDS) };
        if profile.len() + meters.iter().filter(|(_, flow)| flow.is_some()).count() < 4 {
            return Err(NEEDS);
        }
        levels.check_drop(first, last)?;
        let positions: Vec<f64> = levels.taps.iter().map(|tap| tap.position).collect();
        let usual = DVector::from_iterator(positions.len(), levels.pressures.iter().map(|row| levels.usual(row)));
        let fit = fit_profile(&levels.line.pipe, &positions, &usual).ok_or(Undecided::NoGradient)?;
        let in_pascals =
            |flows: &[f64]| Ok(levels.gradient_ratios(flows)?.iter().map(|ratio| ratio * fit.gradient).collect());
        let steady = levels
            .inflow
            .as_ref()
            .or(levels.outflow.as_ref())
            .map_or(levels.line.pipe.area(), |flow| levels.usual(flow));
        let mut rows: Vec<(Observation, Vec<f64>)> =
            profile.into_iter().map(|(at, row)| (Observation::Tap(at), row)).collect();
        for (witness, flow) in meters {
            rows.extend(flow.as_deref().map(in_pascals).transpose()?.map(|row| (witness, row)));
        }
        // The floor stands for rounding, and for an outlet that is never quite held.
        let floor =
            |witness| 1e-5 * fit.gradient * if let Observation::Tap(_) = witness { fit.pipe.length } else { 1.0 };
        let noise = DVector::from_iterator(
            rows.len(),
            rows.iter().map(|(witness, row)| white_noise(row).max(floor(*witness).powi(2))),
        );
        Ok(Self {
            thermal: in_pascals(&vec![steady; levels.times.len()])?,
            gradient: fit.gradient,
            pipe: fit.pipe,
            rows,
            noise,
        })
    }

    /// Each row's change between two stretches, and the inverse of their covariance.
    fn compare(&self, before: &Range<usize>, after: &Range<usize>, inflation: f64) -> (DVector<f64>, DMatrix<f64>) {
        let step = |row: &[f64]| mean(&row[after.clone()]) - mean(&row[before.clone()]);
        let column = |of: &dyn Fn(Observation, &[f64]) -> f64| {
            DVector::from_iterator(self.rows.len(), self.rows.iter().map(|(witness, row)| of(*witness, row)))
        };
        let of_meters = |of: &dyn Fn(&[f64]) -> f64| {
            column(&|witness, row| if let Observation::Tap(_) = witness { 0.0 } else { of(row) })
        };
        let averaging = inflation * (1.0 / before.len() as f64 + 1.0 / after.len() as f64);
        // The friction law is trusted to 1 % for a change of flow, and 5 % for one of temperature.
        let thermal = step(&self.thermal);
        let mut errors = vec![of_meters(&|row| 0.01 * (step(row) - thermal)), of_meters(&|_| 0.05 * thermal)];
        // A bend's length is as uncertain as the offsets of the taps that it was fitted to.
        let (_, steepest) =
            extent(self.rows.iter().filter(|row| matches!(row.0, Observation::Tap(_))).map(|(_, row)| step(row).abs()));
        for bend in &self.pipe.bends {
            errors.push(column(&|witness, _| {
                if let Observation::Tap(at) = witness { 2.0 * OFFSET * steepest * bend.share_beyond(at) } else { 0.0 }
            }));
        }
        let covariance = errors
            .iter()
            .fold(DMatrix::from_diagonal(&(&self.noise * averaging)), |sum, error| sum + error * error.transpose());
        let weight = covariance.try_inverse().unwrap_or_else(|| DMatrix::zeros(self.rows.len(), self.rows.len()));
        (column(&|_, row| step(row)), weight)
    }

    /// Two lines that meet at a position, or with none, one line.
    fn fit(&self, leak: Option<f64>, change: &DVector<f64>, weight: &DMatrix<f64>) -> Option<Lines> {
        let beyond = |at: f64| self.pipe.equivalent_length_beyond(at);
        let design = DMatrix::from_fn(self.rows.len(), 3, |row, column| match (self.rows[row].0, column, leak) {
            (Observation::Tap(_), 0, _) | (Observation::Upstream | Observation::Downstream, 1, _) => 1.0,
            (Observation::Tap(at), 1, _) => beyond(at),
            (Observation::Tap(at), 2, Some(leak)) => -beyond(at.max(leak)),
            (Observation::Downstream, 2, Some(_)) => -1.0,
            _ => 0.0,
        });
        let weighted = design.transpose() * weight;
        let mut normal = &weighted * &design;
        // No leak takes away more than the whole gradient.
        normal[(2, 2)] += self.gradient.powi(-2);
        let covariance = normal.try_inverse()?;
        let estimator = &covariance * weighted;
        let changes = &estimator * change;
        let left = change - design * &changes;
        Some(Lines {
            changes: Vector3::from_column_slice(changes.as_slice()),
            kink: estimator.row(2).transpose(),
            sigma: covariance[(2, 2)].sqrt(),
            misfit: left.dot(&(weight * &left)),
        })
    }

    /// The lines for a leak at each position. Clean data are searched again ever closer to the best.
    fn scan(&self, [first, last]: [f64; 2], change: &DVector<f64>, weight: &DMatrix<f64>) -> Vec<(f64, Lines)> {
        let (mut fits, mut around) = (Vec::new(), [first, last]);
        for count in [POSITIONS, 50, 50] {
            let spacing = (around[1] - around[0]) / count as f64;
            let positions = (0..count).map(|k| around[0] + spacing * (k as f64 + 0.5));
            fits.extend(
                positions
                    .filter_map(|at| Some((at, self.fit(Some(at), change, weight)?)))
                    .filter(|(_, lines)| lines.changes[2] > 0.0),
            );
            let Some(best) = least(&fits) else { break };
            around = [(fits[best].0 - spacing).max(first), (fits[best].0 + spacing).min(last)];
        }
        fits
    }

    /// The misfit of one line if a row is not believed.
    fn without(&self, row: usize, change: &DVector<f64>, weight: &DMatrix<f64>) -> f64 {
        let rest = weight - weight.column(row) * weight.row(row) / weight[(row, row)];
        self.fit(None, change, &rest).map_or(f64::INFINITY, |lines| lines.misfit)
    }

    /// A weighted sum of the rows, block by block.
    fn along(&self, weights: &DVector<f64>) -> Vec<f64> {
        (0..self.thermal.len())
            .map(|k| self.rows.iter().zip(weights).map(|((_, row), weight)| weight * row[k]).sum())
            .collect()
    }
}
