//! Bytes on the wire, and what an instrument's registers mean.
//!
//! A [`Profile`] describes a kind of instrument. An [`Instrument`] reads and writes one of them
//! over a [`Wire`], which owns the timing of a serial line or a TCP connection.

mod child;
mod drivers;
mod endpoint;
mod errand;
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
pub(crate) use drivers::Addressing;
pub use drivers::{OMEGA_RATES, Protocol, Rates, Route, StreamSettings, Values};
pub use endpoint::{Endpoint, LineSettings, Link, Parity, com_name, serial_ports};
pub use errand::run_to_end;
pub use error::{DeviceError, OpenError};
pub use family::{Family, ProgramId, end_orphans};
pub(crate) use instrument::Begun;
pub use instrument::{InputValue, Instrument, Mismatch, OutputUse, Poll, Usage};
pub use profile::{
    ADDRESS, Bank, ByteOrder, CodedSetting, Encoding, Feedback, Input, Number, Pattern, Profile,
    ProfileOutput, Query, Register, ScanBuffer, Status, Watchdog, Write,
};
pub(crate) use profile::{Dialogue, TextCommand};
pub use replay::{Difference, Replayed, TracedDevice, replay};
pub use stream::{Batch, SampleStream};
pub use timer::wait_until;
pub(crate) use trace::TraceKind;
pub use trace::{TRACE, TraceLine};
pub use wire::Wire;
