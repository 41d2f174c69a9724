//! A line of text with places for values, such as `S S {value} g`.

use std::fmt;

#[derive(Debug, Clone, PartialEq)]
enum Part {
    Text(String),
    /// A run of spaces, which stands for any run.
    Spaces(String),
    /// A number by its name, and the decimals that it is written with.
    Number(String, Option<usize>),
    /// Any text up to the next part.
    Other,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Pattern {
    parts: Vec<Part>,
    spelling: String,
}

/// A number in a line.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Number {
    pub value: f64,
    /// The size of its last decimal, or zero if it has none.
    pub(crate) digit: f64,
}

impl Pattern {
    /// `numbers` are the names that stand for numbers. Any other name stands for any text.
    pub(crate) fn parse(spelling: &str, numbers: &[&str]) -> Result<Self, String> {
        let mut parts = Vec::new();
        let mut rest = spelling.trim();
        while let Some(first) = rest.chars().next() {
            let (part, length) = match first {
                '{' | '}' if rest[1..].starts_with(first) => (Part::Text(first.into()), 2),
                '}' => return Err("this } has no {; write }} for the sign itself".to_owned()),
                '{' => {
                    let end = rest
                        .find('}')
                        .ok_or("this { has no }; write {{ for the sign itself")?;
                    (place(&rest[1..end], numbers)?, end + 1)
                }
                ' ' | '\t' => {
                    let length = rest.len() - without_spaces(rest).len();
                    (Part::Spaces(rest[..length].to_owned()), length)
                }
                _ => {
                    let length = rest.find(['{', '}', ' ', '\t']).unwrap_or(rest.len());
                    (Part::Text(rest[..length].to_owned()), length)
                }
            };
            let is_place = |part: &Part| matches!(part, Part::Number(..) | Part::Other);
            if is_place(&part)
                && parts.last().is_some_and(|last| {
                    is_place(last) && (*last == Part::Other || part != Part::Other)
                })
            {
                return Err("two places in a row need a sign or a space between them".to_owned());
            }
            parts.push(part);
            rest = &rest[length..];
        }
        Ok(Self {
            parts,
            spelling: spelling.trim().to_owned(),
        })
    }

    /// Gives the number of one name another.
    pub(crate) fn renamed(mut self, from: &str, to: &str) -> Self {
        for part in &mut self.parts {
            if let Part::Number(name, _) = part
                && name == from
            {
                to.clone_into(name);
            }
        }
        self
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.parts.iter().filter_map(|part| {
            if let Part::Number(name, _) = part {
                Some(name.as_str())
            } else {
                None
            }
        })
    }

    pub(crate) fn has_other_text(&self) -> bool {
        self.parts.contains(&Part::Other)
    }

    /// The numbers in a line, by name, if the whole line matches.
    pub fn read(&self, line: &str) -> Option<Vec<(&str, Number)>> {
        let mut numbers = Vec::new();
        let mut rest = line.trim();
        for (index, part) in self.parts.iter().enumerate() {
            let next = self.parts.get(index + 1);
            rest = match part {
                // A number that fills its column leaves no room for a space before its sign.
                Part::Spaces(_)
                    if rest.starts_with(['-', '+']) && matches!(next, Some(Part::Number(..))) =>
                {
                    rest
                }
                Part::Spaces(_) => without_spaces(rest.strip_prefix([' ', '\t'])?),
                Part::Text(text) => rest.strip_prefix(text.as_str()).or_else(|| {
                    // A number may be padded on either side.
                    let follows_a_number = matches!(
                        self.parts.get(index.checked_sub(1)?),
                        Some(Part::Number(..))
                    );
                    without_spaces(rest)
                        .strip_prefix(text.as_str())
                        .filter(|_| follows_a_number)
                })?,
                Part::Number(name, _) => {
                    let (number, rest) = number(without_spaces(rest))?;
                    numbers.push((name.as_str(), number));
                    rest
                }
                Part::Other => match next {
                    Some(Part::Text(text)) => &rest[rest.find(text.as_str())?..],
                    Some(_) => &rest[rest.find([' ', '\t'])?..],
                    None => "",
                },
            };
        }
        rest.is_empty().then_some(numbers)
    }

    /// One number of a line that matches.
    pub fn number(&self, line: &str, name: &str) -> Option<Number> {
        self.read(line)?
            .into_iter()
            .find(|(known, _)| *known == name)
            .map(|(_, number)| number)
    }

    /// The line with each number's value, in plain decimals. Other text is a zero.
    pub fn fill(&self, mut value_of: impl FnMut(&str) -> f64) -> String {
        let mut spell = |part: &Part| match part {
            Part::Text(text) | Part::Spaces(text) => text.clone(),
            Part::Number(name, Some(decimals)) => format!("{:.decimals$}", value_of(name) + 0.0),
            Part::Number(name, None) => {
                let value = value_of(name);
                (format!("{value:.6e}").parse().unwrap_or(value) + 0.0).to_string()
            }
            Part::Other => "0".to_owned(),
        };
        self.parts.iter().map(&mut spell).collect()
    }

    /// The same line with a value in each place that this pattern has a number for, and all else as it was.
    pub fn merged(&self, other: &Self) -> Option<Self> {
        let merge = |(own, theirs): (&Part, &Part)| match (own, theirs) {
            (Part::Other, part @ (Part::Number(..) | Part::Other))
            | (part @ Part::Number(..), Part::Other | Part::Number(..)) => Some(part.clone()),
            (Part::Spaces(_), Part::Spaces(_)) => Some(own.clone()),
            _ => (own == theirs).then(|| own.clone()),
        };
        let parts = self
            .parts
            .iter()
            .zip(&other.parts)
            .map(merge)
            .collect::<Option<_>>()?;
        (self.parts.len() == other.parts.len()).then(|| Self {
            parts,
            spelling: self.spelling.clone(),
        })
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.spelling)
    }
}

fn without_spaces(text: &str) -> &str {
    text.trim_start_matches([' ', '\t'])
}

/// What stands between braces.
fn place(inside: &str, numbers: &[&str]) -> Result<Part, String> {
    let (name, format) = inside
        .split_once(':')
        .map_or((inside, None), |(name, format)| (name, Some(format)));
    let decimals = |format: &str| {
        let decimals = format
            .strip_prefix('.')
            .and_then(|digits| digits.trim_end_matches('f').parse().ok());
        decimals
            .filter(|decimals| *decimals <= 12)
            .ok_or(format!("write the decimals as in {{{name}:.2}}"))
    };
    let decimals = format.map(decimals).transpose()?;
    Ok(if numbers.contains(&name) {
        Part::Number(name.to_owned(), decimals)
    } else {
        Part::Other
    })
}

/// The number at the start of a text, and what follows it. Some balances put spaces after the sign.
fn number(text: &str) -> Option<(Number, &str)> {
    /// As SCPI and Arduino write them.
    const WORDS: [(&str, f64); 5] = [
        ("on", 1.0),
        ("off", 0.0),
        ("nan", f64::NAN),
        ("inf", f64::INFINITY),
        ("ovf", f64::NAN),
    ];
    let (sign, text) = match text.strip_prefix(['-', '+']) {
        Some(rest) => (
            if text.starts_with('-') { -1.0 } else { 1.0 },
            without_spaces(rest),
        ),
        None => (1.0, text),
    };
    let starts_with = |word: &str| {
        text.get(..word.len())
            .is_some_and(|start| start.eq_ignore_ascii_case(word))
    };
    if let Some((word, value)) = WORDS.into_iter().find(|(word, _)| starts_with(word)) {
        return Some((
            Number {
                value: sign * value,
                digit: 0.0,
            },
            &text[word.len()..],
        ));
    }
    let digits = |text: &str| {
        text.find(|c: char| !c.is_ascii_digit())
            .unwrap_or(text.len())
    };
    let whole = digits(text);
    let decimals = text[whole..].strip_prefix('.').map(digits);
    let mantissa = whole + decimals.map_or(0, |decimals| decimals + 1);
    let exponent = text[mantissa..].strip_prefix(['e', 'E']).and_then(|rest| {
        let signed = usize::from(rest.starts_with(['-', '+']));
        let length = signed + digits(&rest[signed..]);
        Some((rest[..length].parse::<i32>().ok()?, 1 + length))
    });
    let (power, end) = exponent.map_or((0, mantissa), |(power, length)| (power, mantissa + length));
    let digit = decimals
        .filter(|decimals| *decimals > 0)
        .map_or(0.0, |decimals| {
            10f64.powf(f64::from(power) - decimals as f64)
        });
    Some((
        Number {
            value: sign * text[..end].parse::<f64>().ok()?,
            digit,
        },
        &text[end..],
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn value(pattern: &str, line: &str) -> Option<f64> {
        Pattern::parse(pattern, &["value", "other"])
            .unwrap()
            .number(line, "value")
            .map(|number| number.value)
    }

    #[test]
    fn numbers_are_read_as_instruments_write_them() {
        for (pattern, line, expected) in [
            ("S S {value} g", "S S     100.00 g", 100.0),
            ("S S {value} g", "S S-1234567.89 g", -1_234_567.89),
            ("{value} g", "-     12.3 g  ", -12.3),
            ("{value}", "+5.00000000E-01", 0.5),
            ("{value}", "ON", 1.0),
            ("{},{value},{}", "x y, 2.5 ,3", 2.5),
            ("{other}\t{value}", "1\t.5", 0.5),
            ("{value}E", "12E", 12.0),
            ("{value}{unit}", "12.5kg", 12.5),
            ("{{\"p\":{value}}}", "{\"p\": 7}", 7.0),
            ("T={value} {}", "T=21.5 \u{fffd}C", 21.5),
        ] {
            assert_eq!(value(pattern, line), Some(expected), "{pattern} on {line}");
        }
        assert!(value("{value}", "nan").unwrap().is_nan());
    }

    #[test]
    fn a_line_that_differs_anywhere_gives_no_number() {
        for (pattern, line) in [
            ("S S {value} g", "S S 1.0 kg"),
            ("S S {value} g", "S D 1.0 g"),
            ("S S {value} g", "SS 1.0 g"),
            ("{value}", "1,5"),
            ("{value}", "1.2.3"),
            ("{value}", "1 2"),
            ("{value}", "\u{fffd}2.5"),
            ("{value}", "."),
            ("{value}", ""),
            ("{},{value}", "1,2,3"),
            ("{value},{other}", "1,2.03.5"),
        ] {
            assert_eq!(value(pattern, line), None, "{pattern} on {line}");
        }
    }

    #[test]
    fn a_value_is_written_in_plain_decimals() {
        let fill = |pattern: &str, value: f64| {
            Pattern::parse(pattern, &["value"]).unwrap().fill(|_| value)
        };
        assert_eq!(fill("VOLT {value}", 0.1 + 0.2), "VOLT 0.3");
        assert_eq!(fill("V{value}", 1e-7), "V0.0000001");
        assert_eq!(fill("OUTP {value}", -0.0), "OUTP 0");
        assert_eq!(fill("SP {value:.2}", 5.0), "SP 5.00");
        for wrong in [
            "{value",
            "value}",
            "{value}{value}",
            "{}{value}",
            "{value:x}",
        ] {
            assert!(Pattern::parse(wrong, &["value"]).is_err(), "{wrong}");
        }
    }

    /// Every short string over the signs that matter, as a pattern and as a line.
    #[test]
    fn no_pattern_or_line_panics() {
        let signs = ["{", "}", "{value}", " ", "-", ".", "e", "1", "°", ":"];
        let texts = |length: u32| {
            (0..signs.len().pow(length)).map(move |code| {
                (0..length)
                    .map(|place| signs[code / signs.len().pow(place) % signs.len()])
                    .collect::<String>()
            })
        };
        let patterns: Vec<Pattern> = texts(3)
            .filter_map(|text| Pattern::parse(&text, &["value"]).ok())
            .collect();
        let matches = texts(3).map(|line| {
            patterns
                .iter()
                .filter(|pattern| pattern.read(&line).is_some())
                .count()
        });
        assert!(matches.sum::<usize>() > patterns.len());
    }
}
