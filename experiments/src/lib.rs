//! Plans, and all that is done with them and with what they record.
//!
//! A [`Plan`] is read and checked against its rig. A [`Campaign`] runs it on real or virtual instruments, and a
//! [`Daemon`] runs a queue of them. [`analyse`] serves a run that has just ended, a stored run and a file alike.
//!
//! | Module | Its job |
//! |---|---|
//! | `plan` | Reading a plan, checking it, and predicting its test |
//! | `execution` | Running plans on a rig, and making it safe |
//! | `evaluation` | Applying the `analysis` crate to a recording and its rig |
//! | `datasets` | Import, export and replay, where the rig matters to them |
//! | `procedures` | Calibrating and probing |

mod datasets;
mod evaluation;
mod execution;
mod plan;
mod procedures;

pub use datasets::{Imported, Replay, ReplayError, export, export_unsignalled, import, preview_import};
pub use evaluation::*;
pub use execution::campaign::describe::Calibration;
pub use execution::campaign::{Campaign, CampaignError, Outcome, Progress, Question, Rehearsal};
pub use execution::daemon::{
    Daemon, EVENTS, ManualRecord, Meant, PAUSE, PlanText, RESUMED, Refusal, Submission, Trial, reset_database,
    snapshot, trace_json, unit_json, usual_unit,
};
pub use execution::ending::{EMERGENCY_STOP, Ending, Failure, Halt};
pub use execution::own_program::own_program;
pub use execution::safing::make_safe;
pub use execution::signals::ignore_job_control;
pub use execution::{guard, worker};
pub use plan::examples::EXAMPLES;
pub use plan::manual::manual_plan;
pub use plan::prediction::{DesignError, Designer, result as design_result};
pub use plan::sheet::plan_text;
pub use plan::typed_value::{AnswerError, typed_value};
pub use plan::{Estimate, Plan, space_warning};
pub use procedures::rig::{probe, replay_trace, serve, serve_with};
pub use procedures::{
    Average, BendLength, CalibrateError, average, bend_lengths, read_points, reevaluate, save_zeros, valve_points, zero,
};
