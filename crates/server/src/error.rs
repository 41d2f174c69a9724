//! Why a request gets no answer, and the HTTP status that says so.

use std::io;
use std::path::PathBuf;

use axum::http::StatusCode;
use datasets::DatasetError;
use evaluation::AnalyseError;
use experiments::worker::WorkerError;
use labfile::{Problem, Problems};
use report::ReportError;
use serde_json::{Value, json};
use store::StoreError;

#[derive(Debug, thiserror::Error)]
pub(crate) enum ReplyError {
    #[error("{0}")]
    Files(#[from] Problems),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Analyse(#[from] AnalyseError),
    #[error(transparent)]
    Request(#[from] plan::RequestError),
    #[error(transparent)]
    Dataset(#[from] DatasetError),
    #[error(transparent)]
    Report(#[from] ReportError),
    #[error(transparent)]
    Worker(#[from] WorkerError),
    /// Options that do not go together, or name nothing.
    #[error("{0}")]
    Usage(String),
    #[error("{0}: {1}")]
    Io(PathBuf, io::Error),
}

impl ReplyError {
    pub(crate) fn http_status(&self) -> StatusCode {
        match self {
            Self::Store(error)
            | Self::Analyse(AnalyseError::Store(error))
            | Self::Dataset(DatasetError::Store(error))
            | Self::Report(ReportError::Store(error)) => match error {
                StoreError::NoRun(..) => StatusCode::NOT_FOUND,
                StoreError::Sqlite(..) | StoreError::Io(..) => StatusCode::SERVICE_UNAVAILABLE,
                _ => StatusCode::BAD_REQUEST,
            },
            Self::Io(..) | Self::Dataset(DatasetError::Io(..)) | Self::Worker(_) => {
                StatusCode::SERVICE_UNAVAILABLE
            }
            _ => StatusCode::BAD_REQUEST,
        }
    }
}

pub fn problem_json(problem: &Problem) -> Value {
    json!({ "file": problem.file.display().to_string(), "line": problem.line, "message": problem.message, "help": problem.help })
}

/// As the API refuses a plan.
pub(crate) fn mistakes_json(problems: &Problems) -> Value {
    json!({ "error": problems.to_string(), "problems": problems.iter().map(problem_json).collect::<Vec<_>>() })
}
