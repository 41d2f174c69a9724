//! What a campaign's runs show together.

use analysis::stored::flattened;
use analysis::{DriftFlux, PowerLaw, SlugLawFit};
use serde::{Deserialize, Serialize};

use crate::flow::{Flow, LawScore};
use crate::stats::Geometry;
use crate::{Conditions, Interval, Scope};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct CampaignResult {
    #[serde(flatten, deserialize_with = "flattened")]
    pub scope: Scope,
    pub points: Vec<Point>,
    pub slug_frequency: SlugFrequency,
    pub euler: Vec<Euler>,
    pub equivalent_lengths: Vec<EquivalentLength>,
    pub repeatability: Vec<Repeats>,
    pub tables: Vec<Table>,
    pub leak_methods: Vec<LeakMethod>,
    pub correlations: Vec<LawScore>,
    pub drift_flux: DriftFluxFits,
    /// `None` if nobody has named a pattern.
    pub patterns: Option<PatternScore>,
    pub notes: Vec<String>,
    /// Whether the views show the thesis's tables and fits.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub shows_thesis: bool,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct DriftFluxFits {
    /// Of the gas's mean velocity, which the holdup gives.
    pub gas: Option<DriftFlux>,
    pub slugs: Option<DriftFlux>,
    /// Why one of them is missing.
    pub reason: Option<String>,
}

/// Over bubble, stratified, intermittent and annular flow.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PatternScore {
    pub observed: usize,
    pub predicted_right: usize,
}

/// One run as an operating point.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Point {
    pub source: String,
    /// The plan's parameters, which repeats share.
    pub label: String,
    pub window_s: Interval,
    #[serde(flatten, deserialize_with = "flattened")]
    pub flows: Flows,
    pub conditions: Conditions,
    pub flow: Option<Flow>,
    /// The same for points whose rigs were alike.
    #[serde(skip)]
    pub rig: String,
    pub pump_speed: Option<f64>,
    pub sections: Vec<Section>,
    /// `None` with no gas, or when the slugs could not be counted.
    pub slug_frequency_hz: Option<f64>,
    pub slug_frequency_uncertainty_hz: Option<f64>,
    pub slug_velocity_m_per_s: Option<f64>,
    /// Why they could not be counted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slug_reason: Option<String>,
    /// With liquid alone.
    pub bends: Vec<Bend>,
}

impl Point {
    pub fn section(&self, name: &str) -> Option<&Section> {
        self.sections.iter().find(|section| section.name == name)
    }

    pub fn has_leak(&self) -> bool {
        self.conditions.leak_open == Some(true)
    }

    pub fn liquid(&self) -> f64 {
        self.flows.liquid_kg_per_s
    }

    /// With a meter's zero error taken as none.
    pub fn gas(&self) -> f64 {
        if self.flows.has_gas() {
            self.flows.gas_kg_per_s
        } else {
            0.0
        }
    }
}

/// The mean flows of a window.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Flows {
    pub liquid_kg_per_s: f64,
    pub gas_kg_per_s: f64,
    /// Superficial, with the gas at the pressure of the conditions.
    pub liquid_m_per_s: f64,
    pub gas_m_per_s: f64,
    pub liquid_density: f64,
    pub diameter_m: f64,
}

impl Flows {
    pub fn mixture(&self) -> f64 {
        self.liquid_m_per_s + self.gas_m_per_s
    }

    pub fn has_gas(&self) -> bool {
        self.gas_m_per_s > 0.02 * self.liquid_m_per_s.max(1.0)
    }
}

/// The pressure drop between two taps.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Section {
    pub name: String,
    pub mean_pa: f64,
    pub std_pa: f64,
    pub skewness: Option<f64>,
    pub kurtosis: Option<f64>,
    pub gradient_pa_per_m: f64,
    pub rms_gradient_pa_per_m: f64,
    pub anderson_darling_p: Option<f64>,
    pub behboodian_unimodal: Option<bool>,
    pub modes: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub geometry: Option<Geometry>,
}

/// A bend's equivalent length in one run.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Bend {
    pub from_m: f64,
    pub to_m: f64,
    pub equivalent_length_m: f64,
    pub uncertainty_m: f64,
    pub by_section_m: Vec<f64>,
    pub window_s: Interval,
    pub mass_flow_kg_per_s: Option<f64>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct SlugFrequency {
    pub rows: Vec<SlugRow>,
    pub mean_relative_error: LawErrors,
    /// The runs with gas in which no slugs were counted.
    pub uncounted: Vec<String>,
    /// Why there is no fit.
    pub reason: Option<String>,
    pub fit: Option<SlugLawFit>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SlugRow {
    pub source: String,
    pub liquid_m_per_s: f64,
    pub gas_m_per_s: f64,
    pub measured_hz: f64,
    pub uncertainty_hz: Option<f64>,
    pub gregory_scott_hz: f64,
    pub manolis_hz: f64,
    pub recalibrated_hz: f64,
    pub refitted_hz: Option<f64>,
}

impl SlugRow {
    pub const LAWS: [&str; 4] = ["Gregory-Scott", "Manolis", "recalibrated", "refitted"];

    /// In the order of [`Self::LAWS`].
    pub fn predicted_hz(&self) -> [Option<f64>; 4] {
        [
            Some(self.gregory_scott_hz),
            Some(self.manolis_hz),
            Some(self.recalibrated_hz),
            self.refitted_hz,
        ]
    }
}

/// With no rows there are none. NaN is that of a law which could not be fitted.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct LawErrors {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gregory_scott: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub manolis: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub recalibrated: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refitted: Option<f64>,
}

/// One section's Euler correlation.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Euler {
    pub section: String,
    /// `None` for the fit over all flows.
    pub liquid_kg_per_s: Option<f64>,
    pub reason: Option<String>,
    pub no_slip_density: EulerFit,
    pub liquid_density: EulerFit,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct EulerFit {
    pub fit: Option<PowerLaw>,
    /// The ratio of liquid to gas, and the Euler number.
    pub points: Vec<(f64, f64)>,
}

/// A bend at one flow, over its runs.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct EquivalentLength {
    pub from_m: f64,
    pub to_m: f64,
    pub pump_speed: Option<f64>,
    pub liquid_kg_per_s: f64,
    pub runs: usize,
    pub equivalent_length_m: Option<f64>,
    pub uncertainty_m: Option<f64>,
    pub std_m: Option<f64>,
    pub by_section_m: Vec<Option<f64>>,
}

/// Runs with the same parameters and flows.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Repeats {
    /// What sets its runs apart from others of the campaign, such as their slope.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub series: Option<String>,
    pub label: String,
    pub liquid_kg_per_s: Option<f64>,
    pub gas_kg_per_s: f64,
    pub sources: Vec<String>,
    pub quantities: Vec<Scatter>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Scatter {
    pub name: String,
    pub unit: String,
    pub runs: usize,
    pub mean: f64,
    pub std: f64,
    pub relative_std: f64,
    /// If the repeats change steadily through the campaign, so that their scatter is not chance.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub drift: Option<Drift>,
}

/// Both as shares of the mean, over all of a campaign's points.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Drift {
    pub per_repeat: f64,
    pub relative_std_without: f64,
}

/// One of the papers' tables, with liquid flows down and gas flows across.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Table {
    /// What sets its runs apart from others of the campaign, such as their slope.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub series: Option<String>,
    pub title: String,
    /// The table or figure that it follows.
    pub after: String,
    pub unit: String,
    pub liquid_kg_per_s: Vec<f64>,
    pub gas_kg_per_s: Vec<f64>,
    pub sections: Vec<Cells>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Cells {
    pub section: String,
    pub cells: Vec<Vec<Option<f64>>>,
}

/// How one method did against the leak valve.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LeakMethod {
    pub method: String,
    pub runs_open: usize,
    pub detected: usize,
    pub runs_shut: usize,
    pub false_alarms: usize,
    pub inconclusive: usize,
    pub smallest_opening_found: Option<f64>,
    pub smallest_fraction_found: Option<f64>,
    pub largest_opening_missed: Option<f64>,
    pub median_delay_s: Option<f64>,
    pub median_start_error_s: Option<f64>,
    pub median_position_error_m: Option<f64>,
    pub placed: usize,
    pub inside_interval: usize,
}
