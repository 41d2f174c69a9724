//! A folder that a repository accepts and a stranger can use: data, results, set-up, figures and metadata.

mod advice;
mod citation;
mod columns;
mod figures;
mod headline;
mod lists;
mod method;
mod package;
mod paper;
mod readme;
mod record;
mod setup;

use std::collections::BTreeMap;

use formats::RECORD;
use lists::Lists;
use package::Described;
use plan::Dataset;
use record::{CampaignRecord, ChannelRecord};
pub(crate) use record::{Record, RunRecord};
use serde_json::json;
use store::{DATASET, Run};

use super::job::{Job, OpenRun};
use super::layout::{Gridded, Native};
use super::table::Table;
use super::{Filter, csv, parquet, wav};
use crate::DatasetError;
use crate::digest::sha256_of_files;

pub(crate) const CHECKSUMS: &str = "SHA256SUMS";

/// What the bundle says of itself, once its runs are written.
struct Summary {
    dataset: Dataset,
    /// With its mark, if any run is simulated.
    title: String,
    runs: Vec<OpenRun>,
    /// Each grid's rate and filter.
    grids: Vec<(f64, Filter)>,
    /// Whether a grid passes over a long pause.
    has_pauses: bool,
    tables: Vec<Described>,
    corrected: setup::Corrected,
    /// The README's paragraph for each table and figure that a plan names.
    paper: Vec<String>,
}

impl Summary {
    /// The sentence that every file of metadata carries if any run is simulated.
    fn caution(&self) -> Option<String> {
        match self.runs.iter().filter(|open| open.run.simulated).count() {
            0 => None,
            count if count == self.runs.len() => Some(
                "SIMULATED DATA: every run comes from a simulation, and none is a measurement."
                    .to_owned(),
            ),
            count => Some(format!(
                "PARTLY SIMULATED DATA: {count} of the {} runs come from a simulation ({}), and the others do not ({}).",
                self.runs.len(),
                method::numbers(self.runs.iter().filter(|open| open.run.simulated)),
                method::numbers(self.runs.iter().filter(|open| !open.run.simulated)),
            )),
        }
    }

    fn description(&self) -> String {
        let count = self.runs.len();
        let usual = format!(
            "Time series and results of {count} run{} of a flow loop.",
            if count == 1 { "" } else { "s" }
        );
        self.caution()
            .into_iter()
            .chain([self.dataset.description.clone().unwrap_or(usual)])
            .collect::<Vec<_>>()
            .join(" ")
    }

    fn keywords(&self) -> Vec<&str> {
        let mut keywords: Vec<&str> = self
            .dataset
            .keywords
            .iter()
            .map(String::as_str)
            .chain(self.caution().map(|_| "simulated data"))
            .collect();
        keywords.sort_unstable();
        keywords.dedup();
        keywords
    }

    /// The days on which the first and the last run began.
    fn days(&self) -> Option<[&str; 2]> {
        let days = || {
            self.runs
                .iter()
                .filter_map(|open| open.run.started_utc.get(..10))
        };
        Some([days().min()?, days().max()?])
    }
}

pub(super) fn write(job: &Job<'_>, mut runs: Vec<Run>) -> Result<(), DatasetError> {
    runs.sort_by_key(|run| (run.campaign, run.id));
    runs.iter_mut().for_each(advice::in_run);
    let mut summary = Summary {
        dataset: job.export.dataset.clone(),
        title: String::new(),
        runs: Vec::new(),
        grids: Vec::new(),
        has_pauses: false,
        tables: Vec::new(),
        corrected: setup::Corrected::default(),
        paper: paper::write(job, &runs)?,
    };
    let mut lists = Lists::default();
    let mut campaigns = Vec::new();
    let mut stated = Vec::new();
    for runs in runs.chunk_by(|a, b| a.campaign == b.campaign) {
        let id = runs[0].campaign;
        let database = job.database;
        let documents = database.documents(id)?;
        let text = |role: &str| {
            documents
                .iter()
                .find(|document| document.role == role)
                .map(|document| document.text.as_str())
        };
        stated.extend(
            text(DATASET)
                .and_then(|json| serde_json::from_str(json).ok())
                .or_else(|| Dataset::of_plan(text("plan")?)),
        );
        let mut record = CampaignRecord {
            campaign: database.campaign(id)?,
            simulated: runs[0].simulated,
            documents: setup::write(job, id)?,
            events: advice::in_events(database.events(id, None)?),
            commands: database.campaign_commands(id)?,
            runs: Vec::new(),
        };
        // With only some of its runs, the others would seem never to have run.
        if database.campaign_run_ids(id)?.len() != runs.len()
            || !database.deleted_runs(id)?.is_empty()
        {
            record.campaign.planned_runs = None;
        }
        advice::in_reason(&mut record.campaign.reason);
        lists.add_campaign(&record);
        for run in runs {
            record.runs.push(write_run(
                job,
                job.open(run.clone())?,
                &mut summary,
                &mut lists,
            )?);
        }
        if let Some(mut drawing) = summary
            .runs
            .last()
            .and_then(|open| open.setup.drawing.clone())
        {
            drawing.title += if record.simulated { " (simulated)" } else { "" };
            job.staging.put(&method::drawing_file(id), &drawing.svg())?;
        }
        campaigns.push(record);
    }
    settle_credit(job, &mut summary, stated);
    summary.tables.extend(lists.write(job, &summary.tables)?);
    let record = Record {
        format: Record::FORMAT,
        dataset: summary.dataset.clone(),
        campaigns,
    };
    job.staging.put(RECORD, &format!("{:#}\n", json!(record)))?;
    job.staging
        .put("README.md", &readme::text(&summary, &job.staging.names()))?;
    job.staging.put("CITATION.cff", &citation::cff(&summary))?;
    job.staging.put(
        "datacite.json",
        &format!("{:#}\n", citation::datacite(&summary)),
    )?;
    seal(job, &summary)
}

/// Writes the package's descriptor and the checksums, which cover all the files so far.
fn seal(job: &Job<'_>, summary: &Summary) -> Result<(), DatasetError> {
    let checksum = |name: String| {
        job.go_on()
            .and_then(|()| Ok((sha256_of_files(&[job.staging.path(&name)])?, name)))
            .map(|(sum, name)| (name, sum))
    };
    let mut sums: BTreeMap<String, String> = job
        .staging
        .names()
        .into_iter()
        .map(checksum)
        .collect::<Result<_, _>>()?;
    job.staging.put(
        package::FILE,
        &format!("{:#}\n", package::descriptor(job, summary, &sums)?),
    )?;
    sums.extend([checksum(package::FILE.to_owned())?]);
    job.staging.put(
        CHECKSUMS,
        &sums
            .iter()
            .map(|(name, sum)| format!("{sum}  {name}\n"))
            .collect::<String>(),
    )
}

/// Gives the name of the run's record.
fn write_run(
    job: &Job<'_>,
    open: OpenRun,
    summary: &mut Summary,
    lists: &mut Lists,
) -> Result<String, DatasetError> {
    let database = job.database;
    let run = &open.run;
    let stem = open.stem();
    let grid = Gridded::of_all(job, &open)?;
    let native = Native {
        job,
        run: &open,
        outputs: Vec::new(),
    };
    let on_grid = format!("data/{stem}.csv");
    let samples = format!("samples/{}", parquet::partition(&open));
    csv::write(job, &grid, &on_grid)?;
    parquet::write(job, &open, &native, &samples)?;
    summary.tables.extend([
        Described {
            file: on_grid,
            fields: grid.fields(),
        },
        Described {
            file: samples.clone(),
            fields: native.fields(),
        },
    ]);
    summary.grids.push((grid.rate, grid.filter));
    summary.has_pauses |= !grid.is_even();
    figures::write(job, &open)?;
    paper::write_own_figures(job, &open)?;

    let audio = wav::write_run(job, &open, "audio/")?;
    let channels = open.channels.iter().zip(audio);
    let channels = channels.map(|(channel, audio)| {
        Ok(ChannelRecord {
            info: channel.info.clone(),
            gaps: database.gaps(channel)?,
            audio,
        })
    });
    let record = RunRecord {
        written_parameters: Some(open.run.written.clone()),
        run: run.clone(),
        samples,
        channels: channels.collect::<Result<_, DatasetError>>()?,
        windows: open.windows.clone(),
        events: advice::in_events(database.events(run.campaign, Some(run.id))?),
        commands: database.commands(run.id)?,
        settings: database.settings(run.id)?,
        corrected_setup: summary.corrected.write(job, run.id)?,
        files: setup::write_files(job, &open)?,
    };
    let name = format!("records/{stem}.json");
    job.staging.put(&name, &format!("{}\n", json!(record)))?;
    lists.add_run(&open, &record);
    lists.add_history(&record);
    lists.add_conditions(job, &open)?;
    summary.runs.push(open);
    Ok(name)
}

/// Fills in what the metadata file left unsaid from what the campaigns state, and says what is still missing.
fn settle_credit(job: &Job<'_>, summary: &mut Summary, stated: Vec<Dataset>) {
    let mut of_plans = Dataset::default();
    for dataset in stated {
        if summary.dataset.licence.is_none()
            && of_plans
                .licence
                .as_ref()
                .zip(dataset.licence.as_ref())
                .is_some_and(|(a, b)| a != b)
        {
            job.note(
                "the campaigns name different licences, and the first is used; settle it with --metadata".to_owned(),
            );
        }
        // No campaign's authors lose their credit.
        let others: Vec<_> = dataset
            .authors
            .iter()
            .filter(|author| !of_plans.authors.contains(author))
            .cloned()
            .collect();
        of_plans.authors.extend(others);
        of_plans = of_plans.or(dataset);
    }
    summary.dataset = std::mem::take(&mut summary.dataset).or(of_plans);
    for (missing, what) in [
        (summary.dataset.authors.is_empty(), "authors"),
        (summary.dataset.licence.is_none(), "licence"),
    ] {
        if missing {
            job.note(format!("the bundle names no {what}; before you publish it, give `{what}` in a file for --metadata, or under [dataset] in the plan"));
        }
    }
    let title = summary
        .dataset
        .title
        .clone()
        .unwrap_or_else(|| summary.runs[0].run.plan.clone());
    summary.title = match summary
        .runs
        .iter()
        .filter(|open| open.run.simulated)
        .count()
    {
        0 => title,
        count if count == summary.runs.len() => format!("{title} (simulated)"),
        _ => format!("{title} (partly simulated)"),
    };
}
