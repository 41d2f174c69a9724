//! One module per group of commands.

mod analyze;
mod calibrate;
mod check;
mod completions;
mod daemon;
mod daemon_client;
mod database;
mod datasets;
mod design;
mod init;
mod instruments;
mod reports;
mod reset;
mod run;
mod safe;
mod source;
mod stop;
mod stored;
mod watch;

pub(crate) use analyze::analyze;
pub(crate) use calibrate::calibrate;
pub(crate) use check::check;
pub(crate) use completions::{completions, man, schema};
pub(crate) use daemon::daemon;
pub(crate) use daemon_client::order;
pub(crate) use database::{backup, journal, verify};
pub(crate) use datasets::{export, import, replay};
pub(crate) use design::design;
pub(crate) use init::init;
pub(crate) use instruments::{probe, profiles, sim};
pub(crate) use reports::{exclude, report};
pub(crate) use reset::lift;
pub(crate) use run::run;
pub(crate) use safe::safe;
pub(crate) use stop::{Choice, stop};
pub(crate) use stored::{runs, show};
