//! What happens, in words: for the log, the page and whoever else listens.

use std::collections::VecDeque;
use std::sync::{Mutex, PoisonError};

use chrono::{SecondsFormat, Utc};
use serde::Serialize;
use tokio::sync::broadcast;

/// The target of what the daemon logs for its operators.
pub const EVENTS: &str = "daemon";
const KEPT: usize = 200;
/// A listener that falls further behind misses some.
const MOST_UNREAD: usize = 1024;

#[derive(Debug, Clone, Serialize, ts_rs::TS)]
pub struct Announcement {
    pub utc: String,
    pub kind: String,
    pub text: String,
}

/// Events are told while the status is held, so they have a lock that nobody keeps for long.
pub struct Events {
    sender: broadcast::Sender<Announcement>,
    recent: Mutex<VecDeque<Announcement>>,
}

impl Default for Events {
    fn default() -> Self {
        Self {
            sender: broadcast::channel(MOST_UNREAD).0,
            recent: Mutex::default(),
        }
    }
}

impl Events {
    /// Everything that happens from now on.
    pub fn subscribe(&self) -> broadcast::Receiver<Announcement> {
        self.sender.subscribe()
    }

    /// The last ones, oldest first.
    pub fn recent(&self) -> Vec<Announcement> {
        self.recent
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .iter()
            .cloned()
            .collect()
    }

    pub(super) fn announce(&self, kind: &str, text: &str) {
        let mut text = labfile::secrets::hide(text);
        // Hundreds of them are kept.
        labfile::shorten(&mut text);
        match kind {
            "trip" => tracing::error!(target: EVENTS, "{kind}: {text}"),
            "fault" | "leak" | "warning" => tracing::warn!(target: EVENTS, "{kind}: {text}"),
            "step" => {}
            _ => tracing::info!(target: EVENTS, "{kind}: {text}"),
        }
        let utc = Utc::now().to_rfc3339_opts(SecondsFormat::Millis, true);
        let event = Announcement {
            utc,
            kind: kind.to_owned(),
            text,
        };
        let mut recent = self.recent.lock().unwrap_or_else(PoisonError::into_inner);
        if recent.len() == KEPT {
            recent.pop_front();
        }
        recent.push_back(event.clone());
        // With nobody listening there is nobody to tell.
        drop(self.sender.send(event));
    }
}
