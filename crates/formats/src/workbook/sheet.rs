//! A sheet's cells as the rows of text that it would be saved as.

use calamine::{Cell, DataRef, ExcelDateTime};
use chrono::NaiveTime;
use csv::{Position, StringRecord};
use labfile::Problem;

use super::damaged;
use crate::reader::{MOST_UNPACKED, Reader};
use crate::text::cells::Notation;
use crate::text::table::Table;

pub(super) fn table(
    name: String,
    mut cells: Vec<Cell<DataRef<'_>>>,
    reader: &mut Reader<'_>,
) -> Result<Table, Problem> {
    const MOST_ROWS: u32 = 1 << 20;
    cells.sort_by_key(Cell::get_position);
    let (height, width) =
        cells
            .iter()
            .map(Cell::get_position)
            .fold((0, 0), |(height, width), (row, column)| {
                (
                    row.saturating_add(1).max(height),
                    (column as usize + 1).max(width),
                )
            });
    if height > MOST_ROWS {
        return Err(damaged(
            reader,
            format!("the sheet {name} has more rows than a sheet can"),
        ));
    }
    let left = cells
        .iter()
        .map(|cell| cell.get_position().1 as usize)
        .min()
        .unwrap_or(0);
    reader.allow_columns(width)?;
    reader.allow(height as usize * (width - left))?;

    // Numbers that were pasted in as text keep their own decimal mark, so the true ones are given it too.
    let texts = cells
        .iter()
        .filter_map(|cell| text(cell.get_value()))
        .map(str::trim);
    // One shared text may stand in any number of cells.
    if texts.clone().map(|text| text.len() as u64).sum::<u64>() > MOST_UNPACKED {
        return Err(reader.too_large_unpacked());
    }
    let decimal = reader
        .options
        .decimal
        .or(Notation::of(texts, false).decimal);
    let mut rows = Vec::new();
    let mut cells = cells.iter().peekable();
    for line in 0..height {
        let mut row = StringRecord::new();
        for column in left..width {
            let here = std::iter::from_fn(|| {
                cells.next_if(|cell| cell.get_position() == (line, column as u32))
            });
            row.push_field(
                here.last()
                    .map_or(String::new(), |cell| spell(cell.get_value(), decimal))
                    .trim(),
            );
        }
        let mut position = Position::new();
        position.set_line(u64::from(line) + 1);
        row.set_position(Some(position));
        rows.push(row);
    }
    Ok(Table {
        name,
        rows,
        comma_likely: decimal == Some(','),
        ends_whole: true,
    })
}

fn text<'a>(value: &'a DataRef<'_>) -> Option<&'a str> {
    match value {
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            Some(text)
        }
        DataRef::SharedString(text) => Some(text),
        _ => None,
    }
}

fn spell(value: &DataRef<'_>, decimal: Option<char>) -> String {
    match value {
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) if decimal == Some(',') => number.to_string().replace('.', ","),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(state) => state.to_string(),
        DataRef::DateTime(time) => stamp(time),
        DataRef::Error(error) => error.to_string(),
        other => text(other).unwrap_or_default().to_owned(),
    }
}

/// A clock time is a part of a day, and a date counts days from 1900 or 1904.
fn stamp(time: &ExcelDateTime) -> String {
    if time.is_duration() || time.as_f64() < 1000.0 {
        let micros = (time.as_f64() * 86_400e6).round() as i64;
        let seconds = micros / 1_000_000;
        return format!(
            "{}:{:02}:{:02}.{:06}",
            seconds / 3600,
            seconds / 60 % 60,
            seconds % 60,
            micros % 1_000_000
        );
    }
    match time.as_datetime() {
        Some(time) if time.time() == NaiveTime::MIN => time.date().to_string(),
        Some(time) => time.to_string(),
        None => "a date out of range".to_owned(),
    }
}
