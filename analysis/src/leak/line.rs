//! The line, and what was measured on it.

use physics::{Gas, Liquid, Pipe};

use crate::Series;

/// In m/s, for a model whose result hardly depends on it when the rig gives none.
pub(super) const USUAL_WAVE_SPEED: f64 = 1200.0;
/// How well a wave speed in the rig file is taken to be known: one sigma, as a share.
pub(super) const WAVE_SPEED_ERROR: f64 = 0.01;

/// A pressure tap's readings, in Pa gauge.
pub struct Tap {
    pub name: String,
    pub position: f64,
    pub pressure: Series,
}

/// A flow meter's readings.
#[non_exhaustive]
pub enum Meter {
    Mass(Series),
    Volume(Series),
}

impl Meter {
    pub(super) fn series(&self) -> &Series {
        let (Self::Mass(series) | Self::Volume(series)) = self;
        series
    }
}

/// The line and what was measured on it.
#[non_exhaustive]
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
        }
    }
}
