//! Quantities and units, fluids, friction and pipe geometry. No I/O.
//!
//! Every value is SI, with temperatures in kelvin. [`Unit`] converts at the edges.

mod flow;
mod fluids;
mod pipe;
mod units;

pub use flow::{orifice_flow, slug_frequency};
pub use fluids::{ATMOSPHERE, Fluid, Gas, Liquid, ZERO_CELSIUS};
pub use pipe::{Bend, Pipe};
pub use units::{Dimension, Quantity, Unit, UnitError};
