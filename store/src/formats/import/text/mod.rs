//! Tables of text, from CSV files and spreadsheets.

pub(super) mod cells;
pub(super) mod csv;
pub(super) mod headings;
mod rows;
pub(super) mod table;

use labfile::Problem;

use super::reader::Reader;
use super::{Group, lvm};

pub(super) fn read(reader: &mut Reader<'_>) -> Result<Vec<Group>, Problem> {
    let text = reader.text()?;
    if text.trim_start().starts_with(lvm::MARK) {
        return Ok(vec![lvm::read(text.trim_start(), reader)?]);
    }
    let frame = csv::frame(&text, reader)?;
    drop(text);
    Ok(vec![frame.into_group(reader)?])
}

/// A text without the `'` that keeps a spreadsheet from taking it for a formula.
pub(super) fn unguarded(text: &str) -> &str {
    text.strip_prefix('\'').filter(|rest| crate::formats::export::is_formula(rest)).unwrap_or(text)
}
