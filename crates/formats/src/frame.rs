//! A table from any format, and how its time column and its other columns become channels.

use csv::StringRecord;
use labfile::Problem;
use physics::Unit;
use records::Window;

use crate::group::Group;
use crate::reader::Reader;
use crate::text::cells::Notation;
use crate::text::table::ROW_OPTIONS;
use crate::time::{Axis, Found};
use crate::{DateOrder, long, time, wide};

#[derive(Debug, Clone)]
pub enum Cells {
    Numbers(Vec<f64>),
    Texts(StringRecord),
    /// Nanoseconds from 1970, and whether they are known to be UTC.
    Instants(Vec<Option<i64>>, bool),
}

impl Cells {
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Numbers(numbers) => numbers.len(),
            Self::Texts(texts) => texts.len(),
            Self::Instants(instants, _) => instants.len(),
        }
    }

    /// Whether the others are of the same kind, and so could be added.
    pub fn append(&mut self, more: Self) -> bool {
        match (self, more) {
            (Self::Numbers(numbers), Self::Numbers(more)) => numbers.extend(more),
            (Self::Texts(texts), Self::Texts(more)) => texts.extend(&more),
            (Self::Instants(instants, _), Self::Instants(more, _)) => instants.extend(more),
            _ => return false,
        }
        true
    }

    /// A cell as a message quotes it.
    pub fn show(&self, row: usize) -> String {
        match self {
            Self::Numbers(numbers) if numbers[row].is_nan() => String::new(),
            Self::Numbers(numbers) => numbers[row].to_string(),
            Self::Texts(texts) => texts[row].chars().take(80).collect(),
            Self::Instants(instants, _) => instants[row].map_or(String::new(), |at| {
                chrono::DateTime::from_timestamp_nanos(at)
                    .naive_utc()
                    .to_string()
            }),
        }
    }
}

#[derive(Debug, Clone)]
pub struct Field {
    pub name: String,
    pub unit: Option<Result<Unit, String>>,
    pub cells: Cells,
}

/// Columns of one length.
#[derive(Debug, Default)]
pub struct Frame {
    /// Its sheet or variables, in a file that has several.
    pub name: String,
    pub fields: Vec<Field>,
    /// Each row's line, in a file that has lines.
    pub lines: Vec<usize>,
    pub(crate) notation: Notation,
    /// The rate that the file gives in place of a time column.
    pub rate: Option<f64>,
    /// Each remark, with the row that follows it.
    pub remarks: Vec<(usize, String)>,
}

enum Shape {
    Wide(wide::Columns),
    Long(long::Columns),
}

/// How a table is read, which its first piece settles for the others.
#[derive(Default)]
pub(crate) struct Settled {
    pub axis: Axis,
    /// How many have been read.
    pub rows: usize,
    columns: Option<(Option<Found>, Shape)>,
}

impl Settled {
    pub(crate) fn with_dates(order: Option<DateOrder>) -> Self {
        Self {
            axis: Axis::with_dates(order),
            ..Self::default()
        }
    }

    /// Whether a field is needed to read the others.
    pub(crate) fn needs(&self, field: usize) -> bool {
        match &self.columns {
            Some((found, Shape::Wide(columns)))
                if !columns.shares_times && !self.axis.has_repeats() =>
            {
                found.is_some_and(|found| found.uses(field))
            }
            _ => true,
        }
    }

    pub(crate) fn finish(&self, reader: &mut Reader<'_>) {
        self.axis.tell_of_repeats(reader);
    }
}

impl Frame {
    pub fn rows(&self) -> usize {
        self.fields
            .iter()
            .map(|field| field.cells.len())
            .max()
            .unwrap_or(0)
    }

    pub fn problem(&self, reader: &Reader<'_>, row: usize, message: String) -> Problem {
        match (self.lines.get(row), self.name.as_str()) {
            (Some(line), "") => reader.problem(message).at_line(*line),
            (None, "") => reader.problem(format!("row {}: {message}", row + 1)),
            (line, name) => reader.problem(format!(
                "{name}, row {}: {message}",
                line.copied().unwrap_or(row + 1)
            )),
        }
    }

    pub fn is_timed(&self, reader: &Reader<'_>) -> bool {
        reader.options.rate.or(self.rate).is_some()
            || matches!(time::find(self, reader), Ok(Some(_)))
    }

    pub(crate) fn into_group(self, reader: &mut Reader<'_>) -> Result<Group, Problem> {
        self.into_group_as(Settled::default(), reader)
    }

    /// With a channel in each column, whatever the columns are called.
    pub(crate) fn into_wide_group(self, reader: &mut Reader<'_>) -> Result<Group, Problem> {
        let found = time::find(&self, reader)?;
        let columns = Some((found, Shape::Wide(wide::Columns::of(&self, found, reader))));
        self.into_group_as(
            Settled {
                columns,
                ..Settled::default()
            },
            reader,
        )
    }

    fn into_group_as(
        self,
        mut settled: Settled,
        reader: &mut Reader<'_>,
    ) -> Result<Group, Problem> {
        let mut group = self.into_piece(&mut settled, reader)?;
        settled.finish(reader);
        group.start_at(group.earliest());
        group.close_windows();
        Ok(group)
    }

    /// Its times have the same zero as those of the table's other pieces.
    pub(crate) fn into_piece(
        self,
        settled: &mut Settled,
        reader: &mut Reader<'_>,
    ) -> Result<Group, Problem> {
        let (found, shape) = match &mut settled.columns {
            Some(columns) => columns,
            unsettled => {
                let found = time::find(&self, reader)?;
                let used = (0..self.fields.len())
                    .filter(|field| found.is_some_and(|found| found.uses(*field)));
                reader
                    .other_columns
                    .extend(used.map(|field| self.fields[field].name.clone()));
                let shape = match long::Columns::of(&self, found, reader)? {
                    Some(columns) => Shape::Long(columns),
                    None => Shape::Wide(wide::Columns::of(&self, found, reader)),
                };
                unsettled.insert((found, shape))
            }
        };
        let before = settled.rows;
        settled.rows += self.rows();
        match shape {
            Shape::Long(columns) => columns.group(&self, *found, &mut settled.axis, reader),
            Shape::Wide(columns) => columns.group(self, before, *found, &mut settled.axis, reader),
        }
    }

    pub(crate) fn no_time(&self, reader: &Reader<'_>) -> Problem {
        let subject = if self.name.is_empty() {
            "it"
        } else {
            &self.name
        };
        let names =
            Vec::from_iter(self.fields.iter().take(8).map(|field| field.name.as_str())).join(", ");
        let more = if self.fields.len() > 8 {
            " and more"
        } else {
            ""
        };
        let help =
            "give the sample rate with --rate, or name the column that holds the time with --time";
        let problem = reader.problem(format!("{subject} has no time column among {names}{more}"));
        problem.help(if self.lines.is_empty() {
            help.to_owned()
        } else {
            format!("{help}; {ROW_OPTIONS}")
        })
    }

    /// A cell's number, or why it is neither a number nor missing.
    pub fn number(&self, field: &Field, row: usize, reader: &Reader<'_>) -> Result<f64, Problem> {
        match &field.cells {
            Cells::Numbers(numbers) => Ok(numbers[row]),
            Cells::Instants(..) => {
                Err(reader.problem(format!("column {} holds dates", field.name)))
            }
            Cells::Texts(texts)
                if reader
                    .options
                    .missing
                    .iter()
                    .any(|code| *code.trim() == texts[row]) =>
            {
                Ok(f64::NAN)
            }
            Cells::Texts(texts) => self.notation.read(&texts[row]).map_err(|why| {
                self.problem(reader, row, format!("column {}: {why}", field.name))
                    .help(why.advice())
            }),
        }
    }

    pub fn numbers(&self, field: &Field, reader: &Reader<'_>) -> Result<Vec<f64>, Problem> {
        match &field.cells {
            Cells::Numbers(numbers) => Ok(numbers.clone()),
            cells => (0..cells.len())
                .map(|row| self.number(field, row, reader))
                .collect(),
        }
    }

    /// The remarks, each at the time of the row before it.
    pub(crate) fn timed_remarks(&self, time_of: impl Fn(usize) -> f64) -> Vec<(f64, String)> {
        let last = self.rows().saturating_sub(1);
        self.remarks
            .iter()
            .map(|(row, text)| (time_of(row.saturating_sub(1).min(last)), text.clone()))
            .collect()
    }
}

/// The stretches that an exported `window` column names, from the times at which it changes. The last has no end yet.
pub(crate) fn windows(changes: Vec<(f64, String)>) -> Vec<Window> {
    let ends: Vec<f64> = changes
        .iter()
        .skip(1)
        .map(|(t, _)| *t)
        .chain([f64::INFINITY])
        .collect();
    let named = changes
        .into_iter()
        .zip(ends)
        .filter(|((_, name), _)| !name.is_empty());
    named
        .map(|((start_s, name), end_s)| Window {
            name,
            start_s,
            end_s,
        })
        .collect()
}
