//! What the owner of a rig keeps from one session to the next: its claim, its guard, its journal and the messages on their way.
//! Unless it says so, nothing here waits for a disk or a network, so the rig's own thread may call it.

pub(crate) mod journal;
mod notify;
pub(crate) mod remote;
pub(crate) mod repeats;

use std::collections::BTreeMap;
use std::io;
use std::path::Path;
use std::sync::atomic::AtomicI64;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use daq::{Claim, Claimant, Claimed, Holder, LockoutKind, Reminder, StopCall, Stopping};
use journal::Journal;
use notify::{Letter, Message, Notifications};
use remote::Remote;
use repeats::Repeats;
use rig::{Notify, Occasion, Rig, Service};
use serde_json::{Value, json};

use crate::ending::{EMERGENCY_STOP, Halt};
use crate::guard::Keeper;

/// What people are told of a latch.
pub(crate) fn latched(cause: &str) -> String {
    format!("{cause}; the rig is being made safe, and nothing starts until it is reset")
}

pub(crate) struct Ownership {
    /// A daemon takes a new one when its file is edited.
    rig: Mutex<Arc<Rig>>,
    simulated: bool,
    /// A lone rehearsal has none. It latches nothing and tells nobody.
    claim: Mutex<Option<Arc<Claim>>>,
    is_rehearsal: bool,
    /// Only a real rig has one.
    keeper: Mutex<Option<Keeper>>,
    pub(crate) journal: Journal,
    pub(crate) repeats: Repeats,
    /// The last run that was told to have a leak.
    pub(crate) leaking_run: AtomicI64,
    /// What each manual output was last confirmed at, by its name. It stays so until a person moves it.
    by_hand: Mutex<BTreeMap<String, f64>>,
    notifications: Notifications,
    /// What has gone wrong with messages since that was last asked.
    warnings: Arc<Mutex<Vec<String>>>,
}

impl Ownership {
    pub(crate) fn new(
        rig: Arc<Rig>,
        simulated: bool,
        claim: Option<Claim>,
        database: &Path,
    ) -> io::Result<Self> {
        let journal = Journal::start(database, simulated)?;
        let is_rehearsal = claim.is_none();
        let claim = Mutex::new(claim.map(Arc::new));
        let (repeats, notifications, warnings) = Default::default();
        Ok(Self {
            rig: Mutex::new(rig),
            simulated,
            claim,
            is_rehearsal,
            keeper: Mutex::default(),
            journal,
            repeats,
            leaking_run: 0.into(),
            by_hand: Mutex::default(),
            notifications,
            warnings,
        })
    }

    /// For a guard, which tells people and holds the rig only for moments.
    pub(crate) fn of_guard(rig: Arc<Rig>, database: &Path) -> io::Result<Self> {
        let simulated = rig.served_seed.is_some();
        Ok(Self {
            is_rehearsal: false,
            ..Self::new(rig, simulated, None, database)?
        })
    }

    pub(crate) fn rig(&self) -> Arc<Rig> {
        self.rig
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }

    pub(crate) fn by_hand(&self) -> MutexGuard<'_, BTreeMap<String, f64>> {
        self.by_hand.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn set_rig(&self, rig: Arc<Rig>) {
        *self.rig.lock().unwrap_or_else(PoisonError::into_inner) = rig;
    }

    /// Lets go of a rig that is safe, and claims other ports. The latch and the pause go with the rig file's name.
    /// It waits for the disk, and so does whoever needs the claim meanwhile.
    pub(crate) fn move_claim(&self, to: &Claimant) -> Result<(), Claimed> {
        self.journal.flush(Duration::from_secs(2));
        let mut claim = self.claim.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(old) = claim.take() {
            old.set_mark(Reminder::MayBeRunning, None);
            old.release();
        }
        *claim = Some(Arc::new(to.take()?));
        Ok(())
    }

    /// Lets `flowloop stop` reach the rig through its claim. `stop` is to call [`Self::stop`].
    pub(crate) fn listen(
        &self,
        remote: &Remote,
        stop: impl Fn(StopCall) + Send + 'static,
    ) -> io::Result<()> {
        let Some(claim) = self.claim() else {
            return Ok(());
        };
        let under_way = Stopping::UnderWay(2 * daq::longest_making_safe(&self.rig()));
        let remote = remote.clone();
        claim.on_stop(stop, move || match remote.safe_state() {
            Some(state) => Some(Stopping::Done(state)),
            None => remote
                .is_at_work(Duration::from_millis(200))
                .then(|| under_way.clone()),
        })
    }

    /// Latches the rig and has it made safe. Gives the latch's cause. `plan` is called only after that.
    pub(crate) fn stop(
        &self,
        call: &StopCall,
        remote: &Remote,
        plan: impl FnOnce() -> Option<String>,
    ) -> String {
        let (cause, halt) = match call {
            StopCall::Asked => (EMERGENCY_STOP.to_owned(), Halt::EmergencyStop),
            StopCall::ClaimLost(why) => {
                let cause = format!("flowloop has lost its claim on the rig: {why}");
                (cause.clone(), Halt::Latched(cause))
            }
        };
        self.set_lockout(LockoutKind::Latch, &cause);
        remote.stop(halt);
        self.report_latch("stop", &cause, plan().as_deref());
        cause
    }

    /// Waits until a guard for this rig stands by, and only then dismisses an earlier one.
    pub(crate) fn start_guard(
        self: &Arc<Self>,
        rig: &Rig,
        holder: Holder,
        database: &Path,
        remote: &Remote,
    ) -> io::Result<()> {
        let ownership = Arc::downgrade(self);
        let warn = move |text: String| {
            if let Some(ownership) = ownership
                .upgrade()
                .filter(|ownership| ownership.report_fault(None, &text))
            {
                ownership
                    .warnings
                    .lock()
                    .unwrap_or_else(PoisonError::into_inner)
                    .push(text);
            }
        };
        let keeper = Keeper::start(rig, database, holder, remote.clone(), warn)?;
        let earlier = self.keeper().replace(keeper);
        earlier.into_iter().for_each(Keeper::dismiss);
        Ok(())
    }

    fn keeper(&self) -> MutexGuard<'_, Option<Keeper>> {
        self.keeper.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// From now on the rig must be made safe if this process is lost. It waits for the disk the first time.
    pub(crate) fn begin_work(&self, plan: Option<&str>) {
        if let (Some(keeper), Some(claim)) = (&*self.keeper(), self.claim()) {
            keeper.working(plan);
            if claim.mark(Reminder::MayBeRunning).is_none() {
                claim.set_mark(Reminder::MayBeRunning, Some(std::process::id().into()));
            }
        }
    }

    /// Leaves word of the rig's state for the next `flowloop stop`, and dismisses the guard. It waits for the disk.
    pub(crate) fn end_work(&self, remote: &Remote) {
        let keeper = self.keeper().take();
        if let (Some(claim), Some(state)) = (self.claim(), remote.safe_state()) {
            // A rig that could never be reached is as this process found it.
            let was_left_safe = claim
                .mark(Reminder::MayBeRunning)
                .is_some_and(|note| note.number == u64::from(std::process::id()));
            if keeper.is_some()
                && (state.is_safe() || (was_left_safe && !remote.has_unsafe_outputs()))
            {
                claim.set_mark(Reminder::MayBeRunning, None);
            }
            claim.answer(Stopping::Done(state));
        }
        if let Some(keeper) = keeper {
            keeper.dismiss();
        }
    }

    pub(crate) fn claim(&self) -> Option<Arc<Claim>> {
        self.claim
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }

    /// The cause of the latch, if the rig has one.
    pub(crate) fn latch(&self) -> Option<String> {
        Some(self.claim()?.lockout(LockoutKind::Latch)?.cause)
    }

    pub(crate) fn set_lockout(&self, kind: LockoutKind, cause: &str) {
        if let Some(claim) = self.claim() {
            claim.set_lockout(kind, cause);
        }
    }

    pub(crate) fn latch_for(&self, interlock: &str, cause: &str) {
        if let Some(claim) = self.claim() {
            claim.latch_for(interlock, cause);
        }
    }

    /// Stores a trip, with the readings before it. It is stored as latched only if no reset has come by then.
    pub(crate) fn store_trip(
        &self,
        name: &str,
        cause: &str,
        latches: bool,
        before: impl Fn() -> Value + Send + 'static,
    ) {
        let claim = if latches {
            self.claim().as_ref().map(Arc::downgrade)
        } else {
            None
        };
        let name = name.to_owned();
        let cause = cause.to_owned();
        self.journal.later(move |queue| {
            let is_latched = |claim: &std::sync::Weak<Claim>| {
                claim
                    .upgrade()
                    .is_none_or(|claim| claim.lockout(LockoutKind::Latch).is_some())
            };
            queue.record_trip(
                &name,
                &cause,
                &before(),
                claim.as_ref().is_some_and(is_latched),
            )
        });
    }

    /// Stores and tells a latch that no interlock has caused.
    pub(crate) fn report_latch(&self, name: &str, cause: &str, plan: Option<&str>) {
        self.store_trip(name, cause, true, || json!({}));
        self.tell(plan, Occasion::Trip, &latched(cause), Value::Null);
    }

    /// Puts a fault in the journal and tells people, unless it is a repeat. Gives whether it did.
    pub(crate) fn report_fault(&self, plan: Option<&str>, text: &str) -> bool {
        let is_new = self.repeats.is_new(text, text);
        if is_new {
            self.journal.note("fault", text);
            self.tell(plan, Occasion::Failure, text, Value::Null);
        }
        is_new
    }

    pub(crate) fn tell(&self, plan: Option<&str>, occasion: Occasion, text: &str, details: Value) {
        self.tell_unless(&[], plan, occasion, text, details);
    }

    /// A person gets one message for one event, and so not this one if they hear of one of the `others`, which tell of
    /// the same event. A program gets every message.
    pub(crate) fn tell_unless(
        &self,
        others: &[Occasion],
        plan: Option<&str>,
        event: Occasion,
        text: &str,
        details: Value,
    ) {
        let described = self.rig();
        let rig = &described.layout.name;
        let simulated = self.simulated;
        let text = format!(
            "{rig}{}: {text}",
            if simulated { " (simulated)" } else { "" }
        );
        let message = Message {
            text,
            rig,
            plan,
            simulated,
            details,
            event,
        };
        let is_told = |notify: &&Notify| {
            let has_heard = notify.service != Service::Json
                && others.iter().any(|other| notify.on.contains(other));
            notify.on.contains(&event) && !has_heard && !self.is_rehearsal
        };
        for notify in described.notify.iter().filter(is_told) {
            let journal = self.journal.clone();
            let warnings = self.warnings.clone();
            // Somebody was not told, so the journal must say so.
            self.notifications.send(
                notify.recipient.clone(),
                Letter::of(&message, notify.service),
                move |warning| {
                    journal.note("warning", &warning);
                    warnings
                        .lock()
                        .unwrap_or_else(PoisonError::into_inner)
                        .push(warning);
                },
            );
        }
    }

    /// What has gone wrong here since the last call, and the counts of what was repeated.
    pub(crate) fn take_warnings(&self) -> Vec<String> {
        let mut warnings =
            std::mem::take(&mut *self.warnings.lock().unwrap_or_else(PoisonError::into_inner));
        if let Some(failure) = self.journal.take_failure() {
            if self.repeats.is_new("journal", &failure) {
                self.tell(None, Occasion::Failure, &failure, Value::Null);
            }
            warnings.push(failure);
        }
        warnings.extend(
            self.repeats
                .counts(false)
                .into_iter()
                .inspect(|count| self.journal.note("warning", count)),
        );
        warnings
    }

    /// Stores what is left and lets go of the rig, and then waits this long for messages that have failed so far.
    /// Unlike the rest, it waits. Gives what went wrong.
    pub(crate) fn close(&self, patience: Duration) -> Vec<String> {
        /// Longer than the wait for a database that another program holds.
        const DISK: Duration = Duration::from_secs(12);
        for count in &self.repeats.counts(true) {
            self.journal.note("warning", count);
        }
        let unstored = self.claim().and_then(|claim| claim.store_lockouts().err());
        let is_stored = self.journal.flush(DISK);
        *self.claim.lock().unwrap_or_else(PoisonError::into_inner) = None;
        self.notifications.close(patience);
        let is_stored = self
            .journal
            .flush(if is_stored { DISK } else { Duration::ZERO });
        self.journal.close();
        self.journal.take_failure();
        let mut warnings = self.take_warnings();
        warnings.extend(unstored.map(|error| {
            format!("the rig's latch or pause may not outlast a restart of the computer: {error}")
        }));
        warnings.extend(
            (!is_stored)
                .then(|| "some trips or notes could not be stored in the journal".to_owned()),
        );
        warnings
    }
}
