//! Keeps something that happens over and over from flooding the journal and people's telephones.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

const QUIET: Duration = Duration::from_secs(600);

struct Seen {
    told: Instant,
    text: String,
    /// How often it has happened since.
    count: usize,
}

/// By what each is about, since the numbers in its text may differ.
#[derive(Default)]
pub(crate) struct Repeats(Mutex<HashMap<String, Seen>>);

impl Repeats {
    fn seen(&self) -> MutexGuard<'_, HashMap<String, Seen>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether it is to be told. If not, it is counted.
    pub(crate) fn is_new(&self, subject: &str, text: &str) -> bool {
        let mut seen = self.seen();
        let fresh = Seen {
            told: Instant::now(),
            text: text.to_owned(),
            count: 0,
        };
        seen.entry(subject.to_owned())
            .and_modify(|seen| seen.count += 1)
            .or_insert(fresh)
            .count
            == 0
    }

    /// A line for each that was repeated, and whose quiet time is over or, with `all`, is not.
    pub(crate) fn counts(&self, all: bool) -> Vec<String> {
        let mut seen = self.seen();
        let over = seen
            .extract_if(|_, seen| all || seen.told.elapsed() >= QUIET)
            .map(|(_, seen)| seen);
        over.filter(|seen| seen.count > 0)
            .map(|seen| counted(&seen.text, seen.count + 1))
            .collect()
    }
}

pub(crate) fn counted(text: &str, count: usize) -> String {
    if count == 1 {
        text.to_owned()
    } else {
        format!("{text} ({count} times)")
    }
}
