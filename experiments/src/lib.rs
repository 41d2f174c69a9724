//! Runs plans on a rig, and makes it safe.
//!
//! The `runner` decides each step. A [`Campaign`] joins it to real or virtual instruments and to a database, and a
//! [`Daemon`] runs a queue of campaigns. The [`guard`] outlives them. `procedures` has what a technician does with a rig
//! outside a campaign.

mod campaign;
mod daemon;
mod ending;
mod examples;
pub mod guard;
mod own_program;
mod procedures;
mod replay;
mod runner;
mod runtime;
mod safing;
pub mod signals;
mod sleep;
mod space;
pub mod worker;

pub use campaign::{Campaign, CampaignError, Outcome, Progress, Question, Rehearsal};
pub use daemon::{
    Daemon, EVENTS, ManualRecord, PAUSE, PlanText, RESUMED, Refusal, Trial, reset_database, snapshot, trace_json,
};
pub(crate) use ending::Halt;
pub use ending::{EMERGENCY_STOP, Failure};
pub use examples::EXAMPLES;
pub(crate) use own_program::own_program;
pub use procedures::instruments::{probe, replay_trace, serve, serve_with};
pub use procedures::{Average, CalibrateError, average, read_points, reevaluate, save_zeros, valve_points, zero};
pub use replay::{Replay, ReplayError};
pub use safing::make_safe;
pub use signals::ignore_job_control;
pub use space::space_warning;
