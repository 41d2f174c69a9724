//! Results for people: as text in [`view`], and as a [`Report`] in HTML with its figures.

mod document;
pub mod view;

pub use document::{Figure, Report, ReportError, at_end, run_figures};
