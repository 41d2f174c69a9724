//! What each operator does with two terms and their dimensions.

use physics::{Datum, Dimension, Quantity};

use crate::operations::{Binary, Unary};
use crate::term::{Term, mixed_datums, same_dimension, same_kind};
use crate::tree::Node;
use crate::{Kind, Mistake};

pub(crate) fn apply(sign: &str, first: Term, second: Term) -> Result<Term, Mistake> {
    match sign {
        "and" | "or" => logic(sign == "or", first, second),
        _ if first.is_missing() || second.is_missing() => {
            Ok(Term::missing(first.span.start..second.span.end))
        }
        "+" => sum(first, second),
        "-" => difference(first, second),
        "*" | "/" => product(sign == "/", first, second),
        "^" => power(first, second),
        _ => compare(sign, first, second),
    }
}

pub(crate) fn negative(term: Term, start: usize) -> Result<Term, Mistake> {
    let span = start..term.span.end;
    let kind = term.kind()?;
    Ok(match term.as_literal() {
        Some(quantity) => Term::literal(
            Quantity {
                value: -quantity.value,
                unit: quantity.unit.clone(),
            },
            span,
        ),
        None => Term::number(Node::one(Unary::Negative, term.node), kind, span),
    })
}

pub(crate) fn not(term: Term, start: usize) -> Result<Term, Mistake> {
    let span = start..term.span.end;
    Ok(Term::condition(
        Node::one(Unary::Not, term.truth()?.node),
        span,
    ))
}

/// One side may settle it although the other is not known.
fn logic(is_or: bool, first: Term, second: Term) -> Result<Term, Mistake> {
    let span = first.span.start..second.span.end;
    let sides = [first.truth()?.node, second.truth()?.node];
    let settles = f64::from(is_or);
    if sides.iter().any(|side| side.constant() == Some(settles)) {
        return Ok(Term::condition(Node::Number(settles), span));
    }
    let [first, second] = sides;
    Ok(Term::condition(
        Node::two(if is_or { Binary::Or } else { Binary::And }, first, second),
        span,
    ))
}

fn compare(sign: &str, first: Term, second: Term) -> Result<Term, Mistake> {
    let span = first.span.start..second.span.end;
    let first = first.among(&second)?;
    let second = second.among(&first)?;
    let is_word = |term: &Term| term.as_word().is_some_and(|word| word != "off");
    let is_unlike = matches!(sign, "==" | "!=") && (is_word(&first) || is_word(&second));
    let [first, second] = match (first.as_word(), second.as_word()) {
        // Dates sort as their words do.
        (Some(first), Some(second)) => [(first.cmp(second) as i8).into(), 0.0].map(Node::Number),
        // A sweep may mix words and numbers.
        _ if is_unlike && first.node.constant().and(second.node.constant()).is_some() => {
            [1.0, 0.0].map(Node::Number)
        }
        _ => same_kind(first, second)?.0,
    };
    let node = match sign {
        ">" | "<=" => Node::two(Binary::Greater, first, second),
        "<" | ">=" => Node::two(Binary::Greater, second, first),
        _ => Node::two(Binary::Equal, first, second),
    };
    Ok(Term::condition(
        if matches!(sign, "<=" | ">=" | "!=") {
            Node::one(Unary::Not, node)
        } else {
            node
        },
        span,
    ))
}

fn sum(first: Term, second: Term) -> Result<Term, Mistake> {
    let [mut first, mut second] = same_dimension(first, second)?;
    let span = first.span.start..second.span.end;
    let dimension = first.kind()?.dimension;
    // What is added to a temperature is a step.
    if second.is_in_degrees() && first.kind()?.datum == Some(Datum::Absolute) {
        second = second.on(Datum::Difference);
    } else if first.is_in_degrees() && second.kind()?.datum == Some(Datum::Absolute) {
        first = first.on(Datum::Difference);
    }
    let datum = match [first.kind()?.datum, second.kind()?.datum] {
        [Some(Datum::Absolute), _] | [_, Some(Datum::Absolute)] => Some(Datum::Absolute),
        // What is added to a gauge pressure may be the atmosphere's.
        [Some(Datum::Gauge), None] | [None, Some(Datum::Gauge)] => None,
        [Some(Datum::Gauge), _] | [_, Some(Datum::Gauge)] => Some(Datum::Gauge),
        [own, other] => own.and(other),
    };
    Ok(Term::number(
        Node::two(Binary::Add, first.node, second.node),
        Kind { dimension, datum },
        span,
    ))
}

fn difference(first: Term, second: Term) -> Result<Term, Mistake> {
    /// No liquid in a loop is this cold, so a smaller number of kelvins is a step.
    const LARGEST_STEP: f64 = 150.0;
    let [first, second] = same_dimension(first, second)?;
    let span = first.span.start..second.span.end;
    let own = first.kind()?;
    let other = second.kind()?;
    let kelvins = second
        .node
        .constant()
        .filter(|_| own.dimension == Dimension::TEMPERATURE);
    let datum = match (own.datum, other.datum) {
        (_, Some(Datum::Difference)) | (Some(Datum::Gas(_)), Some(_)) => own.datum,
        (Some(Datum::Absolute), None) if kelvins.is_some_and(|step| step < LARGEST_STEP) => {
            own.datum
        }
        (Some(Datum::Absolute), None) if kelvins.is_some() => Some(Datum::Difference),
        (Some(Datum::Difference), None) => own.datum,
        (None, _) | (_, None) => None,
        (Some(_), Some(_)) => {
            let ([first, second], kind) = same_kind(first, second)?;
            let kind = Kind {
                datum: kind.datum.and(Some(Datum::Difference)),
                ..kind
            };
            return Ok(Term::number(
                Node::two(Binary::Subtract, first, second),
                kind,
                span,
            ));
        }
    };
    if own.datum == Some(Datum::Difference) && other.datum == Some(Datum::Absolute) {
        return mixed_datums(&span, own.dimension);
    }
    Ok(Term::number(
        Node::two(Binary::Subtract, first.node, second.node),
        Kind { datum, ..own },
        span,
    ))
}

/// In a product, degrees have a meaning only beside another temperature.
fn without_degrees(term: Term, beside: Option<Kind>) -> Result<Term, Mistake> {
    match beside {
        _ if !term.is_in_degrees() => Ok(term),
        Some(Kind {
            dimension: Dimension::TEMPERATURE,
            datum: Some(datum),
        }) => Ok(term.on(datum)),
        _ => Mistake::at(
            &term.span,
            "it is not clear whether this is a temperature or a difference of temperatures",
            "write it in K: 20 degC is 293.15 K, and a step of 20 degC is 20 K",
        ),
    }
}

fn product(divides: bool, first: Term, second: Term) -> Result<Term, Mistake> {
    let span = first.span.start..second.span.end;
    let own = first.kind()?;
    let other = second.kind()?;
    let first = without_degrees(first, Some(other))?;
    let second = without_degrees(second, Some(own))?;
    let Some(dimension) = own
        .dimension
        .times(other.dimension, if divides { -1 } else { 1 })
    else {
        return Mistake::at(
            &span,
            "the powers of this unit are too high",
            "check the formula",
        );
    };
    let datum = match (own.dimension, other.dimension) {
        (_, Dimension::NONE) => first.kind()?.datum,
        (Dimension::NONE, _) if !divides => second.kind()?.datum,
        _ => None,
    };
    let operation = if divides {
        Binary::Divide
    } else {
        Binary::Multiply
    };
    Ok(Term::number(
        Node::two(operation, first.node, second.node),
        Kind { dimension, datum },
        span,
    ))
}

pub(crate) fn power(base: Term, exponent: Term) -> Result<Term, Mistake> {
    let span = base.span.start..exponent.span.end;
    let base = without_degrees(base, None)?;
    if exponent.kind()?.dimension != Dimension::NONE {
        return Mistake::at(
            &exponent.span,
            "a power must be a plain number",
            "divide it by its unit",
        );
    }
    let own = base.kind()?.dimension;
    let dimension = if own == Dimension::NONE {
        Some(own)
    } else {
        exponent.node.constant().and_then(|by| own.power(by))
    };
    let Some(dimension) = dimension else {
        return Mistake::at(
            &span,
            format!("this power of {own} has no unit"),
            "divide by a unit first, as in (dP / 1 kPa)^0.5",
        );
    };
    Ok(Term::number(
        Node::two(Binary::Power, base.node, exponent.node),
        Kind::of(dimension),
        span,
    ))
}
