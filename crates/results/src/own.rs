//! What a user's own program has worked out.

use std::collections::BTreeMap;

use analysis::stored::flattened;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::Scope;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct OwnResult {
    /// Its name in the rig file.
    pub kind: String,
    #[serde(flatten, deserialize_with = "flattened")]
    pub scope: Scope,
    pub values: BTreeMap<String, OwnValue>,
    pub figures: Vec<OwnFigure>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct OwnValue {
    /// A number in SI, a word, true or false, or `null`.
    pub value: Value,
    /// SI, or the program's own text if flowloop does not know that unit.
    pub unit: String,
    /// At 95 %.
    pub uncertainty: Option<f64>,
    /// The unit that the program gave.
    pub written_in: String,
}

impl OwnValue {
    /// For a table of runs: each column, its value and its unit.
    pub fn columns(&self, name: &str) -> Vec<(String, Value, String)> {
        let uncertainty = self
            .uncertainty
            .map(|size| (format!("{name}.uncertainty"), size.into()));
        let columns = std::iter::once((name.to_owned(), self.value.clone())).chain(uncertainty);
        columns
            .map(|(column, value)| (column, value, self.unit.clone()))
            .collect()
    }

    /// As a formula takes it. `None` if it is not known.
    pub fn text(&self) -> Option<String> {
        match &self.value {
            Value::Null => None,
            Value::String(word) => Some(word.clone()),
            number if self.unit.parse::<physics::Unit>().is_ok() => {
                Some(format!("{number} {}", self.unit))
            }
            other => Some(other.to_string()),
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct OwnFigure {
    /// Its file's, with no folder.
    pub name: String,
    pub base64: String,
}

impl OwnFigure {
    /// For a picture that a browser shows.
    pub fn media_type(name: &str) -> Option<&'static str> {
        match name.rsplit_once('.')?.1.to_lowercase().as_str() {
            "svg" => Some("image/svg+xml"),
            "png" => Some("image/png"),
            "jpg" | "jpeg" => Some("image/jpeg"),
            _ => None,
        }
    }
}
