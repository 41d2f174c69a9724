//! What was understood of a run that is to be imported.

use records::ChannelInfo;
use serde::Serialize;

use crate::Entry;
use crate::{RunEnd, RunStart};

#[derive(Debug, Clone, Default, Serialize)]
pub struct Preview {
    pub label: String,
    pub started_utc: Option<String>,
    pub duration_s: f64,
    pub channels: Vec<ChannelPreview>,
    /// What is left out or assumed.
    pub warnings: Vec<String>,
    #[serde(skip)]
    has_ended: bool,
}

#[derive(Debug, Clone, Default, Serialize)]
pub struct ChannelPreview {
    pub name: String,
    /// The unit that it is stored in, and the one that the file has it in.
    pub unit: String,
    pub raw_unit: Option<String>,
    pub rate_hz: f64,
    pub samples: usize,
    /// Its first sample, as the file has it.
    pub first: Option<f64>,
}

impl Preview {
    pub(super) fn take(&mut self, entry: &Entry) {
        match entry {
            _ if self.has_ended => {}
            Entry::RunStart(RunStart {
                label,
                started_utc,
                channels,
                ..
            }) => {
                self.label = label.clone();
                self.started_utc = Some(started_utc.clone()).filter(|time| !time.is_empty());
                self.describe(channels);
            }
            Entry::Readings(readings) => readings
                .iter()
                .for_each(|(channel, reading)| self.count(*channel, 1, reading.raw)),
            Entry::Chunk(channel, chunk) => {
                self.count(
                    *channel,
                    chunk.samples.len(),
                    chunk.samples.first().copied().map(f64::from),
                );
            }
            Entry::Log(entry) if entry.kind == "warning" => self.warnings.push(entry.text.clone()),
            Entry::RunEnd(RunEnd { duration, .. }) => {
                (self.duration_s, self.has_ended) = (*duration, true)
            }
            _ => {}
        }
    }

    fn count(&mut self, channel: usize, samples: usize, first: Option<f64>) {
        self.channels.resize_with(
            self.channels.len().max(channel + 1),
            ChannelPreview::default,
        );
        let own = &mut self.channels[channel];
        own.samples += samples;
        own.first = own.first.or(first);
    }

    pub(super) fn describe(&mut self, channels: &[ChannelInfo]) {
        self.channels
            .resize_with(channels.len(), ChannelPreview::default);
        for (own, info) in self.channels.iter_mut().zip(channels) {
            own.name = info.name.clone();
            own.unit = info.unit.clone();
            own.raw_unit = info.raw_unit.clone();
            own.rate_hz = info.rate_hz;
        }
    }
}
