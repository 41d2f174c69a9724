//! The table and the figures that a plan names, with which its report begins.

use store::Database;
use strum::VariantArray;

use super::html::{element, text};
use super::{Chapter, Report, ReportError};
use crate::paper::{self, FigureFormat, PaperFigure, PaperTable, TableFormat};

/// One of them, as it is kept in a report's folder and in a bundle.
pub struct Part {
    /// The name of its files, less their endings.
    pub name: String,
    /// The command that makes it again, with the runs put in place of `RUNS`.
    command: [String; 2],
    /// Or why it could not be made.
    made: Result<Made, String>,
}

enum Made {
    Table(PaperTable),
    Figure(PaperFigure),
}

impl Part {
    /// All that the plan of these runs names. A failure costs only its own part.
    pub fn all_of(database: &Database, runs: &[i64]) -> Result<Vec<Self>, ReportError> {
        let Some(first) = runs.first() else {
            return Ok(Vec::new());
        };
        let asked = paper::of_plan(database, *first)?;
        let table = asked.table.iter().map(|request| Self {
            name: "table".to_owned(),
            command: ["table".to_owned(), request.options() + " --out table.tex"],
            made: PaperTable::of(database, runs, request)
                .map(Made::Table)
                .map_err(|error| error.to_string()),
        });
        let figures = asked.figures.iter().map(|request| Self {
            name: request.name.clone(),
            command: [
                "plot".to_owned(),
                format!("{} --out {}.pdf", request.options(), request.name),
            ],
            made: PaperFigure::of(database, runs, request)
                .map(Made::Figure)
                .map_err(|error| error.to_string()),
        });
        Ok(table.chain(figures).collect())
    }

    /// `runs` is the part of the command that chooses them.
    pub fn command(&self, runs: &str) -> String {
        let [name, options] = &self.command;
        format!("flowloop {name} {runs}{options}")
    }

    /// A figure's caption with its notes, or why there is no such part.
    pub fn words(&self) -> String {
        match &self.made {
            Ok(Made::Figure(figure)) => [std::slice::from_ref(&figure.caption), &figure.notes]
                .concat()
                .join(" "),
            Ok(Made::Table(_)) => {
                "A row for each condition, with each mean and its 95 % uncertainty.".to_owned()
            }
            Err(why) => format!("\"{}\" could not be made: {why}.", self.name),
        }
    }

    /// In every format, each with its name.
    pub fn files(&self) -> std::io::Result<Vec<(String, Vec<u8>)>> {
        let file = |ending: &str, bytes: std::io::Result<Vec<u8>>| {
            Ok((format!("{}.{ending}", self.name), bytes?))
        };
        match &self.made {
            Ok(Made::Table(table)) => TableFormat::VARIANTS
                .iter()
                .map(|format| file(format.extension(), table.bytes(*format)))
                .collect(),
            Ok(Made::Figure(figure)) => FigureFormat::VARIANTS
                .iter()
                .map(|format| file(format.into(), figure.bytes(*format)))
                .collect(),
            Err(_) => Ok(Vec::new()),
        }
    }
}

impl Report {
    pub(super) fn lead(
        &mut self,
        database: &Database,
        chapter: &Chapter,
    ) -> Result<String, ReportError> {
        let runs: Vec<i64> = chapter.runs.iter().map(|run| run.id).collect();
        let id = chapter.attempts[0].id;
        let choice = match runs.first() {
            Some(first) if database.campaign_run_ids(id)? == runs => {
                format!("--campaign-of {first}")
            }
            _ => Vec::from_iter(runs.iter().map(ToString::to_string)).join(" "),
        };
        let mut html = String::new();
        for mut part in Part::all_of(database, &runs)? {
            let command = element(
                "p class=\"on-screen\"",
                &element("small", &text("code", &part.command(&choice))),
            );
            html += &match &part.made {
                Ok(Made::Table(table)) => table.html(),
                Ok(Made::Figure(figure)) => element(
                    "figure class=\"paper\"",
                    &(element("div", &figure.svg) + &text("figcaption", &part.words())),
                ),
                Err(_) => text("p class=\"bad\"", &part.words()),
            };
            html += &command;
            part.name = format!("campaign-{id:04}-paper-{}", part.name);
            self.parts.push(part);
        }
        Ok(html)
    }
}
