//! Bytes on the wire, and what an instrument's registers mean.
//!
//! A [`Profile`] describes a kind of instrument. An [`Instrument`] reads and writes one of them
//! over a [`Wire`], which owns the timing of a serial line or a TCP connection.

mod child;
mod drivers;
mod endpoint;
mod error;
mod family;
mod instrument;
mod profile;
mod replay;
mod stream;
mod timer;
mod trace;
mod wire;

pub use child::{Program, ProgramEvent, wait_for_programs, watch_programs};
pub use drivers::{Addressing, OMEGA_RATES, Protocol, Rates, Route, StreamSettings, Streaming, Traits, Values};
pub use endpoint::{Endpoint, LineSettings, Link, Parity, com_name, serial_ports};
pub use error::{DeviceError, OpenError};
pub use family::{Family, ProgramId, end_orphans};
pub use instrument::{Begun, Instrument, Mismatch, Operation, OutputUse, Poll, Reading, Usage};
pub use profile::{
    ADDRESS, Bank, ByteOrder, Dialogue, Encoding, Expectation, Feedback, Input, Number, Output, Pattern, Profile,
    Query, Register, ScanBuffer, Setting, Status, TextCommand, TextExpectation, Watchdog, Write,
};
pub use replay::{Difference, Replayed, TracedDevice, replay};
pub use stream::{Batch, SampleStream};
pub use timer::wait_until;
pub use trace::{TRACE, TraceKind, TraceLine};
pub use wire::{Reconnect, Wire};
