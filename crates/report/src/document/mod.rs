//! The report: one HTML file that needs nothing else, and its figures as SVG.

mod campaign;
mod html;
mod lead;
mod pictures;
mod run;
mod search;
mod shapes;
mod summary;
mod sweep;

use std::path::{Path, PathBuf};

use figures::{Plot, svg};
use html::{element, text};
pub use lead::Part;
use records::RunStatus;
use results::Analysis;
use rig::Units;
pub use run::figures as run_figures;
use serde::Serialize;
use store::{Database, Run};

use crate::paper::{self, PaperTable};
use crate::view;

#[derive(Debug, thiserror::Error)]
pub enum ReportError {
    #[error(transparent)]
    Store(#[from] store::StoreError),
    #[error(transparent)]
    Analyse(#[from] evaluation::AnalyseError),
    /// Why a table or a figure cannot be made as it was asked for.
    #[error("{0}")]
    Paper(String),
    #[error("{0}: {1}")]
    Io(PathBuf, std::io::Error),
}

/// So many of a campaign's runs get a section of their own. All are in its table.
const MOST_RUNS: usize = 40;

#[derive(Serialize, ts_rs::TS)]
pub struct Figure {
    /// Its file's, less the ending.
    name: String,
    caption: String,
    svg: String,
}

impl Figure {
    fn new(name: String, title: &str, simulated: bool, caption: String, plots: &[Plot]) -> Self {
        let (name, title) = if simulated {
            (name + "-simulated", format!("{title} (simulated)"))
        } else {
            (name, title.to_owned())
        };
        Self {
            name,
            caption,
            svg: svg(&title, plots),
        }
    }

    /// A user's picture inside an image, where it can run no script.
    fn of_own(name: String, analysis: &str, picture: &results::own::OwnFigure) -> Option<Self> {
        let media = results::own::OwnFigure::media_type(&picture.name)?;
        let data: String = picture
            .base64
            .chars()
            .filter(|letter| letter.is_ascii_alphanumeric() || "+/=".contains(*letter))
            .collect();
        Some(Self {
            name,
            caption: format!("{}, from the analysis {analysis}.", picture.name),
            svg: format!(
                r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 1000 500" width="1000" height="500" role="img"><image width="1000" height="500" href="data:{media};base64,{data}"/></svg>"#
            ),
        })
    }

    fn html(&self) -> String {
        element(
            "figure",
            &(element("div", &self.svg) + &text("figcaption", &self.caption)),
        )
    }
}

pub struct Report {
    pub html: String,
    figures: Vec<Figure>,
    parts: Vec<Part>,
    room_for_pictures: i64,
}

/// A campaign's attempts, and those of its runs that are reported.
struct Chapter {
    attempts: Vec<store::StoredCampaign>,
    runs: Vec<Run>,
    units: Units,
}

impl Report {
    pub fn of(path: &Path, runs: &[i64]) -> Result<Self, ReportError> {
        Self::with(path, &[], runs)
    }

    /// The `campaigns` are reported even if they have no runs, as when the rig would not start.
    pub fn with(path: &Path, campaigns: &[i64], runs: &[i64]) -> Result<Self, ReportError> {
        let database = Database::open(path)?;
        let mut chapters = Vec::<Chapter>::new();
        let runs: Vec<Run> = runs
            .iter()
            .map(|id| database.run(*id))
            .collect::<Result<_, _>>()?;
        for (campaign, run) in campaigns
            .iter()
            .map(|id| (*id, None))
            .chain(runs.into_iter().map(|run| (run.campaign, Some(run))))
        {
            let known = chapters.iter().position(|chapter| {
                chapter
                    .attempts
                    .iter()
                    .any(|attempt| attempt.id == campaign)
            });
            if known.is_none() {
                let attempts = database
                    .all_attempts(campaign)?
                    .into_iter()
                    .map(|id| database.campaign(id))
                    .collect::<Result<_, _>>()?;
                chapters.push(Chapter {
                    attempts,
                    runs: Vec::new(),
                    units: view::campaign_units(&database, campaign)?,
                });
            }
            let index = known.unwrap_or(chapters.len() - 1);
            let own = &mut chapters[index].runs;
            own.extend(run.filter(|run| own.iter().all(|other| other.id != run.id)));
        }
        let mut report = Self {
            html: String::new(),
            figures: Vec::new(),
            parts: Vec::new(),
            room_for_pictures: pictures::ROOM,
        };
        for chapter in &chapters {
            let lead = report.lead(&database, chapter)?;
            report.html += &summary::of(&database, chapter, &lead)?;
        }
        for chapter in &chapters {
            report.add_details(&database, chapter)?;
        }
        let title = match &chapters[..] {
            [chapter] => chapter.attempts[0].name.clone(),
            [] => "No runs".to_owned(),
            _ => view::plural(chapters.len(), "campaign"),
        };
        report.html = html::document(&title, &report.html);
        Ok(report)
    }

    fn add_details(&mut self, database: &Database, chapter: &Chapter) -> Result<(), ReportError> {
        let path = database.path();
        let id = chapter.attempts[0].id;
        let searches = (1..).zip(view::searches(&chapter.runs));
        let curves: Vec<Figure> = searches
            .map(|(number, own)| search::figure(&own, format!("campaign-{id:04}-search-{number}")))
            .collect();
        if !curves.is_empty() {
            self.add_section(
                &format!("search-{id}"),
                "What the search found",
                curves,
                Vec::new(),
            );
        }
        if let Some(figure) = sweep::figure(&chapter.runs, id, &chapter.units) {
            self.add_section(
                &format!("leaks-{id}"),
                "Leaks against the valve's opening",
                vec![figure],
                Vec::new(),
            );
        }
        if let Some(tables) = campaign::tables(path, chapter)? {
            let heading = format!("Across the runs of \"{}\"", chapter.attempts[0].name);
            let runs: Vec<i64> = chapter.runs.iter().map(|run| run.id).collect();
            let usual = paper::of_plan(database, runs[0])?
                .table
                .is_none()
                .then(|| PaperTable::of(database, &runs, &Default::default()).ok());
            self.add_section(
                &format!("campaign-{}", chapter.attempts[0].id),
                &heading,
                campaign::figures(&tables, chapter.attempts[0].id, &chapter.units),
                vec![
                    usual
                        .flatten()
                        .map(|table| table.text())
                        .unwrap_or_default(),
                    view::result_details(&Analysis::Campaign(tables.into()), &chapter.units),
                ],
            );
        }
        self.add_runs(database, chapter)
    }

    fn add_runs(&mut self, database: &Database, chapter: &Chapter) -> Result<(), ReportError> {
        // Where there are too many, those that went wrong or found a leak come before the rest.
        let mut shown: Vec<&Run> = chapter.runs.iter().collect();
        shown.sort_by_cached_key(|run| {
            (
                run.status == RunStatus::Completed,
                run.analyses()
                    .iter()
                    .all(|analysis| analysis.found_leak().is_none()),
            )
        });
        shown.truncate(MOST_RUNS);
        shown.sort_by_key(|run| run.id);
        if shown.len() > 1 {
            let hint = text("h2", "Each run")
                + &text(
                    "p",
                    "Open a run to see its figures and tables. Only open runs are printed.",
                );
            self.html += &element("div class=\"on-screen\"", &hint);
        }
        if shown.len() < chapter.runs.len() {
            self.html += &text(
                "p",
                &format!(
                    "{MOST_RUNS} of the {} runs follow. For another:  flowloop report RUN --out FILE",
                    chapter.runs.len()
                ),
            );
        }
        for run in shown {
            let mut results = view::current_results(run, &chapter.units, |kind| {
                !matches!(kind, "campaign" | "search")
            });
            results.extend(view::history(run, &chapter.units));
            let excluded = run.excluded.as_ref().map_or("", |_| " (excluded)");
            // A lone run is what was asked for, so it is not folded away.
            let tag = if chapter.runs.len() == 1 {
                "details open"
            } else {
                "details"
            };
            let body = element(
                &format!("div id=\"run-{}\"", run.id),
                &(self.body(run::figures(database.path(), run)?, results)
                    + &pictures::of(database, run, &mut self.room_for_pictures)),
            );
            self.html += &element(
                tag,
                &(text("summary", &format!("{}{excluded}", run::title(run))) + &body),
            );
        }
        Ok(())
    }

    fn add_section(
        &mut self,
        anchor: &str,
        heading: &str,
        figures: Vec<Figure>,
        results: Vec<view::Text>,
    ) {
        let body = self.body(figures, results);
        self.html += &element(
            &format!("section id=\"{anchor}\""),
            &(text("h2", heading) + &body),
        );
    }

    fn body(&mut self, figures: Vec<Figure>, results: Vec<view::Text>) -> String {
        let numbers = results.into_iter().map(html::results);
        let body = figures.iter().map(Figure::html).chain(numbers).collect();
        self.figures.extend(figures);
        body
    }

    /// Writes the file, and its figures in a folder beside it. Gives every path, the report's first.
    pub fn save(&self, file: &Path) -> Result<Vec<PathBuf>, ReportError> {
        let folder = file.with_file_name(format!(
            "{}-figures",
            file.file_stem().unwrap_or_default().to_string_lossy()
        ));
        let figures = self.figures.iter().map(|figure| {
            (
                format!("{}.svg", figure.name),
                figure.svg.clone().into_bytes(),
            )
        });
        let parts: Vec<_> = self
            .parts
            .iter()
            .map(Part::files)
            .collect::<Result<_, _>>()
            .map_err(|error| ReportError::Io(folder.clone(), error))?;
        let beside = parts
            .into_iter()
            .flatten()
            .chain(figures)
            .map(|(name, bytes)| (folder.join(name), bytes));
        let files: Vec<(PathBuf, Vec<u8>)> =
            std::iter::once((file.to_owned(), self.html.clone().into_bytes()))
                .chain(beside)
                .collect();
        // The report comes last, so that where it is, its figures are too.
        for (path, contents) in files.iter().rev() {
            std::fs::create_dir_all(path.parent().unwrap_or(Path::new(".")))
                .and_then(|()| labfile::replace_bytes(path, contents))
                .map_err(|error| ReportError::Io(path.clone(), error))?;
        }
        Ok(files.into_iter().map(|(path, _)| path).collect())
    }

    /// Whether a file is one of these, which a new one may replace.
    pub fn wrote(file: &Path) -> bool {
        std::fs::read(file).is_ok_and(|bytes| bytes.starts_with(html::START.as_bytes()))
    }
}

/// Where a campaign's report is kept: in a folder beside its database.
pub(crate) fn file_of(stored: &Database, campaign: i64) -> Result<PathBuf, ReportError> {
    let first = stored
        .all_attempts(campaign)?
        .first()
        .copied()
        .unwrap_or(campaign);
    let folder = format!(
        "{}-reports",
        stored
            .path()
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy()
    );
    Ok(stored
        .path()
        .with_file_name(folder)
        .join(format!("campaign-{first:04}.html")))
}

/// Writes a campaign's report, and gives the file.
pub fn at_end(database: &Path, campaign: i64) -> Result<PathBuf, ReportError> {
    let stored = Database::open(database)?;
    let file = file_of(&stored, campaign)?;
    Report::with(database, &[campaign], &stored.campaign_run_ids(campaign)?)?
        .save(&file)
        .map(|_| file)
}
