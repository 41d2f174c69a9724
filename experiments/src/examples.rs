//! The example files that `flowloop init` writes.

macro_rules! examples {
    ($($path:literal),* $(,)?) => { &[$(($path, include_str!(concat!("../", $path)))),*] };
}

/// Each file's path and text.
pub const EXAMPLES: &[(&str, &str)] = examples![
    "rigs/glycerol-loop.toml",
    "rigs/submerged-loop.toml",
    "rigs/water-line.toml",
    "rigs/oil-gas-line.toml",
    "rigs/riser-loop.toml",
    "rigs/holdup-loop.toml",
    "plans/paper.toml",
    "plans/riser-leaks.toml",
    "plans/leak-methods.toml",
    "plans/two-phase-leak.toml",
    "plans/submerged-leak.toml",
    "plans/demo.toml",
    "plans/dilution.toml",
    "plans/overnight.toml",
    "plans/slug-matrix.toml",
    "plans/leak-sweep.toml",
    "plans/smallest-leak.toml",
    "plans/slug-onset.toml",
    "certificates/P1.toml",
    "certificates/P2.toml",
    "certificates/P3.toml",
    "certificates/P4.toml",
    "certificates/P5.toml",
];
