//! What the buses' tasks share with those who command them.

use std::sync::atomic::{AtomicBool, Ordering};

use rig::{DeviceId, Per, Rig};

pub(crate) struct BusState {
    /// Set once the rig is being made safe for good. From then on only safe values are written.
    latched: AtomicBool,
    /// Bars ordinary writes for as long as an interlock holds the rig safe.
    held: AtomicBool,
    /// Whether its last request went unanswered.
    silent: Per<DeviceId, AtomicBool>,
}

impl BusState {
    pub(super) fn new(rig: &Rig) -> Self {
        Self {
            latched: false.into(),
            held: false.into(),
            silent: Per::defaults(rig),
        }
    }

    pub(crate) fn latch(&self) {
        self.latched.store(true, Ordering::SeqCst);
    }

    pub(crate) fn is_latched(&self) -> bool {
        self.latched.load(Ordering::SeqCst)
    }

    pub(crate) fn set_held(&self, is_held: bool) {
        self.held.store(is_held, Ordering::SeqCst);
    }

    /// Whether only safe values may be written.
    pub(crate) fn is_barred(&self) -> bool {
        self.is_latched() || self.held.load(Ordering::SeqCst)
    }

    pub(crate) fn is_silent(&self, device: DeviceId) -> bool {
        self.silent[device].load(Ordering::SeqCst)
    }

    pub(super) fn set_silent(&self, device: DeviceId, is_silent: bool) {
        self.silent[device].store(is_silent, Ordering::SeqCst);
    }
}
