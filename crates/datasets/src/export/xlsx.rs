//! Any table as a workbook, on as many sheets as it takes. Text is written as text, so none is a formula.

use std::io;

use rust_xlsxwriter::{DocProperties, ExcelDateTime, Workbook, Worksheet, XlsxError};

use super::job::{Job, OpenRun, iso};
use super::table::{Cell, Field, Table};
use crate::DatasetError;

/// Under the headings.
const SHEET_ROWS: u32 = (1 << 20) - 1;
const CELL_CHARACTERS: usize = 32_767;

pub(super) fn write(job: &Job<'_>, run: &OpenRun, table: &dyn Table) -> Result<(), DatasetError> {
    let name = format!("{}.xlsx", run.stem());
    let fields = table.fields();
    let failed =
        |error: XlsxError| DatasetError::Io(job.staging.shown(&name), io::Error::other(error));
    job.staging.create(&name, |file| {
        let mut workbook = Workbook::new();
        workbook.set_tempdir(&job.staging.scratch).map_err(failed)?;
        // Dated by the run and not by the export, so that the same run gives the same bytes.
        let date = ExcelDateTime::from_timestamp(
            run.utc(0.0)
                .map_or(0, |micros| micros / 1_000_000)
                .clamp(0, 1 << 36),
        )
        .map_err(failed)?;
        workbook.set_properties(
            &DocProperties::new()
                .set_title(run.stem())
                .set_creation_datetime(&date),
        );
        let mut sheets = 1;
        let mut row = 0;
        add_sheet(&mut workbook, "data", &fields).map_err(failed)?;
        table.rows(&mut |cells| {
            if row == SHEET_ROWS {
                sheets += 1;
                row = 0;
                add_sheet(&mut workbook, &format!("data {sheets}"), &fields).map_err(failed)?;
            }
            row += 1;
            workbook
                .worksheet_from_index(sheets - 1)
                .and_then(|sheet| write_row(sheet, row, cells))
                .map_err(failed)
        })?;
        if sheets > 1 {
            job.note(format!(
                "run {} is too long for one sheet, and is split over {sheets}",
                run.run.id
            ));
        }
        about(&mut workbook, run, &fields)
            .and_then(|()| workbook.save_to_writer(file))
            .map_err(failed)
    })
}

fn add_sheet(workbook: &mut Workbook, name: &str, fields: &[Field]) -> Result<(), XlsxError> {
    let sheet = workbook
        .add_worksheet_with_constant_memory()?
        .set_name(name)?
        .set_freeze_panes(1, 0)?;
    for (column, heading) in (0..).zip(fields.iter().map(Field::heading)) {
        let width = if heading == "utc" {
            28
        } else {
            heading.chars().count().clamp(11, 40) + 2
        };
        sheet
            .set_column_width(column, width as f64)?
            .write_string(0, column, heading)?;
    }
    Ok(())
}

fn write_row(sheet: &mut Worksheet, row: u32, cells: &[Cell<'_>]) -> Result<(), XlsxError> {
    for (column, cell) in (0..).zip(cells) {
        match *cell {
            Cell::Empty | Cell::Text("") => continue,
            Cell::Number(number) => sheet.write_number(row, column, number),
            Cell::Text(text) => sheet.write_string(row, column, text),
            // A spreadsheet's own dates have neither a zone nor microseconds.
            Cell::Utc(micros) => sheet.write_string(row, column, iso(micros)),
            Cell::Flag(flag) => sheet.write_boolean(row, column, flag),
        }?;
    }
    Ok(())
}

/// The run's facts, and what each column means.
fn about(workbook: &mut Workbook, run: &OpenRun, fields: &[Field]) -> Result<(), XlsxError> {
    let sheet = workbook
        .add_worksheet()
        .set_name("about")?
        .set_column_width(0, 28)?
        .set_column_width(1, 90)?;
    let facts = run
        .about()
        .into_iter()
        .map(|(key, value)| (key.to_owned(), value));
    let meanings = fields
        .iter()
        .map(|field| (format!("column {}", field.heading()), field.meaning.clone()));
    for (row, (key, value)) in (0..).zip(facts.chain(meanings)) {
        write_row(
            sheet,
            row,
            &[
                Cell::Text(&key),
                Cell::Text(&value.chars().take(CELL_CHARACTERS).collect::<String>()),
            ],
        )?;
    }
    Ok(())
}
