//! How a TDMS channel's samples lie in a segment, after NI's "TDMS File Format Internal Structure".

use crate::bytes::{Bytes, Number, label};

/// Seconds from LabVIEW's epoch, 1904, to 1970.
const EPOCH: i64 = 2_082_844_800;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Number(Number),
    Instant,
    Text,
    /// Complex or extended numbers, of so many bytes.
    Other(usize),
}

impl Kind {
    pub(super) fn of(code: usize) -> Option<Self> {
        Some(match code {
            1..=4 => Self::Number(Number::Signed(1 << (code - 1))),
            5..=8 => Self::Number(Number::Unsigned(1 << (code - 5))),
            9 | 0x19 => Self::Number(Number::Single),
            10 | 0x1A => Self::Number(Number::Double),
            0x21 => Self::Number(Number::Unsigned(1)),
            0x20 => Self::Text,
            0x44 => Self::Instant,
            0x08_000C => Self::Other(8),
            11 | 0x1B => Self::Other(10),
            0x10_000D => Self::Other(16),
            _ => return None,
        })
    }

    pub(super) fn size(self) -> usize {
        match self {
            Self::Number(number) => number.size(),
            Self::Instant => 16,
            Self::Text => 0,
            Self::Other(size) => size,
        }
    }
}

pub(super) fn text(bytes: &mut Bytes<'_>) -> Option<String> {
    let length = bytes.count(4)?;
    bytes.take(length).map(label)
}

/// Nanoseconds from 1970, or `None` for the zero that stands for no time.
pub(super) fn instant(mut bytes: Bytes<'_>) -> Option<i64> {
    let first = bytes.word(8)?;
    let second = bytes.word(8)?;
    let (seconds, fraction) = if bytes.big_endian {
        (first, second)
    } else {
        (second, first)
    };
    let nanoseconds = ((u128::from(fraction) * 1_000_000_000 + (1 << 63)) >> 64) as i64;
    let seconds = Some(seconds.cast_signed()).filter(|seconds| *seconds > 86_400 * 365)?;
    (seconds - EPOCH)
        .checked_mul(1_000_000_000)?
        .checked_add(nanoseconds)
}

/// A channel's share of each chunk of a segment.
#[derive(Debug, Clone)]
pub(super) struct Index {
    pub(super) kind: Kind,
    pub(super) count: usize,
    /// In bytes, where the channel's samples lie together.
    pub(super) size: usize,
    pub(super) daqmx: Option<Daqmx>,
}

/// DAQmx writes a converter's own buffers, in which a channel is a field of each row.
#[derive(Debug, Clone)]
pub(super) struct Daqmx {
    pub(super) widths: Vec<usize>,
    pub(super) buffer: usize,
    pub(super) offset: usize,
    pub(super) bit: Option<usize>,
}

impl Index {
    /// `head` is the word before it, which is its length or a mark of DAQmx.
    pub(super) fn read(head: usize, bytes: &mut Bytes<'_>) -> Option<Self> {
        const ANALOGUE: usize = 0x1269;
        const DIGITAL: usize = 0x126A;
        let code = bytes.count(4)?;
        let _dimension = bytes.count(4)?;
        let count = bytes.count(8)?;
        if head != ANALOGUE && head != DIGITAL {
            let kind = Kind::of(code)?;
            let size = if kind == Kind::Text {
                bytes.count(8)?
            } else {
                count.checked_mul(kind.size())?
            };
            return Some(Self {
                kind,
                count,
                size,
                daqmx: None,
            });
        }
        let mut scalers = Vec::new();
        for _ in 0..bytes.count(4)? {
            scalers.push((bytes.count(4)?, bytes.count(4)?, bytes.count(4)?));
            bytes.take(if head == DIGITAL { 5 } else { 8 })?;
        }
        let widths: Vec<usize> = (0..bytes.count(4)?)
            .map(|_| bytes.count(4))
            .collect::<Option<_>>()?;
        let (code, buffer, place) = *scalers.first()?;
        let kind = match code {
            // Several fields need a formula to make one value.
            _ if scalers.len() > 1 => Kind::Other(0),
            0..=7 if code % 2 == 0 => Kind::Number(Number::Unsigned(1 << (code / 2))),
            0..=7 => Kind::Number(Number::Signed(1 << (code / 2))),
            8 => Kind::Number(Number::Single),
            9 => Kind::Number(Number::Double),
            _ => Kind::Other(0),
        };
        let (offset, bit) = if head == DIGITAL {
            (place / 8, Some(place % 8))
        } else {
            (place, None)
        };
        let fits = offset + kind.size() <= *widths.get(buffer)?;
        fits.then_some(Self {
            kind,
            count,
            size: 0,
            daqmx: Some(Daqmx {
                widths,
                buffer,
                offset,
                bit,
            }),
        })
    }
}

/// Where a channel's samples are in a chunk.
pub(super) struct Place {
    pub(super) first: usize,
    pub(super) stride: usize,
}

/// Each channel's place, and the size of a chunk.
pub(super) fn places(indexes: &[&Index], interleaved: bool) -> Option<(Vec<Place>, usize)> {
    let sum = |sizes: &[usize]| {
        sizes
            .iter()
            .try_fold(0usize, |sum, size| sum.checked_add(*size))
    };
    if let Some(daqmx) = indexes.first().and_then(|index| index.daqmx.as_ref()) {
        let mut sizes = vec![0; daqmx.widths.len()];
        for index in indexes {
            let own = index
                .daqmx
                .as_ref()
                .filter(|other| other.widths == daqmx.widths)?;
            sizes[own.buffer] =
                sizes[own.buffer].max(index.count.checked_mul(own.widths[own.buffer])?);
        }
        let place = |daqmx: &Daqmx| {
            Some(Place {
                first: sum(&sizes[..daqmx.buffer])?.checked_add(daqmx.offset)?,
                stride: daqmx.widths[daqmx.buffer],
            })
        };
        return Some((
            indexes
                .iter()
                .map(|index| place(index.daqmx.as_ref()?))
                .collect::<Option<_>>()?,
            sum(&sizes)?,
        ));
    }
    let interleaved = interleaved && indexes.len() > 1;
    let unfit = |index: &&Index| {
        index.daqmx.is_some()
            || (interleaved && (index.kind == Kind::Text || index.count != indexes[0].count))
    };
    let size = sum(&indexes.iter().map(|index| index.size).collect::<Vec<_>>())
        .filter(|_| !indexes.iter().any(unfit))?;
    let row = indexes.iter().map(|index| index.kind.size()).sum();
    let mut next = 0;
    let place = |index: &&Index| {
        let (room, stride) = if interleaved {
            (index.kind.size(), row)
        } else {
            (index.size, index.kind.size())
        };
        next += room;
        Place {
            first: next - room,
            stride,
        }
    };
    Some((indexes.iter().map(place).collect(), size))
}
