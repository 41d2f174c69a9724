//! Where a baseline came from.

use std::fmt;

use serde::{Deserialize, Serialize};

/// In JSON it is `run 12`, or the name of a file.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
pub enum Source {
    Run(i64),
    File(String),
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Run(id) => write!(f, "run {id}"),
            Self::File(name) => f.write_str(name),
        }
    }
}

impl From<Source> for String {
    fn from(source: Source) -> Self {
        source.to_string()
    }
}

impl From<String> for Source {
    fn from(text: String) -> Self {
        text.strip_prefix("run ")
            .and_then(|id| id.parse().ok())
            .map_or(Self::File(text), Self::Run)
    }
}
