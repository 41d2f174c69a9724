//! What acquisition reports. Times are on the [`Clock`](crate::Clock).

use formula::{Bounds, Outlook};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Quality {
    Good,
    UnderRange,
    OverRange,
    /// A broken loop, a NaN, or an instrument that reports a fault. There is no value.
    Fault,
}

impl Quality {
    pub fn name(self) -> &'static str {
        match self {
            Self::Good => "good",
            Self::UnderRange => "under-range",
            Self::OverRange => "over-range",
            Self::Fault => "fault",
        }
    }

    /// A name that is not known counts as a fault.
    pub fn named(name: &str) -> Self {
        [Self::Good, Self::UnderRange, Self::OverRange]
            .into_iter()
            .find(|own| own.name() == name)
            .unwrap_or(Self::Fault)
    }

    /// Where the true value lies, by a value with this flag.
    pub fn bounds(self, value: f64) -> Bounds {
        match self {
            Self::Good => Bounds::exact(value),
            Self::Fault => Bounds::NONE,
            Self::UnderRange | Self::OverRange if value.is_nan() => Bounds::UNKNOWN,
            Self::UnderRange => Bounds::at_most(value),
            Self::OverRange => Bounds::at_least(value),
        }
    }

    /// The value and the flag that stand for some bounds. Of two ends, the lower is kept unless it is zero.
    pub fn of(bounds: Bounds) -> (f64, Self) {
        match bounds {
            Bounds { low, high } if low == high => (low, Self::Good),
            Bounds { low, high } if high.is_finite() && (low == 0.0 || low.is_infinite()) => (high, Self::UnderRange),
            Bounds { low, .. } if low.is_finite() => (low, Self::OverRange),
            _ => (f64::NAN, Self::Fault),
        }
    }
}

/// One value and its quality less another. What is too high in the second is too low in the difference.
pub fn difference(first: (f64, Quality), second: (f64, Quality)) -> (f64, Quality) {
    Quality::of(first.1.bounds(first.0) - second.1.bounds(second.0))
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sample {
    pub channel: usize,
    pub t: f64,
    /// As the instrument sent it; `None` for a difference.
    pub raw: Option<f64>,
    /// In SI. NaN in a fault.
    pub value: f64,
    pub quality: Quality,
    /// Where the true value lies.
    pub bounds: Bounds,
    /// What a total in its formula will leave unknown for the rest of the run.
    pub outlook: Outlook,
}

impl Sample {
    /// A good sample that no instrument sent.
    pub fn exact(channel: usize, t: f64, value: f64) -> Self {
        let bounds = Bounds::exact(value);
        Self { channel, t, raw: None, value, quality: Quality::Good, bounds, outlook: Outlook::default() }
    }
}

/// Consecutive raw samples of a stream.
#[derive(Debug, Clone, PartialEq)]
pub struct Block {
    pub channel: usize,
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
    pub interlock: usize,
    pub t: f64,
    pub cause: String,
    /// Every polled sample of the seconds before, and the extremes of each block of a fast stream with an interlock.
    pub before: Vec<Sample>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Event {
    Sample(Sample),
    Block(Block),
    /// A sample that was due at `t` did not come. The gap lasts until the next one does.
    Missed {
        channel: usize,
        t: f64,
        cause: String,
    },
    /// A stream lost samples somewhere between two times.
    Lost {
        channel: usize,
        from: f64,
        to: f64,
        cause: String,
    },
    /// An output was written and read back.
    Command {
        output: usize,
        t: f64,
        value: f64,
    },
    /// A switch with run and rest times went on or off.
    Switched {
        output: usize,
        on: bool,
    },
    /// The last value given for a setpoint has taken effect.
    Applied {
        setpoint: usize,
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
    /// Some interlock's state has changed. Each is `clear`, `no reading`, `past its limit` or `tripped`.
    Interlocks(Vec<&'static str>),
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
