//! What only a terminal shows: progress, questions, and the preview of an import.

mod answers;
mod preview;
mod progress;

pub(crate) use preview::{length, preview};
pub(crate) use progress::ProgressView;
