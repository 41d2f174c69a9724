//! The line, and what was measured on it.

use std::ops::Range;

use physics::{ATMOSPHERE, Fluid, Gas, Liquid, Pipe};

use crate::Series;
use crate::numeric::{mean, median};

/// In m/s, for a model whose result hardly depends on it when the rig gives none.
pub(super) const USUAL_WAVE_SPEED: f64 = 1200.0;
/// How well a wave speed in the rig file is taken to be known: one sigma, as a share.
pub(super) const WAVE_SPEED_ERROR: f64 = 0.01;

/// A pressure tap's readings, in Pa gauge.
#[derive(Clone)]
pub struct Tap {
    pub name: String,
    pub position: f64,
    pub pressure: Series,
}

/// A differential-pressure transmitter's readings: the pressure at `from` less that at `to`, which is downstream.
#[derive(Clone)]
pub struct Differential {
    pub name: String,
    pub from: f64,
    pub to: f64,
    pub drop: Series,
}

/// A flow meter's readings.
#[derive(Clone)]
pub enum Meter {
    Mass(Series),
    Volume(Series),
}

impl Meter {
    pub(super) fn series(&self) -> &Series {
        let (Self::Mass(series) | Self::Volume(series)) = self;
        series
    }

    pub(super) fn series_mut(&mut self) -> &mut Series {
        let (Self::Mass(series) | Self::Volume(series)) = self;
        series
    }
}

/// The line and what was measured on it.
#[derive(Clone)]
pub struct Line {
    pub pipe: Pipe,
    pub liquid: Liquid,
    /// In K, for when there is no temperature series.
    pub nominal_temperature: f64,
    pub taps: Vec<Tap>,
    pub inflow: Option<Meter>,
    pub outflow: Option<Meter>,
    /// The positions of those two.
    pub meters: [f64; 2],
    pub wave_speed: Option<f64>,
    pub gas_flow: Option<Meter>,
    pub temperature: Option<Series>,
    pub gas: Gas,
    /// A second gas meter downstream of `gas_flow`, and the positions of the two.
    pub gas_outflow: Option<Meter>,
    pub gas_meters: [f64; 2],
    /// Each void meter's position and readings, in order along the pipe.
    pub void_fractions: Vec<(f64, Series)>,
    pub differentials: Vec<Differential>,
}

impl Line {
    pub fn new(pipe: Pipe, liquid: Liquid, nominal_temperature: f64) -> Self {
        Self {
            meters: [0.0, pipe.length],
            gas_meters: [0.0, pipe.length],
            pipe,
            liquid,
            nominal_temperature,
            taps: Vec::new(),
            inflow: None,
            outflow: None,
            wave_speed: None,
            gas_flow: None,
            temperature: None,
            gas: Gas::default(),
            gas_outflow: None,
            void_fractions: Vec::new(),
            differentials: Vec::new(),
        }
    }

    /// The liquid's mean temperature in a window.
    pub(super) fn temperature_in(&self, window: &Range<f64>) -> f64 {
        let measured = self
            .temperature
            .as_ref()
            .map(|series| mean(series.during(window)));
        measured
            .filter(|kelvin| kelvin.is_finite())
            .unwrap_or(self.nominal_temperature)
    }

    pub(super) fn fluid_in(&self, window: &Range<f64>) -> Fluid {
        self.liquid.at(self.temperature_in(window))
    }

    /// A liquid meter's usual volume flow in a window, with its spikes left out.
    pub(super) fn flow_in(&self, meter: &Option<Meter>, window: &Range<f64>) -> Option<f64> {
        let meter = meter.as_ref()?;
        let density = if let Meter::Mass(_) = meter {
            self.fluid_in(window).density
        } else {
            1.0
        };
        Some(median(meter.series().during(window).iter().copied()) / density)
            .filter(|flow| flow.is_finite())
    }

    /// The gas's mean mass flow in a window, if it is metered. A volume is taken to be at one atmosphere.
    pub(super) fn gas_in(&self, window: &Range<f64>) -> Option<f64> {
        let meter = self.gas_flow.as_ref()?;
        let free = self.gas.density_at(ATMOSPHERE, self.temperature_in(window));
        Some(
            mean(meter.series().during(window))
                * if let Meter::Mass(_) = meter {
                    1.0
                } else {
                    free
                },
        )
        .filter(|flow| flow.is_finite())
    }

    /// The positions and mean pressures of the taps that read in a window, in order, and last a held outlet's.
    pub(super) fn pressures_in(&self, window: &Range<f64>) -> Vec<(f64, f64)> {
        let taps = self
            .taps
            .iter()
            .map(|tap| (tap.position, mean(tap.pressure.during(window))));
        let mut points: Vec<_> = taps
            .chain(
                self.pipe
                    .outlet_pressure
                    .map(|held| (self.pipe.length, held)),
            )
            .collect();
        points.retain(|(_, pressure)| pressure.is_finite());
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        points.dedup_by_key(|point| point.0);
        points
    }

    /// The volume flow by a meter, or else the one that gives the measured drop.
    pub(super) fn usual_flow(&self, window: &Range<f64>) -> Option<f64> {
        let by_drop = || {
            let fluid = self.fluid_in(window);
            let points = self.pressures_in(window);
            let [(from, first), .., (to, last)] = points[..] else {
                return None;
            };
            Some(self.pipe.flow_for(
                fluid,
                first - last - self.pipe.static_drop(fluid.density, from, to),
                from,
                to,
            ))
        };
        let flow = self
            .flow_in(&self.inflow, window)
            .or_else(|| self.flow_in(&self.outflow, window))
            .or_else(by_drop);
        flow.filter(|flow| flow.is_normal() && *flow > 0.0)
    }
}
