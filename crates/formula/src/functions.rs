//! The built-in names and functions.

use std::f64::consts::PI;
use std::ops::Range;

use physics::{ATMOSPHERE, Datum, Dimension};

use crate::operations::{Binary, Unary};
use crate::term::{Term, same_kind};
use crate::tree::{Node, Past};
use crate::{Kind, Mistake, operators};

/// The longest window of a mean or a rate, in seconds, and the most that one formula may have. They bound its memory.
const LONGEST_WINDOW: f64 = 3600.0;
const MOST_WINDOWS: usize = 16;

const STANDARD_GRAVITY: f64 = 9.806_65;

/// Functions from a plain number to a plain number. Angles are in radians.
const PLAIN: [(&str, Unary); 9] = [
    ("exp", Unary::Exp),
    ("ln", Unary::Ln),
    ("log10", Unary::Log10),
    ("sin", Unary::Sin),
    ("cos", Unary::Cos),
    ("tan", Unary::Tan),
    ("asin", Unary::Asin),
    ("acos", Unary::Acos),
    ("atan", Unary::Atan),
];

/// The others, each with an example.
const OTHERS: [(&str, &str); 10] = [
    ("abs", "abs(P1)"),
    ("sqrt", "sqrt(Re)"),
    ("min", "min(P1, P2)"),
    ("max", "max(P1, P2)"),
    ("if", "if(Re < 2300, 64 / Re, 0.316 / Re^0.25)"),
    ("absolute", "absolute(P1)"),
    ("gauge", "gauge(P1)"),
    ("mean", "mean(P1, 10 s)"),
    ("rate", "rate(T, 1 min)"),
    ("total", "total(liquid_flow)"),
];

pub(crate) fn named(name: &str, span: Range<usize>) -> Option<Term> {
    let acceleration = Dimension::SPEED.times(Dimension::TIME, -1)?;
    let (node, kind) = match name {
        "pi" | "π" => (Node::Number(PI), Kind::of(Dimension::NONE)),
        "g" => (Node::Number(STANDARD_GRAVITY), Kind::of(acceleration)),
        "atmosphere" => (
            Node::Number(ATMOSPHERE),
            Kind::on(Dimension::PRESSURE, Datum::Absolute),
        ),
        "time" => (Node::Time, Kind::of(Dimension::TIME)),
        "true" | "false" => return Some(crate::written(name, span)),
        _ => return None,
    };
    Some(Term::number(node, kind, span))
}

pub(crate) fn call(
    name: &str,
    arguments: Vec<Term>,
    span: Range<usize>,
    windows: &mut Vec<Option<f64>>,
) -> Result<Term, Mistake> {
    let plain = PLAIN.into_iter().find(|(known, _)| *known == name);
    let number = |node: Node, kind: Kind| Ok(Term::number(node, kind, span.clone()));
    match (name, plain, &arguments[..]) {
        (_, Some((_, function)), [of])
            if of.kind()?.dimension == Dimension::NONE
                || (of.kind()?.dimension == Dimension::ANGLE
                    && matches!(name, "sin" | "cos" | "tan")) =>
        {
            number(
                Node::one(function, of.node.clone()),
                Kind::of(Dimension::NONE),
            )
        }
        (_, Some(_), [of]) => Mistake::at(
            &of.span,
            format!(
                "{name} needs a plain number, and this is {}",
                of.kind()?.dimension
            ),
            "divide it by a unit",
        ),
        ("abs", _, [of]) => number(Node::one(Unary::Abs, of.node.clone()), of.kind()?),
        ("sqrt", _, [of]) => {
            let half = Term::number(
                Node::Number(0.5),
                Kind::of(Dimension::NONE),
                of.span.clone(),
            );
            let root = operators::power(of.clone(), half)?;
            number(root.node.clone(), root.kind()?)
        }
        ("min" | "max", _, [first, rest @ ..]) if !rest.is_empty() => {
            rest.iter().try_fold(first.clone(), |best, next| {
                let ([best, next], kind) = same_kind(best, next.clone())?;
                number(
                    Node::two(
                        if name == "min" {
                            Binary::Min
                        } else {
                            Binary::Max
                        },
                        best,
                        next,
                    ),
                    kind,
                )
            })
        }
        ("if", _, [condition, yes, no]) => choice(condition.clone().truth()?, yes, no, span),
        ("absolute" | "gauge", _, [of]) => {
            let datum = if name == "gauge" {
                Datum::Gauge
            } else {
                Datum::Absolute
            };
            let kind = of.kind()?;
            let shift = match (kind.dimension, kind.datum, datum) {
                (Dimension::PRESSURE, Some(own), _) if own == datum => 0.0,
                (Dimension::PRESSURE, Some(Datum::Gauge) | None, Datum::Absolute) => ATMOSPHERE,
                (Dimension::PRESSURE, Some(Datum::Absolute) | None, Datum::Gauge) => -ATMOSPHERE,
                _ => {
                    return Mistake::at(
                        &of.span,
                        format!("{name} needs a pressure that is not a difference"),
                        "name a tap",
                    );
                }
            };
            number(
                Node::two(Binary::Add, of.node.clone(), Node::Number(shift)),
                Kind::on(kind.dimension, datum),
            )
        }
        ("mean", _, [of, window]) => past(Past::Mean, of, Some(window), span, windows),
        ("rate", _, [of, window]) => past(Past::Rate, of, Some(window), span, windows),
        ("total", _, [of]) => past(Past::Total, of, None, span, windows),
        _ => misused(name, plain.is_some(), &span),
    }
}

/// For a call that suits no function.
fn misused(name: &str, is_plain: bool, span: &Range<usize>) -> Result<Term, Mistake> {
    match OTHERS
        .into_iter()
        .find(|(known, _)| *known == name)
        .map(|(_, example)| example.to_owned())
        .or(is_plain.then(|| format!("{name}(Re)")))
    {
        Some(example) => Mistake::at(
            span,
            format!("{name} has the wrong number of values"),
            format!("write it as in {example}"),
        ),
        None => {
            let known: Vec<&str> = OTHERS
                .iter()
                .map(|row| row.0)
                .chain(PLAIN.iter().map(|row| row.0))
                .collect();
            Mistake::at(
                span,
                format!("unknown function \"{name}\""),
                format!("choose from {}", known.join(", ")),
            )
        }
    }
}

fn choice(condition: Term, yes: &Term, no: &Term, span: Range<usize>) -> Result<Term, Mistake> {
    let has_word = yes.as_word().or(no.as_word()).is_some();
    if let Some(truth) = condition
        .node
        .constant()
        .filter(|truth| has_word && !truth.is_nan())
    {
        let mut chosen = if truth == 1.0 { yes } else { no }.clone();
        chosen.span = span;
        return Ok(chosen);
    }
    let are_truths = yes.is_truth() && no.is_truth();
    let ([yes, no], kind) = same_kind(yes.clone(), no.clone())?;
    let node = Node::choice(condition.node, yes, no);
    Ok(if are_truths {
        Term::condition(node, span)
    } else {
        Term::number(node, kind, span)
    })
}

fn past(
    past: Past,
    of: &Term,
    window: Option<&Term>,
    span: Range<usize>,
    windows: &mut Vec<Option<f64>>,
) -> Result<Term, Mistake> {
    let length = |window: &Term| match window.node.constant() {
        Some(length)
            if window.kind()?.dimension == Dimension::TIME
                && length > 0.0
                && length <= LONGEST_WINDOW =>
        {
            Ok(length)
        }
        _ => Mistake::at(
            &window.span,
            "the window must be a fixed time of up to 1 h",
            "write a time such as 10 s",
        ),
    };
    if windows.len() == MOST_WINDOWS {
        let message = format!("a formula may have {MOST_WINDOWS} means, rates and totals at most");
        return Mistake::at(&span, message, "make a part of it a channel of its own");
    }
    windows.push(window.map(length).transpose()?);
    let own = of.kind()?;
    let kind = match past {
        Past::Mean => Some(own),
        Past::Rate | Past::Total => own
            .dimension
            .times(Dimension::TIME, if past == Past::Rate { -1 } else { 1 })
            .map(|dimension| match own.datum {
                Some(gas @ Datum::Gas(_)) => Kind::on(dimension, gas),
                _ => Kind::of(dimension),
            }),
    };
    match kind {
        Some(kind) => Ok(Term::number(
            Node::Past(past, windows.len() - 1, of.node.clone().into()),
            kind,
            span,
        )),
        None => Mistake::at(
            &span,
            "the powers of this unit are too high",
            "check the formula",
        ),
    }
}
