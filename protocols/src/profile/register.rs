//! How a number lies in an instrument's registers.

/// Modbus's four tables, and their likes in other protocols.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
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

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
pub enum Encoding {
    U16,
    I16,
    U32,
    I32,
    F32,
    U64,
    I64,
    F64,
}

/// The order of a 32-bit value's bytes on the wire, with A the most significant. Those of a 64-bit value follow the
/// same rule: its words come from the high or the low end, and each word's bytes are swapped or not.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr, strum::VariantArray, strum::EnumString,
)]
#[strum(serialize_all = "UPPERCASE")]
pub enum ByteOrder {
    Abcd,
    Cdab,
    Badc,
    Dcba,
}

impl ByteOrder {
    pub fn name(self) -> &'static str {
        self.into()
    }

    /// Between this order and ABCD, either way.
    fn swap(self, words: &[u16]) -> Vec<u16> {
        let swaps_bytes = matches!(self, Self::Badc | Self::Dcba) && words.len() > 1;
        let mut words: Vec<u16> = words
            .iter()
            .map(|word| {
                if swaps_bytes {
                    word.swap_bytes()
                } else {
                    *word
                }
            })
            .collect();
        if matches!(self, Self::Cdab | Self::Dcba) {
            words.reverse();
        }
        words
    }
}

/// A value is `number * scale + offset`.
#[derive(Debug, Clone, Copy, PartialEq)]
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
        Self {
            bank,
            address,
            encoding,
            bit: None,
            scale: 1.0,
            offset: 0.0,
        }
    }

    /// How many registers the value takes.
    pub fn count(&self) -> u16 {
        match self.encoding {
            Encoding::U16 | Encoding::I16 => 1,
            Encoding::U32 | Encoding::I32 | Encoding::F32 => 2,
            Encoding::U64 | Encoding::I64 | Encoding::F64 => 4,
        }
    }

    pub(crate) fn is_float(&self) -> bool {
        self.bank != Bank::Field && matches!(self.encoding, Encoding::F32 | Encoding::F64)
    }

    /// The value in `count()` words.
    pub fn decode(&self, words: &[u16], order: ByteOrder) -> f64 {
        let words = order.swap(&words[..usize::from(self.count())]);
        self.value_of(
            words
                .iter()
                .fold(0, |bits, word| bits << 16 | u64::from(*word)),
        )
    }

    fn value_of(&self, bits: u64) -> f64 {
        let number = match self.encoding {
            Encoding::U16 => f64::from(bits as u16),
            Encoding::I16 => f64::from(bits as i16),
            Encoding::U32 => f64::from(bits as u32),
            Encoding::I32 => f64::from(bits as i32),
            Encoding::F32 => f64::from(f32::from_bits(bits as u32)),
            Encoding::U64 => bits as f64,
            Encoding::I64 => bits as i64 as f64,
            Encoding::F64 => f64::from_bits(bits),
        };
        self.bit
            .map_or(number, |bit| (number as i64 >> bit & 1) as f64)
            * self.scale
            + self.offset
    }

    /// The value that is read when the instrument sends this number. A manual may write 0x8000 for -32768.
    pub(crate) fn value_when_sent(&self, number: f64) -> Option<f64> {
        let size = 2f64.powi(16 * i32::from(self.count()));
        let whole = number as i128;
        Some(match self.encoding {
            _ if self.bank == Bank::Field => number * self.scale + self.offset,
            Encoding::F32 => self.value_of((number as f32).to_bits().into()),
            Encoding::F64 => self.value_of(number.to_bits()),
            _ if number.fract() != 0.0 || !(-size / 2.0..=size).contains(&number) => return None,
            Encoding::I64 if number > 0.0 => self.value_of(whole.min(i64::MAX.into()) as u64),
            _ => self.value_of(whole.min(size as i128 - 1) as u64),
        })
    }

    /// `None` for a value that does not fit, which must never wrap round.
    pub fn encode(&self, value: f64, order: ByteOrder) -> Option<Vec<u16>> {
        let number = (value - self.offset) / self.scale;
        let number = match self.bit {
            Some(bit) => [0.0, 1.0]
                .contains(&number)
                .then(|| number * f64::from(1u32 << bit))?,
            None => number,
        };
        let whole = || {
            Some(number.round())
                .filter(|n| n.is_finite())
                .map(|n| n as i128)
        };
        let bits: u64 = match self.encoding {
            Encoding::U16 => u16::try_from(whole()?).ok()?.into(),
            Encoding::I16 => i16::try_from(whole()?).ok()?.cast_unsigned().into(),
            Encoding::U32 => u32::try_from(whole()?).ok()?.into(),
            Encoding::I32 => i32::try_from(whole()?).ok()?.cast_unsigned().into(),
            Encoding::F32 => (number as f32).to_bits().into(),
            Encoding::U64 => u64::try_from(whole()?).ok()?,
            Encoding::I64 => i64::try_from(whole()?).ok()?.cast_unsigned(),
            Encoding::F64 => number.to_bits(),
        };
        let words: Vec<u16> = (0..self.count())
            .rev()
            .map(|word| (bits >> (16 * word)) as u16)
            .collect();
        Some(order.swap(&words))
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
        let words = [
            [0x458E, 0xBD5C],
            [0xBD5C, 0x458E],
            [0x8E45, 0x5CBD],
            [0x5CBD, 0x8E45],
        ];
        for (order, words) in <ByteOrder as strum::VariantArray>::VARIANTS
            .iter()
            .copied()
            .zip(words)
        {
            assert_eq!(
                register(Encoding::F32).encode(4567.67, order).unwrap(),
                words
            );
            assert!((register(Encoding::F32).decode(&words, order) - 4567.67).abs() < 1e-3);
        }
    }

    /// Pi is 400921FB54442D18 in IEEE 754.
    #[test]
    fn long_values_in_all_four_orders() {
        let words = [
            [0x4009, 0x21FB, 0x5444, 0x2D18],
            [0x2D18, 0x5444, 0x21FB, 0x4009],
            [0x0940, 0xFB21, 0x4454, 0x182D],
            [0x182D, 0x4454, 0xFB21, 0x0940],
        ];
        for (order, words) in <ByteOrder as strum::VariantArray>::VARIANTS
            .iter()
            .copied()
            .zip(words)
        {
            assert_eq!(
                register(Encoding::F64)
                    .encode(std::f64::consts::PI, order)
                    .unwrap(),
                words
            );
            assert_eq!(
                register(Encoding::F64).decode(&words, order),
                std::f64::consts::PI
            );
        }
        assert_eq!(
            register(Encoding::U64).decode(&[0, 1, 0, 2], ByteOrder::Abcd),
            4_294_967_298.0
        );
        assert_eq!(
            register(Encoding::I64)
                .encode(-2.0, ByteOrder::Cdab)
                .unwrap(),
            [0xFFFE, 0xFFFF, 0xFFFF, 0xFFFF]
        );
    }

    #[test]
    fn a_sentinel_may_be_written_with_or_without_its_sign() {
        assert_eq!(
            register(Encoding::I16).value_when_sent(f64::from(0x8000)),
            Some(-32_768.0)
        );
        assert_eq!(
            register(Encoding::U16).value_when_sent(-1.0),
            Some(65_535.0)
        );
        assert_eq!(
            register(Encoding::F32).value_when_sent(-999.9),
            Some(f64::from(-999.9f32))
        );
        assert_eq!(register(Encoding::U16).value_when_sent(70_000.0), None);
    }

    #[test]
    fn a_value_that_does_not_fit_is_refused() {
        for (encoding, value) in [
            (Encoding::U16, -1.0),
            (Encoding::I16, 32768.0),
            (Encoding::U32, f64::NAN),
        ] {
            assert_eq!(register(encoding).encode(value, ByteOrder::Abcd), None);
        }
        assert_eq!(
            register(Encoding::I32).decode(&[0xFFFF, 0xFFFE], ByteOrder::Abcd),
            -2.0
        );
    }
}
