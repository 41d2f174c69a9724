//! Bytes on the wire, and what an instrument's registers mean.
//!
//! A [`Profile`] describes a kind of instrument. An [`Instrument`] reads and writes one of them
//! over a [`Wire`], which owns the timing of a serial line or a TCP connection.

mod drivers;
mod endpoint;
mod error;
mod instrument;
mod profile;
mod stream;
mod timer;
mod wire;

#[doc(hidden)]
pub use drivers::{Addressing, Rates, StreamSettings, Streaming, Traits};
pub use drivers::{OMEGA_RATES, Protocol};
pub use endpoint::{Endpoint, LineSettings, Link, Parity, serial_ports};
pub use error::{DeviceError, OpenError};
pub use instrument::{Instrument, Poll, Reading};
pub use profile::{
    Bank, ByteOrder, Encoding, Expectation, Feedback, Input, Output, Profile, Register, Setting, Status, Watchdog,
    Write,
};
pub use stream::{Batch, SampleStream};
#[doc(hidden)]
pub use timer::wait_until;
pub use wire::Wire;
