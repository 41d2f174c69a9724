//! The rows of readings that tell of the gradient lines, and the fit of two lines to their changes.

use std::ops::Range;

use nalgebra::{DMatrix, DVector, Vector3};
use physics::Pipe;

use crate::leak::fit::priors::TAP_ZERO;
use crate::leak::gradient::fit_profile;
use crate::leak::{Levels, Undecided};
use crate::noise::white_noise;
use crate::numeric::{extent, mean};

pub(super) const POSITIONS: usize = 1000;

/// What a row of readings tells of the gradient lines.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Observation {
    /// The pressure at a position.
    Tap(f64),
    /// The drop from one position to another.
    Drop(f64, f64),
    /// The gradient before or beyond the leak, from a flow meter.
    Upstream,
    Downstream,
}

pub(super) struct Survey {
    /// The pressure that is regained past a leak, as a length of the gradient that it takes away.
    recovery: f64,
    pub(super) pipe: Pipe,
    /// The baseline's, in Pa/m.
    pub(super) gradient: f64,
    pub(super) rows: Vec<(Observation, Vec<f64>)>,
    /// The part of a meter's row that the thermometer gave.
    thermal: Vec<f64>,
    /// Each row's variance from block to block.
    pub(super) noise: DVector<f64>,
}

/// The change in the outlet's pressure, in the upstream gradient, and in the gradient at the leak.
pub(super) struct Lines {
    pub(super) changes: Vector3<f64>,
    /// The weights on the rows that give the last of these, and its standard deviation.
    pub(super) kink: DVector<f64>,
    pub(super) sigma: f64,
    pub(super) misfit: f64,
}

pub(super) fn least(fits: &[(f64, Lines)]) -> Option<usize> {
    (0..fits.len()).min_by(|a, b| fits[*a].1.misfit.total_cmp(&fits[*b].1.misfit))
}

impl Observation {
    fn is_meter(self) -> bool {
        matches!(self, Self::Upstream | Self::Downstream)
    }
}

impl Survey {
    pub(super) fn new(levels: &Levels, recovery: f64) -> Result<Self, Undecided> {
        const NEEDS: Undecided = Undecided::Lacks(
            "two readings for each gradient line: four pressures, or two and a flow meter at each end, or three and one meter",
        );
        let profile = levels.profile();
        let meters = [
            (Observation::Upstream, &levels.inflow),
            (Observation::Downstream, &levels.outflow),
        ];
        if profile.len()
            + levels.drops.len()
            + meters.iter().filter(|(_, flow)| flow.is_some()).count()
            < 4
        {
            return Err(NEEDS);
        }
        let pipe = &levels.line.pipe;
        let (pipe, gradient) = match (&profile[..], &levels.drops[..]) {
            ([first, .., last], _) => {
                levels.check_drop(first, last)?;
                let positions: Vec<f64> = levels.taps.iter().map(|tap| tap.position).collect();
                let usual = DVector::from_iterator(
                    positions.len(),
                    levels.pressures.iter().map(|row| levels.usual(row)),
                );
                let fit = fit_profile(pipe, &positions, &usual).ok_or(Undecided::NoGradient)?;
                (fit.pipe, fit.gradient)
            }
            (_, [(own, row), ..]) => {
                levels.check_drop(&(own.from, row.clone()), &(own.to, vec![0.0; row.len()]))?;
                (
                    pipe.clone(),
                    levels.usual(row)
                        / (pipe.equivalent_length_beyond(own.from)
                            - pipe.equivalent_length_beyond(own.to)),
                )
            }
            _ => return Err(NEEDS),
        };
        let in_pascals = |flows: &[f64]| {
            Ok(levels
                .gradient_ratios(flows)?
                .iter()
                .map(|ratio| ratio * gradient)
                .collect())
        };
        let steady = levels
            .inflow
            .as_ref()
            .or(levels.outflow.as_ref())
            .map_or(levels.line.pipe.area(), |flow| levels.usual(flow));
        let mut rows: Vec<(Observation, Vec<f64>)> = profile
            .into_iter()
            .map(|(at, row)| (Observation::Tap(at), row))
            .collect();
        rows.extend(levels.drops.iter().map(|(differential, row)| {
            (
                Observation::Drop(differential.from, differential.to),
                row.clone(),
            )
        }));
        for (observation, flow) in meters {
            rows.extend(
                flow.as_deref()
                    .map(in_pascals)
                    .transpose()?
                    .map(|row| (observation, row)),
            );
        }
        // The floor stands for rounding, and for an outlet that is never quite held.
        let floor = |observation| match observation {
            Observation::Tap(_) => 1e-5 * gradient * pipe.length,
            Observation::Drop(from, to) => 1e-5 * gradient * (to - from),
            _ => 1e-5 * gradient,
        };
        let noise = DVector::from_iterator(
            rows.len(),
            rows.iter()
                .map(|(observation, row)| white_noise(row).max(floor(*observation).powi(2))),
        );
        Ok(Self {
            thermal: in_pascals(&vec![steady; levels.times.len()])?,
            gradient,
            pipe,
            recovery,
            rows,
            noise,
        })
    }

    /// Each row's change between two stretches, and the inverse of their covariance.
    pub(super) fn compare(
        &self,
        before: &Range<usize>,
        after: &Range<usize>,
        inflation: f64,
    ) -> (DVector<f64>, DMatrix<f64>) {
        let step = |row: &[f64]| mean(&row[after.clone()]) - mean(&row[before.clone()]);
        let column = |of: &dyn Fn(Observation, &[f64]) -> f64| {
            DVector::from_iterator(
                self.rows.len(),
                self.rows
                    .iter()
                    .map(|(observation, row)| of(*observation, row)),
            )
        };
        let of_meters = |of: &dyn Fn(&[f64]) -> f64| {
            column(&|observation, row| if observation.is_meter() { of(row) } else { 0.0 })
        };
        let averaging = inflation * (1.0 / before.len() as f64 + 1.0 / after.len() as f64);
        // The friction law is trusted to 1 % for a change of flow, and 5 % for one of temperature.
        let thermal = step(&self.thermal);
        let mut errors = vec![
            of_meters(&|row| 0.01 * (step(row) - thermal)),
            of_meters(&|_| 0.05 * thermal),
        ];
        // A bend's length is as uncertain as the offsets of the taps that it was fitted to.
        let (_, steepest) = extent(
            self.rows
                .iter()
                .filter(|row| matches!(row.0, Observation::Tap(_)))
                .map(|(_, row)| step(row).abs()),
        );
        for bend in &self.pipe.bends {
            errors.push(column(&|observation, _| {
                if let Observation::Tap(at) = observation {
                    2.0 * TAP_ZERO * steepest * bend.share_beyond(at)
                } else {
                    0.0
                }
            }));
        }
        let covariance = errors.iter().fold(
            DMatrix::from_diagonal(&(&self.noise * averaging)),
            |sum, error| sum + error * error.transpose(),
        );
        let weight = covariance
            .try_inverse()
            .unwrap_or_else(|| DMatrix::zeros(self.rows.len(), self.rows.len()));
        (column(&|_, row| step(row)), weight)
    }

    /// Two lines that meet at a position, or with none, one line.
    pub(super) fn fit(
        &self,
        leak: Option<f64>,
        change: &DVector<f64>,
        weight: &DMatrix<f64>,
    ) -> Option<Lines> {
        let beyond = |at: f64| self.pipe.equivalent_length_beyond(at);
        let of_tap = |at: f64, column: usize| match (column, leak) {
            (0, _) => 1.0,
            (1, _) => beyond(at),
            (_, Some(leak)) if at < leak => -beyond(leak) - self.recovery,
            (_, Some(_)) => -beyond(at),
            (_, None) => 0.0,
        };
        let design = DMatrix::from_fn(self.rows.len(), 3, |row, column| {
            match (self.rows[row].0, column, leak) {
                (Observation::Tap(at), ..) => of_tap(at, column),
                (Observation::Drop(from, to), ..) => of_tap(from, column) - of_tap(to, column),
                (_, 1, _) => 1.0,
                (Observation::Downstream, 2, Some(_)) => -1.0,
                _ => 0.0,
            }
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
    pub(super) fn scan(
        &self,
        [first, last]: [f64; 2],
        change: &DVector<f64>,
        weight: &DMatrix<f64>,
    ) -> Vec<(f64, Lines)> {
        let mut fits = Vec::new();
        let mut around = [first, last];
        for count in [POSITIONS, 50, 50] {
            let spacing = (around[1] - around[0]) / count as f64;
            let positions = (0..count).map(|k| around[0] + spacing * (k as f64 + 0.5));
            fits.extend(
                positions
                    .filter_map(|at| Some((at, self.fit(Some(at), change, weight)?)))
                    .filter(|(_, lines)| lines.changes[2] > 0.0),
            );
            let Some(best) = least(&fits) else { break };
            around = [
                (fits[best].0 - spacing).max(first),
                (fits[best].0 + spacing).min(last),
            ];
        }
        fits
    }

    /// The misfit of one line if a row is not believed.
    pub(super) fn without(&self, row: usize, change: &DVector<f64>, weight: &DMatrix<f64>) -> f64 {
        let rest = weight - weight.column(row) * weight.row(row) / weight[(row, row)];
        self.fit(None, change, &rest)
            .map_or(f64::INFINITY, |lines| lines.misfit)
    }

    /// A weighted sum of the rows, block by block.
    pub(super) fn along(&self, weights: &DVector<f64>) -> Vec<f64> {
        (0..self.thermal.len())
            .map(|k| {
                self.rows
                    .iter()
                    .zip(weights)
                    .map(|((_, row), weight)| weight * row[k])
                    .sum()
            })
            .collect()
    }
}
