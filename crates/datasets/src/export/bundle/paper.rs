//! The tables and figures that the plans name, and the figures of users' own analyses.

use std::io::Write;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use report::Part;
use results::Analysis;
use store::Run;

use crate::DatasetError;
use crate::error::InFile;
use crate::export::job::{Job, Names, OpenRun};

fn put(job: &Job<'_>, name: &str, bytes: &[u8]) -> Result<(), DatasetError> {
    job.staging.create(name, |file| {
        file.write_all(bytes).in_file(&job.staging.shown(name))
    })
}

/// Gives a paragraph of the README for each. `runs` are in the order in which an import numbers them.
pub(super) fn write(job: &Job<'_>, runs: &[Run]) -> Result<Vec<String>, DatasetError> {
    let mut campaigns = std::collections::BTreeMap::<i64, Vec<(usize, i64)>>::new();
    for (number, run) in (1..).zip(runs) {
        let first = job.database.all_attempts(run.campaign)?.first().copied();
        campaigns
            .entry(first.unwrap_or(run.campaign))
            .or_default()
            .push((number, run.id));
    }
    let mut paragraphs = Vec::new();
    for (campaign, own) in campaigns {
        let (numbers, ids): (Vec<usize>, Vec<i64>) = own.into_iter().unzip();
        let choice = Vec::from_iter(numbers.iter().map(ToString::to_string)).join(" ");
        let folder = format!("paper/campaign-{campaign:04}");
        let parts = Part::all_of(job.database, &ids)
            .map_err(std::io::Error::other)
            .in_file(&job.staging.shown(&folder))?;
        for part in parts {
            job.go_on()?;
            let files = part.files().in_file(&job.staging.shown(&folder))?;
            if files.is_empty() {
                job.note(part.words());
                continue;
            }
            let mut links = Vec::new();
            for (name, bytes) in files {
                put(job, &format!("{folder}/{name}"), &bytes)?;
                links.push(format!("[{name}]({folder}/{name})"));
            }
            let command = part.command(&choice).replace('\n', " ");
            paragraphs.push(format!(
                "{}: {}\n\n    {command}\n",
                links.join(", "),
                super::readme::plain(&part.words())
            ));
        }
    }
    Ok(paragraphs)
}

pub(super) fn write_own_figures(job: &Job<'_>, open: &OpenRun) -> Result<(), DatasetError> {
    let mut names = Names::default();
    for analysis in open.run.analyses() {
        let Analysis::Own(result) = analysis else {
            continue;
        };
        for figure in &result.figures {
            // The result may have come from a stranger's bundle.
            let name = format!("{}-{}", result.kind, figure.name).replace(
                |letter: char| !letter.is_alphanumeric() && !"._-".contains(letter),
                "_",
            );
            let (stem, ending) = name.rsplit_once('.').unwrap_or((&name, ""));
            let name = format!("figures/{}-{}.{ending}", open.stem(), names.distinct(stem));
            put(
                job,
                &name,
                &STANDARD.decode(&figure.base64).unwrap_or_default(),
            )?;
        }
    }
    Ok(())
}
