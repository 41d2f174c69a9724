//! Plots as plain SVG, with no script, font or file from elsewhere. No I/O.
//!
//! Build each [`Plot`], and stack them in one image with [`svg`]. A series that is too long to hold
//! goes through an [`Envelope`] first.

mod axis;
mod draw;
mod envelope;
mod pipe;
mod plot;

pub use draw::{escaped, svg};
pub use envelope::Envelope;
pub use pipe::{Mark, PipeDrawing};
pub use plot::Plot;
