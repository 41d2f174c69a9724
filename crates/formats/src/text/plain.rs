//! The quick way through a piece of a long table, in which every line is a sample with the usual cells.

use super::body::{Body, field};
use super::pieces::Piece;
use crate::frame::{Cells, Frame};

/// `None` if any line needs a closer look.
pub(super) fn frame(body: &Body, piece: &Piece, cell_ends: &[u32], delimiter: u8) -> Option<Frame> {
    let text = piece.text.as_str();
    let first = piece.first_line;
    let notation = body
        .notation
        .filter(|_| body.other_table.is_none() && delimiter != b' ')?;
    let width = body.header.headings.len();
    let key = body.key();
    let is_unused =
        |column: usize| !body.columns.contains(&column) && !body.settings.contains(&column);
    // A column with no heading is looked at too, to see that it is still empty.
    let is_read =
        |column: usize| !body.unread.contains(&column) && !body.settings.contains(&column);
    let read: Vec<usize> = (0..width)
        .filter(|column| is_read(*column) || *column == key)
        .collect();
    let bytes = text.as_bytes();
    let mut start = 0;
    let mut ends = cell_ends;
    let rows = memchr::memchr_iter(b'\n', bytes).count();
    let mut columns = Vec::from_iter(
        (0..width).map(|column| Vec::with_capacity(if is_read(column) { rows } else { 0 })),
    );
    // A short line makes its row take in the next line, and then the text ends before the last row.
    for _ in 0..rows {
        let end = |cell: usize| Some(*ends.get(cell)? as usize);
        let last = end(width.checked_sub(1)?)?;
        let ends_in_delimiter = bytes[last] == delimiter;
        let line_end = last + usize::from(ends_in_delimiter);
        if bytes.get(line_end) != Some(&b'\n') || bytes[start] == b'#' {
            return None;
        }
        for column in &read {
            let from = if *column == 0 {
                start
            } else {
                end(column - 1)? + 1
            };
            columns[*column].push(unquoted(text[from..end(*column)?].trim_ascii())?);
        }
        start = line_end + 1;
        ends = &ends[width + usize::from(ends_in_delimiter)..];
    }
    let is_number = |cell: &&str| {
        cell.trim_start_matches(['-', '+', '.'])
            .starts_with(|c: char| c.is_ascii_digit())
    };
    let has_more = (0..width)
        .any(|column| is_unused(column) && columns[column].iter().any(|cell| !cell.is_empty()));
    if start != bytes.len() || has_more || !columns.get(key)?.iter().all(is_number) {
        return None;
    }
    let mut frame = body.empty_frame((first..first + columns[key].len()).collect(), notation);
    for column in &body.columns {
        let own = field(
            body.header.headings[*column].clone(),
            columns[*column].iter().copied(),
            notation,
        );
        // Words among numbers may be a remark, and numbers that cannot be read may be in another notation.
        if matches!(own.cells, Cells::Texts(_)) && body.was_numbers.contains(column) {
            return None;
        }
        frame.fields.push(own);
    }
    Some(frame)
}

/// Where each delimiter and line feed is. Cells are short, so 64 bytes are looked at together in place of a search for each.
pub(super) fn cell_ends(text: &str, delimiter: u8) -> Vec<u32> {
    /// Multiplying by it brings the lowest bits of eight bytes together in the top byte.
    const GATHER: u64 = 0x0102_0408_1020_4080;
    let is_end = |byte: u8| byte == delimiter || byte == b'\n';
    let (blocks, rest) = text.as_bytes().as_chunks::<64>();
    let mut ends = Vec::with_capacity(text.len() / 8);
    let mut start = 0;
    for block in blocks {
        let found = block.map(|byte| u8::from(is_end(byte)));
        let add = |bits: u64, word: &[u8; 8]| {
            bits << 8 | u64::from_le_bytes(*word).wrapping_mul(GATHER) >> 56
        };
        let mut bits = found.as_chunks::<8>().0.iter().rfold(0, add);
        ends.extend((0..bits.count_ones()).map(|_| {
            let place = bits.trailing_zeros();
            bits &= bits - 1;
            start + place
        }));
        start += 64;
    }
    ends.extend(
        (start..)
            .zip(rest)
            .filter(|(_, byte)| is_end(**byte))
            .map(|(place, _)| place),
    );
    ends
}

/// `None` if its quotes could hide a delimiter or a line's end.
fn unquoted(cell: &str) -> Option<&str> {
    match cell.strip_prefix('"') {
        None => (!cell.ends_with('"')).then_some(cell),
        Some(rest) => rest
            .strip_suffix('"')
            .filter(|inside| !inside.contains('"'))
            .map(str::trim),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ends_of_cells_are_those_that_a_plain_search_finds() {
        let cell =
            |k: usize| "7é".repeat(k * k % 11) + if k.is_multiple_of(7) { "\n" } else { ";" };
        for count in 0..100 {
            let text = String::from_iter((0..count).map(cell));
            let expected = Vec::from_iter(
                text.match_indices([';', '\n'])
                    .map(|(place, _)| place as u32),
            );
            assert_eq!(cell_ends(&text, b';'), expected);
        }
    }
}
