//! One file being read: its options, its limits, and what must be told about it.

use std::fmt::Display;
use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::Path;

use chrono::{DateTime, NaiveDateTime, Utc};
use labfile::{Problem, ReadError};

use crate::ReadOptions;

/// The size of any file that is read whole, and of what a packed one unpacks to.
pub const MOST_MB: u64 = 1000;
pub(crate) const MOST_UNPACKED: u64 = 4_000_000_000;
pub(crate) const MOST_VALUES: usize = 250_000_000;
pub(crate) const MOST_COLUMNS: usize = 20_000;

#[derive(Clone)]
pub struct Reader<'a> {
    pub path: &'a Path,
    pub options: &'a ReadOptions,
    pub notes: Vec<String>,
    /// Whether a time that named no zone was taken as UTC.
    pub zone_assumed: bool,
    /// A table's last row, if it is cut off. An analysis goes on without it, but an import must be told to.
    pub(crate) cut_row: Option<Problem>,
    /// The columns that are not channels, which an option may still name.
    pub(crate) other_columns: Vec<String>,
    pub values: usize,
}

impl<'a> Reader<'a> {
    pub fn new(path: &'a Path, options: &'a ReadOptions) -> Self {
        let (notes, other_columns) = Default::default();
        Self {
            path,
            options,
            notes,
            zone_assumed: false,
            cut_row: None,
            other_columns,
            values: 0,
        }
    }

    pub fn problem(&self, message: impl Display) -> Problem {
        Problem::in_file(self.path, message.to_string())
    }

    pub fn note(&mut self, note: String) {
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    pub fn bytes(&self) -> Result<Vec<u8>, Problem> {
        labfile::read_bytes(self.path, MOST_MB).map_err(|error| self.problem(error))
    }

    pub fn file(&self) -> Result<File, Problem> {
        File::open(self.path).map_err(|error| match error.kind() {
            ErrorKind::NotFound => self.problem(ReadError::Missing),
            _ => self.problem(ReadError::Io(error)),
        })
    }

    /// Refuses a file that is cut off, unless it is to be salvaged.
    pub(crate) fn cut_off(&mut self, problem: Problem) -> Result<(), Problem> {
        if !self.options.salvage {
            return Err(problem.help("to read it as far as it is whole, add --salvage"));
        }
        self.note(format!(
            "{}, and was read as far as it is whole",
            problem.message
        ));
        Ok(())
    }

    pub(crate) fn too_large_unpacked(&self) -> Problem {
        self.problem(format!(
            "it unpacks to more than the limit of {} GB",
            MOST_UNPACKED / 1_000_000_000
        ))
    }

    /// The bytes that tell its format.
    pub fn opening(&self) -> Result<Vec<u8>, Problem> {
        let mut bytes = Vec::new();
        // A pipe can be read only once, and is taken for text.
        if self.path.is_file() {
            self.file()?
                .take(512)
                .read_to_end(&mut bytes)
                .map_err(|error| self.problem(ReadError::Io(error)))?;
        }
        Ok(bytes)
    }

    pub fn text(&self) -> Result<String, Problem> {
        self.decoder()?
            .decode(&self.bytes()?, true)
            .map_err(|error| self.not_text(error))
    }

    pub(crate) fn decoder(&self) -> Result<labfile::Decoder, Problem> {
        labfile::Decoder::new(self.options.encoding.as_deref()).map_err(|error| self.problem(error))
    }

    pub(crate) fn not_text(&self, error: ReadError) -> Problem {
        match error {
            ReadError::Damaged(_) => self.problem(error).help("or name its code page, as in --encoding windows-1251"),
            ReadError::Binary => self
                .problem("it is not a text file, and not in any other format that flowloop knows")
                .help("export it as CSV from the program that wrote it; for UTF-16 text without a byte-order mark, give --encoding utf-16le or utf-16be"),
            _ => self.problem(error),
        }
    }

    /// Counts values before room is made for them.
    pub fn allow(&mut self, values: usize) -> Result<(), Problem> {
        self.values = self.values.saturating_add(values);
        if self.values > MOST_VALUES {
            let limit = MOST_VALUES / 1_000_000;
            return Err(self.problem(format!(
                "it holds, or claims to hold, more than the limit of {limit} million values"
            )));
        }
        Ok(())
    }

    pub(crate) fn allow_columns(&self, columns: usize) -> Result<(), Problem> {
        if columns > MOST_COLUMNS {
            return Err(self.problem(format!(
                "it has more than the limit of {MOST_COLUMNS} columns"
            )));
        }
        Ok(())
    }

    /// A time on the logger's own clock.
    pub fn local(&mut self, time: NaiveDateTime) -> Option<DateTime<Utc>> {
        self.zone_assumed |= self.options.utc_offset.is_none();
        let utc = self
            .options
            .utc_offset
            .map_or(Some(time), |offset| time.checked_sub_offset(offset));
        utc.map(|utc| utc.and_utc())
    }

    /// Whether a part of the file is to be read.
    pub(crate) fn wants(&self, part: &str) -> bool {
        self.options
            .part
            .as_ref()
            .is_none_or(|wanted| wanted.trim() == part.trim())
    }

    /// Refuses a part that was asked for and is not there.
    pub(crate) fn check_part<'n>(
        &self,
        what: &str,
        names: impl Iterator<Item = &'n str> + Clone,
    ) -> Result<(), Problem> {
        match &self.options.part {
            Some(wanted) if !names.clone().any(|name| self.wants(name)) => Err(self
                .problem(format!("it has no {what} \"{wanted}\""))
                .help(labfile::suggest(wanted, names))),
            _ => Ok(()),
        }
    }
}
