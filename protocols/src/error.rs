//! What can go wrong in reaching an instrument.

use std::io;
use std::time::Duration;

/// A port or host could not be opened.
#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error("there is no port {0}; check the adapter's cable and the rig file")]
    NoPort(String),
    #[error("no permission to open {0}; on Linux, add your user to the dialout group")]
    Denied(String),
    #[error("{0} is in use by another program")]
    Busy(String),
    #[error("cannot open {0}: {1}")]
    Other(String, String),
    #[error("there is no program {0}; check the device's command")]
    NoProgram(String),
}

/// One exchange with an instrument failed.
#[derive(Debug, thiserror::Error)]
pub enum DeviceError {
    #[error("the connection was lost ({0})")]
    Link(#[from] io::Error),
    #[error("no reply within {} ms", .0.as_millis())]
    Silent(Duration),
    #[error("{0} bytes came back but no valid reply (noise, or the wrong baud rate or parity)")]
    Garbled(usize),
    #[error("it refused register {register}: {}", exception_name(*code))]
    Exception { register: u32, code: u8 },
    #[error("it refused the command {0}")]
    Refused(String),
    #[error("{0}")]
    Misconfigured(String),
    #[error("{value} does not fit the instrument's output {output}")]
    Unwritable { output: String, value: f64 },
    #[error("its output {0} reads back another value than was written")]
    ReadBack(String),
    #[error("it sent {sent:?}, which does not match {expected:?}")]
    Mismatched { sent: String, expected: String },
    #[error("it reports an error: {}", labfile::secrets::hide_in_quote(.0))]
    Reported(String),
}

impl DeviceError {
    /// Whether the instrument is there and said no.
    pub fn is_refusal(&self) -> bool {
        matches!(
            self,
            Self::Exception { .. } | Self::Refused(_) | Self::Reported(_)
        )
    }

    /// Whether a request has waited out its whole timeout.
    pub fn is_timeout(&self) -> bool {
        matches!(
            self,
            Self::Silent(_) | Self::Garbled(_) | Self::Mismatched { .. }
        )
    }
}

/// Modbus Application Protocol Specification V1.1b3, section 7.
pub(crate) fn exception_name(code: u8) -> String {
    let name = match code {
        1 => "illegal function",
        2 => "illegal data address",
        3 => "illegal data value",
        4 => "device failure",
        6 => "device busy",
        10 | 11 => "the gateway cannot reach the device",
        _ => "unknown",
    };
    format!("exception {code:02X}, {name}")
}
