//! A table's time column: which it is, and its seconds, clock times or dates as rising seconds.

mod clock;
mod counted;
mod spread;
mod stamp;

use chrono::{DateTime, TimeDelta, Utc};
use labfile::{Problem, suggest};
use physics::{Dimension, Unit};
pub(super) use stamp::Stamp;

use super::frame::{Cells, Field, Frame};
use super::reader::Reader;

pub(super) const ADVICE: &str = "correct it, or give the sample rate with --rate to ignore the time column";

/// The column of times, and that of their dates if they are apart.
pub(super) struct Found {
    time: usize,
    date: Option<usize>,
}

impl Found {
    pub(super) fn uses(&self, column: usize) -> bool {
        column == self.time || Some(column) == self.date
    }
}

/// Whether a heading is that of a time column. A capital T is a temperature.
pub(super) fn is_time(name: &str, unit: Option<&Result<Unit, String>>) -> bool {
    const STARTS: [&str; 7] = ["time", "datetime", "date time", "date/time", "utc", "elapsed", "seconds"];
    const WORDS: [&str; 10] =
        ["time", "timestamp", "tout", "epoch", "zeit", "uhrzeit", "tiempo", "tempo", "hora", "tijd"];
    if let Some(Ok(unit)) = unit {
        return unit.dimension() == Dimension::TIME;
    }
    let lower = name.to_lowercase();
    matches!(name, "t" | "t_s" | "t_ms" | "t/s")
        || STARTS.iter().any(|word| lower.starts_with(word))
        || lower.split([' ', '_', '/']).next().is_some_and(|first| WORDS.contains(&first))
        || ["relative time", "unix time", "unix_time", "date_time"].contains(&lower.as_str())
}

fn first_stamp(field: &Field) -> Option<Stamp> {
    if let Cells::Texts(texts) = &field.cells { Stamp::parse(texts.get(0)?) } else { None }
}

pub(super) fn holds_stamps(field: &Field) -> bool {
    matches!(field.cells, Cells::Instants(..)) || first_stamp(field).is_some()
}

pub(super) fn find(frame: &Frame, reader: &Reader<'_>) -> Result<Option<Found>, Problem> {
    let position = |test: &dyn Fn(&Field) -> bool| frame.fields.iter().position(test);
    let is_day = |field: &Field| first_stamp(field).is_some_and(|stamp| stamp.clock.is_none());
    let time = match &reader.options.time {
        Some(name) => Some(position(&|field| field.name == name.trim()).ok_or_else(|| {
            let names = frame.fields.iter().map(|field| field.name.as_str());
            reader.problem(format!("it has no column \"{name}\" for --time")).help(suggest(name, names))
        })?),
        None => position(&|field| is_time(&field.name, field.unit.as_ref()) && !is_day(field))
            .or_else(|| position(&|field| holds_stamps(field) && !is_day(field)))
            .or_else(|| position(&is_day)),
    };
    let undated = |time: usize| first_stamp(&frame.fields[time]).is_some_and(|stamp| stamp.date.is_none());
    Ok(time.map(|time| Found { time, date: position(&is_day).filter(|_| undated(time)) }))
}

/// Each row's time, as the file has it.
pub(super) struct Timeline {
    pub(super) seconds: Vec<f64>,
    /// When `seconds` is zero.
    pub(super) start: Option<DateTime<Utc>>,
    pub(super) newest_first: bool,
    on_a_clock: bool,
}

pub(super) fn read(frame: &Frame, found: &Found, reader: &mut Reader<'_>) -> Result<Timeline, Problem> {
    let field = &frame.fields[found.time];
    let doubt = |reader: &Reader<'_>, (row, why, help): clock::Doubt| {
        let day = found.date.map_or(String::new(), |date| frame.fields[date].cells.show(row) + " ");
        frame.problem(reader, row, format!("the time \"{day}{}\" {why}", field.cells.show(row))).help(help)
    };
    let unreadable = |row: usize| (row, "is not seconds, a clock time or a date", ADVICE);
    let (instants, dated, zoned) = match unpacked(&field.cells).as_ref().unwrap_or(&field.cells) {
        Cells::Instants(instants, zoned) => {
            let all = instants.iter().enumerate().map(|(row, instant)| instant.ok_or(unreadable(row)));
            (all.collect::<Result<Vec<_>, _>>(), true, *zoned)
        }
        Cells::Texts(texts) if texts.get(0).and_then(Stamp::parse).is_some() => {
            let stamp = |(row, text): (usize, &str)| match found.date {
                Some(date) => {
                    Stamp::parse(&format!("{} {text}", frame.fields[date].cells.show(row))).ok_or(unreadable(row))
                }
                None => Stamp::parse(text).ok_or(unreadable(row)),
            };
            let stamps: Vec<Stamp> =
                texts.iter().enumerate().map(stamp).collect::<Result<_, _>>().map_err(|why| doubt(reader, why))?;
            (clock::instants(&stamps, reader.options), stamps[0].date.is_some(), stamps[0].zone.is_some())
        }
        _ => {
            let numbers = frame.numbers(field, reader)?;
            return match numbers.iter().position(|number| !number.is_finite()) {
                Some(row) => Err(doubt(reader, unreadable(row))),
                None => counted::of_numbers(frame, field, numbers, reader),
            };
        }
    };
    let instants = instants.map_err(|why| doubt(reader, why))?;
    let zero = instants.iter().copied().min().unwrap_or(0);
    let start = Some(DateTime::from_timestamp_nanos(zero)).filter(|_| dated);
    let start = start.and_then(|start| if zoned { Some(start) } else { reader.local(start.naive_utc()) });
    let seconds = instants.iter().map(|instant| instant.abs_diff(zero) as f64 / 1e9).collect();
    Ok(Timeline { seconds, start, newest_first: false, on_a_clock: true })
}

/// Numbers such as 20241022154104 as the stamps that they are.
fn unpacked(cells: &Cells) -> Option<Cells> {
    let Cells::Numbers(numbers) = cells else { return None };
    let stamp = |number: &f64| format!("{}T{:09.2}", (number / 1e6).floor(), number % 1e6);
    (1.97e13..2.1e13).contains(numbers.first()?).then(|| Cells::Texts(numbers.iter().map(stamp).collect()))
}

/// The first row's date in any column, where the times themselves come from elsewhere.
pub(super) fn first_date(frame: &Frame, reader: &mut Reader<'_>) -> Option<DateTime<Utc>> {
    let has_both = |stamp: Stamp| stamp.date.is_some() && stamp.clock.is_some();
    let dated = |field: &Field| matches!(field.cells, Cells::Instants(..)) || first_stamp(field).is_some_and(has_both);
    let line = read(frame, &Found { time: frame.fields.iter().position(dated)?, date: None }, reader).ok()?;
    later(line.start?, *line.seconds.first()?)
}

pub(super) fn later(time: DateTime<Utc>, seconds: f64) -> Option<DateTime<Utc>> {
    time.checked_add_signed(TimeDelta::microseconds(
        Some(seconds * 1e6).filter(|micros| micros.abs() < 1e18)?.round() as i64
    ))
}

impl Timeline {
    /// Rising from zero.
    pub(super) fn rising(mut self, frame: &Frame, found: &Found, reader: &mut Reader<'_>) -> Result<Self, Problem> {
        let count = self.seconds.len();
        if count > 2 && self.seconds.is_sorted_by(|a, b| a >= b) && self.seconds[0] > self.seconds[count - 1] {
            self.seconds.reverse();
            self.newest_first = true;
            reader.note("the newest row comes first, so the rows were turned round".to_owned());
        }
        let refuse = |reader: &Reader<'_>, before: usize, why: &str| {
            let row = if self.newest_first { count - 1 - before } else { before + 1 };
            frame
                .problem(reader, row, format!("the time {} {why}", frame.fields[found.time].cells.show(row)))
                .help(ADVICE)
        };
        let pairs = || self.seconds.windows(2);
        let repeats = pairs().filter(|pair| pair[1] == pair[0]).count();
        // Among plain numbers, a single repeat is a mistake and not a coarse clock.
        let coarse = self.on_a_clock || (repeats > 2 && 3 * repeats >= count);
        if let Some(before) = pairs().position(|pair| pair[1] < pair[0] || (pair[1] == pair[0] && !coarse)) {
            return Err(refuse(reader, before, "is not later than the row before"));
        }
        if let Some(before) = pairs().position(|pair| pair[1] == pair[0]) {
            let too_few = || refuse(reader, before, "repeats, and there are too few different times to tell the rate");
            let (times, steady) = spread::spread(&self.seconds).ok_or_else(too_few)?;
            let how = match steady {
                true => format!("they are taken as evenly spaced at {:.6} Hz", 1.0 / (times[1] - times[0])),
                false => "those of each stamp are spread evenly over it".to_owned(),
            };
            reader.note(format!("{repeats} rows repeat a time, so {how}; --rate overrules that"));
            self.seconds = times;
        }
        let zero = self.seconds.first().copied().unwrap_or(0.0);
        self.seconds.iter_mut().for_each(|time| *time -= zero);
        self.start = self.start.and_then(|start| later(start, zero));
        Ok(self)
    }
}
