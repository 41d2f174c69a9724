//! A segment's columns as samples, joined to those of the segments before it.

use chrono::{DateTime, NaiveDate, NaiveTime, Utc};
use labfile::Problem;

use super::{Row, Segment, value};
use crate::group::Track;
use crate::reader::Reader;
use crate::text::cells::Notation;
use crate::text::headings::{heading, logged_unit};

/// A channel over the segments so far.
pub(super) struct Channel {
    pub(super) track: Track,
    pub(super) times: Vec<f64>,
    /// When the first segment that has it began.
    pub(super) start: Option<DateTime<Utc>>,
}

/// LabVIEW writes a separator or a line end inside a text as its code.
fn unescaped(text: &str) -> String {
    text.replace("\\2C", ",")
        .replace("\\09", " ")
        .replace("\\0D", "")
        .replace("\\0A", " ")
        .replace("\\5C", "\\")
}

impl Segment<'_> {
    pub(super) fn add_to(
        &self,
        channels: &mut Vec<Channel>,
        comments: &mut Vec<(usize, String)>,
        notation: Notation,
        reader: &mut Reader<'_>,
    ) -> Result<(), Problem> {
        let comment = self.names.iter().rposition(|name| *name == "Comment");
        let end = comment.unwrap_or(self.names.len());
        if let Some((line, _)) = self.rows.iter().find(|(_, cells)| {
            comment.is_none() && cells.iter().skip(end).any(|cell| !cell.is_empty())
        }) {
            return Err(reader
                .problem("this row has more cells than there are headings")
                .at_line(*line));
        }
        let before = channels.first().map_or(0, |first| first.times.len());
        let mut used = Vec::new();
        for column in (1..end).filter(|column| !["X_Value", ""].contains(&self.names[*column])) {
            let (name, own_unit) = heading(&unescaped(self.names[column]));
            let samples = self.samples(column, notation, reader)?;
            let start = self.start(column, reader);
            let known = (0..channels.len())
                .find(|index| channels[*index].track.name == name && !used.contains(index));
            let index = known.unwrap_or_else(|| {
                let unit = value(&self.header, "Y_Unit_Label", column)
                    .and_then(logged_unit)
                    .or(own_unit);
                channels.push(Channel {
                    track: Track::new(name, unit, [].into(), Vec::new()),
                    times: Vec::new(),
                    start,
                });
                channels.len() - 1
            });
            used.push(index);
            channels[index].extend(samples, start, reader);
        }
        let rows = channels.first().map_or(0, |first| first.times.len());
        for (row, (_, cells)) in (before..rows).zip(&self.rows) {
            let text = unescaped(&cells.get(end..).unwrap_or_default().join(" "))
                .trim()
                .to_owned();
            if comments
                .last()
                .map_or(!text.is_empty(), |(_, last)| *last != text)
            {
                comments.push((row, text));
            }
        }
        Ok(())
    }

    fn start(&self, column: usize, reader: &mut Reader<'_>) -> Option<DateTime<Utc>> {
        let date =
            NaiveDate::parse_from_str(value(&self.header, "Date", column)?, "%Y/%m/%d").ok()?;
        let time = NaiveTime::parse_from_str(
            &value(&self.header, "Time", column)?.replace(',', "."),
            "%H:%M:%S%.f",
        )
        .ok()?;
        // LabVIEW counts from 1904, and shows that for a signal with no time.
        Some(date.and_time(time))
            .filter(|_| chrono::Datelike::year(&date) > 1904)
            .and_then(|local| reader.local(local))
    }

    /// A column's times and values, down to its last filled cell.
    fn samples(
        &self,
        column: usize,
        notation: Notation,
        reader: &Reader<'_>,
    ) -> Result<Vec<(f64, f64)>, Problem> {
        let name = self.names[column];
        let number =
            |key: &str, column: usize| notation.read(value(&self.header, key, column)?).ok();
        if let Some(other) = value(&self.header, "X_Dimension", column)
            .filter(|x| *x != "Time" && reader.options.rate.is_none())
        {
            return Err(reader.problem(format!("{name} is against {other}, and not against time")));
        }
        let x = self.names[..column]
            .iter()
            .rposition(|name| *name == "X_Value")
            .unwrap_or(0);
        let step = number("Delta_X", column);
        // One column of times serves only the channels that have the first one's step.
        let own_step = step.is_some() && step != number("Delta_X", x + 1);
        let count = self
            .rows
            .iter()
            .rposition(|(_, cells)| cells.get(column).is_some_and(|cell| !cell.is_empty()));
        let sample = |(row, (line, cells)): (usize, &Row<'_>)| {
            let read = |column: usize| match cells.get(column).copied().unwrap_or_default() {
                cell if reader.options.missing.iter().any(|code| code == cell) => Ok(f64::NAN),
                cell => notation.read(cell).map_err(|why| {
                    reader
                        .problem(format!("column {}: {why}", self.names[column]))
                        .at_line(*line)
                }),
            };
            let counted = step.map(|step| number("X0", column).unwrap_or(0.0) + row as f64 * step);
            let t = Some(read(x)?)
                .filter(|t| !t.is_nan() && !own_step)
                .or(counted)
                .or(reader.options.rate.map(|_| row as f64));
            let no_time = || {
                reader
                    .problem(format!("{name} has neither times nor a Delta_X"))
                    .at_line(*line)
                    .help("give the sample rate with --rate")
            };
            Ok((t.ok_or_else(no_time)?, read(column)?))
        };
        self.rows[..count.map_or(0, |last| last + 1)]
            .iter()
            .enumerate()
            .map(sample)
            .collect()
    }
}

impl Channel {
    /// A segment's times may go on from the last one's, or start afresh at the time in its header.
    fn extend(
        &mut self,
        samples: Vec<(f64, f64)>,
        start: Option<DateTime<Utc>>,
        reader: &mut Reader<'_>,
    ) {
        let mut shift = 0.0;
        if let Some((last, (first, _))) = self
            .times
            .last()
            .zip(samples.first())
            .filter(|(last, (first, _))| first <= last)
        {
            let step = samples.get(1).map_or(1.0, |(second, _)| second - first);
            let stamped = start
                .zip(self.start)
                .map(|(now, then)| (now - then).as_seconds_f64());
            shift = stamped
                .filter(|late| first + late > *last)
                .unwrap_or_else(|| {
                    reader.note(
                        "its segments have no later times of their own, and are put end to end"
                            .to_owned(),
                    );
                    last + step - first
                });
        }
        self.times.extend(samples.iter().map(|(t, _)| t + shift));
        if let Ok(values) = &mut self.track.values {
            values.extend(samples.iter().map(|(_, value)| value));
        }
    }
}
