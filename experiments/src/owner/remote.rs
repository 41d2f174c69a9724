//! How other threads steer the rig's thread. Nothing here ever waits.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::{Duration, Instant};

use daq::SafeState;
use plan::Plan;
use rig::{SetpointId, Target};
use store::Outbox;
use tokio::sync::watch;

use crate::ending::Halt;
use crate::signals::may_be_insisting;

pub(crate) enum Control {
    /// With the index of the pass that is meant, if one is.
    Skip(Option<usize>),
    Note(String),
    /// With its subject. No text ends it.
    WarnInEveryRun(&'static str, Option<String>),
    /// A setpoint by hand, which only an idle rig takes.
    Set(SetpointId, Target),
    /// So is a person's word that they have set a manual output.
    Give(rig::ChannelId, f64),
    /// So is a run by hand.
    Record(ManualStart),
    EndRecord,
}

/// All that the rig's thread needs to start one without waiting for the disk.
pub(crate) struct ManualStart {
    /// It has one record step.
    pub(crate) plan: Arc<Plan>,
    pub(crate) outbox: Outbox,
    pub(crate) stored: mpsc::Sender<store::Stored>,
}

/// How many emergency stops have come.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Stops(u64);

/// What is known of the outputs. It answers an emergency stop only if its safe values were sent after that stop.
#[derive(Default)]
struct Outputs {
    stops: Stops,
    /// Those that had come when the safe values were last sent.
    obeyed: Stops,
    /// `None` if an output may have moved since.
    state: Option<SafeState>,
}

/// When the rig's thread last showed that it works.
#[derive(Clone, Copy)]
enum Beat {
    AtWork(Instant),
    /// It has let go of the rig.
    Resting(Instant),
}

/// A clone is the same remote.
#[derive(Clone, Default)]
pub(crate) struct Remote(Arc<Shared>);

#[derive(Default)]
struct Shared {
    halt: watch::Sender<Option<Halt>>,
    paused: AtomicBool,
    controls: Mutex<Vec<Control>>,
    /// How often a person or the system has asked the program to end.
    signals: AtomicUsize,
    beat: Mutex<Option<Beat>>,
    outputs: Mutex<Outputs>,
    /// Whether an output that was moved has not been confirmed safe since.
    unsafe_outputs: AtomicBool,
    /// Progress that its watcher has not dealt with yet.
    unread: AtomicUsize,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Remote {
    /// Ends the campaign, wherever it is. The first reason stands.
    pub(crate) fn halt(&self, reason: Halt) {
        self.0
            .halt
            .send_modify(|halt| _ = halt.get_or_insert(reason));
    }

    /// Halts it, and has the safe values sent afresh even if they have just been.
    pub(crate) fn stop(&self, reason: Halt) {
        locked(&self.0.outputs).stops.0 += 1;
        self.halt(reason);
    }

    pub(crate) fn stops(&self) -> Stops {
        locked(&self.0.outputs).stops
    }

    /// Whether an emergency stop still waits for its outcome.
    pub(crate) fn is_stopping(&self) -> bool {
        let outputs = locked(&self.0.outputs);
        outputs.obeyed != outputs.stops
    }

    /// `None` while the rig is in use, or is being made safe.
    pub(crate) fn safe_state(&self) -> Option<SafeState> {
        let outputs = locked(&self.0.outputs);
        if outputs.obeyed == outputs.stops {
            outputs.state.clone()
        } else {
            None
        }
    }

    /// `stops` had come when these safe values were sent.
    pub(crate) fn set_safe_state(&self, stops: Stops, state: SafeState) {
        let mut outputs = locked(&self.0.outputs);
        outputs.obeyed = stops;
        outputs.state = Some(state);
    }

    /// For safe values that the rig has sent by itself, and that answer no stop.
    pub(crate) fn set_safe_state_again(&self, state: SafeState) {
        locked(&self.0.outputs).state = Some(state);
    }

    pub(crate) fn forget_safe_state(&self) {
        locked(&self.0.outputs).state = None;
    }

    /// Counts a signal. A terminal that closes is nobody's wish to leave the rig as it is.
    pub(crate) fn signalled(&self, signal: &str) {
        self.0
            .signals
            .fetch_add(usize::from(may_be_insisting(signal)), Ordering::SeqCst);
    }

    pub(crate) fn signals(&self) -> usize {
        self.0.signals.load(Ordering::SeqCst)
    }

    pub(crate) fn beat(&self) {
        *locked(&self.0.beat) = Some(Beat::AtWork(Instant::now()));
    }

    /// The rig's thread has done, until the next campaign.
    pub(crate) fn rest(&self) {
        *locked(&self.0.beat) = Some(Beat::Resting(Instant::now()));
    }

    /// Whether the rig's thread has shown within this time that it works, or has not started yet.
    pub(crate) fn is_responsive(&self, within: Duration) -> bool {
        locked(&self.0.beat)
            .is_none_or(|(Beat::AtWork(at) | Beat::Resting(at))| at.elapsed() < within)
    }

    /// Whether the rig's thread is responsive, or has left the rig safe. The disk may then take as long as it likes.
    pub(crate) fn is_at_work(&self, within: Duration) -> bool {
        /// For a rig that is not safe, between two tries.
        const LONGEST_REST: Duration = Duration::from_secs(15);
        let beat = *locked(&self.0.beat);
        match beat {
            Some(Beat::Resting(since)) => {
                !self.has_unsafe_outputs() || since.elapsed() < LONGEST_REST
            }
            _ => self.is_responsive(within),
        }
    }

    pub(crate) fn has_unsafe_outputs(&self) -> bool {
        self.0.unsafe_outputs.load(Ordering::SeqCst)
    }

    pub(crate) fn set_unsafe_outputs(&self, has_some: bool) {
        self.0.unsafe_outputs.store(has_some, Ordering::SeqCst);
    }

    pub(crate) fn progress_sent(&self) {
        self.0.unread.fetch_add(1, Ordering::SeqCst);
    }

    pub(crate) fn progress_read(&self) {
        self.0.unread.fetch_sub(1, Ordering::SeqCst);
    }

    pub(crate) fn unread_progress(&self) -> usize {
        self.0.unread.load(Ordering::SeqCst)
    }

    /// Readies it for the next campaign. A pause lasts.
    pub(crate) fn rearm(&self) {
        self.0.halt.send_replace(None);
        self.take();
    }

    pub(crate) async fn halted(&self) -> Halt {
        let mut halts = self.0.halt.subscribe();
        loop {
            if let Some(halt) = halts.borrow_and_update().clone() {
                return halt;
            }
            // The sender is part of this remote, so it cannot have gone.
            halts.changed().await.unwrap_or(());
        }
    }

    pub(crate) fn pause(&self, paused: bool) {
        self.0.paused.store(paused, Ordering::SeqCst);
    }

    pub(crate) fn is_paused(&self) -> bool {
        self.0.paused.load(Ordering::SeqCst)
    }

    pub(crate) fn send(&self, control: Control) {
        locked(&self.0.controls).push(control);
    }

    pub(crate) fn take(&self) -> Vec<Control> {
        std::mem::take(&mut locked(&self.0.controls))
    }
}
