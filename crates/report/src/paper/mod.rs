//! A paper's table and figures, from the rows that `evaluation::table` works out.

mod docx;
mod map;
mod plot;
mod rounding;
mod sheets;
mod table;
mod typeset;

use std::path::Path;

use evaluation::RunQuery;
use evaluation::table::{ColumnUnit, Table, law_in};
use figures::MADE_BY;
use physics::{Dimension, Unit};
use plan::paper::{Paper, name_and_unit};
pub use plot::{FigureFormat, PaperFigure};
use results::headline::Headline;
pub(crate) use rounding::with_uncertainty;
use store::Database;
pub use table::{PaperTable, TableFormat};
pub use typeset::markdown_text;

use crate::{ReportError, view};

/// The table and the figures that the plan of a run names.
pub fn of_plan(database: &Database, run: i64) -> Result<Paper, ReportError> {
    let documents = database.documents(database.run_without_results(run)?.campaign)?;
    let plan = documents
        .into_iter()
        .find(|document| document.role == "plan");
    Ok(plan
        .map(|plan| Paper::of_checked(&plan.text))
        .unwrap_or_default())
}

/// Whether a file is a table or a figure that flowloop wrote, which a new one may replace.
pub fn wrote(file: &Path) -> bool {
    const LARGEST: u64 = 100_000_000;
    let is_small = file.metadata().is_ok_and(|found| found.len() < LARGEST);
    let bytes = is_small
        .then(|| std::fs::read(file).ok())
        .flatten()
        .unwrap_or_default();
    let text = String::from_utf8_lossy(&bytes);
    text.contains(MADE_BY)
        || text
            .lines()
            .next()
            .is_some_and(|line| line.ends_with(&sheets::LAST_HEADINGS.join(",")))
}

/// Of the runs that meet a condition, in the units of the first one's rig.
fn rows(
    database: &Database,
    runs: &[i64],
    condition: Option<&String>,
    columns: &[&str],
) -> Result<Table, ReportError> {
    let query = RunQuery {
        condition: condition.cloned(),
        ..RunQuery::default()
    };
    let mut runs = runs.to_vec();
    runs.sort_unstable();
    runs.dedup();
    let runs = query.among(database.listed(&runs)?)?;
    let first = runs
        .first()
        .ok_or_else(|| ReportError::Paper("no run meets the condition".to_owned()))?;
    let units = view::campaign_units(database, first.run.campaign)?;
    let names: Vec<&str> = columns
        .iter()
        .map(|column| name_and_unit(column).0)
        .collect();
    Ok(Table::of(database, runs, &names, units)?)
}

/// How a column is headed, and the unit that its numbers are in.
struct Heading {
    title: String,
    /// With the characters of print, such as ³ and °.
    symbol: String,
    unit: Unit,
}

/// The user's label for a name, or else flowloop's.
fn title(name: &str, labels: &[(String, String)]) -> String {
    if let Some((_, label)) = labels.iter().rfind(|(own, _)| own == name) {
        return label.clone();
    }
    match (law_in(name), Headline::named(name)) {
        (Some((law, true)), _) => format!("Error of {}", law.name),
        (Some((law, false)), _) => format!("{}, {}", title(law.of.term(), labels), law.name),
        (_, Some(headline)) => headline.title.to_owned(),
        _ => name.strip_suffix(".mean").unwrap_or(name).to_owned(),
    }
}

fn printed(symbol: &str) -> String {
    let signs = [
        ("degC", "°C"),
        ("degF", "°F"),
        ("deg", "°"),
        ("m3", "m³"),
        ("m2", "m²"),
        ("ft3", "ft³"),
        ("s2", "s²"),
        ("*", "·"),
    ];
    match symbol {
        "1" => String::new(),
        _ => signs.iter().fold(symbol.to_owned(), |text, (plain, sign)| {
            text.replace(plain, sign)
        }),
    }
}

impl Heading {
    /// `asked` is the column as the user wrote it.
    fn of(
        table: &Table,
        column: usize,
        asked: &str,
        labels: &[(String, String)],
    ) -> Result<Self, ReportError> {
        let name = &table.names[column];
        let mut units = table
            .rows
            .iter()
            .filter_map(|row| row.cells[column].shown.as_ref());
        let plain = ColumnUnit {
            si: String::new(),
            shown: None,
        };
        let own = units.next().unwrap_or(&plain);
        if let Some(other) = units.find(|other| other.si != own.si) {
            return Err(ReportError::Paper(format!(
                "{name} is in {} in some runs and in {} in others; take a measured figure such as flow.liquid_velocity, or choose the runs of one kind",
                own.si, other.si
            )));
        }
        let unit = match (name_and_unit(asked).1.map(str::parse::<Unit>), &own.shown) {
            (Some(Err(error)), _) => {
                return Err(ReportError::Paper(format!("in \"{asked}\", {error}")));
            }
            (Some(Ok(wanted)), Some(usual)) if wanted.dimension() == usual.dimension() => Some(
                usual
                    .datum()
                    .map_or(wanted.clone(), |datum| wanted.on(datum)),
            ),
            (Some(Ok(wanted)), _) if own != &plain => {
                let kind = own
                    .shown
                    .as_ref()
                    .map_or(own.si.clone(), |usual| usual.dimension().to_string());
                return Err(ReportError::Paper(format!(
                    "{name} is {kind}, and {wanted} is not"
                )));
            }
            (_, usual) => usual.clone(),
        };
        Ok(Self {
            title: title(name, labels),
            symbol: printed(&unit.as_ref().map_or(own.si.clone(), Unit::to_string)),
            unit: unit.unwrap_or(Unit::si(Dimension::NONE)),
        })
    }
}

/// As journals head an axis or a column.
fn with_unit(title: &str, symbol: &str) -> String {
    if symbol.is_empty() {
        title.to_owned()
    } else {
        format!("{title} ({symbol})")
    }
}

fn numbers(runs: &[i64]) -> String {
    Vec::from_iter(runs.iter().map(ToString::to_string)).join(" ")
}
