//! Plots as plain SVG, with no script, font or file from elsewhere.
//!
//! Build each [`Plot`], and stack them in one image with [`svg`]. A series that is too long to hold
//! goes through an [`Envelope`] first. [`for_column`] lays one plot out for a journal, and [`pdf`] and [`png`] convert that.

mod axis;
mod column;
mod convert;
mod draw;
mod envelope;
mod pipe;
mod plot;
mod script;

pub use column::{MADE_BY, for_column};
pub use convert::{pdf, png};
pub use draw::{escaped, svg};
pub use envelope::Envelope;
pub use pipe::{Mark, PipeDrawing};
pub use plot::Plot;
pub use script::{Script, scripts};
