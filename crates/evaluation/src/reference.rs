//! The earlier run from which an analysis takes its baseline.

use std::path::Path;

use plan::{Plan, Reference};
use records::RunStatus;
use store::{Database, DeletedRun};

use crate::{AnalyseError, Recording};

/// The run that gives another its baseline, which may be that run itself.
pub fn find_reference(reference: &Reference, path: &Path, run: i64) -> Result<i64, AnalyseError> {
    if let Reference::Run(id) = reference {
        return Ok(*id);
    }
    let database = Database::open(path)?;
    let own = database.run_without_results(run)?;
    let wanted = reference.parameters_for(&own.parameters);
    let mut runs = Vec::new();
    for id in database
        .campaign_run_ids(own.campaign)?
        .into_iter()
        .filter(|id| *id <= run)
    {
        runs.push(database.run_without_results(id)?);
    }
    runs.retain(|run| run.status == RunStatus::Completed);
    let found = match &wanted {
        // An excluded run is taken only if there is no other, so that the analysis can say what it lacks.
        Some(wanted) => runs
            .iter()
            .filter(|run| run.parameters == *wanted)
            .max_by_key(|run| run.excluded.is_none()),
        None => runs.first(),
    };
    let found = found.ok_or_else(|| {
        AnalyseError::Unsuitable(format!("run {run}"), "its reference run has not completed")
    })?;
    let came_first = |deleted: &&DeletedRun| deleted.was_completed && deleted.point < found.point;
    match database.deleted_runs(own.campaign)?.iter().find(came_first) {
        Some(deleted) if wanted.is_none() => Err(AnalyseError::UnfitBaseline(
            format!("run {}", deleted.id),
            "was deleted".to_owned(),
        )),
        _ => Ok(found.id),
    }
}

/// Fails if a recording cannot give a stored run its baseline.
pub(crate) fn check_baseline(
    recording: &Recording,
    reference: &Recording,
) -> Result<(), AnalyseError> {
    let excluded = reference
        .stored()
        .map(|(database, run)| database.run_without_results(run))
        .transpose()?
        .and_then(|run| run.excluded);
    let why = match excluded {
        _ if std::ptr::eq(recording, reference) => return Ok(()),
        _ if reference.simulated && !recording.simulated && recording.stored().is_some() => {
            "is simulated, and this run is real".to_owned()
        }
        Some(reason) => format!("is excluded ({reason})"),
        None => return Ok(()),
    };
    Err(AnalyseError::UnfitBaseline(reference.name.clone(), why))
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
            Ok((run, _)) if run.excluded.is_some() => "it is excluded".to_owned(),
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
