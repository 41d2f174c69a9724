//! The API's replies that grow with the database or with a plan. The daemon only passes their bytes on.

use std::ffi::OsString;
use std::io::Cursor;
use std::path::Path;
use std::time::Duration;

use axum::http::StatusCode;
use experiments::PlanText;
use experiments::worker::{Context, Task};
use report::Report;
use serde::{Deserialize, Serialize};
use serde_json::json;
use store::Database;

use super::analysis::{self, Settings};
use super::choice::{Choice, query};
use super::figure::Sketch;
use super::{documents, download, paper, plans, series};
use crate::error::{ReplyError, mistakes_json};
use crate::rehearsal::RehearsalReply;

/// A `String` here is the request's address, with its query.
#[derive(Serialize, Deserialize)]
pub(crate) enum Question {
    Campaigns,
    Campaign(i64),
    Runs(String),
    Run(i64),
    Figures(i64),
    /// With its author.
    Analysis(i64, Settings, Option<String>),
    /// A run, and an entry of its notebook.
    File(i64, i64),
    Series(String),
    Report(String),
    Table(String),
    Plot(String),
    /// It needs a worker with a scratch folder.
    Export(String),
    Plans {
        folder: OsString,
        rig: String,
        may_edit: bool,
    },
    Check(PlanText),
    Figure(Sketch),
    /// This, with every run of the database.
    Rehearsal(RehearsalReply),
    ReportOfAllRuns,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct PageTask {
    pub database: OsString,
    pub question: Question,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Content {
    Json,
    Report,
    Zip { name: String },
    File { media: Option<String> },
}

/// The body is attached to it.
#[derive(Serialize, Deserialize)]
pub(crate) struct Head {
    pub status: u16,
    pub content: Content,
    pub length: u64,
}

impl Task for PageTask {
    const NAME: &str = "page";
    type Answer = Head;

    fn longest(&self) -> Duration {
        match self.question {
            Question::Check(_) => PlanText::LONGEST,
            Question::Analysis(..)
            | Question::Report(_)
            | Question::Export(_)
            | Question::ReportOfAllRuns => super::LONGEST_READING,
            _ => Duration::from_secs(600),
        }
    }

    fn work(self, context: &mut Context<'_>) -> Head {
        reply(self.question, self.database.as_ref(), context).unwrap_or_else(|failure| {
            let body = match &failure {
                ReplyError::Files(problems) => mistakes_json(problems),
                other => json!({ "error": other.to_string() }),
            };
            attach(
                failure.http_status(),
                Content::Json,
                body.to_string(),
                context,
            )
        })
    }
}

pub(super) fn attach(
    status: StatusCode,
    content: Content,
    body: impl Into<Vec<u8>>,
    context: &mut Context<'_>,
) -> Head {
    let body = body.into();
    let length = body.len() as u64;
    context.attach(Cursor::new(body));
    Head {
        status: status.as_u16(),
        content,
        length,
    }
}

fn report(path: &Path, runs: &[i64], context: &mut Context<'_>) -> Result<Head, ReplyError> {
    Ok(attach(
        StatusCode::OK,
        Content::Report,
        Report::of(path, runs)?.html,
        context,
    ))
}

fn reply(question: Question, path: &Path, context: &mut Context<'_>) -> Result<Head, ReplyError> {
    let open = || Database::open(path);
    let document = match question {
        Question::Report(address) => {
            return report(path, &query::<Choice>(&address)?.runs(&open()?)?, context);
        }
        Question::ReportOfAllRuns => return report(path, &open()?.run_ids(None)?, context),
        Question::Export(address) => return download::export(&query(&address)?, &open()?, context),
        Question::Table(address) => return paper::table(&open()?, &query(&address)?, context),
        Question::Plot(address) => return paper::plot(&open()?, &query(&address)?, context),
        Question::Campaigns => json_text(&documents::campaigns(&open()?)?),
        Question::Campaign(id) => json_text(&documents::campaign(&open()?, id)?),
        Question::Runs(address) => json_text(&documents::runs(&open()?, &query(&address)?)?),
        Question::Run(id) => json_text(&documents::run(&open()?, id)?),
        Question::Figures(id) => json_text(&report::run_figures(path, &open()?.run(id)?)?),
        Question::Figure(sketch) => json_text(&sketch.draw()),
        Question::Analysis(id, settings, author) => {
            json_text(&analysis::analyse(path, id, settings, author.as_deref())?)
        }
        Question::File(run, entry) => return download::file(&open()?, run, entry, context),
        Question::Series(address) => json_text(&series::series(&open()?, &query(&address)?)?),
        Question::Plans {
            folder,
            rig,
            may_edit,
        } => json_text(&plans::list(folder.as_ref(), &rig, may_edit)),
        Question::Check(plan) => json_text(&plans::check(&plan, path)?),
        Question::Rehearsal(mut rehearsal) => {
            // A rehearsal that could not start may have left a database that cannot be opened.
            if let Ok(database) = open() {
                rehearsal.runs =
                    documents::rows(&database, &database.listed(&database.run_ids(None)?)?)?;
            }
            json_text(&rehearsal)
        }
    };
    Ok(attach(StatusCode::OK, Content::Json, document, context))
}

pub(crate) fn json_text(reply: &impl Serialize) -> String {
    serde_json::to_string(reply)
        .unwrap_or_else(|error| json!({ "error": error.to_string() }).to_string())
}
