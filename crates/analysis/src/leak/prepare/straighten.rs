//! Takes a pipe's heights, bores and fittings out of its pressures.
//!
//! The weight of the liquid does not change with the flow, so it is subtracted. Each other bore and each fitting becomes
//! a bend, whose equivalent length is the straight pipe that answers a *change* of flow by as much. The constant that is
//! left over is subtracted too.

use std::ops::Range;

use physics::{Bend, Fitting, Pipe};

use crate::leak::Line;

/// The length that a fitting is given, since a bend must have one.
const FITTING: f64 = 1e-3;

/// With no `flow`, only the weight is taken out.
pub(super) fn straighten(line: &mut Line, flow: Option<f64>, baseline: &Range<f64>) {
    let mut real = line.pipe.clone();
    let fluid = line.fluid_in(baseline);
    if real.is_uniform() {
        return;
    }
    // The velocity head at an outlet of another bore follows the flow that leaves, as a fitting's loss would.
    let at_outlet = real
        .bores
        .iter()
        .find(|bore| bore.to >= real.length && bore.from > 0.0)
        .map(|bore| {
            let [before, after] = [bore.from - FITTING, real.length].map(|at| real.area_at(at));
            (
                Fitting {
                    at: bore.from,
                    k: (before / after).powi(2) - 1.0,
                },
                bore.from - FITTING,
            )
        });
    real.fittings.extend(at_outlet.map(|(fitting, _)| fitting));
    let mut straight = Pipe::new(real.length, real.diameter, real.roughness);
    straight.bends = real.bends.clone();
    straight.outlet_pressure = real.outlet_pressure;
    let gradient = |flow: f64| real.gradient(fluid, flow / real.area());
    if let Some(flow) = flow {
        straight.bends.extend(as_bends(&real, fluid, flow));
    }
    let length = real.length;
    let liquid = line.liquid;
    let inflow = line.inflow.as_ref().map(|meter| meter.series());
    let left_over = |at: f64| {
        flow.map_or(0.0, |flow| {
            real.loss(fluid, flow, at, length)
                - gradient(flow) * straight.equivalent_length_beyond(at)
        })
    };
    let usual_inflow = inflow.map(|series| crate::numeric::mean(series.during(baseline)));
    // What is subtracted at a position, against time. The weight follows the temperature, and the velocity head the pump.
    let subtracted = |at: f64| {
        let constant = left_over(at);
        let per_density = real.static_drop(1.0, at, length);
        let until = at_outlet
            .map(|(_, before)| before)
            .filter(|before| at <= *before)
            .unwrap_or(length);
        let velocity_head = flow.map_or(0.0, |flow| {
            real.velocity_drop(fluid.density, flow, at, until)
        });
        let temperature = line
            .temperature
            .as_ref()
            .filter(|series| per_density != 0.0 && !series.times().is_empty());
        move |t: f64| {
            let density =
                temperature.map_or(fluid.density, |series| liquid.at(series.at(t)).density);
            let pumped = inflow
                .zip(usual_inflow)
                .map_or(1.0, |(series, usual)| series.at(t) / usual);
            constant
                + per_density * density
                + if velocity_head == 0.0 {
                    0.0
                } else {
                    velocity_head * pumped * pumped
                }
        }
    };
    for tap in &mut line.taps {
        let own = subtracted(tap.position);
        tap.pressure = tap.pressure.mapped(|t, pressure| pressure - own(t));
    }
    for differential in &mut line.differentials {
        let [from, to] = [differential.from, differential.to].map(subtracted);
        differential.drop = differential.drop.mapped(|t, drop| drop - from(t) + to(t));
    }
    line.pipe = straight;
}

/// Each other bore and each fitting, as a length of the main bore that answers a change of this flow alike.
fn as_bends(real: &Pipe, fluid: physics::Fluid, flow: f64) -> Vec<Bend> {
    let gradient = |flow: f64| real.gradient(fluid, flow / real.area());
    let mut bends = Vec::new();
    let length_of = |loss: &dyn Fn(f64) -> f64| {
        (loss(1.01 * flow) - loss(0.99 * flow)) / (gradient(1.01 * flow) - gradient(0.99 * flow))
    };
    let mut add = |from: f64, to: f64, length: f64| {
        bends.push(Bend {
            from,
            to,
            equivalent_length: Some(to - from + length),
        });
    };
    for reach in real.reaches(0.0, real.length) {
        if reach.diameter != real.diameter {
            let own = real.of_bore(reach.diameter);
            let times = length_of(&|flow| own.gradient(fluid, flow / own.area()));
            add(
                reach.from,
                reach.to,
                (times - 1.0) * reach.equivalent_length,
            );
        }
        if reach.k != 0.0 {
            add(
                reach.to - FITTING,
                reach.to,
                length_of(&|flow| reach.fitting_loss(fluid.density, flow / reach.area())),
            );
        }
    }
    bends
}
