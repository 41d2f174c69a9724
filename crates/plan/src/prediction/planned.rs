//! The flows that a plan holds, found by following its steps in order.

use labfile::Problem;
use physics::ATMOSPHERE;
use rig::{Measured, Per, Phase, SetpointId, Target};

use super::{Designer, Point};
use crate::{Action, Plan, Step, Wanted};

/// Gives `held` each pair of flows that is held for a while, once for each slope and back pressure, with the step that
/// first set it. Nothing is predicted for two liquids.
pub(super) fn points<'a>(
    designer: &Designer<'a>,
    plan: &Plan,
    mut held: impl FnMut(Point<'a>, &Step),
) {
    /// Past so many pairs, one may be given twice.
    const MOST_REMEMBERED: usize = 500_000;
    let rig = &plan.rig;
    // With a pump that is set in per cent, the liquid's flow is not known, and gas alone would mislead.
    if rig.ids().all(|id| rig.phase_of(id) != Some(Phase::Liquid)) {
        return;
    }
    let mut now = designer.clone();
    let mut values = Per::<SetpointId, f64>::defaults(rig);
    let mut setter = None;
    let mut seen = std::collections::HashSet::new();
    for step in plan.all_steps() {
        for (id, target) in step.action.targets() {
            values[id] = target.value();
            if rig.holds_back_pressure(id) {
                let is_absolute = rig[id].channel().is_some_and(|tap| rig[tap].absolute);
                now.outlet_pressure = match target {
                    Target::Hold(pressure) => pressure - if is_absolute { ATMOSPHERE } else { 0.0 },
                    Target::Off => designer.outlet_pressure,
                };
            }
            setter = rig.phase_of(id).map(|_| step).or(setter);
        }
        match step.action {
            Action::Ask {
                wanted: Wanted::Setting(channel, slope),
                ..
            } if rig[channel].measured == Measured::Angle => {
                now.inclination = designer.inclination.or(Some(slope));
                continue;
            }
            Action::Set(_)
            | Action::Branch { .. }
            | Action::Ask {
                wanted: Wanted::Setting(..),
                ..
            } => continue,
            _ => {}
        }
        let total = |phase: Phase| {
            let flows = values
                .entries()
                .filter_map(|(id, value)| now.flow_of(id, *value));
            flows
                .filter(|(own, _)| *own == phase)
                .fold(0.0, |sum, (_, flow)| sum + flow)
        };
        let [liquid, gas, oil] = [Phase::Liquid, Phase::Gas, Phase::Oil].map(total);
        if let Some(setter) = setter
            && oil == 0.0
            && seen.insert(
                [
                    liquid,
                    gas,
                    now.outlet_pressure,
                    now.inclination.unwrap_or(f64::NAN),
                ]
                .map(f64::to_bits),
            )
            && let Some(point) = Point::new(now.clone(), liquid, gas)
        {
            held(point, setter);
        }
        if seen.len() > MOST_REMEMBERED {
            seen.clear();
        }
    }
}

/// For each pass, the gas's mass flow in its last record, or at its end. It is empty if the plan sets no flow of gas.
pub fn gas_flows(plan: &Plan) -> Vec<f64> {
    let rig = &plan.rig;
    let mut flows = std::collections::BTreeMap::new();
    let mut follow = |steps: &[Step]| {
        let mut recorded = None;
        for step in steps {
            for (id, target) in step.action.targets() {
                let density = rig[id]
                    .scale
                    .gas_state()
                    .and_then(physics::GasState::density);
                flows.extend(density.map(|density| (id, density * target.value())));
            }
            if matches!(step.action, Action::Record { .. }) {
                recorded = Some(flows.values().sum());
            }
        }
        recorded.unwrap_or_else(|| flows.values().sum::<f64>()) + 0.0
    };
    follow(&plan.setup);
    let each: Vec<f64> = plan
        .passes
        .iter()
        .map(|pass| follow(&plan.points[pass.point].steps))
        .collect();
    // A search's values are not known beforehand.
    if flows.is_empty() || plan.search.is_some() {
        Vec::new()
    } else {
        each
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
