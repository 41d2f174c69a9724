//! What a guard does once the owner has gone: it makes the rig safe, tells people, and keeps trying.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;
use std::{io, thread};

use daq::{
    AfterOrphans, Claim, Claimant, Claimed, Connector, Hardware, Holder, Registry, Reminder,
    SafeState,
};
use rig::{Occasion, Rig};
use serde_json::json;

use super::{Brief, OwnerState};
use crate::owner::Ownership;
use crate::{EVENTS, safing, signals};

/// A disk that has stalled must not hold up the safe values.
const CLAIMING: Duration = Duration::from_millis(400);
/// For the owner's driver programs to go safe and end by themselves.
const ORPHANS: Duration = Duration::from_millis(600);
/// People get one message if the outcome is known by then, and two if it is not.
const FIRST_WORD: Duration = Duration::from_millis(600);
/// Between two tries the rig is free, so that another flowloop can take it.
const BETWEEN_TRIES: Duration = Duration::from_secs(2);
const MESSAGES: Duration = Duration::from_secs(60);

#[derive(Debug, Clone, Copy)]
pub(super) enum Loss {
    Died,
    Froze,
}

/// What one try has come to.
enum Try {
    Made(SafeState),
    /// Another flowloop runs the rig now, or has confirmed it safe.
    TakenOver,
    /// A short command has the rig.
    InUse,
}

pub(super) struct Rescue {
    brief: Brief,
    /// Only its outputs, so that no sensor can hold them up.
    outputs: Arc<Rig>,
    /// With those who are to be told.
    whole: Arc<Rig>,
    claimant: Claimant,
    is_asked_to_end: Arc<AtomicBool>,
}

impl Rescue {
    /// Does all that can be done beforehand.
    pub(super) fn prepare(brief: Brief) -> io::Result<Self> {
        let outputs = Arc::new(
            brief
                .rig
                .load_outputs()
                .map_err(|problems| io::Error::other(problems.to_string()))?,
        );
        let whole = brief.rig.load().map_or(outputs.clone(), Arc::new);
        let claimant = Claimant::new(
            Registry::of_system(),
            &whole,
            false,
            Holder::Guard,
            Some(brief.database.as_ref()),
        );
        let is_asked_to_end = Arc::<AtomicBool>::default();
        let asked = is_asked_to_end.clone();
        signals::forward(move |_| asked.store(true, Ordering::SeqCst))?;
        Ok(Self {
            brief,
            outputs,
            whole,
            claimant,
            is_asked_to_end,
        })
    }

    pub(super) fn rig(&self) -> &Rig {
        &self.whole
    }

    pub(super) fn carry_out(&self, loss: Loss, state: &OwnerState) -> io::Result<()> {
        self.is_asked_to_end.store(false, Ordering::SeqCst);
        let connector = AfterOrphans::start(state.programs.clone(), ORPHANS);
        let (tried, tries) = mpsc::channel();
        thread::scope(|scope| {
            // Without this thread nobody is told, but the rig is still made safe.
            drop(
                thread::Builder::new().spawn_scoped(scope, move || self.tell(loss, state, &tries)),
            );
            let outcome = self.keep_trying(connector.clone(), tried);
            connector.wait();
            outcome
        })
    }

    fn keep_trying(&self, first: Arc<dyn Connector>, tried: Sender<Try>) -> io::Result<()> {
        let mut outcome = self.try_once(first, true)?;
        loop {
            let is_over = match &outcome {
                Try::Made(state) => state.is_safe(),
                Try::TakenOver => true,
                Try::InUse => false,
            };
            tried.send(outcome).unwrap_or(());
            if is_over {
                return Ok(());
            }
            thread::sleep(BETWEEN_TRIES);
            if self.is_asked_to_end.load(Ordering::SeqCst) || self.claimant.is_gone() {
                return Ok(());
            }
            outcome = self.try_once(Arc::new(Hardware), false)?;
        }
    }

    fn claim(&self) -> Option<Result<Claim, Claimed>> {
        let (taken, claim) = mpsc::channel();
        let claimant = self.claimant.clone();
        thread::Builder::new()
            .spawn(move || taken.send(claimant.try_take()).unwrap_or(()))
            .ok()?;
        claim.recv_timeout(CLAIMING).ok()
    }

    fn try_once(&self, connector: Arc<dyn Connector>, is_first: bool) -> io::Result<Try> {
        let claim = match self.claim() {
            Some(Ok(claim)) if !is_first && claim.mark(Reminder::MayBeRunning).is_none() => {
                return Ok(Try::TakenOver);
            }
            Some(Ok(claim)) => Some(claim),
            Some(Err(Claimed::InUse {
                owner: Some(owner), ..
            })) if owner.process != self.brief.process => {
                let runs_it = matches!(owner.command, Holder::Run | Holder::Daemon);
                return Ok(if runs_it { Try::TakenOver } else { Try::InUse });
            }
            Some(Err(_)) | None => None,
        };
        let is_gone = || self.claimant.is_gone();
        Ok(
            safing::send_safe_values(self.outputs.clone(), connector, claim.as_ref(), is_gone)?
                .map_or(Try::InUse, Try::Made),
        )
    }

    fn tell(&self, loss: Loss, state: &OwnerState, tries: &Receiver<Try>) -> io::Result<()> {
        let Brief {
            owner,
            process,
            database,
            ..
        } = &self.brief;
        let database = Path::new(database);
        let ownership = Ownership::of_guard(self.whole.clone(), database)?;
        let lost = match loss {
            Loss::Died => {
                format!("`flowloop {owner}` (process {process}) has crashed or was killed")
            }
            Loss::Froze => format!(
                "`flowloop {owner}` (process {process}) had frozen, and its guard has ended it"
            ),
        };
        let say = |then: &str, is_safe: Option<bool>| {
            let text = format!("{lost}. {then}");
            ownership.tell(
                state.plan.as_deref(),
                Occasion::Failure,
                &text,
                json!({ "safe": is_safe }),
            );
            if database.exists() {
                ownership.journal.note("fault", &text);
            }
            tracing::error!(target: EVENTS, "{text}");
        };
        let first = tries.recv_timeout(FIRST_WORD).ok();
        if matches!(first, None | Some(Try::InUse)) {
            say("The guard is making the rig safe.", None);
        }
        let mut has_told_doubt = false;
        for outcome in first.into_iter().chain(tries) {
            match outcome {
                Try::Made(state) if state.is_safe() => say(
                    &format!("The guard sent the safe values. {state}"),
                    Some(true),
                ),
                Try::Made(state) if !std::mem::replace(&mut has_told_doubt, true) => {
                    say(
                        &format!("The guard keeps trying to make the rig safe. {state}"),
                        Some(false),
                    );
                }
                Try::TakenOver => say(
                    "Another flowloop has taken the rig over from the guard.",
                    None,
                ),
                Try::Made(_) | Try::InUse => {}
            }
        }
        for warning in ownership.close(if self.claimant.is_gone() {
            Duration::ZERO
        } else {
            MESSAGES
        }) {
            tracing::warn!(target: EVENTS, "warning: {warning}");
        }
        Ok(())
    }
}
