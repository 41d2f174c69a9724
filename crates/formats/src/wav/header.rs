//! The chunks of a RIFF, RIFX or RF64 file that say where its samples are and how they are written.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};

use chrono::{NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};
use labfile::Problem;

use crate::bytes::{Bytes, Number, label};
use crate::reader::Reader;

const MOST_CHUNKS: usize = 1000;
/// Only so much of a chunk other than the samples is looked at.
const LOOKED_AT: u64 = 1 << 16;

#[derive(Debug, Clone)]
pub(super) struct Header {
    pub(super) channels: usize,
    pub(super) rate: u32,
    pub(super) number: Number,
    /// How many of a sample's bits are used.
    pub(super) bits: u32,
    pub(super) big_endian: bool,
    pub(super) data_at: u64,
    pub(super) frames: u64,
    pub(super) comment: String,
    /// When a Broadcast Wave file was begun, on the recorder's clock.
    pub(super) begun: Option<NaiveDateTime>,
}

impl Header {
    pub(super) fn frame_size(&self) -> usize {
        self.channels * self.number.size()
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> Result<Self, Problem> {
        let mut file = reader.file()?;
        let cut = reader.problem("the WAV file is cut off before its end");
        let length = file
            .metadata()
            .map_err(|error| reader.problem(error))?
            .len();
        let opening = piece(&mut file, 0, 12, reader)?;
        if !matches!(opening.split_at_checked(4), Some((b"RIFF" | b"RIFX" | b"RF64" | b"BW64", rest)) if rest.len() < 8 || rest.ends_with(b"WAVE"))
        {
            return Err(reader.problem("this is not a WAV file"));
        }
        let big_endian = opening.starts_with(b"RIFX");
        let mut at = 12;
        let mut format = None;
        let mut long_size = None;
        let mut comment = String::new();
        let mut broadcast = Vec::new();
        for _ in 0..MOST_CHUNKS {
            let head = piece(&mut file, at, 8, reader)?;
            let mut head = Bytes {
                rest: &head,
                big_endian,
            };
            let (name, size) = head.take(4).zip(head.word(4)).ok_or_else(|| cut.clone())?;
            at += 8;
            if name == b"data" {
                let mut header: Self = format.ok_or_else(|| {
                    reader.problem("the WAV file has samples before their format")
                })?;
                let there = length - at;
                let stated = long_size.filter(|_| size == 0xFFFF_FFFF).unwrap_or(size);
                // A recorder that writes to a pipe cannot go back to fill the size in.
                let unknown =
                    [0xFFFF_FFFF, 0x7FFF_FFFF, 0x7FFF_F000].contains(&stated) && stated > there;
                if !unknown && (stated > there || (stated == 0 && there > 0)) {
                    reader.cut_off(cut)?;
                } else if long_size.is_none() && there > stated + (1 << 31) {
                    reader.cut_off(reader.problem(
                        "the WAV file is longer than its header can say, so the header is cut off",
                    ))?;
                }
                let size = if stated == 0 || (long_size.is_none() && there > stated + (1 << 31)) {
                    there
                } else {
                    stated.min(there)
                };
                (header.data_at, header.frames, header.comment) =
                    (at, size / header.frame_size() as u64, comment);
                header.begun = begun(&broadcast, header.rate);
                return Ok(header);
            }
            let body = piece(&mut file, at, size.min(LOOKED_AT), reader)?;
            let mut bytes = Bytes {
                rest: &body,
                big_endian,
            };
            match name {
                _ if at + size > length => return Err(cut),
                b"fmt " => {
                    format = Some(Self::of_format(bytes).ok_or_else(|| unsupported(reader))?)
                }
                b"bext" => broadcast = body.clone(),
                b"ds64" => long_size = bytes.take(8).and(bytes.word(8)),
                b"LIST" if body.starts_with(b"INFOICMT") => {
                    comment = label(body.get(12..).unwrap_or_default())
                }
                _ => {}
            }
            at += size + size % 2;
        }
        Err(reader.problem(format!(
            "the WAV file has no samples in its first {MOST_CHUNKS} chunks"
        )))
    }

    fn of_format(mut bytes: Bytes<'_>) -> Option<Self> {
        const EXTENSIBLE: usize = 0xFFFE;
        let mut tag = bytes.count(2)?;
        let channels = bytes.count(2)?;
        let rate = bytes.word(4)? as u32;
        let _per_second = bytes.word(4)?;
        let frame = bytes.count(2)?;
        let mut bits = bytes.word(2)? as u32;
        if tag == EXTENSIBLE {
            let _size = bytes.word(2)?;
            let valid = bytes.word(2)? as u32;
            let _mask = bytes.word(4)?;
            tag = bytes.count(4)?;
            bits = if valid > 0 { valid } else { bits };
        }
        let size = frame
            .checked_div(channels)
            .filter(|size| size * channels == frame && (1..=8 * *size as u32).contains(&bits))?;
        let number = match (tag, size) {
            (1, 1) => Number::Unsigned(1),
            (1, 2..=8) => Number::Signed(size),
            (3, 4) => Number::Single,
            (3, 8) => Number::Double,
            _ => return None,
        };
        let header = Self {
            channels,
            rate,
            number,
            bits,
            big_endian: bytes.big_endian,
            data_at: 0,
            frames: 0,
            comment: String::new(),
            begun: None,
        };
        (rate > 0).then_some(header)
    }
}

/// From the `bext` chunk of EBU Tech 3285, which has the date, the time, and the samples since midnight.
fn begun(chunk: &[u8], rate: u32) -> Option<NaiveDateTime> {
    let number = |at: usize, digits: usize| {
        str::from_utf8(chunk.get(at..at + digits)?)
            .ok()?
            .parse::<u32>()
            .ok()
    };
    let day = NaiveDate::from_ymd_opt(number(320, 4)? as i32, number(325, 2)?, number(328, 2)?)?;
    let written = day.and_hms_opt(number(330, 2)?, number(333, 2)?, number(336, 2)?)?;
    let samples = Bytes {
        rest: chunk.get(338..)?,
        big_endian: false,
    }
    .word(8)?;
    let micros = (samples as f64 / f64::from(rate) * 1e6).round().min(1e12) as i64;
    // The count is finer, but some recorders put a time code in it that is not the time of day.
    let counted = day.and_time(NaiveTime::MIN) + TimeDelta::microseconds(micros);
    Some(if (counted - written).abs() <= TimeDelta::seconds(2) {
        counted
    } else {
        written
    })
}

fn unsupported(reader: &Reader<'_>) -> Problem {
    reader
        .problem("this is not a WAV file that can be read: it is compressed or damaged")
        .help("save it as PCM or as float")
}

/// Up to so many bytes from a place.
fn piece(file: &mut File, at: u64, count: u64, reader: &Reader<'_>) -> Result<Vec<u8>, Problem> {
    let mut bytes = Vec::new();
    let read = file
        .seek(SeekFrom::Start(at))
        .and_then(|_| file.take(count).read_to_end(&mut bytes));
    read.map(|_| bytes)
        .map_err(|error| reader.problem(format!("cannot read it: {error}")))
}
