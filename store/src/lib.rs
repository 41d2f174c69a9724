//! The SQLite file, and the files that come in and go out.
//!
//! A [`Writer`] is the one thread that records. A [`Database`] reads, during a campaign too.

mod codec;
mod database;
mod desk;
mod error;
mod export;
mod import;
mod integrity;
mod records;
mod schema;
mod writer;

pub use database::Database;
pub use desk::{Desk, Job, StoredTrip};
pub use error::StoreError;
pub use export::export_csv;
pub use import::{Column, DataFile, DateOrder, Group, ReadOptions, Sheet, ShortClock, Track, Wav};
pub use records::{
    Campaign, ChannelInfo, Chunk, Document, Gap, LogEntry, Reading, Run, RunStatus, StoredChannel, Window,
};
pub use writer::{Entry, Outbox, Writer};
