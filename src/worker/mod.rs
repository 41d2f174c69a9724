//! `flowloop worker`: the process that a rig's owner starts for work whose size a user chooses.
//!
//! [`experiments::worker`] has the mechanism. Here are the tasks that need the views and the report: the API's
//! replies, and the report at a campaign's end.

mod analysis;
mod choice;
mod documents;
mod download;
mod end_report;
mod page;
mod plans;
mod series;

use std::io::{self, IsTerminal};
use std::process::ExitCode;
use std::time::Duration;

pub(crate) use choice::{Choice, query};
pub(crate) use end_report::EndReport;
use experiments::worker::{self, Handler};
pub(crate) use page::{Content, Head, PageTask, Question};
pub(crate) use plans::plan_text;

/// For a report, an export or an analysis of stored runs, which may hold days of sound.
const LONGEST_READING: Duration = Duration::from_secs(2 * 3600);

/// Serves the owner if this process was started as a worker. If not, it may start workers of its own.
///
/// The command is not in the grammar, which keeps it out of the help and the completions, and makes the start quick.
pub(crate) fn serve_if_asked() -> Option<ExitCode> {
    let is_worker = std::env::args_os().skip(1).eq([worker::COMMAND]) && !io::stdin().is_terminal();
    if !is_worker {
        worker::use_processes();
        return None;
    }
    let served = worker::serve(&[Handler::of::<PageTask>(), Handler::of::<EndReport>()]);
    Some(if served.is_ok() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
