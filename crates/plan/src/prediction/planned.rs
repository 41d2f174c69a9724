//! The flows that a plan holds, found by following its steps in order.

use labfile::Problem;
use rig::{Per, SetpointId};

use super::{Designer, Point};
use crate::{Action, Plan, Step};

/// Gives `held` each pair of flows that is held for a while, once, with the step that first set it.
pub(super) fn points<'a>(
    designer: &'a Designer<'a>,
    plan: &Plan,
    mut held: impl FnMut(Point<'a>, &Step),
) {
    /// Past so many pairs, one may be given twice.
    const MOST_REMEMBERED: usize = 500_000;
    let rig = &plan.rig;
    // Whether a setpoint is of gas, and its value's mass flow.
    let flow_of = |id: SetpointId, value: f64| {
        let (dimension, is_gas) = Designer::metered(rig, id);
        Some((is_gas, designer.mass_flow(1.0, dimension, is_gas)? * value))
    };
    // With a pump that is set in per cent, the liquid's flow is not known, and gas alone would mislead.
    let has_liquid = rig
        .ids()
        .any(|id| flow_of(id, 0.0).is_some_and(|(is_gas, _)| !is_gas));
    let mut flows = Per::defaults(rig);
    let mut setter = None;
    let mut seen = std::collections::HashSet::new();
    for step in plan.all_steps().filter(|_| has_liquid) {
        for (id, value) in step.action.targets() {
            flows[id] = flow_of(id, value.value());
            setter = flows[id].map(|_| step).or(setter);
        }
        let total = |gas: bool| {
            flows
                .iter()
                .filter_map(|flow| *flow)
                .filter(|(is_gas, _)| *is_gas == gas)
                .fold(0.0, |sum, (_, flow)| sum + flow)
        };
        let liquid: f64 = total(false);
        let gas: f64 = total(true);
        if let Some(setter) =
            setter.filter(|_| !matches!(step.action, Action::Set(_) | Action::Branch { .. }))
            && seen.insert([liquid.to_bits(), gas.to_bits()])
            && let Some(point) = Point::new(designer, liquid, gas)
        {
            held(point, setter);
        }
        if seen.len() > MOST_REMEMBERED {
            seen.clear();
        }
    }
}

/// A warning for each point that would over-range a sensor, trip an interlock or outrun the compressor.
pub(crate) fn warnings(plan: &Plan) -> Vec<Problem> {
    /// A large sweep may have thousands, and the first few are enough.
    const MOST: usize = 5;
    let Ok(designer) = Designer::new(&plan.rig) else {
        return Vec::new();
    };
    let mut first = Vec::new();
    let mut count = 0;
    points(&designer, plan, |point, step| {
        let troubles = point.troubles();
        if !troubles.is_empty() {
            count += 1;
            if count <= MOST {
                first.push((troubles, point, step.clone()));
            }
        }
    });
    let help = match count {
        ..=MOST => {
            "this is an estimate; `flowloop design` on this plan shows it in full".to_owned()
        }
        all => {
            format!(
                "this is an estimate, and one of {all} such points; `flowloop design` on this plan shows them all"
            )
        }
    };
    let warning = |(troubles, point, step): &(Vec<String>, Point, Step)| {
        let [liquid, gas] = [point.liquid_flow, point.gas_flow].map(super::instruments::rounded);
        let gas = if gas > 0.0 {
            format!(" and {gas} kg/s of gas")
        } else {
            String::new()
        };
        step.place
            .problem(format!(
                "at {liquid} kg/s of liquid{gas}, {}",
                troubles.join("; ")
            ))
            .help(&help)
    };
    first.iter().map(warning).collect()
}
