//! A table from any format, and how its time column and its other columns become channels.

use std::sync::Arc;

use csv::StringRecord;
use labfile::Problem;
use physics::Unit;

use super::group::{Group, Track, evenly};
use super::reader::Reader;
use super::text::cells::{Notation, is_blank};
use super::{long, time};
use crate::Window;

#[derive(Debug, Clone)]
pub(super) enum Cells {
    Numbers(Vec<f64>),
    Texts(StringRecord),
    /// Nanoseconds from 1970, and whether they are known to be UTC.
    Instants(Vec<Option<i64>>, bool),
}

impl Cells {
    pub(super) fn len(&self) -> usize {
        match self {
            Self::Numbers(numbers) => numbers.len(),
            Self::Texts(texts) => texts.len(),
            Self::Instants(instants, _) => instants.len(),
        }
    }

    /// Whether the others are of the same kind, and so could be added.
    pub(super) fn append(&mut self, more: Self) -> bool {
        match (self, more) {
            (Self::Numbers(numbers), Self::Numbers(more)) => numbers.extend(more),
            (Self::Texts(texts), Self::Texts(more)) => texts.extend(&more),
            (Self::Instants(instants, _), Self::Instants(more, _)) => instants.extend(more),
            _ => return false,
        }
        true
    }

    /// A cell as a message quotes it.
    pub(super) fn show(&self, row: usize) -> String {
        match self {
            Self::Numbers(numbers) if numbers[row].is_nan() => String::new(),
            Self::Numbers(numbers) => numbers[row].to_string(),
            Self::Texts(texts) => texts[row].chars().take(80).collect(),
            Self::Instants(instants, _) => instants[row]
                .map_or(String::new(), |at| chrono::DateTime::from_timestamp_nanos(at).naive_utc().to_string()),
        }
    }
}

#[derive(Debug, Clone)]
pub(super) struct Field {
    pub(super) name: String,
    pub(super) unit: Option<Result<Unit, String>>,
    pub(super) cells: Cells,
}

/// Columns of one length.
#[derive(Debug, Default)]
pub(super) struct Frame {
    /// Its sheet or variables, in a file that has several.
    pub(super) name: String,
    pub(super) fields: Vec<Field>,
    /// Each row's line, in a file that has lines.
    pub(super) lines: Vec<usize>,
    pub(super) notation: Notation,
    /// The rate that the file gives in place of a time column.
    pub(super) rate: Option<f64>,
}

impl Frame {
    pub(super) fn rows(&self) -> usize {
        self.fields.first().map_or(0, |field| field.cells.len())
    }

    pub(super) fn problem(&self, reader: &Reader<'_>, row: usize, message: String) -> Problem {
        match (self.lines.get(row), self.name.as_str()) {
            (Some(line), "") => reader.problem(message).at_line(*line),
            (None, "") => reader.problem(format!("row {}: {message}", row + 1)),
            (line, name) => reader.problem(format!("{name}, row {}: {message}", line.copied().unwrap_or(row + 1))),
        }
    }

    pub(super) fn is_timed(&self, reader: &Reader<'_>) -> bool {
        reader.options.rate.is_some() || matches!(time::find(self, reader), Ok(Some(_)))
    }

    pub(super) fn into_group(self, reader: &mut Reader<'_>) -> Result<Group, Problem> {
        match long::Columns::of(&self) {
            Some(columns) => long::group(&self, &columns, time::find(&self, reader)?, reader),
            None => self.into_wide_group(reader),
        }
    }

    /// With a channel in each column.
    pub(super) fn into_wide_group(mut self, reader: &mut Reader<'_>) -> Result<Group, Problem> {
        let found = time::find(&self, reader)?;
        let (times, started, newest_first) = match (reader.options.rate, &found) {
            (Some(rate), _) => (evenly(self.rows(), rate), time::first_date(&self, reader), false),
            (None, Some(found)) => {
                let line = time::read(&self, found, reader)?.rising(&self, found, reader)?;
                (line.seconds.into(), line.start, line.newest_first)
            }
            (None, None) => (evenly(self.rows(), self.rate.ok_or_else(|| self.no_time(reader))?), None, false),
        };
        let mut group = Group { name: self.name.clone(), started, ..Group::default() };
        for (index, field) in std::mem::take(&mut self.fields).into_iter().enumerate() {
            if found.as_ref().is_some_and(|found| found.uses(index)) {
                continue;
            }
            if time::holds_stamps(&field) {
                if field.name != "utc" {
                    reader.note(format!(
                        "column {} holds times too, and was left out; --time picks the one to use",
                        field.name
                    ));
                }
                continue;
            }
            let mut track = self.track(field, times.clone(), reader);
            if newest_first {
                track.values.iter_mut().for_each(|values| values.reverse());
                track.remarks.iter_mut().flatten().for_each(|(row, _)| *row = times.len() - 1 - *row);
                track.remarks.iter_mut().for_each(|remarks| remarks.reverse());
            }
            group.tracks.push(track);
        }
        if let Some(index) = group.tracks.iter().position(|track| track.name == "window" && track.remarks.is_some()) {
            let track = group.tracks.remove(index);
            let changes = track.remarks.into_iter().flatten().map(|(row, name)| (times[row], name));
            group.windows = windows(changes.collect(), group.duration());
        }
        Ok(group)
    }

    pub(super) fn no_time(&self, reader: &Reader<'_>) -> Problem {
        let subject = if self.name.is_empty() { "it" } else { &self.name };
        let problem = reader.problem(format!("{subject} has no time column"));
        problem.help("give the sample rate with --rate, or name the column that holds the time with --time")
    }

    /// A column's numbers, or its first cell that is neither a number nor missing.
    pub(super) fn numbers(&self, field: &Field, reader: &Reader<'_>) -> Result<Vec<f64>, Problem> {
        let texts = match &field.cells {
            Cells::Numbers(numbers) => return Ok(numbers.clone()),
            Cells::Instants(..) => return Err(reader.problem(format!("column {} holds dates", field.name))),
            Cells::Texts(texts) => texts,
        };
        let number = |(row, cell): (usize, &str)| match self.notation.read(cell) {
            _ if reader.options.missing.iter().any(|code| code.trim() == cell) => Ok(f64::NAN),
            Ok(number) => Ok(number),
            Err(why) => Err(self.problem(reader, row, format!("column {}: {why}", field.name)).help(why.advice())),
        };
        texts.iter().enumerate().map(number).collect()
    }

    fn track(&self, field: Field, times: Arc<[f64]>, reader: &Reader<'_>) -> Track {
        if let Cells::Numbers(numbers) = field.cells {
            return Track::new(field.name, field.unit, times, numbers);
        }
        let values = self.numbers(&field, reader);
        let remarks = match &field.cells {
            Cells::Texts(texts) if values.is_err() && self.notation.is_prose(texts) => {
                let changes = (0..texts.len()).filter(|row| *row == 0 || texts[*row] != texts[row - 1]);
                let text = |row: usize| if is_blank(&texts[row]) { "" } else { super::text::unguarded(&texts[row]) };
                Some(changes.map(|row| (row, text(row).to_owned())).collect())
            }
            _ => None,
        };
        Track { values, remarks, ..Track::new(field.name, field.unit, times, Vec::new()) }
    }
}

/// The stretches that an exported `window` column names, from the times at which it changes.
pub(super) fn windows(changes: Vec<(f64, String)>, end: f64) -> Vec<Window> {
    let ends: Vec<f64> = changes.iter().skip(1).map(|(t, _)| *t).chain([end]).collect();
    let named = changes.into_iter().zip(ends).filter(|((_, name), _)| !name.is_empty());
    named.map(|((start_s, name), end_s)| Window { name, start_s, end_s }).collect()
}
