//! A plan's points from a CSV file or a workbook: a row of names, and a row for each point.

use std::path::Path;

use csv::StringRecord;
use labfile::{Problem, suggest};

use crate::reader::Reader;
use crate::recognition::Format;
use crate::text::cells::{Notation, looks_numeric};
use crate::text::headings::{Heading, heading, unit_of};
use crate::text::rows::line;
use crate::text::table::Table;
use crate::text::{csv as csv_file, unguarded};
use crate::{ReadOptions, workbook};

/// With its space, since a spreadsheet's error such as `#REF!` must not hide a point.
const REMARK: &str = "# ";

#[derive(Debug)]
pub struct PointRow {
    pub line: usize,
    /// Each name with its value as a plan would write it.
    pub values: Vec<(String, String)>,
}

pub fn read_points(path: &Path, sheet: Option<&str>) -> Result<Vec<PointRow>, Problem> {
    let options = ReadOptions::default();
    let mut reader = Reader::new(path, &options);
    let Table {
        mut rows,
        comma_likely,
        ..
    } = table(&mut reader, sheet)?;
    rows.retain(|row| {
        row.iter().any(|cell| !cell.is_empty()) && !row.as_slice().starts_with(REMARK)
    });
    // A title has one cell, above rows that have several.
    let has_several = |row: &StringRecord| row.iter().filter(|cell| !cell.is_empty()).count() > 1;
    let is_name = |row: &StringRecord| row.iter().all(|cell| !looks_numeric(cell));
    rows.drain(
        ..rows
            .iter()
            .position(has_several)
            .filter(|first| is_name(&rows[*first]))
            .unwrap_or(0),
    );
    let mut rows = rows.into_iter().peekable();
    let first = rows.next().ok_or_else(|| reader.problem("it is empty"))?;
    let mut headings: Vec<Heading> = first.iter().map(heading).collect();
    for (index, (name, _)) in headings
        .iter()
        .enumerate()
        .filter(|(_, (name, _))| !name.is_empty())
    {
        let cause = match headings[..index].iter().any(|(other, _)| other == name) {
            true => format!("two columns are called {name}"),
            false if looks_numeric(name) => format!("\"{name}\" is not a name"),
            false => continue,
        };
        return Err(reader
            .problem(cause)
            .at_line(line(&first))
            .help("give each column a name in the first row, as in air [kg/s]"));
    }
    let is_unit =
        |cell: &str| unit_of("", cell).is_none_or(|unit| unit.is_ok() && !looks_numeric(cell));
    if let Some(units) = rows.next_if(|row| row.iter().all(is_unit)) {
        headings
            .iter_mut()
            .zip(&units)
            .for_each(|((name, unit), cell)| *unit = unit.take().or(unit_of(name, cell)));
    }
    let rows: Vec<StringRecord> = rows.collect();
    let notation = Notation::of(rows.iter().flatten().map(number_in), comma_likely);
    if notation.doubtful {
        return Err(reader
            .problem("a point in a number such as 1.234 may part thousands here")
            .help("write a decimal comma, or save it with commas between the columns"));
    }
    let point = |row: &StringRecord| {
        let mut values = Vec::new();
        for index in 0..row.len().max(headings.len()) {
            let cell = unguarded(row.get(index).unwrap_or_default());
            let named = headings.get(index).filter(|heading| !heading.0.is_empty());
            let value = match named {
                None if cell.is_empty() => continue,
                None => Err(format!("\"{cell}\" is in a column that has no name")),
                Some(heading) => {
                    value(cell, heading, notation).map(|value| (heading.0.clone(), value))
                }
            };
            values.push(value.map_err(|cause| reader.problem(cause).at_line(line(row)))?);
        }
        Ok(PointRow {
            line: line(row),
            values,
        })
    };
    match rows.is_empty() {
        true => Err(reader
            .problem("it has names and no points")
            .help("add a row for each point")),
        false => rows.iter().map(point).collect(),
    }
}

fn table(reader: &mut Reader<'_>, sheet: Option<&str>) -> Result<Table, Problem> {
    match Format::of(reader)? {
        Format::Text => {
            let text = reader.text()?;
            // The names have no decimal comma, so their line shows the delimiter.
            let lines = || text.lines().filter(|line| !line.starts_with(REMARK));
            let names = lines()
                .find(|line| line.contains(['\t', ';']) || line.contains(',') && !is_decimal(line));
            let delimiter = b"\t;,"
                .iter()
                .copied()
                .find(|mark| names.unwrap_or_default().contains(char::from(*mark)));
            let mut table = csv_file::table(&text, 1, delimiter.unwrap_or(b'\t'), reader)?;
            table
                .rows
                .retain(|row| row.get(0).is_none_or(|first| !first.starts_with("sep=")));
            Ok(table)
        }
        format @ (Format::Xlsx | Format::Xls) => {
            let mut tables = workbook::sheets(format, reader)?;
            tables.retain(|table| !table.rows.is_empty());
            let names: Vec<&str> = tables.iter().map(|table| table.name.as_str()).collect();
            let index = match sheet {
                Some(sheet) => names
                    .iter()
                    .position(|name| *name == sheet)
                    .ok_or_else(|| {
                        reader
                            .problem(format!("it has no sheet \"{sheet}\" with points"))
                            .help(suggest(sheet, names.iter().copied()))
                    })?,
                None if names.len() == 1 => 0,
                None => {
                    let help = format!(
                        "name one, as in points = {{ file = \"...\", sheet = \"{}\" }}",
                        names.first().unwrap_or(&"Sheet1")
                    );
                    return Err(reader
                        .problem(format!(
                            "{} of its sheets have something in them",
                            names.len()
                        ))
                        .help(help));
                }
            };
            Ok(tables.swap_remove(index))
        }
        _ => Err(reader
            .problem("points cannot be read from this kind of file")
            .help("save them as .csv or .xlsx")),
    }
}

/// Whether a line is one number with a decimal comma, under a lone name.
fn is_decimal(line: &str) -> bool {
    looks_numeric(number_in(line.trim()))
}

/// The number at the start of a cell such as `0,5 kg/s`.
fn number_in(cell: &str) -> &str {
    cell.split_once(char::is_whitespace)
        .map_or(cell.trim_end_matches('%'), |(number, _)| number)
}

fn value(cell: &str, (name, unit): &Heading, notation: Notation) -> Result<String, String> {
    let (number, rest) = cell.split_at(number_in(cell).len());
    if cell.is_empty() || cell.starts_with('#') {
        return Err(format!("this row has no value for {name}"));
    }
    if !looks_numeric(number) {
        return Ok(cell.to_owned());
    }
    let number = notation
        .read(number)
        .map_err(|why| format!("{name}: {why}"))?;
    match (unit, rest.trim()) {
        (None, "") => Ok(number.to_string()),
        (Some(Ok(unit)), "") => Ok(format!("{number} {unit}")),
        (Some(Err(unit)), "") => Err(format!(
            "the heading of {name} has the unknown unit \"{unit}\""
        )),
        (_, own) => Ok(format!("{number} {own}")),
    }
}
