//! Holdup and gradient by Beggs and Brill 1973, who fitted air and water in pipes of 25 and 38 mm at every slope.

use super::Mixture;
use super::laws::colebrook;
use crate::flow::GRAVITY;

/// The constants of the level holdup, and of its correction uphill.
type Regime = ([f64; 3], Option<[f64; 4]>);

const SEGREGATED: Regime = ([0.98, 0.4846, 0.0868], Some([0.011, -3.768, 3.539, -1.614]));
const INTERMITTENT: Regime = (
    [0.845, 0.5351, 0.0173],
    Some([2.96, 0.305, -0.4473, 0.0978]),
);
const DISTRIBUTED: Regime = ([1.065, 0.5824, 0.0609], None);
const DOWNHILL: [f64; 4] = [4.70, -0.3692, 0.1244, -0.5056];

pub(super) fn holdup(flow: &Mixture<'_>) -> f64 {
    let share = flow.liquid_velocity / flow.velocity();
    let froude = flow.velocity().powi(2) / (GRAVITY * flow.pipe.diameter);
    let number =
        flow.liquid_velocity * (flow.liquid.density / (GRAVITY * flow.surface_tension)).powf(0.25);
    let within = |([a, b, c], uphill): Regime| {
        let constants = if flow.inclination > 0.0 {
            uphill
        } else {
            Some(DOWNHILL)
        };
        let strength = constants.map_or(0.0, |[d, e, f, g]| {
            (1.0 - share) * (d * share.powf(e) * number.powf(f) * froude.powf(g)).ln()
        });
        let tilt = (1.8 * flow.inclination).sin();
        (a * share.powf(b) / froude.powf(c)).max(share)
            * (1.0 + strength.max(0.0) * (tilt - tilt.powi(3) / 3.0))
    };
    let [first, second, third, fourth] = [
        (316.0, 0.302),
        (9.252e-4, -2.4684),
        (0.1, -1.4516),
        (0.5, -6.738),
    ]
    .map(|(factor, power)| factor * share.powf(power));
    let holdup = if froude < if share < 0.01 { first } else { second } {
        within(SEGREGATED)
    } else if share >= 0.01 && froude <= third {
        let weight = (third - froude) / (third - second);
        weight * within(SEGREGATED) + (1.0 - weight) * within(INTERMITTENT)
    } else if froude <= if share < 0.4 { first } else { fourth } {
        within(INTERMITTENT)
    } else {
        within(DISTRIBUTED)
    };
    // On a steep way down, the correction can take away more liquid than there is.
    if holdup > 0.0 {
        holdup.min(1.0)
    } else {
        f64::NAN
    }
}

/// With friction, weight and acceleration.
pub(super) fn gradient(flow: &Mixture<'_>) -> f64 {
    let holdup = holdup(flow);
    let velocity = flow.velocity();
    let ratio = flow.liquid_velocity / velocity / (holdup * holdup);
    let log = ratio.ln();
    let exponent = if ratio > 1.0 && ratio < 1.2 {
        (2.2 * ratio - 1.2).ln()
    } else {
        log / (-0.0523 + 3.182 * log - 0.8725 * log * log + 0.01853 * log.powi(4))
    };
    let friction = colebrook(flow.pipe, flow.as_one(), velocity)
        * exponent.min(7.0).exp()
        * flow.as_one().density
        * velocity
        * velocity
        / (2.0 * flow.pipe.diameter);
    let density = holdup * flow.liquid.density + (1.0 - holdup) * flow.gas.density;
    let acceleration = density * velocity * flow.gas_velocity / flow.pressure;
    if acceleration < 1.0 {
        (friction + density * GRAVITY * flow.inclination.sin()) / (1.0 - acceleration)
    } else {
        f64::NAN
    }
}
