//! Flow through a leak, and the frequency of slugs.

pub const GRAVITY: f64 = 9.81;

/// Mass flow through a sharp orifice of an area under a pressure difference: Cd A √(2 ρ Δp), Cd 0.61.
pub fn orifice_flow(area: f64, density: f64, pressure_difference: f64) -> f64 {
    0.61 * area * (2.0 * density * pressure_difference.max(0.0)).sqrt()
}

/// Slug frequency in Hz from superficial velocities: Noguera Polania 2021, (4.3). It was fitted to
/// glycerol and air in a 76.2 mm pipe, at 0.2 to 1.1 m/s of liquid and 0.7 to 6 m/s of gas.
pub fn slug_frequency(liquid_velocity: f64, gas_velocity: f64, diameter: f64) -> f64 {
    SlugLaw::RECALIBRATED.frequency(liquid_velocity, gas_velocity, diameter)
}

/// Slug frequency of the form a v_l / (g D) ((c + v_m²) / v_m)^b, in SI units.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct SlugLaw {
    pub a: f64,
    pub b: f64,
    pub c: f64,
}

impl SlugLaw {
    /// Manolis's, as Noguera Polania 2021 prints it in (4.2).
    pub const MANOLIS: Self = Self {
        a: 0.0037,
        b: 1.8,
        c: 25.0,
    };
    /// The thesis's own (4.3).
    pub const RECALIBRATED: Self = Self {
        a: 0.0057,
        b: 1.9,
        c: 20.0,
    };

    /// In Hz, from superficial velocities.
    pub fn frequency(self, liquid_velocity: f64, gas_velocity: f64, diameter: f64) -> f64 {
        let mixture = liquid_velocity + gas_velocity;
        self.a * liquid_velocity / (GRAVITY * diameter)
            * ((self.c + mixture * mixture) / mixture).powf(self.b)
    }
}

/// Slug frequency in Hz by Gregory and Scott 1969, who fitted water and carbon dioxide in a 19 mm pipe.
pub fn gregory_scott(liquid_velocity: f64, gas_velocity: f64, diameter: f64) -> f64 {
    let mixture = liquid_velocity + gas_velocity;
    0.0226 * (liquid_velocity / (GRAVITY * diameter) * (19.75 / mixture + mixture)).powf(1.2)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slug_frequency_matches_the_thesis() {
        let area = crate::Pipe::new(54.0, 0.0762, 0.0).area();
        let frequency = slug_frequency(1.3 / 1200.0 / area, 0.02 / 1.2 / area, 0.0762);
        assert!((frequency - 0.1185).abs() < 5e-4, "{frequency}");
        let manolis = SlugLaw::MANOLIS.frequency(1.3 / 1200.0 / area, 0.02 / 1.2 / area, 0.0762);
        assert!((manolis - 0.0785).abs() < 5e-4, "{manolis}");
    }

    /// Torricelli: water under a 1 m head leaves at 4.429 m/s.
    #[test]
    fn orifice_follows_torricelli() {
        assert!((orifice_flow(1e-4, 1000.0, 9810.0) - 0.61 * 0.4429).abs() < 1e-4);
        assert_eq!(orifice_flow(1e-4, 1000.0, -5.0), 0.0);
    }
}
