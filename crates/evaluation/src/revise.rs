//! Analysing stored runs: for a plan, again with other settings, and again because something has changed.

use std::path::Path;

use plan::{Kind, Reference, Request};
use results::{Analysis, Source};
use rig::{OwnAnalysis, Rig};
use serde_json::Value;
use store::{Database, Editor, NewResult, Pending, Run};

use crate::{
    AnalyseError, Recording, Summary, analysis_against_all, campaign_runs, find_reference, search,
};

/// What an analysis of a stored run has come to.
pub struct Analysed {
    pub outcome: Result<Analysis, AnalyseError>,
    request: Request,
    /// The runs that its baseline came from, or was to come from.
    rests_on: Vec<i64>,
}

impl Analysed {
    /// A failure is a result too, which gives its reason.
    pub fn analysis(&self) -> Analysis {
        match &self.outcome {
            Ok(analysis) => analysis.clone(),
            Err(error) => Analysis::failed(
                self.request.name(),
                self.request.channel.clone(),
                error.to_string(),
            ),
        }
    }

    pub fn to_store(&self) -> NewResult {
        NewResult::new(
            &self.analysis(),
            Some(self.request.stored()),
            self.rests_on.clone(),
        )
    }
}

/// The one path from a stored run and a request to a result. A campaign's is that of all the runs that count.
pub fn analyse_run(path: &Path, run: i64, request: &Request, progress: &dyn Fn(f64)) -> Analysed {
    let mut rests_on = Vec::new();
    let outcome = match request.kind {
        Kind::Campaign => sum_up(path, run, request, progress),
        _ => against_references(path, run, request, &mut rests_on),
    };
    Analysed {
        outcome,
        request: request.clone(),
        rests_on,
    }
}

fn sum_up(
    path: &Path,
    run: i64,
    request: &Request,
    progress: &dyn Fn(f64),
) -> Result<Analysis, AnalyseError> {
    let mut summary = Summary::new(request);
    for (count, run) in (1..).zip(campaign_runs(path, Some(run))?) {
        summary.add(&Recording::of_run(path, run)?)?;
        progress(f64::from(count));
    }
    Ok(Analysis::Campaign(summary.result().into()))
}

fn against_references(
    path: &Path,
    run: i64,
    request: &Request,
    rests_on: &mut Vec<i64>,
) -> Result<Analysis, AnalyseError> {
    let recording = Recording::of_run(path, run)?;
    let first = request
        .reference
        .as_ref()
        .map(|reference| find_reference(reference, path, run))
        .transpose()?;
    if first == Some(run) && recording.windows.len() < 2 && request.baseline.is_none() {
        return Ok(Analysis::failed(
            request.name(),
            request.channel.clone(),
            "this run is the baseline for the others".to_owned(),
        ));
    }
    rests_on.extend(
        first
            .filter(|first| *first != run)
            .iter()
            .chain(&request.other_references),
    );
    let references: Vec<Recording> = rests_on
        .iter()
        .map(|other| Recording::of_run(path, *other))
        .collect::<Result<_, _>>()?;
    analysis_against_all(
        &recording,
        references.split_first().unwrap_or((&recording, &[])),
        request,
    )
}

/// The settings that gave one of a run's results. An earlier format did not store them, but the result shows most.
fn request_behind(stored: Option<&Value>, result: &Value) -> Option<Request> {
    let stored = stored.and_then(|request| serde_json::from_value(request.clone()).ok());
    stored.or_else(|| Request::behind(&Analysis::from_json(result)))
}

/// What a person asks for, with the plan's settings for all that they have left open.
pub fn from_plan(run: &Run, asked: &Request) -> Request {
    let planned = run
        .versions
        .iter()
        .zip(&run.results)
        .filter(|(version, _)| version.planned);
    let planned =
        planned.filter_map(|(version, result)| request_behind(version.request.as_ref(), result));
    let differences = |planned: &Request| {
        let differs = |own: &Option<String>, other: &Option<String>| own.is_some() && own != other;
        (
            differs(&asked.channel, &planned.channel),
            asked.window.is_some() && asked.window != planned.window,
            differs(&asked.method, &planned.method),
        )
    };
    // The statistics of one channel are no starting point for those of another, or of all.
    let suits = |planned: &Request| {
        planned.name() == asked.name()
            && (asked.kind != Kind::Stats
                || planned.channel.is_none()
                || planned.channel == asked.channel)
    };
    planned
        .filter(suits)
        .min_by_key(differences)
        .map_or_else(|| asked.clone(), |planned| asked.clone().or(planned))
}

/// The run of this run's campaign that has the campaign's tables, if one has.
pub fn holder_of_tables(database: &Database, run: i64) -> Result<Option<i64>, AnalyseError> {
    let campaign = database.run_without_results(run)?.campaign;
    let listed = database.listed(&database.campaign_run_ids(campaign)?)?;
    let holder = listed.iter().rfind(|listed| {
        listed
            .briefs
            .iter()
            .any(|brief| brief.kind() == Kind::Campaign.name())
    });
    Ok(holder.map(|listed| listed.run.id))
}

/// The request for the tables of a run's campaign: the one that gave its current tables, if it has any.
pub fn campaign_request(database: &Database, run: i64) -> Result<Request, AnalyseError> {
    let holder = holder_of_tables(database, run)?
        .map(|holder| database.run(holder))
        .transpose()?;
    let stored = holder.and_then(|run| {
        let (place, result) = run
            .current_results()
            .find(|(_, result)| result["kind"] == Kind::Campaign.name())?;
        request_behind(run.versions[place].request.as_ref(), result)
    });
    Ok(stored.unwrap_or(Request::new(Kind::Campaign)))
}

/// A result that was worked out again.
pub struct Renewed {
    pub run: i64,
    /// Its analysis's.
    pub name: String,
    pub before: Analysis,
    pub after: Analysis,
}

/// A corrected rig file's program is taken if it is another, or if the first file has gone. A copy of that file in
/// another folder would not find the script.
fn take_program_from(fixed: &Rig, own: &mut OwnAnalysis) {
    let before = OwnAnalysis::in_file(&own.rig_file, &own.name);
    let is_new = |new: &&OwnAnalysis| {
        new.name == own.name
            && before
                .as_ref()
                .is_none_or(|before| before.command != new.command)
    };
    if let Some(new) = fixed.analyses.iter().find(is_new) {
        *own = new.clone();
    }
}

fn renew(
    editor: &Editor,
    pending: &Pending,
    fixed: Option<&Rig>,
) -> Result<(Analysis, Vec<i64>), AnalyseError> {
    let before = Analysis::from_json(&pending.before);
    let has_file = before
        .scope()
        .is_some_and(|scope| matches!(scope.baseline_source, Some(Source::File(_))));
    let mut request = match (
        &before,
        request_behind(pending.request.as_ref(), &pending.before),
    ) {
        _ if has_file => {
            let reason = "it is out of date, and its baseline is not in this database; analyse it again with --reference and --store";
            return Ok((
                Analysis::failed(
                    before.kind(),
                    before.channel().map(str::to_owned),
                    reason.to_owned(),
                ),
                Vec::new(),
            ));
        }
        (_, Some(request)) => request,
        (Analysis::Campaign(_), None) => Request::new(Kind::Campaign),
        (_, None) if before.kind() == "search" => {
            return Ok((search::afresh(editor, pending.run)?, Vec::new()));
        }
        (_, None) => return Ok((before, Vec::new())),
    };
    if let Some((fixed, own)) = fixed.zip(request.own.as_mut()) {
        take_program_from(fixed, own);
    }
    let analysed = analyse_run(editor.path(), pending.run, &request, &drop);
    // A database that cannot be read now says nothing of the run.
    if let Err(AnalyseError::Store(error)) = &analysed.outcome
        && !matches!(
            error,
            store::StoreError::NoRun(..) | store::StoreError::Damaged(..)
        )
    {
        return analysed.outcome.map(|analysis| (analysis, Vec::new()));
    }
    Ok((analysed.analysis(), analysed.rests_on))
}

/// Stores the doubts about a run's readings, in place of any that it had.
pub fn check_run(editor: &Editor, run: i64) -> Result<(), AnalyseError> {
    let doubts = Recording::of_run(editor.path(), run)?.doubts_in_words();
    Ok(editor.replace_doubts(run, &doubts)?)
}

/// Works out every result that a change has put out of date, and gives those that have come out differently.
/// `fixed` is the rig of a correction that has just been made.
pub fn bring_up_to_date(
    editor: &Editor,
    fixed: Option<&Rig>,
) -> Result<Vec<Renewed>, AnalyseError> {
    for run in editor.unchecked_runs()? {
        check_run(editor, run)?;
    }
    let mut renewed = Vec::new();
    while let Some(pending) = editor.next_pending()? {
        let (after, rests_on) = renew(editor, &pending, fixed)?;
        if editor.settle(&pending, &after.to_json(), &rests_on)? {
            renewed.push(Renewed {
                run: pending.run,
                name: pending.name.clone(),
                before: Analysis::from_json(&pending.before),
                after,
            });
        }
    }
    Ok(renewed)
}

/// The runs that a request names as references, in place of any that it has.
pub fn with_references(request: &mut Request, runs: &[i64]) {
    if let [first, others @ ..] = runs {
        request.reference = Some(Reference::Run(*first));
        request.other_references = others.to_vec();
    }
}
