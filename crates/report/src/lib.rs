//! Results for people: as text in [`view`], and as a [`Report`] in HTML with its figures.

mod document;
mod following;
pub mod view;

pub use document::{Figure, Report, ReportError, at_end, run_figures};
pub use following::follow_change;
