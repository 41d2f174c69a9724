//! The baseline pressure profile, and each block's departure from it as scale and shape.

use nalgebra::{DMatrix, DVector};
use physics::{Liquid, Pipe};
use serde::{Deserialize, Serialize};

use super::blocks::Blocks;
use super::{Tap, Undecided};
use crate::leak::fit::priors::TAP_ZERO;
use crate::leak::prepare::Prepared;
use crate::numeric::{mean, variance};

/// The pipe between two neighbouring taps.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Section {
    pub from: String,
    pub to: String,
    /// With any bend counted as the straight pipe that loses as much.
    pub equivalent_length_m: f64,
    pub baseline_pa_per_m: f64,
    /// Over the last quarter of the time after the baseline.
    pub final_pa_per_m: f64,
    /// Expanded. Only a caller that knows the calibrations can give them, and NaN is one that it could not.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub baseline_uncertainty_pa_per_m: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub final_uncertainty_pa_per_m: Option<f64>,
}

pub(super) struct Profile {
    /// The rig's pipe with every bend's equivalent length filled in.
    pub(super) pipe: Pipe,
    liquid: Liquid,
    pub(super) positions: Vec<f64>,
    /// Each tap's frictional pressure above the outlet in the baseline.
    heads: DVector<f64>,
    /// Orthonormal rows: the first along the profile (scale), the others across it (shape).
    basis: DMatrix<f64>,
    /// The profile's length along the first row.
    size: f64,
    /// How far the heads may be off along each shape, one sigma.
    head_errors: Vec<f64>,
    /// The n in gradient ∝ flowⁿ.
    pub(super) exponent: f64,
    pub(super) mass_flow: Option<f64>,
    /// The pressure that is regained past a leak which takes the whole gradient away.
    regained: f64,
}

/// What the step search works on, one value per block.
pub(super) struct Signals {
    pub(super) times: Vec<f64>,
    pub(super) block: f64,
    pub(super) baseline: usize,
    /// The gradient over the baseline's.
    pub(super) scale: Vec<f64>,
    /// In Pa.
    pub(super) shapes: Vec<Vec<f64>>,
    /// The change in ln(scale) that the measured flow, and temperature, would cause.
    pub(super) from_flow: Option<Vec<f64>>,
    pub(super) from_temperature: Option<Vec<f64>>,
    /// Whether the pressures have shown that the pipe follows the thermometer.
    pub(super) has_front: bool,
    pub(super) size: f64,
    pub(super) head_errors: Vec<f64>,
    /// The error in a tap's change that no averaging removes, in Pa.
    pub(super) unevenness: f64,
}

impl Profile {
    pub(super) fn new(
        prepared: &Prepared,
        taps: &[&Tap],
        blocks: &Blocks,
    ) -> Result<Self, Undecided> {
        let line = &prepared.line;
        let count = taps.len();
        let positions: Vec<f64> = taps.iter().map(|tap| tap.position).collect();
        let measured = baseline_means(blocks);
        let drop = measured[0] - measured[count - 1];
        let scatter = variance(&blocks.pressures[0][..blocks.baseline]).sqrt()
            / (blocks.baseline as f64).sqrt();
        if drop <= 10.0 * scatter {
            return Err(Undecided::NoGradient);
        }
        let fit = fit_profile(&line.pipe, &positions, &measured).ok_or(Undecided::NoGradient)?;
        // The fitted profile is free of the transducers' offsets, but only holds if the pipe is as
        // the rig file says. Otherwise the readings are the better guide.
        let offset = TAP_ZERO * prepared.highest;
        let as_drawn = fit.spare_taps > 0 && fit.misfit < 2.5 * offset;
        let heads = if as_drawn {
            fit.heads
        } else {
            measured.add_scalar(-fit.outlet)
        };

        // An outlet pressure that is not held moves every tap alike, so that direction is set aside.
        let free_outlet = usize::from(line.pipe.outlet_pressure.is_none());
        let mut spanning = DMatrix::from_element(count, count, 1.0);
        for (index, column) in std::iter::once(&heads).chain(&fit.bend_columns).enumerate() {
            spanning.set_column(free_outlet + index, column);
        }
        let mut basis = spanning.qr().q().transpose().remove_rows(0, free_outlet);
        // A fitted bend has taken up the offsets in its direction, and the fit is rid of the others.
        let head_error = offset.max(fit.misfit);
        let share = |shape: usize| {
            if as_drawn && shape >= fit.bend_columns.len() {
                0.5
            } else {
                1.0
            }
        };
        let head_errors = (0..basis.nrows() - 1)
            .map(|shape| share(shape) * head_error)
            .collect();
        let along = (&basis * &heads)[0];
        basis.row_mut(0).scale_mut(along.signum());

        let fluid = line.liquid.at(blocks.base_temperature);
        let mass_flow = blocks
            .inflow
            .as_ref()
            .map(|flow| mean(&flow[..blocks.baseline]));
        let velocity = match mass_flow {
            Some(flow) if flow <= 0.0 => return Err(Undecided::NoGradient),
            Some(flow) => flow / fluid.density / line.pipe.area(),
            // With no meter, the friction law gives the velocity that makes the measured gradient.
            None => line.pipe.velocity_for(fluid, fit.gradient),
        };
        Ok(Self {
            exponent: line.pipe.flow_exponent(fluid, velocity),
            pipe: fit.pipe,
            liquid: line.liquid,
            positions,
            heads,
            basis,
            size: along.abs(),
            head_errors,
            mass_flow,
            regained: prepared.recovery() * fit.gradient,
        })
    }

    pub(super) fn signals(&self, blocks: &Blocks, has_front: bool) -> Result<Signals, Undecided> {
        let base = baseline_means(blocks);
        let changes = DMatrix::from_fn(base.len(), blocks.times.len(), |tap, k| {
            blocks.pressures[tap][k] - base[tap]
        });
        let parts = &self.basis * changes;
        let scale: Vec<f64> = parts
            .row(0)
            .iter()
            .map(|change| 1.0 + change / self.size)
            .collect();
        let stopped = blocks.inflow.iter().flatten().any(|flow| *flow <= 0.0);
        if stopped || scale.iter().any(|scale| !(0.2..5.0).contains(scale)) {
            return Err(Undecided::FlowStops);
        }
        let gradient = |flow: f64, temperature: f64| {
            let fluid = self.liquid.at(temperature);
            self.pipe
                .gradient(fluid, flow / fluid.density / self.pipe.area())
                .ln()
        };
        let flow = self.mass_flow.unwrap_or(f64::NAN);
        let temperature = blocks.base_temperature;
        let effect = |values: &[f64], of: &dyn Fn(f64) -> f64| {
            let effects: Vec<f64> = values
                .iter()
                .map(|v| of(*v) - gradient(flow, temperature))
                .collect();
            effects
                .iter()
                .all(|effect| effect.is_finite())
                .then_some(effects)
        };
        Ok(Signals {
            times: blocks.times.clone(),
            block: blocks.duration,
            baseline: blocks.baseline,
            scale,
            shapes: parts
                .row_iter()
                .skip(1)
                .map(|row| row.iter().copied().collect())
                .collect(),
            from_flow: blocks
                .inflow
                .as_ref()
                .and_then(|q| effect(q, &|q| gradient(q, temperature))),
            from_temperature: blocks
                .temperature
                .as_ref()
                .and_then(|t| effect(t, &|t| gradient(flow, t))),
            has_front,
            size: self.size,
            head_errors: self.head_errors.clone(),
            // A converter's codes are uneven by a share of their size, and no sensor is quite linear.
            unevenness: (0.08 * blocks.code).max(5e-6 * self.size),
        })
    }

    /// How scale and shapes move, in Pa, if the whole gradient beyond a position is lost: each tap
    /// upstream falls by the head at the leak, and each tap downstream by its own.
    pub(super) fn signature(&self, position: f64) -> DVector<f64> {
        let beyond = |x: f64| self.pipe.equivalent_length_beyond(x);
        let next = self.positions.partition_point(|x| *x < position).max(1);
        let from = beyond(self.positions[next - 1]);
        let head = self.heads[next - 1];
        let (to, next_head) = self
            .positions
            .get(next)
            .map_or((0.0, 0.0), |x| (beyond(*x), self.heads[next]));
        let at_leak = if from > to {
            head + (next_head - head) * (from - beyond(position)) / (from - to)
        } else {
            head
        };
        let fall = |tap: usize, _| {
            self.heads[tap].min(at_leak)
                + if self.positions[tap] < position {
                    self.regained
                } else {
                    0.0
                }
        };
        -(&self.basis * DVector::from_fn(self.heads.len(), fall))
    }

    /// How scale and shapes move when one tap alone rises by 1 Pa.
    pub(super) fn shift_of(&self, tap: usize) -> DVector<f64> {
        self.basis.column(tap).into_owned()
    }

    /// The distance over which the pressure falls by the heads' error.
    pub(super) fn blur(&self) -> f64 {
        let last = self.positions.len() - 1;
        self.head_errors[0] * (self.positions[last] - self.positions[0])
            / (self.heads[0] - self.heads[last])
    }

    pub(super) fn size(&self) -> f64 {
        self.size
    }

    pub(super) fn sections(&self, taps: &[&Tap], blocks: &Blocks) -> Vec<Section> {
        let count = blocks.times.len();
        let last = count - (count - blocks.baseline).div_ceil(4)..count;
        let section = |i: usize| {
            let length = self.pipe.equivalent_length_beyond(taps[i].position)
                - self.pipe.equivalent_length_beyond(taps[i + 1].position);
            let [baseline_pa_per_m, final_pa_per_m] = [0..blocks.baseline, last.clone()].map(|k| {
                (mean(&blocks.pressures[i][k.clone()]) - mean(&blocks.pressures[i + 1][k])) / length
            });
            let from = taps[i].name.clone();
            let to = taps[i + 1].name.clone();
            Section {
                from,
                to,
                equivalent_length_m: length,
                baseline_pa_per_m,
                final_pa_per_m,
                baseline_uncertainty_pa_per_m: None,
                final_uncertainty_pa_per_m: None,
            }
        };
        (0..taps.len() - 1).map(section).collect()
    }
}

fn baseline_means(blocks: &Blocks) -> DVector<f64> {
    DVector::from_iterator(
        blocks.pressures.len(),
        blocks
            .pressures
            .iter()
            .map(|row| mean(&row[..blocks.baseline])),
    )
}

pub(in crate::leak) struct ProfileFit {
    pub(in crate::leak) pipe: Pipe,
    pub(in crate::leak) gradient: f64,
    outlet: f64,
    heads: DVector<f64>,
    /// Residual standard deviation; 0 when there are no more taps than unknowns.
    misfit: f64,
    spare_taps: usize,
    /// How each fitted bend's length moves the heads.
    bend_columns: Vec<DVector<f64>>,
}

/// Least squares for one gradient along the pipe, with the outlet pressure and the bends'
/// equivalent lengths where the rig does not give them (Noguera Polania 2021, 3.3).
pub(in crate::leak) fn fit_profile(
    pipe: &Pipe,
    positions: &[f64],
    measured: &DVector<f64>,
) -> Option<ProfileFit> {
    let count = positions.len();
    let column =
        |of: &dyn Fn(f64) -> f64| DVector::from_iterator(count, positions.iter().map(|x| of(*x)));
    let mut columns = vec![column(&|x| pipe.equivalent_length_beyond(x))];
    if pipe.outlet_pressure.is_none() {
        columns.push(column(&|_| 1.0));
    }
    let mut fitted_bends = Vec::new();
    for (index, bend) in pipe
        .bends
        .iter()
        .enumerate()
        .filter(|(_, bend)| bend.equivalent_length.is_none())
    {
        // A bend that the taps cannot tell from the unknowns so far counts as straight.
        columns.push(column(&|x| bend.share_beyond(x)));
        if DMatrix::from_columns(&columns).rank(1e-6) == columns.len() {
            fitted_bends.push((index, columns.len() - 1));
        } else {
            columns.pop();
        }
    }
    let design = DMatrix::from_columns(&columns);
    let above_outlet = measured.add_scalar(-pipe.outlet_pressure.unwrap_or(0.0));
    let solution = (design.transpose() * &design)
        .cholesky()?
        .solve(&(design.transpose() * &above_outlet));
    let gradient = Some(solution[0]).filter(|gradient| *gradient > 0.0)?;
    let mut pipe = pipe.clone();
    let bend_columns = fitted_bends
        .iter()
        .map(|(_, column)| columns[*column].clone())
        .collect();
    for (index, column) in fitted_bends {
        let bend = &mut pipe.bends[index];
        bend.equivalent_length = Some(
            (bend.to - bend.from + solution[column] / gradient).max(0.5 * (bend.to - bend.from)),
        );
    }
    let outlet = pipe.outlet_pressure.unwrap_or_else(|| solution[1]);
    let heads = column(&|x| gradient * pipe.equivalent_length_beyond(x));
    let spare_taps = count - columns.len();
    let misfit = (measured.add_scalar(-outlet) - &heads).norm() / (spare_taps.max(1) as f64).sqrt();
    Some(ProfileFit {
        pipe,
        gradient,
        outlet,
        heads,
        misfit,
        spare_taps,
        bend_columns,
    })
}
