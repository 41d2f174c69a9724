//! Rows of text, and where in them the table of samples begins.

use csv::StringRecord;
use labfile::Problem;

use super::body::Body;
use super::header::Header;
use super::rows::{first_data_row, first_row_of_numbers, heads_table, is_empty, line};
use crate::frame::Frame;
use crate::reader::Reader;

pub(crate) const ROW_OPTIONS: &str = "if the table was not found rightly, give its rows with --heading-row, --unit-row and --data-row";

pub(crate) struct Table {
    /// Its sheet, if it is one.
    pub(crate) name: String,
    /// Each knows its line.
    pub(crate) rows: Vec<StringRecord>,
    pub(crate) comma_likely: bool,
    /// Whether its last row is known to be complete.
    pub(crate) ends_whole: bool,
}

impl Table {
    /// `None` if it holds no rows of numbers.
    pub(crate) fn frame(mut self, reader: &mut Reader<'_>) -> Result<Option<Frame>, Problem> {
        let Some(mut body) = self.take_header(reader)? else {
            return Ok(None);
        };
        let frame = body.frame(self.rows, Some(self.ends_whole), reader)?;
        body.tell_what_was_left_out(reader);
        Ok(Some(frame).filter(|frame| frame.rows() > 0))
    }

    /// Takes away the rows above the samples, and gives the means to read the rest.
    pub(super) fn take_header(&mut self, reader: &mut Reader<'_>) -> Result<Option<Body>, Problem> {
        reader.allow_columns(self.rows.iter().map(StringRecord::len).max().unwrap_or(0))?;
        let Some(start) = self.start(reader) else {
            return Ok(None);
        };
        let mut above: Vec<StringRecord> = self.rows.drain(..start).collect();
        above.retain(|row| !is_empty(row));
        let header = Header::of(&above, &self.rows[0], reader)?;
        Ok(Some(Body::new(self, header, above)))
    }

    fn start(&self, reader: &Reader<'_>) -> Option<usize> {
        let from = |number: usize| {
            self.rows
                .iter()
                .position(|row| line(row) >= number && !is_empty(row))
        };
        match (
            reader.options.data_row,
            reader.options.heading_row.max(reader.options.unit_row),
        ) {
            (Some(number), _) => from(number),
            (None, Some(number @ 1..)) => {
                let rest = &self.rows[from(number.saturating_add(1))?..];
                let numbers = rest
                    .iter()
                    .position(|row| row.iter().any(super::cells::looks_numeric))?;
                let own = rest[numbers..]
                    .iter()
                    .position(heads_table)
                    .map_or(rest, |end| &rest[..numbers + end]);
                Some(self.rows.len() - rest.len() + first_row_of_numbers(own)?)
            }
            (None, _) => first_data_row(&self.rows),
        }
    }
}
