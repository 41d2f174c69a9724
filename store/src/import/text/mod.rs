//! Tables of text, from CSV files and spreadsheets.

pub(super) mod cells;
pub(super) mod csv;
pub(super) mod headings;
pub(super) mod table;

/// A text without the `'` that keeps a spreadsheet from taking it for a formula.
pub(super) fn unguarded(text: &str) -> &str {
    text.strip_prefix('\'').filter(|rest| crate::export::is_formula(rest)).unwrap_or(text)
}
