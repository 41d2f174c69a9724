//! Data files from elsewhere, one module per format.

mod cells;
mod csv;
mod times;
mod wav;

use labfile::Problem;
use physics::Unit;
pub use wav::Wav;

/// A table of samples.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Sheet {
    /// Rising, in seconds from the first row.
    pub times: Vec<f64>,
    pub columns: Vec<Column>,
    /// What was left out or assumed in reading it.
    pub notes: Vec<String>,
}

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Column {
    pub name: String,
    /// As the heading gives it; `Err` holds a unit that is not known.
    pub unit: Option<Result<Unit, String>>,
    /// As written, with NaN for a blank. A column that is not all numbers matters only if it is used.
    pub values: Result<Vec<f64>, Problem>,
}
