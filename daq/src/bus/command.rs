//! What a bus can be told to do.

use rig::{DeviceId, OutputId, Rig};
use tokio::sync::oneshot;
use tokio::time::Instant;

use crate::context::BusError;

pub(crate) type Reply<T> = oneshot::Sender<Result<T, BusError>>;

/// Commands go ahead of the polls that are due, with two exceptions. A silent device waits for those that answer. Unless the
/// rig is being made safe, commands take turns with the polls of guarding sensors.
pub(crate) enum Command {
    /// Makes sure that a device answers and is set up as its profile expects.
    Greet {
        device: DeviceId,
        reply: Reply<()>,
    },
    /// Dropped once the rig is being made safe. The outcome goes to the supervisor.
    Write {
        output: OutputId,
        value: f64,
        /// The moment for which the bus is kept free.
        at: Option<Instant>,
    },
    /// Compares an output with its last command, ahead of a timed write that would hide a change.
    Inspect {
        output: OutputId,
    },
    /// Takes back an output's timed write, unless that has gone out.
    Withdraw {
        output: OutputId,
    },
    WriteSafe {
        output: OutputId,
        /// Whether it was written before and has not followed.
        again: bool,
        reply: Reply<()>,
    },
    /// Compares a device's outputs with their commands now. The outcome goes to the supervisor.
    Check {
        device: DeviceId,
    },
    /// Starts a stream that a command starts, or stops it. Gives the stream if that comes over the bus.
    Stream {
        device: DeviceId,
        on: bool,
        reply: Reply<Option<protocols::SampleStream>>,
    },
    Disarm {
        device: DeviceId,
        reply: Reply<()>,
    },
    IsSafe {
        output: OutputId,
        reply: Reply<Shown>,
    },
}

/// What an instrument shows of an output that has been sent its safe value.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Shown {
    Safe,
    Elsewhere,
    Nothing,
}

impl Command {
    pub(super) fn time(&self) -> Option<Instant> {
        if let Self::Write { at, .. } = self {
            *at
        } else {
            None
        }
    }

    pub(super) fn device(&self, rig: &Rig) -> DeviceId {
        use Command::*;
        match self {
            Greet { device, .. }
            | Check { device }
            | Stream { device, .. }
            | Disarm { device, .. } => *device,
            Write { output, .. }
            | Inspect { output }
            | Withdraw { output }
            | WriteSafe { output, .. }
            | IsSafe { output, .. } => rig[*output].device,
        }
    }
}
