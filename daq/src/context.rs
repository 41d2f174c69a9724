//! What every task of a live rig is given: the rig, its clock, and where to send what it finds.

use std::ops::Range;
use std::sync::Arc;

use protocols::{DeviceError, OpenError, Poll};
use rig::{ChannelId, DeviceId, OutputId, Rig, Sample, SetpointId, Switching, Target};
use tokio::sync::mpsc;
use tokio::time::Instant;

use crate::{Clock, Connector, Event};

pub(crate) struct Context {
    pub(crate) rig: Arc<Rig>,
    pub(crate) clock: Clock,
    pub(crate) connector: Arc<dyn Connector>,
    pub(crate) reports: mpsc::UnboundedSender<Report>,
    pub(crate) events: mpsc::UnboundedSender<Event>,
}

impl Context {
    /// To the rig's owner.
    pub(crate) fn emit(&self, event: Event) {
        // With nobody listening, the rig must still be made safe.
        drop(self.events.send(event));
    }

    /// To the supervisor.
    pub(crate) fn report(&self, report: Report) {
        drop(self.reports.send(report));
    }
}

pub(crate) enum Report {
    Polled {
        device: DeviceId,
        due: Instant,
        outcome: Result<Poll, BusError>,
    },
    /// The lines that a device has sent unasked, taken out of turn.
    Heard {
        device: DeviceId,
        poll: Poll,
    },
    /// The bus had no time for a poll.
    Skipped {
        device: DeviceId,
        due: Instant,
    },
    /// A poll out of turn, for the outputs alone. `None` if it failed.
    Checked {
        device: DeviceId,
        poll: Option<Poll>,
    },
    CheckOutputs,
    RecallStuck(u64),
    Hold,
    /// A timed write was taken back before it went out.
    Withdrawn {
        output: OutputId,
    },
    Written {
        output: OutputId,
        value: f64,
        /// When the write began and when it was read back.
        outcome: Result<Range<f64>, BusError>,
    },
    MadeSafe {
        output: OutputId,
    },
    Set {
        setpoint: SetpointId,
        target: Target,
    },
    /// One frame of a slow stream: its time, and each channel's raw reading.
    Streamed {
        t: f64,
        readings: Vec<(ChannelId, f64)>,
    },
    /// The least and the greatest raw reading in a block of a fast stream, and the time of the block's end.
    Extremes {
        channel: ChannelId,
        t: f64,
        extremes: [f64; 2],
    },
    Recall {
        output: OutputId,
        switchings: Vec<(f64, bool)>,
    },
    Switch(Switching),
    Typed(Sample),
    RunStarted {
        t: f64,
    },
    RunEnded,
    /// The share of the flow that the leak watch finds to be lost.
    Leaking(Option<f64>),
    Tare {
        channel: ChannelId,
        by: f64,
    },
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum BusError {
    #[error(transparent)]
    Open(Arc<OpenError>),
    #[error(transparent)]
    Device(#[from] DeviceError),
    #[error("the task that owns its port has stopped")]
    Gone,
}

impl BusError {
    /// Whether asking the device again is likely to cost a timeout.
    pub(crate) fn is_silence(&self) -> bool {
        matches!(self, Self::Device(error) if error.is_timeout() || matches!(error, DeviceError::Exception { code: 10 | 11, .. }))
    }
}
