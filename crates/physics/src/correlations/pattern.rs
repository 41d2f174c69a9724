//! The flow pattern at any slope, by the unified model of Barnea 1987. docs/correlations.md says where this differs from it.

use super::Mixture;
use super::layers::{Layers, fanning, lowest_root};
use crate::flow::GRAVITY;

/// Below this Kutateladze number, the gas cannot carry a film up or keep it on the top of the pipe.
const LIFTS_A_FILM: f64 = 2.5;
/// The gas's share of the volume at which bubbles touch.
const PACKED_BUBBLES: f64 = 0.52;
/// In radians. On a gentler slope, bubbles gather under the top of the pipe.
const STEEP: f64 = 59.9 * std::f64::consts::PI / 180.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Pattern {
    SinglePhase,
    StratifiedSmooth,
    StratifiedWavy,
    /// Slugs or plugs.
    Intermittent,
    Churn,
    Annular,
    /// Bubbles that rise through a slow liquid.
    Bubble,
    DispersedBubble,
}

impl Pattern {
    pub fn name(self) -> &'static str {
        self.into()
    }

    /// The one of bubble, stratified, intermittent and annular flow that it belongs to.
    pub fn family(self) -> &'static str {
        match self {
            Self::StratifiedSmooth | Self::StratifiedWavy => "stratified",
            Self::Churn => Self::Intermittent.name(),
            Self::DispersedBubble => Self::Bubble.name(),
            other => other.name(),
        }
    }

    /// What an observer means by a word, or by one of Shoham's abbreviations.
    pub fn of_word(word: &str) -> Option<Self> {
        let word = word.to_lowercase();
        let has = |parts: &[&str]| parts.iter().any(|part| word.contains(part));
        Some(match word.trim() {
            "i" | "sl" | "eb" => Self::Intermittent,
            "ss" | "st" => Self::StratifiedSmooth,
            "sw" => Self::StratifiedWavy,
            "ch" => Self::Churn,
            "a" | "an" => Self::Annular,
            "b" => Self::Bubble,
            "db" => Self::DispersedBubble,
            _ if has(&["slug", "plug", "intermittent", "elongated"]) => Self::Intermittent,
            _ if has(&["churn", "froth"]) => Self::Churn,
            _ if has(&["annular", "mist"]) => Self::Annular,
            _ if has(&["wav"]) => Self::StratifiedWavy,
            _ if has(&["stratified", "smooth"]) => Self::StratifiedSmooth,
            _ if has(&["dispersed"]) => Self::DispersedBubble,
            _ if has(&["bubbl"]) => Self::Bubble,
            _ => return None,
        })
    }
}

impl Mixture<'_> {
    /// Solids count as part of the liquid.
    pub fn pattern(&self) -> Pattern {
        if self.liquid_velocity <= 0.0 || self.gas_velocity <= 0.0 {
            return Pattern::SinglePhase;
        }
        if self.is_dispersed() {
            return Pattern::DispersedBubble;
        }
        let layers = self.layers();
        if self.stays_stratified(&layers) {
            if self.has_waves(&layers) {
                Pattern::StratifiedWavy
            } else {
                Pattern::StratifiedSmooth
            }
        } else if self.is_annular() {
            Pattern::Annular
        } else if self.inclination < STEEP {
            Pattern::Intermittent
        } else if self.has_rising_bubbles() {
            Pattern::Bubble
        } else if self.largest_bubble(PACKED_BUBBLES) < self.largest_round_bubble() {
            // Brauner and Barnea 1986: the slugs hold so many bubbles that they collapse.
            Pattern::Churn
        } else {
            Pattern::Intermittent
        }
    }

    /// The liquid's weight in the gas, in N/m³.
    fn buoyancy(&self) -> f64 {
        (self.slurry().density - self.gas.density) * GRAVITY
    }

    /// The part of the buoyancy that acts across the pipe.
    fn layering(&self) -> f64 {
        self.buoyancy() * self.inclination.cos().max(1e-9)
    }

    fn kutateladze(&self) -> f64 {
        self.gas_velocity * self.gas.density.sqrt()
            / (self.surface_tension * self.buoyancy()).powf(0.25)
    }

    /// Fanning's factor of the liquid in turbulent flow at the mixture's velocity.
    fn turbulence(&self) -> f64 {
        0.046
            * self
                .slurry()
                .reynolds(self.velocity(), self.pipe.diameter)
                .powf(-0.2)
    }

    /// The diameter that turbulence breaks bubbles down to, at a void fraction.
    fn largest_bubble(&self, void: f64) -> f64 {
        let dissipation = 2.0 * self.turbulence() * self.velocity().powi(3) / self.pipe.diameter;
        (0.725 + 4.15 * void.sqrt())
            * (self.surface_tension / self.slurry().density).powf(0.6)
            * dissipation.powf(-0.4)
    }

    /// Larger bubbles deform, and then join.
    fn largest_round_bubble(&self) -> f64 {
        2.0 * (0.4 * self.surface_tension / self.buoyancy()).sqrt()
    }

    fn is_dispersed(&self) -> bool {
        /// Barnea has 1, which misses a third of the bubbly points that Shoham saw.
        const ALLOWANCE: f64 = 2.0;
        let void = self.gas_velocity / self.velocity();
        let floats_up = 0.375 * self.slurry().density * self.turbulence() * self.velocity().powi(2)
            / self.layering();
        void < PACKED_BUBBLES
            && self.largest_bubble(void) < ALLOWANCE * self.largest_round_bubble().min(floats_up)
    }

    fn stays_stratified(&self, layers: &Layers) -> bool {
        let headroom = 1.0 - layers.level;
        let long_waves_grow =
            headroom * (self.layering() * layers.gas_depth / self.gas.density).sqrt();
        // On a steep way down, a fast layer throws its drops against the top of the pipe.
        let reaches_the_top = layers.liquid_speed.powi(2) * layers.liquid_friction
            > GRAVITY * self.pipe.diameter * headroom * self.inclination.cos();
        !reaches_the_top && (layers.gas_speed < long_waves_grow || self.is_calmed(layers))
    }

    /// Above 20 mPa s long waves die away, and slugs grow only from short ones (Andritsos, Williams and Hanratty 1989).
    fn is_calmed(&self, layers: &Layers) -> bool {
        const VISCOUS: f64 = 0.02;
        /// Any ripple closes a gap of less than a tenth of the bore.
        const NEARLY_FULL: f64 = 0.9;
        /// A pipe that is less than half full has too little liquid for a slug.
        const FEEDS_A_SLUG: f64 = 0.5;
        let short_waves_grow =
            (2.0 * (self.surface_tension * self.layering()).sqrt() / self.gas.density).sqrt();
        let is_smooth =
            layers.gas_speed - layers.liquid_speed < short_waves_grow && layers.level < NEARLY_FULL;
        let is_low = layers.level < FEEDS_A_SLUG && self.kutateladze() < LIFTS_A_FILM;
        self.slurry().viscosity > VISCOUS && self.inclination <= 0.0 && (is_smooth || is_low)
    }

    /// From the wind, by Jeffreys's sheltering coefficient, or from a layer that runs down a slope.
    fn has_waves(&self, layers: &Layers) -> bool {
        const SHELTER: f64 = 0.01;
        let liquid = self.slurry();
        let rippling = 4.0 * liquid.viscosity * self.layering()
            / (SHELTER * liquid.density * self.gas.density * layers.liquid_speed);
        let froude = layers.liquid_speed / (GRAVITY * layers.level * self.pipe.diameter).sqrt();
        layers.gas_speed >= rippling.sqrt() || froude > 1.5
    }

    /// Whether a film round the wall is too thin to block the core. Downhill, it needs no gas to carry it.
    fn is_annular(&self) -> bool {
        const BLOCKS: f64 = 0.24;
        let diameter = self.pipe.diameter;
        let alone = |fluid: crate::Fluid, velocity: f64| {
            2.0 * fanning(fluid, velocity, diameter) * fluid.density * velocity * velocity
                / diameter
        };
        let liquid = alone(self.slurry(), self.liquid_velocity);
        let gas = alone(self.gas, self.gas_velocity);
        let weight = self.buoyancy() * self.inclination.sin();
        // With Wallis's friction between the film and the core.
        let imbalance = |holdup: f64| {
            gas * (1.0 + 75.0 * holdup) / ((1.0 - holdup).powf(2.5) * holdup)
                - liquid / holdup.powi(3)
                - weight
        };
        let holdups = (0..=60).rev().map(|step| 0.3 * 0.88f64.powi(step));
        (self.inclination < 0.0 || self.kutateladze() > LIFTS_A_FILM)
            && lowest_root(holdups, imbalance) < BLOCKS
    }

    /// Small bubbles join above a void of 25 %, and in a narrow pipe they catch up with a long one.
    fn has_rising_bubbles(&self) -> bool {
        let scale = self.buoyancy() * self.surface_tension / self.slurry().density.powi(2);
        let rise = 1.53 * scale.powf(0.25) * self.inclination.sin();
        self.pipe.diameter > 19.0 * scale.sqrt() / GRAVITY
            && self.liquid_velocity > 3.0 * self.gas_velocity - 0.75 * rise
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Fluid, Pipe};

    const AIR: Fluid = Fluid::newtonian(1.18, 1.8e-5);

    /// Points well inside each region of the published maps for water and air.
    #[test]
    fn water_and_air_fall_in_the_regions_of_the_published_maps() {
        let water = Fluid::newtonian(997.0, 8.9e-4);
        for (diameter, degrees, liquid, gas, name) in [
            (0.025, 0.0, 0.02, 0.5, "stratified-smooth"),
            (0.025, 0.0, 0.01, 10.0, "stratified-wavy"),
            (0.025, 0.0, 1.0, 1.0, "intermittent"),
            (0.025, 0.0, 0.1, 40.0, "annular"),
            (0.025, 0.0, 9.0, 0.5, "dispersed-bubble"),
            (0.025, 0.0, 1.0, 0.0, "single-phase"),
            (0.06, 90.0, 0.5, 0.05, "bubble"),
            (0.025, 90.0, 0.5, 0.05, "intermittent"),
            (0.051, 90.0, 0.5, 9.0, "churn"),
            (0.051, 90.0, 0.05, 30.0, "annular"),
            (0.051, 5.0, 0.02, 0.5, "intermittent"),
            (0.051, -10.0, 0.3, 0.5, "stratified-wavy"),
            (0.051, -90.0, 0.1, 0.1, "annular"),
        ] {
            let pipe = Pipe::new(9.0, diameter, 0.0);
            let mut mixture = Mixture::new(&pipe, (water, liquid), (AIR, gas));
            mixture.inclination = f64::to_radians(degrees);
            assert_eq!(mixture.pattern().name(), name, "{mixture:?}");
        }
    }

    #[test]
    fn a_slow_viscous_liquid_stays_stratified_and_a_fast_one_slugs() {
        let pipe = Pipe::new(20.0, 0.05, 0.0);
        let family = |liquid| {
            let mut mixture =
                Mixture::new(&pipe, (Fluid::newtonian(880.0, 0.1), liquid), (AIR, 0.7));
            mixture.surface_tension = 0.03;
            mixture.pattern().family()
        };
        assert_eq!([0.015, 0.5].map(family), ["stratified", "intermittent"]);
    }

    #[test]
    fn an_observers_words_are_understood() {
        let family = |word| Pattern::of_word(word).map(Pattern::family);
        assert_eq!(family("Elongated bubble"), Some("intermittent"));
        assert_eq!(family("wavy-annular"), Some("annular"));
        assert_eq!(family("SW"), Some("stratified"));
        assert_eq!(family("unsure"), None);
    }
}
