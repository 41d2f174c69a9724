//! `import`, `replay` and `export`: recordings in, and data sets out.

use std::path::Path;
use std::sync::atomic::Ordering;

use datasets::{Format, TableLayout};
use plan::Dataset;
use report::view;
use rig::Rig;
use serde_json::json;
use store::Database;

use super::{run, source, stored};
use crate::cli::{Export, Filter, Import, Layout, Replay, Units};
use crate::failure::Failure;
use crate::output::{Output, say, warn};
use crate::terminal;

fn warn_of<'a>(notes: impl IntoIterator<Item = &'a String>) {
    notes.into_iter().for_each(warn);
}

pub(crate) fn import(arguments: &Import, path: &Path, output: Output) -> Result<(), Failure> {
    let rig = arguments.rig.as_deref().map(Rig::load).transpose()?;
    let mut options = arguments.reading.options();
    options.start = arguments.start;
    options.utc_offset = arguments.utc_offset;
    options.simulated = arguments.simulated;
    if arguments.preview {
        let (runs, notes) =
            datasets::preview_import(path, &arguments.files, &options, rig.as_ref())?;
        warn_of(&notes);
        output.result(&json!({ "runs": runs, "warnings": notes }), || {
            terminal::preview(&runs)
        })?;
        say("\nNothing was stored. To store it, give the same command without --preview.");
        return Ok(());
    }
    let imported = datasets::import(path, &arguments.files, &options, rig.as_ref())?;
    if rig.is_some() {
        let editor = store::Editor::open(path, None)?;
        for run in &imported.runs {
            evaluation::check_run(&editor, *run)?;
        }
    }
    let database = Database::open(path)?;
    let runs = stored::read_runs(&database, &imported.runs)?;
    let mut rows = Vec::new();
    for run in &runs {
        for warning in &run.warnings {
            warn(format!("run {}: {warning}", run.id));
        }
        let channels: Vec<String> = database
            .channels(run.id)?
            .into_iter()
            .map(|channel| channel.info.name)
            .collect();
        let more = if channels.len() > 6 {
            format!(" and {} more", channels.len() - 6)
        } else {
            String::new()
        };
        let label = format!(
            "{}{}",
            run.label,
            if run.simulated { " (simulated)" } else { "" }
        );
        rows.push(vec![
            run.id.to_string(),
            label,
            view::minute(&run.started_utc),
            terminal::length(run.duration_s),
            channels[..channels.len().min(6)].join(", ") + &more,
        ]);
    }
    warn_of(&imported.notes);
    output.result(&json!({ "runs": runs }), || {
        view::columns(&["run", "from", "started, UTC", "length", "channels"], rows)
    })?;
    if let Some(last) = runs.last() {
        say(format!(
            "\nStored in {}. For a first look:  flowloop analyze stats {}",
            path.display(),
            last.id
        ));
    }
    Ok(())
}

pub(crate) fn replay(arguments: &Replay, database: &Path, output: Output) -> Result<(), Failure> {
    let recording = source::open_with(
        &arguments.source,
        &arguments.reading.options(),
        None,
        None,
        database,
    )?;
    let replay = experiments::Replay::new(
        recording,
        arguments.plan.as_deref(),
        arguments.rig.as_deref(),
    )?;
    warn_of(&replay.notes);
    run::carry_out(
        &replay.plan,
        &replay.campaign(database, arguments.speed),
        database,
        true,
        output,
    )
}

pub(crate) fn export(arguments: &Export, database: &Path, output: Output) -> Result<(), Failure> {
    let export = settings(arguments)?;
    let database = Database::open(database)?;
    let mut runs = arguments.runs.clone();
    for run in &arguments.campaign_of {
        runs.extend(database.run_ids(Some(database.run(*run)?.campaign))?);
    }
    let runs = if runs.is_empty() {
        database.run_ids(None)?
    } else {
        runs
    };
    let stop = export.stop.clone();
    experiments::signals::forward(move |_| stop.store(true, Ordering::Relaxed))
        .map_err(|error| Failure::Io(arguments.out.clone(), error))?;
    let exported = export.write(&database, &runs, &arguments.out)?;
    warn_of(&exported.notes);
    let paths: Vec<String> = exported
        .files
        .iter()
        .map(|path| path.display().to_string())
        .collect();
    output.result(
        &json!({ "files": paths, "warnings": exported.notes }),
        || match arguments.format {
            _ if runs.is_empty() => "There are no runs to export.".to_owned(),
            _ if paths.is_empty() => "There is nothing to export in this format.".to_owned(),
            Format::Bundle => format!(
                "{} holds {}; start with its README.md.",
                arguments.out.display(),
                view::plural(paths.len(), "file")
            ),
            _ => paths.join("\n"),
        },
    )
}

/// An option that would do nothing is refused, so that nobody takes it to have been applied.
fn settings(arguments: &Export) -> Result<datasets::Export, Failure> {
    let Export {
        format,
        layout,
        rate,
        filter,
        ..
    } = *arguments;
    let resamples = rate.is_some() || filter.is_some();
    let is_native = layout == Some(Layout::Native)
        || (format == Format::Parquet && layout.is_none() && rate.is_none());
    let converts = arguments.units != Units::Si || !arguments.unit.is_empty();
    let clash = match format {
        _ if (converts || arguments.outputs)
            && (format == Format::Wav || layout == Some(Layout::Glycerol)) =>
        {
            Some(
                "a WAV file and the glycerol layout have fixed columns and units; leave out --outputs, --units and --unit",
            )
        }
        Format::Bundle if converts => Some("a bundle is in SI; leave out --units and --unit"),
        Format::Wav if resamples || layout.is_some() => Some(
            "a WAV file holds the samples as they were taken; leave out --layout, --rate and --filter",
        ),
        Format::Bundle if layout.is_some() => {
            Some("a bundle holds both the grid and the native layout; leave out --layout")
        }
        _ if is_native && resamples => {
            Some("--rate and --filter are for a grid, and the native layout has none")
        }
        _ if format != Format::Bundle && arguments.metadata.is_some() => {
            Some("--metadata is for --format bundle")
        }
        _ => None,
    };
    clash.map_or(Ok(()), |why| Err(Failure::Usage(why.to_owned())))?;
    let export = datasets::Export {
        rate,
        replace: arguments.force,
        dataset: arguments
            .metadata
            .as_deref()
            .map(Dataset::load)
            .transpose()?
            .unwrap_or_default(),
        outputs: arguments.outputs,
        own_units: arguments.units == Units::Rig,
        units: arguments.unit.clone(),
        format,
        layout: layout.map(|layout| match layout {
            Layout::Grid => TableLayout::Grid,
            Layout::Native => TableLayout::Native,
            Layout::Glycerol => TableLayout::Glycerol,
        }),
        filter: filter.map(|filter| match filter {
            Filter::Lowpass => datasets::Filter::LowPass,
            Filter::Mean => datasets::Filter::Mean,
        }),
        ..datasets::Export::default()
    };
    Ok(export)
}
