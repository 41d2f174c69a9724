//! Turns the line as it was measured into the one that the methods for a liquid assume: level, of one bore, at one
//! temperature along its length, and with no pulsation.

pub(super) mod chain;
pub(super) mod clipping;
pub(super) mod fronts;
pub(super) mod mismatch;
pub(super) mod pulsation;
mod straighten;

use std::ops::Range;

use fronts::Fronts;
use physics::Pipe;

use super::Line;
use crate::numeric::extent;

pub(super) struct Prepared {
    pub(super) line: Line,
    /// The line, less the pressures that were taken while a temperature front was in the pipe.
    calm: Option<Line>,
    pub(super) fronts: Fronts,
    /// The pipe that it stands for.
    pub(super) described: Pipe,
    /// The highest pressure that a tap read in the baseline, which says how large their offsets may be.
    pub(super) highest: f64,
    /// The leak-free volume flow, if it is known.
    flow: Option<f64>,
    baseline: Range<f64>,
}

impl Prepared {
    pub(super) fn new(measured: &Line, described: &Pipe, baseline: &Range<f64>, end: f64) -> Self {
        let mut line = Line {
            pipe: described.clone(),
            ..measured.clone()
        };
        let flow = line.usual_flow(baseline);
        straighten::straighten(&mut line, flow, baseline);
        let fronts = flow
            .and_then(|flow| Fronts::take_out(&mut line, described, flow, baseline, end))
            .unwrap_or_default();
        let calm = (!fronts.windows.is_empty()).then(|| fronts.without(&line));
        let (_, highest) = extent(
            measured
                .pressures_in(baseline)
                .into_iter()
                .map(|(_, pressure)| pressure.abs()),
        );
        Self {
            line,
            calm,
            highest,
            fronts,
            described: described.clone(),
            flow,
            baseline: baseline.clone(),
        }
    }

    pub(super) fn calm(&self) -> &Line {
        self.calm.as_ref().unwrap_or(&self.line)
    }

    /// How much equivalent length upstream a leak would seem to be, if all of Bernoulli's rise in a bore were regained
    /// past it. That rise is ρ v Δv, and the gradient falls by n G Δv / v, so it is about D / f in turbulent flow.
    pub(super) fn full_recovery(&self, area: f64) -> f64 {
        let Some(flow) = self.flow else { return 0.0 };
        let pipe = &self.line.pipe;
        let fluid = self.line.fluid_in(&self.baseline);
        let friction = pipe.gradient(fluid, flow / pipe.area())
            * pipe.flow_exponent(fluid, flow / pipe.area());
        fluid.density * (flow / area).powi(2) / friction
    }

    /// The pressure recovery, at the share that the rig file gives.
    pub(super) fn recovery(&self) -> f64 {
        self.described.pressure_recovery.unwrap_or(0.0) * self.full_recovery(self.described.area())
    }
}
