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
#[doc(hidden)]
pub use drivers::{Addressing, Rates, Route, StreamSettings, Streaming, Traits, Values};
pub use drivers::{OMEGA_RATES, Protocol};
#[doc(hidden)]
pub use endpoint::com_name;
pub use endpoint::{Endpoint, LineSettings, Link, Parity, serial_ports};
pub use error::{DeviceError, OpenError};
pub use family::{Family, ProgramId, end_orphans};
#[doc(hidden)]
pub use instrument::{Begun, Mismatch, Operation, OutputUse, Usage};
pub use instrument::{Instrument, Poll, Reading};
#[doc(hidden)]
pub use profile::{ADDRESS, Dialogue, Number, Pattern, Query, ScanBuffer, TextCommand, TextExpectation};
pub use profile::{
    Bank, ByteOrder, Encoding, Expectation, Feedback, Input, Output, Profile, Register, Setting, Status, Watchdog,
    Write,
};
#[doc(hidden)]
pub use replay::{Difference, Replayed, TracedDevice, replay};
pub use stream::{Batch, SampleStream};
#[doc(hidden)]
pub use timer::wait_until;
#[doc(hidden)]
pub use trace::{TRACE, TraceKind, TraceLine};
#[doc(hidden)]
pub use wire::Reconnect;
pub use wire::Wire;
