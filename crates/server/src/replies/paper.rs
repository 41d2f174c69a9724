//! A paper's table and figure of some runs, as `flowloop table` and `flowloop plot` make them.

use axum::http::StatusCode;
use experiments::worker::Context;
use plan::paper::{FigureRequest, TableRequest};
use report::paper::{FigureFormat, PaperFigure, PaperTable, TableFormat};
use serde::{Deserialize, Serialize};
use store::Database;
use ts_rs::TS;

use super::choice::chosen_runs;
use super::page::{Content, Head, attach, json_text};
use crate::error::ReplyError;

/// Lists have commas between their parts.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct TableQuery {
    campaign: Option<i64>,
    runs: Option<String>,
    columns: Option<String>,
    format: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct PlotQuery {
    campaign: Option<i64>,
    runs: Option<String>,
    x: Option<String>,
    y: Option<String>,
    curve: Option<String>,
    #[serde(default)]
    log_x: bool,
    #[serde(default)]
    log_y: bool,
    #[serde(default)]
    map: bool,
    format: Option<String>,
}

#[derive(Serialize, TS)]
pub(crate) struct Plotted {
    svg: String,
    caption: String,
    /// The key and the name of each correlation that it could have.
    curves: Vec<[&'static str; 2]>,
}

fn parts(list: Option<&String>) -> Vec<String> {
    let parts = list.into_iter().flat_map(|list| list.split(','));
    parts
        .filter(|part| !part.trim().is_empty())
        .map(str::to_owned)
        .collect()
}

fn format<T: std::str::FromStr>(name: Option<&String>) -> Result<Option<T>, ReplyError> {
    let known = |name: &String| {
        name.parse()
            .map_err(|_| ReplyError::Usage(format!("there is no such format as \"{name}\"")))
    };
    name.map(known).transpose()
}

fn reply(
    content: Content,
    body: std::io::Result<Vec<u8>>,
    context: &mut Context<'_>,
) -> Result<Head, ReplyError> {
    let body = body.map_err(|error| ReplyError::Usage(error.to_string()))?;
    Ok(attach(StatusCode::OK, content, body, context))
}

pub(super) fn table(
    database: &Database,
    query: &TableQuery,
    context: &mut Context<'_>,
) -> Result<Head, ReplyError> {
    let request = TableRequest {
        columns: parts(query.columns.as_ref()),
        ..TableRequest::default()
    };
    let runs = chosen_runs(database, query.campaign, query.runs.as_deref())?;
    let table = PaperTable::of(database, &runs, &request)?;
    match format::<TableFormat>(query.format.as_ref())? {
        Some(format) => reply(Content::File { media: None }, table.bytes(format), context),
        None => reply(
            Content::Json,
            Ok(table.numbers.to_json().to_string().into()),
            context,
        ),
    }
}

pub(super) fn plot(
    database: &Database,
    query: &PlotQuery,
    context: &mut Context<'_>,
) -> Result<Head, ReplyError> {
    let request = FigureRequest {
        is_map: query.map,
        x: query.x.clone().unwrap_or_default(),
        y: parts(query.y.as_ref()),
        curves: parts(query.curve.as_ref()),
        log_x: query.log_x,
        log_y: query.log_y,
        ..FigureRequest::default()
    };
    let runs = chosen_runs(database, query.campaign, query.runs.as_deref())?;
    let figure = PaperFigure::of(database, &runs, &request)?;
    if let Some(format) = format::<FigureFormat>(query.format.as_ref())? {
        return reply(Content::File { media: None }, figure.bytes(format), context);
    }
    let laws = request
        .y
        .iter()
        .flat_map(|name| physics::Law::for_term(name));
    let plotted = Plotted {
        curves: laws.map(|law| [law.key, law.name]).collect(),
        caption: [vec![figure.caption], figure.notes].concat().join(" "),
        svg: figure.svg,
    };
    reply(Content::Json, Ok(json_text(&plotted).into()), context)
}
