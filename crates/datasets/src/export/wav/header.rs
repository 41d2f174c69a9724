//! The RIFF or RF64 header of a WAV file.

/// All that comes before the samples of a mono file, which are 24-bit codes or 32-bit floats.
pub(super) fn header(rate: u32, floats: bool, count: u64, comment: &str) -> Vec<u8> {
    let chunk = |name: &[u8], body: &[u8]| {
        [
            name,
            &(body.len() as u32).to_le_bytes(),
            body,
            &[0][..body.len() % 2],
        ]
        .concat()
    };
    let (tag, size): (u16, u16) = if floats { (3, 4) } else { (1, 3) };
    let rates = [rate, rate.saturating_mul(size.into())]
        .map(u32::to_le_bytes)
        .concat();
    let format = [
        [tag, 1].map(u16::to_le_bytes).concat(),
        rates,
        [size, 8 * size].map(u16::to_le_bytes).concat(),
        vec![0; if floats { 2 } else { 0 }],
    ];
    let fact = if floats {
        chunk(b"fact", &(count.min(u32::MAX.into()) as u32).to_le_bytes())
    } else {
        Vec::new()
    };
    let list = chunk(
        b"LIST",
        &[
            b"INFO",
            &chunk(b"ICMT", format!("{comment}\0").as_bytes())[..],
        ]
        .concat(),
    );
    let middle = [chunk(b"fmt ", &format.concat()), fact, list].concat();
    let data = count * u64::from(size);
    let riff = 4 + middle.len() as u64 + 8 + data.next_multiple_of(2);
    match u32::try_from(riff) {
        Ok(riff) => [
            b"RIFF",
            &riff.to_le_bytes(),
            b"WAVE",
            &middle[..],
            b"data",
            &(data as u32).to_le_bytes(),
        ]
        .concat(),
        Err(_) => {
            let sizes = chunk(
                b"ds64",
                &[
                    [riff + 36, data, count].map(u64::to_le_bytes).concat(),
                    vec![0; 4],
                ]
                .concat(),
            );
            [
                &b"RF64\xFF\xFF\xFF\xFFWAVE"[..],
                &sizes,
                &middle,
                b"data\xFF\xFF\xFF\xFF",
            ]
            .concat()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The offsets are those of EBU Tech 3306, annex A.
    #[test]
    fn past_four_gigabytes_the_sizes_move_to_the_ds64_chunk() {
        assert!(header(48_000, false, 1_431_000_000, "x").starts_with(b"RIFF"));
        let long = header(48_000, false, 2_000_000_000, "x");
        let word = |at: usize| u64::from_le_bytes(long[at..at + 8].try_into().unwrap());
        assert_eq!(&long[..20], b"RF64\xFF\xFF\xFF\xFFWAVEds64\x1C\0\0\0");
        assert_eq!(
            [word(20), word(28), word(36)],
            [
                6_000_000_000 + long.len() as u64 - 8,
                6_000_000_000,
                2_000_000_000
            ]
        );
        assert!(long.ends_with(b"data\xFF\xFF\xFF\xFF"));
    }
}
