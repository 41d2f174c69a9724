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
pub use event::{Block, Event, Quality, Sample, Trip, difference};
pub use live::Daq;
pub use probe::{Finding, Probe, ProbeReading, Timing, listen, probe, zero_instrument};
pub use protocols::{
    Family, ProgramEvent, ProgramId, Replayed, TraceLine, end_orphans, wait_for_programs, watch_programs,
};
pub use replay::replay_trace;
pub use rig::{
    Between, Channel, ChannelId, Computation, Conversion, Device, DeviceId, Evaluator, Fault, FaultKind, Heat, Id,
    Interface, Interlock, Layout, LeakValve, Mail, Measured, Notify, Occasion, OtherNames, Output, OutputId, Per,
    Polling, Recipient, Response, Rig, RigFiles, Security, Sensor, Service, Setpoint, SetpointId, SimulatorSettings,
    SoundCard, Switching, Target, Units, usual_unit,
};
pub use safe::{SafeState, Unconfirmed};
pub use stream::{Capture, Feed, StreamError};
