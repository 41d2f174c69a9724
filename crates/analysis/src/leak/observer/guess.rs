//! What the observer estimates, and what is known of each thing before the record is read.

/// The logarithms of multipliers on the baseline's pressure gradient, its slip and the virtual mass.
pub(super) const GRADIENT: usize = 0;
pub(super) const SLIP: usize = 1;
pub(super) const VIRTUAL_MASS: usize = 2;
/// Added to the power of velocity in the wall's friction.
pub(super) const TILT: usize = 3;
/// Shares to add to the gas and the liquid meters: to the outlet's alone, and to those of both ends.
pub(super) const OUTLET_METERS: usize = 4;
pub(super) const ALL_METERS: usize = 6;
/// To add to the inlet's pressure, as a share of it, and to the void fraction of each end.
pub(super) const INLET_TAP: usize = 8;
pub(super) const VOID_METERS: usize = 9;
pub(super) const OF_LINE: usize = 11;

/// A leak's share of the baseline's flow by volume, and its place as a share of the length.
pub(super) const SIZE: usize = 0;
pub(super) const PLACE: usize = 1;
/// When it was half open, and the logarithm of how long it took to open, both in blocks.
pub(super) const MIDDLE: usize = 2;
pub(super) const OPENING: usize = 3;
/// The gas's share of its volume.
pub(super) const GAS: usize = 4;
/// The share of its momentum that it leaves in the pipe, which depends on the shape of the hole.
pub(super) const REGAIN: usize = 5;
pub(super) const OF_LEAK: usize = 6;

#[derive(Debug, Clone, Copy)]
pub(super) struct Unknown {
    pub(super) value: f64,
    /// Its mean and standard deviation beforehand.
    pub(super) prior: [f64; 2],
    /// The change by which its effect is measured.
    pub(super) nudge: f64,
    pub(super) bounds: [f64; 2],
}

impl Unknown {
    fn near(value: f64, deviation: f64, nudge: f64, bounds: [f64; 2]) -> Self {
        Self {
            value,
            prior: [value, deviation],
            nudge,
            bounds,
        }
    }

    pub(super) fn set(&mut self, value: f64) {
        self.value = value.clamp(self.bounds[0], self.bounds[1]);
    }
}

/// The line's unknowns, and then each leak's.
#[derive(Debug, Clone)]
pub(super) struct Guess {
    pub(super) unknowns: Vec<Unknown>,
    /// The block at which each leak closed.
    pub(super) closings: Vec<Option<f64>>,
}

impl Guess {
    /// The deviations are what a correlation or an instrument is commonly wrong by.
    pub(super) fn leak_free() -> Self {
        let deviations: [f64; OF_LINE] = [
            0.5, 0.7, 0.7, 0.15, 0.08, 0.08, 0.03, 0.03, 0.001, 0.03, 0.03,
        ];
        let unknown = |deviation: f64| {
            Unknown::near(
                0.0,
                deviation,
                0.02 * deviation,
                [-4.0 * deviation, 4.0 * deviation],
            )
        };
        Self {
            unknowns: deviations.map(unknown).to_vec(),
            closings: Vec::new(),
        }
    }

    /// Adds a leak of the mixture that flows, whose gas has the share `gas` of the volume.
    pub(super) fn open(&mut self, size: f64, place: f64, middle: f64, gas: f64) {
        self.unknowns.extend([
            Unknown::near(size, 1.0, 0.01 * size, [0.02 * size, 3.0]),
            Unknown::near(place, 1.0, 0.002, [0.0, 1.0]),
            Unknown::near(middle, 100.0, 0.1, [0.0, f64::MAX]),
            Unknown::near(1.0, 2.0, 0.05, [0.0, 7.0]),
            Unknown::near(gas, 0.2, 0.005, [0.0, 1.0]),
            Unknown::near(0.5, 0.35, 0.05, [0.0, 1.0]),
        ]);
        self.closings.push(None);
    }

    /// The index of one of the newest leak's unknowns.
    pub(super) fn newest(&self, part: usize) -> usize {
        self.unknowns.len() - OF_LEAK + part
    }

    pub(super) fn leak(&self, index: usize) -> [f64; OF_LEAK] {
        std::array::from_fn(|part| self[OF_LINE + index * OF_LEAK + part])
    }

    /// How far open a leak is at a time in blocks, from 0 to 1.
    pub(super) fn opening(&self, index: usize, now: f64) -> f64 {
        let leak = self.leak(index);
        let travel = |middle: f64| ((now - middle) / leak[OPENING].exp() + 0.5).clamp(0.0, 1.0);
        travel(leak[MIDDLE]) * (1.0 - self.closings[index].map_or(0.0, travel))
    }

    /// When a leak began to open, in blocks.
    pub(super) fn start(&self, index: usize) -> f64 {
        self.leak(index)[MIDDLE] - 0.5 * self.leak(index)[OPENING].exp()
    }
}

impl std::ops::Index<usize> for Guess {
    type Output = f64;

    fn index(&self, index: usize) -> &f64 {
        &self.unknowns[index].value
    }
}
