//! Density and viscosity of the fluids in the loop.

use std::f64::consts::PI;

/// The standard atmosphere, in Pa.
pub const ATMOSPHERE: f64 = 101_325.0;
/// 0 °C, in K.
pub const ZERO_CELSIUS: f64 = 273.15;

/// A fluid's properties in one state.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Fluid {
    pub density: f64,
    /// At a shear rate of 1/s, which makes it the consistency K of a power-law liquid.
    pub viscosity: f64,
    /// The n in stress = K × rateⁿ. It is 1 for a Newtonian fluid.
    pub flow_index: f64,
}

impl Fluid {
    pub const fn newtonian(density: f64, viscosity: f64) -> Self {
        Self {
            density,
            viscosity,
            flow_index: 1.0,
        }
    }

    pub fn is_newtonian(&self) -> bool {
        self.flow_index == 1.0
    }

    /// The Newtonian fluid that has the same laminar friction at a mean velocity in a bore (Metzner and Reed 1955).
    #[must_use]
    pub fn apparent(self, velocity: f64, diameter: f64) -> Self {
        /// In 1/s. A power law has no viscosity at rest.
        const SLOWEST: f64 = 1e-3;
        if self.is_newtonian() {
            return self;
        }
        let n = self.flow_index;
        let rate = (8.0 * velocity.abs() / diameter).max(SLOWEST);
        let at_wall = ((3.0 * n + 1.0) / (4.0 * n)).powf(n);
        Self::newtonian(self.density, self.viscosity * at_wall * rate.powf(n - 1.0))
    }

    pub fn reynolds(self, velocity: f64, diameter: f64) -> f64 {
        self.density * velocity.abs() * diameter / self.apparent(velocity, diameter).viscosity
    }
}

/// The liquid in the loop.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Liquid {
    /// Glycerol and water, with the glycerol's share of the mass.
    Glycerol(f64),
    /// Measured properties, taken not to change with temperature.
    Given(Fluid),
}

impl Liquid {
    pub const WATER: Self = Self::Glycerol(0.0);

    /// Against air near room temperature, in N/m. A given liquid is taken for an oil if it is much lighter than water.
    pub fn usual_surface_tension(self) -> f64 {
        match self {
            Self::Glycerol(fraction) => 0.072 - 0.009 * fraction,
            Self::Given(fluid) if fluid.density < 950.0 => 0.03,
            Self::Given(_) => 0.072,
        }
    }

    pub fn at(self, temperature: f64) -> Fluid {
        match self {
            Self::Given(fluid) => fluid,
            Self::Glycerol(fraction) => {
                let celsius = (temperature - ZERO_CELSIUS).clamp(0.0, 100.0);
                Fluid::newtonian(
                    mixture_density(fraction, celsius),
                    mixture_viscosity(fraction, celsius),
                )
            }
        }
    }
}

/// Noguera Polania 2021, (2.5) to (2.9). For 0 to 100 °C.
fn mixture_density(w: f64, t: f64) -> f64 {
    let water = 1000.0 * (1.0 - ((t - 3.98) / 615.0).abs().powf(1.71));
    let glycerol = 1273.0 - 0.612 * t;
    let amplitude = 1.78e-6 * t * t - 1.82e-4 * t + 1.41e-2;
    let contraction = 1.0 + amplitude * (w.powf(1.31) * PI).sin().max(0.0).powf(0.81);
    contraction / (w / glycerol + (1.0 - w) / water)
}

/// Noguera Polania 2021, (2.10) to (2.14), with both pure liquids in Pa s. For 0 to 100 °C.
fn mixture_viscosity(w: f64, t: f64) -> f64 {
    let glycerol = 12.1 * ((t - 1233.0) * t / (9900.0 + 70.0 * t)).exp();
    let water = 1.79e-3 * ((-1230.0 - t) * t / (36_100.0 + 360.0 * t)).exp();
    let gamma = 0.705 - 0.0017 * t;
    let beta = (4.9 + 0.036 * t) * gamma.powf(2.5);
    let alpha = 1.0 - w + gamma * beta * w * (1.0 - w) / (gamma * w + beta * (1.0 - w));
    glycerol * (water / glycerol).powf(alpha)
}

/// The gas in the loop: dry air unless the rig says otherwise.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub struct Gas {
    /// Density at one atmosphere.
    pub density: Option<f64>,
    /// The isothermal speed of sound, whose square is pressure over density.
    pub sound_speed: Option<f64>,
    pub viscosity: Option<f64>,
}

impl Gas {
    /// Its properties at an absolute pressure. Air's viscosity is Sutherland's law, good to 2 % from 170 to 1900 K.
    pub fn at(&self, pressure: f64, temperature: f64) -> Fluid {
        let air = 1.458e-6 * temperature.powf(1.5) / (temperature + 110.4);
        Fluid::newtonian(
            self.density_at(pressure, temperature),
            self.viscosity.unwrap_or(air),
        )
    }

    /// The ideal gas law at an absolute pressure.
    pub fn density_at(&self, pressure: f64, temperature: f64) -> f64 {
        const AIR_GAS_CONSTANT: f64 = 287.05;
        match (self.density, self.sound_speed) {
            (Some(density), _) => density * pressure / ATMOSPHERE,
            (None, Some(speed)) => pressure / (speed * speed),
            (None, None) => pressure / (AIR_GAS_CONSTANT * temperature),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn glycerol_matches_the_thesis() {
        let pure = Liquid::Glycerol(1.0).at(306.15);
        assert!((pure.viscosity - 0.47235).abs() < 1e-5);
        assert!((pure.density - 1252.8).abs() < 0.05);
        assert!((Liquid::Glycerol(0.5).at(293.15).density - 1126.1).abs() < 0.05);
    }

    /// Segur and Oberstar 1951, at 20 °C, in mPa s.
    #[test]
    fn viscosity_matches_measurements() {
        for (fraction, measured) in [(0.0, 1.005), (0.5, 6.00), (0.8, 60.1), (1.0, 1412.0)] {
            let viscosity = Liquid::Glycerol(fraction).at(293.15).viscosity * 1e3;
            assert!(
                (viscosity / measured - 1.0).abs() < 0.035,
                "{fraction}: {viscosity}"
            );
        }
    }

    /// IAPWS 1995 and 2008 at one atmosphere: °C, kg/m3 and mPa s.
    #[test]
    fn water_matches_the_steam_tables() {
        for (celsius, density, viscosity) in [
            (10.0, 999.70, 1.3059),
            (25.0, 997.05, 0.8900),
            (60.0, 983.20, 0.4660),
        ] {
            let water = Liquid::WATER.at(ZERO_CELSIUS + celsius);
            assert!(
                (water.density - density).abs() < 0.3
                    && (1e3 * water.viscosity / viscosity - 1.0).abs() < 0.01
            );
        }
    }

    #[test]
    fn air_matches_the_standard_atmosphere() {
        assert!((Gas::default().density_at(ATMOSPHERE, 288.15) - 1.225).abs() < 1e-3);
        assert!((Gas::default().at(ATMOSPHERE, 288.15).viscosity - 1.7894e-5).abs() < 1e-9);
    }
}
