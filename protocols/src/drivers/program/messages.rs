//! What a program sends: replies, and blocks of samples between them. Anything else ends it.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde::Deserialize;
use serde_json::{Map, Value};
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::brief;
use crate::wire::{Sorted, Sorter};
use crate::{Batch, DeviceError, Register, SampleStream};

const LONGEST: usize = 16 << 20;
/// A program may send this many lines in a second.
const MOST_LINES: f64 = 5000.0;
/// How far a stream may be ahead of the clock, as a share and in seconds, before it counts as a flood.
const MOST_AHEAD: (f64, f64) = (1.1, 5.0);

/// A reply, or the start of a block.
#[derive(Deserialize, Default)]
#[serde(default)]
pub(super) struct Reply {
    pub(super) id: Option<u64>,
    pub(super) error: Option<String>,
    pub(super) protocol: Option<u32>,
    pub(super) inputs: Map<String, Value>,
    pub(super) outputs: Map<String, Value>,
    /// False if a write's reply only repeats the value.
    pub(super) read_back: Option<bool>,
    pub(super) fault: Option<String>,
    pub(super) notice: Option<String>,
    pub(super) rate: Option<f64>,
    first: Option<u64>,
    bytes: Option<usize>,
    samples: Option<Vec<Option<f32>>>,
}

struct Stream {
    batches: mpsc::UnboundedSender<Result<Batch, DeviceError>>,
    /// The request that starts it. Blocks before its reply are those of an earlier stream.
    request: u16,
    started: Option<Instant>,
    rate: f64,
    /// One for each place in a frame.
    registers: Vec<Register>,
    /// The number of the frame that is due, and how many have come.
    next: u64,
    frames: u64,
}

/// Where the blocks go.
#[derive(Clone, Default)]
pub(super) struct SharedStream(Arc<Mutex<Option<Stream>>>);

impl SharedStream {
    fn lock(&self) -> MutexGuard<'_, Option<Stream>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn expect(&self, request: u16, rate: f64, registers: Vec<Register>) -> SampleStream {
        let (batches, receiver) = mpsc::unbounded_channel();
        *self.lock() = Some(Stream {
            batches,
            request,
            started: None,
            rate,
            registers,
            next: 0,
            frames: 0,
        });
        SampleStream::over_bus(receiver)
    }
}

pub(super) struct Messages {
    stream: SharedStream,
    /// How many more lines it may send at once, and when that was worked out.
    allowance: (f64, Instant),
    /// How much of the first line has been searched for its end.
    searched: usize,
}

impl Messages {
    pub(super) fn new(stream: SharedStream) -> Self {
        *stream.lock() = None;
        Self {
            stream,
            allowance: (MOST_LINES, Instant::now()),
            searched: 0,
        }
    }

    fn count_line(&mut self, at: Instant) -> Result<(), String> {
        let (left, since) = self.allowance;
        self.allowance = (
            (left + MOST_LINES * (at - since).as_secs_f64()).min(MOST_LINES) - 1.0,
            at,
        );
        if self.allowance.0 < 0.0 {
            Err("its program sends far more lines than it is asked for".to_owned())
        } else {
            Ok(())
        }
    }

    fn block(&mut self, first: u64, mut samples: Vec<f32>, at: Instant) -> Result<Sorted, String> {
        let mut shared = self.stream.lock();
        let stream = shared
            .as_mut()
            .ok_or("its program sends samples that it was not asked for")?;
        let Some(started) = stream.started else {
            return Ok(Sorted::Samples("a block of an earlier stream".to_owned()));
        };
        let width = stream.registers.len().max(1);
        if !samples.len().is_multiple_of(width) {
            return Err(format!(
                "its program sent {} values, which are not whole frames of {width}",
                samples.len()
            ));
        }
        if first < stream.next {
            return Err(format!("its program sent frame {first} twice"));
        }
        let frames = (samples.len() / width) as u64;
        let lost_before = first > stream.next;
        stream.next = first.saturating_add(frames);
        stream.frames += frames;
        if stream.frames as f64
            > stream.rate * (MOST_AHEAD.0 * (at - started).as_secs_f64() + MOST_AHEAD.1)
        {
            return Err(format!(
                "its program sends far more than {} frames a second",
                stream.rate
            ));
        }
        for (place, register) in stream
            .registers
            .iter()
            .enumerate()
            .filter(|(_, own)| (own.scale, own.offset) != (1.0, 0.0))
        {
            let scaled = |sample: &mut f32| {
                *sample = (f64::from(*sample) * register.scale + register.offset) as f32
            };
            samples
                .iter_mut()
                .skip(place)
                .step_by(width)
                .for_each(scaled);
        }
        drop(stream.batches.send(Ok(Batch {
            samples,
            lost_before,
        })));
        Ok(Sorted::Samples(format!(
            "{frames} frames from number {first}"
        )))
    }

    fn fail_stream(&self, error: DeviceError) {
        if let Some(stream) = &*self.stream.lock() {
            drop(stream.batches.send(Err(error)));
        }
    }
}

impl Sorter for Messages {
    fn take(&mut self, received: &[u8], at: Instant) -> Result<Option<(usize, Sorted)>, String> {
        let rubbish = |text: &[u8]| {
            let start = crate::child::quoted(
                &String::from_utf8_lossy(&text[..text.len().min(crate::child::LONGEST_LINE)]),
                80,
            );
            format!(
                "its program printed {:?}, which is not part of the protocol",
                start.trim()
            )
        };
        let Some(end) = received[self.searched..]
            .iter()
            .position(|byte| *byte == b'\n')
            .map(|end| self.searched + end)
        else {
            self.searched = received.len();
            let is_hopeless = received.len() > LONGEST
                || received
                    .first()
                    .is_some_and(|first| !b"{ \r".contains(first));
            return if is_hopeless && received.len() >= 80 {
                Err(rubbish(received))
            } else {
                Ok(None)
            };
        };
        self.searched = 0;
        let (line, rest) = received.split_at(end + 1);
        let message: Reply = serde_json::from_slice(line)
            .ok()
            .filter(|_| line.trim_ascii().starts_with(b"{"))
            .ok_or_else(|| rubbish(line))?;
        let (length, sorted) = match message {
            Reply { id: Some(id), .. } => {
                if let Some(stream) = self
                    .stream
                    .lock()
                    .as_mut()
                    .filter(|stream| u64::from(stream.request) == id)
                {
                    stream.started.get_or_insert(at);
                }
                (0, Sorted::Reply)
            }
            Reply {
                first: Some(first),
                bytes: Some(length),
                ..
            } if length <= LONGEST && length % 4 == 0 => {
                let Some(bytes) = rest.get(..length) else {
                    return Ok(None);
                };
                (
                    length,
                    self.block(
                        first,
                        bytes
                            .as_chunks()
                            .0
                            .iter()
                            .copied()
                            .map(f32::from_le_bytes)
                            .collect(),
                        at,
                    )?,
                )
            }
            Reply {
                first: Some(first),
                samples: Some(samples),
                ..
            } => (
                0,
                self.block(
                    first,
                    samples
                        .into_iter()
                        .map(|sample| sample.unwrap_or(f32::NAN))
                        .collect(),
                    at,
                )?,
            ),
            Reply {
                error: Some(error), ..
            } => {
                self.fail_stream(DeviceError::Reported(brief(error)));
                (0, Sorted::Unasked("its stream has failed".to_owned()))
            }
            _ => return Err(rubbish(line)),
        };
        self.count_line(at)
            .map(|()| Some((line.len() + length, sorted)))
    }

    fn end(&mut self, cause: &std::io::Error) {
        self.fail_stream(std::io::Error::other(cause.to_string()).into());
    }
}
