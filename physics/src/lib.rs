//! Quantities and units, fluids, friction, pipe geometry and pressure waves. No I/O.
//!
//! Every value is SI, with temperatures in kelvin. [`Unit`] converts at the edges.

mod flow;
mod fluids;
mod pipe;
mod transient;
mod units;

pub use flow::{SlugLaw, gregory_scott, orifice_flow, slug_frequency};
pub use fluids::{ATMOSPHERE, Fluid, Gas, Liquid, ZERO_CELSIUS};
pub use pipe::{Bend, Pipe};
pub use transient::{End, Transient};
pub use units::{Dimension, Quantity, Unit, UnitError};
