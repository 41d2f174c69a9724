//! What no later sample can mend. A total never forgets, so a doubt in it lasts until it is restarted.

use crate::Memory;
use crate::operations::{Binary, Unary};
use crate::tree::{Node, Past};

/// What will stay unknown of a value. Where that is not certain, it claims nothing.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Outlook {
    /// It will never have a value again.
    is_lost: bool,
    /// It will never be shown to be above anything. For a condition, it will never be true.
    has_no_floor: bool,
    /// It will never be shown to be below anything. For a condition, it will never be false.
    has_no_ceiling: bool,
}

impl Outlook {
    pub(crate) const LOST: Self = Self {
        is_lost: true,
        has_no_floor: true,
        has_no_ceiling: true,
    };

    pub(crate) fn open(has_no_floor: bool, has_no_ceiling: bool) -> Self {
        Self {
            is_lost: false,
            has_no_floor,
            has_no_ceiling,
        }
    }

    /// Whether a condition may still be found true, or false.
    pub fn can_be(self, truth: bool) -> bool {
        if truth {
            !self.has_no_floor
        } else {
            !self.has_no_ceiling
        }
    }

    fn turned(self) -> Self {
        Self {
            has_no_floor: self.has_no_ceiling,
            has_no_ceiling: self.has_no_floor,
            ..self
        }
    }

    fn is_open(self) -> bool {
        self.has_no_floor || self.has_no_ceiling
    }

    fn plus(self, other: Self) -> Self {
        Self {
            is_lost: self.is_lost || other.is_lost,
            has_no_floor: self.has_no_floor || other.has_no_floor,
            has_no_ceiling: self.has_no_ceiling || other.has_no_ceiling,
        }
    }

    fn least(self, other: Self) -> Self {
        Self::open(
            self.has_no_floor || other.has_no_floor,
            self.has_no_ceiling && other.has_no_ceiling,
        )
    }

    fn scaled(self, factor: Option<f64>) -> Self {
        match factor {
            Some(factor) if factor > 0.0 => self,
            Some(factor) if factor < 0.0 => self.turned(),
            None if self.has_no_floor && self.has_no_ceiling => self,
            _ => Self::default(),
        }
    }
}

impl Node {
    pub(crate) fn outlook(&self, inputs: &[Outlook], memory: &Memory) -> Outlook {
        let of = |node: &Self| node.outlook(inputs, memory);
        match self {
            Self::Number(_) | Self::Time => Outlook::default(),
            Self::Input(input) => inputs.get(*input).copied().unwrap_or_default(),
            Self::One(operation, part) => match (operation, of(part)) {
                (_, Outlook::LOST) => Outlook::LOST,
                (Unary::Negative | Unary::Not, own) => own.turned(),
                (Unary::Abs, own) => Outlook::open(false, own.is_open()),
                _ => Outlook::default(),
            },
            Self::Two(operation, parts) => {
                let [first, second] = parts.each_ref().map(of);
                match operation {
                    Binary::And => first.least(second),
                    Binary::Or => first.turned().least(second.turned()).turned(),
                    _ if first.is_lost || second.is_lost => Outlook::LOST,
                    Binary::Add => first.plus(second),
                    Binary::Subtract | Binary::Greater => first.plus(second.turned()),
                    Binary::Multiply => first
                        .scaled(parts[1].constant())
                        .plus(second.scaled(parts[0].constant())),
                    Binary::Divide => first.scaled(parts[1].constant()),
                    Binary::Min => first.least(second),
                    Binary::Max => first.turned().least(second.turned()).turned(),
                    Binary::Equal => {
                        let apart = first.plus(second.turned());
                        Outlook::open(apart.is_open(), apart.has_no_floor && apart.has_no_ceiling)
                    }
                    Binary::Power => Outlook::default(),
                }
            }
            Self::Choice(parts) => match parts.each_ref().map(of) {
                [Outlook::LOST, ..] | [_, Outlook::LOST, Outlook::LOST] => Outlook::LOST,
                _ => Outlook::default(),
            },
            Self::Past(past, place, part) => match (past, of(part)) {
                (Past::Rate, own) if own.is_open() => own.plus(own.turned()),
                (_, own) => own.plus(memory.outlook(*place)),
            },
        }
    }
}
