//! A window's flow as a paper gives it: gradient, friction factor, holdup and pattern, beside the published laws.

use physics::{Fluid, Law, Mixture, Pipe, Predicted};
use serde::{Deserialize, Serialize};

/// All that a law needs. Velocities are superficial, and the gas is at `pressure_pa`, which is absolute.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct State {
    pub diameter_m: f64,
    pub roughness_m: f64,
    pub inclination_deg: f64,
    pub pressure_pa: f64,
    pub liquid_m_per_s: f64,
    pub gas_m_per_s: f64,
    pub liquid_density_kg_per_m3: f64,
    /// The apparent one, for a liquid that thins with shear.
    pub liquid_viscosity_pa_s: f64,
    pub gas_density_kg_per_m3: f64,
    pub gas_viscosity_pa_s: f64,
    pub surface_tension_n_per_m: f64,
}

impl State {
    /// In degrees. A tenth changes a flow's pattern, but a common inclinometer repeats no better than this.
    pub const SAME_SLOPE: f64 = 0.2;

    pub fn with_mixture<T>(&self, work: impl FnOnce(&Mixture<'_>) -> T) -> T {
        let pipe = Pipe::new(1.0, self.diameter_m, self.roughness_m);
        let liquid = Fluid::newtonian(self.liquid_density_kg_per_m3, self.liquid_viscosity_pa_s);
        let gas = Fluid::newtonian(self.gas_density_kg_per_m3, self.gas_viscosity_pa_s);
        work(&Mixture {
            inclination: self.inclination_deg.to_radians(),
            surface_tension: self.surface_tension_n_per_m,
            pressure: self.pressure_pa,
            ..Mixture::new(
                &pipe,
                (liquid, self.liquid_m_per_s),
                (gas, self.gas_m_per_s),
            )
        })
    }

    pub fn predict(&self, law: &Law) -> Option<f64> {
        self.with_mixture(|mixture| law.predict(mixture))
    }

    /// Whether it has the same pipe, slope and liquid. A night's warming changes a viscosity by less than half.
    pub fn is_on_the_line_of(&self, other: &Self) -> bool {
        let is_within =
            |of: fn(&Self) -> f64, factor: f64| (of(self) / of(other)).ln().abs() < factor.ln();
        self.diameter_m == other.diameter_m
            && (self.inclination_deg - other.inclination_deg).abs() <= Self::SAME_SLOPE
            && is_within(|state| state.liquid_density_kg_per_m3, 1.02)
            && is_within(|state| state.liquid_viscosity_pa_s, 1.5)
    }

    /// The same mass flows at another place.
    #[must_use]
    pub fn at(self, place: Place) -> Self {
        let compression = place.pressure_pa / self.pressure_pa;
        Self {
            pressure_pa: place.pressure_pa,
            inclination_deg: place.inclination_deg,
            gas_m_per_s: self.gas_m_per_s / compression,
            gas_density_kg_per_m3: self.gas_density_kg_per_m3 * compression,
            ..self
        }
    }

    /// A share of the way to another.
    #[must_use]
    pub fn towards(self, other: &Self, share: f64) -> Self {
        let mix = |of: fn(&Self) -> f64| of(&self) + share * (of(other) - of(&self));
        Self {
            diameter_m: mix(|state| state.diameter_m),
            roughness_m: mix(|state| state.roughness_m),
            inclination_deg: mix(|state| state.inclination_deg),
            pressure_pa: mix(|state| state.pressure_pa),
            liquid_m_per_s: mix(|state| state.liquid_m_per_s),
            gas_m_per_s: mix(|state| state.gas_m_per_s),
            liquid_density_kg_per_m3: mix(|state| state.liquid_density_kg_per_m3),
            liquid_viscosity_pa_s: mix(|state| state.liquid_viscosity_pa_s),
            gas_density_kg_per_m3: mix(|state| state.gas_density_kg_per_m3),
            gas_viscosity_pa_s: mix(|state| state.gas_viscosity_pa_s),
            surface_tension_n_per_m: mix(|state| state.surface_tension_n_per_m),
        }
    }

    pub fn mean(states: impl IntoIterator<Item = Self>) -> Option<Self> {
        let add = |(_, mean): (u32, Self), (count, next): (u32, Self)| {
            (count, mean.towards(&next, f64::from(count).recip()))
        };
        Some((1..).zip(states).reduce(add)?.1)
    }
}

/// Where something was measured.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Place {
    /// Absolute.
    pub pressure_pa: f64,
    pub inclination_deg: f64,
}

/// A mean over the window, in SI.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Measurement {
    pub value: f64,
    /// At 95 %, and the part of that which comes from the sensors' stated accuracy.
    pub uncertainty: f64,
    pub sensor_uncertainty: f64,
    /// The channels that gave it.
    pub from: Vec<String>,
    pub at: Place,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Flow {
    /// At the pressure of the conditions.
    pub state: State,
    /// What is stated for the liquid's meter and for the gas's, as shares of their readings.
    pub meter_uncertainty: [f64; 2],
    /// Of the liquid alone.
    pub reynolds: f64,
    /// The fall of the pressure with its static part, in Pa/m.
    pub gradient: Option<Measurement>,
    /// Darcy's, with no gas.
    pub friction_factor: Option<Measurement>,
    pub holdup: Option<Measurement>,
    pub predicted_pattern: String,
    /// The word that a person chose.
    pub observed_pattern: Option<String>,
    /// Why there is no gradient.
    pub reason: Option<String>,
}

impl Flow {
    pub fn measured(&self, what: Predicted) -> Option<&Measurement> {
        match what {
            Predicted::FrictionFactor => self.friction_factor.as_ref(),
            Predicted::Gradient => self.gradient.as_ref(),
            Predicted::Holdup => self.holdup.as_ref(),
            Predicted::SlugVelocity | Predicted::SlugFrequency => None,
        }
    }

    /// The sensors' stated uncertainty in the figure of this name.
    pub fn sensor_uncertainty(&self, term: &str) -> f64 {
        let measured = match term {
            "flow.void_fraction" => self.holdup.as_ref(),
            _ => Law::for_term(term)
                .next()
                .and_then(|law| self.measured(law.of)),
        };
        let [liquid, gas] = self.meter_uncertainty;
        let [of_liquid, of_gas] = [
            liquid * self.state.liquid_m_per_s,
            gas * self.state.gas_m_per_s,
        ];
        match term {
            "flow.liquid_velocity" => of_liquid,
            "flow.gas_velocity" => of_gas,
            "flow.mixture_velocity" => of_liquid.hypot(of_gas),
            "flow.reynolds" => liquid * self.reynolds,
            _ => measured.map_or(0.0, |own| own.sensor_uncertainty),
        }
    }

    /// What the meters' stated uncertainty gives in a law's prediction.
    pub fn uncertainty_of(&self, law: &Law) -> f64 {
        let state = self.state_for(law.of);
        let [liquid, gas] = self.meter_uncertainty;
        let moved = [
            State {
                liquid_m_per_s: (1.0 + liquid) * state.liquid_m_per_s,
                ..state
            },
            State {
                gas_m_per_s: (1.0 + gas) * state.gas_m_per_s,
                ..state
            },
        ];
        let change = |moved: &State| Some(moved.predict(law)? - state.predict(law)?);
        moved.iter().filter_map(change).fold(0.0, f64::hypot)
    }

    /// The gas expands along the pipe, so a law is given the flow where its quantity was measured. The laws of the
    /// frequency were fitted to the flow at the outlet.
    pub fn state_for(&self, what: Predicted) -> State {
        let there = match what {
            Predicted::SlugVelocity => self.holdup.as_ref().or(self.gradient.as_ref()),
            other => self.measured(other),
        };
        there.map_or(self.state, |there| self.state.at(there.at))
    }

    /// Each law of a quantity beside a measurement of it.
    pub fn beside(
        &self,
        what: Predicted,
        measured: f64,
    ) -> impl Iterator<Item = Comparison> + use<> {
        let state = self.state_for(what);
        Law::for_term(what.term()).filter_map(move |law| {
            let predicted = state.predict(law)?;
            Some(Comparison {
                of: what.term().to_owned(),
                correlation: law.key.to_owned(),
                measured,
                predicted,
                relative_error: Some(predicted / measured - 1.0).filter(|error| error.is_finite()),
            })
        })
    }

    /// For all that it has measured.
    pub fn comparisons(&self) -> Vec<Comparison> {
        [
            Predicted::FrictionFactor,
            Predicted::Gradient,
            Predicted::Holdup,
        ]
        .into_iter()
        .filter_map(|what| Some(self.beside(what, self.measured(what)?.value)))
        .flatten()
        .collect()
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Comparison {
    /// The measured figure's name, such as `flow.gradient`.
    pub of: String,
    pub correlation: String,
    pub measured: f64,
    pub predicted: f64,
    /// The prediction over the measurement, less 1.
    pub relative_error: Option<f64>,
}

/// How one law does over a campaign's runs. Errors are shares of the measurements.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LawScore {
    pub of: String,
    pub correlation: String,
    pub runs: usize,
    pub mean_error: f64,
    pub mean_absolute_error: f64,
    pub runs_within_30_percent: usize,
}
