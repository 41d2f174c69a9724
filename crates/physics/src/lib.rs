//! Quantities and units, fluids, friction, pipe geometry, pressure waves and two-phase flow. No I/O.
//!
//! Every value is SI, with temperatures in kelvin. [`Unit`] converts at the edges.

mod correlations;
mod flow;
mod fluids;
mod geometry;
mod pipe;
mod transient;
mod two_fluid;
mod units;

pub use correlations::{Law, Mixture, Pattern, Predicted, Solids};
pub use flow::{GRAVITY, SlugLaw, gregory_scott, orifice_flow, slug_frequency};
pub use fluids::{ATMOSPHERE, Fluid, Gas, Liquid, ZERO_CELSIUS};
pub use geometry::{Bore, Fitting, Height, Reach};
pub use pipe::{Bend, Pipe};
pub use transient::{End, Transient};
pub use two_fluid::{
    Correlations, Ends, Friction, Hole, Phases, Probed, Regime, Section, TwoFluid,
};
pub use units::{Datum, Dimension, GasBasis, GasState, Quantity, USUAL_STANDARD, Unit, UnitError};
