//! Where a bus is: a serial port or a TCP host.

use std::time::Duration;
use std::{fmt, io};

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_serial::SerialPortBuilderExt;

use crate::OpenError;

/// Any byte stream: a port, a socket, or a pipe to a virtual instrument.
pub trait Link: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Link for T {}

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
pub enum Parity {
    None,
    Even,
    Odd,
}

/// A serial line's settings, with 8 data bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct LineSettings {
    pub baud: u32,
    pub parity: Parity,
    pub stop_bits: u8,
}

impl fmt::Display for LineSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parity = match self.parity {
            Parity::None => 'N',
            Parity::Even => 'E',
            Parity::Odd => 'O',
        };
        write!(f, "{} baud 8{parity}{}", self.baud, self.stop_bits)
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Endpoint {
    Serial {
        port: String,
        line: LineSettings,
    },
    /// `name:port`.
    Tcp(String),
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Serial { port: name, .. } | Self::Tcp(name)) = self;
        f.write_str(name)
    }
}

impl Endpoint {
    /// How long some bytes take on the wire.
    pub fn wire_time(&self, bytes: usize) -> Duration {
        let Self::Serial { line, .. } = self else {
            return Duration::ZERO;
        };
        let bits = 9 + u8::from(line.parity != Parity::None) + line.stop_bits;
        Duration::from_secs_f64(bytes as f64 * f64::from(bits) / f64::from(line.baud))
    }

    /// The silence between frames: 3.5 characters, and at least 1.75 ms (Modbus over Serial Line, 2.5.1.1).
    pub(crate) fn frame_gap(&self) -> Duration {
        match self {
            Self::Serial { .. } => (self.wire_time(7) / 2).max(Duration::from_micros(1750)),
            Self::Tcp(_) => Duration::ZERO,
        }
    }

    /// Opens the real port, for this process alone, or connects to the real host.
    pub async fn open(&self) -> Result<Box<dyn Link>, OpenError> {
        const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
        match self {
            Self::Serial { port, line } => open_serial(port, *line),
            Self::Tcp(host) => {
                let connected =
                    tokio::time::timeout(CONNECT_TIMEOUT, TcpStream::connect(host)).await;
                let stream = connected.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()));
                match stream.and_then(|stream| stream.set_nodelay(true).map(|()| stream)) {
                    Ok(stream) => Ok(Box::new(stream)),
                    Err(error) => Err(OpenError::Other(host.clone(), error.to_string())),
                }
            }
        }
    }
}

/// This computer's serial ports, each with what is known of its adapter.
pub fn serial_ports() -> Vec<(String, String)> {
    // The library panics on a Linux without this folder, as in some containers.
    if cfg!(target_os = "linux") && !std::path::Path::new("/sys/class/tty").is_dir() {
        return Vec::new();
    }
    let describe = |port: serialport::SerialPortInfo| match port.port_type {
        serialport::SerialPortType::UsbPort(usb) => (
            port.port_name,
            [usb.manufacturer, usb.product, usb.serial_number]
                .into_iter()
                .flatten()
                .collect::<Vec<_>>()
                .join(" "),
        ),
        _ => (port.port_name, String::new()),
    };
    let mut ports: Vec<_> = serialport::available_ports()
        .unwrap_or_default()
        .into_iter()
        .map(describe)
        .collect();
    ports.sort();
    ports
}

/// The one name of a Windows port that may be written as `com3` or `\\.\COM3`.
pub fn com_name(port: &str) -> String {
    port.trim_start_matches(r"\\.\")
        .trim_end_matches(':')
        .to_uppercase()
}

fn open_serial(port: &str, line: LineSettings) -> Result<Box<dyn Link>, OpenError> {
    let parity = match line.parity {
        Parity::None => serialport::Parity::None,
        Parity::Even => serialport::Parity::Even,
        Parity::Odd => serialport::Parity::Odd,
    };
    let stop_bits = if line.stop_bits == 2 {
        serialport::StopBits::Two
    } else {
        serialport::StopBits::One
    };
    let port = port.to_owned();
    let settings = serialport::new(&port, line.baud)
        .parity(parity)
        .stop_bits(stop_bits);
    // A pseudo-terminal, such as a serial server's, stays locked after a crash, and `safe` could not open it.
    #[cfg(unix)]
    let settings = settings
        .exclusive(!std::fs::canonicalize(&port).is_ok_and(|path| path.starts_with("/dev/pts")));
    match settings.open_native_async() {
        Ok(stream) => Ok(Box::new(stream)),
        Err(error) => Err(match error.kind {
            serialport::ErrorKind::Io(io::ErrorKind::NotFound) => OpenError::NoPort(port),
            serialport::ErrorKind::Io(io::ErrorKind::PermissionDenied) => OpenError::Denied(port),
            // Windows has one error for a port that is in use and for one that is not there.
            serialport::ErrorKind::NoDevice if cfg!(windows) => {
                let is_there = serial_ports()
                    .iter()
                    .any(|(name, _)| *name == com_name(&port));
                if is_there {
                    OpenError::Busy(port)
                } else {
                    OpenError::NoPort(port)
                }
            }
            serialport::ErrorKind::NoDevice if std::path::Path::new(&port).exists() => {
                OpenError::Busy(port)
            }
            _ => OpenError::Other(port, error.description),
        }),
    }
}
