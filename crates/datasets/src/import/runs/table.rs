//! A table as a run, whole or a piece at a time.

use std::collections::HashMap;

use formats::{Group, Track};
use records::{ChannelInfo, RunStatus, Window};
use store::{Entry, Intake};

use super::rate::rate;
use super::tracks::{describe, gap, readings};
use crate::DatasetError;

/// With fewer readings than this, a piece does not show its channel's rate.
const FEWEST: usize = 100;

#[derive(Default)]
pub(super) struct TableRun {
    channels: Vec<Channel>,
    places: HashMap<String, usize>,
    /// Each column of words, with its last text.
    words: Vec<(String, String)>,
    windows: Vec<Window>,
    duration: f64,
}

struct Channel {
    info: ChannelInfo,
    /// Each piece's rate, with the number of its readings.
    rates: Vec<(f64, usize)>,
    /// The times of the first and the last reading of each piece. In a piece with few, each reading has its own.
    spans: Vec<[f64; 2]>,
    /// The times of its first and its last row, which may be blank.
    rows: [f64; 2],
    gaps: usize,
    missing_s: f64,
}

impl TableRun {
    pub(super) fn add(&mut self, group: &Group, intake: &mut Intake) -> Result<(), DatasetError> {
        for track in &group.tracks {
            match &track.remarks {
                Some(remarks) => self.add_words(track, remarks, intake)?,
                None => self.add_samples(track, intake)?,
            }
        }
        group
            .remarks
            .iter()
            .try_for_each(|(t, text)| intake.log(*t, "note", text.clone()))?;
        self.windows = group.windows.clone();
        self.duration = self.duration.max(group.duration());
        Ok(())
    }

    fn add_words(
        &mut self,
        track: &Track,
        remarks: &[(usize, String)],
        intake: &mut Intake,
    ) -> Result<(), DatasetError> {
        let name = &track.name;
        let place = self
            .words
            .iter()
            .position(|(known, _)| known == name)
            .unwrap_or(self.words.len());
        if place == self.words.len() {
            intake.log(
                0.0,
                "warning",
                format!("column {name} holds text, which is stored as notes among the events"),
            )?;
            self.words.push((name.clone(), String::new()));
        }
        for (row, text) in remarks {
            if std::mem::replace(&mut self.words[place].1, text.clone()) != *text
                && !text.is_empty()
            {
                intake.log(track.times[*row], "note", format!("{name}: {text}"))?;
            }
        }
        Ok(())
    }

    fn add_samples(&mut self, track: &Track, intake: &mut Intake) -> Result<(), DatasetError> {
        let readings = readings(track)?;
        let place = *self
            .places
            .entry(track.name.clone())
            .or_insert(self.channels.len());
        if place == self.channels.len() {
            let rates = Vec::new();
            let spans = Vec::new();
            let rows = [f64::INFINITY, 0.0];
            self.channels.push(Channel {
                info: describe(track),
                rates,
                spans,
                rows,
                gaps: 0,
                missing_s: 0.0,
            });
        }
        let channel = &mut self.channels[place];
        let times = Vec::from_iter(readings.iter().map(|reading| reading.t));
        if let Some((first, last)) = track.times.first().zip(track.times.last()) {
            channel.rows = [channel.rows[0].min(*first), channel.rows[1].max(*last)];
        }
        for part in readings.chunks(1 << 16) {
            intake.add(Entry::Readings(
                part.iter().map(|reading| (place, *reading)).collect(),
            ))?;
        }
        if times.len() < FEWEST {
            channel.spans.extend(times.iter().map(|t| [*t; 2]));
            return Ok(());
        }
        let rate = rate(&times);
        channel.rates.push((rate, times.len()));
        channel.spans.push([times[0], times[times.len() - 1]]);
        times
            .windows(2)
            .try_for_each(|pair| channel.step(place, [pair[0], pair[1]], rate, intake))
    }

    pub(super) fn end(mut self, intake: &mut Intake) -> Result<(), DatasetError> {
        // Channels of one logger share their gaps, which are then told once.
        let mut troubles: Vec<(Vec<&str>, String)> = Vec::new();
        for (place, channel) in self.channels.iter_mut().enumerate() {
            channel.end(place, intake)?;
            let Channel {
                gaps,
                missing_s,
                info,
                ..
            } = &*channel;
            let trouble = format!(
                "{missing_s:.1} s missing in {gaps} gap{}",
                if *gaps == 1 { "" } else { "s" }
            );
            match troubles.iter_mut().find(|(_, known)| *known == trouble) {
                _ if *gaps == 0 => {}
                Some((names, _)) => names.push(&info.name),
                None => troubles.push((vec![&info.name], trouble)),
            }
        }
        for (names, trouble) in troubles {
            intake.log(0.0, "warning", format!("{}: {trouble}", names.join(", ")))?;
        }
        for window in self.windows {
            intake.add(Entry::Window(Window {
                end_s: window.end_s.min(self.duration),
                ..window
            }))?;
        }
        intake.describe_channels(
            self.channels
                .into_iter()
                .map(|channel| channel.info)
                .collect(),
        );
        intake.end_run(self.duration, RunStatus::Completed, None)?;
        Ok(())
    }
}

impl Channel {
    /// Stores the gap between two readings, if there is one.
    fn step(
        &mut self,
        place: usize,
        times: [f64; 2],
        rate: f64,
        intake: &mut Intake,
    ) -> Result<(), DatasetError> {
        let Some(gap) = gap(times, rate.recip()) else {
            return Ok(());
        };
        self.gaps += 1;
        self.missing_s = self.missing_s + gap.end_s - gap.start_s;
        Ok(intake.add(Entry::Gap(place, gap))?)
    }

    /// Settles its rate, and stores the gaps between its pieces and at its ends.
    fn end(&mut self, place: usize, intake: &mut Intake) -> Result<(), DatasetError> {
        self.spans.sort_by(|a, b| a[0].total_cmp(&b[0]));
        self.rates.sort_by(|a, b| a.0.total_cmp(&b.0));
        let all = self.rates.iter().map(|(_, count)| count).sum::<usize>();
        let mut so_far = 0;
        let middle = self.rates.iter().find(|(_, count)| {
            so_far += count;
            2 * so_far >= all
        });
        let rate = middle.map_or_else(
            || rate(&Vec::from_iter(self.spans.iter().map(|span| span[0]))),
            |(rate, _)| *rate,
        );
        self.info.rate_hz = rate;
        if rate == 0.0 {
            return Ok(());
        }
        let ends = [self.rows[0] - rate.recip()]
            .into_iter()
            .chain(self.spans.iter().map(|span| span[1]));
        let starts = self
            .spans
            .iter()
            .map(|span| span[0])
            .chain([self.rows[1] + rate.recip()]);
        Vec::from_iter(ends.zip(starts))
            .into_iter()
            .try_for_each(|pair| self.step(place, pair.into(), rate, intake))
    }
}
