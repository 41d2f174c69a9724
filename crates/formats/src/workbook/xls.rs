//! The sheets of an `.xls` file, which Excel wrote before 2007.

use std::io::Cursor;

use calamine::{Cell, Data, DataRef, Reader as _, Xls, XlsError};
use labfile::Problem;

use super::{damaged, sheet, worksheets};
use crate::reader::Reader;
use crate::text::table::Table;

pub(super) fn tables(bytes: &[u8], reader: &mut Reader<'_>) -> Result<Vec<Table>, Problem> {
    // An .xlsx file with a password is kept in the same kind of container.
    let package: Vec<u8> = "EncryptedPackage"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let mut workbook = Xls::new(Cursor::new(bytes)).map_err(|error| {
        match matches!(error, XlsError::Password) || memchr::memmem::find(bytes, &package).is_some()
        {
            true => reader
                .problem("the workbook has a password")
                .help("save a copy that has none"),
            false => damaged(reader, error),
        }
    })?;
    let mut tables = Vec::new();
    for name in worksheets(workbook.sheets_metadata()) {
        let range = workbook
            .worksheet_range(&name)
            .map_err(|error| damaged(reader, error))?;
        let (top, left) = range.start().unwrap_or_default();
        let cell = |(row, column, value)| {
            Cell::new((top + row as u32, left + column as u32), borrowed(value))
        };
        tables.push(sheet::table(
            name,
            range.used_cells().map(cell).collect(),
            reader,
        )?);
    }
    Ok(tables)
}

fn borrowed(value: &Data) -> DataRef<'_> {
    match value {
        Data::Int(number) => DataRef::Int(*number),
        Data::Float(number) => DataRef::Float(*number),
        Data::Bool(state) => DataRef::Bool(*state),
        Data::DateTime(time) => DataRef::DateTime(*time),
        Data::String(text) | Data::DateTimeIso(text) | Data::DurationIso(text) => {
            DataRef::SharedString(text)
        }
        Data::Error(error) => DataRef::Error(error.clone()),
        Data::Empty => DataRef::Empty,
    }
}
