//! What the fit believes before it sees a record, and the thresholds of its verdict. docs/leak-fit.md lists them too.
//!
//! An error is one standard deviation. A cost is -2 ln of a prior probability, so it adds to χ².

/// A transducer's zero, as a share of the highest pressure: 0.1 % of a span of twice that pressure, as on the U5300's
/// data sheet, taken as a limit.
pub(in crate::leak) const TAP_ZERO: f64 = 0.0013;
/// A transducer's gain. Industrial ones are sold at 0.25 to 0.5 %, which is a limit.
pub(super) const TAP_GAIN: f64 = 0.002;
/// The least error that a converter's uneven codes make in a change, as a share of a code, once noise has averaged a few.
pub(super) const UNEVEN_CODES: f64 = 0.02;
/// What a meter's zero and its bent scale do to a change of flow; its gain cancels. Coriolis and magnetic meters are sold at
/// 0.1 to 0.5 % of the reading. The second figure is for one of two, whose disagreement shows the rest.
pub(super) const LONE_METER: f64 = 0.005;
pub(super) const METER: f64 = 0.002;
/// How far a sensor's zero drifts in [`DRIFT_TIME`], as a share of its reading.
pub(super) const TAP_DRIFT: f64 = 1e-4;
pub(super) const METER_DRIFT: f64 = 2.5e-4;
/// Meters that disagree drift by this share of their disagreement too, as in Bin Wang's recordings.
pub(super) const DRIFT_OF_DISAGREEMENT: f64 = 0.05;
/// In seconds. Drift grows in proportion to the time up to this, and as its root afterwards.
pub(super) const DRIFT_TIME: f64 = 300.0;
/// A drift of this many times the usual one is a fault of the sensor.
pub(super) const MOST_DRIFT: f64 = 5.0;
/// In seconds: how far one sensor may lag another through its damping, which is usually set to 0.1 to 5 s.
pub(in crate::leak) const LAG: f64 = 2.0;
/// In K: the change of a liquid in [`DRIFT_TIME`] with no thermometer, and what a thermometer does not show of it.
pub(super) const WARMING: f64 = 1.0;
pub(super) const UNSEEN_WARMING: f64 = 0.03;
/// The share by which a measured change of temperature may miss its effect. Cheng's viscosity law is good to 3.5 %.
pub(super) const THERMAL_LAW: f64 = 0.06;
/// Of a friction that nothing should change.
pub(super) const STEADY_FRICTION: f64 = 1e-5;

/// The roughest wall that a rig file with no `roughness` may have, in m: galvanised steel (Moody 1944).
pub(super) const ROUGHEST: f64 = 1.5e-4;
/// The wall that it is taken to have with no meter to show it: commercial steel (Moody 1944).
pub(super) const USUAL_ROUGHNESS: f64 = 4.6e-5;
/// How much one section's friction differs from its neighbours', for a bore that is 0.1 % off.
pub(super) const SECTION: f64 = 0.005;
/// The same for a bend whose length is not measured, and for a fitting's `k`.
pub(super) const BEND: f64 = 0.3;
pub(super) const FITTING: f64 = 0.025;
/// A drop may differ so much from the rig file's in a pipe that is as described. It is Colebrook's own accuracy.
pub(in crate::leak) const AS_DESCRIBED: f64 = 0.03;
/// Of a position along the pipe, as a share of the length.
pub(super) const TAPE: f64 = 5e-4;

/// The errors of the power n in friction ∝ flowⁿ, and of its change with ln(flow).
pub(super) struct Law {
    pub(super) exponent: f64,
    pub(super) curvature: f64,
}

/// Poiseuille's law is exact, apart from the entrance and the fittings.
pub(super) const LAMINAR: Law = Law {
    exponent: 0.003,
    curvature: 0.01,
};
/// A rheometer's index, used at another shear rate.
pub(super) const POWER_LAW: Law = Law {
    exponent: 0.02,
    curvature: 0.03,
};
/// Colebrook's n lies between 1.75 and 2, and that of Hazen and Williams is 1.852.
pub(super) const TURBULENT: Law = Law {
    exponent: 0.03,
    curvature: 0.05,
};
/// With no meter, the baseline does not show the roughness.
pub(super) const UNMETERED: Law = Law {
    exponent: 0.05,
    curvature: 0.05,
};
/// No law holds here. Across Dunlop's curve in EPANET, n goes from 1 to 3.2 and back to 1.7.
pub(super) const TRANSITIONAL: Law = Law {
    exponent: 0.7,
    curvature: 4.0,
};
pub(super) const TRANSITIONAL_EXPONENT: f64 = 2.2;
/// The Reynolds numbers 2000 to 4000, and 15 % more for an error of the viscosity.
pub(super) const TRANSITION: [f64; 2] = [1700.0, 4600.0];

/// In Pa: how far below the atmosphere the liquid may be drawn beyond the outlet, by a fall of 3 m.
pub(super) const SUCTION: f64 = 3e4;
/// Of a leak's share of the flow.
pub(super) const LEAK_SIZE: f64 = 0.25;
/// Of the share of Bernoulli's rise that is regained, within 0 to 1. It only breaks ties.
pub(super) const RECOVERY: f64 = 2.0;
/// How well the root of its pressure gives the flow of a leak that is open already.
pub(super) const ORIFICE: f64 = 0.5;
/// If nothing fits, the errors of the model are tried at this many times their size.
pub(super) const LENIENCY: f64 = 4.0;

// The costs were set on the seeds from 0, so that fewer than 1 % of leak-free records give a leak.
/// Of anything but a change at the pump or beyond the outlet.
pub(super) const FAULT: f64 = 14.0;
/// Of a change of a leak that is open, in place of [`FAULT`].
pub(super) const RESIZING: f64 = 8.0;
/// Of a slow change of the liquid that no thermometer shows, in place of [`FAULT`], and the error of ln(friction) then.
pub(super) const NEW_LIQUID: (f64, f64) = (10.0, 0.3);
/// The next costs add to [`FAULT`].
pub(super) const SECOND_LEAK: f64 = 17.0;
pub(super) const RESTRICTION: f64 = 2.8;
/// Of a restriction that clears where the baseline showed none.
pub(super) const HIDDEN_RESTRICTION: f64 = 8.0;
pub(super) const TAP_SHIFT: f64 = 6.5;
pub(super) const METER_SHIFT: f64 = 6.0;
/// Of a change at the pump or beyond the outlet that comes with a fault: at the same moment, or over minutes.
pub(super) const COINCIDENCE: f64 = 12.0;
pub(super) const SLOW_COINCIDENCE: f64 = 8.0;

/// A leak is given above this probability, and ruled out below 1 less it.
pub(super) const SURE: f64 = 0.9;
/// After a temperature front, a leak is not ruled out if its χ² is lower by this: chance does so once in 20 times.
pub(super) const SUSPECT: f64 = 6.0;
/// An explanation is rejected if so small a share of true ones would fit as badly.
pub(super) const MISFIT: f64 = 1e-4;
/// The chance that noise alone makes a step at one block.
pub(super) const FALSE_STEP: f64 = 1e-6;
/// χ² with one degree of freedom at 95 %.
pub(super) const INTERVAL: f64 = 3.84;
/// The smallest leak that shows 19 times in 20, in standard deviations: the root of the χ² that it needs, and 1.64.
pub(super) const DETECTABLE: f64 = 6.5;
/// A leak whose interval covers more of the line than this gets no position.
pub(super) const UNPLACED: f64 = 0.8;
