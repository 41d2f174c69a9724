//! What the interlocks know of one channel.

use formula::Bounds;
use records::Quality;
use rig::Sample;

use super::sticking::Sticking;

/// A good value that a channel keeps giving.
#[derive(Clone, Copy)]
pub(super) struct Unchanged {
    pub(super) since: f64,
    value: f64,
}

#[derive(Clone, Default)]
pub(super) struct Latest {
    /// Where the true value lay by the last reading that told anything. For a fast stream, all of a block's values.
    pub(super) bounds: Option<Bounds>,
    /// When it last gave a reading that is not a fault.
    pub(super) usable: Option<f64>,
    pub(super) unchanged: Option<Unchanged>,
    /// Whether it has ever given two different values.
    pub(super) has_changed: bool,
    pub(super) sticking: Sticking,
}

impl Latest {
    pub(super) fn take(&mut self, sample: &Sample, bounds: Bounds) {
        if !bounds.is_none() {
            self.bounds = Some(bounds);
            self.has_changed |= self
                .unchanged
                .is_some_and(|before| before.value != bounds.low);
            if bounds != Bounds::UNKNOWN {
                self.usable = Some(sample.t);
            }
        }
        // The samples of a block may differ among themselves.
        self.has_changed |= bounds.is_wide() && sample.quality == Quality::Good;
        self.unchanged = bounds.value().map(|value| {
            self.unchanged
                .filter(|same| same.value == value)
                .unwrap_or(Unchanged {
                    since: sample.t,
                    value,
                })
        });
    }
}
