//! The live rig: buses, clock, acquisition, outputs and interlocks.
//!
//! Read [`Daq`] first, which polls the instruments, holds the setpoints and makes the rig safe. It reports everything
//! as [`Event`]s and never waits for their reader.
//!
//! Each module uses only those before it: `context`, `bus`, `safe`, then `stream` and `supervisor`, then `live`.

mod bus;
mod claim;
mod clock;
mod connector;
mod context;
mod control;
mod event;
mod live;
mod probe;
mod replay;
mod safe;
mod stream;
mod supervisor;

pub use claim::{
    AskedStop, Claim, Claimant, Claimed, Holder, Lockout, LockoutKind, Note, Owner, Registry,
    Reminder, RigUse, StopCall, StopWatch, Stopping,
};
pub use clock::Clock;
pub use connector::{AfterOrphans, Connector, Hardware};
pub use event::{Block, Event, InterlockState, Trip};
pub use live::{Daq, NotConnected};
pub use probe::{Finding, Probe, ProbeReading, Timing, listen, probe, zero_instrument};
pub use protocols::{
    Family, ProgramEvent, ProgramId, Replayed, TraceLine, end_orphans, run_to_end,
    wait_for_programs, watch_programs,
};
pub use replay::replay_trace;
pub use safe::{SafeState, Unconfirmed, longest_making_safe};
pub use stream::{Capture, Feed, StreamError};
