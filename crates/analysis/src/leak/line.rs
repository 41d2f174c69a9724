//! The line, and what was measured on it.

use std::ops::Range;

use physics::{ATMOSPHERE, Fluid, Gas, Liquid, Pipe};

use crate::Series;
use crate::numeric::{mean, median};

/// In m/s, for a model whose result hardly depends on it when the rig gives none.
const USUAL_WAVE_SPEED: f64 = 1200.0;
/// One sigma of a wave speed that is a guess, as a share. A pipe's supports alone move it by 10 %, and a trace of air by more.
const GUESSED_WAVE_SPEED: f64 = 0.075;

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
    /// The taps whose samples are streams on flowloop's own clock.
    pub streamed: Vec<String>,
    pub inflow: Option<Meter>,
    pub outflow: Option<Meter>,
    /// The positions of those two.
    pub meters: [f64; 2],
    pub wave_speed: Option<f64>,
    /// The expanded uncertainty (k = 2) of that speed as a share, if it has been measured.
    pub wave_speed_uncertainty: Option<f64>,
    /// On a gas line, the absolute pressure at which `liquid` is the gas. `inflow` and `outflow` are then the gas's meters.
    pub gas_pressure: Option<f64>,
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
            streamed: Vec::new(),
            inflow: None,
            outflow: None,
            wave_speed: None,
            wave_speed_uncertainty: None,
            gas_pressure: None,
            gas_flow: None,
            temperature: None,
            gas: Gas::default(),
            gas_outflow: None,
            void_fractions: Vec::new(),
            differentials: Vec::new(),
        }
    }

    /// A line that carries gas alone, at about an absolute pressure.
    pub fn of_gas(pipe: Pipe, gas: Gas, pressure: f64, temperature: f64) -> Self {
        Self {
            gas,
            gas_pressure: Some(pressure),
            ..Self::new(
                pipe,
                Liquid::Given(gas.at(pressure, temperature)),
                temperature,
            )
        }
    }

    /// One sigma of the wave speed, as a share.
    pub(super) fn wave_speed_error(&self) -> f64 {
        self.wave_speed_uncertainty
            .map_or(GUESSED_WAVE_SPEED, |expanded| expanded / 2.0)
    }

    /// For what hardly depends on it. A gas's is the isothermal one.
    pub(super) fn speed_of_waves(&self) -> f64 {
        let of_gas =
            |pressure: f64| (pressure / self.liquid.at(self.nominal_temperature).density).sqrt();
        self.gas_pressure
            .map(of_gas)
            .or(self.wave_speed)
            .unwrap_or(USUAL_WAVE_SPEED)
    }

    pub(super) fn has_thermal_law(&self) -> bool {
        !matches!(self.liquid, Liquid::Given(_))
    }

    /// The liquid when it is so much warmer. One that is given by its properties is taken to thin as water or as an oil does.
    pub(super) fn liquid_warmed(&self, kelvin: f64, by: f64) -> Fluid {
        /// The fall of ln(viscosity) for each kelvin, and the viscosity from which a liquid counts as an oil.
        const WATER: f64 = 0.025;
        const OIL: f64 = 0.06;
        const THICK: f64 = 0.01;
        let fluid = self.liquid.at(kelvin + by);
        if self.has_thermal_law() {
            return fluid;
        }
        let thinning = if fluid.viscosity < THICK { WATER } else { OIL };
        Fluid {
            viscosity: fluid.viscosity * (-thinning * by).exp(),
            ..fluid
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
