//! What the rig was in a window. Every analysis and every view takes it from here.

use serde::{Deserialize, Serialize};

/// Means over the window. Velocities are superficial, in the main bore. What is not known is `None`, and `reason` says why.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Conditions {
    pub liquid_mass_flow_kg_per_s: Option<f64>,
    pub gas_mass_flow_kg_per_s: Option<f64>,
    /// These two are left out on a rig with one liquid.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub oil_mass_flow_kg_per_s: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub oil_m_per_s: Option<f64>,
    pub liquid_m_per_s: Option<f64>,
    /// At `pressure_pa`.
    pub gas_m_per_s: Option<f64>,
    pub inclination_deg: Option<f64>,
    /// Absolute: the outlet's if the rig file gives it, and else that at the last tap.
    pub pressure_pa: Option<f64>,
    pub temperature_k: Option<f64>,
    /// Whether a leak valve was open at any time in the window.
    pub leak_open: Option<bool>,
    pub reason: Option<String>,
}

impl Conditions {
    /// A slower flow may be a meter's zero error.
    pub const LEAST_LIQUID_M_PER_S: f64 = 0.005;

    /// Of the oil, or of the main liquid.
    pub fn mass_flow_of(&self, is_oil: bool) -> Option<f64> {
        if is_oil {
            self.oil_mass_flow_kg_per_s
        } else {
            self.liquid_mass_flow_kg_per_s
        }
    }

    pub fn has_oil(&self) -> bool {
        self.oil_m_per_s
            .is_some_and(|oil| oil.abs() > Self::LEAST_LIQUID_M_PER_S)
    }
}
