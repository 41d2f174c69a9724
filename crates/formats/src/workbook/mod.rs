//! Excel workbooks. Each sheet is read as the CSV file that it would be saved as.

mod sheet;
mod xls;
mod xlsx;

use calamine::{Sheet, SheetType};
use labfile::Problem;

use crate::group::Group;
use crate::guard::guarded;
use crate::reader::Reader;
use crate::recognition::Format;
use crate::text::table::Table;

pub(super) fn sheets(format: Format, reader: &mut Reader<'_>) -> Result<Vec<Table>, Problem> {
    let bytes = reader.bytes()?;
    let tables = if format == Format::Xls {
        xls::tables
    } else {
        xlsx::tables
    };
    guarded(|| tables(&bytes, reader))
        .unwrap_or_else(|| Err(damaged(reader, "its parts make no sense")))
}

fn worksheets(sheets: &[Sheet]) -> Vec<String> {
    sheets
        .iter()
        .filter(|sheet| sheet.typ == SheetType::WorkSheet)
        .map(|sheet| sheet.name.clone())
        .collect()
}

pub(super) fn read(format: Format, reader: &mut Reader<'_>) -> Result<Vec<Group>, Problem> {
    let mut tables = sheets(format, reader)?;
    let about = tables
        .iter()
        .position(|table| table.name == "about" && fact(table, "program").is_some());
    let about = about.map(|index| tables.remove(index));
    if about.is_some() {
        join_continued(&mut tables);
    }
    reader.check_part("sheet", tables.iter().map(|table| table.name.as_str()))?;
    tables.retain(|table| reader.wants(&table.name) && !table.rows.is_empty());

    let mut groups = Vec::new();
    let mut untimed = Vec::new();
    for table in tables {
        let name = table.name.clone();
        match table.frame(reader)? {
            Some(frame) if frame.is_timed(reader) => groups.push(frame.into_group(reader)?),
            Some(frame) => untimed.push(frame),
            None => reader.note(format!(
                "the sheet {name} holds no rows of numbers, and was left out"
            )),
        }
    }
    if groups.is_empty() && !untimed.is_empty() {
        groups.push(untimed.remove(0).into_group(reader)?);
    }
    for frame in untimed {
        reader.note(format!(
            "the sheet {} has no time column, and was left out; read it with --sheet and --rate",
            frame.name
        ));
    }
    let simulated = about.is_some_and(|about| fact(&about, "simulated") == Some("true"));
    for group in &mut groups {
        group.simulated = simulated;
    }
    Ok(groups)
}

fn damaged(reader: &Reader<'_>, why: impl std::fmt::Display) -> Problem {
    reader.problem(format!("the workbook is cut off or damaged: {why}"))
}

/// A value on an exported workbook's sheet `about`.
fn fact<'a>(about: &'a Table, key: &str) -> Option<&'a str> {
    about
        .rows
        .iter()
        .find(|row| row.get(0) == Some(key))?
        .get(1)
}

/// Joins the sheets that an export split a long run over.
fn join_continued(tables: &mut Vec<Table>) {
    tables.dedup_by(|next, first| {
        let continues = first.name == "data"
            && next.name.starts_with("data ")
            && next.rows.first() == first.rows.first();
        if continues {
            first
                .rows
                .extend(std::mem::take(&mut next.rows).into_iter().skip(1));
        }
        continues
    });
}
