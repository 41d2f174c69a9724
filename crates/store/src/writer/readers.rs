//! Notices a reader that keeps a transaction open. The `-wal` file cannot be emptied meanwhile, and grows many times as
//! fast as the data does.

use std::path::Path;
use std::time::{Duration, Instant};

use rusqlite::Connection;

use crate::files::{OpenFiles, checkpoint};

/// A reader may hold up the file for this long without a word. An analysis of our own takes seconds.
const PATIENCE: Duration = Duration::from_secs(10);
const LOOK_EVERY: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct ReaderWatch {
    /// Since when a reader has stood in the way, and how large the file was then.
    blocked: Option<(Instant, u64)>,
    warned: bool,
    looked: Option<Instant>,
}

impl ReaderWatch {
    /// Gives a warning once for each such reader, and gives the room back when it has gone.
    pub(super) fn look(
        &mut self,
        files: &OpenFiles,
        connection: &Connection,
        path: &Path,
    ) -> Option<String> {
        let size = files
            .large_wal()
            .filter(|_| self.looked.is_none_or(|last| last.elapsed() >= LOOK_EVERY))?;
        self.looked = Some(Instant::now());
        if checkpoint(connection, "PASSIVE").ok()? {
            // A file that one large commit has grown is left as it is, since the next will need the room again.
            if self.blocked.is_some() && checkpoint(connection, "TRUNCATE").ok()? {
                *self = Self::default();
            }
            return None;
        }
        let (since, before) = *self.blocked.get_or_insert((Instant::now(), size));
        let is_due = since.elapsed() > PATIENCE
            && size > before
            && !std::mem::replace(&mut self.warned, true);
        is_due.then(|| {
            format!(
                "a reader keeps a transaction open on {0}, so {0}-wal has grown to {1:.0} MB and may fill the disk; close that program",
                path.display(),
                size as f64 / 1e6
            )
        })
    }
}
