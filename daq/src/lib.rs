//! The rig file, and the live rig that it describes: buses, clock, acquisition and outputs.
//!
//! Read [`Rig`] first, then [`Daq`], which polls the instruments, holds the setpoints and makes the
//! rig safe. It reports everything as [`Event`]s and never waits for their reader.
//!
//! Each module uses only those before it: `rig`, `context`, `bus`, `safe`, then `stream` and `supervisor`, then `live`.

mod bus;
mod claim;
mod clock;
mod connector;
mod context;
mod control;
mod duty;
mod event;
mod live;
mod probe;
mod replay;
mod rig;
mod safe;
mod stream;
mod supervisor;

pub use claim::{
    AskedStop, Bar, BarKind, Claim, Claimant, Claimed, Holder, Mark, Note, Owner, Registry, RigUse, StopCall,
    StopWatch, Stopping,
};
pub use clock::Clock;
pub use connector::{AfterOrphans, Connector, Hardware};
pub use duty::Duty;
#[doc(hidden)]
pub use event::difference;
pub use event::{Block, Event, Quality, Sample, Trip};
pub use live::Daq;
#[doc(hidden)]
pub use probe::Timing;
pub use probe::{Finding, Probe, ProbeReading, listen, probe, zero_instrument};
pub use protocols::{Family, ProgramEvent, ProgramId, end_orphans, watch_programs};
#[doc(hidden)]
pub use rig::{
    Between, ChannelId, Computation, DeviceId, Evaluator, Heat, Id, LeakValve, Mail, OtherNames, OutputId, Per,
    Security, Service, SetpointId, Switching, Target, Units, usual_unit,
};
pub use rig::{
    Channel, Conversion, Device, Fault, FaultKind, Interface, Interlock, Layout, Measured, Notify, Occasion, Output,
    Polling, Recipient, Response, Rig, RigFiles, Sensor, Setpoint, SimulatorSettings, SoundCard,
};
pub use safe::{SafeState, Unconfirmed};
pub use stream::{Capture, Feed, StreamError};
#[doc(hidden)]
pub use {
    protocols::{Replayed, TraceLine, wait_for_programs},
    replay::replay_trace,
};
