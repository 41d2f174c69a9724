//! Recordings that come in and data sets that go out, where a rig has a say in it.

mod export;
mod import;
mod replay;
mod stand_in;

pub use export::{export, export_unsignalled};
pub use import::{Imported, import};
pub use replay::{Replay, ReplayError};
