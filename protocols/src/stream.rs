//! Samples that an instrument sends unasked.

use std::io;

use tokio::io::AsyncReadExt;
use tokio::sync::mpsc;
use tokio::time::Instant;

use crate::trace::Tracer;
use crate::{DeviceError, Link, TraceKind};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Batch {
    /// Whole frames, interleaved.
    pub samples: Vec<f32>,
    /// Whether samples were lost since the last batch.
    pub lost_before: bool,
}

/// Takes what is whole from the front of the bytes received.
type Decoder = Box<dyn FnMut(&mut Vec<u8>) -> Result<Batch, DeviceError> + Send + Sync>;

pub struct SampleStream(Source);

enum Source {
    Link {
        link: Box<dyn Link>,
        decode: Decoder,
        received: Vec<u8>,
        tracer: Tracer,
    },
    /// Sorted out from between the replies on a bus.
    Bus(mpsc::UnboundedReceiver<Result<Batch, DeviceError>>),
}

impl SampleStream {
    pub(crate) fn new(
        (link, tracer): (Box<dyn Link>, Tracer),
        decode: impl FnMut(&mut Vec<u8>) -> Result<Batch, DeviceError> + Send + Sync + 'static,
    ) -> Self {
        Self(Source::Link {
            link,
            decode: Box::new(decode),
            received: Vec::new(),
            tracer,
        })
    }

    pub(crate) fn over_bus(batches: mpsc::UnboundedReceiver<Result<Batch, DeviceError>>) -> Self {
        Self(Source::Bus(batches))
    }

    /// Reads bare little-endian floats, which is how the virtual sound card is served.
    pub fn floats(link: Box<dyn Link>, width: usize) -> Self {
        Self::new(
            (
                link,
                Tracer {
                    bus: "sound".to_owned(),
                    ..Tracer::default()
                },
            ),
            move |received| {
                let whole = received.len() - received.len() % (4 * width);
                let samples = received[..whole]
                    .as_chunks()
                    .0
                    .iter()
                    .copied()
                    .map(f32::from_le_bytes)
                    .collect();
                received.drain(..whole);
                Ok(Batch {
                    samples,
                    lost_before: false,
                })
            },
        )
    }

    /// Waits for samples, or for news of their loss. It is safe to cancel.
    pub async fn next(&mut self) -> Result<Batch, DeviceError> {
        let ended = || io::Error::from(io::ErrorKind::UnexpectedEof).into();
        let (link, decode, received, tracer) = match &mut self.0 {
            Source::Bus(batches) => return batches.recv().await.unwrap_or_else(|| Err(ended())),
            Source::Link {
                link,
                decode,
                received,
                tracer,
            } => (link, decode, received, tracer),
        };
        loop {
            let batch = decode(received)?;
            if batch.lost_before || !batch.samples.is_empty() {
                return Ok(batch);
            }
            received.reserve(1 << 16);
            let count = link.read_buf(received).await?;
            if count == 0 {
                return Err(ended());
            }
            let fresh = &received[received.len() - count..];
            tracer.frame(
                TraceKind::Samples,
                Instant::now(),
                fresh,
                format_args!("{count} bytes of its stream"),
            );
        }
    }
}
