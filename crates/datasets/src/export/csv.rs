//! Any table as CSV: UTF-8, commas and decimal points.

use std::io;

use formats::as_text;

use super::job::{Job, iso};
use super::table::{Cell, Field, Kind, Table};
use crate::DatasetError;
use crate::error::InFile;

pub(super) fn write(job: &Job<'_>, table: &dyn Table, name: &str) -> Result<(), DatasetError> {
    let fields = table.fields();
    let path = job.staging.shown(name);
    job.staging.create(name, |file| {
        let mut writer = csv::Writer::from_writer(file);
        writer
            .write_record(fields.iter().map(heading))
            .map_err(io::Error::from)
            .in_file(&path)?;
        table.rows(&mut |row| {
            writer
                .write_record(row.iter().zip(&fields).map(spell))
                .map_err(io::Error::from)
                .in_file(&path)
        })?;
        writer.flush().in_file(&path)
    })
}

pub(super) fn heading(field: &Field) -> String {
    as_text(&field.heading())
}

fn spell((cell, field): (&Cell<'_>, &Field)) -> String {
    match *cell {
        Cell::Empty => String::new(),
        // Nine significant figures, which is more than any instrument sends.
        Cell::Number(value) if field.kind == Kind::Resampled => {
            number(format!("{value:.8e}").parse().unwrap_or(value))
        }
        Cell::Number(value) => number(value),
        Cell::Text(text) => as_text(text),
        Cell::Utc(micros) => iso(micros),
        Cell::Flag(flag) => flag.to_string(),
    }
}

/// With as many digits as give the same number back.
fn number(value: f64) -> String {
    if value == 0.0 || (1e-5..1e15).contains(&value.abs()) {
        value.to_string()
    } else {
        format!("{value:e}")
    }
}
