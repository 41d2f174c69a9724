//! Notices that the rig's files were edited, and takes the new rig between two jobs.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use daq::{Claimant, Holder, Registry};
use rig::Rig;

use super::snapshot::RigEdit;
use super::{Daemon, Operator, Refusal};
use crate::ending::Halt;
use crate::owner::remote::Control;

/// What the daemon has found in its rig's files.
#[derive(Default)]
struct Found {
    /// Of the files' bytes at the last look. `None` until the files are watched.
    digest: Option<u64>,
    state: Files,
}

#[derive(Default)]
enum Files {
    /// They describe the rig that is in force.
    #[default]
    InForce,
    /// An editor may be half way through saving, so they are read once they have stayed the same for a moment.
    Changing,
    Mistaken(String),
    Edited {
        rig: Arc<Rig>,
        revision: rig::Revision,
        is_accepted: bool,
    },
    /// The new rig was read, and could not be taken. A person may ask for another try.
    Refused(String),
}

#[derive(Default)]
pub(super) struct RigEdits {
    found: Mutex<Found>,
    /// Held for a whole look, which may wait for a disk.
    looking: Mutex<BTreeSet<PathBuf>>,
}

fn digest_of(paths: &BTreeSet<PathBuf>) -> u64 {
    let mut hasher = DefaultHasher::new();
    paths
        .iter()
        .for_each(|path| std::fs::read(path).ok().hash(&mut hasher));
    hasher.finish()
}

/// Short, since people type it.
fn id_of(digest: u64) -> u32 {
    (digest % 1_000_000) as u32
}

fn paths_of(rig: &Rig) -> impl Iterator<Item = PathBuf> {
    rig.sources()
        .into_iter()
        .map(|(_, source)| source.path.clone())
}

fn judge(old: &Rig) -> Files {
    match Rig::load(&old.source.path) {
        // Anybody may read the status, so the file's own lines stay out of it.
        Err(problems) => {
            let line = |problem: &labfile::Problem| {
                let line = problem
                    .line
                    .map_or(String::new(), |line| format!(", line {line}"));
                format!("{}{line}: {}", problem.file.display(), problem.message)
            };
            Files::Mistaken(labfile::secrets::hide(
                &problems
                    .iter()
                    .take(5)
                    .map(line)
                    .collect::<Vec<_>>()
                    .join("; "),
            ))
        }
        Ok(new) if new.served_seed.is_some() != old.served_seed.is_some() => Files::Mistaken(
            "a daemon cannot change between a real rig and a simulated one; start it again"
                .to_owned(),
        ),
        Ok(new) => match old.revision(&new) {
            revision if revision.changes.is_empty() => Files::InForce,
            revision => Files::Edited {
                rig: new.into(),
                revision,
                is_accepted: false,
            },
        },
    }
}

impl RigEdits {
    fn found(&self) -> MutexGuard<'_, Found> {
        self.found.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn watch(&self) {
        self.found().digest = Some(u64::MAX);
    }

    /// The edit that holds up the queue, once it has been read.
    pub(super) fn shown(&self) -> Option<RigEdit> {
        let found = self.found();
        let blank = RigEdit {
            id: id_of(found.digest?),
            changes: Vec::new(),
            needs_accepting: false,
            mistake: None,
        };
        match &found.state {
            Files::InForce | Files::Changing => None,
            Files::Refused(why) => Some(RigEdit {
                mistake: Some(format!(
                    "{why}; to try again, give `flowloop accept --edit {}`",
                    blank.id
                )),
                ..blank
            }),
            Files::Mistaken(why) => Some(RigEdit {
                mistake: Some(why.clone()),
                ..blank
            }),
            Files::Edited {
                revision,
                is_accepted,
                ..
            } => Some(RigEdit {
                changes: revision.changes.clone(),
                needs_accepting: revision.needs_confirming && !is_accepted,
                ..blank
            }),
        }
    }

    pub(super) fn is_in_force(&self) -> bool {
        matches!(self.found().state, Files::InForce)
    }
}

impl RigEdit {
    /// What has happened, and what a person has to do.
    pub fn describe(&self) -> String {
        let changes = self.changes.join("; ");
        match &self.mistake {
            Some(mistake) => format!(
                "The rig file was edited, and cannot be used: {mistake}. No job starts until that is put right, and the old rig stays in force."
            ),
            None if self.needs_accepting => format!(
                "The rig file was edited: {changes}. This may change how the rig is moved or guarded, so no job starts until a person accepts it."
            ),
            None => format!(
                "The rig file was edited: {changes}. It is taken once no job runs and every output is safe."
            ),
        }
    }
}

impl Daemon {
    /// Reads the rig's files, and tells people of an edit that is new. With `at_once`, it does not wait for a second look.
    pub(super) fn look_at_rig_files(&self, at_once: bool) {
        let mut paths = self
            .edits
            .looking
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let Some(last) = self.edits.found().digest else {
            return;
        };
        let old = self.rig();
        paths.extend(paths_of(&old));
        let mut digest = digest_of(&paths);
        // A file that was missing is not among the paths, so a mistake is looked at again.
        let is_settled = digest == last
            && !matches!(
                self.edits.found().state,
                Files::Changing | Files::Mistaken(_)
            );
        if is_settled {
            return;
        }
        let mut state = if digest == last || at_once {
            judge(&old)
        } else {
            Files::Changing
        };
        if let Files::Edited { rig, .. } = &state {
            let is_unchanged = digest_of(&paths) == digest;
            paths.extend(paths_of(rig));
            digest = digest_of(&paths);
            if !is_unchanged {
                state = Files::Changing;
            }
        }
        let before = self.edits.shown();
        let is_read = !matches!(state, Files::Changing);
        *self.edits.found() = Found {
            digest: Some(digest),
            state,
        };
        let edit = self.edits.shown();
        if is_read && (edit.is_none() || edit != before) {
            self.tell_of_edit(edit.as_ref());
        }
    }

    fn tell_of_edit(&self, edit: Option<&RigEdit>) {
        let warning = "the rig file was edited while this was recorded, and the run has the rig as it was before; if the edit \
                       was true already, put the run right with `flowloop correct`";
        self.remote.send(Control::WarnInEveryRun(
            "the rig file",
            edit.map(|_| warning.to_owned()),
        ));
        let Some(edit) = edit else { return };
        if edit.needs_accepting || edit.mistake.is_some() {
            self.ownership.report_fault(None, &edit.describe());
            self.announce("warning", edit.describe());
        } else {
            self.announce("rig", edit.describe());
        }
    }

    /// Asked just before something is recorded.
    pub(super) fn is_rig_as_its_files(&self) -> bool {
        self.look_at_rig_files(true);
        self.edits.is_in_force()
    }

    /// The rig that a plan will meet if it is queued now.
    pub fn coming_rig(&self) -> Arc<Rig> {
        match &self.edits.found().state {
            Files::Edited { rig, .. } => rig.clone(),
            _ => self.rig(),
        }
    }

    /// The new rig, if it may be taken now. What a person has set by hand is stopped only for a job, or on their word.
    pub(super) fn rig_to_take(&self) -> Option<Arc<Rig>> {
        let (rig, is_accepted) = match &self.edits.found().state {
            Files::Edited {
                rig,
                revision,
                is_accepted,
            } if *is_accepted || !revision.needs_confirming => (rig.clone(), *is_accepted),
            _ => return None,
        };
        let state = self.state();
        let has_job = !self.remote.is_paused() && self.queue.jobs().first_due().is_some();
        let is_in_use = state.writing.is_some()
            || state.quitting
            || !(is_accepted || has_job || state.set_by_hand(&self.rig()).is_empty());
        (!is_in_use).then_some(rig)
    }

    /// Called between two sessions, when the old rig has been sent its safe values.
    pub(super) fn take_new_rig(self: &Arc<Self>) {
        self.look_at_rig_files(false);
        let Some(rig) = self
            .rig_to_take()
            .filter(|_| !self.remote.has_unsafe_outputs())
        else {
            return;
        };
        let _looking = self
            .edits
            .looking
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let old = self.rig();
        self.trends.close_minute(&old, &self.ownership.journal);
        let state = match self.hand_over(&old, &rig) {
            Ok(()) => {
                let mut state = self.state();
                state.follow_rig(&rig);
                self.ownership.set_rig(rig.clone());
                drop(state);
                self.log(
                    "rig",
                    format!(
                        "the edited rig file is in force: {}",
                        old.revision(&rig).changes.join("; ")
                    ),
                );
                // It may have been edited again meanwhile.
                Files::Changing
            }
            Err(why) => Files::Refused(why),
        };
        self.edits.found().state = state;
        if let Some(edit) = self.edits.shown() {
            self.tell_of_edit(Some(&edit));
        }
    }

    /// Moves the claim and the guard to the new rig, or leaves both with the old one.
    fn hand_over(self: &Arc<Self>, old: &Rig, new: &Rig) -> Result<(), String> {
        let [from, to] = [old, new].map(|rig| {
            Claimant::new(
                Registry::of_system(),
                rig,
                self.rehearsal.is_some(),
                Holder::Daemon,
                Some(&self.database),
            )
        });
        let moves = !from.has_names_of(&to);
        let move_claim = |to: &Claimant| {
            self.ownership
                .move_claim(to)
                .map_err(|error| error.to_string())?;
            self.listen().map_err(|error| error.to_string())
        };
        let moved = if moves { move_claim(&to) } else { Ok(()) };
        let outcome = moved.and_then(|()| self.start_guard(new).map_err(|error| error.to_string()));
        if outcome.is_err()
            && moves
            && let Err(why) = move_claim(&from)
        {
            self.ownership.report_fault(
                None,
                &format!("the daemon ends, because it has lost its claim on the rig: {why}"),
            );
            self.quit("the loss of its claim");
        }
        outcome
    }

    /// Ends the watching of an idle rig, if a new rig is ready to take its place.
    pub(super) fn make_way_for_new_rig(&self) {
        if self.rig_to_take().is_some() {
            self.remote.halt(Halt::NewRig);
        }
    }
}

impl Operator {
    /// Has the edited rig file taken as soon as no job runs, unless `id` names another edit.
    pub fn accept(&self, id: u32) -> Result<(), Refusal> {
        if matches!(self.edits.found().state, Files::Refused(_)) {
            self.edits.found().state = Files::Changing;
        }
        self.look_at_rig_files(true);
        let mut found = self.edits.found();
        let is_meant = found.digest.map(id_of) == Some(id);
        match &mut found.state {
            Files::InForce => return Err(Refusal::NotNow("the rig file has not been edited")),
            Files::Mistaken(why) | Files::Refused(why) => {
                return Err(Refusal::BadInput(format!(
                    "the rig file cannot be used: {why}"
                )));
            }
            Files::Edited { is_accepted, .. } if is_meant => *is_accepted = true,
            _ => {
                return Err(Refusal::NotNow(
                    "that is not the present edit of the rig file; read the changes in the status again",
                ));
            }
        }
        drop(found);
        self.record("operator", "accepted the edited rig file".to_owned());
        Ok(())
    }
}
