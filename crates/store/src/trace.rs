//! A channel at any zoom, thinned to what a plot can show.

use std::ops::Range;

use figures::Envelope;
use rusqlite::params;

use crate::{Database, StoreError, StoredChannel};

/// A channel's samples, thinned to what a plot can show.
#[derive(Debug, Clone, Default)]
pub struct Trace {
    /// A NaN breaks the line, at a gap or a flagged sample.
    pub points: Vec<(f64, f64)>,
    /// How many good samples they stand for.
    pub samples: usize,
}

/// A chunk's lowest and highest raw sample.
struct ChunkRange {
    during: Range<f64>,
    count: u32,
    extremes: [f64; 2],
}

/// Adds one channel of one run to a plot.
struct Tracer<'a> {
    envelope: &'a mut Envelope,
    shift: f64,
    rate: f64,
    last: f64,
    samples: usize,
}

impl Tracer<'_> {
    fn break_at_gap(&mut self, during: &Range<f64>) {
        if (during.start - std::mem::replace(&mut self.last, during.end)) * self.rate > 3.0 {
            self.envelope.add(during.start + self.shift, f64::NAN);
        }
    }

    fn add(&mut self, t: f64, value: f64) {
        self.break_at_gap(&(t..t));
        self.envelope.add(t + self.shift, value);
        self.samples += usize::from(value.is_finite());
    }

    /// A stream's times are fitted, so one chunk may start a little after the last has ended.
    fn begin_chunk(&mut self) {
        self.last += 0.01;
    }

    fn add_range(
        &mut self,
        ChunkRange {
            during,
            count,
            extremes,
        }: &ChunkRange,
        [scale, offset]: [f64; 2],
    ) {
        self.begin_chunk();
        self.break_at_gap(during);
        for (share, raw) in [0.25, 0.75].into_iter().zip(extremes) {
            self.envelope.add(
                during.start + share * (during.end - during.start) + self.shift,
                raw * scale + offset,
            );
        }
        self.samples += *count as usize;
    }
}

impl Database {
    /// Channels one after another over a span, each with the seconds to add to its times. It ends
    /// early if `go_on` fails.
    pub fn trace<E: From<StoreError>>(
        &self,
        channels: &[(&StoredChannel, f64)],
        span: &Range<f64>,
        go_on: &dyn Fn() -> Result<(), E>,
    ) -> Result<Trace, E> {
        let mut envelope = Envelope::new(span.clone());
        let mut samples = 0;
        let column = envelope.column_width();
        for (channel, shift) in channels {
            let window = span.start - shift..span.end - shift;
            let rate = channel.info.rate_hz;
            let mut tracer = Tracer {
                envelope: &mut envelope,
                shift: *shift,
                rate,
                last: f64::NEG_INFINITY,
                samples,
            };
            let Some(line @ [scale, offset]) = channel.info.stream else {
                self.each_reading_in(channel, &window, |page| {
                    for own in page {
                        tracer.add(own.t, if own.is_good() { own.value } else { f64::NAN });
                    }
                    go_on()
                })?;
                samples = tracer.samples;
                continue;
            };
            let unpack = |tracer: &mut Tracer<'_>, window: Range<f64>| {
                self.each_chunk(channel, &window, |chunk| {
                    tracer.begin_chunk();
                    chunk
                        .timed()
                        .for_each(|(t, raw)| tracer.add(t, raw * scale + offset));
                    go_on()
                })
            };
            // A chunk that is narrower than a column need not be unpacked. Those that the window cuts must be.
            let ranges = self.chunk_ranges(channel, &window)?;
            let is_narrow = ranges
                .iter()
                .all(|range| range.during.end - range.during.start <= column);
            match ranges.first().zip(ranges.last()).filter(|_| is_narrow) {
                Some((first, last)) => {
                    let half = 0.5 / rate;
                    unpack(&mut tracer, window.start..first.during.start - half)?;
                    for range in &ranges {
                        tracer.add_range(range, line);
                    }
                    unpack(&mut tracer, last.during.end - half..window.end)?;
                }
                None => unpack(&mut tracer, window)?,
            }
            samples = tracer.samples;
        }
        Ok(Trace {
            points: envelope.into_points(),
            samples,
        })
    }

    /// Of the chunks that lie wholly in a window. A run of version 1 has none.
    fn chunk_ranges(
        &self,
        channel: &StoredChannel,
        window: &Range<f64>,
    ) -> Result<Vec<ChunkRange>, StoreError> {
        let sql = "SELECT t, t_end, count, low, high FROM chunk_ranges
            WHERE channel_id = ?1 AND t >= ?2 AND t < ?3 AND t_end <= ?3 ORDER BY t";
        self.all(sql, params![channel.id, window.start, window.end], |row| {
            let (start, end, count, low, high) = row.try_into()?;
            Ok(ChunkRange {
                during: start..end,
                count,
                extremes: [low, high],
            })
        })
    }
}
