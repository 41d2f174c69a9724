//! The SQLite file, and the files that come in and go out.
//!
//! A [`Writer`] is the one thread that records. A [`Database`] reads, during a campaign too.
//! A [`DataFile`] is read from any format and stored by an [`Intake`]; an [`Export`] writes runs out.

mod database;
mod error;
mod formats;
mod records;

pub use database::deletion::delete_runs;
#[doc(hidden)]
pub use database::files::free_space;
#[doc(hidden)]
pub use database::listing::Listed;
#[doc(hidden)]
pub use database::queue::QueueStore;
pub use database::queue::{Job, QueueStore as Desk, StoredTrip};
pub use database::reader::Database;
pub use database::trace::Trace;
#[doc(hidden)]
pub use database::trends::Trend;
pub use database::writer::{Entry, Outbox, Writer};
pub use error::StoreError;
pub use formats::export::{Dataset, Export, Exported, Filter, Format, RigFacts, Site, TableLayout, export_csv};
#[doc(hidden)]
pub use formats::export::{SensorFacts, Setup};
#[doc(hidden)]
pub use formats::import::{ChannelPreview, LongTable, PointRow, Preview, means, read_points};
pub use formats::import::{
    Column, DataFile, DateOrder, Group, Intake, ReadOptions, Sheet, ShortClock, Sound, SoundChannel, Track, Wav,
    is_bundle, sources,
};
#[doc(hidden)]
pub use records::Setting;
pub use records::{
    Campaign, ChannelInfo, Chunk, Document, Gap, LogEntry, Reading, Run, RunStatus, StoredChannel, Window,
};
