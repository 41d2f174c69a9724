//! Samples that an instrument sends unasked.

use std::io;

use tokio::io::AsyncReadExt;

use crate::{DeviceError, Link};

#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Batch {
    /// Whole frames, interleaved.
    pub samples: Vec<f32>,
    /// Whether samples were lost since the last batch.
    pub lost_before: bool,
}

/// Takes what is whole from the front of the bytes received.
type Decoder = Box<dyn FnMut(&mut Vec<u8>) -> Result<Batch, DeviceError> + Send + Sync>;

pub struct SampleStream {
    link: Box<dyn Link>,
    decode: Decoder,
    received: Vec<u8>,
}

impl SampleStream {
    pub(crate) fn new(
        link: Box<dyn Link>,
        decode: impl FnMut(&mut Vec<u8>) -> Result<Batch, DeviceError> + Send + Sync + 'static,
    ) -> Self {
        Self { link, decode: Box::new(decode), received: Vec::new() }
    }

    /// Reads bare little-endian floats, which is how the virtual sound card is served.
    pub fn floats(link: Box<dyn Link>, width: usize) -> Self {
        Self::new(link, move |received| {
            let whole = received.len() - received.len() % (4 * width);
            let samples = received[..whole].as_chunks().0.iter().copied().map(f32::from_le_bytes).collect();
            received.drain(..whole);
            Ok(Batch { samples, lost_before: false })
        })
    }

    /// Waits for samples, or for news of their loss. It is safe to cancel.
    pub async fn next(&mut self) -> Result<Batch, DeviceError> {
        loop {
            let batch = (self.decode)(&mut self.received)?;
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
