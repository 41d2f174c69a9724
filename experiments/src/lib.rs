//! Runs plans on a rig, and makes it safe.
//!
//! Each module uses only those in the rows below its own.
//!
//! | Module | Its job |
//! |---|---|
//! | `daemon`, `procedures` | A [`Daemon`] works through a queue, and watches the rig between jobs. Procedures calibrate and probe. |
//! | `campaign` | A [`Campaign`] runs one plan, records it and has it analysed. |
//! | `session` | Starts the rig, keeps its record and its interlocks, and makes it safe on every way out. |
//! | `owner`, [`guard`] | What outlasts a session: the claim, the journal, the messages, and the process that outlives this one. |
//! | `runner`, [`worker`] | The state machine that decides each step, and the processes for work of any size. |

mod campaign;
mod daemon;
mod ending;
mod examples;
pub mod guard;
mod own_program;
mod owner;
mod procedures;
mod replay;
mod runner;
mod runtime;
mod safing;
mod session;
pub mod signals;
mod sleep;
mod space;
pub mod worker;

pub use campaign::{Campaign, CampaignError, Outcome};
pub use daemon::{Announcement, CheckedPlan, Events, Meant, Submission};
pub use daemon::{
    Daemon, EVENTS, ManualRecord, Operator, PlanText, Refusal, reset_database, snapshot,
};
pub use ending::{EMERGENCY_STOP, Ending, Halt, RunFailure};
pub use examples::EXAMPLES;
pub(crate) use own_program::own_program;
pub use procedures::instruments::{probe, replay_trace, serve, serve_with};
pub use procedures::{
    Average, CalibrateError, ProbeEnds, average, probe_ends, read_points, save_probe_ends,
    save_zeros, valve_points, zero,
};
pub use replay::{Replay, ReplayError};
pub use runner::Waiting;
pub use safing::make_safe;
pub use session::Frame;
pub use session::{Progress, Question, Rehearsal};
pub use signals::ignore_job_control;
pub use space::space_warning;
