//! A table's time column: which it is, and its seconds, clock times or dates as rising seconds.

mod clock;
mod counted;
mod rising;
mod spread;
mod stamp;

use chrono::{DateTime, TimeDelta, Utc};
use labfile::{Problem, suggest};
use physics::{Dimension, Unit};
pub(super) use stamp::Stamp;

use crate::DateOrder;
use crate::frame::{Cells, Field, Frame};
use crate::naming::means;
use crate::reader::Reader;

pub(super) const ADVICE: &str =
    "correct it, or give the sample rate with --rate to ignore the time column";

/// The column of times, and those of their dates and their milliseconds if they are apart.
#[derive(Debug, Clone, Copy)]
pub(super) struct Found {
    pub(super) time: usize,
    date: Option<usize>,
    milliseconds: Option<usize>,
}

impl Found {
    pub(super) fn uses(&self, column: usize) -> bool {
        [Some(self.time), self.date, self.milliseconds].contains(&Some(column))
    }
}

/// Whether a heading is that of a time column. A capital T is a temperature.
pub(super) fn is_time(name: &str, unit: Option<&Result<Unit, String>>) -> bool {
    const STARTS: [&str; 8] = [
        "time",
        "datetime",
        "date time",
        "date/time",
        "date&time",
        "utc",
        "elapsed",
        "seconds",
    ];
    const WORDS: [&str; 11] = [
        "time",
        "timestamp",
        "tout",
        "epoch",
        "zeit",
        "uhrzeit",
        "tiempo",
        "tempo",
        "hora",
        "tijd",
        "millis",
    ];
    if let Some(Ok(unit)) = unit {
        return unit.dimension() == Dimension::TIME;
    }
    let lower = name.to_lowercase();
    matches!(name, "t" | "t_s" | "t_ms" | "t/s")
        || name.starts_with("t (")
        || STARTS.iter().any(|word| lower.starts_with(word))
        || lower
            .split([' ', '_', '/', '('])
            .next()
            .is_some_and(|first| WORDS.contains(&first))
        || [
            "relative time",
            "unix time",
            "unix_time",
            "date_time",
            "date & time",
        ]
        .contains(&lower.as_str())
}

fn first_stamp(field: &Field) -> Option<Stamp> {
    if let Cells::Texts(texts) = &field.cells {
        Stamp::parse(texts.get(0)?)
    } else {
        None
    }
}

pub(super) fn holds_stamps(field: &Field) -> bool {
    matches!(field.cells, Cells::Instants(..)) || first_stamp(field).is_some()
}

pub(super) fn find(frame: &Frame, reader: &Reader<'_>) -> Result<Option<Found>, Problem> {
    let position = |test: &dyn Fn(&Field) -> bool| frame.fields.iter().position(test);
    let is_day = |field: &Field| first_stamp(field).is_some_and(|stamp| stamp.clock.is_none());
    let is_milliseconds = |field: &Field| {
        let is_part = |cells: &[f64]| cells.iter().all(|number| (0.0..1000.0).contains(number));
        ["ms", "msec", "millisecond", "milliseconds", "millitm"]
            .contains(&field.name.to_lowercase().as_str())
            && matches!(&field.cells, Cells::Numbers(numbers) if is_part(numbers))
    };
    let time = match &reader.options.time {
        Some(name) => Some(position(&|field| means(name, &field.name)).ok_or_else(|| {
            let names = frame.fields.iter().map(|field| field.name.as_str());
            reader
                .problem(format!("it has no column \"{name}\" for --time"))
                .help(suggest(name, names))
        })?),
        None => position(&|field| {
            is_time(&field.name, field.unit.as_ref()) && !is_day(field) && !is_milliseconds(field)
        })
        .or_else(|| position(&|field| holds_stamps(field) && !is_day(field)))
        .or_else(|| position(&is_day))
        .or_else(|| position(&|field| is_time(&field.name, field.unit.as_ref()))),
    };
    Ok(time.map(|time| {
        let stamp = first_stamp(&frame.fields[time]);
        Found {
            time,
            date: position(&is_day).filter(|_| stamp.is_some_and(|stamp| stamp.date.is_none())),
            milliseconds: Some(time + 1).filter(|next| {
                stamp.is_some() && frame.fields.get(*next).is_some_and(is_milliseconds)
            }),
        }
    }))
}

/// What a piece of a table was too short to tell.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Unsettled {
    DateOrder,
    Rate,
}

/// How a table's times are read, which its first rows settle and its later ones follow.
#[derive(Debug, Default)]
pub(super) struct Axis {
    clock: clock::Settled,
    /// The instant, in nanoseconds, that is zero seconds.
    zero: Option<i64>,
    counting: Option<counted::Counting>,
    order: rising::Order,
    pub(super) unsettled: Option<Unsettled>,
}

/// Each row's time, as the file has it.
pub(super) struct Timeline {
    pub(super) seconds: Vec<f64>,
    /// When `seconds` is zero.
    pub(super) start: Option<DateTime<Utc>>,
    pub(super) newest_first: bool,
    on_a_clock: bool,
}

impl Axis {
    pub(super) fn with_dates(order: Option<DateOrder>) -> Self {
        Self {
            clock: clock::Settled::with_order(order),
            ..Self::default()
        }
    }

    pub(super) fn read(
        &mut self,
        frame: &Frame,
        found: &Found,
        reader: &mut Reader<'_>,
    ) -> Result<Timeline, Problem> {
        let field = &frame.fields[found.time];
        let doubt = |reader: &Reader<'_>, (row, why, help): clock::Doubt| {
            let day = found.date.map_or(String::new(), |date| {
                frame.fields[date].cells.show(row) + " "
            });
            frame
                .problem(
                    reader,
                    row,
                    format!("the time \"{day}{}\" {why}", field.cells.show(row)),
                )
                .help(help)
        };
        let unreadable = |row: usize| (row, "is not seconds, a clock time or a date", ADVICE);
        let (instants, dated, zoned) = match unpacked(&field.cells).as_ref().unwrap_or(&field.cells)
        {
            Cells::Instants(instants, zoned) => {
                let all = instants
                    .iter()
                    .enumerate()
                    .map(|(row, instant)| instant.ok_or(unreadable(row)));
                (all.collect::<Result<Vec<_>, _>>(), true, *zoned)
            }
            Cells::Texts(texts)
                if self.counting.is_none() && texts.get(0).and_then(Stamp::parse).is_some() =>
            {
                let stamp = |(row, text): (usize, &str)| match found.date {
                    Some(date) => {
                        Stamp::parse(&format!("{} {text}", frame.fields[date].cells.show(row)))
                            .ok_or(unreadable(row))
                    }
                    None => Stamp::parse(text).ok_or(unreadable(row)),
                };
                let stamps: Vec<Stamp> = texts
                    .iter()
                    .enumerate()
                    .map(stamp)
                    .collect::<Result<_, _>>()
                    .map_err(|why| doubt(reader, why))?;
                let instants = self.clock.instants(&stamps, reader.options);
                self.unsettled = self.clock.doubts_order.then_some(Unsettled::DateOrder);
                (instants, stamps[0].date.is_some(), stamps[0].zone.is_some())
            }
            _ if self.zero.is_some() => return Err(doubt(reader, unreadable(0))),
            _ => {
                let numbers = frame.numbers(field, reader)?;
                if let Some(row) = numbers.iter().position(|number| !number.is_finite()) {
                    return Err(doubt(reader, unreadable(row)));
                }
                let counting = self
                    .counting
                    .map_or_else(|| counted::Counting::of(frame, field, &numbers, reader), Ok)?;
                return Ok(self.counting.insert(counting).timeline(numbers));
            }
        };
        let mut instants = instants.map_err(|why| doubt(reader, why))?;
        if let Some(column) = found.milliseconds {
            let parts = instants
                .iter_mut()
                .zip(frame.numbers(&frame.fields[column], reader)?);
            // Some programs write the milliseconds in the stamp too.
            let whole = parts.filter(|(instant, _)| **instant % stamp::SECOND == 0);
            whole.for_each(|(instant, part)| {
                *instant = instant.saturating_add((part * 1e6).round() as i64)
            });
        }
        let zero = *self
            .zero
            .get_or_insert_with(|| instants.iter().copied().min().unwrap_or(0));
        let start = Some(DateTime::from_timestamp_nanos(zero)).filter(|_| dated);
        let start = start.and_then(|start| {
            match zone_in_heading(field).filter(|_| reader.options.utc_offset.is_none()) {
                _ if zoned => Some(start),
                Some(east) => later(start, -f64::from(east)),
                None => reader.local(start.naive_utc()),
            }
        });
        let seconds = instants
            .iter()
            .map(|instant| (i128::from(*instant) - i128::from(zero)) as f64 / 1e9)
            .collect();
        Ok(Timeline {
            seconds,
            start,
            newest_first: false,
            on_a_clock: true,
        })
    }
}

/// Seconds east of Greenwich, from a heading such as `Date Time, GMT-07:00` or `Time (UTC)`.
fn zone_in_heading(field: &Field) -> Option<i32> {
    let unit = field
        .unit
        .as_ref()
        .and_then(|unit| unit.as_ref().err())
        .map_or("", String::as_str);
    let text = format!("{} {unit}", field.name).to_lowercase();
    let rest = &text[text.find("gmt").or_else(|| text.find("utc"))? + 3..].replace(' ', "");
    stamp::zone(
        rest.split(|c: char| !c.is_ascii_digit() && !"+-:".contains(c))
            .next()?,
    )
}

/// Numbers such as 20241022154104 as the stamps that they are.
fn unpacked(cells: &Cells) -> Option<Cells> {
    let Cells::Numbers(numbers) = cells else {
        return None;
    };
    let stamp = |number: &f64| format!("{}T{:09.2}", (number / 1e6).floor(), number % 1e6);
    (1.97e13..2.1e13)
        .contains(numbers.first()?)
        .then(|| Cells::Texts(numbers.iter().map(stamp).collect()))
}

/// The first row's date in any column, where the times themselves come from elsewhere.
pub(super) fn first_date(frame: &Frame, reader: &mut Reader<'_>) -> Option<DateTime<Utc>> {
    let has_both = |stamp: Stamp| stamp.date.is_some() && stamp.clock.is_some();
    let dated = |field: &Field| {
        matches!(field.cells, Cells::Instants(..)) || first_stamp(field).is_some_and(has_both)
    };
    let found = Found {
        time: frame.fields.iter().position(dated)?,
        date: None,
        milliseconds: None,
    };
    let line = Axis::default().read(frame, &found, reader).ok()?;
    later(line.start?, *line.seconds.first()?)
}

pub(super) fn later(time: DateTime<Utc>, seconds: f64) -> Option<DateTime<Utc>> {
    time.checked_add_signed(TimeDelta::microseconds(
        Some(seconds * 1e6)
            .filter(|micros| micros.abs() < 1e18)?
            .round() as i64,
    ))
}
