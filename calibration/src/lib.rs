//! Turns a sensor's raw signal into the quantity that it measures.
//!
//! A [`Curve`] does the arithmetic. A [`Certificate`] is the file that vouches for one.

mod certificate;
mod curve;

pub use certificate::Certificate;
pub use curve::Curve;
