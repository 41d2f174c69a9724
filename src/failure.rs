//! Why a command did not succeed, and the exit status that says so.

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;

use axum::http::StatusCode;
use experiments::worker::WorkerError;
use experiments::{AnalyseError, AnswerError, CalibrateError, CampaignError, ReplayError};
use labfile::{Problem, Problems};
use serde_json::{Value, json};
use store::StoreError;

use crate::api::ClientError;
use crate::output::{Output, say};

#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    #[error("{0}")]
    Files(#[from] Problems),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Analyse(#[from] AnalyseError),
    #[error(transparent)]
    Campaign(#[from] CampaignError),
    #[error(transparent)]
    Calibrate(#[from] CalibrateError),
    #[error(transparent)]
    Replay(#[from] ReplayError),
    #[error(transparent)]
    Fit(#[from] calibration::FitError),
    #[error(transparent)]
    Answer(#[from] AnswerError),
    #[error(transparent)]
    Serve(#[from] simulator::ServeError),
    #[error(transparent)]
    Daemon(#[from] ClientError),
    #[error(transparent)]
    Worker(#[from] WorkerError),
    /// Another process has what this one needs.
    #[error("{0}")]
    Busy(String),
    /// Options that do not go together, or name nothing.
    #[error("{0}")]
    Usage(String),
    #[error("{0}: {1}")]
    Io(PathBuf, io::Error),
    /// A run or a device failed, and the command has printed its result already.
    #[error("{0}")]
    Reported(String),
}

pub(crate) fn problem_json(problem: &Problem) -> Value {
    json!({ "file": problem.file.display().to_string(), "line": problem.line, "message": problem.message, "help": problem.help })
}

/// As the API refuses a plan.
pub(crate) fn mistakes_json(problems: &Problems) -> Value {
    json!({ "error": problems.to_string(), "problems": problems.iter().map(problem_json).collect::<Vec<_>>() })
}

impl Failure {
    pub(crate) fn http_status(&self) -> StatusCode {
        match self {
            Self::Store(StoreError::NoRun(..)) => StatusCode::NOT_FOUND,
            Self::Store(StoreError::Sqlite(..) | StoreError::Io(..)) | Self::Io(..) | Self::Worker(_) => {
                StatusCode::SERVICE_UNAVAILABLE
            }
            _ => StatusCode::BAD_REQUEST,
        }
    }

    pub(crate) fn report(&self, output: Output) -> ExitCode {
        let mut document = json!({ "error": self.to_string() });
        match self {
            Self::Files(problems)
            | Self::Replay(ReplayError::Files(problems))
            | Self::Calibrate(CalibrateError::Files(problems)) => {
                problems.iter().for_each(|problem| say(format!("error: {problem}\n")));
                let count = problems.iter().count();
                say(format!("{count} mistake{} found.", if count == 1 { "" } else { "s" }));
                document["problems"] = problems.iter().map(problem_json).collect();
            }
            Self::Daemon(ClientError::Refused(_, reply)) if reply.is_object() => {
                say(format!("error: {self}"));
                document = reply.clone();
            }
            other => say(format!("error: {other}")),
        }
        if output.json && !matches!(self, Self::Reported(_)) {
            drop(output.result(&document, String::new));
        }
        let rig_failed = matches!(
            self,
            Self::Reported(_)
                | Self::Serve(_) | Self::Busy(_) | Self::Daemon(ClientError::NoDaemon(_) | ClientError::NoToken(..) | ClientError::Unreachable(..) | ClientError::Refused(401..=409 | 500.., _))
                | Self::Store(StoreError::Stopped | StoreError::NoRoom(..) | StoreError::Open(_) | StoreError::Changed(_) | StoreError::Unsound(..) | StoreError::Exporting(_)) | Self::Analyse(AnalyseError::Store(StoreError::InUse(_)))
                | Self::Calibrate(CalibrateError::Rig(_) | CalibrateError::NotAtRest(..) | CalibrateError::System(_))
                | Self::Campaign(CampaignError::System(_) | CampaignError::NoGuard(_) | CampaignError::Claimed(_) | CampaignError::Tripped(..) | CampaignError::Latched { .. } | CampaignError::Paused { .. } | CampaignError::Store(StoreError::InUse(_)))
        );
        ExitCode::from(if rig_failed { 1 } else { 2 })
    }
}
