//! Samples that an instrument sends unasked.

use std::io;
use std::time::Duration;

use physics::Unit;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::{DeviceError, Link, Wire, labjack, omega};

#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Batch {
    /// Whole frames, interleaved.
    pub samples: Vec<f32>,
    /// Whether samples were lost since the last batch.
    pub lost_before: bool,
}

enum Format {
    Omega,
    LabJack { next: Option<u16> },
    Floats,
}

pub struct SampleStream {
    link: Box<dyn Link>,
    format: Format,
    /// Samples in a frame.
    width: usize,
    received: Vec<u8>,
}

impl SampleStream {
    /// Starts an Omega transducer's stream, once it is known to be in `unit`.
    pub async fn omega(mut wire: Wire, rate: f64, unit: Unit, timeout: Duration) -> Result<Self, DeviceError> {
        omega::Client { unit: Some(unit), timeout }.set_up_stream(&mut wire, rate).await?;
        let mut link = wire.into_link();
        link.write_all(b"PC\r").await?;
        Ok(Self { link, format: Format::Omega, width: 1, received: Vec::new() })
    }

    /// Reads a LabJack's stream port. [`Instrument::stream`](crate::Instrument::stream) starts it.
    pub fn labjack(link: Box<dyn Link>, width: usize) -> Self {
        Self { link, format: Format::LabJack { next: None }, width, received: Vec::new() }
    }

    /// Reads bare little-endian floats, which is how the virtual sound card is served.
    pub fn floats(link: Box<dyn Link>, width: usize) -> Self {
        Self { link, format: Format::Floats, width, received: Vec::new() }
    }

    /// Waits for samples, or for news of their loss. It is safe to cancel.
    pub async fn next(&mut self) -> Result<Batch, DeviceError> {
        loop {
            let batch = match &mut self.format {
                Format::Omega => omega::take_packets(&mut self.received),
                Format::LabJack { next } => labjack::take_packet(&mut self.received, self.width, next)?,
                Format::Floats => {
                    let whole = self.received.len() - self.received.len() % (4 * self.width);
                    let samples =
                        self.received[..whole].as_chunks().0.iter().copied().map(f32::from_le_bytes).collect();
                    self.received.drain(..whole);
                    Batch { samples, lost_before: false }
                }
            };
            if batch.lost_before || !batch.samples.is_empty() {
                return Ok(batch);
            }
            self.received.reserve(1 << 16);
            if self.link.read_buf(&mut self.received).await? == 0 {
                return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
            }
        }
    }
}
