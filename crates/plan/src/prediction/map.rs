//! The flow-pattern map of the rig's pipe and fluids at the outlet, on a grid that covers some points.

use physics::Pattern;

use super::result::PatternMap;
use super::{Designer, Point};

/// `None` with no two-phase point.
pub(super) fn around(designer: &Designer, points: &[Point]) -> Option<PatternMap> {
    let mixtures: Vec<_> = points
        .iter()
        .filter(|point| point.pattern != Pattern::SinglePhase)
        .map(|point| point.mixture)
        .collect();
    if mixtures.is_empty() {
        return None;
    }
    // Even in the logarithm, over the usual decades and any more that the points need.
    let axis = |usual: [i32; 2], per_decade: i32, speeds: Vec<f64>| {
        let decades = || speeds.iter().map(|speed| speed.log10());
        let low = decades()
            .map(|decade| decade.floor() as i32)
            .fold(usual[0], i32::min)
            .max(usual[0] - 2);
        let high = decades()
            .map(|decade| decade.ceil() as i32)
            .fold(usual[1], i32::max)
            .min(usual[1] + 1);
        (low * per_decade..=high * per_decade)
            .map(|step| 10_f64.powf(f64::from(step) / f64::from(per_decade)))
            .collect::<Vec<_>>()
    };
    let liquid = axis(
        [-2, 1],
        6,
        mixtures
            .iter()
            .map(|mixture| mixture.liquid_velocity)
            .collect(),
    );
    let gas = axis(
        [-1, 2],
        16,
        mixtures
            .iter()
            .map(|mixture| mixture.gas_velocity)
            .collect(),
    );
    let row = |liquid: &f64| {
        gas.iter()
            .map(|gas| {
                designer
                    .moving(*liquid, *gas, designer.outlet_pressure)
                    .pattern()
                    .name()
            })
            .collect::<Vec<_>>()
    };
    Some(PatternMap {
        patterns: liquid.iter().map(row).collect(),
        liquid_m_per_s: liquid,
        gas_m_per_s: gas,
    })
}
