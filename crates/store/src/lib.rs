//! The SQLite file: its format, its one writer, its readers, and the small tables beside the samples.
//!
//! A [`Writer`] is the one thread that records. A [`Database`] reads, during a campaign too. An [`Intake`] stores
//! runs that come from elsewhere, all or none. An [`Editor`] changes stored runs afterwards.

mod backup;
mod codec;
mod corrections;
mod deletion;
#[cfg(unix)]
mod detour;
mod doubts;
mod editor;
mod error;
mod files;
mod history;
mod intake;
mod integrity;
mod listing;
mod notebook;
mod queue;
mod reader;
mod revising;
mod room;
mod runs;
mod schema;
mod secrets;
mod trace;
mod trends;
mod versions;
mod writer;

pub use corrections::{Corrected, Correction, Reworked};
pub use deletion::{DeletedRun, delete_runs};
pub use editor::Editor;
pub use error::StoreError;
pub use files::free_space;
pub use intake::{ChannelPreview, Intake, Preview, SOURCE};
pub use listing::Listed;
pub use notebook::{LARGEST_ATTACHMENT, NoteKind, NotebookEntry};
pub use queue::{Job, JobState, QueueStore};
pub use reader::Database;
pub use revising::Pending;
pub use runs::{DATASET, Run, StoredCampaign, StoredChannel, StoredFile};
pub use schema::on_upgrade;
pub use trends::Trend;
pub use versions::{NewResult, Version, current_places, versions_of_old};
pub use writer::{
    CampaignEnd, CampaignStart, Content, Entry, Outbox, RunEnd, RunStart, Stored, Writer,
};
