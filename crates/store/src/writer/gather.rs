//! Gathers entries into batches and packs them, on a thread of its own, while the last batch goes to the disk.

use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{io, mem};

use records::Chunk;

use super::Entry;
use crate::codec;

/// What has been sent is on the disk within this long, and the time of two commits at most.
const COMMIT_EVERY: Duration = Duration::from_millis(400);
/// A commit does not wait for more once it has this many bytes.
pub(super) const BATCH: usize = 8_000_000;

pub(super) struct Batch {
    pub(super) items: Vec<Item>,
    /// Its entries' size in memory as they were sent.
    pub(super) weight: usize,
}

pub(super) enum Item {
    Entry(Entry),
    Chunk(usize, io::Result<Packed>),
}

/// A chunk as its row holds it.
pub(super) struct Packed {
    pub(super) first: u64,
    pub(super) t: f64,
    pub(super) rate: f64,
    pub(super) count: usize,
    pub(super) codec: &'static str,
    pub(super) data: Vec<u8>,
    pub(super) extremes: Extremes,
}

/// Of a chunk's samples that are numbers.
pub(super) struct Extremes {
    pub(super) count: usize,
    pub(super) low: f32,
    pub(super) high: f32,
}

impl Extremes {
    fn of(samples: &[f32]) -> Self {
        // Eight at a time and with no branch, so that the processor can take them together.
        let mut low = [f32::INFINITY; 8];
        let mut high = [f32::NEG_INFINITY; 8];
        let mut count = [0_u32; 8];
        let (whole, rest) = samples.as_chunks::<8>();
        let last = std::array::from_fn(|lane| rest.get(lane).copied().unwrap_or(f32::NAN));
        let mut take = |group: &[f32; 8]| {
            for (lane, sample) in group.iter().enumerate() {
                low[lane] = if *sample < low[lane] {
                    *sample
                } else {
                    low[lane]
                };
                high[lane] = if *sample > high[lane] {
                    *sample
                } else {
                    high[lane]
                };
                count[lane] += u32::from(!sample.is_nan());
            }
        };
        whole.iter().for_each(&mut take);
        take(&last);
        Self {
            count: count.iter().sum::<u32>() as usize,
            low: low.into_iter().fold(f32::INFINITY, f32::min),
            high: high.into_iter().fold(f32::NEG_INFINITY, f32::max),
        }
    }
}

impl Packed {
    pub(super) fn of(
        Chunk {
            t,
            first,
            rate,
            samples,
        }: Chunk,
    ) -> io::Result<Self> {
        let (codec, data) = codec::pack(&samples)?;
        Ok(Self {
            first,
            t,
            rate,
            count: samples.len(),
            codec,
            data,
            extremes: Extremes::of(&samples),
        })
    }
}

/// Waits for the next batch. A run's end closes one, so that its analysis can start.
pub(super) fn next(inbox: &mpsc::Receiver<Entry>) -> Option<Batch> {
    let mut next = Some(inbox.recv().ok()?);
    let due = Instant::now() + COMMIT_EVERY;
    let mut items = Vec::new();
    let mut readings = Vec::new();
    let mut weight = 0;
    // Channel by channel is the table's own order, in which rows go in fastest.
    let in_order = |mut readings: Vec<(usize, _)>| {
        readings.sort_by_key(|(channel, _)| *channel);
        (!readings.is_empty()).then_some(Item::Entry(Entry::Readings(readings)))
    };
    while let Some(entry) = next {
        weight += entry.weight();
        let full = weight > BATCH
            || matches!(
                entry,
                Entry::RunEnd(_) | Entry::WindowEnd(_) | Entry::Commit
            );
        match entry {
            Entry::Readings(more) => readings.extend(more),
            Entry::Chunk(channel, chunk) => items.push(Item::Chunk(channel, Packed::of(chunk))),
            // A reading must stay within its run.
            Entry::RunStart(_) | Entry::RunEnd(_) => {
                items.extend(
                    in_order(mem::take(&mut readings))
                        .into_iter()
                        .chain([Item::Entry(entry)]),
                );
            }
            _ => items.push(Item::Entry(entry)),
        }
        next = due
            .checked_duration_since(Instant::now())
            .filter(|_| !full)
            .and_then(|left| inbox.recv_timeout(left).ok());
    }
    items.extend(in_order(readings));
    Some(Batch { items, weight })
}
