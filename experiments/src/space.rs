//! Whether the disk has room for a campaign.

use std::path::Path;

/// A warning if the disk under a database may not take so many more bytes.
pub fn space_warning(database: &Path, bytes: f64) -> Option<String> {
    /// The estimate is for the shortest time, and the `-wal` file takes room too.
    const MARGIN: f64 = 1.2;
    const LOG: f64 = 10e6;
    let free = store::free_space(database)? as f64;
    (free < MARGIN * bytes + LOG).then(|| {
        format!(
            "about {:.0} MB are to be recorded, and the disk under {} has only {:.0} MB free; make room, or the campaign may end early",
            (bytes / 1e6).ceil(),
            database.display(),
            (free / 1e6).floor()
        )
    })
}
