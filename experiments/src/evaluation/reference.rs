//! The earlier run from which an analysis takes its baseline.

use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use store::{Database, RunStatus};

use super::{AnalyseError, campaign_runs};
use crate::Plan;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Reference {
    Run(i64),
    /// The campaign's first completed run.
    First,
    /// The campaign's latest run that has these parameters, in SI, and the others as the run itself has them.
    Like(Map<String, Value>),
}

impl Reference {
    pub(crate) fn parameters_for(&self, own: &Value) -> Option<Value> {
        let (Self::Like(changes), mut wanted) = (self, own.clone()) else { return None };
        wanted.as_object_mut()?.extend(changes.clone());
        Some(wanted)
    }

    /// It may be the run itself.
    pub(crate) fn find(&self, path: &Path, run: i64) -> Result<i64, AnalyseError> {
        if let Self::Run(id) = self {
            return Ok(*id);
        }
        let database = Database::open(path)?;
        let (wanted, mut runs) = (self.parameters_for(&database.run(run)?.parameters), campaign_runs(path, Some(run))?);
        runs.retain(|id| *id <= run);
        let is_like = |id: &&i64| database.run(**id).is_ok_and(|other| Some(other.parameters) == wanted);
        let found = if wanted.is_some() { runs.iter().rfind(is_like) } else { runs.first() };
        found
            .copied()
            .ok_or_else(|| AnalyseError::Unsuitable(format!("run {run}"), "its reference run has not completed"))
    }
}

impl Plan {
    /// Why a run that the plan names as a reference cannot serve as one, if it cannot.
    pub fn unfit_reference(&self, path: &Path, is_simulated: Option<bool>) -> Option<String> {
        self.analyses.iter().find_map(|request| {
            let Some(Reference::Run(id)) = request.reference else { return None };
            let why = match Database::open(path)
                .and_then(|database| Ok((database.run_without_results(id)?, database.windows(id)?)))
            {
                Err(error) => error.to_string(),
                Ok((run, _)) if run.status != RunStatus::Completed.name() => "it did not complete".to_owned(),
                Ok((run, _)) if run.simulated && is_simulated == Some(false) => "it was simulated".to_owned(),
                Ok((_, windows)) => match &request.baseline {
                    Some(crate::Span::Named(name)) if windows.iter().all(|own| own.name != *name) => {
                        format!("it has no window \"{name}\"")
                    }
                    _ => return None,
                },
            };
            Some(format!("run {id} cannot give the baseline: {why}"))
        })
    }
}
