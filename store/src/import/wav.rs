//! WAV files, read a piece at a time.

use std::ops::Range;
use std::path::{Path, PathBuf};

use hound::{SampleFormat, WavReader, WavSpec};
use labfile::Problem;

const PIECE: usize = 1 << 16;

#[derive(Debug, Clone)]
pub struct Wav {
    path: PathBuf,
    spec: WavSpec,
    frames: u32,
}

fn problem(path: &Path, error: hound::Error) -> Problem {
    match error {
        hound::Error::IoError(error) if error.raw_os_error().is_some() => {
            Problem::in_file(path, format!("cannot read it: {error}"))
        }
        hound::Error::IoError(_) => Problem::in_file(path, "the WAV file is cut off before its end"),
        error => Problem::in_file(path, format!("this is not a WAV file that can be read: {error}"))
            .help("save it as 8, 16, 24 or 32-bit PCM, or as 32-bit float"),
    }
}

impl Wav {
    pub fn open(path: &Path) -> Result<Self, Problem> {
        let reader = WavReader::open(path).map_err(|error| problem(path, error))?;
        let spec = reader.spec();
        if spec.sample_rate == 0 || !(8..=32).contains(&spec.bits_per_sample) {
            return Err(problem(path, hound::Error::Unsupported));
        }
        Ok(Self { path: path.to_owned(), spec, frames: reader.duration() })
    }

    pub fn channels(&self) -> usize {
        self.spec.channels.into()
    }

    pub fn rate(&self) -> f64 {
        self.spec.sample_rate.into()
    }

    pub fn duration(&self) -> f64 {
        f64::from(self.frames) / self.rate()
    }

    /// The largest sample that the format can hold.
    pub fn clip_level(&self) -> f64 {
        1.0 - 1.0 / self.codes()
    }

    fn codes(&self) -> f64 {
        2f64.powi(i32::from(self.spec.bits_per_sample) - 1)
    }

    /// Gives one channel's samples in a window to `take` in pieces, with full scale 1, each with its time.
    pub fn read(&self, channel: usize, window: &Range<f64>, take: impl FnMut(f64, &[f64])) -> Result<(), Problem> {
        let mut reader = WavReader::open(&self.path).map_err(|error| problem(&self.path, error))?;
        let [first, end] =
            [window.start, window.end].map(|t| ((t * self.rate() - 1e-6).ceil() as u32).min(self.frames));
        reader.seek(first).map_err(|error| problem(&self.path, error.into()))?;
        let scale = self.codes().recip();
        match self.spec.sample_format {
            SampleFormat::Float => {
                self.deal(reader.samples::<f32>().map(|s| s.map(f64::from)), channel, first..end, take)
            }
            SampleFormat::Int => self.deal(
                reader.samples::<i32>().map(|s| s.map(|code| f64::from(code) * scale)),
                channel,
                first..end,
                take,
            ),
        }
    }

    fn deal(
        &self,
        samples: impl Iterator<Item = hound::Result<f64>>,
        channel: usize,
        frames: Range<u32>,
        mut take: impl FnMut(f64, &[f64]),
    ) -> Result<(), Problem> {
        let mut wanted = samples.skip(channel).step_by(self.channels()).take(frames.len());
        for first in frames.step_by(PIECE) {
            let piece: Vec<f64> =
                wanted.by_ref().take(PIECE).collect::<Result<_, _>>().map_err(|error| problem(&self.path, error))?;
            if let Some(at) = piece.iter().position(|sample| !sample.is_finite()) {
                return Err(Problem::in_file(&self.path, format!("sample {} is not a number", first as usize + at)));
            }
            take(f64::from(first) / self.rate(), &piece);
        }
        Ok(())
    }
}
