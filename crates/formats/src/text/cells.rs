//! Numbers as spreadsheets write them.

use csv::StringRecord;

/// How a file writes its numbers.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Notation {
    /// `None` while no cell has shown which mark is the decimal one.
    pub(crate) decimal: Option<char>,
    /// Whether the other mark is known to separate thousands.
    pub(crate) grouped: bool,
    /// Whether points are taken as decimal where commas were likely, though each could part thousands.
    pub(crate) doubtful: bool,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum NotANumber {
    #[error("in \"{0}\", the \"{1}\" could mark decimals or thousands")]
    Ambiguous(String, char),
    #[error("\"{0}\" is not a number")]
    Text(String),
}

impl NotANumber {
    pub(crate) fn advice(&self) -> &'static str {
        match self {
            Self::Ambiguous(..) => "name the decimal mark with --decimal comma or --decimal point",
            Self::Text(_) => {
                "if it stands for a missing sample, say so with --missing TEXT; or leave the column out with --skip COLUMN"
            }
        }
    }
}

pub(crate) fn is_blank(cell: &str) -> bool {
    const BLANKS: [&str; 11] = [
        "", "-", "--", "–", "—", "nan", "na", "n/a", "#n/a", "null", "none",
    ];
    BLANKS.iter().any(|blank| cell.eq_ignore_ascii_case(blank))
}

/// Marks that can only part thousands.
fn is_spacer(c: char) -> bool {
    [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'].contains(&c)
}

/// Whether a cell is a number or a time in some notation.
pub(crate) fn looks_numeric(cell: &str) -> bool {
    let plain = cell.starts_with(|c: char| c.is_ascii_digit() || "+-−.,".contains(c))
        && cell
            .chars()
            .all(|c| c.is_ascii_digit() || "+-−.,eE:/TZ".contains(c) || is_spacer(c));
    cell.contains(|c: char| c.is_ascii_digit())
        && (plain || crate::time::Stamp::parse(cell).is_some())
}

/// Whether the digits before any `decimal` mark are in threes between `mark`s, as in 12,345.
fn in_thousands(cell: &str, mark: char, decimal: char) -> bool {
    let whole = cell
        .trim_start_matches(['-', '+', '−'])
        .split(decimal)
        .next()
        .unwrap_or_default();
    let mut groups = whole.split(mark);
    let first = groups.next().unwrap_or_default();
    let digits = whole.chars().all(|c| c.is_ascii_digit() || c == mark);
    digits
        && (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && whole.contains(mark)
        && groups.all(|group| group.len() == 3)
}

/// The usual case, with nothing allocated.
fn with_decimal_comma(cell: &str) -> Option<f64> {
    let mut room = [0; 32];
    let copy = room.get_mut(..cell.len()).filter(|_| !cell.contains('.'))?;
    copy.copy_from_slice(cell.as_bytes());
    copy[cell.find(',')?] = b'.';
    str::from_utf8(copy).ok()?.parse().ok()
}

fn other(mark: char) -> char {
    if mark == '.' { ',' } else { '.' }
}

impl Notation {
    /// With the decimal mark known, the other can only part thousands.
    pub(crate) fn given(decimal: char) -> Self {
        Self {
            decimal: Some(decimal),
            grouped: true,
            doubtful: false,
        }
    }

    /// Works the notation out from all of a file's cells.
    pub(crate) fn of<'a>(cells: impl Iterator<Item = &'a str>, comma_likely: bool) -> Self {
        let mut notation = Self::default();
        let mut any_point = false;
        for cell in cells {
            let Some(last) = cell
                .bytes()
                .rfind(|byte| b".,".contains(byte))
                .map(char::from)
            else {
                continue;
            };
            let both = cell.contains(other(last));
            if (notation.decimal.is_some() && !both)
                || !looks_numeric(cell)
                || cell.contains([':', '/'])
            {
                continue;
            }
            let repeated = cell.matches(last).count() > 1;
            any_point |= last == '.' && !repeated;
            notation.grouped |= both;
            if both || !(repeated || in_thousands(cell, last, other(last))) {
                notation.decimal.get_or_insert(last);
            }
        }
        notation.doubtful = notation.decimal.is_none() && any_point && comma_likely;
        notation.decimal = notation.decimal.or(if any_point {
            Some('.')
        } else {
            comma_likely.then_some(',')
        });
        notation
    }

    /// A cell's number, or NaN for a blank.
    pub(crate) fn read(self, cell: &str) -> Result<f64, NotANumber> {
        let decimal = self.decimal.unwrap_or('.');
        if (decimal == '.' || !cell.contains('.'))
            && let Ok(number) = cell.parse()
        {
            return Ok(number);
        }
        if is_blank(cell) {
            return Ok(f64::NAN);
        }
        if decimal == ','
            && let Some(number) = with_decimal_comma(cell)
        {
            return Ok(number);
        }
        if let Some(state) = ["false", "true"]
            .iter()
            .position(|word| cell.eq_ignore_ascii_case(word))
        {
            return Ok(state as f64);
        }
        let shown = || cell.chars().take(80).collect();
        let mut plain = cell.replace('−', "-");
        // Some loggers pad between the sign and the digits.
        if let Some(digits) = plain.strip_prefix(['+', '-']) {
            plain = format!("{}{}", &plain[..1], digits.trim_start());
        }
        if let Some(spacer) = plain
            .chars()
            .find(|c| is_spacer(*c))
            .filter(|spacer| in_thousands(&plain, *spacer, decimal))
        {
            plain = plain.replace(spacer, "");
        }
        if plain.contains(other(decimal))
            && !(self.grouped && in_thousands(&plain, other(decimal), decimal))
        {
            let numeric = looks_numeric(cell);
            return Err(if numeric {
                NotANumber::Ambiguous(shown(), other(decimal))
            } else {
                NotANumber::Text(shown())
            });
        }
        plain
            .replace(other(decimal), "")
            .replace(decimal, ".")
            .parse()
            .map_err(|_| NotANumber::Text(shown()))
    }

    /// Whether a column holds remarks, and not numbers of which some are mistyped.
    pub(crate) fn is_prose(self, cells: &StringRecord) -> bool {
        cells
            .iter()
            .filter(|cell| !is_blank(cell))
            .all(|cell| self.read(cell).is_err() && !looks_numeric(cell))
    }
}

/// The unit that follows every number of a column, as in `12.5 kPa` or `40%`.
pub(super) fn common_suffix<'a>(cells: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let suffix = |cell: &'a str| {
        let (number, unit) =
            cell.split_at(cell.find(|c: char| c.is_alphabetic() || "%°".contains(c))?);
        looks_numeric(number.trim_end()).then_some(unit)
    };
    let mut suffixes = cells.filter(|cell| !is_blank(cell)).map(suffix);
    suffixes
        .next()?
        .filter(|first| suffixes.all(|other| other == Some(first)))
}
