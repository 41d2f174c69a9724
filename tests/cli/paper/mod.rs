//! From runs to a paper: doubts, holdup, correlations, the user's own analysis, tables and figures.

mod doubts;
mod holdup;
mod literature;
mod own;
mod scorecard;
mod tables;

use crate::lab::Lab;

const LOOP: &str = "rigs/holdup-loop.toml";

impl Lab {
    /// Writes `plan.toml` for the example rig that has probes.
    fn holdup_plan(&self, body: &str) -> &Self {
        self.write("plan.toml", format!("rig = '{LOOP}'\n{body}"))
    }
}

/// SplitMix64.
struct Chance(u64);

impl Chance {
    fn between(&mut self, low: f64, high: f64) -> f64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        low + (high - low) * ((mixed ^ (mixed >> 31)) >> 11) as f64 / (1_u64 << 53) as f64
    }

    /// With a standard deviation of 1.
    fn noise(&mut self) -> f64 {
        (0..3).map(|_| self.between(-1.0, 1.0)).sum()
    }
}
