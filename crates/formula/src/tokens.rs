//! Splits a formula into quantities, names, words and signs.

use std::ops::Range;

use physics::{Dimension, Quantity, Unit};

use crate::{LONGEST, Mistake};

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Token<'a> {
    Quantity(Quantity),
    Name(&'a str),
    /// Text in quotes.
    Word(&'a str),
    Sign(&'static str),
}

/// Each spelling, with the longer of two that start alike first, and the sign that it stands for.
const SIGNS: [(&str, &str); 23] = [
    ("**", "^"),
    ("<=", "<="),
    (">=", ">="),
    ("==", "=="),
    ("!=", "!="),
    ("<>", "!="),
    ("&&", "and"),
    ("||", "or"),
    ("≤", "<="),
    ("≥", ">="),
    ("=", "=="),
    ("<", "<"),
    (">", ">"),
    ("+", "+"),
    ("-", "-"),
    ("−", "-"),
    ("*", "*"),
    ("×", "*"),
    ("/", "/"),
    ("^", "^"),
    ("(", "("),
    (")", ")"),
    (",", ","),
];
const KEYWORDS: [&str; 3] = ["and", "or", "not"];

fn is_in_name(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || c == '.'
}

fn end_of(text: &str, from: usize, belongs: impl Fn(char) -> bool) -> usize {
    text[from..]
        .find(|c| !belongs(c))
        .map_or(text.len(), |length| from + length)
}

pub(crate) fn split(text: &str) -> Result<Vec<(Token<'_>, Range<usize>)>, Mistake> {
    if let Some((at, _)) = text.char_indices().nth(LONGEST) {
        let message = format!("a formula may have {LONGEST} characters at most");
        return Mistake::at(
            &(at..text.len()),
            message,
            "make a part of it a channel of its own",
        );
    }
    let mut tokens = Vec::new();
    let mut at = end_of(text, 0, char::is_whitespace);
    while let Some(first) = text[at..].chars().next() {
        let after = at + first.len_utf8();
        let (token, end) = match first {
            '0'..='9' | '.' => quantity(text, at)?,
            '`' | '\'' | '"' => {
                let Some(length) = text[after..].find(first) else {
                    return Mistake::at(
                        &(at..after),
                        "this quote is never closed",
                        format!("add a second {first}"),
                    );
                };
                let inside = &text[after..after + length];
                (
                    if first == '`' {
                        Token::Name(inside)
                    } else {
                        Token::Word(inside)
                    },
                    after + length + 1,
                )
            }
            _ if first.is_alphabetic() || first == '_' || first == '$' => {
                let name = &text[at..end_of(text, after, is_in_name)];
                let keyword = KEYWORDS
                    .into_iter()
                    .find(|keyword| keyword.eq_ignore_ascii_case(name));
                (
                    keyword.map_or(Token::Name(name), Token::Sign),
                    at + name.len(),
                )
            }
            _ => match SIGNS
                .into_iter()
                .find(|(spelling, _)| text[at..].starts_with(spelling))
            {
                Some((spelling, sign)) => (Token::Sign(sign), at + spelling.len()),
                None => {
                    let help = "use + - * / ^, comparisons such as >, and the words and, or, not";
                    return Mistake::at(
                        &(at..after),
                        format!("{first:?} has no meaning in a formula"),
                        help,
                    );
                }
            },
        };
        tokens.push((token, at..end));
        at = end_of(text, end, char::is_whitespace);
    }
    Ok(tokens)
}

fn quantity(text: &str, start: usize) -> Result<(Token<'_>, usize), Mistake> {
    let digits = |from: usize| end_of(text, from, |c| c.is_ascii_digit());
    let mut end = end_of(text, start, |c| c.is_ascii_digit() || c == '.' || c == '_');
    if let Some(rest) = text[end..].strip_prefix(['e', 'E']) {
        let from = end + 1 + usize::from(rest.starts_with(['+', '-']));
        end = if digits(from) > from {
            digits(from)
        } else {
            end
        };
    }
    let value = text[start..end]
        .replace('_', "")
        .parse::<f64>()
        .ok()
        .filter(|value| value.is_finite());
    let Some(value) = value else {
        return Mistake::at(
            &(start..end),
            "this is not a number",
            "write a number such as 0.25 or 1.5e-3",
        );
    };
    let (unit, end) = unit(text, end_of(text, end, char::is_whitespace))?
        .unwrap_or((Unit::si(Dimension::NONE), end));
    Ok((Token::Quantity(Quantity { value, unit }), end))
}

/// The longest unit that starts here and has no space in it.
fn unit(text: &str, start: usize) -> Result<Option<(Unit, usize)>, Mistake> {
    let is_in_symbol = |c: char| c.is_alphanumeric() || "%°℃_.".contains(c);
    let first = &text[start..end_of(text, start, is_in_symbol)];
    let is_keyword = KEYWORDS
        .iter()
        .any(|keyword| keyword.eq_ignore_ascii_case(first));
    if first.is_empty() || is_keyword || first.starts_with(|c: char| c.is_ascii_digit() || c == '.')
    {
        return Ok(None);
    }
    let mut longest = None;
    let mut end = start + first.len();
    while let Ok(unit) = Unit::parse_exactly(&text[start..end]) {
        longest = Some((unit, end));
        let Some(joint) = ["^-", "^", "*", "/", "·"]
            .into_iter()
            .find(|joint| text[end..].starts_with(joint))
        else {
            break;
        };
        let next = end_of(text, end + joint.len(), is_in_symbol);
        let part = &text[end + joint.len()..next];
        if part.is_empty()
            || part.contains('.')
            || part.starts_with(|c: char| c.is_ascii_digit()) != joint.contains('^')
        {
            break;
        }
        end = next;
    }
    match longest {
        Some(_) => Ok(longest),
        None => Mistake::at(
            &(start..start + first.len()),
            format!("unknown unit \"{first}\""),
            "check its spelling; to multiply, write * between the two",
        ),
    }
}
