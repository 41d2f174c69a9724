//! A time column of plain numbers: seconds or another unit, from the start or from some epoch.

use chrono::DateTime;
use labfile::Problem;
use physics::{Dimension, Unit};

use super::{ADVICE, Timeline, first_date, later};
use crate::formats::import::frame::{Field, Frame};
use crate::formats::import::reader::Reader;

pub(super) fn of_numbers(
    frame: &Frame,
    field: &Field,
    numbers: Vec<f64>,
    reader: &mut Reader<'_>,
) -> Result<Timeline, Problem> {
    let of_time = |text: &str| text.parse::<Unit>().ok().filter(|unit| unit.dimension() == Dimension::TIME);
    let unit = match &field.unit {
        Some(written) => {
            let text = written.as_ref().map_or_else(|unknown| unknown.to_lowercase(), Unit::to_string);
            let wrong = || format!("column {} is in \"{text}\", which is no unit of time", field.name);
            Some(of_time(&text).ok_or_else(|| frame.problem(reader, 0, wrong()).help(ADVICE))?)
        }
        // A unit may also trail the name, as in time_ms.
        None => field.name.rsplit(['_', ' ', '/']).next().and_then(|word| of_time(&word.to_lowercase())),
    };
    let (first, name) = (numbers.first().copied().unwrap_or(0.0), field.name.to_lowercase());
    // No logger has run for twenty years, so such numbers count from 1970.
    let since_1970 = |scale: &f64| (6e8..4e9).contains(&(first * scale));
    let (scale, epoch) = match unit.map(|unit| unit.scale()) {
        Some(scale) => (scale, since_1970(&scale).then_some(0.0)),
        // Spreadsheets count days from the end of 1899.
        None if (3e4..8e4).contains(&first) && (name.contains("date") || are_days(&numbers)) => {
            (86_400.0, Some(-25_569.0 * 86_400.0))
        }
        // MATLAB's datenum counts them from the year 0.
        None if (7.1e5..7.7e5).contains(&first) && are_days(&numbers) => (86_400.0, Some(-719_529.0 * 86_400.0)),
        None => [1.0, 1e-3, 1e-6, 1e-9].into_iter().find(since_1970).map_or((1.0, None), |scale| (scale, Some(0.0))),
    };
    let Some(epoch) = epoch else {
        let start = first_date(frame, reader).and_then(|date| later(date, -first * scale));
        return Ok(Timeline {
            seconds: numbers.iter().map(|number| number * scale).collect(),
            start,
            newest_first: false,
            on_a_clock: false,
        });
    };
    let start = later(DateTime::UNIX_EPOCH, first * scale + epoch);
    let start = if epoch == 0.0 { start } else { start.and_then(|start| reader.local(start.naive_utc())) };
    if scale != 1.0 {
        reader.note(format!("column {} is taken as dates, counted in steps of {scale} s", field.name));
    }
    // Numbers this large have lost their last digits.
    let steps = if epoch == 0.0 { 1e6 } else { 1e3 };
    let seconds = numbers.iter().map(|number| ((number - first) * scale * steps).round() / steps).collect();
    Ok(Timeline { seconds, start, newest_first: false, on_a_clock: true })
}

/// Whether numbers are whole milliseconds if they are days, and yet are not round if they are seconds.
fn are_days(numbers: &[f64]) -> bool {
    let whole = |number: f64, within: f64| (number - number.round()).abs() < within;
    numbers.len() > 5
        && numbers.iter().all(|days| whole(days * 86_400e3, 0.06))
        && !numbers.iter().all(|seconds| whole(seconds * 1e6, 1e-3))
}
