//! A file's time column: seconds, clock times or dates.

use chrono::{DateTime, NaiveDateTime};
use physics::{Dimension, Unit};

use super::cells::Notation;

/// Whether a heading is that of a time column. A capital T is a temperature.
pub(super) fn is_time(name: &str, unit: Option<&Result<Unit, String>>) -> bool {
    if let Some(Ok(unit)) = unit {
        return unit.dimension() == Dimension::TIME;
    }
    let lower = name.to_lowercase();
    name == "t"
        || ["time", "datetime", "date time", "date/time", "utc", "elapsed", "seconds"]
            .iter()
            .any(|word| lower.starts_with(word))
}

/// Reads a time column from the top down.
pub(super) struct Clock {
    /// Seconds in one unit of a plain number.
    scale: f64,
    notation: Notation,
    /// Seconds added for each time that a clock has gone round.
    laps: f64,
    first_date: Option<NaiveDateTime>,
    previous: Option<f64>,
}

impl Clock {
    pub(super) fn new(scale: f64, notation: Notation) -> Self {
        Self { scale, notation, laps: 0.0, first_date: None, previous: None }
    }

    pub(super) fn read(&mut self, cell: &str) -> Option<f64> {
        if !cell.contains(':') {
            return self.notation.read(cell).ok().filter(|seconds| !seconds.is_nan()).map(|number| number * self.scale);
        }
        let cell = cell.replace(',', ".");
        if let Some(date) = date(&cell) {
            return Some((date - *self.first_date.get_or_insert(date)).as_seconds_f64());
        }
        let parts: Vec<f64> = cell
            .split(':')
            .map(|part| part.parse().ok().filter(|n: &f64| (0.0..1e6).contains(n)))
            .collect::<Option<_>>()?;
        let (seconds, lap) = match parts[..] {
            [hours, minutes, seconds] => (3600.0 * hours + 60.0 * minutes + seconds, 86_400.0),
            // Without a fraction, this could as well be hours and minutes.
            [minutes, seconds] if cell.contains('.') => (60.0 * minutes + seconds, 3600.0),
            _ => return None,
        };
        if self.previous.replace(seconds).is_some_and(|previous| previous - seconds > 0.9 * lap) {
            self.laps += lap;
        }
        Some(seconds + self.laps)
    }
}

/// Only dates with the year first, where day and month cannot be confused.
fn date(cell: &str) -> Option<NaiveDateTime> {
    let cell = cell.replace('/', "-").replacen(' ', "T", 1);
    cell.get(..4)?.parse::<u16>().ok()?;
    let zoned = DateTime::parse_from_rfc3339(&cell).map(|date| date.naive_utc());
    zoned.or_else(|_| NaiveDateTime::parse_from_str(&cell, "%Y-%m-%dT%H:%M:%S%.f")).ok()
}
