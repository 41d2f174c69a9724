//! Finds the headings and the samples among a table's titles, remarks and summaries.

use csv::StringRecord;
use labfile::Problem;

use super::cells::{Notation, is_blank, looks_numeric};
use super::headings::{Heading, heading, headings};
use crate::import::frame::{Cells, Field, Frame};
use crate::import::reader::Reader;
use crate::import::time::{Stamp, is_time};

/// The rows that are looked at to tell which columns hold numbers.
const SAMPLE: usize = 200;
/// The most rows at the end that can be a summary.
const SUMMARY: usize = 12;

pub(in crate::import) struct Table {
    /// Its sheet, if it is one.
    pub(in crate::import) name: String,
    /// Each knows its line.
    pub(in crate::import) rows: Vec<StringRecord>,
    pub(in crate::import) comma_likely: bool,
    /// Whether its last row is known to be complete.
    pub(in crate::import) ends_whole: bool,
}

pub(super) fn line(row: &StringRecord) -> usize {
    row.position().map_or(0, |position| position.line() as usize)
}

fn is_empty(row: &StringRecord) -> bool {
    row.as_slice().is_empty()
}

fn cell(row: &StringRecord, column: usize) -> &str {
    row.get(column).unwrap_or_default()
}

impl Table {
    /// `None` if it holds no rows of numbers.
    pub(in crate::import) fn frame(mut self, reader: &mut Reader<'_>) -> Result<Option<Frame>, Problem> {
        reader.allow_columns(self.rows.iter().map(StringRecord::len).max().unwrap_or(0))?;
        let Some(start) = first_data_row(&self.rows) else { return Ok(None) };
        let mut data = self.rows.split_off(start);
        self.rows.retain(|row| !is_empty(row));
        let (headings, heading_rows) = headings(&self.rows, data[0].len());
        let (title, heads) = self.rows.split_at(self.rows.len() - heading_rows);
        let mut left_out = |rows: &[StringRecord], what: &str| {
            let sheet = if self.name.is_empty() { String::new() } else { format!("{}: ", self.name) };
            match rows {
                [] => {}
                [row] => reader.note(format!("{sheet}line {} was left out as {what}", line(row))),
                [first, .., last] => reader.note(format!(
                    "{sheet}{} lines from {} to {} were left out as {what}",
                    rows.len(),
                    line(first),
                    line(last)
                )),
            }
        };
        left_out(title, "a title");
        left_out(
            &data.extract_if(.., |row| cell(row, 0).starts_with('#') && !is_blank(cell(row, 0))).collect::<Vec<_>>(),
            "a remark",
        );
        left_out(&data.extract_if(.., |row| heads.contains(row)).collect::<Vec<_>>(), "the headings again");

        let named = |(name, unit): &Heading| is_time(name, unit.as_ref());
        let time = headings
            .iter()
            .position(named)
            .or_else(|| data.first()?.iter().position(|cell| Stamp::parse(cell).is_some()));
        let mut summary = Vec::new();
        loop {
            data.truncate(data.iter().rposition(|row| !is_empty(row)).map_or(0, |last| last + 1));
            if data.len() < 3 || summary.len() == SUMMARY || !ends_in_summary(&data, time) {
                break;
            }
            summary.splice(..0, data.pop());
        }
        left_out(&summary, "a summary");
        // Where only a row's place gives its time, an empty row is a missing sample.
        data.retain(|row| !is_empty(row) || (time.is_none() && row.len() >= headings.len()));
        if let [.., before, last] = &data[..]
            && last.len() < before.len()
            && summary.is_empty()
            && !self.ends_whole
        {
            reader.note(format!("line {} is cut off, and was left out", line(last)));
            reader.cut_row = Some(reader.problem("the last row is cut off").at_line(line(last)));
            data.pop();
        }

        let notation = match reader.options.decimal {
            Some(decimal) => Notation::given(decimal),
            None => Notation::of(data.iter().flatten(), self.comma_likely),
        };
        let mut frame = Frame { name: self.name, lines: data.iter().map(line).collect(), notation, ..Frame::default() };
        if let Some(row) = data.iter().position(|row| row.iter().skip(headings.len()).any(|cell| !cell.is_empty())) {
            let message = format!("this row has {} cells, and there are {} headings", data[row].len(), headings.len());
            return Err(frame.problem(reader, row, message));
        }
        // Short rows are filled out, so a wide heading over many of them is large too.
        reader.allow((data.len() * headings.len()).saturating_sub(data.iter().map(StringRecord::len).sum()))?;
        for (index, (name, unit)) in headings.into_iter().enumerate() {
            let column = || data.iter().map(|row| cell(row, index));
            let unheaded = heads.first().is_none_or(|names| cell(names, index).is_empty());
            if !(unheaded && column().all(str::is_empty)) {
                let numbers = column().map(|cell| notation.read(cell)).collect::<Result<_, _>>();
                let cells = numbers.map_or_else(|_| Cells::Texts(column().collect()), Cells::Numbers);
                frame.fields.push(Field { name, unit, cells });
            }
        }
        Ok(Some(frame).filter(|frame| frame.rows() > 0))
    }
}

/// Whether the last row has a label, a blank or a mean where the others have their time.
fn ends_in_summary(data: &[StringRecord], time: Option<usize>) -> bool {
    let [first, .., before, last] = data else { return false };
    let column = time.unwrap_or(0);
    let (usual, own) = (cell(first, column), cell(last, column));
    if !looks_numeric(usual) {
        return false;
    }
    if !looks_numeric(own) {
        return time.is_some() || !is_blank(own);
    }
    if usual.contains(':') {
        return !own.contains(':') && Stamp::parse(own).is_none();
    }
    let number =
        |row: &StringRecord| cell(row, column).replace(',', ".").parse::<f64>().ok().filter(|_| time.is_some());
    let before = data.iter().rev().skip(1).find(|row| !is_empty(row)).unwrap_or(before);
    let (Some(from), Some(to), Some(own)) = (number(first), number(before), number(last)) else { return false };
    data.len() > 10 && (own - (from + to) / 2.0).abs() < 0.01 * (to - from)
}

/// The first row that has more numbers than words in the columns that hold numbers further down.
fn first_data_row(rows: &[StringRecord]) -> Option<usize> {
    let filled: Vec<&StringRecord> = rows.iter().filter(|row| !is_empty(row)).collect();
    let late = &filled[filled.len() / 2..filled.len().min(filled.len() / 2 + SAMPLE)];
    let score = |cell: &str| if looks_numeric(cell) { 1 } else { -i32::from(!is_blank(cell)) };
    let width = late.iter().map(|row| row.len()).max()?;
    let numeric: Vec<usize> =
        (0..width).filter(|i| late.iter().map(|row| score(cell(row, *i))).sum::<i32>() > 0).collect();
    let count = |row: &StringRecord| row.iter().filter(|cell| !cell.is_empty()).count();
    let is_heading = |row: &StringRecord| row.iter().map(heading).any(|(name, unit)| is_time(&name, unit.as_ref()));
    let is_data = |row: &StringRecord| numeric.iter().map(|i| score(cell(row, *i))).sum::<i32>() > 0;
    // Channels may have numbers for names, under a heading for the time.
    let numbered = |row: &StringRecord| numeric.first().is_some_and(|i| is_time(&heading(cell(row, *i)).0, None));
    // A date alone on a line is part of the title.
    let mut start = rows.iter().position(|row| is_data(row) && !numbered(row) && (row.len() > 1 || width == 1))?;
    // So is a short line such as "Rate;10" that has the headings still below it.
    let below = rows.iter().enumerate().skip(start).take(SAMPLE).find(|(_, row)| !is_data(row) && is_heading(row));
    if let Some((at, names)) = below.filter(|_| !rows[..start].iter().any(|row| is_heading(row) && count(row) > 2))
        && rows[start..at].iter().all(|row| count(row) < count(names))
    {
        start = at + rows[at..].iter().position(is_data)?;
    }
    // A first sample may have words for values, as long as its time is one.
    let has_time = |row: &StringRecord| numeric.first().is_some_and(|i| looks_numeric(cell(row, *i)));
    let timed = rows[..start].iter().rev().take_while(|row| has_time(row)).count();
    let under_headings = rows[..start - timed].iter().rev().take(2).any(is_heading);
    Some(if under_headings { start - timed } else { start })
}
