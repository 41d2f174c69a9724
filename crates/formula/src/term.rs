//! A part of a formula with what it measures, and the rules for making two parts agree.

use std::ops::Range;

use physics::{Datum, Dimension, GasBasis, GasState, Quantity, Unit};

use crate::operations::Binary;
use crate::tree::Node;
use crate::{Kind, Mistake};

#[derive(Debug, Clone)]
pub(crate) struct Term {
    pub(crate) node: Node,
    pub(crate) span: Range<usize>,
    sort: Sort,
}

#[derive(Debug, Clone)]
enum Sort {
    Number(Kind),
    /// What `2 degC` or `3 bara` is in SI depends on what it stands beside.
    Literal(Quantity),
    Truth,
    Word(String),
    /// Its value is the place of one of these words, from 1.
    Choice(Vec<String>),
    Missing,
}

impl Term {
    pub(crate) fn number(node: Node, kind: Kind, span: Range<usize>) -> Self {
        Self {
            node,
            span,
            sort: Sort::Number(kind),
        }
    }

    pub(crate) fn literal(quantity: Quantity, span: Range<usize>) -> Self {
        Self {
            node: Node::Number(quantity.si()),
            span,
            sort: Sort::Literal(quantity),
        }
    }

    pub(crate) fn condition(node: Node, span: Range<usize>) -> Self {
        Self {
            node,
            span,
            sort: Sort::Truth,
        }
    }

    pub(crate) fn word(word: &str, span: Range<usize>) -> Self {
        Self {
            node: Node::Number(0.0),
            span,
            sort: Sort::Word(word.to_owned()),
        }
    }

    pub(crate) fn choice(node: Node, words: Vec<String>, span: Range<usize>) -> Self {
        Self {
            node,
            span,
            sort: Sort::Choice(words),
        }
    }

    /// The number that a word has among another term's choices. Any other term stays as it is.
    pub(crate) fn among(self, other: &Self) -> Result<Self, Mistake> {
        let (Sort::Word(word), Sort::Choice(words)) = (&self.sort, &other.sort) else {
            return Ok(self);
        };
        match words
            .iter()
            .position(|known| known.to_lowercase() == word.to_lowercase())
        {
            Some(place) => Ok(Self::number(
                Node::Number(place as f64 + 1.0),
                Kind::of(Dimension::NONE),
                self.span,
            )),
            None => Mistake::at(
                &self.span,
                format!("\"{word}\" is not among the choices"),
                format!("choose from {}", words.join(", ")),
            ),
        }
    }

    pub(crate) fn missing(span: Range<usize>) -> Self {
        Self {
            node: Node::Number(f64::NAN),
            span,
            sort: Sort::Missing,
        }
    }

    pub(crate) fn is_missing(&self) -> bool {
        matches!(self.sort, Sort::Missing)
    }

    pub(crate) fn is_truth(&self) -> bool {
        matches!(self.sort, Sort::Truth)
    }

    pub(crate) fn as_word(&self) -> Option<&str> {
        if let Sort::Word(word) = &self.sort {
            Some(word)
        } else {
            None
        }
    }

    pub(crate) fn as_literal(&self) -> Option<&Quantity> {
        if let Sort::Literal(quantity) = &self.sort {
            Some(quantity)
        } else {
            None
        }
    }

    /// A temperature on a scale whose zero is not absolute.
    pub(crate) fn is_in_degrees(&self) -> bool {
        self.as_literal()
            .is_some_and(|quantity| quantity.unit.to_si(0.0) != 0.0)
    }

    /// A zero needs no unit, and a loop that is `off` counts as zero.
    fn is_bare_zero(&self) -> bool {
        self.as_word() == Some("off")
            || self
                .as_literal()
                .is_some_and(|zero| zero.value == 0.0 && zero.unit == Unit::si(Dimension::NONE))
    }

    pub(crate) fn kind(&self) -> Result<Kind, Mistake> {
        match &self.sort {
            Sort::Number(kind) => Ok(*kind),
            Sort::Literal(quantity) => Ok(Kind {
                dimension: quantity.unit.dimension(),
                datum: if self.is_in_degrees() {
                    Some(Datum::Absolute)
                } else {
                    let marked = quantity.unit.gas_basis();
                    marked
                        .map(|basis| Datum::Gas(GasState::of(basis)))
                        .or(quantity.unit.datum())
                },
            }),
            Sort::Word(word) if word != "off" => Mistake::at(
                &self.span,
                format!("\"{word}\" is a word, where a number is needed"),
                "compare it with another word, in quotes",
            ),
            Sort::Truth | Sort::Word(_) | Sort::Choice(_) | Sort::Missing => {
                Ok(Kind::of(Dimension::NONE))
            }
        }
    }

    pub(crate) fn truth(self) -> Result<Self, Mistake> {
        match (&self.sort, self.as_word()) {
            (Sort::Truth | Sort::Missing, _) => Ok(self),
            (_, Some(word @ ("on" | "off"))) => Ok(Self::condition(
                Node::Number((word == "on").into()),
                self.span,
            )),
            _ => Mistake::at(
                &self.span,
                "this is not a condition",
                "compare it with something, as in T > 33 degC",
            ),
        }
    }

    /// Counts a literal from a datum.
    pub(crate) fn on(self, datum: Datum) -> Self {
        let Sort::Literal(quantity) = &self.sort else {
            return self;
        };
        let counted = quantity.on(datum);
        Self::number(
            Node::Number(counted.si()),
            Kind::on(counted.unit.dimension(), datum),
            self.span,
        )
    }

    fn gas_state(&self) -> Option<GasState> {
        if let Some(Datum::Gas(state)) = self.kind().ok()?.datum {
            Some(state)
        } else {
            None
        }
    }

    /// Counts a gas as another term does, where that is possible.
    fn of_gas(self, state: GasState) -> Self {
        match (&self.sort, self.gas_state()) {
            (Sort::Literal(quantity), _) if quantity.unit.counts_gas_as().is_some() => {
                self.on(Datum::Gas(state))
            }
            (Sort::Number(kind), Some(own))
                if own.basis != GasBasis::Mass
                    && state.basis != GasBasis::Mass
                    && let Some(factor) = state.factor_from(own) =>
            {
                let kind = Kind::on(kind.dimension, Datum::Gas(state));
                let node = if factor == 1.0 {
                    self.node
                } else {
                    Node::two(Binary::Multiply, self.node, Node::Number(factor))
                };
                Self::number(node, kind, self.span)
            }
            _ => self,
        }
    }

    pub(crate) fn spelling(&self) -> Option<String> {
        let value = self.node.constant().filter(|value| value.is_finite())?;
        // The last digits are the arithmetic's, not the user's.
        let value: f64 = format!("{value:.11e}").parse().ok()?;
        Some(match &self.sort {
            Sort::Missing | Sort::Choice(_) => return None,
            Sort::Word(word) => word.clone(),
            Sort::Truth => (value != 0.0).to_string(),
            Sort::Literal(quantity) if quantity.unit == Unit::si(Dimension::NONE) => {
                quantity.value.to_string()
            }
            Sort::Literal(quantity) => format!("{} {}", quantity.value, quantity.unit),
            Sort::Number(Kind {
                dimension: Dimension::NONE,
                ..
            }) => format!("{} %", 100.0 * value),
            Sort::Number(Kind {
                dimension: Dimension::PRESSURE,
                datum: Some(Datum::Absolute),
            }) => {
                format!("{value} Pa(a)")
            }
            Sort::Number(Kind {
                dimension: Dimension::PRESSURE,
                datum: Some(Datum::Gauge),
            }) => {
                format!("{value} Pa(g)")
            }
            Sort::Number(Kind {
                dimension: Dimension::VOLUME_FLOW,
                datum: Some(Datum::Gas(state)),
            }) if state.basis != GasBasis::Actual => {
                let symbol = if state.basis == GasBasis::Normal {
                    "NLPM"
                } else {
                    "SLPM"
                };
                format!("{:.11e} {symbol}", 6e4 * value)
            }
            Sort::Number(kind) => format!("{value} {}", Unit::si(kind.dimension)),
        })
    }
}

/// Gives two terms one dimension, or says why they have none.
pub(crate) fn same_dimension(first: Term, second: Term) -> Result<[Term; 2], Mistake> {
    // A channel knows more of its gas than a unit's symbol does.
    let mut anchors = [&first, &second];
    anchors.sort_by_key(|term| term.as_literal().is_some());
    let state = anchors.into_iter().find_map(Term::gas_state);
    let (first, second) = match state {
        Some(state) => (first.of_gas(state), second.of_gas(state)),
        None => (first, second),
    };
    let own = first.kind()?;
    let other = second.kind()?;
    let takes_zero = |kind: Kind| kind != Kind::on(Dimension::TEMPERATURE, Datum::Absolute);
    let zero = |term: Term, kind: Kind| Term::number(Node::Number(0.0), kind, term.span);
    match () {
        () if own.dimension == other.dimension => Ok([first, second]),
        () if second.is_bare_zero() && takes_zero(own) => Ok([first, zero(second, own)]),
        () if first.is_bare_zero() && takes_zero(other) => Ok([zero(first, other), second]),
        () => {
            let help = match second
                .as_literal()
                .filter(|_| other.dimension == Dimension::NONE)
            {
                Some(bare) => format!(
                    "write it with its unit, such as {} {}",
                    bare.value,
                    own.dimension.usual_unit()
                ),
                None => "both must measure the same kind of thing; check the units on each side"
                    .to_owned(),
            };
            Mistake::at(
                &second.span,
                format!(
                    "this is {}, and what it goes with is {}",
                    other.dimension, own.dimension
                ),
                help,
            )
        }
    }
}

/// Checks that two terms measure one thing, and counts both from one datum, as a comparison needs.
pub(crate) fn same_kind(first: Term, second: Term) -> Result<([Node; 2], Kind), Mistake> {
    let [first, second] = same_dimension(first, second)?;
    let own = first.kind()?;
    let other = second.kind()?;
    let is_literal = [&first, &second].map(|term| term.as_literal().is_some());
    let datum = match (own.datum, other.datum, is_literal) {
        (gas @ Some(Datum::Gas(_)), ..) | (_, gas @ Some(Datum::Gas(_)), _) => {
            let datum = if own.datum == other.datum { gas } else { None };
            return Ok(([first.node, second.node], Kind { datum, ..own }));
        }
        (Some(datum), _, [false, true] | [true, true]) | (_, Some(datum), [true, _]) => Some(datum),
        (None, Some(_), [false, true]) => return unknown_datum(&first, own),
        (Some(_), None, [true, false]) => return unknown_datum(&second, own),
        (Some(own), Some(other), _) if own != other => {
            match (first.kind()?.dimension, [own, other]) {
                (
                    Dimension::PRESSURE,
                    [Datum::Gauge, Datum::Difference] | [Datum::Difference, Datum::Gauge],
                ) => None,
                (dimension, _) => {
                    return mixed_datums(&(first.span.start..second.span.end), dimension);
                }
            }
        }
        (own, other, _) => own.or(other),
    };
    let nodes = [first, second].map(|term| datum.map_or(term.clone(), |datum| term.on(datum)).node);
    Ok((nodes, Kind { datum, ..own }))
}

fn unknown_datum<T>(term: &Term, kind: Kind) -> Result<T, Mistake> {
    let (what, unit) = match kind.dimension {
        Dimension::TEMPERATURE => ("a temperature or a difference of temperatures", "K"),
        _ => (
            "a gauge or an absolute pressure",
            "a unit with no mark, such as bar",
        ),
    };
    Mistake::at(
        &term.span,
        format!("it is not clear whether this is {what}"),
        format!("write the other value in {unit}"),
    )
}

pub(crate) fn mixed_datums<T>(span: &Range<usize>, dimension: Dimension) -> Result<T, Mistake> {
    match dimension {
        Dimension::TEMPERATURE => Mistake::at(
            span,
            "one side is a temperature, and the other is a difference of temperatures",
            "to lower a temperature, write the step in K, as in 35 degC - 2 K",
        ),
        _ => Mistake::at(
            span,
            "only one side is an absolute pressure",
            "convert one with absolute(...) or gauge(...)",
        ),
    }
}
