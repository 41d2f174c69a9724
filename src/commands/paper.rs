//! `table` and `plot`.

use std::collections::BTreeSet;
use std::io;
use std::path::Path;

use evaluation::campaign_runs;
use labfile::{Problem, Problems, suggest};
use plan::paper::{FigureRequest, TableRequest};
use report::paper::{self, FigureFormat, PaperFigure, PaperTable, TableFormat};
use serde_json::json;
use store::Database;
use strum::VariantArray;

use crate::cli::{Plot, Rows, Table};
use crate::failure::Failure;
use crate::output::{Output, say, warn};

/// There is at least one.
fn chosen(rows: &Rows, database: &Database) -> Result<Vec<i64>, Failure> {
    let mut runs = rows.runs.clone();
    let mut of_campaigns = rows.campaign_of.clone();
    if runs.is_empty() && of_campaigns.is_empty() {
        // Each imported file is a campaign of its own, so the latest files are taken together.
        for run in database.run_ids(None)?.into_iter().rev() {
            let documents = database.documents(database.run_without_results(run)?.campaign)?;
            let has = |role: &str| documents.iter().any(|document| document.role == role);
            if has("plan") || !has("source") {
                break;
            }
            runs.push(run);
        }
        if runs.is_empty() {
            of_campaigns.extend(campaign_runs(database.path(), None)?.pop());
        }
    }
    for run in of_campaigns {
        runs.extend(database.campaign_run_ids(database.run_without_results(run)?.campaign)?);
    }
    Ok(runs)
}

fn save(file: &Path, bytes: io::Result<Vec<u8>>, force: bool) -> Result<(), Failure> {
    if file.metadata().is_ok_and(|found| found.len() > 0) && !force && !paper::wrote(file) {
        let problem = Problem::in_file(file, "it exists, and flowloop did not write it")
            .help("name another file, or replace it with --force");
        return Err(Problems::from(problem).into());
    }
    let folder = file.parent().unwrap_or(Path::new("."));
    let written =
        std::fs::create_dir_all(folder).and_then(|()| labfile::replace_bytes(file, &bytes?));
    written.map_err(|error| Failure::Io(file.to_owned(), error))
}

fn ending(file: &Path) -> String {
    file.extension()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase()
}

fn named(columns: Vec<String>) -> Vec<String> {
    columns
        .into_iter()
        .filter(|column| !column.trim().is_empty())
        .collect()
}

fn check_labels(labels: &[(String, String)], table: &evaluation::table::Table) {
    let parameters = table
        .rows
        .iter()
        .flat_map(|row| &row.written.0)
        .map(|(name, _)| name);
    let known = BTreeSet::from_iter(parameters.chain(&table.names).map(String::as_str));
    for (name, _) in labels
        .iter()
        .filter(|(name, _)| !known.contains(name.as_str()))
    {
        warn(format!(
            "the label of \"{name}\" is not used; {}",
            suggest(name, known.iter().copied())
        ));
    }
}

pub(crate) fn table(asked: Table, path: &Path, output: Output) -> Result<(), Failure> {
    let of_file = |file: &Path| {
        let format = TableFormat::VARIANTS
            .iter()
            .find(|format| format.extension() == ending(file));
        format.copied().ok_or(Failure::Usage(
            "give --format, or a file that ends in .csv, .md, .tex, .xlsx or .docx".to_owned(),
        ))
    };
    let format = asked
        .format
        .map(Ok)
        .or(asked.out.as_deref().map(of_file))
        .transpose()?;
    if let Some(Ok(named)) = asked.out.as_deref().map(of_file)
        && Some(named) != format
    {
        return Err(Failure::Usage(
            "--format and the ending of --out name different formats; leave --format out"
                .to_owned(),
        ));
    }
    let database = Database::open(path)?;
    let runs = chosen(&asked.rows, &database)?;
    let mut planned = paper::of_plan(&database, runs[0])?
        .table
        .unwrap_or_default();
    if !asked.columns.is_empty() {
        planned = TableRequest {
            labels: planned.labels,
            ..TableRequest::default()
        };
    }
    let labelled = asked.rows.label.clone();

    let request = TableRequest {
        columns: [planned.columns, named(asked.columns)].concat(),
        labels: [planned.labels, asked.rows.label].concat(),
        condition: asked.rows.condition.or(planned.condition),
        caption: asked.caption.or(planned.caption),
    };
    let table = PaperTable::of(&database, &runs, &request)?;
    check_labels(&labelled, &table.numbers);
    let mut document = table.numbers.to_json();
    let is_binary = |format: &TableFormat| matches!(format, TableFormat::Xlsx | TableFormat::Docx);
    let usual = format
        .filter(is_binary)
        .map(|format| format!("table.{}", format.extension()).into());
    match (format, asked.out.or(usual)) {
        (Some(format), Some(file)) => {
            save(&file, table.bytes(format), asked.rows.force)?;
            document["file"] = json!(file.display().to_string());
            output.result(&document, || format!("Wrote {}.", file.display()))
        }
        (Some(format), None) => {
            let bytes = table
                .bytes(format)
                .map_err(|error| Failure::Io("the table".into(), error))?;
            output.result(&document, || String::from_utf8_lossy(&bytes).into_owned())
        }
        (None, _) => output.result(&document, || table.text().to_string()),
    }
}

pub(crate) fn plot(asked: Plot, path: &Path, output: Output) -> Result<(), Failure> {
    let format: FigureFormat = ending(&asked.out)
        .parse()
        .map_err(|_| Failure::Usage("the file must end in .svg, .pdf or .png".to_owned()))?;
    let database = Database::open(path)?;
    let runs = chosen(&asked.rows, &database)?;
    let figures = paper::of_plan(&database, runs[0])?.figures;
    let of_plan = |name: &String| {
        figures
            .iter()
            .find(|figure| figure.name == *name)
            .cloned()
            .ok_or_else(|| {
                let help = match figures.is_empty() {
                    true => "give --x and --y".to_owned(),
                    false => suggest(name, figures.iter().map(|figure| figure.name.as_str())),
                };
                Failure::Usage(format!("the plan has no figure \"{name}\"; {help}"))
            })
    };
    let planned = asked
        .figure
        .as_ref()
        .map(of_plan)
        .transpose()?
        .unwrap_or_default();
    let labelled = asked.rows.label.clone();
    let request = FigureRequest {
        is_map: asked.map || planned.is_map,
        x: asked.x.unwrap_or(planned.x),
        y: [planned.y, named(asked.y)].concat(),
        curves: if asked.curve.is_empty() {
            planned.curves
        } else {
            named(asked.curve)
        },
        log_x: asked.log_x || planned.log_x,
        log_y: asked.log_y || planned.log_y,
        x_label: asked.x_label.or(planned.x_label),
        y_label: asked.y_label.or(planned.y_label),
        labels: [planned.labels, asked.rows.label].concat(),
        width: asked.width.or(planned.width),
        condition: asked.rows.condition.or(planned.condition),
        ..planned
    };
    let figure = PaperFigure::of(&database, &runs, &request)?;
    check_labels(&labelled, &figure.numbers);
    save(&asked.out, figure.bytes(format), asked.rows.force)?;
    figure.notes.iter().for_each(say);
    let mut document = figure.numbers.to_json();
    document["file"] = json!(asked.out.display().to_string());
    document["notes"] = json!(figure.notes);
    output.result(&document, || format!("Wrote {}.", asked.out.display()))
}
