//! A way in which a window's readings disagree with each other, or with the rig file.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DoubtKind {
    /// A meter disagrees with the drop, or with another meter.
    Meter,
    /// All the drops differ from friction, as another slope would make them.
    Slope,
    /// All the drops differ from friction by more than any slope explains.
    Friction,
    Swapped,
    /// A wrong range or unit.
    Scale,
    /// Air in a tap's line, or a zero that has moved.
    Offset,
    /// The sections disagree, and no one sensor is to blame.
    Sections,
    Clipped,
    Probe,
    Hunting,
    Unsteady,
    Repeat,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Doubt {
    pub kind: DoubtKind,
    pub text: String,
}

impl DoubtKind {
    pub fn because(self, text: String) -> Doubt {
        Doubt { kind: self, text }
    }
}
