//! A run's parameters as the plan wrote them.

use serde::{Deserialize, Serialize};
use serde_json::Value;

/// Each parameter's name, and its value with its unit, in the plan's order.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Written(pub Vec<(String, String)>);

impl Written {
    /// All of them in one line, for people.
    pub fn label(&self) -> String {
        self.0
            .iter()
            .map(|(name, value)| format!("{name} {value}"))
            .collect::<Vec<_>>()
            .join(", ")
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0
            .iter()
            .find(|(known, _)| known == name)
            .map(|(_, value)| value.as_str())
    }

    #[must_use]
    pub fn without(&self, is_left_out: impl Fn(&str) -> bool) -> Self {
        Self(
            self.0
                .iter()
                .filter(|(name, _)| !is_left_out(name))
                .cloned()
                .collect(),
        )
    }

    /// For a run of format 1 or 2, which kept them only in its label. `parameters` has their names.
    pub fn of_old_label(label: &str, parameters: &Value) -> Self {
        let label = format!(", {label}");
        let mut rest = label.as_str();
        let mut found = Vec::new();
        for name in parameters
            .as_object()
            .into_iter()
            .flat_map(|all| all.keys())
            .rev()
        {
            if let Some((before, value)) = rest.rsplit_once(&format!(", {name} ")) {
                found.push((name.clone(), value.to_owned()));
                rest = before;
            }
        }
        found.reverse();
        Self(found)
    }
}
