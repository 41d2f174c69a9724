//! Tables with a channel in each column.

use std::sync::Arc;

use csv::StringRecord;
use labfile::Problem;

use crate::frame::{Cells, Field, Frame, windows};
use crate::group::{Group, Track};
use crate::reader::Reader;
use crate::text::cells::is_blank;
use crate::text::unguarded;
use crate::time::{self, Axis, Found};

/// What is done with each column.
pub(crate) struct Columns {
    /// The fields that are not channels.
    left_out: Vec<usize>,
    /// Whether rows with the same time have been joined, since each had other channels.
    pub(crate) shares_times: bool,
}

impl Columns {
    pub(crate) fn of(frame: &Frame, found: Option<Found>, reader: &mut Reader<'_>) -> Self {
        let mut left_out = Vec::new();
        let is_timed = found.is_some() || frame.rate.is_some();
        for (index, field) in frame.fields.iter().enumerate() {
            let name = &field.name;
            match found {
                Some(found) if found.uses(index) => {}
                _ if time::holds_stamps(field) && name == "utc" => {}
                _ if time::holds_stamps(field) => reader.note(format!(
                    "column {name} holds times too, and was left out; --time picks the one to use"
                )),
                _ if is_timed
                    && frame.fields.len() > 2
                    && numbers_rows(index, field)
                    && !reader.options.asks_for(name) =>
                {
                    reader.note(format!(
                        "column {} only numbers the rows, and was left out",
                        index + 1
                    ))
                }
                _ => continue,
            }
            reader.other_columns.push(name.clone());
            left_out.push(index);
        }
        Self {
            left_out,
            shares_times: false,
        }
    }

    /// So many rows of the table came `before` this frame.
    pub(crate) fn group(
        &mut self,
        mut frame: Frame,
        before: usize,
        found: Option<Found>,
        axis: &mut Axis,
        reader: &mut Reader<'_>,
    ) -> Result<Group, Problem> {
        let rows = before..before + frame.rows();
        let evenly = |rate: f64| rows.map(|row| row as f64 / rate).collect::<Arc<[f64]>>();
        let (times, started, newest_first) = match (reader.options.rate, &found) {
            (Some(rate), _) => (
                evenly(rate),
                (before == 0)
                    .then(|| time::first_date(&frame, reader))
                    .flatten(),
                false,
            ),
            (None, Some(found)) => {
                let mut line = axis.read(&frame, found, reader)?;
                if !axis.has_repeats() && self.join_rows(&mut frame, &mut line.seconds, reader) {
                    self.shares_times = true;
                    reader.note(
                        "rows that have the same time and different channels were joined"
                            .to_owned(),
                    );
                }
                let line = axis.rising(line, &frame, found, reader)?;
                (line.seconds.into(), line.start, line.newest_first)
            }
            (None, None) => (
                evenly(frame.rate.ok_or_else(|| frame.no_time(reader))?),
                None,
                false,
            ),
        };
        let place = |row: usize| {
            if newest_first {
                times.len() - 1 - row
            } else {
                row
            }
        };
        let remarks = frame.timed_remarks(|row| times[place(row)]);
        let mut group = Group {
            name: frame.name.clone(),
            started,
            remarks,
            ..Group::default()
        };
        for (index, field) in std::mem::take(&mut frame.fields).into_iter().enumerate() {
            if self.left_out.contains(&index) {
                continue;
            }
            let is_read = field.cells.len() == times.len();
            let mut track = track(
                &frame,
                field,
                if is_read {
                    times.clone()
                } else {
                    Arc::from([])
                },
                reader,
            );
            track.is_unread = !is_read;
            if newest_first {
                if let Ok(values) = &mut track.values {
                    values.reverse();
                }
                track
                    .remarks
                    .iter_mut()
                    .flatten()
                    .for_each(|(row, _)| *row = place(*row));
                if let Some(remarks) = &mut track.remarks {
                    remarks.reverse();
                }
            }
            group.tracks.push(track);
        }
        if let Some(index) = group
            .tracks
            .iter()
            .position(|track| track.name == "window" && track.remarks.is_some())
        {
            let changes = group
                .tracks
                .remove(index)
                .remarks
                .into_iter()
                .flatten()
                .map(|(row, name)| (times[row], name));
            group.windows = windows(changes.collect());
        }
        Ok(group)
    }

    /// Makes one row of those that share a time, if no channel has a number in two of them. Gives whether it did.
    fn join_rows(&self, frame: &mut Frame, seconds: &mut Vec<f64>, reader: &Reader<'_>) -> bool {
        if seconds.windows(2).all(|pair| pair[0] != pair[1]) {
            return false;
        }
        let sizes: Vec<usize> = seconds.chunk_by(|a, b| a == b).map(<[f64]>::len).collect();
        let starts = sizes.iter().scan(0, |start, size| {
            Some(std::mem::replace(start, *start + size))
        });
        let groups: Vec<_> = starts
            .zip(&sizes)
            .map(|(start, size)| start..start + size)
            .collect();
        let mut joined = Vec::new();
        for (index, field) in frame.fields.iter().enumerate() {
            let is_channel = !self.left_out.contains(&index);
            let cells = match (frame.numbers(field, reader), &field.cells) {
                _ if field.cells.is_empty() => Cells::Numbers(Vec::new()),
                (Ok(numbers), _) => {
                    let only = |rows: &std::ops::Range<usize>| {
                        let mut there = numbers[rows.clone()]
                            .iter()
                            .filter(|number| !number.is_nan());
                        Some(there.next().copied().unwrap_or(f64::NAN))
                            .filter(|_| !is_channel || there.next().is_none())
                    };
                    let Some(numbers) = groups.iter().map(only).collect() else {
                        return false;
                    };
                    Cells::Numbers(numbers)
                }
                (_, Cells::Instants(instants, zoned)) => Cells::Instants(
                    groups.iter().map(|rows| instants[rows.start]).collect(),
                    *zoned,
                ),
                (_, Cells::Texts(texts)) if !is_channel || frame.notation.is_prose(texts) => {
                    let together = |rows: &std::ops::Range<usize>| {
                        let mut own = Vec::from_iter(
                            rows.clone()
                                .map(|row| &texts[row])
                                .filter(|text| !is_blank(text)),
                        );
                        own.dedup();
                        own.join("; ")
                    };
                    Cells::Texts(groups.iter().map(together).collect::<StringRecord>())
                }
                _ => return false,
            };
            joined.push(cells);
        }
        frame
            .fields
            .iter_mut()
            .zip(joined)
            .for_each(|(field, cells)| field.cells = cells);
        frame.lines = groups
            .iter()
            .filter_map(|rows| frame.lines.get(rows.start).copied())
            .collect();
        for (row, _) in &mut frame.remarks {
            *row = groups.partition_point(|rows| rows.start < *row);
        }
        seconds.dedup();
        true
    }
}

/// Whether a column counts the rows, by its name and its numbers.
fn numbers_rows(index: usize, field: &Field) -> bool {
    const NAMES: &str =
        "# no nr n record recordno scan index idx sample sampleno row sequence seq number x";
    let Cells::Numbers(numbers) = &field.cells else {
        return false;
    };
    let name = field
        .name
        .to_lowercase()
        .replace(|c: char| !c.is_alphanumeric() && field.name != "#", "");
    let ones = numbers
        .windows(2)
        .filter(|pair| pair[1] - pair[0] == 1.0)
        .count();
    index < 2
        && NAMES.split(' ').any(|known| known == name)
        && (index == 0 || !["x", "n"].contains(&name.as_str()))
        && !matches!(field.unit, Some(Ok(_)))
        && numbers.iter().all(|number| number.fract() == 0.0)
        && numbers.len() > 1
        && 10 * ones >= 9 * (numbers.len() - 1)
}

fn track(frame: &Frame, field: Field, times: Arc<[f64]>, reader: &Reader<'_>) -> Track {
    if let Cells::Numbers(numbers) = field.cells {
        return Track::new(field.name, field.unit, times, numbers);
    }
    let values = frame.numbers(&field, reader);
    let remarks = match &field.cells {
        Cells::Texts(texts) if values.is_err() && frame.notation.is_prose(texts) => {
            let changes = (0..texts.len()).filter(|row| *row == 0 || texts[*row] != texts[row - 1]);
            let text = |row: usize| {
                if is_blank(&texts[row]) {
                    ""
                } else {
                    unguarded(&texts[row])
                }
            };
            Some(changes.map(|row| (row, text(row).to_owned())).collect())
        }
        _ => None,
    };
    Track {
        values,
        remarks,
        ..Track::new(field.name, field.unit, times, Vec::new())
    }
}
