//! The report that is written when a campaign ends.

use std::ffi::OsString;
use std::time::Duration;

use experiments::worker::{Context, Task};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub(crate) struct EndReport {
    pub(crate) database: OsString,
    pub(crate) campaign: i64,
}

impl Task for EndReport {
    const NAME: &str = "report";
    /// The file, or why there is none.
    type Answer = Result<OsString, String>;

    fn longest(&self) -> Duration {
        server::LONGEST_READING
    }

    fn work(self, _: &mut Context<'_>) -> Self::Answer {
        report::at_end(self.database.as_ref(), self.campaign)
            .map(OsString::from)
            .map_err(|error| error.to_string())
    }
}
