//! Tells a table's samples from its titles, remarks and summaries.

use std::ops::Range;

use csv::StringRecord;
use physics::Unit;

use super::cells::{common_suffix, is_blank, looks_numeric};
use super::headings::{Heading, heading};
use crate::time::{Stamp, is_time};

/// The rows that are looked at to tell which columns hold numbers.
const SAMPLE: usize = 200;

pub(crate) fn line(row: &StringRecord) -> usize {
    row.position()
        .map_or(0, |position| position.line() as usize)
}

pub(super) fn is_empty(row: &StringRecord) -> bool {
    row.as_slice().is_empty()
}

pub(super) fn cell(row: &StringRecord, column: usize) -> &str {
    row.get(column).unwrap_or_default()
}

pub(super) fn filled(row: &StringRecord) -> usize {
    row.iter().filter(|cell| !cell.is_empty()).count()
}

/// Whether a cell is a number, with or without a unit, or a time.
pub(super) fn is_value(cell: &str) -> bool {
    looks_numeric(cell)
        || common_suffix([cell].into_iter()).is_some_and(|unit| unit.parse::<Unit>().is_ok())
}

pub(super) fn names_time(row: &StringRecord) -> bool {
    row.iter()
        .map(heading)
        .any(|(name, unit)| is_time(&name, unit.as_ref()))
}

/// Whether a row is plainly the headings of a table.
pub(super) fn heads_table(row: &StringRecord) -> bool {
    // A remark such as "Time set by hand" has more words than a heading.
    let is_heading = |(name, unit): Heading| {
        is_time(&name, unit.as_ref()) && (unit.is_some() || name.split(' ').count() < 4)
    };
    !row.iter().any(looks_numeric) && filled(row) > 1 && row.iter().map(heading).any(is_heading)
}

/// A line that starts with `#`, unless that is a spreadsheet's error such as `#DIV/0!`.
pub(super) fn is_comment(row: &StringRecord) -> bool {
    let first = cell(row, 0);
    let is_error =
        first.ends_with(['!', '?']) && !first.contains(|c: char| c == ' ' || c.is_lowercase());
    first.starts_with('#') && !is_blank(first) && !is_error
}

/// Whether the last row has a label, a blank or a mean where the others have their time.
pub(super) fn ends_in_summary(data: &[StringRecord], time: Option<usize>) -> bool {
    let [first, .., before, last] = data else {
        return false;
    };
    let column = time.unwrap_or(0);
    let usual = cell(first, column);
    let own = cell(last, column);
    if !looks_numeric(usual) {
        return false;
    }
    if !looks_numeric(own) {
        return time.is_some() || !is_blank(own);
    }
    if usual.contains(':') {
        return !own.contains(':') && Stamp::parse(own).is_none();
    }
    let number = |row: &StringRecord| {
        cell(row, column)
            .replace(',', ".")
            .parse::<f64>()
            .ok()
            .filter(|_| time.is_some())
    };
    let before = data
        .iter()
        .rev()
        .skip(1)
        .find(|row| !is_empty(row))
        .unwrap_or(before);
    let (Some(from), Some(to), Some(own)) = (number(first), number(before), number(last)) else {
        return false;
    };
    data.len() > 10 && (own - (from + to) / 2.0).abs() < 0.01 * (to - from)
}

fn score(cell: &str) -> i32 {
    if is_value(cell) {
        1
    } else {
        -i32::from(!is_blank(cell))
    }
}

/// Some rows from the middle on, which are samples if any are.
fn late(rows: &[StringRecord]) -> Vec<&StringRecord> {
    let filled = || rows.iter().filter(|row| !is_empty(row));
    filled().skip(filled().count() / 2).take(SAMPLE).collect()
}

pub(super) fn numeric_columns(rows: &[StringRecord]) -> Vec<usize> {
    let late = late(rows);
    let width = late.iter().map(|row| row.len()).max().unwrap_or(0);
    (0..width)
        .filter(|i| late.iter().map(|row| score(cell(row, *i))).sum::<i32>() > 0)
        .collect()
}

/// Of the tables that each begin with headings of their own, the one with most rows of numbers.
fn longest_table(rows: &[StringRecord]) -> Range<usize> {
    let mut starts: Vec<usize> = (0..rows.len())
        .filter(|row| heads_table(&rows[*row]))
        .collect();
    starts.dedup_by(|next, first| rows[*next] == rows[*first]);
    let ends = starts.iter().copied().chain([rows.len()]);
    let tables = [0]
        .into_iter()
        .chain(starts.iter().copied())
        .zip(ends)
        .map(|(start, end)| start..end);
    // Settings have a word in front, and a table's row has a number or a time there.
    let size = |table: &Range<usize>| {
        let numeric = |row: &&StringRecord| {
            row.iter().any(looks_numeric)
                && (starts.contains(&table.start) || looks_numeric(cell(row, 0)))
        };
        rows[table.clone()].iter().filter(numeric).count()
    };
    if starts.is_empty() {
        0..rows.len()
    } else {
        tables.max_by_key(size).unwrap_or(0..rows.len())
    }
}

pub(super) fn first_data_row(rows: &[StringRecord]) -> Option<usize> {
    let table = longest_table(rows);
    Some(table.start + first_row_of_numbers(&rows[table])?)
}

/// The first row that has more numbers than words in the columns that hold numbers further down.
pub(super) fn first_row_of_numbers(rows: &[StringRecord]) -> Option<usize> {
    let late = late(rows);
    let numeric = numeric_columns(rows);
    let width = late.iter().map(|row| row.len()).max()?;
    let is_data =
        |row: &StringRecord| numeric.iter().map(|i| score(cell(row, *i))).sum::<i32>() > 0;
    // Channels and settings may be numbers, in a row that has a word in place of a time.
    let first = *numeric.first()?;
    let numbers: Vec<f64> = late
        .iter()
        .filter_map(|row| cell(row, first).replace(',', ".").parse().ok())
        .collect();
    let counts_up = (numbers.len() > 1 && numbers.is_sorted_by(|a, b| a < b))
        || late
            .last()
            .is_some_and(|row| Stamp::parse(cell(row, first)).is_some());
    let is_labelled = |row: &StringRecord| {
        let own = cell(row, first);
        let is_bad_number = own.parse::<f64>().is_ok() || own.ends_with(['!', '?']);
        score(own) < 0 && !is_bad_number && (counts_up || is_time(&heading(own).0, None))
    };
    // A date alone on a line is part of the title.
    let is_sample = |(index, row): (usize, &StringRecord)| {
        // Right under the headings, a word in place of the time is a mistake that must be shown.
        let follows_headings = || {
            index
                .checked_sub(1)
                .is_some_and(|above| heads_table(&rows[above]))
        };
        is_data(row) && (!is_labelled(row) || follows_headings()) && (row.len() > 1 || width == 1)
    };
    let start = rows.iter().enumerate().position(is_sample)?;
    // A first sample may have words for values, as long as its time is one.
    let timed = rows[..start]
        .iter()
        .rev()
        .take_while(|row| looks_numeric(cell(row, first)))
        .count();
    let under_headings = rows[..start - timed].iter().rev().take(2).any(names_time);
    Some(if under_headings { start - timed } else { start })
}
