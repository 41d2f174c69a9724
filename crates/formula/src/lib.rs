//! Formulas with units, as rig files and plans write them. No I/O.
//!
//! [`Formula::parse`] finds every name's meaning and checks the dimensions, so working a formula out cannot fail.
//! Values are [`Bounds`], since a reading past its range is only a bound. A condition is 1 or 0.

mod bounds;
mod functions;
mod memory;
mod operations;
mod operators;
mod outlook;
mod parser;
mod term;
mod tokens;
mod total;
mod tree;
mod window;

use std::ops::Range;

pub use bounds::Bounds;
pub use memory::Memory;
pub use outlook::Outlook;
use physics::{Datum, Dimension, Quantity};
use term::Term;
use tree::{Node, Past};

/// In characters.
pub const LONGEST: usize = 1000;

/// What is wrong, and in which bytes of the text.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{message}; {help}")]
pub struct Mistake {
    pub span: Range<usize>,
    pub message: String,
    pub help: String,
}

impl Mistake {
    fn at<T>(
        span: &Range<usize>,
        message: impl Into<String>,
        help: impl Into<String>,
    ) -> Result<T, Self> {
        Err(Self {
            span: span.clone(),
            message: message.into(),
            help: help.into(),
        })
    }
}

/// What a number measures.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Kind {
    pub dimension: Dimension,
    /// For a pressure, a temperature or a gas, if it is known. A temperature that is no difference is absolute.
    pub datum: Option<Datum>,
}

impl Kind {
    pub fn of(dimension: Dimension) -> Self {
        Self {
            dimension,
            datum: None,
        }
    }

    pub fn on(dimension: Dimension, datum: Datum) -> Self {
        let datum = match (dimension, datum) {
            (
                Dimension::MASS_FLOW | Dimension::VOLUME_FLOW | Dimension::MASS | Dimension::VOLUME,
                Datum::Gas(_),
            ) => Some(datum),
            (_, Datum::Gas(_)) => None,
            (Dimension::TEMPERATURE, Datum::Gauge) => Some(Datum::Absolute),
            (Dimension::TEMPERATURE | Dimension::PRESSURE, _) => Some(datum),
            _ => None,
        };
        Self { dimension, datum }
    }
}

/// What a name stands for.
#[derive(Debug, Clone)]
pub enum Meaning {
    /// A value in SI that never changes.
    Fixed(f64, Kind),
    /// A value as a person wrote it: a quantity, `true`, `false` or a word.
    Written(String),
    Word(String),
    /// A value of any kind that is not known.
    Missing,
    /// The input with this number.
    Input(usize, Kind),
    /// The input with this number, which is true or false.
    Truth(usize),
    /// The input with this number, which is the place of one of these words, from 1.
    Choice(usize, Vec<String>),
}

/// Why a name cannot be used.
#[derive(Debug, Clone)]
pub struct Unknown {
    pub message: String,
    pub help: String,
}

/// The names that a formula's text uses, as far as it can be read.
pub fn names(text: &str) -> Vec<&str> {
    let is_called = |span: &Range<usize>| text[span.end..].trim_start().starts_with('(');
    let tokens = tokens::split(text).unwrap_or_default().into_iter();
    let name = |(token, span)| match token {
        tokens::Token::Name(name) if !is_called(&span) => Some(name),
        _ => None,
    };
    tokens.filter_map(name).collect()
}

pub fn is_built_in(name: &str) -> bool {
    functions::named(name, 0..0).is_some()
}

#[derive(Debug, Clone)]
pub struct Formula {
    text: String,
    term: Term,
    /// The window of each `mean` and `rate`; `None` for a `total`.
    windows: Vec<Option<f64>>,
}

impl Formula {
    /// A name that `meaning` does not know may still be a built-in one, such as `pi`.
    pub fn parse(
        text: &str,
        meaning: &mut dyn FnMut(&str) -> Result<Meaning, Unknown>,
    ) -> Result<Self, Mistake> {
        let (term, windows) = parser::parse(text, meaning)?;
        Ok(Self {
            text: text.to_owned(),
            term,
            windows,
        })
    }

    /// Reads a formula that must be true or false.
    pub fn condition(
        text: &str,
        meaning: &mut dyn FnMut(&str) -> Result<Meaning, Unknown>,
    ) -> Result<Self, Mistake> {
        let formula = Self::parse(text, meaning)?;
        Ok(Self {
            term: formula.term.truth()?,
            ..formula
        })
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// A condition counts as a plain number.
    pub fn kind(&self) -> Result<Kind, Mistake> {
        self.term.kind()
    }

    pub fn is_condition(&self) -> bool {
        self.term.is_truth()
    }

    /// Its value, if that depends on no input and not on the time.
    pub fn constant(&self) -> Option<f64> {
        self.term.node.constant()
    }

    /// Its constant value, written so that it reads back the same.
    pub fn spelling(&self) -> Option<String> {
        self.term.spelling()
    }

    /// The windows of its means and rates, in seconds.
    pub fn windows(&self) -> impl Iterator<Item = f64> {
        self.windows.iter().flatten().copied()
    }

    /// The seconds from its first inputs to its first value.
    pub fn delay(&self) -> f64 {
        self.term.node.delay(&self.windows)
    }

    pub fn has_rate(&self) -> bool {
        self.term.node.has_rate()
    }

    /// Whether this condition waits for a value that varies smoothly to equal another, which it may never do.
    /// `is_smooth` is given an input, and the number that it is compared with if that is fixed.
    pub fn asks_for_equality(&self, is_smooth: &dyn Fn(usize, Option<f64>) -> bool) -> bool {
        self.term.node.asks_for_equality(true, is_smooth)
    }

    /// For samples that come a period apart, from a time of zero.
    pub fn memory(&self, period: f64) -> Memory {
        Memory::new(&self.windows, period, self.delay())
    }

    /// Its value at a time, from its inputs in SI. Times must not go back.
    pub fn value(&self, t: f64, inputs: &[Bounds], memory: &mut Memory) -> Bounds {
        let time = Bounds::exact(memory.since_start(t));
        self.term
            .node
            .value(time, inputs, &mut |past, place, value| {
                memory.take(past, place, t, value)
            })
    }

    /// All the values that it can ever have, if its inputs stay within these bounds.
    pub fn reach(&self, inputs: &[Bounds]) -> Bounds {
        self.term.node.value(
            Bounds::at_least(0.0),
            inputs,
            &mut |past, _, value| match past {
                Past::Mean => value,
                Past::Rate => Bounds::UNKNOWN,
                Past::Total => value * Bounds::at_least(0.0),
            },
        )
    }

    /// What will stay unknown of it until a restart, given the same of its inputs.
    pub fn outlook(&self, inputs: &[Outlook], memory: &Memory) -> Outlook {
        self.term.node.outlook(inputs, memory)
    }
}

fn written(text: &str, span: Range<usize>) -> Term {
    match text.parse::<Quantity>() {
        Ok(quantity) => Term::literal(quantity, span),
        Err(_) if matches!(text, "true" | "false") => {
            Term::condition(Node::Number((text == "true").into()), span)
        }
        Err(_) => Term::word(text, span),
    }
}
