//! Tells a table's samples from its titles, remarks and summaries.

use csv::StringRecord;
use physics::Unit;

use super::cells::{common_suffix, is_blank, looks_numeric};
use super::headings::heading;
use crate::formats::import::time::{Stamp, is_time};

/// The rows that are looked at to tell which columns hold numbers.
const SAMPLE: usize = 200;

pub(super) fn is_empty(row: &StringRecord) -> bool {
    row.as_slice().is_empty()
}

pub(super) fn cell(row: &StringRecord, column: usize) -> &str {
    row.get(column).unwrap_or_default()
}

/// A line that starts with `#`, unless that is a spreadsheet's error such as `#DIV/0!`.
pub(super) fn is_remark(row: &mut StringRecord) -> bool {
    let first = cell(row, 0);
    let is_error = first.ends_with(['!', '?']) && !first.contains(|c: char| c == ' ' || c.is_lowercase());
    first.starts_with('#') && !is_blank(first) && !is_error
}

/// Whether the last row has a label, a blank or a mean where the others have their time.
pub(super) fn ends_in_summary(data: &[StringRecord], time: Option<usize>) -> bool {
    let [first, .., before, last] = data else { return false };
    let column = time.unwrap_or(0);
    let (usual, own) = (cell(first, column), cell(last, column));
    if !looks_numeric(usual) {
        return false;
    }
    if !looks_numeric(own) {
        return time.is_some() || !is_blank(own);
    }
    if usual.contains(':') {
        return !own.contains(':') && Stamp::parse(own).is_none();
    }
    let number =
        |row: &StringRecord| cell(row, column).replace(',', ".").parse::<f64>().ok().filter(|_| time.is_some());
    let before = data.iter().rev().skip(1).find(|row| !is_empty(row)).unwrap_or(before);
    let (Some(from), Some(to), Some(own)) = (number(first), number(before), number(last)) else { return false };
    data.len() > 10 && (own - (from + to) / 2.0).abs() < 0.01 * (to - from)
}

/// The first row that has more numbers than words in the columns that hold numbers further down.
pub(super) fn first_data_row(rows: &[StringRecord]) -> Option<usize> {
    let filled: Vec<&StringRecord> = rows.iter().filter(|row| !is_empty(row)).collect();
    let late = &filled[filled.len() / 2..filled.len().min(filled.len() / 2 + SAMPLE)];
    let has_unit = |cell: &str| common_suffix([cell].into_iter()).is_some_and(|unit| unit.parse::<Unit>().is_ok());
    let score = |cell: &str| if looks_numeric(cell) || has_unit(cell) { 1 } else { -i32::from(!is_blank(cell)) };
    let width = late.iter().map(|row| row.len()).max()?;
    let numeric: Vec<usize> =
        (0..width).filter(|i| late.iter().map(|row| score(cell(row, *i))).sum::<i32>() > 0).collect();
    let count = |row: &StringRecord| row.iter().filter(|cell| !cell.is_empty()).count();
    let is_heading = |row: &StringRecord| row.iter().map(heading).any(|(name, unit)| is_time(&name, unit.as_ref()));
    let is_data = |row: &StringRecord| numeric.iter().map(|i| score(cell(row, *i))).sum::<i32>() > 0;
    // Channels may have numbers for names, under a heading for the time.
    let numbered = |row: &StringRecord| numeric.first().is_some_and(|i| is_time(&heading(cell(row, *i)).0, None));
    // A date alone on a line is part of the title.
    let mut start = rows.iter().position(|row| is_data(row) && !numbered(row) && (row.len() > 1 || width == 1))?;
    // So is a short line such as "Rate;10" that has the headings still below it.
    let below = rows.iter().enumerate().skip(start).take(SAMPLE).find(|(_, row)| !is_data(row) && is_heading(row));
    if let Some((at, names)) = below.filter(|_| !rows[..start].iter().any(|row| is_heading(row) && count(row) > 2))
        && rows[start..at].iter().all(|row| count(row) < count(names))
    {
        start = at + rows[at..].iter().position(is_data)?;
    }
    // A first sample may have words for values, as long as its time is one.
    let has_time = |row: &StringRecord| numeric.first().is_some_and(|i| looks_numeric(cell(row, *i)));
    let timed = rows[..start].iter().rev().take_while(|row| has_time(row)).count();
    let under_headings = rows[..start - timed].iter().rev().take(2).any(is_heading);
    Some(if under_headings { start - timed } else { start })
}
