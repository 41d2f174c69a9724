//! Plans, the runner that carries them out, and the analysis of each run.
//!
//! A [`Plan`] is read and checked against its rig. [`run_campaign`] runs it on real or virtual
//! instruments. [`analyse`] serves a run that has just ended, a stored run and a file alike.

mod analyse;
mod campaign;
mod examples;
mod plan;
mod runner;

pub use analyse::{AnalyseError, Kind, Recording, Request, Span, analyse};
pub use campaign::{CampaignError, Outcome, Progress, Rehearsal, make_safe, run_campaign};
pub use examples::EXAMPLES;
pub use plan::{Estimate, Plan};
