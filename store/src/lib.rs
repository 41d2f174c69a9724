//! The SQLite file, and the files that come in and go out.
//!
//! A [`Writer`] is the one thread that records. A [`Database`] reads, during a campaign too.
//! A [`DataFile`] is read from any format and stored by an [`Intake`]; an [`Export`] writes runs out.

mod archive;
mod backup;
mod codec;
mod database;
mod desk;
mod digest;
mod error;
mod export;
mod files;
mod import;
mod integrity;
mod records;
mod schema;
mod writer;

pub use archive::Trace;
pub use database::Database;
pub use desk::{Desk, Job, StoredTrip};
pub use error::StoreError;
pub use export::{Dataset, Export, Exported, Filter, Format, RigFacts, Site, TableLayout, export_csv};
#[doc(hidden)]
pub use files::free_space;
pub use import::{
    Column, DataFile, DateOrder, Group, Intake, ReadOptions, Sheet, ShortClock, Sound, SoundChannel, Track, Wav,
    is_bundle, sources,
};
pub use records::{
    Campaign, ChannelInfo, Chunk, Document, Gap, LogEntry, Reading, Run, RunStatus, StoredChannel, Window,
};
pub use writer::{Entry, Outbox, Writer};
