//! The SQLite file: its format, its one writer, its readers, and the small tables beside the samples.

pub(crate) mod backup;
pub(crate) mod codec;
pub(crate) mod deletion;
#[cfg(unix)]
pub(crate) mod detour;
pub(crate) mod files;
pub(crate) mod history;
pub(crate) mod integrity;
pub(crate) mod listing;
pub(crate) mod queue;
pub(crate) mod reader;
pub(crate) mod room;
pub(crate) mod schema;
pub(crate) mod secrets;
pub(crate) mod trace;
pub(crate) mod trends;
pub(crate) mod writer;
