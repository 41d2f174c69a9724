//! A table as every format is given it: described columns, and rows one at a time.

use crate::DatasetError;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Number,
    /// A number whose last digits are only the arithmetic's.
    Resampled,
    Integer,
    Text,
    Utc,
    Flag,
}

#[derive(Debug, Clone)]
pub(super) struct Field {
    pub(super) name: String,
    /// Empty if it has none, or if that is not known.
    pub(super) unit: String,
    pub(super) kind: Kind,
    pub(super) meaning: String,
    /// Whether its heading is its name alone.
    pub(super) is_bare: bool,
}

impl Field {
    pub(super) fn new(name: &str, unit: &str, kind: Kind, meaning: &str) -> Self {
        Self {
            name: name.to_owned(),
            unit: unit.to_owned(),
            kind,
            meaning: meaning.to_owned(),
            is_bare: false,
        }
    }

    pub(super) fn heading(&self) -> String {
        if self.unit.is_empty() || self.is_bare {
            self.name.clone()
        } else {
            format!("{} [{}]", self.name, self.unit)
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Cell<'a> {
    Empty,
    Number(f64),
    Text(&'a str),
    /// Microseconds from 1970.
    Utc(i64),
    Flag(bool),
}

impl Cell<'_> {
    pub(super) fn number(value: Option<f64>) -> Self {
        value
            .filter(|value| !value.is_nan())
            .map_or(Self::Empty, Self::Number)
    }

    pub(super) fn utc(micros: Option<i64>) -> Self {
        micros.map_or(Self::Empty, Self::Utc)
    }
}

pub(super) type TakeRow<'a> = &'a mut dyn FnMut(&[Cell<'_>]) -> Result<(), DatasetError>;

pub(super) trait Table {
    fn fields(&self) -> Vec<Field>;
    fn rows(&self, take: TakeRow<'_>) -> Result<(), DatasetError>;
}

pub(super) fn time_field() -> Field {
    Field::new("time", "s", Kind::Number, "Seconds from the run's start")
}

pub(super) fn utc_field() -> Field {
    Field::new(
        "utc",
        "",
        Kind::Utc,
        "The same time in UTC; empty if the run's start is not known",
    )
}

pub(super) fn window_field() -> Field {
    Field::new(
        "window",
        "",
        Kind::Text,
        "The plan's record step that was under way, if any",
    )
}

pub(super) fn simulated_field() -> Field {
    Field::new(
        "simulated",
        "",
        Kind::Flag,
        "Whether it comes from a simulation and not from a measurement",
    )
}
