//! Lossless packing of a stream's samples: four-byte words, split into byte planes, then zstd.

use std::io::{self, Write};

use zstd::zstd_safe::CParameter;

/// Differences of 24-bit codes, zigzagged so that small ones of either sign have empty high bytes.
const CODES: &str = "i24-delta-zstd";
/// IEEE 754 singles, for samples that are not whole 24-bit codes.
const FLOATS: &str = "f32-zstd";
const FULL_SCALE: f32 = 8_388_608.0;
/// No chunk that was written is this long, so a count beyond it is damage.
const MOST_SAMPLES: usize = 1 << 24;

pub(crate) fn pack(samples: &[f32]) -> io::Result<(&'static str, Vec<u8>)> {
    let (codec, words) = match steps(samples) {
        Some(steps) => (CODES, steps),
        None => (
            FLOATS,
            samples.iter().map(|sample| sample.to_bits()).collect(),
        ),
    };
    let mut encoder = zstd::Encoder::new(Vec::with_capacity(4 * words.len()), 1)?;
    encoder.include_checksum(true)?;
    encoder.set_pledged_src_size(Some(4 * words.len() as u64))?;
    // Noise has no short repeats that are worth finding.
    encoder.set_parameter(CParameter::MinMatch(7))?;
    let mut plane = Vec::with_capacity(words.len());
    for shift in [0, 8, 16, 24] {
        plane.clear();
        plane.extend(words.iter().map(|word| (word >> shift) as u8));
        encoder.write_all(&plane)?;
        // A block of its own gives each plane its own code, and lets one of pure noise pass as it is.
        encoder.flush()?;
    }
    Ok((codec, encoder.finish()?))
}

/// The zigzagged differences, if every sample is a whole code.
fn steps(samples: &[f32]) -> Option<Vec<u32>> {
    // Each pass has no branch and no state, so that it takes several samples at a time.
    let differ =
        |sample: &f32| (nearest_code(*sample) as f32 / FULL_SCALE).to_bits() ^ sample.to_bits();
    if samples
        .chunks(256)
        .any(|some| some.iter().map(differ).fold(0, |any, bits| any | bits) != 0)
    {
        return None;
    }
    let codes: Vec<i32> = samples.iter().map(|sample| nearest_code(*sample)).collect();
    let steps = codes
        .iter()
        .skip(1)
        .zip(&codes)
        .map(|(code, before)| code.wrapping_sub(*before));
    Some(
        codes
            .first()
            .copied()
            .into_iter()
            .chain(steps)
            .map(|step| (step << 1 ^ step >> 31).cast_unsigned())
            .collect(),
    )
}

/// Adding 1.5 × 2⁵² leaves a whole number in a double's low bits. `as` would check each for overflow.
fn nearest_code(sample: f32) -> i32 {
    (f64::from(sample * FULL_SCALE) + 6_755_399_441_055_744.0).to_bits() as i32
}

/// `None` for a damaged chunk.
pub(crate) fn unpack(codec: &str, data: &[u8], count: usize) -> Option<Vec<f32>> {
    let planes = zstd::bulk::decompress(data, 4 * count.min(MOST_SAMPLES))
        .ok()
        .filter(|planes| planes.len() / 4 == count)?;
    let [a, b, c, d] = [0, 1, 2, 3].map(|plane| planes[plane * count..][..count].iter().copied());
    let words = a
        .zip(b)
        .zip(c)
        .zip(d)
        .map(|(((a, b), c), d)| u32::from_le_bytes([a, b, c, d]));
    let mut code = 0i32;
    let add_step = |word: u32| {
        code = code.wrapping_add((word >> 1).cast_signed() ^ -(word & 1).cast_signed());
        code as f32 / FULL_SCALE
    };
    match codec {
        CODES => Some(words.map(add_step).collect()),
        FLOATS => Some(words.map(f32::from_bits).collect()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn every_bit_comes_back() {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        for round in 0..200 {
            let sample = |_| match round % 2 {
                0 => rng.random_range(-8_388_608..8_388_608) as f32 / FULL_SCALE,
                _ => f32::from_bits(rng.random()),
            };
            let samples: Vec<f32> = (0..=round).map(sample).collect();
            let (codec, data) = pack(&samples).unwrap();
            let bits = |samples: &[f32]| {
                samples
                    .iter()
                    .map(|sample| sample.to_bits())
                    .collect::<Vec<_>>()
            };
            assert_eq!(
                bits(&unpack(codec, &data, samples.len()).unwrap()),
                bits(&samples)
            );
        }
    }

    #[test]
    fn damage_is_noticed() {
        let (codec, mut data) = pack(&[0.5, -0.25, 0.125]).unwrap();
        assert_eq!(unpack(codec, &data, 4), None);
        data[12] ^= 1;
        assert_eq!(unpack(codec, &data, 3), None);
    }
}
