//! What can go wrong with an import or an export.

use std::io;
use std::path::{Path, PathBuf};

use evaluation::AnalyseError;
use labfile::Problem;
use store::StoreError;

#[derive(Debug, thiserror::Error)]
pub enum DatasetError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Analyse(#[from] AnalyseError),
    #[error("{0}: {1}")]
    Io(PathBuf, io::Error),
    #[error("{0} exists already; choose another name, or add --force")]
    Exists(PathBuf),
    #[error("run {0} {1}")]
    Unfit(i64, &'static str),
    #[error("a grid at {0} Hz would have more than 100 million rows; choose a lower --rate")]
    GridTooFine(f64),
    #[error("{0}")]
    File(Box<Problem>),
    #[error("{0} holds files that are not a bundle's; name a new or an empty folder")]
    Occupied(PathBuf),
    #[error("another flowloop is exporting to {0}")]
    Exporting(PathBuf),
    #[error("the export was stopped, and nothing was written")]
    Stopped,
    #[error("--unit {0}={1}: {2}")]
    WrongUnit(String, String, String),
}

impl From<Problem> for DatasetError {
    fn from(problem: Problem) -> Self {
        Self::File(Box::new(problem))
    }
}

/// Names the file in an error from the system.
pub(crate) trait InFile<T> {
    fn in_file(self, path: &Path) -> Result<T, DatasetError>;
}

impl<T> InFile<T> for io::Result<T> {
    fn in_file(self, path: &Path) -> Result<T, DatasetError> {
        self.map_err(|error| DatasetError::Io(path.to_owned(), error))
    }
}
