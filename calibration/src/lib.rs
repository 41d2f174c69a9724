//! Turns a sensor's raw signal into the quantity that it measures, and says how well.
//!
//! A [`Fit`] of calibration points gives a [`Curve`], and a [`Certificate`] is the file that vouches
//! for one. An [`Uncertainty`] is built up by the GUM (JCGM 100:2008).

mod certificate;
mod curve;
mod fit;
mod thermometer;
mod uncertainty;

pub use certificate::Certificate;
pub use curve::Curve;
pub use fit::{Fit, FitError, Model, Points};
pub use thermometer::Thermometer;
pub use uncertainty::{Accuracy, Uncertainty};
