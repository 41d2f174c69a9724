//! Reads tokens by the precedence of their operators, and checks each part as it is built.

use std::iter::Peekable;
use std::ops::Range;

use crate::term::Term;
use crate::tokens::{self, Token};
use crate::tree::Node;
use crate::{Meaning, Mistake, Unknown, functions, operators};

/// Of brackets and signs inside each other. It bounds the stack.
const DEEPEST: usize = 64;

const NOT: u8 = 3;
const COMPARISON: u8 = 4;
const NEGATIVE: u8 = 7;

fn precedence(sign: &str) -> Option<u8> {
    match sign {
        "or" => Some(1),
        "and" => Some(2),
        "<" | "<=" | ">" | ">=" | "==" | "!=" => Some(COMPARISON),
        "+" | "-" => Some(5),
        "*" | "/" => Some(6),
        "^" => Some(8),
        _ => None,
    }
}

struct Parser<'a> {
    tokens: Peekable<std::vec::IntoIter<(Token<'a>, Range<usize>)>>,
    /// Where a mistake at the end points.
    last: Range<usize>,
    meaning: &'a mut dyn FnMut(&str) -> Result<Meaning, Unknown>,
    windows: Vec<Option<f64>>,
}

pub(crate) fn parse(
    text: &str,
    meaning: &mut dyn FnMut(&str) -> Result<Meaning, Unknown>,
) -> Result<(Term, Vec<Option<f64>>), Mistake> {
    let tokens = tokens::split(text)?;
    let last = tokens.last().map_or(0..0, |(_, span)| span.clone());
    let mut parser = Parser {
        tokens: tokens.into_iter().peekable(),
        last,
        meaning,
        windows: Vec::new(),
    };
    let term = parser.expression(0, 0)?;
    match parser.tokens.next() {
        None => Ok((term, parser.windows)),
        Some((Token::Sign(")"), span)) => Mistake::at(
            &span,
            "this bracket was never opened",
            "remove it, or add a (",
        ),
        Some((Token::Sign(","), span)) => Mistake::at(
            &span,
            "a comma cannot stand here",
            "write a decimal point, as in 0.5",
        ),
        Some((_, span)) => Mistake::at(
            &span,
            "an operator is missing before this",
            "write *, + or another operator",
        ),
    }
}

impl Parser<'_> {
    fn sign(&mut self, wanted: impl Fn(&str) -> bool) -> Option<(&'static str, Range<usize>)> {
        match self
            .tokens
            .next_if(|(token, _)| matches!(token, Token::Sign(sign) if wanted(sign)))?
        {
            (Token::Sign(sign), span) => Some((sign, span)),
            _ => None,
        }
    }

    /// All that is joined by operators of at least this precedence.
    fn expression(&mut self, least: u8, depth: usize) -> Result<Term, Mistake> {
        let mut term = self.operand(depth)?;
        let mut is_comparison = false;
        while let Some((sign, span)) =
            self.sign(|sign| precedence(sign).is_some_and(|rank| rank >= least))
        {
            let own = precedence(sign).unwrap_or(least);
            if std::mem::replace(&mut is_comparison, own == COMPARISON) && own == COMPARISON {
                return Mistake::at(
                    &span,
                    "one comparison cannot follow another",
                    "join the two with and",
                );
            }
            // Powers group from the right.
            let second = self.expression(if sign == "^" { own } else { own + 1 }, depth + 1)?;
            term = operators::apply(sign, term, second)?;
        }
        Ok(term)
    }

    fn operand(&mut self, depth: usize) -> Result<Term, Mistake> {
        let Some((token, span)) = self.tokens.next() else {
            return Mistake::at(
                &self.last,
                "the formula ends too soon",
                "add a number or a name after this",
            );
        };
        match token {
            _ if depth > DEEPEST => Mistake::at(
                &span,
                "the brackets are too deep here",
                "make a part of it a channel of its own",
            ),
            Token::Quantity(quantity) => Ok(Term::literal(quantity, span)),
            Token::Word(word) => Ok(Term::word(word, span)),
            Token::Name(name) => match self.sign(|sign| sign == "(") {
                Some((_, open)) => self.call(name, span.start, &open, depth),
                None => self.name(name, span),
            },
            Token::Sign("(") => {
                let mut term = self.expression(0, depth + 1)?;
                term.span = span.start..self.close(&span)?;
                Ok(term)
            }
            Token::Sign("+") => self.expression(NEGATIVE, depth + 1),
            Token::Sign("-") => {
                operators::negative(self.expression(NEGATIVE, depth + 1)?, span.start)
            }
            Token::Sign("not") => operators::not(self.expression(NOT, depth + 1)?, span.start),
            Token::Sign(_) => Mistake::at(
                &span,
                "a number or a name is missing before this",
                "add one, or remove the sign",
            ),
        }
    }

    fn close(&mut self, open: &Range<usize>) -> Result<usize, Mistake> {
        match self.tokens.next() {
            Some((Token::Sign(")"), span)) => Ok(span.end),
            Some((_, span)) => Mistake::at(
                &span,
                "an operator or a ) is missing before this",
                "add one",
            ),
            None => Mistake::at(open, "this bracket is never closed", "add a )"),
        }
    }

    fn call(
        &mut self,
        name: &str,
        start: usize,
        open: &Range<usize>,
        depth: usize,
    ) -> Result<Term, Mistake> {
        let mut arguments = vec![self.expression(0, depth + 1)?];
        while self.sign(|sign| sign == ",").is_some() {
            arguments.push(self.expression(0, depth + 1)?);
        }
        functions::call(name, arguments, start..self.close(open)?, &mut self.windows)
    }

    fn name(&mut self, name: &str, span: Range<usize>) -> Result<Term, Mistake> {
        match (self.meaning)(name) {
            Ok(Meaning::Fixed(value, kind)) => Ok(Term::number(Node::Number(value), kind, span)),
            Ok(Meaning::Written(text)) => Ok(crate::written(&text, span)),
            Ok(Meaning::Input(input, kind)) => Ok(Term::number(Node::Input(input), kind, span)),
            Ok(Meaning::Word(word)) => Ok(Term::word(&word, span)),
            Ok(Meaning::Missing) => {
                Ok(functions::named(name, span.clone()).unwrap_or(Term::missing(span)))
            }
            Ok(Meaning::Choice(input, words)) => Ok(Term::choice(Node::Input(input), words, span)),
            Ok(Meaning::Truth(input)) => Ok(Term::condition(Node::Input(input), span)),
            Err(Unknown { message, help }) => functions::named(name, span.clone()).ok_or(Mistake {
                span,
                message,
                help,
            }),
        }
    }
}
