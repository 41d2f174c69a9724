//! Bytes on the wire, and what an instrument's registers mean.
//!
//! A [`Profile`] describes a kind of instrument. An [`Instrument`] reads and writes one of them
//! over a [`Wire`], which owns the timing of a serial line or a TCP connection.

mod endpoint;
mod error;
mod instrument;
mod modbus;
mod profile;
mod wire;

pub use endpoint::{Endpoint, LineSettings, Link, Parity};
pub use error::{DeviceError, OpenError};
pub use instrument::{Instrument, Poll, Reading};
pub use profile::{Bank, ByteOrder, Encoding, Expectation, Feedback, Input, Output, Profile, Register, Status, Write};
pub use wire::Wire;
