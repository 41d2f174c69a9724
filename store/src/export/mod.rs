//! Runs as files for other programs, one module per format.

mod csv;
mod grid;

pub use self::csv::export_csv;
pub(crate) use self::csv::is_formula;
