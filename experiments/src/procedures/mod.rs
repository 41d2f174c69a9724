//! What a technician does with a rig outside a campaign: calibrating and probing.

pub(crate) mod instruments;
mod points;
mod probes;
mod zeroing;

use std::io;

use evaluation::AnalyseError;
use labfile::{Problem, Problems};
pub use points::{read_points, valve_points};
pub use probes::{ProbeEnds, probe_ends, save_probe_ends};
use store::StoreError;
pub use zeroing::{Average, average, save_zeros, zero};

#[derive(Debug, thiserror::Error)]
pub enum CalibrateError {
    #[error(transparent)]
    Analyse(#[from] AnalyseError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("{0}")]
    Files(#[from] Problems),
    #[error("the rig has no channel \"{0}\" on a sensor; {1}")]
    NoSensor(String, String),
    #[error("{0} cannot be zeroed; only gauge pressures and flows read zero at rest")]
    NotZeroable(String),
    /// The rig did not give what was needed.
    #[error("{0}")]
    Rig(String),
    #[error("{0} reads {1}, too much for an offset; is the loop at rest?")]
    NotAtRest(String, String),
    #[error("the system would not start the rig's tasks: {0}")]
    System(#[from] io::Error),
}

impl From<Problem> for CalibrateError {
    fn from(problem: Problem) -> Self {
        Self::Files(problem.into())
    }
}

/// Changes a rig's file, and leaves its comments and its layout as they are.
fn edit_rig(
    rig: &rig::Rig,
    what: &str,
    edit: impl FnOnce(&mut toml_edit::DocumentMut),
) -> Result<(), CalibrateError> {
    let path = &rig.source.path;
    let refused = |error: &dyn std::fmt::Display| {
        labfile::Problem::in_file(path, format!("cannot save {what}: {error}"))
    };
    let mut file = rig.source.text.parse().map_err(|error| refused(&error))?;
    edit(&mut file);
    Ok(labfile::replace_file(path, &file.to_string()).map_err(|error| refused(&error))?)
}
