//! One module per group of commands.

mod analyze;
mod prepare;
mod run;
mod stored;

pub(crate) use analyze::analyze;
pub(crate) use prepare::{check, init};
pub(crate) use run::{run, safe};
pub(crate) use stored::{export, runs, show};
