//! How far a run or a campaign has come.

use serde::{Deserialize, Serialize};

#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    strum::Display,
    strum::EnumString,
    strum::IntoStaticStr,
    ts_rs::TS,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum RunStatus {
    Running,
    Completed,
    Failed,
    Aborted,
    Interrupted,
}

impl RunStatus {
    pub fn name(self) -> &'static str {
        self.into()
    }

    /// The status of a copy. If the original was still running, the copy has been cut off.
    pub fn of_copy(self) -> Self {
        if self == Self::Running {
            Self::Interrupted
        } else {
            self
        }
    }
}
