//! A paper's table for programs and spreadsheets, in which a mean and its uncertainty each have a column.

use std::io::{self, Cursor};

use figures::{MADE_BY, Script, scripts};
use rust_xlsxwriter::{Format, FormatBorder, Workbook, XlsxError};

use super::numbers;
use super::table::{Column, Entry, Line, PaperTable};

pub(super) const LAST_HEADINGS: [&str; 4] = ["n", "runs", "simulated", "note"];

/// A label where there are no subscripts.
pub(super) fn plain(label: &str) -> String {
    let part = |(script, text): (Script, &str)| match script {
        Script::Plain => text.to_owned(),
        Script::Sub => format!("_{text}"),
        Script::Super => format!("^{text}"),
    };
    scripts(label).into_iter().map(part).collect()
}

fn headings(table: &PaperTable) -> Vec<String> {
    let of_column = |column: &Column| {
        let unit = Some(&column.symbol)
            .filter(|symbol| !symbol.is_empty())
            .map_or(String::new(), |symbol| format!(" [{symbol}]"));
        let name = plain(&column.name);
        std::iter::once(format!("{name}{unit}"))
            .chain(column.is_result.then(|| format!("{name} u95{unit}")))
    };
    table
        .columns
        .iter()
        .flat_map(of_column)
        .chain(LAST_HEADINGS.map(str::to_owned))
        .collect()
}

/// Each cell's text, and whether it is a number.
fn cells(table: &PaperTable, line: &Line) -> Vec<(String, bool)> {
    let mut cells = Vec::new();
    for (column, entry) in table.columns.iter().zip(&line.entries) {
        let (first, uncertainty) = match entry {
            Entry::Number(mean, uncertainty) => ((mean.clone(), true), uncertainty.clone()),
            Entry::Words(words) => ((words.clone(), false), None),
            Entry::Missing => ((String::new(), false), None),
        };
        cells.push(first);
        cells.extend(
            column
                .is_result
                .then(|| uncertainty.map_or((String::new(), false), |text| (text, true))),
        );
    }
    cells.extend([
        (line.runs.len().to_string(), true),
        (numbers(&line.runs), false),
        (line.simulated.to_string(), false),
        (plain(&line.notes.join(" ")), false),
    ]);
    cells
}

pub(super) fn csv(table: &PaperTable) -> io::Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(
        headings(table)
            .iter()
            .map(|heading| formats::as_text(heading)),
    )?;
    for line in &table.lines {
        let cell = |(text, is_number): (String, bool)| {
            if is_number {
                text
            } else {
                formats::as_text(&text)
            }
        };
        writer.write_record(cells(table, line).into_iter().map(cell))?;
    }
    writer.into_inner().map_err(io::Error::other)
}

fn workbook(table: &PaperTable) -> Result<Vec<u8>, XlsxError> {
    let mut book = Workbook::new();
    let sheet = book.add_worksheet().set_name("table")?;
    let bold = Format::new()
        .set_bold()
        .set_border_bottom(FormatBorder::Thin);
    sheet.write_row_with_format(0, 0, headings(table), &bold)?;
    for (row, line) in (1..).zip(&table.lines) {
        for (column, (text, is_number)) in (0..).zip(cells(table, line)) {
            match text.parse::<f64>().ok().filter(|_| is_number) {
                Some(number) => {
                    // A last zero is a significant figure, which the general format would drop.
                    let decimals = text.split_once('.').map_or(0, |(_, part)| part.len());
                    let pattern = if text.contains('e') {
                        "0.000E+00".to_owned()
                    } else {
                        format!("{:.decimals$}", 0.0)
                    };
                    sheet.write_number_with_format(
                        row,
                        column,
                        number,
                        &Format::new().set_num_format(pattern),
                    )?
                }
                None => sheet.write_string(row, column, text)?,
            };
        }
    }
    sheet.set_freeze_panes(1, 0)?.autofit();
    let remarks = table
        .caption
        .iter()
        .map(|caption| plain(caption))
        .chain(table.remarks());
    book.add_worksheet()
        .set_name("notes")?
        .write_column(0, 0, remarks)?;
    book.save_to_buffer()
}

pub(super) fn xlsx(table: &PaperTable) -> io::Result<Vec<u8>> {
    let mut archive =
        zip::ZipWriter::new_append(Cursor::new(workbook(table).map_err(io::Error::other)?))?;
    // A spreadsheet program drops it, so a file that somebody has worked on is not replaced.
    archive.set_comment(MADE_BY)?;
    Ok(archive.finish()?.into_inner())
}
