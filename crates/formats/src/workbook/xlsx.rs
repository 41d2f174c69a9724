//! The sheets of an `.xlsx` file.

use std::io::{self, Cursor, Read};

use calamine::{Cell, DataRef, Reader as _, Xlsx};
use labfile::Problem;

use super::{damaged, sheet, worksheets};
use crate::reader::{MOST_UNPACKED, Reader};
use crate::text::table::Table;

pub(super) fn tables(bytes: &[u8], reader: &mut Reader<'_>) -> Result<Vec<Table>, Problem> {
    check_archive(bytes, reader)?;
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(|error| damaged(reader, error))?;
    let mut tables = Vec::new();
    for name in worksheets(workbook.sheets_metadata()) {
        let mut source = workbook
            .worksheet_cells_reader(&name)
            .map_err(|error| damaged(reader, error))?;
        let mut cells: Vec<Cell<DataRef<'_>>> = Vec::new();
        while let Some(cell) = source.next_cell().map_err(|error| damaged(reader, error))? {
            cells.extend(Some(cell).filter(|cell| *cell.get_value() != DataRef::Empty));
        }
        tables.push(sheet::table(name, cells, reader)?);
    }
    Ok(tables)
}

/// Unpacks every part once, since the sheet reader neither limits their size nor reads as far as their checksums.
fn check_archive(bytes: &[u8], reader: &Reader<'_>) -> Result<(), Problem> {
    let mut archive =
        zip::ZipArchive::new(Cursor::new(bytes)).map_err(|error| damaged(reader, error))?;
    if !archive
        .file_names()
        .flatten()
        .any(|name| name.ends_with("workbook.xml"))
    {
        let has = |part: &str| {
            archive
                .file_names()
                .flatten()
                .any(|name| name.ends_with(part))
        };
        let (what, help) = match () {
            () if has("content.xml") => ("an OpenDocument file", "save the table as .xlsx"),
            () if has("workbook.bin") => ("a binary .xlsb workbook", "save it as .xlsx"),
            () if has(".npy") => ("a NumPy archive", "save the samples as CSV or Parquet"),
            () => (
                "a zip archive, but no .xlsx workbook",
                "unpack it, or save the table as .xlsx",
            ),
        };
        return Err(reader.problem(format!("it is {what}")).help(help));
    }
    let mut total = 0u64;
    for index in 0..archive.len() {
        let part = archive
            .by_index(index)
            .map_err(|error| damaged(reader, error))?;
        let size = part.size();
        total = total.saturating_add(size);
        if total > MOST_UNPACKED {
            return Err(reader.too_large_unpacked());
        }
        if io::copy(&mut part.take(size + 1), &mut io::sink())
            .map_err(|error| damaged(reader, error))?
            != size
        {
            return Err(damaged(reader, "a part is not of the size that it claims"));
        }
    }
    Ok(())
}
