//! Results for people: as text in [`view`], as a table and figures for a [`paper`], and as a [`Report`] in HTML with its figures.

mod document;
mod following;
pub mod paper;
pub mod view;

pub use document::{Figure, Part, Report, ReportError, at_end, run_figures};
pub use following::follow_change;
