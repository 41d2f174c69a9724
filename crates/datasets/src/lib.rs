//! Runs that come from other programs' files, and runs that go out as files or as a bundle.
//!
//! [`import`] stores what the `formats` crate reads. An [`Export`] writes stored runs in a [`Format`].

mod digest;
mod error;
mod export;
mod import;

pub use error::DatasetError;
pub use export::{Export, Filter, Format, TableLayout};
pub use import::{Importer, import, preview_import};
