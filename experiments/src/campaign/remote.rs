//! How other threads steer the rig's thread. Nothing here ever waits.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use tokio::sync::watch;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Control {
    Skip,
    Note(String),
    /// A setpoint by hand, which only an idle rig takes.
    Set(usize, f64),
}

/// A clone is the same remote.
#[derive(Clone, Default)]
pub(crate) struct Remote(Arc<Shared>);

#[derive(Default)]
struct Shared {
    halt: watch::Sender<Option<String>>,
    paused: AtomicBool,
    controls: Mutex<Vec<Control>>,
}

impl Remote {
    /// Ends the campaign, wherever it is. The first reason stands.
    pub(crate) fn halt(&self, reason: impl Into<String>) {
        self.0.halt.send_modify(|halt| _ = halt.get_or_insert_with(|| reason.into()));
    }

    /// Readies it for the next campaign. A pause lasts.
    pub(crate) fn rearm(&self) {
        self.0.halt.send_replace(None);
        self.take();
    }

    pub(crate) async fn halted(&self) -> String {
        let mut halt = self.0.halt.subscribe();
        halt.wait_for(Option::is_some).await.ok().and_then(|reason| reason.clone()).unwrap_or_default()
    }

    pub(crate) fn pause(&self, paused: bool) {
        self.0.paused.store(paused, Ordering::SeqCst);
    }

    pub(crate) fn is_paused(&self) -> bool {
        self.0.paused.load(Ordering::SeqCst)
    }

    pub(crate) fn send(&self, control: Control) {
        self.0.controls.lock().unwrap_or_else(PoisonError::into_inner).push(control);
    }

    pub(crate) fn take(&self) -> Vec<Control> {
        std::mem::take(&mut self.0.controls.lock().unwrap_or_else(PoisonError::into_inner))
    }
}
