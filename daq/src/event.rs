//! What acquisition reports. Times are on the [`Clock`](crate::Clock).

use rig::{ChannelId, InterlockId, OutputId, Per, Sample, SetpointId};

/// Consecutive raw samples of a stream.
#[derive(Debug, Clone, PartialEq)]
pub struct Block {
    pub channel: ChannelId,
    /// The first sample's time and number. Numbers skip where samples were lost.
    pub t: f64,
    pub first: u64,
    /// Samples per second of the clock, as measured.
    pub rate: f64,
    pub samples: Vec<f32>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Trip {
    /// An index into the rig's interlocks.
    pub interlock: InterlockId,
    pub t: f64,
    pub cause: String,
    /// Every polled sample of the seconds before, and the extremes of each block of a fast stream with an interlock.
    pub before: Vec<Sample>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, ts_rs::TS)]
pub enum InterlockState {
    #[serde(rename = "clear")]
    Clear,
    #[serde(rename = "no reading")]
    NoReading,
    /// Its `hold` time is not over.
    #[serde(rename = "past its limit")]
    PastItsLimit,
    #[serde(rename = "tripped")]
    Tripped,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Event {
    Sample(Sample),
    Block(Block),
    /// A sample that was due at `t` did not come. The gap lasts until the next one does.
    Missed {
        channel: ChannelId,
        t: f64,
        cause: String,
    },
    /// A stream lost samples somewhere between two times.
    Lost {
        channel: ChannelId,
        from: f64,
        to: f64,
        cause: String,
    },
    /// An output was written and read back.
    Command {
        output: OutputId,
        t: f64,
        value: f64,
    },
    /// A switch with run and rest times went on or off.
    Switched {
        output: OutputId,
        on: bool,
    },
    /// The last value given for a setpoint has taken effect.
    Applied {
        setpoint: SetpointId,
    },
    /// For the log: nothing is wrong.
    Notice {
        t: f64,
        text: String,
    },
    /// Worth telling, but the campaign can go on.
    Warning {
        t: f64,
        text: String,
    },
    /// A warning that holds for every run until a later one on its subject has no text.
    Standing {
        t: f64,
        subject: String,
        text: Option<String>,
    },
    /// An interlock has tripped. Unless it only warns, the rig is being made safe already.
    Tripped(Trip),
    /// Some interlock's state has changed.
    Interlocks(Per<InterlockId, InterlockState>),
    /// A guarding sensor is stuck, or none is any more. [`Daq::recall_stuck`](crate::Daq::recall_stuck) takes the number.
    Stuck(Option<u64>),
    /// The safe values have been sent after a trip, with this outcome.
    Held(crate::SafeState),
    /// An output is not as it was commanded. The rig is being made safe already, and [`Event::Held`] follows.
    OutputChanged {
        t: f64,
        text: String,
    },
    /// Every output has been compared with its command since that was asked for.
    OutputsChecked,
    /// The campaign cannot go on.
    Fault {
        t: f64,
        text: String,
    },
}

impl Event {
    /// The time of a reading, of its loss, or of a command. These are what a run stores.
    pub fn t(&self) -> Option<f64> {
        match self {
            Self::Sample(Sample { t, .. })
            | Self::Block(Block { t, .. })
            | Self::Missed { t, .. }
            | Self::Lost { to: t, .. }
            | Self::Command { t, .. } => Some(*t),
            _ => None,
        }
    }
}
