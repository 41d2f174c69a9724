//! A paper's table in words and rounded numbers, ready for any of its formats.

use evaluation::table::{Cell, Row, Table};
use physics::Quantity;
use plan::paper::TableRequest;
use store::Database;

use super::rounding::rounded;
use super::{Heading, docx, numbers, printed, rows, sheets, title, typeset, with_unit};
use crate::ReportError;
use crate::view::{Text, footnote};

#[derive(
    Debug, Clone, Copy, PartialEq, strum::EnumString, strum::IntoStaticStr, strum::VariantArray,
)]
#[strum(serialize_all = "lowercase")]
pub enum TableFormat {
    Csv,
    Md,
    Latex,
    Xlsx,
    Docx,
}

impl TableFormat {
    pub fn extension(self) -> &'static str {
        if self == Self::Latex {
            "tex"
        } else {
            self.into()
        }
    }
}

pub(super) struct Column {
    /// Its heading for a program: the user's label, or else its name.
    pub(super) name: String,
    pub(super) title: String,
    pub(super) symbol: String,
    /// Whether its cells can have an uncertainty.
    pub(super) is_result: bool,
}

pub(super) enum Entry {
    Number(String, Option<String>),
    Words(String),
    Missing,
}

pub(super) struct Line {
    pub(super) entries: Vec<Entry>,
    pub(super) runs: Vec<i64>,
    pub(super) notes: Vec<String>,
    pub(super) simulated: bool,
}

pub struct PaperTable {
    pub numbers: Table,
    pub(super) caption: Option<String>,
    pub(super) columns: Vec<Column>,
    pub(super) lines: Vec<Line>,
}

/// In the unit of its first row, unless its rows are of different kinds.
fn parameter(name: &str, rows: &[Row], labels: &[(String, String)]) -> (Column, Vec<Entry>) {
    let written = || rows.iter().filter_map(|row| row.written.get(name));
    let quantities: Option<Vec<Quantity>> = written().map(|text| text.parse().ok()).collect();
    let unit = quantities.and_then(|all| {
        let first = &all.first()?.unit;
        let is_alike = |own: &Quantity| {
            own.unit.dimension() == first.dimension()
                && own.unit.datum() == first.datum()
                && own.unit.gas_basis() == first.gas_basis()
        };
        all.iter().all(is_alike).then(|| first.clone())
    });
    let value = |row: &Row| {
        let exact = unit
            .as_ref()?
            .express(row.written.get(name)?.parse::<Quantity>().ok()?.si());
        Some(format!("{exact:.7e}").parse::<f64>().ok()? + 0.0)
    };
    let decimals = |value: f64| {
        value
            .to_string()
            .split_once('.')
            .map_or(0, |(_, part)| part.len())
    };
    let most = rows
        .iter()
        .filter_map(value)
        .map(decimals)
        .max()
        .unwrap_or(0);
    let entry = |row: &Row| match (value(row), row.written.get(name)) {
        (Some(value), _) => Entry::Number(format!("{value:.most$}"), None),
        (None, Some(text)) => Entry::Words(text.to_owned()),
        (None, None) => Entry::Missing,
    };
    let entries = rows.iter().map(entry).collect();
    let column = Column {
        name: title(name, labels),
        title: title(name, labels),
        symbol: unit.map_or(String::new(), |unit| printed(&unit.to_string())),
        is_result: false,
    };
    (column, entries)
}

fn entry(cell: &Cell, heading: &Heading) -> Entry {
    match cell.mean {
        Some(mean) => {
            let (mean, uncertainty) = rounded(
                heading.unit.express(mean),
                cell.u95.map(|size| size / heading.unit.scale()),
            );
            Entry::Number(mean, uncertainty)
        }
        None if cell.words.is_empty() => Entry::Missing,
        None => Entry::Words(cell.words.join(" / ")),
    }
}

/// What a reader must know of a row: its doubts, and the values that some or all of its runs lack.
fn notes(row: &Row, columns: &[Column]) -> Vec<String> {
    let doubted = (!row.doubted.is_empty()).then(|| match &row.doubted[..] {
        [run] => format!("Run {run} has a doubt about its readings."),
        runs => format!(
            "Runs {} have doubts about their readings.",
            numbers(runs).replace(' ', ", ")
        ),
    });
    let mut lacking: Vec<(String, Vec<&str>)> = Vec::new();
    for (cell, column) in row.cells.iter().zip(columns) {
        let why = match cell.n {
            0 => cell
                .reason
                .clone()
                .filter(|reason| reason != Cell::NO_VALUE),
            n => (n < row.runs.len())
                .then(|| format!("this is from {n} of the {} runs", row.runs.len())),
        };
        let Some(why) = why else { continue };
        match lacking.iter_mut().find(|(known, _)| *known == why) {
            Some((_, titles)) => titles.push(&column.title),
            None => lacking.push((why, vec![&column.title])),
        }
    }
    let lacking = lacking
        .iter()
        .map(|(why, titles)| format!("{}: {why}.", titles.join(", ")));
    doubted.into_iter().chain(lacking).collect()
}

impl PaperTable {
    pub fn of(
        database: &Database,
        runs: &[i64],
        request: &TableRequest,
    ) -> Result<Self, ReportError> {
        let asked: Vec<&str> = request.columns.iter().map(String::as_str).collect();
        let table = rows(database, runs, request.condition.as_ref(), &asked)?;
        let mut names: Vec<&str> = Vec::new();
        for (name, _) in table.rows.iter().flat_map(|row| &row.written.0) {
            names.extend(Some(name.as_str()).filter(|name| !names.contains(name)));
        }
        // A parameter that is asked for as a column is shown there alone.
        let others = names
            .iter()
            .filter(|name| !table.names.iter().any(|own| own == *name));
        let (mut columns, mut cells): (Vec<Column>, Vec<Vec<Entry>>) = others
            .map(|name| parameter(name, &table.rows, &request.labels))
            .unzip();
        if table.rows.iter().any(|row| !row.apart.is_empty()) {
            columns.push(Column {
                name: "series".to_owned(),
                title: "Series".to_owned(),
                symbol: String::new(),
                is_result: false,
            });
            cells.push(
                table
                    .rows
                    .iter()
                    .map(|row| Entry::Words(row.apart.join(", ")))
                    .collect(),
            );
        }
        let first_result = columns.len();
        for (index, name) in table.names.iter().enumerate() {
            let heading = Heading::of(
                &table,
                index,
                asked.get(index).unwrap_or(&""),
                &request.labels,
            )?;
            let is_result = !names.contains(&name.as_str())
                && table.rows.iter().any(|row| row.cells[index].mean.is_some());
            let of_row = |row: &Row| match &row.cells[index] {
                cell if is_result => entry(cell, &heading),
                cell => entry(
                    &Cell {
                        u95: None,
                        ..cell.clone()
                    },
                    &heading,
                ),
            };
            cells.push(table.rows.iter().map(of_row).collect());
            let has_label = request.labels.iter().any(|(own, _)| own == name);
            columns.push(Column {
                name: if has_label { &heading.title } else { name }.clone(),
                title: heading.title,
                symbol: heading.symbol,
                is_result,
            });
        }
        let mut cells: Vec<_> = cells.into_iter().map(Vec::into_iter).collect();
        let line = |row: &Row| Line {
            entries: cells.iter_mut().filter_map(Iterator::next).collect(),
            runs: row.runs.clone(),
            notes: notes(row, &columns[first_result..]),
            simulated: row.simulated,
        };
        Ok(Self {
            lines: table.rows.iter().map(line).collect(),
            caption: request.caption.clone(),
            columns,
            numbers: table,
        })
    }

    /// As it is printed, with the last column for the number of runs.
    pub(super) fn printed(&self) -> Printed {
        let mut notes: Vec<&String> = Vec::new();
        let mut rows = Vec::new();
        for line in &self.lines {
            let text = |entry: &Entry| match entry {
                Entry::Number(mean, Some(uncertainty)) if uncertainty != "0" => {
                    format!("{mean} ± {uncertainty}")
                }
                Entry::Number(text, _) | Entry::Words(text) => text.clone(),
                Entry::Missing => "–".to_owned(),
            };
            let mut count = line.runs.len().to_string();
            for note in &line.notes {
                notes.extend(Some(note).filter(|note| !notes.contains(note)));
                count += &format!(
                    " [{}]",
                    notes.iter().take_while(|known| **known != note).count() + 1
                );
            }
            rows.push(line.entries.iter().map(text).chain([count]).collect());
        }
        let marked = (1..)
            .zip(notes)
            .map(|(number, note)| format!("[{number}] {note}"));
        let headings = self
            .columns
            .iter()
            .map(|column| (column.title.clone(), column.symbol.clone()));
        Printed {
            headings: headings.chain([("n".to_owned(), String::new())]).collect(),
            rows,
            notes: self.remarks().into_iter().chain(marked).collect(),
        }
    }

    /// What holds for the whole table.
    pub(super) fn remarks(&self) -> Vec<String> {
        let simulated = self.lines.iter().filter(|line| line.simulated).count();
        let left_out = &self.numbers.left_out;
        [
            Some("Each value is the mean of n runs, with its 95 % uncertainty from Student's t and the sensors' stated accuracy.".to_owned()),
            self.lines.iter().any(|line| line.runs.len() == 1).then(|| "A single run gives no such uncertainty.".to_owned()),
            (simulated > 0).then(|| format!("{} of these runs are simulated.", if simulated == self.lines.len() { "All" } else { "Some" })),
            (!left_out.is_empty()).then(|| format!("These runs are left out, because they did not complete or are excluded: {}.", numbers(left_out).replace(' ', ", "))),
        ]
        .into_iter()
        .flatten()
        .collect()
    }

    /// For the terminal and the page.
    pub fn text(&self) -> Text {
        let Printed {
            headings,
            rows,
            notes,
        } = self.printed();
        let headings: Vec<String> = headings
            .iter()
            .map(|(title, symbol)| sheets::plain(&with_unit(title, symbol)))
            .collect();
        // A mean and its uncertainty stay on one line.
        let rows = rows
            .into_iter()
            .map(|row| row.iter().map(|cell| cell.replace(" ± ", "±")).collect());
        let caption = self
            .caption
            .iter()
            .map(|caption| footnote("", &sheets::plain(caption)));
        Text::from(caption.collect::<String>())
            + Text::table(&headings, rows)
            + notes
                .iter()
                .map(|note| footnote("", &sheets::plain(note)))
                .collect::<String>()
    }

    pub(crate) fn html(&self) -> String {
        typeset::html(self)
    }

    pub fn bytes(&self, format: TableFormat) -> std::io::Result<Vec<u8>> {
        match format {
            TableFormat::Csv => sheets::csv(self),
            TableFormat::Xlsx => sheets::xlsx(self),
            TableFormat::Docx => docx::of(self),
            TableFormat::Md => Ok(typeset::markdown(self).into()),
            TableFormat::Latex => Ok(typeset::latex(self).into()),
        }
    }
}

pub(super) struct Printed {
    /// Each with its unit.
    pub(super) headings: Vec<(String, String)>,
    pub(super) rows: Vec<Vec<String>>,
    pub(super) notes: Vec<String>,
}
