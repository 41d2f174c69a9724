//! The guard: a small process beside a rig's owner, which makes the rig safe if the owner dies or freezes.
//!
//! The owner's [`Keeper`] starts it, and writes lines of JSON to its standard input: a [`Brief`], and then its
//! [`OwnerState`] ten times a second. The guard writes empty lines back, to show that it is there. An owner that ends by
//! its own will kills its guard first.

mod keeper;
mod owner;
mod rescue;
mod watch;

use std::ffi::OsString;

use daq::{Holder, ProgramId};
pub(crate) use keeper::Keeper;
use rig::RigFiles;
use serde::{Deserialize, Serialize};
pub use watch::stand_guard;

const COMMAND: &str = "guard";

/// Whether this process was started to [`stand_guard`]. People have no use for that command, so no help lists it.
pub fn is_asked_for() -> bool {
    std::env::args_os().skip(1).eq([COMMAND])
}

#[derive(Clone, Serialize, Deserialize)]
struct Brief {
    rig: RigFiles,
    /// JSON takes a path only if it is Unicode, but it takes any `OsString`.
    database: OsString,
    owner: Holder,
    process: u32,
}

/// All that a guard must know, so that a new one can take over at any time.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct OwnerState {
    /// False if the rig's thread has shown no life since the last line.
    is_at_work: bool,
    /// Whether it has begun to work the rig. Before that, there is nothing to guard.
    has_begun: bool,
    /// Whether an emergency stop has come, and its safe values are not confirmed yet.
    is_stopping: bool,
    plan: Option<String>,
    programs: Vec<ProgramId>,
}
