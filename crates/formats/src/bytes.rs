//! Numbers in binary files, read without ever passing the end.

/// How one number is stored.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Number {
    Signed(usize),
    Unsigned(usize),
    Single,
    Double,
}

impl Number {
    pub(crate) fn size(self) -> usize {
        match self {
            Self::Signed(size) | Self::Unsigned(size) => size,
            Self::Single => 4,
            Self::Double => 8,
        }
    }

    /// `bytes` are exactly one number's.
    pub(crate) fn read(self, bytes: &[u8], big_endian: bool) -> f64 {
        let word = word(bytes, big_endian);
        match self {
            Self::Unsigned(_) => word as f64,
            Self::Signed(size) => {
                ((word << (64 - 8 * size)).cast_signed() >> (64 - 8 * size)) as f64
            }
            Self::Single => f32::from_bits(word as u32).into(),
            Self::Double => f64::from_bits(word),
        }
    }

    pub(crate) fn read_all(self, bytes: &[u8], big_endian: bool) -> impl Iterator<Item = f64> {
        bytes
            .chunks_exact(self.size())
            .map(move |bytes| self.read(bytes, big_endian))
    }
}

fn word(bytes: &[u8], big_endian: bool) -> u64 {
    let add = |word: u64, byte: &u8| word << 8 | u64::from(*byte);
    if big_endian {
        bytes.iter().fold(0, add)
    } else {
        bytes.iter().rev().fold(0, add)
    }
}

/// What is left of some bytes. Each method gives `None` if there are too few.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Bytes<'a> {
    pub rest: &'a [u8],
    pub(crate) big_endian: bool,
}

impl<'a> Bytes<'a> {
    pub(crate) fn take(&mut self, count: usize) -> Option<&'a [u8]> {
        self.rest.split_off(..count)
    }

    /// An unsigned number of `size` bytes.
    pub(crate) fn word(&mut self, size: usize) -> Option<u64> {
        Some(word(self.take(size)?, self.big_endian))
    }

    pub(crate) fn count(&mut self, size: usize) -> Option<usize> {
        self.word(size)?.try_into().ok()
    }
}

/// A name or a unit in a binary file: UTF-8 if it can be, and otherwise Windows-1252.
pub(crate) fn label(bytes: &[u8]) -> String {
    let text = str::from_utf8(bytes)
        .map_or_else(|_| encoding_rs::WINDOWS_1252.decode(bytes).0, Into::into);
    text.trim_matches(|c: char| c == '\0' || c.is_whitespace())
        .to_owned()
}
