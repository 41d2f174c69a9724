//! Numbers and headings as spreadsheets write them.

use physics::Unit;

/// How a file writes its numbers.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Notation {
    /// `None` while no cell has shown which mark is the decimal one.
    decimal: Option<char>,
    /// Whether some cell has shown that the other mark separates thousands.
    grouped: bool,
}

pub(super) fn is_blank(cell: &str) -> bool {
    ["", "-", "nan", "na", "n/a", "#n/a", "null", "none"].iter().any(|blank| cell.eq_ignore_ascii_case(blank))
}

/// Whether a cell is a number or a time in some notation.
pub(super) fn looks_numeric(cell: &str) -> bool {
    cell.contains(|c: char| c.is_ascii_digit())
        && cell.starts_with(|c: char| c.is_ascii_digit() || "+-−.,".contains(c))
        && cell.chars().all(|c| c.is_ascii_digit() || "+-−.,eE:/ TZ".contains(c))
}

/// Whether the digits before any `decimal` mark are in threes between `mark`s, as in 12,345.
fn in_thousands(cell: &str, mark: char, decimal: char) -> bool {
    let whole = cell.trim_start_matches(['-', '+']).split(decimal).next().unwrap_or_default();
    let mut groups = whole.split(mark);
    let first = groups.next().unwrap_or_default();
    let digits = whole.chars().all(|c| c.is_ascii_digit() || c == mark);
    digits
        && (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && whole.contains(mark)
        && groups.all(|group| group.len() == 3)
}

fn other(mark: char) -> char {
    if mark == '.' { ',' } else { '.' }
}

impl Notation {
    /// Works the notation out from all of a file's cells.
    pub(super) fn of<'a>(cells: impl Iterator<Item = &'a str>, delimiter: u8) -> Self {
        let mut notation = Self::default();
        let mut any_point = false;
        for cell in cells.filter(|cell| looks_numeric(cell) && !cell.contains([':', '/'])) {
            let Some(last) = cell.chars().rfind(|c| matches!(c, '.' | ',')) else { continue };
            any_point |= last == '.';
            if cell.contains(other(last)) {
                notation.grouped = true;
            } else if in_thousands(cell, last, other(last)) || cell.matches(last).count() > 1 {
                continue;
            }
            notation.decimal.get_or_insert(last);
        }
        // Semicolons are what a spreadsheet uses when the comma is taken.
        notation.decimal = notation.decimal.or(if any_point { Some('.') } else { (delimiter == b';').then_some(',') });
        notation
    }

    /// A cell's number, NaN for a blank, or why it is neither.
    pub(super) fn read(self, cell: &str) -> Result<f64, String> {
        if is_blank(cell) {
            return Ok(f64::NAN);
        }
        let decimal = self.decimal.unwrap_or('.');
        let plain = cell.replace('−', "-");
        if plain.contains(other(decimal))
            && looks_numeric(cell)
            && !(self.grouped && in_thousands(&plain, other(decimal), decimal))
        {
            return Err(format!("in \"{cell}\", the \"{}\" could mark decimals or thousands", other(decimal)));
        }
        let number = plain.replace(other(decimal), "").replace(decimal, ".").parse::<f64>();
        number.ok().filter(|number| number.is_finite()).ok_or_else(|| format!("\"{cell}\" is not a number"))
    }
}

/// A cell of a row of units: `kPa`, `[kPa]` or `(kPa)`.
pub(super) fn unit(cell: &str) -> Result<Unit, String> {
    let text = cell.trim_matches(['[', ']', '(', ')', ' ']);
    text.parse().map_err(|_| text.to_owned())
}

/// The name and unit in `P1 [kPa]`, or in `P1 (kPa)` if that is a unit.
pub(super) fn heading(cell: &str) -> (String, Option<Result<Unit, String>>) {
    let cell = cell.trim_start_matches(['#', ' ']);
    let split = |open: char, close: char| {
        cell.strip_suffix(close)?.rsplit_once(open).map(|(name, text)| (name.trim(), unit(text)))
    };
    let square = split('[', ']').map(|(name, unit)| (name, Some(unit).filter(|unit| *unit != Err(String::new()))));
    let round = || split('(', ')').filter(|(_, unit)| unit.is_ok()).map(|(name, unit)| (name, Some(unit)));
    let (name, unit) = square.or_else(round).unwrap_or((cell, None));
    (name.split_whitespace().collect::<Vec<_>>().join(" "), unit)
}
