//! `analyze`: one analysis of a stored run, a file or a campaign.

use std::path::{Path, PathBuf};

use evaluation::{
    Recording, Summary, analysis_against_all, analysis_of, campaign_request, campaign_runs,
    find_reference, from_plan, holder_of_tables, with_references,
};
use plan::{Kind, Reference, Request};
use report::paper::{self, PaperTable};
use report::view;
use results::Source;
use rig::{OwnAnalysis, Rig, Units};
use store::{Database, NewResult};

use super::changes;
use crate::cli::{Analysis, SourceArgs};
use crate::failure::Failure;
use crate::output::{Output, say};

pub(crate) fn analyze(
    analysis: Analysis,
    is_stored: bool,
    database: &Path,
    output: Output,
) -> Result<(), Failure> {
    let (run, request, (result, rests_on, units)) = match asked(analysis) {
        Wanted::Own { name, run, rig } => {
            let request = own_request(&name, run, rig.as_deref(), database)?;
            let recording = Recording::of_run(database, run)?;
            let result = analysis_of(&recording, &recording, &request)?;
            (Some(run), request, (result, Vec::new(), recording.units()))
        }
        Wanted::BuiltIn(mut asked) => {
            let run = run_number(&asked.source.source);
            if is_stored
                && (run.is_none() || asked.source.rig.is_some() || !asked.others.is_empty())
            {
                let why = "--store needs one stored run, with the rig that it was recorded on; import a file first, or correct the run's rig with `flowloop correct`";
                return Err(Failure::Usage(why.to_owned()));
            }
            let done = match asked.request.kind {
                Kind::Campaign => campaign(&mut asked, database)?,
                _ => of_one(&mut asked, database)?,
            };
            (run, asked.request, done)
        }
    };
    if let Some(run) = run.filter(|_| is_stored) {
        let editor = changes::editor(database)?;
        let holder = if request.kind == Kind::Campaign {
            holder_of_tables(&editor, run)?
        } else {
            None
        };
        let run = holder.unwrap_or(run);
        let (name, replaces) = editor.add_result(
            run,
            NewResult::new(&result, Some(request.stored()), rests_on),
        )?;
        changes::Followed::of(&editor, &changes::campaigns_of(&editor, &[run])?)?;
        let earlier = if replaces {
            format!(" The earlier one is kept, and `flowloop show {run}` lists it.")
        } else {
            String::new()
        };
        say(format!(
            "The result is stored with run {run}, as its current {name}.{earlier}"
        ));
    }
    // The table is of the results that the runs have.
    let has_other_settings = request.window.is_some() || request.from.or(request.to).is_some();
    output.result(&result.to_json(), || {
        let table = table_of(&result, database)
            .filter(|_| !has_other_settings)
            .map(|table| table.text() + "\n");
        (table.unwrap_or_default() + view::result_details(&result, &units)).to_string()
    })
}

/// The table that leads a campaign of stored runs.
fn table_of(result: &results::Analysis, database: &Path) -> Option<PaperTable> {
    let results::Analysis::Campaign(campaign) = result else {
        return None;
    };
    let run = |point: &results::campaign::Point| match point.source.clone().into() {
        Source::Run(run) => Some(run),
        Source::File(_) => None,
    };
    let runs: Vec<i64> = campaign.points.iter().map(run).collect::<Option<_>>()?;
    let database = Database::open(database).ok()?;
    let request = paper::of_plan(&database, *runs.first()?).ok()?.table;
    PaperTable::of(&database, &runs, &request.unwrap_or_default()).ok()
}

/// With the program of the rig file that is given, or else with the one that the run was analysed by.
fn own_request(
    name: &str,
    run: i64,
    rig: Option<&Path>,
    database: &Path,
) -> Result<Request, Failure> {
    let all: Vec<OwnAnalysis> = match rig {
        Some(rig) => Rig::load(rig)?.analyses,
        None => {
            let requests = Database::open(database)?
                .run(run)?
                .versions
                .into_iter()
                .rev()
                .filter_map(|own| own.request);
            requests
                .filter_map(|json| serde_json::from_value::<Request>(json).ok()?.own)
                .collect()
        }
    };
    let help = match (rig, all.is_empty()) {
        (None, _) => "name the rig file that has it with --rig".to_owned(),
        (Some(_), true) => format!("add [analyses.{name}] to the rig file"),
        (Some(_), false) => labfile::suggest(name, all.iter().map(|own| own.name.as_str())),
    };
    let own = all.into_iter().find(|own| own.name == name);
    Ok(Request {
        own: Some(own.ok_or(Failure::Usage(format!(
            "there is no analysis \"{name}\"; {help}"
        )))?),
        ..Request::new(Kind::Own)
    })
}

fn run_number(source: &Path) -> Option<i64> {
    source.to_str()?.parse().ok()
}

/// A result, the runs that gave its baseline, and the units to show it in.
type Done = (results::Analysis, Vec<i64>, Units);

/// A stored run is analysed with its plan's settings, for all that the command leaves open.
fn of_one(
    Asked {
        request,
        source,
        reference,
        ..
    }: &mut Asked,
    database: &Path,
) -> Result<Done, Failure> {
    let recording = source.open(database)?;
    if reference.len() > 1 && request.kind != Kind::Leak {
        return Err(Failure::Usage(
            "a spectrum is compared with one reference; give --reference once".to_owned(),
        ));
    }
    if let Some((stored, run)) = recording.stored() {
        let is_named = !reference.is_empty();
        // Any reference keeps the plan's own out.
        request.reference = is_named.then_some(Reference::First);
        *request = from_plan(&stored.run(run)?, request);
        if is_named {
            request.reference = None;
            let runs: Option<Vec<i64>> = reference.iter().map(|other| run_number(other)).collect();
            with_references(request, &runs.unwrap_or_default());
        } else if let Some(planned) = &request.reference {
            let first = Some(find_reference(planned, database, run)?).filter(|first| *first != run);
            reference.extend(
                first
                    .iter()
                    .chain(&request.other_references)
                    .map(|other| other.to_string().into()),
            );
        }
    }
    let references: Vec<_> = reference
        .iter()
        .map(|other| source.open_another(other, database))
        .collect::<Result<_, _>>()?;
    let result = analysis_against_all(
        &recording,
        references.split_first().unwrap_or((&recording, &[])),
        request,
    )?;
    Ok((
        result,
        reference
            .iter()
            .filter_map(|other| run_number(other))
            .collect(),
        recording.units(),
    ))
}

/// An analysis as the command line asks for it.
struct Asked {
    request: Request,
    source: SourceArgs,
    /// A campaign's further runs or files.
    others: Vec<std::path::PathBuf>,
    reference: Vec<std::path::PathBuf>,
}

enum Wanted {
    BuiltIn(Box<Asked>),
    Own {
        name: String,
        run: i64,
        rig: Option<PathBuf>,
    },
}

fn asked(analysis: Analysis) -> Wanted {
    let mut request = Request::new(Kind::Stats);
    let mut against = None;
    let mut others = Vec::new();
    let mut source = match analysis {
        Analysis::Own { name, run, rig } => return Wanted::Own { name, run, rig },
        Analysis::Stats {
            source,
            paired_with,
        } => {
            request.paired_with = paired_with;
            source
        }
        Analysis::Slugs { source, min_height } => {
            request.kind = Kind::Slugs;
            request.min_height = min_height;
            source
        }
        Analysis::Spectrum {
            source,
            segment,
            against: given,
            spectrogram,
            modes,
        } => {
            request.kind = Kind::Spectrum;
            request.segment = segment;
            against = Some(given);
            request.spectrogram = spectrogram;
            request.modes = modes;
            source
        }
        Analysis::Leak {
            source,
            against: given,
            method,
            stability,
        } => {
            request.kind = Kind::Leak;
            request.method = method;
            request.stability = stability;
            against = Some(given);
            source
        }
        Analysis::Campaign {
            source,
            more,
            min_height,
            thesis,
        } => {
            request.kind = Kind::Campaign;
            request.thesis = thesis;
            request.min_height = min_height;
            others = more;
            source
        }
    };
    let (baseline, reference) = against.map_or((None, Vec::new()), |against| {
        (against.baseline, against.reference)
    });
    request.channel = source.channel.clone();
    request.window = source.window.clone();
    // With a rig, an analysis may look at other channels than the one that is named.
    if source.rig.is_none()
        && source.channel.is_some()
        && matches!(request.kind, Kind::Stats | Kind::Slugs | Kind::Spectrum)
    {
        source.only = source
            .channel
            .iter()
            .chain(&request.paired_with)
            .cloned()
            .collect();
    }
    request.from = source.from;
    request.to = source.to;
    request.baseline = baseline;
    Wanted::BuiltIn(Box::new(Asked {
        request,
        source,
        others,
        reference,
    }))
}

/// A run by itself stands for its whole campaign.
fn campaign(
    Asked {
        request,
        source,
        others,
        ..
    }: &mut Asked,
    database: &Path,
) -> Result<Done, Failure> {
    let run = run_number(&source.source);
    let sources: Vec<PathBuf> =
        if others.is_empty() && (run.is_some() || source.source == Path::new(Analysis::LATEST)) {
            let runs = campaign_runs(database, run)?;
            if let Some(run) = runs.first() {
                *request = request
                    .clone()
                    .or(campaign_request(&Database::open(database)?, *run)?);
            }
            runs.iter().map(|run| run.to_string().into()).collect()
        } else {
            std::iter::once(source.source.clone())
                .chain(others.clone())
                .collect()
        };
    let mut summary = Summary::new(request);
    let mut units = Units::default();
    for each in sources {
        let recording = source.open_another(&each, database)?;
        summary.add(&recording)?;
        units = recording.units();
    }
    Ok((
        results::Analysis::Campaign(summary.result().into()),
        Vec::new(),
        units,
    ))
}
