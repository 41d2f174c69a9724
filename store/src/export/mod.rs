//! Runs as files for other programs, one module per format.

mod csv;
mod grid;

pub use self::csv::export_csv;
