//! A campaign's plan, rig, profiles and certificates as files of the bundle.

use store::{DATASET, SOURCE, StoredFile};

use crate::DatasetError;
use crate::export::job::{Job, Names};

/// Gives each one's role and file. Only its own name is kept of a path, which tells of the computer that it was on.
pub(super) fn write(job: &Job<'_>, campaign: i64) -> Result<Vec<(String, String)>, DatasetError> {
    let documents = job.database.documents_with_secrets(campaign)?;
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
        let name = format!("setup/campaign-{campaign}/{}.toml", names.safe(&stem, "-"));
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
