//! The replies that grow with the database or with a plan. A worker process makes them.

mod analysis;
mod choice;
pub(crate) mod documents;
mod download;
pub(crate) mod figure;
mod page;
pub(crate) mod paper;
pub(crate) mod plans;
mod series;

use std::time::Duration;

pub(crate) use choice::{Choice, query};
pub(crate) use documents::RunRow;
pub(crate) use page::PageTask;
pub(crate) use page::{Content, Head, Question, json_text};
pub(crate) use plans::plan_text;

/// For a report, an export or an analysis of stored runs, which may hold days of sound.
pub const LONGEST_READING: Duration = Duration::from_secs(2 * 3600);
