//! A time column of plain numbers: seconds or another unit, from the start or from some epoch.

use chrono::{DateTime, Utc};
use labfile::Problem;
use physics::{Dimension, Unit};

use super::{Timeline, first_date, later};
use crate::frame::{Field, Frame};
use crate::naming::means;
use crate::reader::Reader;

const DAY: f64 = 86_400.0;

/// What a count starts from.
#[derive(Clone, Copy, PartialEq)]
struct Epoch {
    name: &'static str,
    /// Seconds from 1970.
    at: f64,
    is_utc: bool,
}

const UNIX: Epoch = Epoch {
    name: "1970, as Unix counts",
    at: 0.0,
    is_utc: true,
};
const LABVIEW: Epoch = Epoch {
    name: "1904, as LabVIEW counts",
    at: -2_082_844_800.0,
    is_utc: true,
};
const SPREADSHEET: Epoch = Epoch {
    name: "1900, as a spreadsheet counts",
    at: -25_569.0 * DAY,
    is_utc: false,
};
const MATLAB: Epoch = Epoch {
    name: "the year 0, as MATLAB counts",
    at: -719_529.0 * DAY,
    is_utc: false,
};

/// How a column's numbers become seconds.
#[derive(Debug, Clone, Copy)]
pub(super) struct Counting {
    scale: f64,
    /// The number that is zero seconds.
    zero: f64,
    /// The parts of a second that the times are rounded to, if they are within so many seconds of one.
    rounding: Option<(f64, f64)>,
    start: Option<DateTime<Utc>>,
    on_a_clock: bool,
}

impl Counting {
    pub(super) fn of(
        frame: &Frame,
        field: &Field,
        numbers: &[f64],
        reader: &mut Reader<'_>,
    ) -> Result<Self, Problem> {
        let first = numbers.first().copied().unwrap_or(0.0);
        let name = field.name.to_lowercase();
        // No logger has run for twenty years. Counted from 1970, the larger numbers would be after 2060.
        let of_seconds = |scale: f64| match first * scale {
            6e8..2.9e9 => Some((scale, Some(UNIX))),
            2.9e9..5e9 => Some((scale, Some(LABVIEW))),
            _ => None,
        };
        let written = seconds_in_unit(frame, field, reader)?;
        let of_days =
            written.is_none_or(|scale| scale == DAY) && (written.is_some() || are_days(numbers));
        let (scale, epoch) = match written {
            _ if (3e4..8e4).contains(&first)
                && (of_days || (written.is_none() && name.contains("date"))) =>
            {
                (DAY, Some(SPREADSHEET))
            }
            _ if (7.1e5..7.7e5).contains(&first) && of_days => (DAY, Some(MATLAB)),
            Some(scale) => of_seconds(scale).unwrap_or((scale, None)),
            None => [1.0, 1e-3, 1e-6, 1e-9]
                .into_iter()
                .find_map(of_seconds)
                .unwrap_or((1.0, None)),
        };
        let Some(epoch) = epoch else {
            if written.is_none() && reader.options.rate.is_none() {
                let name = &field.name;
                reader.note(format!(
                    "column {name} has no unit, and is taken as seconds; --unit \"{name}=ms\" gives another"
                ));
            }
            let start = first_date(frame, reader).and_then(|date| later(date, -first * scale));
            return Ok(Self {
                scale,
                zero: 0.0,
                rounding: rounding(numbers, scale),
                start,
                on_a_clock: false,
            });
        };
        // Numbers this large have lost their last digits.
        let parts = if epoch.is_utc { 1e6 } else { 1e3 };
        let start = later(
            DateTime::UNIX_EPOCH,
            ((first * scale + epoch.at) * parts).round() / parts,
        );
        let start = if epoch.is_utc {
            start
        } else {
            start.and_then(|start| reader.local(start.naive_utc()))
        };
        if reader.options.start.is_none() || scale != 1.0 {
            let column = &field.name;
            let from = epoch.name;
            reader.note(format!(
                "column {column} is taken as dates, counted in steps of {scale} s from {from}"
            ));
        }
        Ok(Self {
            scale,
            zero: first,
            rounding: Some((parts, f64::INFINITY)),
            start,
            on_a_clock: true,
        })
    }

    pub(super) fn timeline(&self, mut numbers: Vec<f64>) -> Timeline {
        for number in &mut numbers {
            let seconds = (*number - self.zero) * self.scale;
            let rounded = self
                .rounding
                .map(|(parts, within)| ((seconds * parts).round() / parts, within));
            *number = rounded
                .filter(|(near, within)| (near - seconds).abs() <= *within)
                .map_or(seconds, |(near, _)| near);
        }
        Timeline {
            seconds: numbers,
            start: self.start,
            newest_first: false,
            on_a_clock: self.on_a_clock,
        }
    }
}

/// From `--unit`, the heading's unit, or a word of the name such as that of `time_ms`.
fn seconds_in_unit(
    frame: &Frame,
    field: &Field,
    reader: &Reader<'_>,
) -> Result<Option<f64>, Problem> {
    let name = &field.name;
    let wrong = |unit: &str| {
        let help = format!(
            "give its unit, as in --unit \"{name}=min\"; or name the right column with --time"
        );
        frame
            .problem(
                reader,
                0,
                format!("column {name} is in \"{unit}\", which is not known as a unit of time"),
            )
            .help(help)
    };
    if let Some((_, one)) = reader
        .options
        .units
        .iter()
        .rfind(|(given, _)| means(given, name))
    {
        let is_time = one.unit.dimension() == Dimension::TIME && one.value > 0.0;
        return if is_time {
            Ok(Some(one.si()))
        } else {
            Err(wrong(&one.unit.to_string()))
        };
    }
    if let Some(written) = &field.unit {
        let text = written.as_ref().map_or_else(String::clone, Unit::to_string);
        let is_label = ["time", "utc", "ts"].contains(&text.to_lowercase().as_str());
        return if is_label {
            Ok(None)
        } else {
            seconds_in(&text).map(Some).ok_or_else(|| wrong(&text))
        };
    }
    let words: Vec<&str> = name
        .split(|c: char| !c.is_alphabetic())
        .filter(|word| !word.is_empty())
        .collect();
    // "Time of day" is not counted in days.
    let is_named = |index: &usize| {
        (*index + 1 == words.len() || words[*index].len() > 2)
            && !words[..*index].ends_with(&["of"])
    };
    Ok((0..words.len())
        .filter(is_named)
        .find_map(|index| seconds_in(words[index])))
}

/// A unit of time in any case, in English or German.
fn seconds_in(word: &str) -> Option<f64> {
    match word.to_lowercase().trim_end_matches('.') {
        "millis" | "msecs" | "millisec" | "millisecs" | "millisekunden" => Some(1e-3),
        "micros" => Some(1e-6),
        "sek" | "sekunde" | "sekunden" => Some(1.0),
        "minuten" => Some(60.0),
        "std" | "stunde" | "stunden" => Some(3600.0),
        "tage" => Some(DAY),
        word => word
            .parse::<Unit>()
            .ok()
            .filter(|unit| unit.dimension() == Dimension::TIME)
            .map(|unit| unit.scale()),
    }
}

/// Minutes, hours or days with few decimals stand for whole seconds, or whole parts of one, if all of them can.
fn rounding(numbers: &[f64], scale: f64) -> Option<(f64, f64)> {
    let is_whole = |number: f64, within: f64| (number - number.round()).abs() <= within;
    let has_digits = |digits: &i32| {
        numbers
            .iter()
            .all(|number| is_whole(number * 10f64.powi(*digits), 1e-3))
    };
    let within = 0.501 * scale / 10f64.powi((0..=10).find(has_digits).filter(|_| scale > 1.0)?);
    let fits = |parts: &f64| {
        4.0 * within * parts < 1.0
            && numbers
                .iter()
                .all(|n| is_whole(n * scale * parts, within * parts))
    };
    [1.0, 10.0, 100.0, 1000.0]
        .into_iter()
        .find(fits)
        .map(|parts| (parts, within))
}

/// Whether numbers are whole milliseconds if they are days, and yet are not round if they are seconds.
fn are_days(numbers: &[f64]) -> bool {
    let whole = |number: f64, within: f64| (number - number.round()).abs() < within;
    numbers.len() > 2
        && numbers.iter().all(|days| whole(days * 86_400e3, 0.06))
        && !numbers.iter().all(|seconds| whole(seconds * 1e6, 1e-3))
}
