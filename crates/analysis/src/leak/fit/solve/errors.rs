//! What the unknown gains, frictions and places add to the covariance of a change.

use nalgebra::{DMatrix, DVector};

use super::{Observed, Problem};
use crate::leak::fit::model::{Flow, Model, Reads, State};
use crate::leak::fit::priors::{self, Law};

impl Problem<'_> {
    /// Of the readings' change about the prediction. Also gives the variance of the whole pipe's drop.
    pub(super) fn covariance(
        &self,
        state: &State,
        flow: &Flow,
        change: &DVector<f64>,
    ) -> (DMatrix<f64>, f64) {
        let model = self.model;
        let mut covariance = self.observed.covariance.clone();
        let lenient = self.leniency.powi(2);
        for (index, sensor) in model.sensors.iter().enumerate() {
            let gain = if sensor.reads.is_flow() {
                self.baseline.meter_error()
            } else {
                priors::TAP_GAIN
            };
            covariance[(index, index)] += lenient * (gain * change[index]).powi(2);
        }
        let sections = 0..model.sections.len();
        let moved = DVector::from_iterator(
            sections.len(),
            sections
                .clone()
                .map(|j| flow.losses[j] - self.was.losses[j]),
        );
        let mut alone: Vec<f64> = sections
            .map(|j| {
                let of_restriction =
                    0.5 * state.restrictions[j] * (state.outflow - self.before.outflow);
                (model.sections[j].error * moved[j]).powi(2)
                    + (self.observed.uneven * flow.losses[j]).powi(2) / lenient
                    + of_restriction.powi(2)
            })
            .collect();
        for (index, (hole, now)) in state.holes.iter().zip(&flow.holes).enumerate() {
            let earlier = self.was.holes.get(index);
            alone[now.section] +=
                (hole.spread * (now.kink - earlier.map_or(0.0, |earlier| earlier.kink))).powi(2);
            if let Some(earlier) = earlier {
                let by = priors::ORIFICE
                    * (now.flow - earlier.flow)
                        .hypot(earlier.flow * (flow.inflow - self.was.inflow));
                let mut larger = state.clone();
                larger.holes[index].flow += by;
                let effect = model.work_out(&larger).readings - &flow.readings;
                covariance.ger(lenient, &effect, &effect, 1.0);
            }
        }
        let mut of_drop: f64 = alone.iter().sum();
        for (reads, variance) in self.incidence.column_iter().zip(alone) {
            covariance.ger(lenient * variance, &reads, &reads, 1.0);
        }
        let curved = DVector::from_iterator(
            moved.len(),
            flow.curved
                .iter()
                .zip(&self.was.curved)
                .map(|(now, was)| now - was),
        );
        for shared in [moved * model.shared_error, curved * self.law.curvature] {
            of_drop += shared.sum().powi(2);
            let effect = &self.incidence * shared;
            covariance.ger(lenient, &effect, &effect, 1.0);
        }
        (covariance, lenient * of_drop)
    }
}

/// How well the friction is known over the flows of a change, and whether they are in the transition.
pub(super) fn law_for(model: &Model, inflow: f64, observed: &Observed) -> (Law, bool) {
    let changes = model.sensors.iter().zip(&observed.change);
    let flows =
        changes.filter(|(sensor, _)| matches!(sensor.reads, Reads::Inflow(_) | Reads::Outflow(_)));
    let (slowest, fastest) =
        crate::numeric::extent(flows.map(|(_, change)| inflow + change).chain([inflow]));
    let cells = model.sections.iter().flat_map(|section| &section.cells);
    let reynolds = cells.flat_map(|cell| {
        [slowest, fastest].map(|flow| {
            model
                .fluid
                .reynolds(flow * model.flow / cell.bore.area(), cell.bore.diameter)
        })
    });
    let (least, most) = crate::numeric::extent(reynolds);
    let [begins, ends] = priors::TRANSITION;
    match (least < ends && most > begins, most <= begins) {
        (true, _) => (priors::TRANSITIONAL, true),
        _ if !model.fluid.is_newtonian() && most <= begins => (priors::POWER_LAW, false),
        (_, true) => (priors::LAMINAR, false),
        _ if model.is_metered() && model.fluid.is_newtonian() => (priors::TURBULENT, false),
        _ => (priors::UNMETERED, false),
    }
}
