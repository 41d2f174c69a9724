//! Finds the columns' names and units in the rows above a table's samples.

use csv::StringRecord;
use labfile::Problem;

use super::cells::looks_numeric;
use super::headings::{Heading, heading, unit_of};
use super::rows::{cell, filled, line, names_time};
use crate::reader::Reader;

/// The most rows from the names to the samples, in a header with no keys.
const MOST_ROWS: usize = 6;
/// The keys of a row of names, with the best first, and of a row of units.
const NAME_KEYS: [&str; 9] = [
    "tag",
    "name",
    "names",
    "channel name",
    "signal name",
    "label",
    "channel",
    "channels",
    "ch",
];
const UNIT_KEYS: [&str; 5] = [
    "unit",
    "units",
    "einheit",
    "engineering unit",
    "engineering units",
];

pub(super) struct Header {
    pub(super) headings: Vec<Heading>,
    /// Whether each column has a name in the file.
    pub(super) is_named: Vec<bool>,
    /// The rows that were used, by their place among those above.
    pub(super) rows: Vec<usize>,
    /// The time between rows, where an oscilloscope gives it in its row of units.
    pub(super) increment: Option<f64>,
}

/// The rows of names, with the best first, and the row of units.
#[derive(Default)]
struct Rows {
    names: Vec<usize>,
    units: Option<usize>,
}

impl Header {
    /// `above` has no empty rows, and `first` is the first row of samples.
    pub(super) fn of(
        above: &[StringRecord],
        first: &StringRecord,
        reader: &Reader<'_>,
    ) -> Result<Self, Problem> {
        let rows = chosen(above, first, reader)?;
        let keyed = |row: usize, column: usize| match key(&above[row]) {
            Some((at, key)) if column <= at && is_keyed(&above[row], &key, first) => "",
            _ => cell(&above[row], column),
        };
        let width = rows
            .names
            .iter()
            .map(|row| above[*row].len())
            .max()
            .unwrap_or(first.len());
        let mut header = Self {
            headings: Vec::new(),
            is_named: Vec::new(),
            rows: rows.names.clone(),
            increment: None,
        };
        header.rows.extend(rows.units);
        for column in 0..width {
            let written = rows
                .names
                .iter()
                .map(|row| keyed(*row, column))
                .find(|text| !text.is_empty());
            let (name, own) = if written == Some("#") {
                ("#".to_owned(), None)
            } else {
                heading(written.unwrap_or_default())
            };
            let below = rows.units.map_or("", |row| keyed(row, column));
            if name == "Increment" && cell(first, column).is_empty() {
                header.increment = below
                    .parse()
                    .ok()
                    .filter(|step: &f64| step.is_normal() && *step > 0.0);
            }
            let below = unit_of(&name, below).filter(|unit| unit.is_ok() || !looks_numeric(below));
            let unit = if matches!(own, Some(Ok(_))) {
                own
            } else {
                below.or(own)
            };
            header.is_named.push(written.is_some());
            header.headings.push((
                if name.is_empty() {
                    format!("ch{}", column + 1)
                } else {
                    name
                },
                unit,
            ));
        }
        Ok(header)
    }
}

/// The rows that the options name, or else those that are found.
fn chosen(
    above: &[StringRecord],
    first: &StringRecord,
    reader: &Reader<'_>,
) -> Result<Rows, Problem> {
    let at = |option: &str, number: usize| {
        let place = above.iter().position(|row| line(row) == number);
        let wrong = || {
            reader.problem(format!(
                "{option} {number} names a row that is empty, or is not above the samples"
            ))
        };
        if number == 0 {
            Ok(None)
        } else {
            place.map(Some).ok_or_else(wrong)
        }
    };
    let units = reader
        .options
        .unit_row
        .map(|number| at("--unit-row", number))
        .transpose()?;
    let found = match reader
        .options
        .heading_row
        .map(|number| at("--heading-row", number))
        .transpose()?
    {
        Some(None) => Rows::default(),
        Some(Some(names)) => {
            let units =
                (names + 1..above.len()).find(|row| holds_units(&above[names], &above[*row]));
            Rows {
                names: vec![names],
                units,
            }
        }
        None => match found(above, first) {
            found if units.flatten().is_some_and(|units| found.names == [units]) => Rows {
                names: Vec::from_iter(found.names[0].checked_sub(1)),
                units: None,
            },
            found => found,
        },
    };
    Ok(Rows {
        units: units.unwrap_or(found.units),
        ..found
    })
}

fn found(mut above: &[StringRecord], first: &StringRecord) -> Rows {
    // A line such as "Data" may stand between the headings and the samples.
    while let [rest @ .., last] = above
        && filled(first) > 1
        && filled(last) == 1
        && !cell(last, 0).is_empty()
        && !(names_time(last) && last.len() >= filled(first))
    {
        above = rest;
    }
    let Some(last) = above.len().checked_sub(1) else {
        return Rows::default();
    };
    let with_key = |wanted: &&str| {
        let has_key = |row: &StringRecord| {
            key(row).is_some_and(|(_, key)| key == *wanted && is_keyed(row, &key, first))
        };
        above
            .iter()
            .rposition(|row| has_key(row) && 2 * row.len() > first.len())
    };
    let keyed_names = NAME_KEYS.iter().filter_map(with_key);
    let keyed_units = UNIT_KEYS.iter().find_map(with_key);
    let keyed_names: Vec<usize> = keyed_names.collect();
    let top = above.len().saturating_sub(MOST_ROWS);
    let names_above = |row: usize| {
        // A row of descriptions or statistics leaves the time's cell empty.
        let time = |other: &usize| {
            let named =
                |column: usize| names_time(&StringRecord::from(vec![cell(&above[*other], column)]));
            (0..first.len()).any(|column| named(column) && cell(&above[row], column).is_empty())
        };
        (top..row)
            .rev()
            .find(time)
            .filter(|_| !names_time(&above[row]))
            .unwrap_or(row)
    };
    let is_pair = |units: &usize| holds_units(&above[names_above(units - 1)], &above[*units]);
    match (top + 1..=last).rev().find(is_pair) {
        _ if !keyed_names.is_empty() && !names_time(&above[last]) => Rows {
            names: keyed_names,
            units: keyed_units,
        },
        Some(units)
            if units == last || (!names_time(&above[last]) && names_time(&above[units - 1])) =>
        {
            Rows {
                names: vec![names_above(units - 1)],
                units: Some(units),
            }
        }
        _ => Rows {
            names: vec![names_above(last)],
            units: keyed_units.filter(|units| *units != last),
        },
    }
}

/// A row's first cell that is filled, in lower case, with its column.
fn key(row: &StringRecord) -> Option<(usize, String)> {
    let (column, text) = row.iter().enumerate().find(|(_, cell)| !cell.is_empty())?;
    Some((
        column,
        text.trim_matches(['#', ' ', ':', '=', '.']).to_lowercase(),
    ))
}

/// Whether a row's first cell says what the row holds. Above a column of words, `tag` is a heading.
fn is_keyed(row: &StringRecord, key: &str, first: &StringRecord) -> bool {
    let column = row.iter().position(|cell| !cell.is_empty()).unwrap_or(0);
    let is_above_time = (0..=column).any(|index| cell(first, index).contains(':'));
    let is_above_number = looks_numeric(cell(first, column)) && !names_time(row);
    filled(row) > 1
        && (UNIT_KEYS.contains(&key) && is_above_number
            || NAME_KEYS.contains(&key) && is_above_time && is_above_number)
}

fn holds_units(names: &StringRecord, units: &StringRecord) -> bool {
    let is_unit = |cell: &&str| {
        cell.starts_with(['[', '(']) || (*cell != "1" && matches!(unit_of("", cell), Some(Ok(_))))
    };
    // A clock's unit is its pattern, as in hh:mm:ss. A Campbell logger writes TS, and an oscilloscope Sequence.
    let is_pattern = |cell: &&str| {
        ["TS", "Sequence"].contains(cell)
            || ["mm:ss", "hh:mm", "yyyy"]
                .iter()
                .any(|part| cell.to_lowercase().contains(part))
    };
    let known = units
        .iter()
        .filter(|cell| is_unit(cell) || is_pattern(cell))
        .count();
    let words = units
        .iter()
        .filter(|cell| !cell.is_empty() && !looks_numeric(cell))
        .count();
    let times = |row: &StringRecord| {
        let is_time = |cell: &str| cell != "t" && crate::time::is_time(&heading(cell).0, None);
        row.iter().position(|cell| is_time(cell) && !is_unit(&cell))
    };
    // Under a row that names the time, a second row of words can only be units, known or not.
    let is_under_time = times(names).is_some()
        && (times(units).is_none() || (known > 1 && times(units) == times(names)));
    filled(names) >= filled(units) && (2 * known > words || (known > 0 && is_under_time))
}
