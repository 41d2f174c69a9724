//! A text file a piece at a time, so that one of any length fits in memory.

use std::fs::File;
use std::io::{Read, Take};

use labfile::{Problem, ReadError, decode_text};

use crate::reader::Reader;

/// A piece ends at the first of these. A fuzzer's files are small, and must have several pieces too.
const BYTES: usize = if cfg!(fuzzing) { 300 } else { 1 << 20 };
const LINES: usize = if cfg!(fuzzing) { 12 } else { 40_000 };
const LONGEST_LINE: usize = 16 << 20;

pub(super) struct Piece {
    pub(super) text: String,
    pub(super) first_line: usize,
    pub(super) is_last: bool,
}

pub(super) struct Pieces {
    file: Take<File>,
    code_page: Option<String>,
    /// How the file writes a line feed and a carriage return.
    line_ends: [&'static [u8]; 2],
    bytes: Vec<u8>,
    /// What has been decoded and not yet given out, and its first line.
    text: String,
    line: usize,
}

impl Pieces {
    /// Of the file's first `length` bytes, since a logger may still be adding to it.
    pub(super) fn open(reader: &Reader<'_>, length: u64) -> Result<Self, Problem> {
        let given = reader.options.encoding.clone();
        let is_given = |name: &str| given.as_ref().is_some_and(|given| given.eq_ignore_ascii_case(name));
        let little = (Some("utf-16le".to_owned()), [&b"\n\0"[..], b"\r\0"]);
        let big = (Some("utf-16be".to_owned()), [&b"\0\n"[..], b"\0\r"]);
        let (code_page, line_ends) = match reader.opening()?[..] {
            [0xFF, 0xFE, ..] | [1..=255, 0, 1..=255, 0, ..] => little,
            [0xFE, 0xFF, ..] | [0, 1..=255, 0, 1..=255, ..] => big,
            [0xEF, 0xBB, 0xBF, ..] => (Some("utf-8".to_owned()), [&b"\n"[..], b"\r"]),
            _ if is_given("utf-16le") || is_given("utf-16") => little,
            _ if is_given("utf-16be") => big,
            _ => (given, [&b"\n"[..], b"\r"]),
        };
        Ok(Self {
            file: reader.file()?.take(length),
            code_page,
            line_ends,
            bytes: Vec::new(),
            text: String::new(),
            line: 1,
        })
    }

    /// Decodes some more whole lines. False at the end of the file.
    fn read_more(&mut self, reader: &Reader<'_>) -> Result<bool, Problem> {
        let count = (&mut self.file).take(BYTES as u64).read_to_end(&mut self.bytes);
        let has_more = count.map_err(|error| reader.problem(ReadError::Io(error)))? > 0;
        let size = self.line_ends[0].len();
        // A carriage return at the very end may have its line feed still to come.
        let whole = &self.bytes[..self.bytes.len().saturating_sub(2 * size) / size * size];
        let after = |mark: &&[u8]| Some((whole.chunks_exact(size).rposition(|own| own == *mark)? + 1) * size);
        let is_lone = |end: &usize| self.line_ends.iter().all(|mark| !self.bytes[*end..].starts_with(mark));
        let end = match after(&self.line_ends[0]).or_else(|| after(&self.line_ends[1]).filter(is_lone)) {
            _ if !has_more => self.bytes.len(),
            Some(end) => end,
            None if self.bytes.len() < LONGEST_LINE => 0,
            None if size == 1 && self.bytes.contains(&0) => return Err(reader.not_text(ReadError::Binary)),
            None => return Err(reader.problem(format!("a line is longer than the limit of {} MB", LONGEST_LINE >> 20))),
        };
        let text = decode_text(&self.bytes[..end], self.code_page.as_deref()).map_err(|error| match error {
            ReadError::CodePage(line) => ReadError::CodePage(self.line + lines(&self.text) + line - 1),
            other => other,
        });
        self.text += &text.map_err(|error| reader.not_text(error))?;
        self.bytes.drain(..end);
        Ok(has_more)
    }

    /// Two lines that `belong_together` are not parted, unless there are very many such.
    pub(super) fn next(
        &mut self,
        reader: &Reader<'_>,
        belong_together: impl Fn(&str, &str) -> bool,
    ) -> Result<Piece, Problem> {
        // The last piece is never short, so that a summary at the end is seen beside the samples.
        let is_short = |text: &str| text.len() < 2 * BYTES && lines(text) < 2 * LINES;
        while is_short(&self.text) && self.read_more(reader)? {}
        let first_line = self.line;
        let ends = memchr::memchr_iter(b'\n', self.text.as_bytes()).map(|end| end + 1);
        let ends: Vec<usize> = ends.take_while(|end| *end < self.text.len()).take(LINES + 1).collect();
        let is_at_end = self.file.limit() == 0 && self.bytes.is_empty();
        if is_short(&self.text) || (is_at_end && ends.len() < 2) {
            return Ok(Piece { text: std::mem::take(&mut self.text), first_line, is_last: true });
        }
        let most = ends.partition_point(|end| *end <= BYTES).min(ends.len().saturating_sub(1));
        let line = |index: usize| &self.text[index.checked_sub(1).map_or(0, |before| ends[before])..ends[index]];
        let quotes = |text: &str| memchr::memchr_iter(b'"', text.as_bytes()).count();
        let (mut count, mut open) =
            (most.max(1), quotes(&self.text[..ends.get(most.max(1) - 1).map_or(0, |end| *end)]));
        for last in (most / 2..most).rev() {
            if open % 2 == 0 && !belong_together(line(last), line(last + 1)) {
                count = last + 1;
                break;
            }
            open -= quotes(line(last));
        }
        let rest = self.text.split_off(ends.get(count - 1).map_or(self.text.len(), |end| *end));
        self.line += count;
        Ok(Piece { text: std::mem::replace(&mut self.text, rest), first_line, is_last: false })
    }
}

fn lines(text: &str) -> usize {
    memchr::memchr_iter(b'\n', text.as_bytes()).count()
}
