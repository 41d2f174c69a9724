//! Plans, the runner that carries them out, and the analysis of each run.
//!
//! A [`Plan`] is read and checked against its rig. A [`Campaign`] runs it on real or virtual
//! instruments, and a [`Daemon`] runs a queue of them. [`analyse`] serves a run that has just ended, a stored run and a file alike.

mod analyse;
mod bench;
mod calibrate;
mod campaign;
mod daemon;
mod datasets;
mod design;
mod examples;
mod plan;
mod runner;
mod signals;
mod sleep;
mod typed;

pub use analyse::*;
#[doc(hidden)]
pub use bench::make_safe_unclaimed;
pub use bench::{make_safe, probe, serve};
pub use calibrate::{
    Average, BendLength, CalibrateError, average, bend_lengths, read_points, reevaluate, save_zeros, valve_points, zero,
};
pub use campaign::{Campaign, CampaignError, Outcome, Progress, Question, Rehearsal};
#[doc(hidden)]
pub use campaign::{describe::Calibration, ownership::EMERGENCY_STOP};
pub use daemon::{Daemon, Refusal, Submission, Trial, trace_json, unit_json, usual_unit};
#[doc(hidden)]
pub use daemon::{PAUSE, RESUMED, reset_database, shown_unit, snapshot};
pub use datasets::{Imported, Replay, ReplayError, export, export_unsignalled, import};
#[doc(hidden)]
pub use design::result as design_result;
pub use design::{DesignError, Designer};
pub use examples::EXAMPLES;
#[doc(hidden)]
pub use plan::space_warning;
pub use plan::{Estimate, Plan};
pub use typed::{AnswerError, typed_value};
