//! A channel's spectrum, and on request its spectrogram and its modes.

use std::ops::Range;

use analysis::{Mode, Spectrogram, Spectrum, Welch};
use physics::Dimension;
use plan::Request;
use results::{Scope, SpectrumResult};

use crate::{AnalyseError, Recording, channel, failed, si_symbol};

/// A spectrum's segment, unless the recording is too short for a few of them.
const SEGMENT: usize = 4096;
const MOST_SLICES: usize = 1000;

impl Recording {
    /// A channel's sample rate in a window, which is NaN if it has no samples there.
    pub fn rate(&self, channel: &str, window: &Range<f64>) -> Result<f64, AnalyseError> {
        self.stream(channel).map_or_else(
            || Ok(self.series(channel, window)?.unbroken().1),
            |stream| Ok(stream.rate),
        )
    }

    /// As `read_stream`, for any channel.
    pub(crate) fn read_evenly(
        &self,
        channel: &str,
        window: &Range<f64>,
        mut take: impl FnMut(f64, &[f64], bool),
    ) -> Result<(), AnalyseError> {
        if self.stream(channel).is_some() {
            return self.read_stream(channel, window, take);
        }
        let series = self.series(channel, window)?;
        let mut first = 0;
        for stretch in series.unbroken().0 {
            take(series.times()[first], stretch, false);
            first += stretch.len();
        }
        Ok(())
    }
}

pub(crate) fn of_channel(
    recording: &Recording,
    request: &Request,
    window: &Range<f64>,
    baseline: Option<(&Recording, Range<f64>)>,
    scope: Scope,
) -> Result<SpectrumResult, AnalyseError> {
    let channel = &channel(recording, request)?;
    let unit = si_symbol(recording.dimension(channel)?);
    let mut found = density(recording, channel, window, request.segment)?;
    if let Some((reference, baseline)) = baseline {
        let before = density(reference, channel, &baseline, Some(found.segment))?;
        found = found.against(&before);
    }
    let rate = found.rate_hz;
    let mut result = SpectrumResult {
        scope,
        channel: channel.clone(),
        unit,
        spectrum: found,
        spectrogram: None,
        modes: None,
    };
    if request.spectrogram || request.modes {
        let pascals = recording.dimension(channel)? == Some(Dimension::PRESSURE);
        let mut spectrogram = request
            .spectrogram
            .then(|| Spectrogram::new(rate, pascals, window.end - window.start, MOST_SLICES));
        // The first stretch that is long enough, or else the longest.
        let mut excerpt = Vec::new();
        let mut longest = Vec::new();
        recording.read_evenly(channel, window, |t, piece, follows_on| {
            if let Some(spectrogram) = &mut spectrogram {
                spectrogram.push(t, piece, follows_on);
            }
            if longest.len() < Mode::MOST_SAMPLES {
                excerpt.truncate(if follows_on { excerpt.len() } else { 0 });
                excerpt.extend_from_slice(piece);
                if excerpt.len() > longest.len() {
                    longest.clone_from(&excerpt);
                }
            }
        })?;
        result.spectrogram = spectrogram;
        result.modes = request.modes.then(|| Mode::decompose(&longest, rate));
    }
    Ok(result)
}

fn density(
    recording: &Recording,
    channel: &str,
    window: &Range<f64>,
    segment: Option<usize>,
) -> Result<Spectrum, AnalyseError> {
    let failed = |error| failed(recording, channel, error);
    let fitting =
        |samples: usize| segment.unwrap_or((samples / 4).next_power_of_two().clamp(8, SEGMENT));
    let pascals = recording.dimension(channel)? == Some(Dimension::PRESSURE);
    if let Some(stream) = recording.stream(channel) {
        let clip_level = Some(stream.clip_level).filter(|level| level.is_finite());
        let mut welch = Welch::new(
            fitting(((window.end - window.start) * stream.rate) as usize),
            clip_level,
        )
        .map_err(failed)?;
        recording.read_stream(channel, window, |_, piece, follows_on| {
            welch.push(piece, follows_on)
        })?;
        return welch.finish(stream.rate, pascals).map_err(failed);
    }
    let series = recording.series(channel, window)?;
    let (stretches, rate) = series.unbroken();
    let mut welch = Welch::new(
        fitting(
            stretches
                .iter()
                .map(|stretch| stretch.len())
                .max()
                .unwrap_or(0),
        ),
        None,
    )
    .map_err(failed)?;
    for stretch in &stretches {
        welch.push(stretch, false);
    }
    welch.finish(rate, pascals).map_err(failed)
}
