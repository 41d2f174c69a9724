//! The earlier run from which an analysis takes its baseline.

use std::path::Path;

use plan::{Plan, Reference};
use records::RunStatus;
use store::Database;

use crate::{AnalyseError, campaign_runs};

/// The run that gives another its baseline, which may be that run itself.
pub fn find_reference(reference: &Reference, path: &Path, run: i64) -> Result<i64, AnalyseError> {
    if let Reference::Run(id) = reference {
        return Ok(*id);
    }
    let database = Database::open(path)?;
    let wanted = reference.parameters_for(&database.run(run)?.parameters);
    let mut runs = campaign_runs(path, Some(run))?;
    runs.retain(|id| *id <= run);
    let is_like = |id: &&i64| {
        database
            .run(**id)
            .is_ok_and(|other| Some(other.parameters) == wanted)
    };
    let found = if wanted.is_some() {
        runs.iter().rfind(is_like)
    } else {
        runs.first()
    };
    found.copied().ok_or_else(|| {
        AnalyseError::Unsuitable(format!("run {run}"), "its reference run has not completed")
    })
}

/// Why a run that the plan names as a reference cannot serve as one, if it cannot.
pub fn unfit_reference(plan: &Plan, path: &Path, is_simulated: Option<bool>) -> Option<String> {
    plan.analyses.iter().find_map(|request| {
        let Some(Reference::Run(id)) = request.reference else {
            return None;
        };
        let why = match Database::open(path)
            .and_then(|database| Ok((database.run_without_results(id)?, database.windows(id)?)))
        {
            Err(error) => error.to_string(),
            Ok((run, _)) if run.status != RunStatus::Completed => "it did not complete".to_owned(),
            Ok((run, _)) if run.simulated && is_simulated == Some(false) => {
                "it was simulated".to_owned()
            }
            Ok((_, windows)) => match &request.baseline {
                Some(plan::Span::Named(name))
                    if windows.iter().all(|window| window.name != *name) =>
                {
                    format!("it has no window \"{name}\"")
                }
                _ => return None,
            },
        };
        Some(format!("run {id} cannot give the baseline: {why}"))
    })
}
