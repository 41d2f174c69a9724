//! How a number lies in an instrument's registers.

/// Modbus's four tables, and their likes in other protocols.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Bank {
    Holding,
    Input,
    Coil,
    Discrete,
    /// A drive's parameters, by number.
    Parameter,
    /// The numbers in a line of text, from 0.
    Field,
}

impl Bank {
    pub fn holds_bits(self) -> bool {
        matches!(self, Self::Coil | Self::Discrete)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Encoding {
    U16,
    I16,
    U32,
    I32,
    F32,
}

/// The order of a 32-bit value's bytes on the wire, with A the most significant.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ByteOrder {
    Abcd,
    Cdab,
    Badc,
    Dcba,
}

impl ByteOrder {
    pub const NAMES: [(&str, Self); 4] =
        [("ABCD", Self::Abcd), ("CDAB", Self::Cdab), ("BADC", Self::Badc), ("DCBA", Self::Dcba)];

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].0
    }

    /// Between this order and ABCD, either way.
    fn swap(self, [first, second]: [u16; 2]) -> [u16; 2] {
        match self {
            Self::Abcd => [first, second],
            Self::Cdab => [second, first],
            Self::Badc => [first.swap_bytes(), second.swap_bytes()],
            Self::Dcba => [second.swap_bytes(), first.swap_bytes()],
        }
    }
}

/// A value is `number * scale + offset`.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Register {
    pub bank: Bank,
    /// As sent on the wire, from 0.
    pub address: u16,
    pub encoding: Encoding,
    /// The value is this one bit of the number, counted from the lowest.
    pub bit: Option<u8>,
    pub scale: f64,
    pub offset: f64,
}

impl Register {
    pub(crate) fn plain(bank: Bank, address: u16, encoding: Encoding) -> Self {
        Self { bank, address, encoding, bit: None, scale: 1.0, offset: 0.0 }
    }

    /// How many registers the value takes.
    pub fn count(&self) -> u16 {
        if matches!(self.encoding, Encoding::U32 | Encoding::I32 | Encoding::F32) { 2 } else { 1 }
    }

    /// The value in `count()` words.
    pub fn decode(&self, words: &[u16], order: ByteOrder) -> f64 {
        let long = || {
            let [high, low] = order.swap([words[0], words[1]]);
            u32::from(high) << 16 | u32::from(low)
        };
        let number = match self.encoding {
            Encoding::U16 => f64::from(words[0]),
            Encoding::I16 => f64::from(words[0].cast_signed()),
            Encoding::U32 => f64::from(long()),
            Encoding::I32 => f64::from(long().cast_signed()),
            Encoding::F32 => f64::from(f32::from_bits(long())),
        };
        self.bit.map_or(number, |bit| (number as i64 >> bit & 1) as f64) * self.scale + self.offset
    }

    /// `None` for a value that does not fit, which must never wrap round.
    pub fn encode(&self, value: f64, order: ByteOrder) -> Option<Vec<u16>> {
        let number = (value - self.offset) / self.scale;
        let number = match self.bit {
            Some(bit) => [0.0, 1.0].contains(&number).then(|| number * f64::from(1u32 << bit))?,
            None => number,
        };
        let whole = || Some(number.round()).filter(|n| n.is_finite()).map(|n| n as i64);
        let long = |bits: u32| order.swap([(bits >> 16) as u16, bits as u16]).to_vec();
        Some(match self.encoding {
            Encoding::U16 => vec![u16::try_from(whole()?).ok()?],
            Encoding::I16 => vec![i16::try_from(whole()?).ok()?.cast_unsigned()],
            Encoding::U32 => long(u32::try_from(whole()?).ok()?),
            Encoding::I32 => long(i32::try_from(whole()?).ok()?.cast_unsigned()),
            Encoding::F32 => long((number as f32).to_bits()),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn register(encoding: Encoding) -> Register {
        Register::plain(Bank::Holding, 0, encoding)
    }

    /// 4567.67 is 458EBD5C in IEEE 754.
    #[test]
    fn floats_in_all_four_orders() {
        let words = [[0x458E, 0xBD5C], [0xBD5C, 0x458E], [0x8E45, 0x5CBD], [0x5CBD, 0x8E45]];
        for ((_, order), words) in ByteOrder::NAMES.into_iter().zip(words) {
            assert_eq!(register(Encoding::F32).encode(4567.67, order).unwrap(), words);
            assert!((register(Encoding::F32).decode(&words, order) - 4567.67).abs() < 1e-3);
        }
    }

    #[test]
    fn a_value_that_does_not_fit_is_refused() {
        for (encoding, value) in [(Encoding::U16, -1.0), (Encoding::I16, 32768.0), (Encoding::U32, f64::NAN)] {
            assert_eq!(register(encoding).encode(value, ByteOrder::Abcd), None);
        }
        assert_eq!(register(Encoding::I32).decode(&[0xFFFF, 0xFFFE], ByteOrder::Abcd), -2.0);
    }
}
