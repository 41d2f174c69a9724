//! A campaign's plan, rig, profiles and certificates, and the files of its runs' notebooks, as files of the bundle.

use std::collections::hash_map::{Entry, HashMap};

use store::{DATASET, SOURCE, StoredFile};

use crate::DatasetError;
use crate::export::job::{Job, Names, OpenRun};

/// Gives each one's role and file. Only its own name is kept of a path, which tells of the computer that it was on.
pub(super) fn write(job: &Job<'_>, campaign: i64) -> Result<Vec<(String, String)>, DatasetError> {
    let documents = job.database.documents_with_secrets(campaign)?;
    write_in(job, &format!("campaign-{campaign}"), &documents)
}

/// The rigs of corrections, each written once however many runs have it.
#[derive(Default)]
pub(super) struct Corrected(HashMap<Vec<String>, Vec<(String, String)>>);

impl Corrected {
    pub(super) fn write(
        &mut self,
        job: &Job<'_>,
        run: i64,
    ) -> Result<Vec<Vec<(String, String)>>, DatasetError> {
        let mut all = Vec::new();
        for documents in job.database.corrected_documents(run)? {
            let folder = format!("correction-{}", self.0.len() + 1);
            all.push(
                match self.0.entry(
                    documents
                        .iter()
                        .map(|document| document.text.clone())
                        .collect(),
                ) {
                    Entry::Occupied(known) => known.get().clone(),
                    Entry::Vacant(new) => new.insert(write_in(job, &folder, &documents)?).clone(),
                },
            );
        }
        Ok(all)
    }
}

/// The files in a run's notebook. Gives where each is.
pub(super) fn write_files(job: &Job<'_>, open: &OpenRun) -> Result<Vec<String>, DatasetError> {
    let mut names = Names::default();
    let write = |entry: &store::NotebookEntry| {
        let (stem, ending) = entry.text.rsplit_once('.').unwrap_or((&entry.text, "bin"));
        let name = format!(
            "files/{}/{}.{}",
            open.stem(),
            names.safe(stem, "-"),
            Names::default().safe(ending, "")
        );
        job.go_on()?;
        job.staging
            .create(&name, |file| {
                Ok(job.database.write_attachment(entry.id, file)?)
            })
            .map(|()| name)
    };
    open.run.files().map(write).collect()
}

fn write_in(
    job: &Job<'_>,
    folder: &str,
    documents: &[StoredFile],
) -> Result<Vec<(String, String)>, DatasetError> {
    let mut names = Names::default();
    let write = |document: &StoredFile| {
        let own = document
            .path
            .rsplit(['/', '\\'])
            .next()
            .unwrap_or_default()
            .trim_end_matches(".toml");
        let stem = match document.role.replace(' ', "-") {
            role if role == "plan" || role == "rig" => role,
            // One that came from a bundle has its role in its name already.
            role => format!("{role}-{}", own.trim_start_matches(&format!("{role}-"))),
        };
        let name = format!("setup/{folder}/{}.toml", names.safe(&stem, "-"));
        job.staging
            .put(&name, &published(job, document))
            .map(|()| (document.role.clone(), name))
    };
    documents
        .iter()
        .filter(|document| ![SOURCE, DATASET].contains(&document.role.as_str()))
        .map(write)
        .collect()
}

fn published(job: &Job<'_>, document: &StoredFile) -> String {
    let cleaned = document.without_secrets();
    if !cleaned.kinds.is_empty() {
        let kinds = cleaned.kinds.join(" and ");
        job.note(format!(
            "the {}'s {kinds} are left out, since they may hold secrets",
            document.role
        ));
    }
    cleaned.text
}
