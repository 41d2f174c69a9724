//! What a design gives. The field names are the keys of `flowloop design --json`.

use results::Interval;
use serde::Serialize;

/// One pair of flows.
#[derive(Debug, Clone, Serialize)]
pub struct PointDesign {
    #[serde(flatten)]
    pub point: Prediction,
    pub map: Option<PatternMap>,
}

#[derive(Debug, Clone, Serialize)]
pub struct PlanDesign {
    pub name: String,
    pub points: Vec<Prediction>,
    /// For the most that any point needs.
    pub transducers: Vec<Transducer>,
    pub map: Option<PatternMap>,
}

/// Velocities are superficial, and pressures are gauge.
#[derive(Debug, Clone, Serialize)]
pub struct Prediction {
    pub liquid_kg_per_s: f64,
    pub gas_kg_per_s: f64,
    pub liquid_m_per_s: f64,
    pub gas_m_per_s: f64,
    pub reynolds: Reynolds,
    pub mixture_density_kg_per_m3: f64,
    pub mixture_viscosity_pa_s: f64,
    pub void_fraction: f64,
    pub entrance_length_m: f64,
    pub places: Vec<Place>,
    pub pressure_gradient_pa_per_m: f64,
    pub friction_gradient_pa_per_m: f64,
    pub static_gradient_pa_per_m: f64,
    pub inlet_pressure_pa: f64,
    pub pressure_drop_pa: f64,
    pub flow_pattern: &'static str,
    pub slugs: PredictedSlugs,
    pub leaks: Vec<PredictedLeak>,
    pub air: Air,
    pub transducers: Vec<Transducer>,
    /// What would be over-ranged, tripped or short of air.
    pub troubles: Vec<String>,
    /// Where a correlation is used outside its range.
    pub warnings: Vec<String>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Reynolds {
    pub liquid: f64,
    pub gas: f64,
    pub mixture: f64,
}

/// A tap or the leak valve.
#[derive(Debug, Clone, Serialize)]
pub struct Place {
    pub name: String,
    pub position_m: f64,
    pub past_entrance: bool,
}

#[derive(Debug, Clone, Serialize)]
#[serde(untagged)]
pub enum PredictedSlugs {
    Expected {
        frequency_hz: f64,
        law: &'static str,
        record_s: f64,
        sample_rate_hz: f64,
    },
    None {
        frequency_hz: (),
        reason: &'static str,
    },
}

#[derive(Debug, Clone, Serialize)]
pub struct PredictedLeak {
    pub orifice_m: f64,
    pub position_m: f64,
    pub mass_flow_kg_per_s: Option<f64>,
    pub flow_fraction: Option<f64>,
    pub reason: Option<&'static str>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Air {
    pub free_air_m3_per_s: f64,
    pub(crate) supply_kg_per_s: Option<f64>,
    pub(crate) supply_pressure_pa: Option<f64>,
    pub share_of_supply: Option<f64>,
    pub reason: Option<&'static str>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Transducer {
    pub channel: String,
    pub mean_pa: f64,
    pub peak_pa: f64,
    /// The one to choose.
    pub range_pa: Option<f64>,
    pub reason: Option<&'static str>,
    pub fitted_range_pa: Option<Interval>,
}

/// Rows of `patterns` go with `liquid_m_per_s`, and columns with `gas_m_per_s`.
#[derive(Debug, Clone, Serialize)]
pub struct PatternMap {
    pub liquid_m_per_s: Vec<f64>,
    pub gas_m_per_s: Vec<f64>,
    pub patterns: Vec<Vec<&'static str>>,
}
