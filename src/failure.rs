//! Why a command did not succeed, and the exit status that says so.

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;

use datasets::DatasetError;
use evaluation::AnalyseError;
use experiments::worker::WorkerError;
use experiments::{CalibrateError, CampaignError, ReplayError};
use labfile::Problems;
use plan::AnswerError;
use report::ReportError;
use serde_json::json;
use server::{ClientError, problem_json};
use store::StoreError;

use crate::output::{Output, say, say_error};

#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    #[error("{0}")]
    Files(#[from] Problems),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Analyse(#[from] AnalyseError),
    #[error(transparent)]
    Dataset(#[from] DatasetError),
    #[error(transparent)]
    Report(#[from] ReportError),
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

impl Failure {
    pub(crate) fn report(&self, output: Output) -> ExitCode {
        let mut document = json!({ "error": self.to_string() });
        match self {
            Self::Files(problems)
            | Self::Replay(ReplayError::Files(problems))
            | Self::Calibrate(CalibrateError::Files(problems)) => {
                for problem in problems.iter() {
                    say_error(format!("{problem}\n"));
                }
                let count = problems.iter().count();
                say(format!(
                    "{count} mistake{} found.",
                    if count == 1 { "" } else { "s" }
                ));
                document["problems"] = problems.iter().map(problem_json).collect();
            }
            Self::Daemon(ClientError::Refused(_, reply)) if reply.is_object() => {
                say_error(self);
                document = reply.clone();
            }
            other => say_error(other),
        }
        if output.json && !matches!(self, Self::Reported(_)) {
            drop(output.result(&document, String::new));
        }
        ExitCode::from(if self.is_a_mistake() { 2 } else { 1 })
    }

    /// Whether the command or its files are wrong, so that it is no use to give it again as it is.
    fn is_a_mistake(&self) -> bool {
        match self {
            Self::Reported(_) | Self::Serve(_) | Self::Busy(_) => false,
            Self::Daemon(error) => matches!(error, ClientError::Refused(..=400 | 410..500, _)),
            Self::Analyse(AnalyseError::Store(StoreError::InUse(_)))
            | Self::Dataset(
                DatasetError::Store(StoreError::InUse(_))
                | DatasetError::Stopped
                | DatasetError::Exporting(_),
            ) => false,
            Self::Store(error)
            | Self::Dataset(DatasetError::Store(error))
            | Self::Report(ReportError::Store(error)) => !matches!(
                error,
                StoreError::NoRoom(..)
                    | StoreError::Open(_)
                    | StoreError::Changed(_)
                    | StoreError::Unsound(..)
            ),
            Self::Calibrate(error) => !matches!(
                error,
                CalibrateError::Rig(_) | CalibrateError::NotAtRest(..) | CalibrateError::System(_)
            ),
            Self::Campaign(error) => !matches!(
                error,
                CampaignError::System(_)
                    | CampaignError::NoGuard(_)
                    | CampaignError::Claimed(_)
                    | CampaignError::Tripped(..)
                    | CampaignError::Latched { .. }
                    | CampaignError::Paused { .. }
                    | CampaignError::Store(StoreError::InUse(_))
            ),
            _ => true,
        }
    }
}
