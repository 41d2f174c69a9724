//! A recording's samples, whole or a piece at a time.

use std::ops::Range;

use analysis::Series;
use labfile::Problem;
use physics::Unit;

use super::{AnalyseError, Data, Recording};

/// How a stream was read.
pub struct Stream {
    pub rate: f64,
    /// The size of a sample that has hit full scale.
    pub clip_level: f64,
}

impl Recording {
    /// Imported without a rig, a channel's values are still counted as its file counted them.
    pub(super) fn datum_shift(&self, info: &records::ChannelInfo) -> f64 {
        if !info.quantity.is_empty() {
            return 0.0;
        }
        let written = info
            .raw_unit
            .as_ref()
            .and_then(|unit| unit.parse::<Unit>().ok());
        written
            .zip(self.described(&info.name))
            .map_or(0.0, |(unit, own)| unit.shift_to(own.datum()))
    }

    /// The share of a stored channel's readings that were flagged as above or below its range.
    pub(crate) fn share_out_of_range(
        &self,
        channel: &str,
        window: &Range<f64>,
    ) -> Result<f64, AnalyseError> {
        if let Some([first, second]) = self.difference(channel) {
            return Ok(self
                .share_out_of_range(first, window)?
                .max(self.share_out_of_range(second, window)?));
        }
        if let Some((layout, formula)) = self.layout.as_ref().zip(
            self.described(channel)
                .and_then(|described| described.formula.as_ref()),
        ) {
            let held = formula
                .channels()
                .map(|source| &layout.channels[source].name)
                .filter(|name| self.index(name).is_ok());
            return held
                .map(|name| self.share_out_of_range(name, window))
                .try_fold(0.0, |most, share| Ok(share?.max(most)));
        }
        let (Data::Run(database, _, channels), None) = (&self.data, self.stream(channel)) else {
            return Ok(0.0);
        };
        let readings = database.readings(&channels[self.index(channel)?], window)?;
        let flags = [records::Quality::OverRange, records::Quality::UnderRange];
        Ok(readings
            .iter()
            .filter(|reading| flags.contains(&reading.quality))
            .count() as f64
            / readings.len().max(1) as f64)
    }

    /// Whether a channel is too fast to hold in memory as a matter of course.
    pub fn stream(&self, channel: &str) -> Option<Stream> {
        let index = self.index(channel).ok()?;
        match &self.data {
            Data::Run(_, _, channels) => {
                let info = &channels[index].info;
                // Within a code of a 16-bit converter, which serves for finer ones too, unless a WAV file said.
                let top = info.calibration["clip_level"]
                    .as_f64()
                    .unwrap_or(1.0 - 1.0 / 32_768.0);
                let scale = info.stream?[0].abs();
                Some(Stream {
                    rate: info.rate_hz,
                    clip_level: if info.quantity == "sound" {
                        scale * top
                    } else {
                        f64::INFINITY
                    },
                })
            }
            Data::Sound(sound) => {
                let [scale, _] = sound.channels[index].line();
                Some(Stream {
                    rate: sound.wav.rate(),
                    clip_level: scale.abs() * sound.wav.clip_level(),
                })
            }
            Data::Tracks(_) => None,
        }
    }

    /// Whether a window of a channel is small enough to be read whole without being asked for.
    pub(crate) fn fits_in_memory(&self, channel: &str, window: &Range<f64>) -> bool {
        const MOST_SAMPLES: f64 = 2e7;
        self.stream(channel)
            .is_none_or(|stream| stream.rate * (window.end - window.start) <= MOST_SAMPLES)
    }

    /// Gives a stream's samples to `take` in pieces, each with its time and whether it follows on from the last.
    pub(crate) fn read_stream(
        &self,
        channel: &str,
        window: &Range<f64>,
        mut take: impl FnMut(f64, &[f64], bool),
    ) -> Result<(), AnalyseError> {
        let index = self.index(channel)?;
        match &self.data {
            Data::Sound(sound) => {
                let [scale, offset] = sound.channels[index].line();
                sound
                    .wav
                    .read(sound.channels[index].index, window, |t, piece| {
                        take(
                            t,
                            &piece
                                .iter()
                                .map(|sample| sample * scale + offset)
                                .collect::<Vec<_>>(),
                            true,
                        )
                    })?;
            }
            Data::Run(database, _, channels) => {
                let gaps = database.gaps(&channels[index])?;
                let [scale, offset] = channels[index].info.stream.unwrap_or([1.0, 0.0]);
                let mut next = None;
                database.chunks(&channels[index], window, |chunk| {
                    // Samples were lost somewhere inside a gap, so none of it can be trusted to join up.
                    if gaps.iter().all(|gap| {
                        gap.end_s <= chunk.t + 1e-6 || gap.start_s >= chunk.end().0 - 1e-6
                    }) {
                        let values: Vec<f64> = chunk
                            .samples
                            .iter()
                            .map(|sample| f64::from(*sample) * scale + offset)
                            .collect();
                        take(
                            chunk.t,
                            &values,
                            next.replace(chunk.end().1) == Some(chunk.first),
                        );
                    }
                })?;
            }
            Data::Tracks(_) => {}
        }
        Ok(())
    }

    /// A window in pieces that each take little memory. A file's table is in memory already, and a formula may need all
    /// that came before.
    pub(crate) fn pieces(&self, channel: &str, window: &Range<f64>) -> Vec<Range<f64>> {
        const SAMPLES: f64 = 2e5;
        /// In seconds. No polled channel has many more samples than that in this time.
        const POLLED: f64 = 900.0;
        let length = match self.stream(channel) {
            _ if matches!(self.data, Data::Tracks(_)) || self.formula(channel).is_some() => {
                f64::INFINITY
            }
            Some(stream) => SAMPLES / stream.rate,
            None => POLLED,
        };
        let starts = std::iter::successors(Some(window.start), |start| {
            Some(start + length).filter(|next| *next < window.end.min(self.duration))
        });
        let starts: Vec<f64> = starts.collect();
        let ends = starts.iter().skip(1).chain([&window.end]);
        starts
            .iter()
            .zip(ends)
            .map(|(start, end)| *start..*end)
            .collect()
    }

    /// A channel's good samples in a window.
    pub fn series(&self, channel: &str, window: &Range<f64>) -> Result<Series, AnalyseError> {
        if let Some([first, second]) = self.difference(channel) {
            return Ok(self
                .series(first, window)?
                .minus(&self.series(second, window)?));
        }
        if let Some((layout, index)) = self.formula(channel) {
            return self.formula_series(layout, index, window);
        }
        let index = self.index(channel)?;
        let unit = self.unit(channel)?;
        let in_si =
            |(t, value): (f64, f64)| (t, unit.as_ref().map_or(value, |unit| unit.to_si(value)));
        Ok(match (&self.data, self.stream(channel)) {
            (Data::Run(database, _, channels), None) => {
                let readings = database.readings(&channels[index], window)?;
                let shift = self.datum_shift(&channels[index].info);
                readings
                    .iter()
                    .filter(|reading| reading.is_good())
                    .map(|reading| in_si((reading.t, reading.value + shift)))
                    .collect()
            }
            (Data::Tracks(tracks), _) => {
                let values = tracks[index].values.as_ref().map_err(Problem::clone)?;
                let samples = tracks[index]
                    .times
                    .iter()
                    .copied()
                    .zip(values.iter().copied());
                samples
                    .filter(|(t, _)| window.contains(t))
                    .map(in_si)
                    .collect()
            }
            (_, stream) => {
                let rate = stream.map_or(1.0, |stream| stream.rate);
                let mut samples = Vec::new();
                self.read_stream(channel, window, |t, piece, _| {
                    samples.extend(
                        piece
                            .iter()
                            .enumerate()
                            .map(|(i, value)| (t + i as f64 / rate, *value)),
                    )
                })?;
                samples.into_iter().collect()
            }
        })
    }
}
