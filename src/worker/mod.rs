//! `flowloop worker`: the process that a rig's owner starts for work whose size a user chooses.
//!
//! [`experiments::worker`] has the mechanism. Its tasks are the API's replies, and the report at a campaign's end.

mod end_report;

use std::io::{self, IsTerminal};
use std::process::ExitCode;

pub(crate) use end_report::EndReport;
use experiments::worker::{self, Handler};

/// Serves the owner if this process was started as a worker. If not, it may start workers of its own.
///
/// The command is not in the grammar, which keeps it out of the help and the completions, and makes the start quick.
pub(crate) fn serve_if_asked() -> Option<ExitCode> {
    let is_worker = std::env::args_os().skip(1).eq([worker::COMMAND]) && !io::stdin().is_terminal();
    if !is_worker {
        worker::use_processes();
        return None;
    }
    let mut handlers = Vec::from(server::tasks());
    handlers.push(Handler::of::<EndReport>());
    let served = worker::serve(&handlers);
    Some(if served.is_ok() {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}
