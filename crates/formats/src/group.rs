//! What a data file holds once it is read, whatever its format.

use std::collections::HashMap;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use labfile::Problem;
use physics::Unit;
use records::{Quality, Window};
use serde_json::Value;

use crate::missing::Tally;
use crate::reader::Reader;

/// Channels that were recorded together, and so make one run.
#[derive(Debug, Clone, Default)]
pub struct Group {
    /// Its sheet, its TDMS group or its MAT variables. Empty if the file has no parts.
    pub name: String,
    pub tracks: Vec<Track>,
    pub windows: Vec<Window>,
    pub simulated: bool,
    pub started: Option<DateTime<Utc>>,
    /// The remarks among a table's rows, each with its time.
    pub remarks: Vec<(f64, String)>,
    /// Whether its time zero is its start, even if its first sample is later.
    pub starts_at_zero: bool,
}

/// One channel of a file.
#[derive(Debug, Clone)]
pub struct Track {
    pub name: String,
    /// As the file gives it; `Err` holds a unit that is not known.
    pub unit: Option<Result<Unit, String>>,
    /// Rising, in seconds from the group's start.
    pub times: Arc<[f64]>,
    /// As written, with NaN where there is no good sample. A column that is not all numbers matters only if it is used.
    pub values: Result<Vec<f64>, Problem>,
    /// What a rig says that it measures, and its calibration there, for the record of an import.
    pub quantity: String,
    pub calibration: Value,
    /// The rows of samples that the file flags, each with its value and quality.
    pub flagged: Vec<(usize, f64, Quality)>,
    /// For a column of words alone, the rows in which they change.
    pub remarks: Option<Vec<(usize, String)>>,
    /// Whether its column was passed over, since it will not be used.
    pub is_unread: bool,
}

impl Track {
    pub fn new(
        name: String,
        unit: Option<Result<Unit, String>>,
        times: Arc<[f64]>,
        values: Vec<f64>,
    ) -> Self {
        Self {
            name,
            unit,
            times,
            values: Ok(values),
            quantity: String::new(),
            calibration: Value::Null,
            flagged: Vec::new(),
            remarks: None,
            is_unread: false,
        }
    }

    /// What a person should know of its unit.
    pub(crate) fn unit_note(&self) -> Option<String> {
        let name = &self.name;
        match self.unit.as_ref().filter(|_| self.remarks.is_none())? {
            Err(text) => Some(format!(
                "{name} is taken as it is, since its unit \"{text}\" is not known; --unit gives one"
            )),
            Ok(unit) if unit.to_string().to_lowercase().starts_with("nm") => Some(format!(
                "{name} is a volume at 0 °C and 1 atm, and is not changed to the volume in the pipe"
            )),
            Ok(_) => None,
        }
    }

    /// The last row stands for one more step.
    fn end(&self) -> f64 {
        match self.times[..] {
            [.., before, last] => 2.0 * last - before,
            [only] => only + 1.0,
            [] => 0.0,
        }
    }
}

pub fn evenly(count: usize, rate: f64) -> Arc<[f64]> {
    (0..count).map(|row| row as f64 / rate).collect()
}

impl Group {
    pub fn duration(&self) -> f64 {
        self.tracks.iter().map(Track::end).fold(0.0, f64::max)
    }

    /// The time that its run begins at.
    pub fn earliest(&self) -> f64 {
        let first = self
            .tracks
            .iter()
            .filter_map(|track| track.times.first().copied())
            .fold(f64::INFINITY, f64::min);
        if self.starts_at_zero {
            first.min(0.0)
        } else {
            first
        }
    }

    /// Counts its times from this one.
    pub(crate) fn start_at(&mut self, zero: f64) {
        if zero == 0.0 || !zero.is_finite() {
            return;
        }
        let mut last: Option<[Arc<[f64]>; 2]> = None;
        for track in &mut self.tracks {
            let shared = last
                .take()
                .filter(|[old, _]| Arc::ptr_eq(old, &track.times));
            let pair = shared.unwrap_or_else(|| {
                [
                    track.times.clone(),
                    track.times.iter().map(|t| t - zero).collect(),
                ]
            });
            track.times = last.insert(pair)[1].clone();
        }
        for (t, _) in &mut self.remarks {
            *t = (*t - zero).max(0.0);
        }
        for window in &mut self.windows {
            (window.start_s, window.end_s) = (window.start_s - zero, window.end_s - zero);
        }
        self.started = self
            .started
            .and_then(|start| crate::time::later(start, zero));
    }

    pub(crate) fn close_windows(&mut self) {
        let end = self.duration();
        for window in &mut self.windows {
            window.end_s = window.end_s.min(end);
        }
    }

    /// Several groups side by side, each from its own start. A name that two have gets its group's in front.
    pub fn side_by_side(groups: Vec<Self>) -> Self {
        let counts = counts(groups.iter().flat_map(|group| &group.tracks));
        let mut all = Self::default();
        for mut group in groups {
            for track in group
                .tracks
                .iter_mut()
                .filter(|track| counts[&track.name] > 1)
            {
                track.name = format!("{}/{}", group.name, track.name);
            }
            all.tracks.extend(group.tracks);
            all.windows.extend(group.windows);
            all.simulated |= group.simulated;
        }
        all
    }

    /// Channels with starts of their own, put on the time of the earliest. If any has no start, all begin together.
    pub(crate) fn aligned(name: String, tracks: Vec<(Option<DateTime<Utc>>, Track)>) -> Self {
        let started = tracks.iter().filter_map(|(start, _)| *start).min();
        let all_known = tracks.iter().all(|(start, _)| start.is_some());
        let shift = |(start, mut track): (Option<DateTime<Utc>>, Track)| {
            let late = start
                .zip(started)
                .map_or(0.0, |(start, first)| (start - first).as_seconds_f64());
            if late > 0.0 && all_known {
                track.times = track.times.iter().map(|t| t + late).collect();
            }
            track
        };
        Self {
            name,
            tracks: tracks.into_iter().map(shift).collect(),
            started,
            ..Self::default()
        }
    }

    /// Joins groups that overlap in time, unless a channel's name is in both.
    pub(crate) fn joined_where_together(groups: Vec<Self>) -> Vec<Self> {
        let mut joined: Vec<Self> = Vec::new();
        for group in groups {
            let overlaps = |other: &Self| {
                let late = group
                    .started
                    .zip(other.started)
                    .map(|(own, theirs)| (own - theirs).as_seconds_f64());
                late.is_some_and(|late| late < other.duration() && -late < group.duration())
                    && counts(group.tracks.iter().chain(&other.tracks))
                        .values()
                        .all(|count| *count == 1)
            };
            match joined.iter().position(overlaps) {
                Some(index) => {
                    let name = joined[index].name.clone();
                    let both = [std::mem::take(&mut joined[index]), group];
                    let tracks = both.into_iter().flat_map(|group| {
                        group
                            .tracks
                            .into_iter()
                            .map(move |track| (group.started, track))
                    });
                    joined[index] = Self::aligned(name, tracks.collect());
                }
                None => joined.push(group),
            }
        }
        joined
    }

    /// What every format needs: missing samples as NaN, no empty channel, and no name twice.
    /// For a piece of a table, `tallies` has what each of its tracks holds in the whole table.
    pub fn tidy(
        &mut self,
        tallies: Option<&[Tally]>,
        reader: &mut Reader<'_>,
    ) -> Result<(), Problem> {
        let mut empty = Vec::new();
        let mut checked: Option<Arc<[f64]>> = None;
        for (index, mut track) in std::mem::take(&mut self.tracks).into_iter().enumerate() {
            let rising = |times: &[f64]| {
                times.is_sorted_by(|a, b| a < b) && times.iter().all(|t| (0.0..1e12).contains(t))
            };
            if !checked
                .as_ref()
                .is_some_and(|times| Arc::ptr_eq(times, &track.times))
                && !rising(&track.times)
            {
                let problem = reader.problem(format!(
                    "the times of {} do not rise, or are absurd",
                    track.name
                ));
                return Err(problem.help("give the sample rate with --rate to ignore them"));
            }
            checked = Some(track.times.clone());
            let tally = tallies.map_or_else(
                || Tally::of(&track, reader),
                |tallies| tallies[index].clone(),
            );
            if track.is_unread {
                reader.other_columns.push(track.name);
            } else if tally.blank_out(&mut track, reader) {
                self.tracks.push(track);
            } else if !["flags", "window"].contains(&track.name.as_str()) {
                reader.other_columns.push(track.name.clone());
                empty.push(track.name);
            }
        }
        reader.other_columns.sort_unstable();
        reader.other_columns.dedup();
        if !empty.is_empty() {
            reader.note(format!("left out as empty: {}", empty.join(", ")));
        }
        self.number_namesakes(reader);
        Ok(())
    }

    fn number_namesakes(&mut self, reader: &mut Reader<'_>) {
        let mut taken = counts(self.tracks.iter());
        let mut numbers: HashMap<String, usize> = HashMap::new();
        for track in &mut self.tracks {
            let name = track.name.clone();
            if taken[&name] > 1 {
                let number = numbers.entry(name.clone()).or_default();
                while taken.contains_key(&track.name) {
                    *number += 1;
                    track.name = format!("{name}_{number}");
                }
                taken.insert(track.name.clone(), 1);
                reader.note(format!("more than one column is called {name}, so they are numbered: {name}_1, {name}_2"));
            }
        }
    }
}

fn counts<'a>(tracks: impl Iterator<Item = &'a Track>) -> HashMap<String, usize> {
    let mut counts = HashMap::new();
    tracks.for_each(|track| *counts.entry(track.name.clone()).or_default() += 1);
    counts
}
