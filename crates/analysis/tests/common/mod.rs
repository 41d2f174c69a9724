//! Seeded numbers for the tests' generators.

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

pub(crate) struct Dice(Xoshiro256PlusPlus);

impl Dice {
    pub(crate) fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    pub(crate) fn normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    pub(crate) fn between(&mut self, low: f64, high: f64) -> f64 {
        self.0.random_range(low..high)
    }

    /// Evenly in the logarithm.
    pub(crate) fn scale(&mut self, low: f64, high: f64) -> f64 {
        self.between(low.ln(), high.ln()).exp()
    }

    /// Log-normal with a mean of 1.
    pub(crate) fn spread(&mut self, sigma: f64) -> f64 {
        (sigma * (self.normal() - 0.5 * sigma)).exp()
    }
}

/// The first seed of a scorecard. Thresholds were set on seeds from 0, so the figures are from others.
pub(crate) fn first_seed() -> u64 {
    std::env::var("FLOWLOOP_FIRST_SEED").map_or(100_000, |text| text.parse().unwrap())
}
