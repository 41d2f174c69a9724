//! One module per group of commands.

mod analyze;
mod calibrate;
mod fit;
mod instruments;
mod prepare;
mod run;
mod stored;

pub(crate) use analyze::analyze;
pub(crate) use calibrate::calibrate;
pub(crate) use instruments::{probe, profiles, sim};
pub(crate) use prepare::{check, init};
pub(crate) use run::{run, safe};
pub(crate) use stored::{export, runs, show};
