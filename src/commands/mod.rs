//! One module per group of commands.

mod aids;
mod analyze;
mod calibrate;
mod check;
mod daemon;
mod datasets;
mod design;
mod fit;
mod guide;
mod init;
mod instruments;
mod orders;
mod reports;
mod run;
mod source;
mod stored;
mod upkeep;
mod watch;

pub(crate) use aids::{completions, man, schema};
pub(crate) use analyze::analyze;
pub(crate) use calibrate::calibrate;
pub(crate) use check::check;
pub(crate) use daemon::daemon;
pub(crate) use datasets::{export, import, replay};
pub(crate) use design::design;
pub(crate) use init::init;
pub(crate) use instruments::{probe, profiles, sim};
pub(crate) use orders::order;
pub(crate) use reports::{exclude, report};
pub(crate) use run::{run, safe};
pub(crate) use stored::{runs, show};
pub(crate) use upkeep::{backup, journal, verify};
