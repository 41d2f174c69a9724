//! The commands that change what a stored run counts for: `exclude`, `include`, `restore` and `correct`.

use std::collections::BTreeSet;
use std::path::Path;

use calibration::Certificate;
use evaluation::{Fix, Renewed, corrected};
use report::view::{self, FigureChange, plural};
use rig::Rig;
use serde_json::{Value, json};
use store::{Editor, Run};

use super::{notebook, stored};
use crate::cli::{Change, Correct};
use crate::failure::Failure;
use crate::output::{Output, warn};

pub(super) fn editor(database: &Path) -> Result<Editor, Failure> {
    Ok(Editor::open(database, server::user_name().as_deref())?)
}

pub(super) fn campaigns_of(database: &store::Database, runs: &[i64]) -> Result<Vec<i64>, Failure> {
    runs.iter()
        .map(|run| Ok(database.run_without_results(*run)?.campaign))
        .collect()
}

fn follow(
    editor: &Editor,
    campaigns: &[i64],
    fixed: Option<&Rig>,
) -> Result<Vec<Renewed>, Failure> {
    let (renewed, warnings) = report::follow_change(editor, campaigns, fixed)?;
    warnings.iter().for_each(warn);
    Ok(renewed)
}

/// The figures that a change to these campaigns has moved.
pub(super) struct Followed(Vec<FigureChange>);

impl Followed {
    pub(super) fn of(editor: &Editor, campaigns: &[i64]) -> Result<Self, Failure> {
        Self::showing(editor, &follow(editor, campaigns, None)?)
    }

    fn showing(editor: &Editor, renewed: &[Renewed]) -> Result<Self, Failure> {
        let mut units = view::StoredUnits::new(editor);
        let mut changes = Vec::new();
        for own in renewed {
            changes.extend(FigureChange::all_of(
                own,
                units.of(editor.run_without_results(own.run)?.campaign)?,
            ));
        }
        Ok(Self(changes))
    }

    /// Prints a command's result, and what followed from it.
    pub(super) fn tell(
        &self,
        mut document: Value,
        text: &str,
        output: Output,
    ) -> Result<(), Failure> {
        document["changed"] = self.0.iter().map(FigureChange::to_json).collect();
        output.result(&document, || {
            format!("{text}\n\n{}", FigureChange::table(&self.0))
        })
    }
}

pub(crate) fn change(change: Change, database: &Path, output: Output) -> Result<(), Failure> {
    match change {
        Change::Exclude { run, reason } => exclude(run, Some(reason.join(" ")), database, output),
        Change::Include { run } => exclude(run, None, database, output),
        Change::Correct(arguments) => correct(&arguments, database, output),
        Change::Restore { run, number } => restore(run, number, database, output),
        Change::Attach { run, files, remove } => {
            notebook::attach(run, &files, remove, database, output)
        }
        Change::Extract { run, out } => notebook::extract(run, &out, database, output),
        Change::Tag { run, tags, remove } => notebook::tag(run, &tags, remove, database, output),
    }
}

fn exclude(
    run: i64,
    reason: Option<String>,
    database: &Path,
    output: Output,
) -> Result<(), Failure> {
    let editor = editor(database)?;
    editor.exclude(run, reason.as_deref())?;
    let text = match reason {
        Some(_) => format!(
            "Run {run} is left out of its campaign's tables. To undo that:  flowloop include {run}"
        ),
        None => format!("Run {run} counts again."),
    };
    Followed::of(&editor, &campaigns_of(&editor, &[run])?)?.tell(
        json!({ "run": run, "excluded": reason }),
        &text,
        output,
    )
}

fn restore(run: i64, number: usize, database: &Path, output: Output) -> Result<(), Failure> {
    let editor = editor(database)?;
    let before = editor.run(run)?;
    let store::Version { name, outdated, .. } = editor.restore(run, number)?;
    follow(&editor, &[before.campaign], None)?;
    let result_in = |run: &Run| {
        let (_, result) = run
            .current_results()
            .find(|(place, _)| run.versions[*place].name == name)?;
        Some(results::Analysis::from_json(result))
    };
    let sides = result_in(&before).zip(result_in(&editor.run(run)?));
    let renewed = sides.map(|(before, after)| Renewed {
        run,
        name: name.clone(),
        before,
        after,
    });
    let text = match outdated {
        true => format!(
            "The run or its baseline has changed since result {number}, so {name} was worked out again with that result's settings."
        ),
        false => format!("Result {number} counts again as {name} of run {run}."),
    };
    Followed::showing(&editor, renewed.as_slice())?.tell(
        json!({ "run": run, "analysis": name }),
        &text,
        output,
    )
}

fn numbers(runs: &[&Run]) -> String {
    runs.iter()
        .map(|run| run.id.to_string())
        .collect::<Vec<_>>()
        .join(" ")
}

/// What the corrections that were just made have changed, once for runs that are alike.
fn described(changed: &[&Run]) -> String {
    let changes = |run: &Run| {
        run.corrections
            .last()
            .map(|correction| correction.changes.clone())
            .unwrap_or_default()
    };
    let group = |runs: &[&Run]| {
        let lines: String = changes(runs[0])
            .iter()
            .map(|change| format!("  {change}\n"))
            .collect();
        format!(
            "Run{} {}:\n{lines}",
            if runs.len() > 1 { "s" } else { "" },
            numbers(runs)
        )
    };
    let groups: String = changed
        .chunk_by(|first, second| changes(first) == changes(second))
        .map(group)
        .collect();
    match changed.len() {
        0 => "Nothing was changed, because these runs are described like that already.".to_owned(),
        count => format!(
            "{groups}Corrected {}. To take that back:  flowloop correct --undo {}",
            plural(count, "run"),
            numbers(changed)
        ),
    }
}

pub(super) fn correct(arguments: &Correct, database: &Path, output: Output) -> Result<(), Failure> {
    let rig = arguments.rig.as_deref().map(Rig::load).transpose()?;
    let certificates: Vec<Certificate> = arguments
        .certificate
        .iter()
        .map(|path| Certificate::load(path))
        .collect::<Result<_, _>>()?;
    let editor = editor(database)?;
    let mut ids = BTreeSet::from_iter(arguments.runs.iter().copied());
    for campaign in campaigns_of(&editor, &arguments.campaign_of)? {
        ids.extend(editor.campaign_run_ids(campaign)?);
    }
    let ids = Vec::from_iter(ids);
    let count = |id: &i64| Ok(editor.run_without_results(*id)?.corrections.len());
    let before: Vec<usize> = ids.iter().map(count).collect::<Result<_, Failure>>()?;
    match &arguments.why {
        Some(why) => {
            let fix = rig.as_ref().map_or(
                Fix::Certificates(&certificates, arguments.channel.as_deref()),
                Fix::Rig,
            );
            editor.correct(&ids, why, |run| corrected(database, run, fix))?;
        }
        None => editor.undo_correction(&ids)?,
    }
    let followed = Followed::showing(
        &editor,
        &follow(&editor, &campaigns_of(&editor, &ids)?, rig.as_ref())?,
    )?;
    let runs = stored::read_runs(&editor, &ids)?;
    for run in &runs {
        run.doubts
            .iter()
            .for_each(|doubt| warn(format!("doubt about run {}: {doubt}", run.id)));
    }
    let changed = runs
        .iter()
        .zip(before)
        .filter(|(run, before)| run.corrections.len() > *before);
    let text = match arguments.undo {
        true => format!(
            "The last correction of {} is undone.",
            plural(runs.len(), "run")
        ),
        false => described(&Vec::from_iter(changed.map(|(run, _)| run))),
    };
    followed.tell(json!({ "runs": runs }), &text, output)
}
