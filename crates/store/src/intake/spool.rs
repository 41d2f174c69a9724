//! Holds an import's samples in a temporary file until all of it has been read. The system removes the file.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::ops::Range;
use std::path::Path;

use records::{Chunk, Gap, LogEntry, Reading};

use crate::Entry;

const READINGS: u64 = 0;
const CHUNK: u64 = 1;
const GAP: u64 = 2;
const NOTE: u64 = 3;
const COMMAND: u64 = 4;

pub(super) struct Spool {
    file: BufWriter<File>,
    length: u64,
}

pub(super) struct Spooled {
    file: BufReader<File>,
    pub(super) place: u64,
}

impl Spool {
    pub(super) fn in_folder(folder: &Path) -> io::Result<Self> {
        Ok(Self {
            file: BufWriter::with_capacity(1 << 18, tempfile::tempfile_in(folder)?),
            length: 0,
        })
    }

    /// Gives where it is, or `None` for a kind of entry of which there are few.
    pub(super) fn write(&mut self, entry: &Entry) -> io::Result<Option<Range<u64>>> {
        let start = self.length;
        match entry {
            Entry::Readings(readings) => {
                let alike = readings
                    .chunk_by(|(a, one), (b, other)| a == b && one.quality == other.quality);
                for part in alike.flat_map(|alike| alike.chunks(10_000)) {
                    let numbers = |(_, own): &(usize, Reading)| {
                        [own.t, own.raw.unwrap_or(f64::NAN), own.value]
                    };
                    let numbers: Vec<f64> = part.iter().flat_map(numbers).collect();
                    self.record(
                        READINGS,
                        part[0].0,
                        &numbers,
                        part[0].1.quality.name().as_bytes(),
                    )?;
                }
            }
            Entry::Chunk(
                channel,
                Chunk {
                    t,
                    first,
                    rate,
                    samples,
                },
            ) => {
                let bytes: Vec<u8> = samples
                    .iter()
                    .flat_map(|sample| sample.to_le_bytes())
                    .collect();
                self.record(
                    CHUNK,
                    *channel,
                    &[*t, f64::from_bits(*first), *rate],
                    &bytes,
                )?;
            }
            Entry::Gap(channel, gap) => self.record(
                GAP,
                *channel,
                &[gap.start_s, gap.end_s],
                gap.cause.as_bytes(),
            )?,
            Entry::Log(note) if note.kind == "note" => {
                self.record(NOTE, 0, &[note.t], note.text.as_bytes())?
            }
            Entry::Command { t, output, value } => {
                self.record(COMMAND, 0, &[*t, *value], output.as_bytes())?
            }
            _ => return Ok(None),
        }
        Ok(Some(start..self.length))
    }

    fn record(
        &mut self,
        kind: u64,
        channel: usize,
        numbers: &[f64],
        bytes: &[u8],
    ) -> io::Result<()> {
        let head = [
            kind,
            channel as u64,
            numbers.len() as u64,
            bytes.len() as u64,
        ];
        head.into_iter()
            .chain(numbers.iter().map(|number| number.to_bits()))
            .try_for_each(|word| self.file.write_all(&word.to_le_bytes()))?;
        self.length += (8 * (head.len() + numbers.len()) + bytes.len()) as u64;
        self.file.write_all(bytes)
    }

    pub(super) fn read_back(self) -> io::Result<Spooled> {
        let mut file = self
            .file
            .into_inner()
            .map_err(io::IntoInnerError::into_error)?;
        file.rewind()?;
        Ok(Spooled {
            file: BufReader::with_capacity(1 << 18, file),
            place: 0,
        })
    }
}

impl Spooled {
    fn bytes(&mut self, count: u64) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; count as usize];
        self.place += count;
        self.file.read_exact(&mut bytes).map(|()| bytes)
    }

    fn words(&mut self, count: u64) -> io::Result<Vec<u64>> {
        Ok(self
            .bytes(8 * count)?
            .as_chunks()
            .0
            .iter()
            .map(|word| u64::from_le_bytes(*word))
            .collect())
    }

    pub(super) fn next(&mut self) -> io::Result<Entry> {
        let head = self.words(4)?;
        let numbers: Vec<f64> = self
            .words(head[2])?
            .into_iter()
            .map(f64::from_bits)
            .collect();
        let channel = head[1] as usize;
        let bytes = self.bytes(head[3])?;
        let text = || String::from_utf8_lossy(&bytes).into_owned();
        Ok(match (head[0], &numbers[..]) {
            (READINGS, _) => {
                let quality = text().parse().map_err(|_| io::ErrorKind::InvalidData)?;
                let reading = |&[t, raw, value]: &[f64; 3]| Reading {
                    t,
                    raw: Some(raw).filter(|raw| !raw.is_nan()),
                    value,
                    quality,
                };
                Entry::Readings(
                    numbers
                        .as_chunks()
                        .0
                        .iter()
                        .map(|packed| (channel, reading(packed)))
                        .collect(),
                )
            }
            (CHUNK, &[t, first, rate]) => {
                let samples = bytes
                    .as_chunks()
                    .0
                    .iter()
                    .map(|sample| f32::from_le_bytes(*sample))
                    .collect();
                Entry::Chunk(
                    channel,
                    Chunk {
                        t,
                        first: first.to_bits(),
                        rate,
                        samples,
                    },
                )
            }
            (GAP, &[start_s, end_s]) => Entry::Gap(
                channel,
                Gap {
                    start_s,
                    end_s,
                    cause: text(),
                },
            ),
            (NOTE, &[t]) => Entry::Log(LogEntry {
                t,
                kind: "note".to_owned(),
                text: text(),
            }),
            (COMMAND, &[t, value]) => Entry::Command {
                t,
                output: text(),
                value,
            },
            _ => return Err(io::ErrorKind::InvalidData.into()),
        })
    }
}
