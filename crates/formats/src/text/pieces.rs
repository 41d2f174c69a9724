//! A text file a piece at a time, so that one of any length fits in memory.

use std::fs::File;
use std::io::{Read, Take};

use labfile::{Decoder, Problem, ReadError};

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
    decoder: Decoder,
    is_at_end: bool,
    /// The start of a line whose end has not been read.
    unfinished: String,
    /// What has been decoded and not yet given out, and its first line.
    text: String,
    line: usize,
}

impl Pieces {
    /// Of the file's first `length` bytes, since a logger may still be adding to it.
    pub(super) fn open(reader: &Reader<'_>, length: u64) -> Result<Self, Problem> {
        Ok(Self {
            file: reader.file()?.take(length),
            decoder: reader.decoder()?,
            is_at_end: false,
            unfinished: String::new(),
            text: String::new(),
            line: 1,
        })
    }

    /// Decodes some more whole lines.
    fn read_more(&mut self, reader: &Reader<'_>) -> Result<(), Problem> {
        let mut bytes = Vec::with_capacity(BYTES);
        let count = (&mut self.file).take(BYTES as u64).read_to_end(&mut bytes);
        let has_more = count.map_err(|error| reader.problem(ReadError::Io(error)))? == BYTES;
        let text = self
            .decoder
            .decode(&bytes, !has_more)
            .map_err(|error| reader.not_text(error))?;
        let end = if has_more {
            text.rfind('\n').map(|at| at + 1)
        } else {
            Some(text.len())
        };
        if let Some(end) = end {
            self.text += &std::mem::take(&mut self.unfinished);
            self.text += &text[..end];
        }
        self.unfinished += &text[end.unwrap_or(0)..];
        if self.unfinished.len() >= LONGEST_LINE {
            return Err(reader.problem(format!(
                "a line is longer than the limit of {} MB",
                LONGEST_LINE >> 20
            )));
        }
        self.is_at_end = !has_more;
        Ok(())
    }

    /// Two lines that `belong_together` are not parted, unless there are very many such.
    pub(super) fn next(
        &mut self,
        reader: &Reader<'_>,
        belong_together: impl Fn(&str, &str) -> bool,
    ) -> Result<Piece, Problem> {
        // The last piece is never short, so that a summary at the end is seen beside the samples.
        let is_short = |text: &str| text.len() < 2 * BYTES && lines(text) < 2 * LINES;
        while is_short(&self.text) && !self.is_at_end {
            self.read_more(reader)?;
        }
        let first_line = self.line;
        let ends = memchr::memchr_iter(b'\n', self.text.as_bytes()).map(|end| end + 1);
        let ends: Vec<usize> = ends
            .take_while(|end| *end < self.text.len())
            .take(LINES + 1)
            .collect();
        let is_at_end = self.is_at_end;
        if is_short(&self.text) || (is_at_end && ends.len() < 2) {
            return Ok(Piece {
                text: std::mem::take(&mut self.text),
                first_line,
                is_last: true,
            });
        }
        let most = ends
            .partition_point(|end| *end <= BYTES)
            .min(ends.len().saturating_sub(1));
        let line = |index: usize| {
            &self.text[index.checked_sub(1).map_or(0, |before| ends[before])..ends[index]]
        };
        let quotes = |text: &str| memchr::memchr_iter(b'"', text.as_bytes()).count();
        let mut count = most.max(1);
        let mut open = quotes(&self.text[..ends.get(most.max(1) - 1).map_or(0, |end| *end)]);
        for last in (most / 2..most).rev() {
            if open % 2 == 0 && !belong_together(line(last), line(last + 1)) {
                count = last + 1;
                break;
            }
            open -= quotes(line(last));
        }
        let rest = self
            .text
            .split_off(ends.get(count - 1).map_or(self.text.len(), |end| *end));
        self.line += count;
        Ok(Piece {
            text: std::mem::replace(&mut self.text, rest),
            first_line,
            is_last: false,
        })
    }
}

fn lines(text: &str) -> usize {
    memchr::memchr_iter(b'\n', text.as_bytes()).count()
}
