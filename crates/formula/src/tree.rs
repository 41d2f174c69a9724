//! A checked formula, and how it is worked out. It has no loops, so the work is bounded by its length.

use crate::Bounds;
use crate::operations::{Binary, Unary};

#[derive(Debug, Clone)]
pub(crate) enum Node {
    /// NaN if there is none.
    Number(f64),
    Input(usize),
    Time,
    One(Unary, Box<Node>),
    Two(Binary, Box<[Node; 2]>),
    /// A condition, and the values for true and for false.
    Choice(Box<[Node; 3]>),
    /// With its place in the memory.
    Past(Past, usize, Box<Node>),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Past {
    Mean,
    Rate,
    Total,
}

/// Gives a mean, a rate or a total from its place in the memory and its newest sample.
type Remember<'a> = dyn FnMut(Past, usize, Bounds) -> Bounds + 'a;

impl Node {
    pub(crate) fn one(operation: Unary, of: Self) -> Self {
        match of.constant() {
            Some(value) => Self::Number(operation.of(Bounds::exact(value)).low),
            None => Self::One(operation, of.into()),
        }
    }

    pub(crate) fn two(operation: Binary, first: Self, second: Self) -> Self {
        match (first.constant(), second.constant()) {
            (Some(first), Some(second)) => Self::Number(
                operation
                    .of(Bounds::exact(first), Bounds::exact(second))
                    .low,
            ),
            _ => Self::Two(operation, [first, second].into()),
        }
    }

    pub(crate) fn choice(condition: Self, yes: Self, no: Self) -> Self {
        match condition.constant() {
            Some(1.0) => yes,
            Some(0.0) => no,
            _ => Self::Choice([condition, yes, no].into()),
        }
    }

    pub(crate) fn constant(&self) -> Option<f64> {
        if let Self::Number(value) = self {
            Some(*value)
        } else {
            None
        }
    }

    fn parts(&self) -> &[Self] {
        match self {
            Self::Number(_) | Self::Input(_) | Self::Time => &[],
            Self::One(_, part) | Self::Past(_, _, part) => std::slice::from_ref(part),
            Self::Two(_, parts) => &parts[..],
            Self::Choice(parts) => &parts[..],
        }
    }

    pub(crate) fn delay(&self, windows: &[Option<f64>]) -> f64 {
        let own = if let Self::Past(_, place, _) = self {
            windows[*place].unwrap_or(0.0)
        } else {
            0.0
        };
        own + self
            .parts()
            .iter()
            .map(|part| part.delay(windows))
            .fold(0.0, f64::max)
    }

    pub(crate) fn has_rate(&self) -> bool {
        matches!(self, Self::Past(Past::Rate, ..)) || self.parts().iter().any(Self::has_rate)
    }

    /// Whether this condition, to be `wanted`, asks somewhere for a value that varies smoothly to equal another.
    pub(crate) fn asks_for_equality(
        &self,
        wanted: bool,
        is_smooth: &dyn Fn(usize, Option<f64>) -> bool,
    ) -> bool {
        match self {
            Self::One(Unary::Not, part) => part.asks_for_equality(!wanted, is_smooth),
            Self::Two(Binary::And | Binary::Or, parts) => parts
                .iter()
                .any(|part| part.asks_for_equality(wanted, is_smooth)),
            Self::Two(Binary::Equal, parts) if wanted => {
                let [first, second] = &**parts;
                first.varies(&|input| is_smooth(input, second.constant()))
                    || second.varies(&|input| is_smooth(input, first.constant()))
            }
            _ => false,
        }
    }

    fn varies(&self, is_smooth: &dyn Fn(usize) -> bool) -> bool {
        match self {
            Self::Input(input) => is_smooth(*input),
            Self::Time | Self::Past(Past::Total, ..) => true,
            Self::Two(Binary::Greater | Binary::Equal | Binary::And | Binary::Or, _) => false,
            Self::Choice(parts) => parts[1..].iter().any(|part| part.varies(is_smooth)),
            _ => self.parts().iter().any(|part| part.varies(is_smooth)),
        }
    }

    pub(crate) fn value(
        &self,
        time: Bounds,
        inputs: &[Bounds],
        remember: &mut Remember<'_>,
    ) -> Bounds {
        let mut of = |node: &Self| node.value(time, inputs, remember);
        match self {
            Self::Number(value) => Bounds::exact(*value),
            Self::Input(input) => inputs.get(*input).copied().unwrap_or(Bounds::NONE),
            Self::Time => time,
            Self::One(operation, part) => operation.of(of(part)),
            Self::Two(operation, parts) => operation.of(of(&parts[0]), of(&parts[1])),
            Self::Choice(parts) => {
                // Both sides are worked out, so that a mean on either has every sample.
                let [condition, yes, no] = parts.each_ref().map(of);
                match condition.truth() {
                    Some(true) => yes,
                    Some(false) => no,
                    None if condition.is_none() => Bounds::NONE,
                    None => yes.hull(no),
                }
            }
            Self::Past(past, place, part) => {
                let value = of(part);
                remember(*past, *place, value)
            }
        }
    }
}
