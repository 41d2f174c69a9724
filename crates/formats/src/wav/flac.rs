//! A FLAC file's samples, unpacked into a temporary file so that they can be read as a WAV file's are.

use std::io::{BufWriter, Write};

use claxon::FlacReader;
use labfile::Problem;
use tempfile::{NamedTempFile, TempPath};

use super::header::Header;
use crate::bytes::Number;
use crate::guard::guarded;
use crate::reader::Reader;

/// Silence packs into almost nothing, so a small file could fill the disk.
const MOST_GB: u64 = 50;

pub(super) fn unpack(reader: &mut Reader<'_>) -> Result<(Header, TempPath), Problem> {
    guarded(|| samples(reader)).unwrap_or_else(|| Err(reader.problem("the FLAC file is damaged")))
}

fn samples(reader: &mut Reader<'_>) -> Result<(Header, TempPath), Problem> {
    let damaged = |error| reader.problem(format!("the FLAC file is cut off or damaged: {error}"));
    let mut flac = FlacReader::new(reader.file()?).map_err(damaged)?;
    let info = flac.streaminfo();
    let folder = std::env::temp_dir();
    let no_room = |error| {
        Problem::in_file(
            &folder,
            format!("a FLAC file cannot be unpacked here: {error}"),
        )
    };
    let (file, path) = NamedTempFile::new().map_err(no_room)?.into_parts();
    let size = info.bits_per_sample.div_ceil(8).max(2) as usize;
    let channels = info.channels as usize;
    let mut file = BufWriter::new(file);
    let mut blocks = flac.blocks();
    let mut room = Vec::new();
    let mut frames = 0;
    let is_whole = loop {
        let block = match blocks.read_next_or_eof(room) {
            Ok(Some(block)) if block.channels() == info.channels => block,
            Ok(None) => break info.samples.is_none_or(|stated| stated == frames),
            _ => break false,
        };
        let mut bytes = Vec::with_capacity(block.len() as usize * size);
        for sample in (0..block.duration())
            .flat_map(|frame| (0..info.channels).map(move |channel| (channel, frame)))
        {
            let aligned = block.sample(sample.0, sample.1) << (32 - info.bits_per_sample);
            bytes.extend(&aligned.to_le_bytes()[4 - size..]);
        }
        file.write_all(&bytes).map_err(no_room)?;
        frames += u64::from(block.duration());
        if frames * (size * channels) as u64 > MOST_GB * 1_000_000_000 {
            return Err(
                reader.problem(format!("it unpacks to more than the limit of {MOST_GB} GB"))
            );
        }
        room = block.into_buffer();
    };
    file.flush().map_err(no_room)?;
    if !is_whole {
        let seconds = frames as f64 / f64::from(info.sample_rate);
        reader.cut_off(reader.problem(format!(
            "the FLAC file is cut off or damaged after {seconds:.3} s"
        )))?;
    }
    let rate = info.sample_rate;
    let number = Number::Signed(size);
    let bits = info.bits_per_sample;
    let (comment, begun) = Default::default();
    Ok((
        Header {
            channels,
            rate,
            number,
            bits,
            big_endian: false,
            data_at: 0,
            frames,
            comment,
            begun,
        },
        path,
    ))
}
