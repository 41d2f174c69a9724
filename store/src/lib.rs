//! The SQLite file, and the files that come in and go out.
//!
//! A [`Writer`] is the one thread that records. A [`Database`] reads, during a campaign too.
//! A [`DataFile`] is read from any format and stored by an [`Intake`]; an [`Export`] writes runs out.

mod database;
mod error;
mod formats;
mod records;

pub use database::deletion::delete_runs;
pub use database::files::free_space;
pub use database::listing::Listed;
pub use database::queue::{Job, QueueStore, QueueStore as Desk, StoredTrip};
pub use database::reader::Database;
pub use database::trace::Trace;
pub use database::trends::Trend;
pub use database::writer::{Entry, Outbox, Writer};
pub use error::StoreError;
pub use formats::export::{
    Dataset, Export, Exported, Filter, Format, RigFacts, SensorFacts, Setup, Site, TableLayout, export_csv,
};
pub use formats::import::{
    ChannelPreview, Column, DataFile, DateOrder, Group, Intake, LongTable, PointRow, Preview, ReadOptions, Sheet,
    ShortClock, Sound, SoundChannel, Track, Wav, is_bundle, means, read_points, sources,
};
pub use records::{
    Campaign, ChannelInfo, Chunk, Document, Gap, LogEntry, Reading, Run, RunStatus, Setting, StoredChannel, Window,
};
