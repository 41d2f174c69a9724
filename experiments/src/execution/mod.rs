//! Carries out plans. The `runner` decides each step, a `campaign` joins it to a rig and a database, and the `daemon`
//! runs a queue of campaigns. The `guard` outlives them.

pub(crate) mod campaign;
pub(crate) mod daemon;
pub(crate) mod ending;
pub mod guard;
pub(crate) mod own_program;
pub(crate) mod runner;
pub(crate) mod runtime;
pub(crate) mod safing;
pub(crate) mod signals;
mod sleep;
pub mod worker;
