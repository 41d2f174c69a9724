//! A stored run worked out again from its raw readings, with a corrected rig file or other certificates.

mod derived;
mod measured;

use std::collections::BTreeMap;
use std::path::Path;

use calibration::Certificate;
use rig::Rig;
use store::{Corrected, Reworked, Run, StoredChannel, StoredFile};

use crate::{AnalyseError, Recording};

const ALWAYS: std::ops::Range<f64> = f64::MIN..f64::MAX;

#[derive(Clone, Copy)]
pub enum Fix<'a> {
    Rig(&'a Rig),
    /// Each goes to the channel that had its serial number, or to the one that is named.
    Certificates(&'a [Certificate], Option<&'a str>),
}

/// A run as it is before its correction.
struct Before<'a> {
    recording: Recording,
    database: store::Database,
    channels: Vec<StoredChannel>,
    /// The keys of its rig file, with their values.
    keys: BTreeMap<Vec<String>, String>,
    run: &'a Run,
}

impl Before<'_> {
    fn channel(&self, name: &str) -> Option<&StoredChannel> {
        self.channels.iter().find(|stored| stored.info.name == name)
    }

    fn refuse<T>(&self, why: String) -> Result<T, AnalyseError> {
        Err(AnalyseError::Uncorrectable(self.run.id, why))
    }
}

/// A file as it is stored, without its comments and secrets.
pub fn document(role: &str, source: &labfile::Source) -> StoredFile {
    let whole = StoredFile {
        role: role.to_owned(),
        path: source.path.display().to_string(),
        text: source.text.clone(),
    };
    StoredFile {
        text: whole.without_secrets().text,
        ..whole
    }
}

/// A rig and its files, as they are stored.
pub fn rig_documents(rig: &Rig) -> Vec<StoredFile> {
    rig.sources()
        .into_iter()
        .map(|(role, source)| document(role, source))
        .collect()
}

/// A new `inclination` would change nothing in a run whose slope comes from a channel.
fn check_slope(before: &Before<'_>, rig: &Rig) -> Result<(), AnalyseError> {
    let slope = |layout: &rig::Layout| layout.pipe.as_ref()?.slope();
    let is_new = before
        .recording
        .layout
        .as_ref()
        .is_some_and(|old| slope(old) != slope(&rig.layout));
    match rig.layout.inclinometer(|channel| before.channel(&channel.name).is_some()) {
        Ok(Some(angle)) if is_new => before.refuse(format!(
            "its slope comes from {0}, so inclination would change nothing; to give it another slope, also remove {0} from the fixed rig file",
            angle.name
        )),
        _ => Ok(()),
    }
}

/// A sentence for each certificate that an earlier correction gave, and that the new rig file lacks.
fn dropped_certificates<'a>(
    earlier: &'a [StoredFile],
    now: &'a [StoredFile],
) -> impl Iterator<Item = String> + 'a {
    let is_gone = |old: &&StoredFile| {
        old.role == "new certificate"
            && now
                .iter()
                .all(|own| !rig::edits(&old.text, &own.text).is_empty())
    };
    earlier.iter().filter(is_gone).map(|old| format!("the certificate {} of an earlier correction is NO LONGER USED, because this rig file does not name it", old.path))
}

/// Gives `None` if the run is as the fix has it already.
pub fn corrected(path: &Path, run: &Run, fix: Fix<'_>) -> Result<Option<Corrected>, AnalyseError> {
    let database = store::Database::open(path)?;
    let mut documents = database.rig_documents(run)?;
    let old_text = documents
        .iter()
        .find(|document| document.role == "rig")
        .map(|rig| rig.text.clone());
    let before = Before {
        recording: Recording::of_run(path, run.id)?,
        channels: database.channels(run.id)?,
        keys: rig::keys_of(old_text.as_deref().unwrap_or_default()),
        database,
        run,
    };
    let (mut channels, layout, mut changes) = match fix {
        Fix::Rig(rig) => {
            let earlier = std::mem::replace(&mut documents, rig_documents(rig));
            check_slope(&before, rig)?;
            let mut changes: Vec<String> = match &old_text {
                Some(old) => rig::edits(old, &documents[0].text)
                    .iter()
                    .map(ToString::to_string)
                    .collect(),
                None => vec![format!(
                    "it had no rig, and now has \"{}\"",
                    rig.layout.name
                )],
            };
            changes.extend(dropped_certificates(&earlier, &documents));
            (
                measured::by_rig(&before, rig)?,
                Some(rig.layout.clone()),
                changes,
            )
        }
        Fix::Certificates(certificates, channel) => {
            documents.extend(
                certificates
                    .iter()
                    .map(|certificate| document("new certificate", &certificate.source)),
            );
            let channels = measured::by_certificates(&before, certificates, channel)?;
            let changes = channels
                .iter()
                .map(|new: &Reworked| format!("{} has a new certificate", new.info.name))
                .collect();
            (channels, before.recording.layout.clone(), changes)
        }
    };
    if let Some(layout) = &layout {
        derived::follow(&before, layout, &mut channels)?;
    }
    let has_new_values = |new: &&Reworked| {
        new.samples.is_some()
            || before
                .channel(&new.info.name)
                .is_some_and(|old| old.info.stream != new.info.stream)
    };
    let (with_values, described): (Vec<&Reworked>, Vec<&Reworked>) =
        channels.iter().partition(has_new_values);
    for (channels, what) in [(with_values, "the values"), (described, "the descriptions")] {
        let names: Vec<&str> = channels.iter().map(|new| new.info.name.as_str()).collect();
        changes
            .extend((!names.is_empty()).then(|| format!("{what} of {} are new", names.join(", "))));
    }
    Ok((!changes.is_empty()).then_some(Corrected {
        changes,
        documents,
        channels,
    }))
}
