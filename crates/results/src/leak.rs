//! A leak check, and how it did against the leak valve.

pub use analysis::details::*;
use analysis::stored::flattened;
pub use analysis::{Evidence, Leak, Score, Verdict};
use serde::{Deserialize, Serialize};

use crate::Scope;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LeakResult {
    #[serde(flatten, deserialize_with = "flattened")]
    pub scope: Scope,
    #[serde(flatten, deserialize_with = "flattened")]
    pub check: Evidence,
}
