//! The SQLite file: its format, its one writer, its readers, and the small tables beside the samples.
//!
//! A [`Writer`] is the one thread that records. A [`Database`] reads, during a campaign too. An [`Intake`] stores
//! runs that come from elsewhere, all or none.

mod backup;
mod codec;
mod deletion;
#[cfg(unix)]
mod detour;
mod error;
mod files;
mod history;
mod intake;
mod integrity;
mod listing;
mod queue;
mod reader;
mod room;
mod runs;
mod schema;
mod secrets;
mod trace;
mod trends;
mod writer;

pub use deletion::delete_runs;
pub use error::StoreError;
pub use files::free_space;
pub use intake::{ChannelPreview, Intake, Preview, SOURCE};
pub use listing::Listed;
pub use queue::{Job, JobState, QueueStore};
pub use reader::Database;
pub use runs::{DATASET, Run, StoredCampaign, StoredChannel, StoredFile};
pub use trends::Trend;
pub use writer::{CampaignEnd, CampaignStart, Entry, Outbox, RunEnd, RunStart, Writer};
