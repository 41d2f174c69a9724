//! Tables of text, from CSV files and spreadsheets.

mod beside;
mod body;
pub(super) mod cells;
pub(super) mod csv;
mod header;
pub(super) mod headings;
mod pieces;
pub(super) mod piecewise;
mod plain;
pub(super) mod rows;
pub(super) mod table;

use labfile::{Problem, ReadError};
use piecewise::{Outcome, Piecewise};

use crate::reader::{MOST_MB, Reader};
use crate::{Group, lvm};

pub(super) fn read(reader: &mut Reader<'_>) -> Result<Vec<Group>, Problem> {
    if let Some(group) = in_pieces(reader)? {
        return Ok(vec![group]);
    }
    *reader = Reader::new(reader.path, reader.options);
    let text = reader.text()?;
    if text.trim_start().starts_with(lvm::MARK) {
        return Ok(vec![lvm::read(text.trim_start(), reader)?]);
    }
    let frame = csv::frame(&text, reader)?;
    drop(text);
    Ok(vec![frame.into_group(reader)?])
}

/// A long file is read far faster so, and its text is never in memory whole.
fn in_pieces(reader: &mut Reader<'_>) -> Result<Option<Group>, Problem> {
    let is_too_large = reader
        .path
        .metadata()
        .is_ok_and(|about| about.len() > MOST_MB * 1_000_000);
    if is_too_large && reader.options.only.is_empty() {
        return Err(reader
            .problem(ReadError::TooLarge(MOST_MB))
            .help("pick a column with --channel, or import the file"));
    }
    let (Some(mut file), mut pieces) = (Piecewise::of(reader), Vec::new()) else {
        return Ok(None);
    };
    let outcome = file.read(reader, &mut |piece, reader| {
        reader.allow(piece.tracks.iter().map(|track| track.times.len()).sum())?;
        pieces.push(piece);
        Ok::<_, Problem>(())
    })?;
    Ok(matches!(outcome, Outcome::Read)
        .then(|| crate::joining::joined(pieces, reader))
        .flatten())
}

/// A text without the `'` that keeps a spreadsheet from taking it for a formula.
pub(super) fn unguarded(text: &str) -> &str {
    text.strip_prefix('\'')
        .filter(|rest| is_formula(rest))
        .unwrap_or(text)
}

/// Whether a spreadsheet would take it for a formula.
fn is_formula(text: &str) -> bool {
    text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r'])
}

/// Keeps a spreadsheet from taking a user's text for a formula.
pub fn as_text(text: &str) -> String {
    format!("{}{text}", if is_formula(text) { "'" } else { "" })
}
