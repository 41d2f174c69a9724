//! The rows below a table's headings as named columns, with a note for each row that is left out.

use csv::StringRecord;
use labfile::Problem;

use super::beside;
use super::cells::{Notation, common_suffix, is_blank};
use super::header::Header;
use super::headings::{Heading, unit_of};
use super::rows::{
    cell, ends_in_summary, filled, heads_table, is_comment, is_empty, is_value, line,
    numeric_columns,
};
use super::table::{ROW_OPTIONS, Table};
use crate::frame::{Cells, Field, Frame};
use crate::reader::Reader;
use crate::time::{Stamp, is_time};

/// The most rows at the end that can be a summary.
const SUMMARY: usize = 12;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Other {
    Title,
    Remark,
    Headings,
    /// With the line of its headings.
    Table(usize),
    Summary,
}

/// Reads a table's rows, all at once or a piece at a time.
pub(super) struct Body {
    sheet: String,
    pub(super) header: Header,
    /// The rows above the samples, which a logger writes again when it restarts.
    above: Vec<StringRecord>,
    /// The columns that become fields, and those that hold settings.
    pub(super) columns: Vec<usize>,
    pub(super) settings: Vec<usize>,
    /// The columns that are not needed, whose fields are left empty.
    pub(super) unread: Vec<usize>,
    /// The columns that held only numbers in the last rows that were looked at closely.
    pub(super) was_numbers: Vec<usize>,
    pub(super) time: Option<usize>,
    numeric: Vec<usize>,
    comma_likely: bool,
    pub(super) notation: Option<Notation>,
    pub(super) other_table: Option<usize>,
    /// Each kind of row that is no sample, with their number and the first and last of their lines.
    left_out: Vec<(Other, usize, [usize; 2])>,
}

impl Body {
    /// `table` has only the rows below the header.
    pub(super) fn new(table: &Table, mut header: Header, above: Vec<StringRecord>) -> Self {
        let data = &table.rows[..table
            .rows
            .iter()
            .position(heads_table)
            .unwrap_or(table.rows.len())
            .max(1)];
        let settings = beside::settings(data, &mut header);
        let mut numeric = numeric_columns(data);
        numeric.retain(|column| !settings.contains(column));
        let named = header
            .headings
            .iter()
            .position(|(name, unit)| is_time(name, unit.as_ref()));
        let is_stamp = |column: &usize| {
            !settings.contains(column) && Stamp::parse(cell(&data[0], *column)).is_some()
        };
        let time = named
            .filter(|column| !settings.contains(column))
            .or_else(|| (0..data[0].len()).find(is_stamp));
        let header_starts = header.rows.iter().copied().min().unwrap_or(above.len());
        let unused = (0..above.len()).filter(|row| !header.rows.contains(row));
        let unused: Vec<(bool, usize)> = unused
            .map(|row| (row < header_starts, line(&above[row])))
            .collect();
        let mut body = Self {
            sheet: table.name.clone(),
            header,
            above,
            columns: Vec::new(),
            settings,
            unread: Vec::new(),
            was_numbers: Vec::new(),
            time,
            numeric,
            comma_likely: table.comma_likely,
            notation: None,
            other_table: None,
            left_out: Vec::new(),
        };
        for (is_title, line) in unused {
            body.leave_out(
                if is_title {
                    Other::Title
                } else {
                    Other::Headings
                },
                line,
            );
        }
        body
    }

    fn leave_out(&mut self, kind: Other, line: usize) {
        match self.left_out.iter_mut().find(|(known, ..)| *known == kind) {
            Some((_, count, [first, last])) => {
                (*count, *first, *last) = (*count + 1, line.min(*first), line.max(*last))
            }
            None => self.left_out.push((kind, 1, [line; 2])),
        }
    }

    pub(super) fn tell_what_was_left_out(&self, reader: &mut Reader<'_>) {
        let sheet = if self.sheet.is_empty() {
            String::new()
        } else {
            format!("{}: ", self.sheet)
        };
        for (kind, count, [first, last]) in &self.left_out {
            let lines = match count {
                1 => format!("line {first} was"),
                _ => format!("{count} lines from {first} to {last} were"),
            };
            let why = match kind {
                Other::Title => "left out as a title".to_owned(),
                Other::Remark if *count == 1 => {
                    "taken as a remark, which an import keeps as a note".to_owned()
                }
                Other::Remark => "taken as remarks, which an import keeps as notes".to_owned(),
                Other::Headings => "left out as further headings".to_owned(),
                Other::Table(line) => {
                    format!("left out as another table; to read that one, add --heading-row {line}")
                }
                Other::Summary => "left out as a summary".to_owned(),
            };
            reader.note(format!("{sheet}{lines} {why}"));
        }
        if let Some(first) = self.settings.iter().min() {
            reader.note(format!(
                "{sheet}the settings beside the table, from column {} on, were left out",
                first + 1
            ));
        }
    }

    /// The column that has a number or a time in every sample.
    pub(super) fn key(&self) -> usize {
        self.time.or(self.numeric.first().copied()).unwrap_or(0)
    }

    /// What a row is, if it is no sample. `follows_samples` is false after an empty row or a remark.
    fn other(
        &mut self,
        row: &StringRecord,
        follows_samples: bool,
        reader: &Reader<'_>,
    ) -> Option<Other> {
        let has_key = is_value(cell(row, self.key()));
        if let Some(again) = self
            .above
            .iter()
            .filter(|_| !has_key || row.len() == 1)
            .position(|heading| heading == row)
        {
            self.other_table = self
                .other_table
                .filter(|_| self.header.rows.first() != Some(&again));
            return Some(Other::Headings);
        }
        if !has_key && heads_table(row) && (!follows_samples || filled(row) > 2) {
            self.other_table = Some(line(row));
        }
        if self.other_table.is_some() {
            return self.other_table.map(Other::Table);
        }
        let is_word = |text: &str| {
            !is_blank(text)
                && !is_value(text)
                && !reader
                    .options
                    .missing
                    .iter()
                    .any(|code| code.trim() == text)
        };
        let values = || {
            self.numeric
                .iter()
                .filter(|column| is_value(cell(row, **column)))
                .count()
        };
        let is_remark = match self.time {
            _ if is_comment(row) => true,
            Some(time) if has_key => {
                let mut after = (time + 1..row.len()).filter(|column| !row[*column].is_empty());
                let is_phrase = |column: usize| row[column].contains(' ') && is_word(&row[column]);
                self.numeric.len() > 2
                    && after
                        .next()
                        .is_some_and(|column| is_phrase(column) && self.numeric.contains(&column))
                    && after.next().is_none()
            }
            Some(_) => 2 * values() < self.numeric.len() && row.iter().any(is_word),
            // Where only a row's place gives its time, a word such as ERR may stand for a sample.
            None => {
                let is_short = row.len() < self.header.headings.len();
                self.numeric.len() > 1
                    && filled(row) == 1
                    && is_word(&row[0])
                    && (is_short || row[0].contains(' '))
            }
        };
        is_remark.then_some(Other::Remark)
    }

    /// `ends_whole` is given for the table's last rows.
    pub(super) fn frame(
        &mut self,
        rows: Vec<StringRecord>,
        ends_whole: Option<bool>,
        reader: &mut Reader<'_>,
    ) -> Result<Frame, Problem> {
        let mut data = Vec::with_capacity(rows.len());
        let mut remarks = Vec::new();
        let mut follows_samples = true;
        let last_line = rows.last().map(line);
        for row in rows {
            let other = if is_empty(&row) {
                None
            } else {
                self.other(&row, follows_samples, reader)
            };
            follows_samples = other.is_none() && !is_empty(&row);
            if other == Some(Other::Remark) {
                remarks.push((
                    data.len(),
                    Vec::from_iter(row.iter().filter(|cell| !cell.is_empty())).join(" "),
                ));
            }
            match other {
                Some(other) => self.leave_out(other, line(&row)),
                // Where only a row's place gives its time, an empty row is a missing sample.
                None if is_empty(&row)
                    && (self.time.is_some() || row.len() < self.header.headings.len()) => {}
                None => data.extend(self.other_table.is_none().then_some(row)),
            }
        }
        if let Some(ends_whole) = ends_whole {
            self.drop_end(&mut data, last_line.filter(|_| !ends_whole), reader);
        }
        let notation = self.settle_notation(&data, reader);
        let mut frame = self.empty_frame(data.iter().map(line).collect(), notation);
        frame.remarks = remarks;
        let width = self.header.headings.len();
        if let Some(row) = data
            .iter()
            .position(|row| row.iter().skip(width).any(|cell| !cell.is_empty()))
        {
            let message = format!(
                "this row has {} cells, and there are {width} headings",
                data[row].len()
            );
            return Err(frame.problem(reader, row, message).help(ROW_OPTIONS));
        }
        // Short rows are filled out, so a wide heading over many of them is large too.
        reader
            .allow((data.len() * width).saturating_sub(data.iter().map(StringRecord::len).sum()))?;
        let column = |index: usize| data.iter().map(move |row| cell(row, index));
        let mut is_field = vec![false; width];
        self.columns
            .iter()
            .chain(&self.settings)
            .for_each(|index| is_field[*index] = true);
        let is_new = |index: &usize| {
            !is_field[*index]
                && (self.header.is_named[*index] || !column(*index).all(str::is_empty))
        };
        self.columns
            .extend(Vec::from_iter((0..width).filter(is_new)));
        let field = |index: &usize| {
            let count = if self.unread.contains(index) {
                0
            } else {
                data.len()
            };
            field(
                self.header.headings[*index].clone(),
                column(*index).take(count),
                notation,
            )
        };
        frame.fields = self.columns.iter().map(field).collect();
        let numbers = self
            .columns
            .iter()
            .zip(&frame.fields)
            .filter(|(_, own)| matches!(own.cells, Cells::Numbers(_)));
        self.was_numbers = numbers.map(|(column, _)| *column).collect();
        Ok(frame)
    }

    pub(super) fn empty_frame(&self, lines: Vec<usize>, notation: Notation) -> Frame {
        Frame {
            name: self.sheet.clone(),
            lines,
            notation,
            rate: self.header.increment.map(f64::recip),
            ..Frame::default()
        }
    }

    /// Whether the last lines of a text are whole, and are no summary.
    pub(super) fn ends_plainly(&self, text: &str, delimiter: u8, reader: &mut Reader<'_>) -> bool {
        let mut lines = text.split_inclusive('\n');
        let ends = [lines.next()].into_iter().chain(
            Vec::from_iter(lines.rev().take(SUMMARY).map(Some))
                .into_iter()
                .rev(),
        );
        let rows = super::csv::table(&String::from_iter(ends.flatten()), 1, delimiter, reader);
        rows.is_ok_and(|table| table.ends_whole && !ends_in_summary(&table.rows, self.time))
    }

    /// Takes a summary off the end, or the row at `unfinished` if it is cut off.
    fn drop_end(
        &mut self,
        data: &mut Vec<StringRecord>,
        unfinished: Option<usize>,
        reader: &mut Reader<'_>,
    ) {
        for dropped in 0.. {
            data.truncate(
                data.iter()
                    .rposition(|row| !is_empty(row))
                    .map_or(0, |last| last + 1),
            );
            if data.len() < 3 || dropped == SUMMARY || !ends_in_summary(data, self.time) {
                break;
            }
            if let Some(row) = &data.pop() {
                self.leave_out(Other::Summary, line(row));
            }
        }
        if let [.., before, last] = &data[..]
            && last.len() < before.len()
            && unfinished == Some(line(last))
        {
            reader.note(format!("line {} is cut off, and was left out", line(last)));
            reader.cut_row = Some(
                reader
                    .problem("the last row is cut off")
                    .at_line(line(last)),
            );
            data.pop();
        }
    }

    fn settle_notation(&mut self, data: &[StringRecord], reader: &mut Reader<'_>) -> Notation {
        let own = match reader.options.decimal {
            Some(decimal) => Notation::given(decimal),
            None => Notation::of(data.iter().flatten(), self.comma_likely),
        };
        let notation = match self.notation {
            Some(
                known @ Notation {
                    decimal: Some(_), ..
                },
            ) => Notation {
                grouped: known.grouped || (own.grouped && own.decimal == known.decimal),
                ..known
            },
            _ => own,
        };
        if notation.doubtful {
            reader.note(
                "the point in numbers such as 1.234 is taken as decimal; if it parts thousands, add --decimal comma"
                    .to_owned(),
            );
        }
        *self.notation.insert(notation)
    }
}

pub(super) fn field<'a>(
    (name, unit): Heading,
    cells: impl Iterator<Item = &'a str> + Clone,
    notation: Notation,
) -> Field {
    if let Ok(numbers) = cells.clone().map(|cell| notation.read(cell)).collect() {
        return Field {
            name,
            unit,
            cells: Cells::Numbers(numbers),
        };
    }
    let with_unit = common_suffix(cells.clone()).and_then(|suffix| {
        let own = unit_of(&name, suffix)
            .filter(|given| given.is_ok() && unit.as_ref().is_none_or(|headed| headed == given))?;
        let bare = cells
            .clone()
            .map(|cell| cell.strip_suffix(suffix).unwrap_or(cell).trim_end());
        let notation = if notation.grouped {
            notation
        } else {
            Notation::of(bare.clone(), notation.decimal == Some(','))
        };
        Some((
            own,
            bare.map(|cell| notation.read(cell).ok())
                .collect::<Option<_>>()?,
        ))
    });
    match with_unit {
        Some((unit, numbers)) => Field {
            name,
            unit: Some(unit),
            cells: Cells::Numbers(numbers),
        },
        None => Field {
            name,
            unit,
            cells: Cells::Texts(cells.collect()),
        },
    }
}
