//! WAV and FLAC files of any size, read a piece at a time.

mod flac;
mod header;

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use chrono::{DateTime, Utc};
use header::Header;
use labfile::Problem;
use physics::Quantity;
use serde_json::Value;

use crate::ReadOptions;
use crate::bytes::Number;
use crate::reader::Reader;
use crate::recognition::Format;

/// Bytes read at a time.
const PIECE: usize = 1 << 18;
/// Frames in a piece, at most. The allocator would hand larger ones back to the system, and fault them in again.
const FRAMES: usize = 4096;

#[derive(Debug, Clone)]
pub struct Wav {
    path: PathBuf,
    header: Header,
    /// Where the samples are, if they were packed.
    unpacked: Option<Arc<tempfile::TempPath>>,
}

/// A WAV file with its channels named.
#[derive(Debug, Clone)]
pub struct Sound {
    pub wav: Wav,
    pub channels: Vec<SoundChannel>,
    pub simulated: bool,
    pub started: Option<DateTime<Utc>>,
}

#[derive(Debug, Clone)]
pub struct SoundChannel {
    pub name: String,
    /// Its place in the file, from 0.
    pub index: usize,
    /// What a sample of 1 stands for, if a person has said.
    pub full_scale: Option<Quantity>,
}

impl Sound {
    pub(super) fn read(format: Format, reader: &mut Reader<'_>) -> Result<Self, Problem> {
        let wav = if format == Format::Flac {
            Wav::of_flac(reader)
        } else {
            Wav::of(reader)
        }?;
        if reader.options.rate.is_some_and(|rate| rate != wav.rate()) {
            return Err(reader
                .problem(format!("it gives its own rate, {} Hz", wav.rate()))
                .help("leave out --rate"));
        }
        if wav.frames() == 0 {
            return Err(reader.problem("the sound file holds no samples"));
        }
        let about: Value = serde_json::from_str(&wav.header.comment).unwrap_or_default();
        if let Some((scale, unit)) = about["full_scale"].as_f64().zip(about["unit"].as_str())
            && reader.options.units.is_empty()
            && !["", "1"].contains(&unit)
        {
            reader.note(format!(
                "it is read with full scale 1; for its recorded scale, add --unit \"ch1={scale} {unit}\""
            ));
        }
        let channel = |index: usize| SoundChannel {
            name: format!("ch{}", index + 1),
            index,
            full_scale: None,
        };
        let started = reader.options.start.or(about["start_utc"]
            .as_str()
            .and_then(|text| text.parse().ok()));
        let started = started.or_else(|| reader.local(wav.header.begun?));
        Ok(Self {
            channels: (0..wav.channels()).map(channel).collect(),
            simulated: about["simulated"] == true,
            started,
            wav,
        })
    }
}

impl SoundChannel {
    /// The scale and offset that make a sample SI.
    pub fn line(&self) -> [f64; 2] {
        self.full_scale.as_ref().map_or([1.0, 0.0], |full| {
            [full.value * full.unit.scale(), full.unit.to_si(0.0)]
        })
    }
}

impl Wav {
    pub fn open(path: &Path) -> Result<Self, Problem> {
        Self::of(&mut Reader::new(path, &ReadOptions::default()))
    }

    fn of(reader: &mut Reader<'_>) -> Result<Self, Problem> {
        Ok(Self {
            path: reader.path.to_owned(),
            header: Header::read(reader)?,
            unpacked: None,
        })
    }

    fn of_flac(reader: &mut Reader<'_>) -> Result<Self, Problem> {
        let (header, samples) = flac::unpack(reader)?;
        Ok(Self {
            path: reader.path.to_owned(),
            header,
            unpacked: Some(samples.into()),
        })
    }

    pub fn channels(&self) -> usize {
        self.header.channels
    }

    pub fn rate(&self) -> f64 {
        self.header.rate.into()
    }

    pub fn duration(&self) -> f64 {
        self.frames() as f64 / self.rate()
    }

    pub fn frames(&self) -> u64 {
        self.header.frames
    }

    /// Whether its samples may have more digits than a 32-bit float.
    pub fn is_fine(&self) -> bool {
        self.header.number != Number::Single && self.header.bits > 24
    }

    /// The largest sample that the format can hold.
    pub fn clip_level(&self) -> f64 {
        1.0 - 0.5f64.powi(self.header.bits.min(32) as i32 - 1)
    }

    /// Gives one channel's samples in a window to `take` in pieces, with full scale 1, each with its time.
    pub fn read(
        &self,
        channel: usize,
        window: &Range<f64>,
        mut take: impl FnMut(f64, &[f64]),
    ) -> Result<(), Problem> {
        let [first, end] = [window.start, window.end]
            .map(|t| ((t * self.rate() - 1e-6).ceil() as u64).min(self.frames()));
        let step = (PIECE / self.header.frame_size()).clamp(1, FRAMES);
        for start in (first..end).step_by(step) {
            take(
                start as f64 / self.rate(),
                &self.samples(channel, start..end.min(start + step as u64))?,
            );
        }
        Ok(())
    }

    /// One channel's samples in some frames, with full scale 1.
    pub fn samples(&self, channel: usize, frames: Range<u64>) -> Result<Vec<f64>, Problem> {
        let samples = self.as_written(channel, frames.clone())?;
        match samples.iter().position(|sample| !sample.is_finite()) {
            Some(at) => Err(Problem::in_file(
                &self.path,
                format!("sample {} is not a number", frames.start + at as u64),
            )),
            None => Ok(samples),
        }
    }

    /// A channel's samples, whether or not they are numbers.
    pub fn as_written(&self, channel: usize, frames: Range<u64>) -> Result<Vec<f64>, Problem> {
        let Header {
            number,
            big_endian,
            data_at,
            ..
        } = self.header;
        let size = number.size();
        let frame = self.header.frame_size();
        if channel >= self.channels() || frames.end > self.frames() {
            return Err(Problem::in_file(
                &self.path,
                "it has fewer samples than were asked for",
            ));
        }
        let mut bytes = vec![0; frames.end.saturating_sub(frames.start) as usize * frame];
        let mut fill = || -> io::Result<()> {
            let mut file = File::open(
                self.unpacked
                    .as_deref()
                    .map_or(self.path.as_path(), |samples| samples),
            )?;
            file.seek(SeekFrom::Start(data_at + frames.start * frame as u64))?;
            file.read_exact(&mut bytes)
        };
        fill().map_err(|error| Problem::in_file(&self.path, format!("cannot read it: {error}")))?;
        let (zero, scale) = match number {
            Number::Unsigned(_) => (128.0, 1.0 / 128.0),
            Number::Signed(_) => (0.0, 0.5f64.powi(8 * size as i32 - 1)),
            Number::Single | Number::Double => (0.0, 1.0),
        };
        let frames = bytes
            .chunks_exact(frame)
            .map(|frame| &frame[channel * size..]);
        // A sound card's formats are spelled out, so that each gets a loop with no branch in it.
        Ok(match (number, big_endian) {
            (Number::Signed(2), false) => frames
                .map(|at| f64::from(i16::from_le_bytes([at[0], at[1]])) * scale)
                .collect(),
            (Number::Signed(3), false) => frames
                .map(|at| f64::from(i32::from_le_bytes([0, at[0], at[1], at[2]]) >> 8) * scale)
                .collect(),
            _ => frames
                .map(|at| (number.read(&at[..size], big_endian) - zero) * scale)
                .collect(),
        })
    }
}
