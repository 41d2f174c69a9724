//! The rows of a paper's table as a figure, with error bars and the curves of correlations.

use std::collections::{BTreeMap, BTreeSet};

use evaluation::table::{Row, Table};
use figures::{Plot, for_column};
use labfile::suggest;
use physics::Law;
use plan::paper::{COLUMN_WIDTH, FigureRequest};
use store::Database;

use super::{Heading, map, numbers, printed, rows, title, with_unit};
use crate::ReportError;
use crate::view::plural;

/// More than this have no symbol of their own, and no room in a legend.
const MOST_SERIES: usize = 35;

#[derive(
    Debug, Clone, Copy, PartialEq, strum::EnumString, strum::IntoStaticStr, strum::VariantArray,
)]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub enum FigureFormat {
    Svg,
    Pdf,
    Png,
}

pub struct PaperFigure {
    pub svg: String,
    pub numbers: Table,
    /// What it shows, in sentences.
    pub caption: String,
    /// What it leaves out, and the runs in it that have doubts.
    pub notes: Vec<String>,
}

/// A plot before it is laid out.
pub(super) struct Sketch {
    pub(super) plot: Plot,
    pub(super) title: String,
    pub(super) caption: String,
    pub(super) notes: Vec<String>,
}

impl PaperFigure {
    pub fn of(
        database: &Database,
        runs: &[i64],
        request: &FigureRequest,
    ) -> Result<Self, ReportError> {
        let asked: Vec<&str> = match request.is_map {
            true => map::COLUMNS.to_vec(),
            false => std::iter::once(&request.x)
                .chain(&request.y)
                .map(String::as_str)
                .collect(),
        };
        let table = rows(database, runs, request.condition.as_ref(), &asked)?;
        let heading =
            |(column, asked): (usize, &&str)| Heading::of(&table, column, asked, &request.labels);
        let headings: Vec<Heading> = asked
            .iter()
            .enumerate()
            .map(heading)
            .collect::<Result<_, _>>()?;
        let mut sketch = match request.is_map {
            true => map::sketch(&table, &headings, request),
            false => sketch(&table, &headings, request),
        }
        .map_err(ReportError::Paper)?;
        let doubted: Vec<i64> = table
            .rows
            .iter()
            .flat_map(|row| row.doubted.clone())
            .collect();
        sketch.notes.extend((!doubted.is_empty()).then(|| {
            format!(
                "These runs have doubts about their readings: {}.",
                numbers(&doubted).replace(' ', ", ")
            )
        }));
        let remark = table
            .rows
            .iter()
            .any(|row| row.simulated)
            .then_some("simulated");
        Ok(Self {
            svg: for_column(
                &sketch.plot,
                &sketch.title,
                remark,
                request.width.unwrap_or(COLUMN_WIDTH),
            ),
            caption: request.caption.clone().unwrap_or(sketch.caption),
            notes: sketch.notes,
            numbers: table,
        })
    }

    pub fn bytes(&self, format: FigureFormat) -> std::io::Result<Vec<u8>> {
        match format {
            FigureFormat::Svg => Ok(self.svg.clone().into()),
            FigureFormat::Pdf => figures::pdf(&self.svg),
            FigureFormat::Png => figures::png(&self.svg),
        }
    }
}

/// A label that has a unit in brackets is complete.
pub(super) fn axis_label(given: Option<&String>, heading: &Heading) -> String {
    match given {
        Some(label) if label.ends_with([')', ']']) && label.contains(&heading.symbol) => {
            label.clone()
        }
        _ => with_unit(given.unwrap_or(&heading.title), &heading.symbol),
    }
}

/// The rows in groups that share these parameters, each with its name for a legend.
fn grouped<'a>(
    rows: &[&'a Row],
    by: &[&str],
    labels: &[(String, String)],
) -> Vec<(String, Vec<&'a Row>)> {
    let is_apart = rows.iter().any(|row| row.apart != rows[0].apart);
    let mut groups: Vec<(String, Vec<&Row>)> = Vec::new();
    let mut places = BTreeMap::new();
    for row in rows {
        let value = |name: &&str| {
            Some(format!(
                "{} = {}",
                title(name, labels),
                printed(row.written.get(name)?)
                    .replace(" °", "°")
                    .replace("°C", " °C")
                    .replace("°F", " °F")
            ))
        };
        // Files that have no parameters are the points of one series.
        let apart = row
            .apart
            .iter()
            .filter(|_| is_apart && !row.written.0.is_empty())
            .cloned();
        let name = Vec::from_iter(by.iter().filter_map(value).chain(apart)).join(", ");
        let place = *places.entry(name.clone()).or_insert(groups.len());
        groups.extend((place == groups.len()).then(|| (name, Vec::new())));
        groups[place].1.push(row);
    }
    groups
}

/// A series for each combination of the parameters that x does not follow. A measured x follows the one that moves it most.
fn series<'a>(
    rows: &[&'a Row],
    x: &str,
    labels: &[(String, String)],
) -> Vec<(String, Vec<&'a Row>)> {
    let mut varied: Vec<&str> = Vec::new();
    for (name, value) in rows.iter().flat_map(|row| &row.written.0) {
        let differs = || rows.iter().any(|row| row.written.get(name) != Some(value));
        varied.extend(Some(name.as_str()).filter(|name| !varied.contains(name) && differs()));
    }
    let without = |left_out: &str| {
        let others: Vec<&str> = varied
            .iter()
            .copied()
            .filter(|name| *name != left_out)
            .collect();
        grouped(rows, &others, labels)
    };
    if varied.is_empty() || rows[0].written.get(x).is_some() {
        return without(x);
    }
    let reach = |groups: &Vec<(String, Vec<&Row>)>| {
        let of_group = |(_, rows): &(String, Vec<&Row>)| {
            let [low, high] = [f64::min, f64::max].map(|pick| {
                rows.iter()
                    .filter_map(|row| row.cells[0].mean)
                    .fold(f64::NAN, pick)
            });
            high - low
        };
        groups.iter().map(of_group).sum::<f64>() / groups.len() as f64
    };
    let choices = varied.iter().map(|name| without(name));
    let best = choices
        .max_by(|a, b| reach(a).total_cmp(&reach(b)))
        .unwrap_or_default();
    // Chosen points change several parameters at once.
    if best.len() == rows.len() {
        grouped(rows, &[], labels)
    } else {
        best
    }
}

/// A law through the states of a series, and through even steps between them.
fn curve(law: &Law, rows: &[&Row], [across, up]: [&Heading; 2]) -> Vec<(f64, f64)> {
    const STEPS: u8 = 24;
    let mut known: Vec<_> = rows
        .iter()
        .filter_map(|row| Some((row.cells[0].mean?, row.state(Some(law.of))?)))
        .collect();
    known.sort_by(|a, b| a.0.total_cmp(&b.0));
    let between = known.windows(2).flat_map(|pair| {
        let [(from, first), (to, last)] = [pair[0], pair[1]];
        (0..STEPS).map(move |step| {
            let share = f64::from(step) / f64::from(STEPS);
            (from + share * (to - from), first.towards(&last, share))
        })
    });
    let place = |(x, state): (f64, results::flow::State)| {
        (
            across.unit.express(x),
            state.predict(law).map_or(f64::NAN, |y| up.unit.express(y)),
        )
    };
    between.chain(known.last().copied()).map(place).collect()
}

fn laws(table: &Table, curves: &[String]) -> Result<Vec<&'static Law>, String> {
    let all = || table.names[1..].iter().flat_map(|name| Law::for_term(name));
    let law = |key: &String| {
        let plain = key
            .trim()
            .to_lowercase()
            .replace(['-', ' '], "_")
            .replace('ü', "u");
        all()
            .find(|law| law.key == plain)
            .ok_or_else(|| match all().next() {
                Some(_) => format!(
                    "there is no correlation \"{key}\" for this y; {}",
                    suggest(key, all().map(|law| law.key))
                ),
                None => {
                    let terms = BTreeSet::from_iter(Law::all().map(|law| law.of.term()));
                    format!(
                        "a curve needs one of these as y: {}",
                        Vec::from_iter(terms).join(", ")
                    )
                }
            })
    };
    curves.iter().map(law).collect()
}

fn sketch(table: &Table, headings: &[Heading], request: &FigureRequest) -> Result<Sketch, String> {
    let [across, up, ..] = headings else {
        return Err("a figure needs an x and a y".to_owned());
    };
    if let Some(other) = headings[2..]
        .iter()
        .find(|other| other.unit.dimension() != up.unit.dimension())
    {
        return Err(format!(
            "{} and {} cannot share an axis; draw a figure for each",
            up.title, other.title
        ));
    }
    let laws = laws(table, &request.curves)?;
    let shown = |row: &Row, column: usize| {
        let (heading, is_log) = if column == 0 {
            (across, request.log_x)
        } else {
            (up, request.log_y)
        };
        let cell = &row.cells[column];
        let value =
            Some(heading.unit.express(cell.mean?)).filter(|value| !is_log || *value > 0.0)?;
        Some((value, cell.u95.unwrap_or(0.0) / heading.unit.scale()))
    };
    let is_drawn = |row: &&Row| {
        shown(row, 0).is_some() && (1..headings.len()).any(|column| shown(row, column).is_some())
    };
    let rows: Vec<&Row> = table.rows.iter().filter(is_drawn).collect();
    if rows.is_empty() {
        let why = table
            .rows
            .iter()
            .flat_map(|row| &row.cells)
            .find(|cell| cell.mean.is_none());
        let why = why.and_then(|cell| cell.reason.clone()).unwrap_or(
            "an axis takes numbers, and a logarithmic one takes only those above 0".to_owned(),
        );
        return Err(format!(
            "no condition has both {} and {}: {why}",
            table.names[0], table.names[1]
        ));
    }
    let groups = series(&rows, &table.names[0], &request.labels);
    if groups.len() * (headings.len() - 1) > MOST_SERIES {
        return Err(format!(
            "it would have more than {MOST_SERIES} series; choose fewer runs with a condition"
        ));
    }
    let mut y_label = axis_label(request.y_label.as_ref(), up);
    if headings.len() > 2 && request.y_label.is_none() {
        y_label = with_unit(
            &Vec::from_iter(headings[1..].iter().map(|own| own.title.as_str())).join(", "),
            &up.symbol,
        );
    }
    let mut plot = Plot::new(&axis_label(request.x_label.as_ref(), across), &y_label)
        .on_log_axes(request.log_x, request.log_y);
    for (column, heading) in headings.iter().enumerate().skip(1) {
        for (name, rows) in &groups {
            let parts = [
                Some(heading.title.as_str()).filter(|_| headings.len() > 2),
                Some(name.as_str()).filter(|name| !name.is_empty()),
            ];
            let name = Some(Vec::from_iter(parts.into_iter().flatten()).join(", "))
                .filter(|name| !name.is_empty() || laws.is_empty());
            let places = rows
                .iter()
                .filter_map(|row| Some([shown(row, 0)?, shown(row, column)?]));
            plot.measurements(name.as_deref().unwrap_or("Measured"), places.collect());
            for (style, law) in laws
                .iter()
                .enumerate()
                .filter(|(_, law)| law.of.term() == table.names[column] && rows.len() > 1)
            {
                plot.law(law.name, style, curve(law, rows, [across, up]));
            }
        }
    }
    let title = format!("{} against {}", up.title, across.title);
    Ok(Sketch {
        plot,
        caption: format!(
            "{title}. Each point is a mean over the repeats, and the bars are its 95 % uncertainty."
        ),
        title,
        notes: omissions(table, &rows, &laws),
    })
}

/// What a figure of these rows of a table does not show.
fn omissions(table: &Table, rows: &[&Row], laws: &[&Law]) -> Vec<String> {
    let lacking = table.rows.len() - rows.len();
    let notes = [
        (lacking > 0).then(|| {
            format!(
                "It leaves out {} with no value that the axes can show.",
                plural(lacking, "condition")
            )
        }),
        (rows.len() == 1 && !laws.is_empty())
            .then(|| "A curve needs two conditions or more.".to_owned()),
        rows.iter()
            .any(|row| row.runs.len() == 1)
            .then(|| "A point from a single run has no error bar.".to_owned()),
    ];
    let is_silent = |law: &&&Law| {
        rows.iter().all(|row| {
            row.state(Some(law.of))
                .and_then(|state| state.predict(law))
                .is_none()
        })
    };
    let silent = laws
        .iter()
        .filter(is_silent)
        .map(|law| format!("{} gives no value for these flows.", law.name));
    notes.into_iter().flatten().chain(silent).collect()
}
