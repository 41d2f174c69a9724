//! One device on a bus: when it is due, and how far it has been made ready.

use std::time::Duration;

use protocols::Instrument;
use rig::{DeviceId, Polling, Rig};
use tokio::time::Instant;

/// The next step in making a device ready. Commands get the bus between two steps.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Preparation {
    Verify,
    SetUp,
    CompareSettings,
    ArmWatchdog,
    Done,
}

pub(super) struct Station {
    pub(super) device: DeviceId,
    pub(super) instrument: Instrument,
    pub(super) period: Duration,
    /// How long it is left alone after repeated silence, so that the others still get bus time.
    pub(super) rest: Duration,
    pub(super) due: Instant,
    /// Whether an interlock rests on one of its sensors.
    pub(super) is_guarding: bool,
    /// The longest that it has taken to answer of late.
    pub(super) longest_answer: Duration,
    /// When its outputs are next read back.
    pub(super) watch_due: Instant,
    pub(super) failures: u32,
    pub(super) preparation: Preparation,
    /// Whether an exchange on the bus has failed since its outputs were last read back.
    pub(super) in_doubt: bool,
    /// When it last closed its connection.
    closed: Option<Instant>,
}

impl Station {
    pub(super) fn new(rig: &Rig, device: DeviceId, polling: &Polling, now: Instant) -> Self {
        Self {
            device,
            instrument: rig.named_instrument(device, polling, true),
            period: Duration::from_secs_f64(1.0 / rig[device].poll_rate()),
            rest: (10 * polling.timeout).min(Duration::from_secs_f64(rig[device].give_up / 3.0)),
            due: now,
            is_guarding: polling.stream.is_none() && rig.has_guarding_sensor(device),
            longest_answer: Duration::ZERO,
            watch_due: now,
            failures: 0,
            preparation: Preparation::Verify,
            in_doubt: false,
            closed: None,
        }
    }

    /// A device that often closes its connection does so by habit. One that seldom does may have restarted.
    pub(super) fn has_closed(&mut self) {
        let habit = Duration::from_secs(10).max(3 * self.period);
        if self
            .closed
            .replace(Instant::now())
            .is_none_or(|before| before.elapsed() > habit)
        {
            self.preparation = Preparation::Verify;
            self.in_doubt = true;
        }
    }
}
